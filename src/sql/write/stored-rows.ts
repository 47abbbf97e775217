/** Whole records as stored cells: the form in which SQL reads what it will change, and writes it back. */

import type { ByteString } from '../../base/bytes.js';
import { assert } from '../../base/errors.js';
import type { Schema } from '../../catalog/schema.js';
import { EXPIRY_OPERAND, isJoined, isPath, KEY_OPERAND } from '../../catalog/table.js';
import { amongCells, type Filter } from '../../plan/plan.js';
import type { Cell, Field } from '../../types/field.js';
import { NEVER } from '../../types/row.js';
import { normalCell } from '../../types/types.js';
import { columnsOf, keyFieldsOf } from '../catalog.js';
import { withKeys } from '../run/filters.js';
import type { PageColumn } from '../run/pages.js';
import type { Run } from '../run/run.js';
import { cellReaderOf } from '../run/shard-groups.js';
import { readRows } from '../run/shard-reads.js';
import type { Row, Value } from '../values/types.js';

export interface StoredRow {
  readonly key: ByteString;
  readonly expiryMs: number;
  /** In the order of the layout. */
  readonly cells: readonly Cell[];
}

export interface Change {
  readonly before: StoredRow | undefined;
  readonly after: StoredRow | undefined;
}

export function asCell(value: Value): Cell {
  assert(
    value === null || (typeof value !== 'object' && typeof value !== 'boolean'),
    'a value that is stored has been made a cell',
  );
  return value;
}

export function storedColumnsOf(schema: Schema): PageColumn[] {
  const fields = [
    schema.fieldOf(KEY_OPERAND),
    schema.fieldOf(EXPIRY_OPERAND),
    ...schema.layout.places.map(({ field }) => field),
  ];
  return fields.map((field) => ({ field, isCell: true }));
}

/** From a row that starts with those columns, or with just the key. */
export function storedRowOf(schema: Schema, row: Row): StoredRow {
  return {
    key: String(row[0]),
    expiryMs: Number(row.at(1) ?? NEVER),
    cells: row.slice(2, 2 + schema.layout.places.length).map(asCell),
  };
}

export function positionOf(schema: Schema, field: Field): number {
  const place = schema.layout.placeOf(field);
  assert(place !== undefined, 'a field that is written is in the layout');
  return place.position;
}

/** In the form that is compared. */
export function cellsOf(schema: Schema, row: StoredRow, ids: readonly number[]): Cell[] {
  return normalCellsOf(schema, ids, writtenCellsOf(schema, row, ids));
}

export function normalCellsOf(schema: Schema, ids: readonly number[], cells: readonly Cell[]): Cell[] {
  return cells.map((cell, place) =>
    ids[place] === KEY_OPERAND ? cell : normalCell(schema.fieldById(ids[place]), cell),
  );
}

export function writtenCellsOf(schema: Schema, row: StoredRow, ids: readonly number[]): Cell[] {
  return ids.map((id) => (id === KEY_OPERAND ? row.key : row.cells[positionOf(schema, schema.fieldById(id))]));
}

/** Makes a row's values, in the order of `columnsOf`. */
export function valuesReaderOf(schema: Schema): (row: StoredRow) => Row {
  const fields = columnsOf(schema).map(({ field }) => field);
  const [ids, readers] = [fields.map(({ id }) => id), fields.map(cellReaderOf)];
  return (row) => writtenCellsOf(schema, row, ids).map((cell, place) => readers[place](cell));
}

/** Equal for equal tuples; nothing, if a cell is NULL. */
export function identityOf(cells: readonly Cell[]): string | undefined {
  return cells.includes(null) ? undefined : JSON.stringify(cells.map(String));
}

/** The fields of the table's key, and of each of its unique indexes. */
export function uniqueKeysOf({ definition }: Schema): (readonly number[])[] {
  const indexed = definition.indexes.flatMap(({ operand, unique }) =>
    !unique || isPath(operand) ? [] : [isJoined(operand) ? operand : [operand]],
  );
  return [keyFieldsOf(definition), ...indexed].filter(({ length }) => length > 0);
}

/** The rows whose fields have one of the tuples of cells, none of which has a NULL. */
export async function rowsWith(
  run: Run,
  schema: Schema,
  ids: readonly number[],
  tuples: readonly (readonly Cell[])[],
  purpose?: 'constraint',
  holding = run.holding(),
): Promise<StoredRow[]> {
  if (tuples.length === 0) return [];
  const columns = storedColumnsOf(schema);
  const filters = ids.map(
    (operand, part): Filter => ({
      kind: 'test',
      operand,
      negated: false,
      test: amongCells(schema.fieldOf(operand), [...new Set(tuples.map((tuple) => tuple[part]))]),
    }),
  );
  const plan = { filter: withKeys(schema, { kind: 'and', filters }), operands: columns.map(({ field }) => field.id) };
  const rows = await run.collect(readRows(run, { tableId: schema.definition.id, plan, purpose }, columns), holding);
  const wanted = new Set(await run.map(tuples, identityOf));
  return (await run.map(rows, (row) => storedRowOf(schema, row))).filter((row) =>
    wanted.has(identityOf(cellsOf(schema, row, ids))),
  );
}
