/** Prints stored values straight into the typed JSON of an SQL result, for the types where that needs no conversion. */

import type { ByteWriter } from '../../base/bytes.js';
import { writeJsonString } from '../../base/json/quoting.js';
import { type Exact, writeDigits, writeScaled } from '../../base/numbers.js';
import { dateOf, TIME_OF_DAY } from '../../types/arithmetic/dates.js';
import type { Field, TypeName } from '../../types/field.js';
import type { RowView } from '../../types/row.js';
import { isText, TYPES } from '../../types/types.js';

const QUOTE = 0x22;
const NUMBER_TYPES: readonly TypeName[] = ['byte', 'tinyint', 'short', 'int', 'long', 'numeric', 'float', 'double'];
const OTHER_TYPES: readonly TypeName[] = ['varchar', 'text', 'bool', 'date', 'datetime'];

export function hasTypedCells({ type }: Field): boolean {
  return NUMBER_TYPES.includes(type) || OTHER_TYPES.includes(type);
}

export function writeTypedCell(out: ByteWriter, row: RowView, field: Field): void {
  if (!isText(field)) writeNumeric(out, field, row.exact(field));
  else if (row.text(field)) writeJsonString(out, row.bytes, row.textStart, row.textEnd);
  else out.latin1('null');
}

function writeNumeric(out: ByteWriter, field: Field, value: Exact | null): void {
  const isMoment = field.type === 'date' || field.type === 'datetime';
  if (value === null || (isMoment && value === 0)) out.latin1('null');
  else if (isMoment) writeMoment(out, Number(value), field.type === 'datetime');
  else if (field.scale > 0) writeDecimal(out, value, field.scale);
  else TYPES[field.type].print(out, field, value);
}

/** With all its decimals, even if it is whole. */
function writeDecimal(out: ByteWriter, value: Exact, scale: number): void {
  const start = out.length;
  writeScaled(out, value, scale);
  const point = out.length - scale - 1;
  if (point > start && out.bytes[point] === 0x2e) return;
  out.byte(0x2e);
  writeDigits(out, 0, scale);
}

function writeMoment(out: ByteWriter, cell: number, hasTime: boolean): void {
  out.byte(QUOTE);
  writeThreeParts(out, hasTime ? dateOf(cell) : cell, 4, 0x2d);
  if (hasTime) {
    out.byte(0x54);
    writeThreeParts(out, cell % TIME_OF_DAY, 2, 0x3a);
  }
  out.byte(QUOTE);
}

/** yyyyMMdd or HHmmss */
function writeThreeParts(out: ByteWriter, digits: number, firstWidth: number, separator: number): void {
  writeDigits(out, Math.floor(digits / 10_000), firstWidth);
  out.byte(separator);
  writeDigits(out, Math.floor(digits / 100) % 100, 2);
  out.byte(separator);
  writeDigits(out, digits % 100, 2);
}
