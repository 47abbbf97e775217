/**
 * Brings back what a tenant, or one object, had at a commit: its records, and the tables, names and fields that have been
 * lost since. What has been added to the schema since stays, unless it is in the way.
 */

import { assert, type ErrorCode, ShardwellError } from '../../base/errors.js';
import { currentFieldsOf, isWidening, nextFieldId } from '../../catalog/alterations.js';
import { fieldsOf, firstVersion, objectIdOf, type TableDefinition, withName } from '../../catalog/table.js';
import { EVERYTHING } from '../../plan/plan.js';
import { objectNotFound } from '../../storage/table-store.js';
import type { Field } from '../../types/field.js';
import { convertByText } from '../schema/conversion.js';
import {
  inheritSequences,
  parentsOf,
  type SchemaChange,
  versionOf,
  withParentsRenamed,
} from '../schema/schema-change.js';
import { type Rewrite, TableCopy, unhurried } from '../schema/table-copy.js';
import { type Constraints, newConstraints, onlyReferences } from '../schema/validation.js';
import type { Catalog } from '../tables/catalog.js';
import type { Table } from '../tables/table.js';
import { type TableVersion, Timespan } from './past.js';

const VIOLATIONS: readonly ErrorCode[] = [
  'unique_violation',
  'check_violation',
  'foreign_key_violation',
  'invalid_schema',
];

/** One object: as it was, as it is, and the name that it is to have. */
interface Step {
  readonly was: TableVersion | undefined;
  readonly now: Table | undefined;
  readonly name: string;
}

function inexact(to: number, reason: string): ShardwellError {
  return new ShardwellError('revert_inexact', `The records cannot be made as they were at commit ${to}: ${reason}`);
}

/** Stages it all in the change's transaction, and returns how many records it writes. The commit must be pinned. */
export async function revert(change: SchemaChange, to: number, object: string | undefined): Promise<number> {
  try {
    return await new Reversion(change, to, object).run();
  } catch (error) {
    throw error instanceof ShardwellError && VIOLATIONS.includes(error.code) ? inexact(to, error.message) : error;
  }
}

class Reversion {
  /** By the object's id: its name once this is done. */
  readonly #names = new Map<number, string>();

  constructor(
    private readonly change: SchemaChange,
    private readonly to: number,
    private readonly object: string | undefined,
  ) {}

  async run(): Promise<number> {
    const { change } = this;
    const steps = await this.#lockedSteps();
    const before = change.catalog;
    const displaced = steps
      .flatMap(({ name }) => before.table(name) ?? [])
      .filter((table) => !steps.some(({ now }) => now === table));
    for (const { definition } of before.tables) this.#names.set(objectIdOf(definition), definition.name);
    for (const { definition } of displaced) this.#names.delete(objectIdOf(definition));
    for (const { was, name } of steps) if (was !== undefined) this.#names.set(was.objectId, name);
    const parentNow = (name: string): string => this.#nameOf(before.table(name)?.definition, name);

    for (const { now, name } of steps)
      if (now !== undefined && now.definition.name !== name) await change.vacate(now.definition.name);
    const constraints: Constraints[] = [];
    let changed = 0;
    for (const step of steps) {
      const { table, count } = await this.#take(step, parentNow);
      changed += count;
      constraints.push(...this.#untested(step, table));
    }
    // References follow the names of the objects that they are to.
    for (const table of before.tables.filter(
      (other) => change.catalog.has(other) && !steps.some(({ now }) => now === other),
    )) {
      const definition = withParentsRenamed(table.definition, parentNow);
      if (String(parentsOf(definition)) !== String(parentsOf(table.definition)))
        await change.put(versionOf(table.data, definition));
    }
    await change.validate([...constraints, ...this.#referencesInDoubt(before)]);
    return changed;
  }

  /** The catalog may change while it waits for locks, so it plans again until it holds all that its plan needs. */
  async #lockedSteps(): Promise<Step[]> {
    for (const owned = new Set<string>(); ; ) {
      const steps = this.#steps();
      const wanted = steps.flatMap((step) => this.#concerned(step)).filter((name) => !owned.has(name));
      if (wanted.length === 0) return steps;
      await this.change.own(...wanted);
      for (const name of wanted) owned.add(name);
    }
  }

  #concerned({ was, now, name }: Step): string[] {
    const { catalog } = this.change;
    const named = [name, now?.definition.name ?? name];
    const definitions = [was, now, catalog.table(name)].flatMap((table) => table?.definition ?? []);
    const children = named.flatMap((own) => catalog.referrersOf(own).map(({ table }) => table.definition.name));
    return [...named, ...children, ...definitions.flatMap(parentsOf)];
  }

  #steps(): Step[] {
    const { change, to, object } = this;
    const span = new Timespan(change.tenant, object, true);
    const current = new Map(change.catalog.tables.map((table) => [objectIdOf(table.definition), table]));
    if (object !== undefined) {
      const was = span.objectAt(to);
      const now = was === undefined ? change.catalog.table(object) : current.get(was.objectId);
      if (was === undefined && now === undefined) throw objectNotFound(object);
      return [{ was, now, name: object }];
    }
    span.check(to);
    const earlier = span.at(to).map((was) => ({ was, now: current.get(was.objectId), name: was.definition.name }));
    const [ids, names] = [new Set(earlier.map(({ was }) => was.objectId)), new Set(earlier.map(({ name }) => name))];
    const added = [...current].filter(([id, { definition }]) => !ids.has(id) && !names.has(definition.name));
    return [...earlier, ...added.map(([, now]) => ({ was: undefined, now, name: now.definition.name }))];
  }

  #nameOf(parent: TableDefinition | undefined, spelled: string): string {
    const name = parent && this.#names.get(objectIdOf(parent));
    if (name === undefined) throw inexact(this.to, `a foreign key refers to [${spelled}], which would be gone`);
    return name;
  }

