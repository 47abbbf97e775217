/** Exact numbers: parsing decimals without a detour through doubles, and printing them back. */
import type { ByteWriter } from './bytes.js';

/** A bigint only where a double cannot hold the value, so equal values are `===` and most are cheap. */
export type Exact = number | bigint;

/** The value digits * 10^exponent. */
export interface Decimal {
  readonly digits: bigint;
  readonly exponent: number;
}

const DECIMAL = /^([+-]?)(\d*)(?:\.(\d*))?(?:[eE]([+-]?\d+))?$/;
const MAX_DECIMAL_CHARACTERS = 1200;
/** Beyond this every value overflows, or rounds to zero, in every type; the cap bounds the bigints made. */
const MAX_EXPONENT = 4000;
const MAX_EXACT_DIGITS = 15;
const INT32_DIGITS = 9;
const SHORT_DOUBLE_DECIMALS = 6;
export const POWERS_OF_TEN = Array.from({ length: 23 }, (_, exponent) => Number(`1e${exponent}`));

export function toExact(value: bigint): Exact {
  return value >= -Number.MAX_SAFE_INTEGER && value <= Number.MAX_SAFE_INTEGER ? Number(value) : value;
}

/** An integer held as its nearest double and what that double is off by. */
export function joinParts(nearest: number, rest: number): Exact {
  const sum = nearest + rest;
  return Number.isSafeInteger(sum) ? sum : toExact(BigInt(nearest) + BigInt(rest));
}

export function restOf(value: Exact): number {
  return typeof value === 'number' ? 0 : Number(value - BigInt(Number(value)));
}

export function parseDecimal(text: string): Decimal | undefined {
  const match = text.length <= MAX_DECIMAL_CHARACTERS ? DECIMAL.exec(text) : null;
  if (match === null) return undefined;
  const [, sign, whole, fraction = '', exponent = '0'] = match;
  if (whole === '' && fraction === '') return undefined;
  const digits = BigInt(whole + fraction);
  const capped = Math.max(-MAX_EXPONENT, Math.min(MAX_EXPONENT, Number(exponent)));
  return { digits: sign === '-' ? -digits : digits, exponent: capped - fraction.length };
}

/** The integers next to decimal * 10^scale. All three are equal when it is itself an integer. */
export function scaleDecimal(decimal: Decimal, scale: number): { floor: bigint; ceiling: bigint; nearest: bigint } {
  const exponent = decimal.exponent + scale;
  const numerator = decimal.digits * 10n ** BigInt(Math.max(exponent, 0));
  const denominator = 10n ** BigInt(Math.max(-exponent, 0));
  const quotient = numerator / denominator;
  const remainder = numerator % denominator;
  return {
    floor: remainder < 0n ? quotient - 1n : quotient,
    ceiling: remainder > 0n ? quotient + 1n : quotient,
    nearest: divideRounded(numerator, denominator),
  };
}

/** Rounds half away from zero. The denominator is positive. */
export function divideRounded(numerator: bigint, denominator: bigint): bigint {
  const half = numerator < 0n ? -denominator : denominator;
  return (2n * numerator + half) / (2n * denominator);
}

/**
 * The common case without allocation: a plain decimal of up to 15 digits, times 10^scale, or as the nearest double
 * if there is no scale. NaN sends the caller to `parseDecimal`.
 */
export function parseShortDecimal(bytes: Buffer, start: number, end: number, scale: number | undefined): number {
  const negative = bytes[start] === 0x2d;
  let value = 0;
  let digits = 0;
  let point = -1;
  for (let at = negative ? start + 1 : start; at < end; at++) {
    const digit = bytes[at] - 0x30;
    if (digit >= 0 && digit <= 9) {
      value = value * 10 + digit;
      digits++;
    } else if (bytes[at] === 0x2e && point < 0) point = at;
    else return Number.NaN;
  }
  const decimals = point < 0 ? 0 : end - point - 1;
  const padding = scale === undefined ? 0 : scale - decimals;
  if (digits === 0 || padding < 0 || digits + padding > MAX_EXACT_DIGITS) return Number.NaN;
  value = scale === undefined ? value / POWERS_OF_TEN[decimals] : value * POWERS_OF_TEN[padding];
  return negative ? 0 - value : value;
}

