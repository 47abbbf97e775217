/** A find's cursor: the last row's sort values, in their text forms, and its key. It needs no state on the server. */
import type { Position } from '../query/plan.js';
import { positionOf } from '../query/top-rows.js';
import { type ByteString, ByteWriter, bytesOf, toByteString } from '../values/bytes.js';
import { ShardwellError } from '../values/errors.js';
import { type Json, scalarText } from '../values/json-reader.js';
import { writeNumberForm } from '../values/operand-reader.js';
import { orderKindOf } from '../values/order.js';
import { absentValue, type Cell, type Field, isText, TYPES } from '../values/types.js';

export interface CursorColumn {
  readonly field: Field;
  readonly descending: boolean;
}

/** Sorting by a field that is itself called `key` moves the record's key out of the way. */
function keyName(columns: readonly CursorColumn[]): string {
  return columns.some(({ field }) => field.name === 'key' && field.id >= 0) ? '_key' : 'key';
}

export function badCursor(message: string): ShardwellError {
  return new ShardwellError('invalid_cursor', message);
}

/** Nothing, for the start of a walk. */
export function parseCursor(cursor: Json | undefined, columns: readonly CursorColumn[]): Position | undefined {
  if (cursor === undefined) return undefined;
  if (!(cursor instanceof Map)) throw badCursor('cursor must be a JSON object');
  if (cursor.size === 0) return undefined;
  const key = scalarText(cursor.get(keyName(columns)));
  if (key === undefined) throw badCursor(`cursor missing '${keyName(columns)}' field`);
  return { cells: columns.map(({ field }) => parseCell(field, cursor.get(field.name))), key: toByteString(key) };
}

function parseCell(field: Field, value: Json | undefined): Cell {
  if (value === null) return absentValue(field);
  const text = scalarText(value);
  if (text === undefined) throw badCursor('cursor missing order_by field value');
  if (isText(field)) return toByteString(text);
  const bytes = Buffer.from(text);
  return bytes.length === 0 ? absentValue(field) : TYPES[field.type].parse(field, bytes, 0, bytes.length);
}

export function printCursor(rank: ByteString, columns: readonly CursorColumn[]): string {
  const { cells, key } = positionOf(
    rank,
    columns.map(({ field, descending }) => ({ kind: orderKindOf(field), descending })),
  );
  const members = new Map(columns.map(({ field }, index) => [field.name, textOf(field, cells[index])]));
  return JSON.stringify(Object.fromEntries(members.set(keyName(columns), bytesOf(key).toString())));
}

function textOf(field: Field, cell: Cell): string | null {
  if (typeof cell === 'string') return bytesOf(cell).toString();
  if (cell === null && field.presence !== 'plain') return null;
  const out = new ByteWriter(32);
  writeNumberForm(out, field, cell);
  return out.view().toString();
}