  async #take({ was, now, name }: Step, parentNow: (name: string) => string): Promise<{ table: Table; count: number }> {
    const { change, to } = this;
    if ((now?.data.past.fieldRemoved ?? 0) > to) {
      throw inexact(to, `commit ${now?.data.past.fieldRemoved} has removed a field of [${name}]`);
    }
    const today = now && withName(withParentsRenamed(now.definition, parentNow), name);
    if (
      now !== undefined &&
      today !== undefined &&
      (was === undefined || (was.data === now.data && lostFields(was.definition, today).length === 0))
    ) {
      const isSame = name === now.definition.name && String(parentsOf(today)) === String(parentsOf(now.definition));
      const table = isSame ? now : versionOf(now.data, today);
      if (!isSame) await change.put(table);
      return { table, count: await change.rewind(table, was && to) };
    }
    assert(was !== undefined, 'a step has a table');
    const kin = today?.lineage === was.definition.lineage ? today : undefined;
    return this.#copy(was, now, merged(withName(this.#withTodaysParents(was), name), kin));
  }

  /** A reference of that day to a table that stays dropped gets the empty name. */
  #withTodaysParents({ definition }: TableVersion): TableDefinition {
    return withParentsRenamed(definition, (name) => {
      const parent = new Timespan(this.change.tenant, name, true).objectAt(this.to);
      return (parent && this.#names.get(parent.objectId)) ?? '';
    });
  }

  async #copy(
    was: TableVersion,
    now: Table | undefined,
    definition: TableDefinition,
  ): Promise<{ table: Table; count: number }> {
    const { change, to } = this;
    const { runtime, snapshots, allowance, name } = change.tenant;
    const source = was.table;
    const view = snapshots.viewAt(to, runtime.host.clock.now());
    allowance.checkRoom(source.data.liveBytes - (now?.data.liveBytes ?? 0));
    // No number of a sequence, and no id of a field, that any of the object's tables has used is used again.
    const all = change.tenant.tables.published.filter((data) => objectIdOf(data.definition) === was.objectId);
    const like = { ...definition, nextFieldId: Math.max(...all.map((data) => nextFieldId(data.definition))) };
    const { staged, successor } = await change.stage(like, was.definition);
    for (const { sequences } of all) inheritSequences(staged.data, sequences);
    const convert: Rewrite['convert'] = (piece) =>
      runtime.runJob(convertByText, { ...piece, ids: [] }, Number.POSITIVE_INFINITY, name);
    const counters = definition.fields.flatMap(({ fill }) => (fill?.kind === 'sequence' ? fill.name : []));
    const rewrite = { definition, converted: [], makesKeys: false, counters, convert };
    const count = await new TableCopy(source, staged, rewrite, () => {}).round(view);
    await change.put(successor);
    return {
      table: successor,
      count: Math.max(count, (await now?.count(unhurried(await change.view()), EVERYTHING)) ?? 0),
    };
  }

  /** The records met the constraints of their day. */
  #untested({ was, now }: Step, table: Table): Constraints[] {
    if (was === undefined) return [];
    const constraints = newConstraints(this.#withTodaysParents(was), table.definition, []);
    const required = table.data === now?.data ? constraints.required : [];
    return [{ ...constraints, required }];
  }

  /** Those from and to the tables that have got another definition, or whose records alone go back. */
  #referencesInDoubt(before: Catalog): Constraints[] {
    const { catalog } = this.change;
    const kept = new Set(before.tables.map(({ data }) => data));
    const changed = catalog.tables.filter(({ data, definition }) => !kept.has(data) || definition.name === this.object);
    const names = new Set(changed.map(({ definition }) => definition.name));
    return catalog.tables.map(({ definition: { id, name, references = [] } }) =>
      onlyReferences(
        id,
        references.filter(({ parent }) => names.has(name) || names.has(parent)),
      ),
    );
  }
}

