/** The types that hold numbers, booleans and labels. */

import type { ByteWriter } from './bytes.js';
import { lowerCase } from './case-folding.js';
import { didYouMean, ShardwellError } from './errors.js';
import { defineType, type Field, type FieldType, invalidValue, outOfRange, type Storage } from './field.js';
import {
  type Exact,
  formatScaled,
  parseDecimal,
  parseShortDecimal,
  scaleDecimal,
  toExact,
  writeDouble,
  writeScaled,
} from './numbers.js';

function integerType(storage: Storage, size: number, lowest: Exact, highest: Exact): FieldType {
  function parseLong(field: Field, bytes: Buffer, start: number, end: number): Exact {
    const decimal = parseDecimal(bytes.toString('latin1', start, end));
    if (decimal === undefined) throw invalidValue(field, 'a number', bytes, start, end);
    const { floor, ceiling, nearest } = scaleDecimal(decimal, field.scale);
    if (floor !== ceiling && field.type !== 'numeric') throw invalidValue(field, 'a whole number', bytes, start, end);
    return toExact(nearest);
  }
  // Comparing a number with a bigint is slow, and the 64-bit bounds cannot matter to a safe integer.
  const [lowestNumber, highestNumber] = [Number(lowest), Number(highest)];
  function parse(field: Field, bytes: Buffer, start: number, end: number): Exact {
    const short = parseShortDecimal(bytes, start, end, field.scale);
    if (short >= lowestNumber && short <= highestNumber) return short;
    const value = parseLong(field, bytes, start, end);
    if (value >= lowest && value <= highest) return value;
    const range = `${formatScaled(lowest, field.scale)} to ${formatScaled(highest, field.scale)}`;
    throw outOfRange(field, `a value from ${range}`, bytes, start, end);
  }
  return defineType({ storage, family: 'number', size, empty: 0, quoted: false, parse, print: printScaled });
}

function printScaled(out: ByteWriter, field: Field, value: Exact): void {
  writeScaled(out, value, field.scale);
}

function parseDouble(field: Field, bytes: Buffer, start: number, end: number): number {
  const short = parseShortDecimal(bytes, start, end, undefined);
  if (!Number.isNaN(short)) return short;
  const text = bytes.toString('latin1', start, end);
  const decimal = parseDecimal(text);
  if (decimal === undefined) throw invalidValue(field, 'a number', bytes, start, end);
  const value = Number(text) + 0;
  if (Number.isFinite(value) && (value !== 0 || decimal.digits === 0n)) return value;
  throw outOfRange(field, 'a number that fits a double', bytes, start, end);
}

const BOOLEAN_WORDS = ['false', 'true', '0', '1', 'f', 't'];

function parseBool(field: Field, bytes: Buffer, start: number, end: number): number {
  for (let index = 0; index < BOOLEAN_WORDS.length; index++) {
    if (spells(BOOLEAN_WORDS[index], bytes, start, end)) return index & 1;
  }
  throw invalidValue(field, 'true or false', bytes, start, end);
}

function spells(word: string, bytes: Buffer, start: number, end: number): boolean {
  if (end - start !== word.length) return false;
  for (let i = 0; i < word.length; i++) if (lowerCase(bytes[start + i]) !== word.charCodeAt(i)) return false;
  return true;
}

const FLOAT_DIGITS = 9;

/** A float is kept as the double of its shortest decimal, so that it prints, compares and adds up as it reads. */
function parseFloat32(field: Field, bytes: Buffer, start: number, end: number): number {
  const double = parseDouble(field, bytes, start, end);
  const float = Math.fround(double);
  if (!Number.isFinite(float) || (float === 0 && double !== 0)) {
    throw outOfRange(field, 'a number that fits a float', bytes, start, end);
  }
  let digits = 1;
  while (digits < FLOAT_DIGITS && Math.fround(Number(float.toPrecision(digits))) !== float) digits++;
  return Number(float.toPrecision(digits));
}

function parseLabel(field: Field, bytes: Buffer, start: number, end: number): number {
  const labels = field.labels ?? [];
  const text = bytes.toString('utf8', start, end);
  const position = labels.indexOf(text);
  if (position >= 0) return position;
  const { code, message } = invalidValue(field, 'one of its labels', bytes, start, end);
  throw new ShardwellError(code, message, didYouMean(text, labels));
}

const int64 = integerType('int64', 8, -(2n ** 63n), 2n ** 63n - 1n);
const byte = integerType('uint8', 1, 0, 255);
const double = defineType({
  ...int64,
  storage: 'float64',
  omitsEmpty: true,
  parse: parseDouble,
  print: (out, _field, value) => writeDouble(out, Number(value)),
});

export const NUMBER_TYPES = {
  byte,
  tinyint: integerType('int16', 1, -128, 127),
  short: integerType('int16', 2, -32768, 32767),
  int: integerType('int32', 4, -(2 ** 31), 2 ** 31 - 1),
  long: defineType({ ...int64, omitsEmpty: true }),
  numeric: int64,
  double,
  float: defineType({ ...double, size: 4, parse: parseFloat32 }),
  bool: defineType({
    ...byte,
    family: 'bool',
    parse: parseBool,
    print: (out, _field, value) => out.latin1(value ? 'true' : 'false'),
  }),
  enum: defineType({
    storage: 'int16',
    family: 'enum',
    size: 2,
    parse: parseLabel,
    print: (out, field, value) => out.utf8(field.labels?.[Number(value)] ?? ''),
  }),
};
