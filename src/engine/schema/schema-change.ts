/**
 * One statement that changes the schema, in a transaction. It locks the names that it concerns, and edits the
 * transaction's own catalog. Whatever goes through all the rows works beside the table's writers; the table is then taken
 * from them, and only the rows that they have changed meanwhile are left to do.
 */

import { Schema } from '../../catalog/schema.js';
import { type TableDefinition, withName } from '../../catalog/table.js';
import { DamageError } from '../../storage/file-format.js';
import { verify } from '../history/verify.js';
import type { LockMode } from '../locks/lock-table.js';
import { lockIdOf, TableMode } from '../locks/table-locks.js';
import { unnoted, type View } from '../runtime.js';
import type { Catalog } from '../tables/catalog.js';
import { Table } from '../tables/table.js';
import type { TableData } from '../tables/table-data.js';
import type { Tenant } from '../tenant.js';
import { outdated } from '../transactions/conflict.js';
import type { Statement, StatementScope } from '../transactions/statement.js';
import { type Rewrite, TableCopy } from './table-copy.js';
import {
  type Constraints,
  type ConstraintTest,
  checkUnique,
  needsSql,
  newConstraints,
  onlyReferences,
} from './validation.js';

/** Writers wait for the last round of a copy, which starts once a round has copied no more than this. */
const LAST_ROUND_RECORDS = 2000;
const MAX_ROUNDS = 10;

export class SchemaChange {
  readonly tenant: Tenant;
  readonly #scope: StatementScope;

  /** `timeoutMs` bounds each wait for a lock, and none of the work. */
  constructor(
    statement: Statement,
    private readonly timeoutMs: number,
    private readonly testConstraints: ConstraintTest,
  ) {
    this.#scope = statement.scope;
    this.tenant = statement.scope.tenant;
    statement.hasStaged = true;
  }

  get catalog(): Catalog {
    return this.#scope.draft.catalog;
  }

  /** Keeps other changes away from these names. Writers go on. */
  reserve(...names: string[]): Promise<void> {
    return this.#lock(names, TableMode.alter);
  }

  /** The same for tables that a plan has been made with. */
  async reserveAsPlanned(...tables: Table[]): Promise<void> {
    await this.reserve(...tables.map(({ definition }) => definition.name));
    for (const table of tables) if (!this.catalog.has(table)) throw outdated(table.definition.name);
  }

  /** Waits for the writers of these names' tables, and keeps out all others until the transaction ends. */
  async own(...names: string[]): Promise<void> {
    await this.reserve(...names);
    await this.#lock(names, TableMode.own);
    const tables = names.flatMap((name) => this.catalog.table(name) ?? []);
    if (tables.some(({ data }) => data.lastWrite > this.tenant.commits.settled))
      await this.tenant.commits.whenSettled();
    for (const { data } of tables) this.#scope.own(data);
  }

