/** Carries a change of parents over to the rows that refer to them, a set of rows at a time. */

import type { Schema } from '../../catalog/schema.js';
import type { Reference } from '../../catalog/table.js';
import { MAX_RANGES } from '../../plan/index-ranges.js';
import { EVERYTHING } from '../../plan/plan.js';
import { compareStrings, sortInSlices } from '../../storage/pacer.js';
import type { Cell } from '../../types/field.js';
import type { Holding, Run } from '../run/run.js';
import { readRows } from '../run/shard-reads.js';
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

/** Asking the shards for one level of a chain costs about as much as reading this many rows from them. */
const ROWS_PER_LEVEL = 256;
/** A hierarchy is seldom this deep; a linked list is. */
const MIN_CHAIN_LEVELS = 32;

type Tuple = readonly Cell[];

/** A foreign key, with the table that has it. */
export interface Referrer {
  readonly child: Schema;
  readonly reference: Reference;
}

/** A parent that no longer has these values: it has others, or is gone. */
export interface Move {
  readonly from: Tuple;
  readonly to: Tuple | undefined;
}

/** Deletes, updates or clears the rows that refer to what has moved. */
export async function cascade(run: Run, referrer: Referrer, moves: readonly Move[]): Promise<Change[]> {
  const { child, reference } = referrer;
  const { fields, onDelete, onUpdate } = reference;
  const targets = new Map(await run.map(moves, ({ from, to }) => [identityOf(from), to] as const));
  const [deleted, updates]: [StoredRow[], { before: StoredRow; values: Cell[] }[]] = [[], []];
  const children = await childrenOf(
    run,
    referrer,
    moves.map(({ from }) => from),
  );
  await run.forEach(children, (before) => {
    const to = targets.get(identityOf(cellsOf(child, before, fields)));
    if (to === undefined && onDelete === 'cascade') deleted.push(before);
    else
      updates.push({ before, values: to !== undefined && onUpdate === 'cascade' ? [...to] : fields.map(() => null) });
  });
  // An updated row may be among the descendants, and must not be written twice.
  const isChain = reference.parent === child.definition.name && updates.length === 0;
  const gone = isChain ? await withDescendants(run, referrer, deleted) : deleted;
  const updated = await new RowMaker(
    run,
    child,
    fields.map((id) => child.fieldOf(id)),
  ).updated(updates);
  const changes = [
    ...gone.map((before) => ({ before, after: undefined })),
    ...updated.map((after, place) => ({ before: updates[place].before, after })),
  ];
  await writeChanges(run, child, changes);
  return changes;
}

/**
 * The distinct tuples that have no NULL, in lists that an index can look up. A lookup finds every combination of the
 * values in a list, so tuples that begin alike are kept together.
 */
export async function inLookups(run: Run, tuples: readonly Tuple[]): Promise<Tuple[][]> {
  const distinct = new Map<string, Tuple>();
  await run.forEach(tuples, (tuple) => {
    const identity = identityOf(tuple);
    if (identity !== undefined) distinct.set(identity, tuple);
  });
  let entries = [...distinct];
  if (entries.length > MAX_RANGES && tuples[0].length > 1) {
    entries = await sortInSlices(entries, ([left], [right]) => compareStrings(left, right), run.pace);
  }
  return Array.from({ length: Math.ceil(entries.length / MAX_RANGES) }, (_, list) =>
    entries.slice(list * MAX_RANGES, (list + 1) * MAX_RANGES).map(([, tuple]) => tuple),
  );
}

async function childrenOf(run: Run, { child, reference }: Referrer, parents: readonly Tuple[]): Promise<StoredRow[]> {
  const found: StoredRow[][] = [];
  for (const tuples of await inLookups(run, parents)) {
    found.push(await rowsWith(run, child, reference.fields, tuples, 'constraint'));
  }
  return found.flat();
}

/**
 * For a table that refers to itself: all levels are found first, and deleted by one write. None is locked until then,
 * so the caller must look for their children once more. Each level takes a round trip, until those have cost as much as
 * reading the whole table does.
 */
async function withDescendants(run: Run, referrer: Referrer, roots: readonly StoredRow[]): Promise<StoredRow[]> {
  const { child, reference } = referrer;
  const found = new Map<string, StoredRow>();
  const holding = run.holding();
  let byParent: ChildrenByParent | undefined;
  for (let rows = roots, level = 1, nextTry = MIN_CHAIN_LEVELS; rows.length > 0; level++) {
    const parents: Tuple[] = [];
    await run.forEach(rows, (row) => {
      if (!found.has(row.key)) parents.push(cellsOf(child, row, reference.parentFields));
      found.set(row.key, row);
    });
    if (level === nextTry) {
      byParent ??= await allChildren(run, referrer, level * ROWS_PER_LEVEL, holding);
      nextTry *= 2;
    }
    const held = byParent;
    rows = held
      ? parents.flatMap((tuple) => held.get(identityOf(tuple)) ?? [])
      : await childrenOf(run, referrer, parents);
  }
  holding.release();
  return [...found.values()];
}

type ChildrenByParent = ReadonlyMap<string | undefined, readonly StoredRow[]>;

/** Nothing, if the table has more rows than that, or than there is room for. */
async function allChildren(
  run: Run,
  { child, reference }: Referrer,
  mostRows: number,
  holding: Holding,
): Promise<ChildrenByParent | undefined> {
  const columns = storedColumnsOf(child);
  const plan = { filter: EVERYTHING, operands: columns.map(({ field }) => field.id) };
  const byParent = new Map<string, StoredRow[]>();
  let count = 0;
  for await (const rows of readRows(run, { tableId: child.definition.id, plan, purpose: 'constraint' }, columns)) {
    count += rows.length;
    if (count > mostRows || !holding.tryAddRows(rows)) return void holding.release();
    for (const row of rows.map((values) => storedRowOf(child, values))) {
      const parent = identityOf(cellsOf(child, row, reference.fields));
      if (parent !== undefined && !byParent.get(parent)?.push(row)) byParent.set(parent, [row]);
    }
  }
  return byParent;
}
