/**
 * A decimal of any size:
 *   its value, as an ordered number | its count of decimals u16, if it ends in zeros that its field does not imply
 * The first part alone is its normal form, so 1.5 and 1.50 are equal, and each is shown as it was written.
 */
import { type ByteString, ByteWriter } from '../../base/bytes.js';
import { ShardwellError } from '../../base/errors.js';
import { type Exact, formatScaled, toExact } from '../../base/numbers.js';
import { readOrderedNumber, writeOrderedNumberText } from '../../base/ordered-number.js';
import { decimalOfText, MAX_DIGITS, printDecimal, roundDecimal, withoutTrailingZeros } from '../arithmetic/decimals.js';
import { digitsOf, multiplyExact, powerOfTen } from '../arithmetic/integers.js';
import { type Field, invalidValue } from '../field.js';
import { defineType, type Sizing } from '../field-type.js';
import { asDecimal, asText } from '../narrow.js';
import { DECIMAL, Decimal } from '../value.js';

/** The digits that 64 bits always hold. SQL stores a decimal of up to so many as a `numeric`, which is faster. */
const INT64_DIGITS = 18;
const DOUBLE_DIGITS = 15;
const MAX_CELL_BYTES = MAX_DIGITS + 8;
const NOT_A_DIGIT = /\D/;

const scratch = new ByteWriter();

/** Holds the value to no field's bounds. */
export function normalCellOfDecimal(value: Decimal): ByteString {
  writeOrderedNumberText(scratch.clear(), printDecimal(value));
  return scratch.bytes.toString('latin1', 0, scratch.length);
}

/** With the decimals that it was written with, or that its field has. */
export function decimalOfCell({ name, scale: ownScale }: Field, cell: ByteString): Decimal {
  const { sign, digits, power, end } = readOrderedNumber(cell, 0);
  const needed = digits.length - power;
  const written = end < cell.length ? 256 * cell.charCodeAt(end) + cell.charCodeAt(end + 1) : 0;
  const scale = Math.max(needed, written, ownScale);
  // A forged backup could otherwise ask for billions of digits.
  if (Math.max(scale, power) > MAX_DIGITS || NOT_A_DIGIT.test(digits)) {
    throw new ShardwellError('data_damaged', `A stored value of [${name}] is no decimal`);
  }
  const whole: Exact = digits.length <= DOUBLE_DIGITS ? Number(sign + digits) : toExact(BigInt(sign + digits));
  return new Decimal(multiplyExact(whole, powerOfTen(scale - needed)), scale);
}

/** The value must not need rounding. */
export function cellOfDecimal(field: Field, value: Decimal): ByteString {
  const shortest = withoutTrailingZeros(value);
  if (field.bound !== undefined) checkBounds(field, field.bound, shortest);
  const keepsZeros = field.bound === undefined && shortest.scale < value.scale;
  return normalCellOfDecimal(shortest) + (keepsZeros ? String.fromCharCode(value.scale >> 8, value.scale & 255) : '');
}

function checkBounds({ name, scale }: Field, precision: number, value: Decimal): void {
  const isFiner = value.scale > scale;
  if (!isFiner && digitsOf(roundDecimal(value, scale, 'nearest').digits).length <= precision) return;
  throw new ShardwellError(
    isFiner ? 'invalid_value' : 'value_out_of_range',
    `Field [${name}] holds ${precision} digits, ${scale} of them after the point, got ${printDecimal(value)}`,
  );
}

function parse(field: Field, bytes: Buffer, start: number, end: number): Decimal {
  try {
    return decimalOfText(bytes.toString('latin1', start, end));
  } catch (error) {
    const isNoNumber = error instanceof ShardwellError && error.code === 'invalid_value';
    throw isNoNumber ? invalidValue(field, 'a number', bytes, start, end) : error;
  }
}

/** One with bounds is shown as a `numeric` is. */
function print(field: Field, value: Decimal): string {
  return field.bound === undefined ? printDecimal(value) : formatScaled(value.digits, value.scale);
}

function normalize(cell: ByteString): ByteString {
  return cell.slice(0, readOrderedNumber(cell, 0).end);
}

const sizing: Sizing = {
  usage: `write decimal, or decimal:P,S, P from 1 to ${MAX_DIGITS} and S up to ${MAX_DIGITS}`,
  shapeOf: ([bound, scale = 0]) =>
    bound === undefined || (bound >= 1 && Math.max(bound, scale) <= MAX_DIGITS) ? { bound, scale } : undefined,
  sizesOf: ({ bound, scale }) => (bound === undefined ? [] : [bound, scale]),
};

function specOf([precision, scale = 0]: readonly number[]): string {
  if (precision === undefined) return 'decimal';
  return `${Math.max(precision, scale) <= INT64_DIGITS ? 'numeric' : 'decimal'}:${precision},${scale}`;
}

export const DECIMAL_TYPE = defineType({
  storage: 'bytes',
  family: 'number',
  size: 2,
  maxBytes: MAX_CELL_BYTES,
  quoted: false,
  codec: {
    encode: (out, field, bytes, start, end) => out.latin1(cellOfDecimal(field, parse(field, bytes, start, end))),
    decode: (out, field, bytes, start, end) =>
      out.latin1(print(field, decimalOfCell(field, bytes.toString('latin1', start, end)))),
  },
  normalizerOf: ({ bound }) => (bound === undefined ? normalize : undefined),
  sizing,
  sql: {
    names: ['decimal', 'numeric'],
    specOf,
    typeOf: ({ bound, scale }) => (bound === undefined ? DECIMAL : { kind: 'decimal', precision: bound, scale }),
    readerOf: (field) => (cell) => decimalOfCell(field, asText(cell)),
    writerOf: (field) => (value) => cellOfDecimal(field, asDecimal(value)),
  },
});