  /** The newest state, with the transaction's own writes. */
  async view(): Promise<View> {
    const { commits } = this.tenant;
    await commits.whenSettled();
    this.#scope.checkAlive();
    return unnoted(this.#scope.viewAt(commits.settled));
  }

  /** The name must be reserved and free. */
  async create(like: TableDefinition): Promise<void> {
    await this.own(like.name, ...parentsOf(like));
    await this.put(this.#newTable(like, undefined));
  }

  async drop({ definition }: Table): Promise<void> {
    await this.own(definition.name, ...parentsOf(definition));
    await this.vacate(definition.name);
  }

  async truncate({ definition, data }: Table, keepsSequences: boolean): Promise<void> {
    await this.own(definition.name, ...parentsOf(definition));
    const successor = this.#newTable(definition, definition);
    if (keepsSequences) inheritSequences(successor.data, data.sequences);
    await this.put(successor);
  }

  /** The new name must be reserved and free. References to the table follow it. */
  async rename(table: Table, name: string): Promise<void> {
    const old = table.definition.name;
    const children = [...new Set(this.catalog.referrersOf(old).map((referrer) => referrer.table))];
    await this.reserveAsPlanned(...children);
    await this.own(old, name, ...parentsOf(table.definition), ...children.map(({ definition }) => definition.name));
    await this.vacate(old);
    for (const other of new Set([table, ...children])) {
      const definition = withParentsRenamed(other.definition, (parent) => (parent === old ? name : parent));
      await this.put(versionOf(other.data, other === table ? withName(definition, name) : definition));
    }
  }

  /** Gives a reserved table a definition that its stored rows fit as they are, if they meet its constraints. */
  async alter(table: Table, definition: TableDefinition): Promise<void> {
    const constraints = [newConstraints(table.definition, definition, [])];
    const names = [definition.name, ...changedParents(table.definition, definition)];
    await this.reserve(...names);
    await this.put(versionOf(table.data, definition));
    const tested = this.#scope.draft.owns(table.data) ? undefined : await this.validate(constraints);
    await this.own(...names);
    await this.validate(constraints, tested);
  }

  /** Replaces a reserved table by a copy, whose records are converted if there is a `rewrite`. */
  async replace(table: Table, like: TableDefinition, rewrite?: Rewrite): Promise<void> {
    const { draft } = this.#scope;
    const { definition, data } = table;
    if (rewrite !== undefined) this.tenant.allowance.checkRoom(1);
    const converted = rewrite?.converted ?? [];
    const referrers = this.catalog
      .referrersOf(definition.name)
      .filter(({ reference }) => reference.parentFields.some((id) => converted.includes(id)));
    const children = referrers.map((referrer) => referrer.table).filter((child) => child !== table);
    const names = [
      definition.name,
      ...parentsOf(definition),
      ...parentsOf(like),
      ...children.map((child) => child.definition.name),
    ];
    await this.reserveAsPlanned(...children);
    await this.reserve(...names);
    if (data.status === 'live') await refuseEdited(this.tenant, data);
    const { staged, successor } = await this.stage(like, definition);
    if (rewrite === undefined) draft.copies.add(staged.data);
    // The conversion itself refuses NULL where it must.
    const own = { ...newConstraints(definition, successor.definition, converted), required: [] };
    const constraints = [
      own,
      ...referrers.map(({ table: child, reference }) =>
        onlyReferences((child === table ? successor : child).definition.id, [reference]),
      ),
    ];
    // A later round could not find a record by its old key, and a copy that lags may refer to parents that are gone.
    if (rewrite?.makesKeys || constraints.some(({ references }) => references.length > 0)) await this.own(...names);
    const copy = new TableCopy(table, staged, rewrite, this.#scope.checkAlive);
    let tested: number | undefined;
    if (!draft.owns(data)) {
      await this.#catchUp(copy);
      tested = await this.validate(constraints, undefined, this.catalog.with(new Map([[like.name, successor]])));
      await this.#catchUp(copy);
      await this.own(...names);
    }
    await copy.round(await this.view());
    inheritSequences(
      staged.data,
      [...data.sequences].filter(([name]) => !rewrite?.counters.includes(name)),
    );
    await this.put(successor);
    await this.validate(constraints, tested);
  }

  /** Makes a table for ordinary commits to fill, and the version of it that can be put into the catalog. */
  async stage(
    like: TableDefinition,
    predecessor: TableDefinition | undefined,
  ): Promise<{ staged: Table; successor: Table }> {
    const { tenant } = this;
    await tenant.store();
    const definition = tenant.tables.definitionLike(like, predecessor);
    const data = tenant.tables.addPrivate({ ...definition, staged: true });
    tenant.filling.add(data);
    this.#scope.draft.own(data, this.#scope.step);
    await tenant.change({ kind: 'define', definition: data.definition });
    const successor = versionOf(data, definition);
    await data.propose(successor.schema);
    return { staged: new Table(data), successor };
  }

  put(table: Table): Promise<void> {
    return this.#scope.draft.set(this.#scope.step, table.definition.name, table);
  }

  /** For a staged table: the files that wait beside it replace its object's, with the commit. */
  restoreFiles({ data }: Table): void {
    this.#scope.draft.restored.add(data);
  }

  vacate(name: string): Promise<void> {
    return this.#scope.draft.set(this.#scope.step, name, undefined);
  }

  /** Stages the writes that bring an owned table's records back to a commit, or delete them all. Returns their number. */
  async rewind(table: Table, to: number | undefined): Promise<number> {
    const caller = { session: this.#scope.locker.session, timeoutMs: 0, view: await this.view() };
    const use = this.#scope.use(table.data);
    use.writtenAt ??= this.#scope.step;
    use.hashes = undefined;
    const counts = await table.read(caller, to, (link, read) => link.call('stageRevert', read));
    return counts.reduce((total, count) => total + count);
  }

  /** Throws unless the rows meet the constraints, as they did at the commit `tested`. Returns the commit that it has read. */
  async validate(all: readonly Constraints[], tested?: number, catalog = this.catalog): Promise<number | undefined> {
    const due = all.filter((constraints) => needsSql(constraints) || constraints.uniques.length > 0);
    if (due.length === 0) return undefined;
    const view = await this.view();
    for (const constraints of due) {
      const table = catalog.tables.find(({ definition }) => definition.id === constraints.tableId);
      if (needsSql(constraints)) await this.testConstraints(catalog, constraints, view, tested);
      for (const operand of constraints.uniques)
        if (table !== undefined) await checkUnique(table, view, operand, tested);
    }
    return view.snapshot;
  }

  #newTable(like: TableDefinition, predecessor: TableDefinition | undefined): Table {
    const { tables } = this.tenant;
    const data = tables.addPrivate(tables.definitionLike(like, predecessor));
    this.#scope.draft.own(data, this.#scope.step);
    return new Table(data);
  }

  async #catchUp(copy: TableCopy): Promise<void> {
    for (let round = 1; (await copy.round(await this.view())) > LAST_ROUND_RECORDS && round < MAX_ROUNDS; ) round++;
  }

  /** In one order, so that two changes seldom wait for each other. */
  async #lock(names: readonly string[], mode: LockMode): Promise<void> {
    const { locker, step, checkAlive } = this.#scope;
    const deadlineMs = this.tenant.runtime.host.clock.elapsed() + (this.timeoutMs || Number.POSITIVE_INFINITY);
    checkAlive();
    await locker.lock(this.tenant.tableLocks, names.map(lockIdOf).sort(), { mode, step }, deadlineMs);
  }
}

export function versionOf(data: TableData, definition: TableDefinition): Table {
  return new Table(data, new Schema(definition));
}

export function parentsOf({ references = [] }: TableDefinition): string[] {
  return references.map(({ parent }) => parent);
}

/** Their writers' plans depend on what refers to them. */
function changedParents(before: TableDefinition, after: TableDefinition): string[] {
  const isSame = JSON.stringify(before.references ?? []) === JSON.stringify(after.references ?? []);
  return isSame ? [] : [...parentsOf(before), ...parentsOf(after)];
}

export function withParentsRenamed(definition: TableDefinition, nameOf: (old: string) => string): TableDefinition {
  const references = definition.references?.map((reference) => ({ ...reference, parent: nameOf(reference.parent) }));
  return { ...definition, references };
}

/** A number that has been given out is not given out again. */
export function inheritSequences({ sequences }: TableData, values: Iterable<readonly [string, number]>): void {
  for (const [name, value] of values) sequences.set(name, Math.max(value, sequences.get(name) ?? value));
}

/** A copy gets new digests, which must not vouch for an entry that was edited. */
async function refuseEdited(tenant: Tenant, { definition }: TableData): Promise<void> {
  const [defect] = (await verify(tenant, definition.name)).defects;
  if (defect !== undefined) throw new DamageError(defect.path, defect.offset, defect.problem);
}
