/** Decimals, with PostgreSQL's scale for each result. A scale is never negative. */
import { ShardwellError } from '../../base/errors.js';
import { divideRounded, type Exact, parseDecimal, scaleDecimal, toExact } from '../../base/numbers.js';
import { checkedDouble, divisionByZero, notValid } from '../problems.js';
import { DECIMAL, Decimal, INTEGER, type SqlType, type Value } from '../value.js';
import {
  addExact,
  digitsOf,
  divideExact,
  fitsInt64,
  multiplyExact,
  negateExact,
  powerOfTen,
  remainderExact,
} from './integers.js';

export const MAX_DIGITS = 1000;
export const QUOTIENT_DIGITS = 16;
const DIGITS_LIMIT = 10n ** BigInt(MAX_DIGITS);
/** PostgreSQL estimates the size of a quotient from groups of this many digits. */
const GROUP_DIGITS = 4;
const SHORT_INTEGER = /^-?\d{1,15}$/;

export type Rounding = 'nearest' | 'floor' | 'ceiling' | 'truncate';

export function tooManyDigits(): ShardwellError {
  return new ShardwellError(
    'limit_exceeded',
    `A decimal may have at most ${MAX_DIGITS} digits`,
    'Use round(), or a DOUBLE',
  );
}

export function checkedDecimal(digits: Exact, scale: number): Decimal {
  const isLong = typeof digits === 'bigint' && (digits >= DIGITS_LIMIT || -digits >= DIGITS_LIMIT);
  if (isLong || scale > MAX_DIGITS) throw tooManyDigits();
  return new Decimal(digits, scale);
}

export function decimalOfText(text: string): Decimal {
  const parsed = parseDecimal(text.trim());
  if (parsed === undefined) {
    throw text.length > MAX_DIGITS && /^[\d.]+$/.test(text) ? tooManyDigits() : notValid('a number', text);
  }
  const { digits, exponent } = parsed;
  return checkedDecimal(multiplyExact(toExact(digits), powerOfTen(Math.max(exponent, 0))), Math.max(-exponent, 0));
}

/** An integer if it is written as one and fits, otherwise a decimal. */
export function numberOfText(text: string): Exact | Decimal {
  if (SHORT_INTEGER.test(text)) return Number(text) + 0;
  const decimal = decimalOfText(text);
  return !/[.e]/i.test(text) && fitsInt64(decimal.digits) ? decimal.digits : decimal;
}

export function numberLiteral(text: string): { type: SqlType; value: Value } {
  const value = numberOfText(text);
  return { type: value instanceof Decimal ? DECIMAL : INTEGER, value };
}

/** The shortest decimal that reads back as this double. */
export function decimalOfDouble(value: number): Decimal {
  return decimalOfText(String(value));
}

export function doubleOfDecimal({ digits, scale }: Decimal): number {
  const unit = powerOfTen(scale);
  if (typeof digits === 'number' && typeof unit === 'number') return digits / unit;
  const value = Number(`${digits}e-${scale}`);
  return checkedDouble(value === 0 && digits !== 0 ? Number.NaN : value);
}

export function printDecimal({ digits, scale }: Decimal): string {
  if (scale === 0) return String(digits);
  const padded = digitsOf(digits).padStart(scale + 1, '0');
  return `${digits < 0 ? '-' : ''}${padded.slice(0, -scale)}.${padded.slice(-scale)}`;
}

export function withoutTrailingZeros(value: Decimal): Decimal {
  let { digits, scale } = value;
  for (; scale > 0 && remainderExact(digits, 10) === 0; scale--) digits = divideExact(digits, 10);
  return scale === value.scale ? value : new Decimal(digits, scale);
}

/** The digits of the value at a scale that is no less than its own. */
export function digitsAt(value: Decimal, scale: number): Exact {
  return scale === value.scale ? value.digits : multiplyExact(value.digits, powerOfTen(scale - value.scale));
}

