/** Operators on numbers. Those of integers and doubles each have their own closure, which the engine can inline. */

import { ShardwellError } from '../../base/errors.js';
import { type Exact, toExact } from '../../base/numbers.js';
import {
  addDecimals,
  decimalOfDouble,
  divideDecimals,
  doubleOfDecimal,
  MAX_DIGITS,
  multiplyDecimals,
  negateDecimal,
  numberOfText,
  QUOTIENT_DIGITS,
  remainderOfDecimals,
  subtractDecimals,
  tooManyDigits,
  withoutTrailingZeros,
} from '../../types/arithmetic/decimals.js';
import {
  addExact,
  checkedInteger,
  digitsOf,
  divideExact,
  multiplyExact,
  negateExact,
  remainderExact,
} from '../../types/arithmetic/integers.js';
import { printAny } from '../../types/json-values.js';
import { asDecimal, asExact, asNumber, isExact } from '../../types/narrow.js';
import { checkedDouble, divisionByZero, notValid, outOfRange } from '../../types/problems.js';
import { ANY, DECIMAL, Decimal, DOUBLE, INTEGER, type Signature, type Value } from '../values/types.js';
import { binary, count, decimal, double, integer, type Library, unary, untyped } from './forms.js';

type Apply = (values: readonly Value[]) => Value;

/** A power is worked out in full before it is rounded. */
const MAX_WORKING_DIGITS = 100 * MAX_DIGITS;
const ONE = new Decimal(1, 0);

export function numberOfAny(value: Value): Exact | Decimal {
  if (isExact(value) || value instanceof Decimal) return value;
  if (typeof value === 'string') return numberOfText(value);
  throw notValid('a number', printAny(value));
}

/** A function of one number that gives a number of the same type. */
export function ofOneNumber(
  ofInteger: (value: Exact) => Exact,
  ofDecimal: (value: Decimal) => Decimal,
  ofDouble: (value: number) => number,
): Signature[] {
  const ofExact = (value: Exact | Decimal): Value =>
    value instanceof Decimal ? ofDecimal(value) : checkedInteger(ofInteger(value));
  return [
    unary(integer, INTEGER, ofExact),
    unary(decimal, DECIMAL, ofDecimal),
    unary(double, DOUBLE, ofDouble),
    unary(untyped, ANY, (value) => ofExact(numberOfAny(value))),
  ];
}

function ofTwoNumbers(
  ofIntegers: Apply,
  ofDecimals: (left: Decimal, right: Decimal) => Decimal,
  ofDoubles: Apply,
): Signature[] {
  const ofAny: Apply = (values) => {
    if (isExact(values[0]) && isExact(values[1])) return ofIntegers(values);
    const [left, right] = values.map(numberOfAny);
    return isExact(left) && isExact(right) ? ofIntegers([left, right]) : ofDecimals(asDecimal(left), asDecimal(right));
  };
  return [
    { parameters: [INTEGER, INTEGER], result: INTEGER, apply: ofIntegers },
    binary(decimal, decimal, DECIMAL, ofDecimals),
    { parameters: [DOUBLE, DOUBLE], result: DOUBLE, apply: ofDoubles },
    { parameters: [ANY, ANY], result: ANY, apply: ofAny },
  ];
}

export function divisor(value: number): number {
  if (value === 0) throw divisionByZero();
  return value;
}

function powerOfDoubles(base: number, exponent: number): number {
  if (base === 0 && exponent < 0) throw divisionByZero();
  if (base < 0 && !Number.isInteger(exponent)) {
    throw new ShardwellError('invalid_value', 'A negative number has no fractional power');
  }
  // The engine's own power can be a digit off for the powers of ten.
  return checkedDouble(base === 10 && Number.isSafeInteger(exponent) ? Number(`1e${exponent}`) : base ** exponent);
}

function powerOfDecimals(base: Decimal, exponent: Decimal): Decimal {
  const whole = withoutTrailingZeros(exponent);
  if (whole.scale > 0) return decimalOfDouble(powerOfDoubles(doubleOfDecimal(base), doubleOfDecimal(exponent)));
  const times = Math.abs(Number(whole.digits));
  const { digits, scale } = withoutTrailingZeros(base);
  if (times * Math.max(digitsOf(digits).length, scale) > MAX_WORKING_DIGITS) throw tooManyDigits();
  const power = new Decimal(toExact(BigInt(digits) ** BigInt(times)), scale * times);
  const resultScale = Math.max(QUOTIENT_DIGITS, base.scale);
  return whole.digits < 0 ? divideDecimals(ONE, power, resultScale) : divideDecimals(power, ONE, resultScale);
}

function bitwise(apply: (left: bigint, right: bigint) => bigint): Signature[] {
  return [binary(integer, integer, INTEGER, (left, right) => toExact(apply(BigInt(left), BigInt(right))))];
}

function shift(apply: (value: bigint, bits: bigint) => bigint): Signature[] {
  return [
    binary(integer, count, INTEGER, (value, bits) => {
      if (bits < 0 || bits > 63) throw outOfRange(`A shift by ${bits} bits`);
      return toExact(BigInt.asIntN(64, apply(BigInt(value), BigInt(bits))));
    }),
  ];
}

export function same<Given>(value: Given): Given {
  return value;
}

export const REMAINDER = ofTwoNumbers(
  (values) => remainderExact(asExact(values[0]), asExact(values[1])),
  remainderOfDecimals,
  (values) => asNumber(values[0]) % divisor(asNumber(values[1])),
);

export const POWER = [
  binary(count, count, DOUBLE, powerOfDoubles),
  binary(double, double, DOUBLE, powerOfDoubles),
  binary(decimal, decimal, DECIMAL, powerOfDecimals),
  binary(untyped, untyped, DOUBLE, (base, exponent) =>
    powerOfDoubles(doubleOfDecimal(asDecimal(numberOfAny(base))), doubleOfDecimal(asDecimal(numberOfAny(exponent)))),
  ),
];

export const ARITHMETIC_OPERATORS: Library = {
  '+': [
    ...ofTwoNumbers(
      (values) => checkedInteger(addExact(asExact(values[0]), asExact(values[1]))),
      addDecimals,
      (values) => checkedDouble(asNumber(values[0]) + asNumber(values[1])),
    ),
    ...ofOneNumber(same, same, same),
  ],
  '-': [
    ...ofTwoNumbers(
      (values) => checkedInteger(addExact(asExact(values[0]), negateExact(asExact(values[1])))),
      subtractDecimals,
      (values) => checkedDouble(asNumber(values[0]) - asNumber(values[1])),
    ),
    ...ofOneNumber(negateExact, negateDecimal, (value) => -value),
  ],
  '*': ofTwoNumbers(
    (values) => checkedInteger(multiplyExact(asExact(values[0]), asExact(values[1]))),
    multiplyDecimals,
    (values) => checkedDouble(asNumber(values[0]) * asNumber(values[1])),
  ),
  '/': ofTwoNumbers(
    (values) => checkedInteger(divideExact(asExact(values[0]), asExact(values[1]))),
    divideDecimals,
    (values) => checkedDouble(asNumber(values[0]) / divisor(asNumber(values[1]))),
  ),
  '%': REMAINDER,
  '^': POWER,
  '&': bitwise((left, right) => left & right),
  '|': bitwise((left, right) => left | right),
  '#': bitwise((left, right) => left ^ right),
  '<<': shift((value, bits) => value << bits),
  '>>': shift((value, bits) => value >> bits),
  '~': [unary(integer, INTEGER, (value) => addExact(negateExact(value), -1))],
};
