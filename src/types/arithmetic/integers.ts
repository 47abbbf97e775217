/** Exact arithmetic on integers of any size. Nothing is allocated while they are safe, and no result is -0. */
import { ShardwellError } from '../../base/errors.js';
import { type Exact, toExact } from '../../base/numbers.js';
import { divisionByZero } from '../problems.js';

export function fitsInt64(value: Exact): boolean {
  return typeof value === 'number' || BigInt.asIntN(64, value) === value;
}

export function checkedInteger(value: Exact): Exact {
  if (fitsInt64(value)) return value;
  throw new ShardwellError('value_out_of_range', 'The integer does not fit 64 bits', 'A DECIMAL holds more digits');
}

export function addExact(left: Exact, right: Exact): Exact {
  if (typeof left === 'number' && typeof right === 'number' && Number.isSafeInteger(left + right)) return left + right;
  return toExact(BigInt(left) + BigInt(right));
}

export function negateExact(value: Exact): Exact {
  return typeof value === 'number' ? 0 - value : -value;
}

export function multiplyExact(left: Exact, right: Exact): Exact {
  if (typeof left === 'number' && typeof right === 'number' && Number.isSafeInteger(left * right)) {
    return left * right + 0;
  }
  return toExact(BigInt(left) * BigInt(right));
}

/** Truncates. */
export function divideExact(left: Exact, right: Exact): Exact {
  if (right === 0) throw divisionByZero();
  if (typeof left === 'number' && typeof right === 'number') return Math.trunc(left / right) + 0;
  return toExact(BigInt(left) / BigInt(right));
}

/** Has the sign of the dividend. */
export function remainderExact(left: Exact, right: Exact): Exact {
  if (right === 0) throw divisionByZero();
  if (typeof left === 'number' && typeof right === 'number') return (left % right) + 0;
  return toExact(BigInt(left) % BigInt(right));
}

const SMALL_POWERS = Array.from({ length: 40 }, (_, exponent) => toExact(10n ** BigInt(exponent)));

export function powerOfTen(exponent: number): Exact {
  return exponent < SMALL_POWERS.length ? SMALL_POWERS[exponent] : 10n ** BigInt(exponent);
}

export function digitsOf(value: Exact): string {
  return String(value < 0 ? -value : value);
}