/** A negative scale rounds to tens, hundreds and so on. A half goes away from zero. */
export function roundDecimal(value: Decimal, scale: number, rounding: Rounding): Decimal {
  if (Math.abs(scale) > MAX_DIGITS) throw tooManyDigits();
  if (scale >= value.scale) return checkedDecimal(digitsAt(value, scale), scale);
  const neighbours = scaleDecimal({ digits: BigInt(value.digits), exponent: -value.scale }, scale);
  const towardZero = value.digits < 0 ? 'ceiling' : 'floor';
  const digits = toExact(neighbours[rounding === 'truncate' ? towardZero : rounding]);
  return scale >= 0 ? new Decimal(digits, scale) : checkedDecimal(multiplyExact(digits, powerOfTen(-scale)), 0);
}

export function compareDecimals(left: Decimal, right: Decimal): number {
  const scale = Math.max(left.scale, right.scale);
  const first = digitsAt(left, scale);
  const second = digitsAt(right, scale);
  return first < second ? -1 : Number(first > second);
}

export function negateDecimal(value: Decimal): Decimal {
  return new Decimal(negateExact(value.digits), value.scale);
}

export function addDecimals(left: Decimal, right: Decimal): Decimal {
  const scale = Math.max(left.scale, right.scale);
  return checkedDecimal(addExact(digitsAt(left, scale), digitsAt(right, scale)), scale);
}

export function subtractDecimals(left: Decimal, right: Decimal): Decimal {
  return addDecimals(left, negateDecimal(right));
}

export function multiplyDecimals(left: Decimal, right: Decimal): Decimal {
  return checkedDecimal(multiplyExact(left.digits, right.digits), left.scale + right.scale);
}

export function remainderOfDecimals(left: Decimal, right: Decimal): Decimal {
  const scale = Math.max(left.scale, right.scale);
  return new Decimal(remainderExact(digitsAt(left, scale), digitsAt(right, scale)), scale);
}

export function wholeQuotient(left: Decimal, right: Decimal): Decimal {
  const scale = Math.max(left.scale, right.scale);
  return checkedDecimal(divideExact(digitsAt(left, scale), digitsAt(right, scale)), 0);
}

function leadingGroup({ digits, scale }: Decimal): { place: number; group: number } {
  if (digits === 0) return { place: 0, group: 0 };
  const text = digitsOf(digits);
  const place = Math.floor((text.length - scale - 1) / GROUP_DIGITS);
  const width = text.length - scale - place * GROUP_DIGITS;
  return { place, group: Number(text.slice(0, width).padEnd(width, '0')) };
}

/** Enough for 16 significant digits, and no less than that of either operand. */
function quotientScale(left: Decimal, right: Decimal): number {
  const [dividend, divisor] = [leadingGroup(left), leadingGroup(right)];
  const place = dividend.place - divisor.place - Number(dividend.group <= divisor.group);
  return Math.min(MAX_DIGITS, Math.max(QUOTIENT_DIGITS - place * GROUP_DIGITS, left.scale, right.scale));
}

export function divideDecimals(left: Decimal, right: Decimal, scale = quotientScale(left, right)): Decimal {
  if (right.digits === 0) throw divisionByZero();
  const sign = right.digits < 0 ? -1n : 1n;
  const numerator = sign * BigInt(left.digits) * BigInt(powerOfTen(scale + right.scale));
  const denominator = sign * BigInt(right.digits) * BigInt(powerOfTen(left.scale));
  return checkedDecimal(toExact(divideRounded(numerator, denominator)), scale);
}

/** Rounded to the scale of the value, which is not negative. */
export function squareRootOfDecimal({ digits, scale }: Decimal): Decimal {
  const square = BigInt(digits) * BigInt(powerOfTen(scale));
  if (square === 0n) return new Decimal(0, scale);
  // Newton's method falls steadily to the whole part of the root, from any start above it.
  let root = 1n << BigInt(2 * square.toString(16).length);
  while (root * root > square) root = (root + square / root) / 2n;
  return new Decimal(toExact(square - root * root > root ? root + 1n : root), scale);
}
