/** The types that hold numbers, booleans and labels. */

import type { ByteWriter } from '../../base/bytes.js';
import { didYouMean, ShardwellError } from '../../base/errors.js';
import {
  type Exact,
  formatScaled,
  parseDecimal,
  parseShortDecimal,
  scaleDecimal,
  toExact,
  writeDouble,
  writeScaled,
} from '../../base/numbers.js';
import { lowerCase } from '../../base/text/case-folding.js';
import { printDecimal } from '../arithmetic/decimals.js';
import { type Field, invalidValue, outOfRange, type Storage } from '../field.js';
import { defineType, type FieldType, parseWith } from '../field-type.js';
import { asDecimal, asExact, asNumber } from '../narrow.js';
import { BOOLEAN, Decimal, DOUBLE, INTEGER } from '../value.js';

/** A `numeric` with a bound is one that SQL has declared. */
function mayRound({ type, isStrict, bound }: Field): boolean {
  return type === 'numeric' && !isStrict && bound === undefined;
}

function integerType(storage: Storage, size: number, lowest: Exact, highest: Exact, names: string[]): FieldType {
  function parseLong(field: Field, bytes: Buffer, start: number, end: number): Exact {
    const decimal = parseDecimal(bytes.toString('latin1', start, end));
    if (decimal === undefined) throw invalidValue(field, 'a number', bytes, start, end);
    const { floor, ceiling, nearest } = scaleDecimal(decimal, field.scale);
    if (floor === ceiling || mayRound(field)) return toExact(nearest);
    const expected = field.scale === 0 ? 'a whole number' : `a number with at most ${field.scale} decimals`;
    throw invalidValue(field, expected, bytes, start, end);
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
  const type: FieldType = defineType({
    storage,
    family: 'number',
    size,
    isBase: true,
    empty: 0,
    quoted: false,
    parse,
    print: printScaled,
    sql: {
      names,
      typeOf: () => INTEGER,
      // The parser is asked only for its error, or for a decimal's digits.
      writerOf: (field) => (value) =>
        typeof value === 'number' && value >= lowestNumber && value <= highestNumber
          ? value
          : parseWith(type, field, printDecimal(asDecimal(value))),
    },
  });
  return type;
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

/**
 * A float is kept as the double of its shortest decimal, so that it prints, compares and adds up as it reads. Nothing,
 * if the value is too large or too small for one.
 */
export function nearestFloat(double: number): number | undefined {
  const float = Math.fround(double);
  if (!Number.isFinite(float) || (float === 0 && double !== 0)) return undefined;
  let digits = 1;
  while (digits < FLOAT_DIGITS && Math.fround(Number(float.toPrecision(digits))) !== float) digits++;
  return Number(float.toPrecision(digits));
}

function parseFloat32(field: Field, bytes: Buffer, start: number, end: number): number {
  const float = nearestFloat(parseDouble(field, bytes, start, end));
  if (float === undefined) throw outOfRange(field, 'a number that fits a float', bytes, start, end);
  return float;
}

function parseLabel(field: Field, bytes: Buffer, start: number, end: number): number {
  const labels = field.labels ?? [];
  const text = bytes.toString('utf8', start, end);
  const position = labels.indexOf(text);
  if (position >= 0) return position;
  const { code, message } = invalidValue(field, 'one of its labels', bytes, start, end);
  throw new ShardwellError(code, message, didYouMean(text, labels));
}

const MAX_PRECISION = 38;
const MAX_SCALE = 18;
const DEFAULT_SCALE = 2;

const int64 = integerType('int64', 8, -(2n ** 63n), 2n ** 63n - 1n, ['bigint', 'int8', 'long', 'bigserial']);
const byte = integerType('uint8', 1, 0, 255, ['byte']);
const double = defineType({
  ...int64,
  storage: 'float64',
  omitsEmpty: true,
  parse: parseDouble,
  print: (out, _field, value) => writeDouble(out, Number(value)),
  sql: {
    names: ['double', 'float8', 'float', 'number'],
    typeOf: () => DOUBLE,
    writerOf: () => (value) => asNumber(value) + 0,
  },
});
const float: FieldType = defineType({
  ...double,
  size: 4,
  isBase: false,
  parse: parseFloat32,
  sql: {
    names: ['real', 'float4'],
    typeOf: () => ({ kind: 'double', isSingle: true }),
    writerOf: (field) => (value) => parseWith(float, field, String(value)),
  },
});

export const NUMBER_TYPES = {
  byte,
  tinyint: defineType({ ...integerType('int16', 1, -128, 127, ['tinyint', 'int1']), isBase: false }),
  short: integerType('int16', 2, -32768, 32767, ['smallint', 'int2', 'short', 'smallserial']),
  int: integerType('int32', 4, -(2 ** 31), 2 ** 31 - 1, ['integer', 'int4', 'int', 'serial']),
  long: defineType({ ...int64, omitsEmpty: true }),
  numeric: defineType({
    ...int64,
    sizing: {
      usage: `write numeric:P,S, P from 1 to ${MAX_PRECISION} and S up to ${MAX_SCALE}`,
      shapeOf: ([length, scale = DEFAULT_SCALE]) =>
        length >= 1 && length <= MAX_PRECISION && scale <= MAX_SCALE ? { length, scale } : undefined,
      sizesOf: ({ length, scale }) => [length, scale],
    },
    sql: {
      ...int64.sql,
      names: ['decimal', 'currency', 'money'],
      specOf: (sizes) => ['currency', ...sizes].join(':'),
      typeOf: ({ bound, scale }) => ({ kind: 'decimal', precision: bound, scale }),
      readerOf: (field) => (cell) => new Decimal(asExact(cell), field.scale),
    },
  }),
  double,
  float,
  bool: defineType({
    ...byte,
    family: 'bool',
    parse: parseBool,
    print: (out, _field, value) => out.latin1(value ? 'true' : 'false'),
    sql: { names: ['boolean', 'bool'], typeOf: () => BOOLEAN, readerOf: () => Boolean, writerOf: () => Number },
  }),
  enum: defineType({
    storage: 'int16',
    family: 'enum',
    size: 2,
    parse: parseLabel,
    print: (out, field, value) => out.utf8(field.labels?.[Number(value)] ?? ''),
    sql: { names: ['enum'] },
  }),
};
