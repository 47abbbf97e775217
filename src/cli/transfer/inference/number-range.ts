/** The narrowest type that holds every number of a column exactly. */

import { POWERS_OF_TEN, parseDecimal } from '../../../base/numbers.js';
import { MAX_DIGITS } from '../../../types/arithmetic/decimals.js';

/** The digits that 64 bits, and a double, always hold. */
const DECIMAL_DIGITS = 18;
export const DOUBLE_DIGITS = 15;
/** Just below 2^63, by more than a double's error. */
const MAX_SCALED = 9.2233e18;
const [MINUS, ZERO] = Buffer.from('-0');

export interface ColumnType {
  readonly sql: string;
  /** As in a field's spec. */
  readonly spec: string;
}

export class NumberRange {
  count = 0;
  /** The most digits after the point. */
  scale = 0;
  sum = 0;
  #largest = 0;
  #wholeDigits = 0;
  #fitsBigint = true;
  #fitsDouble = true;
  #hasExponent = false;

  /** The number is as `readNumber` gives it. */
  add(number: string): void {
    const value = Number(number);
    const point = number.indexOf('.');
    const hasExponent = number.includes('e');
    this.count++;
    this.sum += value;
    this.#largest = Math.max(this.#largest, Math.abs(value));
    this.#hasExponent ||= hasExponent;
    const sign = value < 0 ? 1 : 0;
    if (value !== 0 && number[sign] !== '0')
      this.#wholeDigits = Math.max(this.#wholeDigits, (point < 0 ? number.length : point) - sign);
    if (point >= 0) this.scale = Math.max(this.scale, number.length - point - 1);
    if (number.length <= DOUBLE_DIGITS && !hasExponent) return;
    this.#fitsDouble &&= isSameNumber(number, String(value));
    if (point < 0 && !hasExponent) this.#fitsBigint &&= BigInt.asIntN(64, BigInt(number)) === BigInt(number);
  }

  /** As `add`, for a number without an exponent, of at most `DOUBLE_DIGITS` characters. */
  addShort(number: string, decimals: number): void {
    const sign = number.charCodeAt(0) === MINUS ? 1 : 0;
    const size = digitsOf(number) / POWERS_OF_TEN[decimals];
    const wholeDigits = number.length - sign - (decimals === 0 ? 0 : decimals + 1);
    this.count++;
    this.sum += sign === 0 ? size : -size;
    if (size > this.#largest) this.#largest = size;
    if (size >= 1 && wholeDigits > this.#wholeDigits) this.#wholeDigits = wholeDigits;
    if (decimals > this.scale) this.scale = decimals;
  }

  /** Nothing, if every type would lose a digit. */
  get type(): ColumnType | undefined {
    const { scale } = this;
    const scaled = this.#largest * 10 ** scale;
    if (!this.#hasExponent && scale === 0 && this.#fitsBigint) return { sql: 'BIGINT', spec: 'long' };
    if (!this.#hasExponent && scale > 0 && scale <= DECIMAL_DIGITS && scaled < MAX_SCALED) {
      const size = `${Math.max(DECIMAL_DIGITS, this.#wholeDigits + scale)},${scale}`;
      return { sql: `DECIMAL(${size})`, spec: `numeric:${size}` };
    }
    if (this.#fitsDouble) return { sql: 'DOUBLE PRECISION', spec: 'double' };
    // A whole number beyond 64 bits is likelier to be a code.
    const isDecimal = !this.#hasExponent && scale > 0 && this.#wholeDigits + scale <= MAX_DIGITS;
    return isDecimal ? { sql: 'DECIMAL', spec: 'decimal' } : undefined;
  }
}

/** As one whole number, without the sign and the point. */
function digitsOf(number: string): number {
  let value = 0;
  for (let at = 0; at < number.length; at++) {
    const digit = number.charCodeAt(at) - ZERO;
    if (digit >= 0) value = 10 * value + digit;
  }
  return value;
}

function isSameNumber(left: string, right: string): boolean {
  const [one, other] = [parseDecimal(left), parseDecimal(right)];
  if (one === undefined || other === undefined) return false;
  const exponent = Math.min(one.exponent, other.exponent);
  return (
    one.digits * 10n ** BigInt(one.exponent - exponent) === other.digits * 10n ** BigInt(other.exponent - exponent)
  );
}
