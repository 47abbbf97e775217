/** Runs INSERT, UPDATE and DELETE. All that a statement reads is read before it writes. */

import { bytesOf } from '../../values/bytes.js';
import { counted } from '../../values/counted.js';
import type { Schema } from '../../values/schema.js';
import type { OnConflict, Write } from '../bind/writes.js';
import { columnsOf } from '../catalog.js';
import type { Result, Rows, Written } from '../result.js';
import { compileAll, compileConditions } from '../run/compile.js';
import type { Operator, Run } from '../run/run.js';
import { invalidSql } from '../text/errors.js';
import { typeOfField } from '../values/cell-readers.js';
import type { Row } from '../values/types.js';
import { writeChanges } from './changes.js';
import { enforceConstraints } from './constraints.js';
import { RowMaker } from './row-maker.js';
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

/** `source` is the operator of the write's query. */
export async function runWrite(run: Run, write: Write, source: Operator): Promise<Result> {
  const { schema, verb, returning } = write;
  const holding = run.holding();
  const rows = await run.collect(run.rowsOf(source), holding);
  // The rows are held twice more, as cells and as mutations.
  holding.add(2 * holding.bytes);
  const changes = await (verb === 'insert' ? inserts(run, write, rows) : changesOfStored(run, write, rows));
  const returned = returning && (await returnedRows(run, schema, returning, changes));
  await writeChanges(run, schema, changes);
  await enforceConstraints(run, schema, changes);
  const columns = returning?.part.map(({ name, isRest, expression }) => ({ name, isRest, type: expression.type }));
  return {
    status: {
      count: changes.length,
      message: messageOf(write, changes),
    },
    rows: columns && returned && { columns, batches: [returned] },
    written: writtenOf(write, changes),
  };
}

function writtenOf({ verb, schema }: Write, changes: readonly Change[]): Written {
  const only = verb === 'insert' && changes.length === 1 ? changes[0].after : undefined;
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

function messageOf(write: Write, changes: readonly Change[]): string {
  const { verb, schema } = write;
  const upserts = verb === 'insert' ? changes.filter(({ before }) => before !== undefined).length : 0;
  const head = `${counted(changes.length - upserts, 'row')} ${PAST_TENSES[verb]} ${schema.definition.name}`;
  return upserts > 0 ? `${head}, ${upserts} updated` : head + madeKeyOf(write, changes);
}

/** Tells of the key that the server has made for a single row. */
function madeKeyOf({ verb, schema, destinations }: Write, changes: readonly Change[]): string {
  const { autoKey, primaryKey: [id] = [] } = schema.definition;
  const isGiven = destinations.some((destination) => destination !== 'document' && destination.id === id);
  if (verb !== 'insert' || changes.length !== 1 || autoKey === undefined || id === undefined || isGiven) return '';
  return ` (${schema.fieldById(id).name}: ${bytesOf(changes[0].after?.key ?? '')})`;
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
): Promise<Change[]> {
  const byKey = new Map<string, { before: StoredRow; values: Row }>();
  await run.forEach(rows, (row) => {
    const before = storedRowOf(schema, row);
    if (!byKey.has(before.key)) byKey.set(before.key, { before, values: row.slice(row.length - destinations.length) });
  });
  const found = [...byKey.values()];
  const updated = verb === 'update' ? await new RowMaker(run, schema, destinations).updated(found) : [];
  return found.map(({ before }, place) => ({ before, after: updated.at(place) }));
}

async function inserts(
  run: Run,
  { schema, destinations, onConflict }: Write,
  values: readonly Row[],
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
    if (causes.has(stored)) {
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
