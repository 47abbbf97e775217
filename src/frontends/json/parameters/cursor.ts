/** A find's cursor: the last row's sort values, in their text forms, and its key. It needs no state on the server. */

import { type ByteString, ByteWriter, bytesOf, toByteString } from '../../../base/bytes.js';
import { ShardwellError } from '../../../base/errors.js';
import { type Json, scalarText } from '../../../base/json/json-reader.js';
import { stringifyJson } from '../../../base/json/json-text.js';
import type { RankColumn } from '../../../exec/top-rows.js';
import { positionOf } from '../../../exec/top-rows.js';
import type { Position } from '../../../plan/plan.js';
import { hashOf } from '../../../storage/shard/key-hash.js';
import { parseCell, writeCellAsJson, writeTextForm } from '../../../types/cells.js';
import type { Cell, Field } from '../../../types/field.js';
import { orderKindOf } from '../../../types/order.js';
import { absentValue, mayShowNull, normalCell, TYPES } from '../../../types/types.js';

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
  return { cells: columns.map(({ field }) => readCell(field, cursor.get(field.name))), key: toByteString(key) };
}

function readCell(field: Field, value: Json | undefined): Cell {
  if (value === null) return mayShowNull(field) ? null : absentValue(field);
  // A path's text form would not tell the number 5 from the string.
  const text = field.type === 'variant' && value !== undefined ? stringifyJson(value) : scalarText(value);
  if (text === undefined) throw badCursor('cursor missing order_by field value');
  return text === '' && TYPES[field.type].empty !== '' ? absentValue(field) : normalCell(field, parseCell(field, text));
}

export function printCursor(rank: ByteString, columns: readonly CursorColumn[]): string {
  const { cells, key } = positionOf(rank, rankColumns(columns));
  const members = new Map(columns.map(({ field }, index) => [field.name, jsonOf(field, cells[index])]));
  members.set(keyName(columns), JSON.stringify(bytesOf(key).toString()));
  return `{${[...members].map(([name, json]) => `${JSON.stringify(name)}:${json}`).join(',')}}`;
}

export function rankColumns(columns: readonly CursorColumn[]): RankColumn[] {
  return columns.map(({ field, descending }) => ({ kind: orderKindOf(field), descending }));
}

function jsonOf(field: Field, cell: Cell): string {
  const out = new ByteWriter(32);
  const isTyped = field.type === 'variant' || (cell === null && field.presence !== 'plain');
  (isTyped ? writeCellAsJson : writeTextForm)(out, field, cell);
  return isTyped ? out.view().toString() : JSON.stringify(out.view().toString());
}

/** A fetch's cursor is the last key, with a check against one that was cut short or made up. */
export function printFetchCursor(key: ByteString): string {
  const check = (hashOf(key) >>> 0).toString(16).padStart(8, '0');
  return check + bytesOf(key).toString('base64url');
}

export function parseFetchCursor(cursor: string | undefined): ByteString | undefined {
  if (cursor === undefined || cursor === '') return undefined;
  const key = Buffer.from(cursor.slice(8), 'base64url').toString('latin1');
  if (printFetchCursor(key) !== cursor) throw badCursor('cursor is not one that fetch gave out');
  return key;
}
