/** Single values of any type, to and from their texts. */

import { type ByteString, ByteWriter, bytesOf } from '../base/bytes.js';
import { ShardwellError } from '../base/errors.js';
import { writeJsonString } from '../base/json/quoting.js';
import { type Exact, parseDecimal, scaleDecimal } from '../base/numbers.js';
import { VariantTag } from './families/variant-type.js';
import type { Cell, Field } from './field.js';
import { parseWith, printWith } from './field-type.js';
import { TYPES } from './types.js';

const scratch = new ByteWriter();

/** Does not hold a text to its field's length. For the JSON types, and for a path, the text is JSON. */
export function parseCell(field: Field, text: string): Exact | ByteString {
  return parseWith(TYPES[field.type], field, text);
}

/** The stored value that equals the text without rounding, if the type has one. */
export function exactCell(field: Field, text: string): Cell | undefined {
  const decimal = field.type === 'numeric' ? parseDecimal(text) : undefined;
  const scaled = decimal && scaleDecimal(decimal, field.scale);
  if (scaled?.floor !== scaled?.ceiling) return undefined;
  try {
    return parseCell(field, text);
  } catch (error) {
    if (error instanceof ShardwellError && error.code !== 'internal_error') return undefined;
    throw error;
  }
}

export function writeBytesAsText(out: ByteWriter, field: Field, bytes: Buffer, start: number, end: number): void {
  const { codec } = TYPES[field.type];
  if (codec === undefined) out.range(bytes, start, end);
  else codec.decode(out, field, bytes, start, end);
}

/** With `asText`, the text form as a string, whatever the type. */
export function writeBytesAsJson(
  out: ByteWriter,
  field: Field,
  bytes: Buffer,
  start: number,
  end: number,
  asText: boolean,
): void {
  const quoted = asText || TYPES[field.type].quoted || (field.type === 'variant' && bytes[start] === VariantTag.string);
  writeBytesAsText(quoted ? scratch.clear() : out, field, bytes, start, end);
  if (quoted) writeJsonString(out, scratch.bytes, 0, scratch.length);
}

function writeNumberAsJson(out: ByteWriter, field: Field, value: Exact): void {
  const { quoted, print } = TYPES[field.type];
  print(quoted ? scratch.clear() : out, field, value);
  if (quoted) writeJsonString(out, scratch.bytes, 0, scratch.length);
}

/** Shows a zero too, which a record may leave out. NULL is nothing. */
export function writeCellAsText(out: ByteWriter, field: Field, cell: Cell): void {
  if (cell !== null) printWith(TYPES[field.type], out, field, cell);
}

export function writeCellAsJson(out: ByteWriter, field: Field, cell: Cell): void {
  if (cell === null) out.latin1('null');
  else if (typeof cell === 'string') writeBytesAsJson(out, field, bytesOf(cell), 0, cell.length, false);
  else writeNumberAsJson(out, field, cell);
}

/** A value's text form is what a record shows for it, unquoted; nothing, if the record leaves it out. */
export function writeTextForm(out: ByteWriter, field: Field, cell: Cell): void {
  if (cell !== 0 || !TYPES[field.type].omitsEmpty || field.presence !== 'plain') writeCellAsText(out, field, cell);
}

export function cellAsText(field: Field, cell: Cell): string {
  writeCellAsText(scratch.clear(), field, cell);
  return scratch.bytes.toString('utf8', 0, scratch.length);
}
