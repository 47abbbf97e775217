/** Holds the rows that a statement, or a JSON request, has changed to the CHECK and REFERENCES constraints. */

import { excerpt, ShardwellError } from '../../base/errors.js';
import type { Schema } from '../../catalog/schema.js';
import type { Check, Reference } from '../../catalog/table.js';
import type { Cell } from '../../types/field.js';
import { bindCheck } from '../bind/checks.js';
import type { Catalog } from '../catalog.js';
import { compile } from '../run/compile.js';
import { PageReader } from '../run/pages.js';
import type { Run } from '../run/run.js';
import { cellReaderOf } from '../run/shard-groups.js';
import { checkText } from '../schema/check-text.js';
import { cascade, inLookups, type Move, type Referrer } from './cascade.js';
import {
  type Change,
  cellsOf,
  identityOf,
  rowsWith,
  type StoredRow,
  storedColumnsOf,
  storedRowOf,
  writtenCellsOf,
} from './stored-rows.js';

interface Changed {
  readonly schema: Schema;
  readonly changes: readonly Change[];
}

/** Values of a foreign key that must have their parent, if any row still holds them once all cascades have ended. */
interface PendingCheck extends Referrer {
  readonly tuples: (readonly Cell[])[];
}

/** One for each foreign key, however many steps of a cascade add to it. */
type PendingChecks = Map<Reference, PendingCheck>;

export async function enforceConstraints(run: Run, schema: Schema, changes: readonly Change[]): Promise<void> {
  const [queue, pending]: [Changed[], PendingChecks] = [[{ schema, changes }], new Map()];
  for (let changed = queue.shift(); changed !== undefined; changed = queue.shift()) {
    await checkNewRows(run, changed, pending);
    for (const referrer of run.catalog.referrersOf(changed.schema.definition.name)) {
      const moves = await movesToCascade(run, changed, referrer, pending);
      if (moves.length > 0) enqueue(queue, { schema: referrer.child, changes: await cascade(run, referrer, moves) });
    }
  }
  for (const { tuples, ...referrer } of pending.values()) {
    for (const some of await inLookups(run, tuples)) await checkParentsExist(run, referrer, some);
  }
}

/** Deletes that reach a table by several paths go on as one set. Updates keep their order, which may matter. */
function enqueue(queue: Changed[], { schema, changes }: Changed): void {
  if (changes.length === 0) return;
  const place = queue.findLastIndex((waiting) => waiting.schema === schema);
  const areDeletes = (some: readonly Change[]): boolean => some.every(({ after }) => after === undefined);
  if (place < 0 || !areDeletes(changes) || !areDeletes(queue[place].changes)) queue.push({ schema, changes });
  else queue[place] = { schema, changes: queue[place].changes.concat(changes) };
}

function pendingTuplesOf(pending: PendingChecks, { child, reference }: Referrer): PendingCheck['tuples'] {
  const check = pending.get(reference) ?? { child, reference, tuples: [] };
  pending.set(reference, check);
  return check.tuples;
}

async function checkNewRows(run: Run, changed: Changed, pending: PendingChecks): Promise<void> {
  const { checks = [], references = [] } = changed.schema.definition;
  for (const check of checks) await enforceCheck(run, changed, check);
  for (const reference of references) {
    const tuples = pendingTuplesOf(pending, { child: changed.schema, reference });
    await forEachDifference(run, changed, reference.fields, (_, to) => to && tuples.push(to));
  }
}

/** The parents that have moved, but for those that the foreign key restricts: those are left to be checked. */
async function movesToCascade(run: Run, changed: Changed, referrer: Referrer, pending: PendingChecks): Promise<Move[]> {
  const { parentFields, onDelete, onUpdate } = referrer.reference;
  const [moves, restricted]: [Move[], PendingCheck['tuples']] = [[], pendingTuplesOf(pending, referrer)];
  await forEachDifference(run, changed, parentFields, (from, to, after) => {
    if (from === undefined) return;
    if ((to === undefined ? onDelete : onUpdate) === 'restrict') restricted.push(from);
    else moves.push({ from, to: after && writtenCellsOf(changed.schema, after, parentFields) });
  });
  return moves;
}

/** For the writes that a transaction has made to a table since a step, by any means. */
export async function enforceOnStaged(run: Run, schema: Schema, afterStep: number): Promise<void> {
  const columns = storedColumnsOf(schema);
  const plan = { afterStep, operands: columns.map(({ field }) => field.id) };
  const byKey = new Map<string, Change>();
  for (const pages of await run.rpc('staged', { tableId: schema.definition.id, plan })) {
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
      evaluate(writtenCellsOf(schema, after, ids).map((cell, place) => readers[place](cell))) !== false
    ) {
      return;
    }
    throw new ShardwellError(
      'check_violation',
      `A row of [${schema.definition.name}] breaks [${check.name}]: ${excerpt(checkText(schema, check))}`,
    );
  });
}

/** Visits the changes in which these fields have other values than before. */
function forEachDifference(
  run: Run,
  { schema, changes }: Changed,
  ids: readonly number[],
  visit: (from: Cell[] | undefined, to: Cell[] | undefined, after: StoredRow | undefined) => void,
): Promise<void> {
  return run.forEach(changes, ({ before, after }) => {
    const [from, to] = [before && cellsOf(schema, before, ids), after && cellsOf(schema, after, ids)];
    if (from === undefined || to === undefined || from.some((cell, place) => cell !== to[place]))
      visit(from, to, after);
  });
}

/** A tuple that no row of the child has needs none. The parents that it finds stay locked. */
async function checkParentsExist(
  run: Run,
  { child, reference }: Referrer,
  tuples: readonly (readonly Cell[])[],
): Promise<void> {
  const { fields, parentFields } = reference;
  const [parent, holding] = [run.catalog.parentOf(reference), run.holding()];
  let parents: StoredRow[];
  do parents = await rowsWith(run, parent, parentFields, tuples, 'constraint', holding);
  while (await run.rpc('lockParents', { tableId: parent.definition.id, keys: parents.map(({ key }) => key) }));
  const found = new Set(parents.map((row) => identityOf(cellsOf(parent, row, parentFields))));
  holding.release();
  const parentless = tuples.filter((tuple) => !found.has(identityOf(tuple)));
  const [orphan] = await rowsWith(run, child, fields, parentless, 'constraint');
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