/** Those of `was` that have been dropped or converted, or that now have the name of one of these. */
function lostFields(was: TableDefinition, today: TableDefinition): Field[] {
  const kept = new Map(currentFieldsOf(today).map((field) => [field.id, field]));
  const isKept = (field: Field): boolean => {
    const own = kept.get(field.id);
    return own !== undefined && (was.id === today.id || isWidening(field, own));
  };
  const fields = currentFieldsOf(was);
  const lost = new Set(fields.filter((field) => !isKept(field)));
  for (const { name } of lost) {
    for (const field of fields) if (kept.get(field.id)?.name.toLowerCase() === name.toLowerCase()) lost.add(field);
  }
  return [...lost];
}

/** Today's definition with what it has lost since. The keys are those of then, so how they are made is too. */
function merged(was: TableDefinition, today: TableDefinition | undefined): TableDefinition {
  if (today === undefined) {
    if (parentsOf(was).includes(''))
      throw new ShardwellError('foreign_key_violation', `A table that [${was.name}] refers to is gone`);
    return was;
  }
  const lost = lostFields(was, today);
  const [ids, names] = [lost.map(({ id }) => id), lost.map(({ name }) => name.toLowerCase())];
  const kept = currentFieldsOf(today).filter(
    ({ id, name }) => !ids.includes(id) && !names.includes(name.toLowerCase()),
  );
  const order = currentFieldsOf(was).map(({ id }) => id);
  const placeOf = ({ id }: Field): number => (order.includes(id) ? order.indexOf(id) : order.length);
  const fields = [
    ...lost,
    ...kept.map((field) => (order.includes(field.id) ? field : withValueForOldRows(field))),
  ].sort((left, right) => placeOf(left) - placeOf(right));
  const stays = (used: readonly number[]): boolean =>
    used.every((id) => id < 0 || kept.some((field) => field.id === id));
  const returns = (used: readonly number[]): boolean => used.some((id) => ids.includes(id));
  const pick = <Item>(
    earlier: readonly Item[] = [],
    current: readonly Item[] = [],
    idsOf: (item: Item) => readonly number[],
  ): Item[] => [...current.filter((item) => stays(idsOf(item))), ...earlier.filter((item) => returns(idsOf(item)))];
  const { primaryKey, hidesKey, autoKey, maxKeyBytes } =
    String(was.primaryKey) === String(today.primaryKey) && !returns(was.primaryKey ?? []) ? today : was;
  return {
    ...today,
    ...firstVersion(fields),
    ...{ primaryKey, hidesKey, autoKey, maxKeyBytes },
    indexes: pick(was.indexes, today.indexes, ({ operand }) => fieldsOf(operand)).map((index, place) => ({
      ...index,
      id: today.nextIndexId + place,
    })),
    nextIndexId: today.nextIndexId + was.indexes.length + today.indexes.length,
    checks: pick(was.checks, today.checks, ({ columns }) => columns.map(([, id]) => id)),
    references: pick(
      was.references?.filter(({ parent }) => parent !== ''),
      today.references,
      (reference) => reference.fields,
    ),
  };
}

/** For a field that has been added since. A copy of the table has forgotten what that gave to the rows before it. */
function withValueForOldRows(field: Field): Field {
  const missing = field.missing ?? (field.fill?.kind === 'literal' ? field.fill.text : undefined);
  return {
    ...field,
    missing,
    startsNull: field.presence === 'not_null' && missing === undefined ? true : field.startsNull,
  };
}
