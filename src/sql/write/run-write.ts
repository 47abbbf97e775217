/** Runs INSERT, UPDATE and DELETE. All that a statement reads is read before it writes, a batch at a time. */

import { bytesOf } from '../../base/bytes.js';
import { counted } from '../../base/text/counted.js';
import type { Schema } from '../../catalog/schema.js';
import type { OnConflict, Write } from '../bind/writes.js';
import { type Catalog, columnsOf } from '../catalog.js';
import type { Plan } from '../plan/plan.js';
import { inputsOf } from '../plan/walk.js';
import type { Result, Rows, Written } from '../result.js';
import { compileAll, compileConditions } from '../run/compile.js';
import type { Holding, Operator, Run } from '../run/run.js';
import { invalidSql } from '../text/errors.js';
import { typeOfField } from '../values/fields.js';
import type { Row } from '../values/types.js';
import { writeChanges } from './changes.js';
import { enforceConstraints } from './constraints.js';
import { RowMaker } from './row-maker.js';
import { spool } from './spool.js';
import {
  type Change,
  cellsOf,
  identityOf,
  rowsWith,
  type StoredRow,
  storedRowOf,
  valuesReaderOf,
} from './stored-rows.js';

const PAST_TENSES = { insert: 'inserted into', update: 'updated in', delete: 'deleted from' };

interface Done {
  count: number;
  upserts: number;
  first: Change | undefined;
}

/** `source` is the operator of the write's query. */
export async function runWrite(run: Run, write: Write, source: Operator): Promise<Result> {
  const { schema, verb, returning } = write;
  const [done, returned, kept]: [Done, Row[][], Holding] = [
    { count: 0, upserts: 0, first: undefined },
    [],
    run.holding(),
  ];
  // A join may give a row in several batches, and an upsert may meet one.
  const seen = hasJoin(write.query.plan) || write.onConflict?.update ? new Set<string>() : undefined;
  await spool(run, run.rowsOf(source), !isInCycle(run.catalog, schema), async (rows) => {
    await run.releasingAfter(async () => {
      const changes = await (verb === 'insert'
        ? inserts(run, write, rows, seen)
        : changesOfStored(run, write, rows, seen));
      if (returning !== undefined) returned.push(await returnedRows(run, schema, returning, changes));
      await writeChanges(run, schema, changes);
      await enforceConstraints(run, schema, changes);
      done.count += changes.length;
      done.upserts += verb === 'insert' ? changes.filter(({ before }) => before !== undefined).length : 0;
      done.first ??= changes.at(0);
    });
    if (returned.length > 1) kept.addRows(returned[returned.length - 2]);
  });
  const columns = returning?.part.map(({ name, isRest, expression }) => ({ name, isRest, type: expression.type }));
  return {
    status: { count: done.count, message: messageOf(write, done) },
    rows: columns && { columns, batches: returned },
    written: writtenOf(write, done),
  };
}

function hasJoin(plan: Plan): boolean {
  return ['joins', 'outerJoin', 'lateral'].includes(plan.kind) || inputsOf(plan).some(hasJoin);
}

/** Whether its foreign keys lead back to it. Its rows then hold only all together, and are written as one batch. */
function isInCycle(catalog: Catalog, { definition: { name, references = [] } }: Schema): boolean {
  if (references.length === 0) return false;
  const reached = new Set(catalog.referrersOf(name).map(({ child }) => child.definition.name));
  for (const table of reached) for (const { child } of catalog.referrersOf(table)) reached.add(child.definition.name);
  return reached.has(name);
}

function writtenOf({ verb, schema }: Write, { count, first }: Done): Written {
  const only = verb === 'insert' && count === 1 ? first?.after : undefined;
  const recordOf = (row: StoredRow): Rows => ({
    columns: columnsOf(schema).map(({ name, field, isRest }) => ({ name, isRest, type: typeOfField(field) })),
    batches: [[valuesReaderOf(schema)(row)]],
  });
  const { primaryKey = [] } = schema.definition;
  return {
    verb,
    primaryKey: primaryKey.map((id) => schema.fieldById(id).name),
    record: only && (() => recordOf(only)),
  };
}

function messageOf(write: Write, done: Done): string {
  const [{ verb, schema }, { count, upserts }] = [write, done];
  const head = `${counted(count - upserts, 'row')} ${PAST_TENSES[verb]} ${schema.definition.name}`;
  return upserts > 0 ? `${head}, ${upserts} updated` : head + madeKeyOf(write, done);
}

/** Tells of the key that the server has made for a single row. */
function madeKeyOf({ verb, schema, destinations }: Write, { count, first }: Done): string {
  const { autoKey, primaryKey: [id] = [] } = schema.definition;
  const isGiven = destinations.some((destination) => destination !== 'document' && destination.id === id);
  if (verb !== 'insert' || count !== 1 || autoKey === undefined || id === undefined || isGiven) return '';
  return ` (${schema.fieldById(id).name}: ${bytesOf(first?.after?.key ?? '')})`;
}

