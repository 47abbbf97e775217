/** Holds the rows that a statement, or a JSON request, has changed to the CHECK and REFERENCES constraints. */

import { excerpt, ShardwellError } from '../../values/errors.js';
import type { Cell } from '../../values/field.js';
import type { Schema } from '../../values/schema.js';
import type { Check, Reference } from '../../values/table.js';
import { bindCheck } from '../bind/checks.js';
import type { Catalog } from '../catalog.js';
import { compile } from '../run/compile.js';
import { PageReader } from '../run/pages.js';
import type { Run } from '../run/run.js';
import { cellReaderOf } from '../run/shard-groups.js';
import { checkText } from '../schema/check-text.js';
import { writeChanges } from './changes.js';
import { RowMaker } from './row-maker.js';
import {
  type Change,
  cellsOf,
  identityOf,
  rowsWith,
  type StoredRow,
  storedColumnsOf,
  storedRowOf,
} from './stored-rows.js';

const TUPLES_AT_ONCE = 16_384;

interface Changed {
  readonly schema: Schema;
  readonly changes: readonly Change[];
}

/** Values of a reference that must have their parent, if any row still holds them once all cascades have ended. */
interface Doubt {
  readonly child: Schema;
  readonly reference: Reference;
  readonly tuples: readonly (readonly Cell[])[];
}

export async function enforceConstraints(run: Run, schema: Schema, changes: readonly Change[]): Promise<void> {
  const [queue, doubts]: [Changed[], Doubt[]] = [[{ schema, changes }], []];
  for (const changed of queue) {
    const { checks = [], references = [], name } = changed.schema.definition;
    for (const check of checks) await enforceCheck(run, changed, check);
    for (const reference of references) {
      doubts.push({
        child: changed.schema,
        reference,
        tuples: (await moves(run, changed, reference.fields)).flatMap(({ to }) => (to && identityOf(to) ? [to] : [])),
      });
    }
    for (const { child, reference } of run.catalog.referrersOf(name)) {
      const moved = (await moves(run, changed, reference.parentFields)).filter(
        ({ from }) => from !== undefined && identityOf(from) !== undefined,
      );
      const isRestricted = ({ to }: Move): boolean =>
        (to === undefined ? reference.onDelete : reference.onUpdate) === 'restrict';
      doubts.push({ child, reference, tuples: moved.filter(isRestricted).map(({ from = [] }) => from) });
      const followed = await follow(
        run,
        child,
        reference,
        moved.filter((move) => !isRestricted(move)),
      );
      if (followed.length > 0) queue.push({ schema: child, changes: followed });
    }
  }
  for (const { tuples, ...doubt } of doubts) {
    for (let first = 0; first < tuples.length; first += TUPLES_AT_ONCE) {
      await settle(run, { ...doubt, tuples: tuples.slice(first, first + TUPLES_AT_ONCE) });
    }
  }
}

/** For the writes that a transaction has made to a table since a step, by any means. */
export async function enforceOnStaged(run: Run, schema: Schema, afterStep: number): Promise<void> {
  const columns = storedColumnsOf(schema);
  const plan = { afterStep, operands: columns.map(({ field }) => field.id) };
  const byKey = new Map<string, Change>();
  for (const pages of await run.ask('staged', { tableId: schema.definition.id, plan })) {
    const [before, after] = pages.map((page) =>
      new PageReader(page, columns).take(page.count).map((row) => storedRowOf(schema, row)),
    );
    await run.forEach(before, (row) => void byKey.set(row.key, { before: row, after: undefined }));
    await run.forEach(after, (row) => void byKey.set(row.key, { before: byKey.get(row.key)?.before, after: row }));
  }
  await enforceConstraints(run, schema, [...byKey.values()]);
}

async function enforceCheck(run: Run, { schema, changes }: Changed, check: Check): Promise<void> {
  const { expression, layout } = await bindCheck(run.catalog, schema, check);
  const ids = check.columns.map(([, id]) => id);
  const [evaluate, readers] = [compile(run, expression, layout), ids.map((id) => cellReaderOf(schema.fieldOf(id)))];
  await run.forEach(changes, ({ after }) => {
    if (
      after === undefined ||
      evaluate(cellsOf(schema, after, ids).map((cell, place) => readers[place](cell))) !== false
    ) {
      return;
    }
    throw new ShardwellError(
      'check_violation',
      `A row of [${schema.definition.name}] breaks [${check.name}]: ${excerpt(checkText(schema, check))}`,
    );
  });
}

interface Move {
  readonly from: Cell[] | undefined;
  readonly to: Cell[] | undefined;
}

/** The changes in which these fields have other values than before. */
async function moves(run: Run, { schema, changes }: Changed, ids: readonly number[]): Promise<Move[]> {
  const all = await run.map(changes, ({ before, after }) => ({
    from: before && cellsOf(schema, before, ids),
    to: after && cellsOf(schema, after, ids),
  }));
  return all.filter(
    ({ from, to }) => from === undefined || to === undefined || from.some((cell, place) => cell !== to[place]),
  );
}

/** Deletes, updates or clears the rows that refer to what has moved. */
async function follow(run: Run, child: Schema, reference: Reference, moved: readonly Move[]): Promise<Change[]> {
  const { fields, onDelete, onUpdate } = reference;
  const targets = new Map(moved.map(({ from = [], to }) => [identityOf(from), to]));
  const [deleted, updates]: [Change[], { before: StoredRow; values: Cell[] }[]] = [[], []];
  await run.forEach(
    await rowsWith(
      run,
      child,
      fields,
      moved.map(({ from = [] }) => from),
      'constraint',
    ),
    (before) => {
      const to = targets.get(identityOf(cellsOf(child, before, fields)));
      if (to === undefined && onDelete === 'cascade') deleted.push({ before, after: undefined });
      else updates.push({ before, values: to !== undefined && onUpdate === 'cascade' ? to : fields.map(() => null) });
    },
  );
  const updated = await new RowMaker(
    run,
    child,
    fields.map((id) => child.fieldOf(id)),
  ).updated(updates);
  const changes = [...deleted, ...updated.map((after, place) => ({ before: updates[place].before, after }))];
  await writeChanges(run, child, changes);
  return changes;
}

async function settle(run: Run, { child, reference, tuples }: Doubt): Promise<void> {
  const { fields, parentFields } = reference;
  const [parent, holding] = [run.catalog.parentOf(reference), run.holding()];
  let parents: StoredRow[];
  do parents = await rowsWith(run, parent, parentFields, tuples, 'constraint', holding);
  while (await run.ask('lockParents', { tableId: parent.definition.id, keys: parents.map(({ key }) => key) }));
  const found = new Set(parents.map((row) => identityOf(cellsOf(parent, row, parentFields))));
  holding.release();
  const [orphan] = await rowsWith(
    run,
    child,
    fields,
    tuples.filter((tuple) => !found.has(identityOf(tuple))),
    'constraint',
  );
  if (orphan !== undefined) throw brokenReference(run.catalog, child, reference);
}

function brokenReference(catalog: Catalog, child: Schema, { name, fields, parent }: Reference): ShardwellError {
  const columns = fields.map((id) => child.fieldOf(id).name).join(', ');
  const parentName = catalog.mayName(parent) ? `[${parent}]` : 'the table that it refers to';
  return new ShardwellError(
    'foreign_key_violation',
    catalog.mayName(child.definition.name)
      ? `[${name}] would be broken: a row of [${child.definition.name}] would have a value of (${columns}) ` +
          `that no row of ${parentName} has`
      : 'A foreign key of another table would be broken',
  );
}