/** The neighbouring double in the direction of `step`, which turns a strict bound into an inclusive one. */
export function adjacentDouble(value: number, step: 1 | -1): number {
  if (value === 0) return step * Number.MIN_VALUE;
  const double = Float64Array.of(value);
  new BigInt64Array(double.buffer)[0] += BigInt(value > 0 ? step : -step);
  return double[0] + 0;
}

/** Writes a safe, non-negative integer in exactly `width` digits. */
export function writeDigits(out: ByteWriter, value: number, width: number): void {
  const start = out.reserve(width);
  if (width <= INT32_DIGITS) putDigits(out.bytes, start, start + width, value | 0);
  else {
    const high = quotientOf(value, POWERS_OF_TEN[INT32_DIGITS]);
    const middle = start + width - INT32_DIGITS;
    putDigits(out.bytes, start, middle, high | 0);
    putDigits(out.bytes, middle, start + width, (value - high * POWERS_OF_TEN[INT32_DIGITS]) | 0);
  }
}

/** In 32 bits, a division by ten is a multiplication. */
function putDigits(bytes: Buffer, start: number, end: number, value: number): void {
  let left = value | 0;
  for (let at = end - 1; at >= start; at--) {
    const next = (left / 10) | 0;
    bytes[at] = 0x30 + left - Math.imul(next, 10);
    left = next;
  }
}

/** Of safe, non-negative integers. Their quotient is never near enough to the next integer to be rounded up to it. */
function quotientOf(value: number, divisor: number): number {
  return Math.floor(value / divisor);
}

function writeWhole(out: ByteWriter, value: number): void {
  let width = 1;
  while (value >= POWERS_OF_TEN[width]) width++;
  writeDigits(out, value, width);
}

/** Writes value / 10^scale: without a point if it is whole, otherwise with exactly `scale` decimals. */
export function writeScaled(out: ByteWriter, value: Exact, scale: number): void {
  if (typeof value === 'bigint' || scale > MAX_EXACT_DIGITS) {
    out.latin1(formatScaled(value, scale));
    return;
  }
  if (value < 0) out.byte(0x2d);
  const magnitude = Math.abs(value);
  const whole = scale === 0 ? magnitude : quotientOf(magnitude, POWERS_OF_TEN[scale]);
  const fraction = magnitude - whole * POWERS_OF_TEN[scale];
  writeWhole(out, whole);
  if (fraction === 0) return;
  out.byte(0x2e);
  writeDigits(out, fraction, scale);
}

/** As `String` would. A decimal of up to 15 digits that reads as the value is its shortest spelling, but for zeros. */
export function writeDouble(out: ByteWriter, value: number): void {
  const factor = POWERS_OF_TEN[SHORT_DOUBLE_DECIMALS];
  const scaled = Math.round(value * factor);
  if (Math.abs(scaled) >= POWERS_OF_TEN[MAX_EXACT_DIGITS] || scaled / factor !== value) {
    out.latin1(String(value));
    return;
  }
  writeScaled(out, scaled, SHORT_DOUBLE_DECIMALS);
  if (!Number.isInteger(value)) while (out.bytes[out.length - 1] === 0x30) out.length--;
}

export function formatScaled(value: Exact, scale: number): string {
  const digits = String(value < 0 ? -value : value).padStart(scale + 1, '0');
  const point = digits.length - scale;
  const fraction = digits.slice(point);
  return `${value < 0 ? '-' : ''}${digits.slice(0, point)}${/^0*$/.test(fraction) ? '' : `.${fraction}`}`;
}