function returnedRows(
  run: Run,
  schema: Schema,
  { layout, part }: NonNullable<Write['returning']>,
  changes: readonly Change[],
): Promise<Row[]> {
  const [valuesOf, evaluate] = [
    valuesReaderOf(schema),
    compileAll(
      run,
      part.map(({ expression }) => expression),
      layout,
    ),
  ];
  return run.map(
    changes.flatMap(({ before, after }) => after ?? before ?? []),
    (row) => evaluate(valuesOf(row)),
  );
}

/** A row that a join gives several times is changed once. */
async function changesOfStored(
  run: Run,
  { schema, verb, destinations }: Write,
  rows: readonly Row[],
  seen: Set<string> | undefined,
): Promise<Change[]> {
  const found: { before: StoredRow; values: Row }[] = [];
  await run.forEach(rows, (row) => {
    const before = storedRowOf(schema, row);
    if (seen?.has(before.key)) return;
    seen?.add(before.key);
    found.push({ before, values: row.slice(row.length - destinations.length) });
  });
  const updated = verb === 'update' ? await new RowMaker(run, schema, destinations).updated(found) : [];
  return found.map(({ before }, place) => ({ before, after: updated.at(place) }));
}

async function inserts(
  run: Run,
  { schema, destinations, onConflict }: Write,
  values: readonly Row[],
  seen: Set<string> | undefined,
): Promise<Change[]> {
  const rows = await new RowMaker(run, schema, destinations).inserted(values);
  if (onConflict === undefined) return rows.map((after) => ({ before: undefined, after }));
  const { fresh, clashes } = await sortOut(run, schema, onConflict, rows);
  const changes = fresh.map((after): Change => ({ before: undefined, after }));
  if (onConflict.update === undefined) return changes;
  const { layout, part } = onConflict.update;
  const [valuesOf, evaluate] = [valuesReaderOf(schema), compileAll(run, part.values, layout)];
  const passes = compileConditions(run, part.condition === undefined ? [] : [part.condition], layout);
  const updates: { before: StoredRow; values: Row }[] = [];
  // By the row that is written: the one of the statement that has caused it.
  const causes = new Map<StoredRow | undefined, StoredRow>(fresh.map((row) => [row, row]));
  await run.forEach(clashes, ({ stored, excluded }) => {
    if (causes.has(stored) || seen?.has(stored.key)) {
      throw invalidSql(
        'ON CONFLICT DO UPDATE cannot change one row twice',
        'Two of the rows to insert have the same key.',
      );
    }
    const row = [...valuesOf(stored), ...valuesOf(excluded)];
    if (!passes(row)) return;
    causes.set(stored, excluded);
    updates.push({ before: stored, values: evaluate(row) });
  });
  const updated = await new RowMaker(run, schema, part.destinations).updated(updates);
  for (const { key } of [...fresh, ...updated]) seen?.add(key);
  const places = new Map<StoredRow | undefined, number>([...rows.entries()].map(([place, row]) => [row, place]));
  const placeOf = ({ before, after }: Change): number => places.get(causes.get(before ?? after)) ?? 0;
  return [...changes, ...updated.map((after, place) => ({ before: updates[place].before, after }))].sort(
    (left, right) => placeOf(left) - placeOf(right),
  );
}

/** Divides the rows into those that can be inserted, and those that meet a stored one. */
async function sortOut(
  run: Run,
  schema: Schema,
  { keys }: OnConflict,
  rows: readonly StoredRow[],
): Promise<{ fresh: StoredRow[]; clashes: { stored: StoredRow; excluded: StoredRow }[] }> {
  const holders: Map<string | undefined, StoredRow>[] = [];
  for (const ids of keys) {
    const tuples = (await run.map(rows, (row) => cellsOf(schema, row, ids))).filter((tuple) => !tuple.includes(null));
    holders.push(
      new Map((await rowsWith(run, schema, ids, tuples)).map((row) => [identityOf(cellsOf(schema, row, ids)), row])),
    );
  }
  const fresh: StoredRow[] = [];
  const clashes: { stored: StoredRow; excluded: StoredRow }[] = [];
  await run.forEach(rows, (row) => {
    const identities = keys.map((ids) => identityOf(cellsOf(schema, row, ids)));
    const stored = identities
      .map((identity, place) => holders[place].get(identity))
      .find((holder) => holder !== undefined);
    if (stored !== undefined) clashes.push({ stored, excluded: row });
    else {
      fresh.push(row);
      for (const [place, identity] of identities.entries()) {
        if (identity !== undefined) holders[place].set(identity, row);
      }
    }
  });
  return { fresh, clashes };
}
