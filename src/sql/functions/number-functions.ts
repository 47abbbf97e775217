/** Functions of numbers. Roots, logarithms and angles are worked out in doubles. */

import { ShardwellError } from '../../base/errors.js';
import type { Exact } from '../../base/numbers.js';
import {
  decimalOfDouble,
  doubleOfDecimal,
  negateDecimal,
  type Rounding,
  roundDecimal,
  wholeQuotient,
} from '../../types/arithmetic/decimals.js';
import { negateExact } from '../../types/arithmetic/integers.js';
import { checkedDouble } from '../../types/problems.js';
import { DECIMAL, Decimal, DOUBLE, type Signature, type Surroundings } from '../values/types.js';
import { divisor, ofOneNumber, POWER, REMAINDER, same } from './arithmetic.js';
import { binary, count, decimal, double, type Library, unary } from './forms.js';

const RANDOM_BYTES = 6;

function signOf(value: Exact): number {
  return Math.sign(Number(value));
}

function roundHalfToEven(value: number): number {
  const rounded = Math.round(value);
  return rounded - value === 0.5 && rounded % 2 !== 0 ? rounded - 1 : rounded;
}

function toWhole(rounding: Rounding, ofDouble: (value: number) => number): Signature[] {
  return ofOneNumber(same, (value) => roundDecimal(value, 0, rounding), ofDouble);
}

function toPlaces(rounding: Rounding): Signature[] {
  return [
    binary(decimal, count, DECIMAL, (value, places) => roundDecimal(value, places, rounding)),
    binary(double, count, DOUBLE, (value, places) =>
      doubleOfDecimal(roundDecimal(decimalOfDouble(value), places, rounding)),
    ),
  ];
}

function ofDouble(apply: (value: number) => number): Signature[] {
  return [
    unary(double, DOUBLE, (value) => {
      const result = apply(value);
      if (!Number.isNaN(result)) return checkedDouble(result);
      throw new ShardwellError('invalid_value', `The function is not defined for ${value}`);
    }),
  ];
}

function logarithm(value: number, apply: (value: number) => number = Math.log10): number {
  if (value > 0) return apply(value);
  throw new ShardwellError('invalid_value', `A logarithm needs a number above 0, got ${value}`);
}

function random(surroundings: Surroundings): number {
  return surroundings.randomBytes(RANDOM_BYTES).readUIntBE(0, RANDOM_BYTES) / 256 ** RANDOM_BYTES;
}

export const NUMBER_FUNCTIONS: Library = {
  abs: ofOneNumber(
    (value) => (value < 0 ? negateExact(value) : value),
    (value) => (value.digits < 0 ? negateDecimal(value) : value),
    Math.abs,
  ),
  sign: ofOneNumber(signOf, (value) => new Decimal(signOf(value.digits), 0), Math.sign),
  'ceil ceiling': toWhole('ceiling', Math.ceil),
  floor: toWhole('floor', Math.floor),
  round: [...toWhole('nearest', roundHalfToEven), ...toPlaces('nearest')],
  trunc: [...toWhole('truncate', Math.trunc), ...toPlaces('truncate')],
  mod: REMAINDER,
  div: [binary(decimal, decimal, DECIMAL, wholeQuotient)],
  'power pow': POWER,
  sqrt: ofDouble(Math.sqrt),
  cbrt: ofDouble(Math.cbrt),
  exp: ofDouble(Math.exp),
  ln: ofDouble((value) => logarithm(value, Math.log)),
  'log log10': ofDouble(logarithm),
  log: [binary(double, double, DOUBLE, (base, value) => logarithm(value) / divisor(logarithm(base)))],
  sin: ofDouble(Math.sin),
  cos: ofDouble(Math.cos),
  tan: ofDouble(Math.tan),
  cot: ofDouble((value) => 1 / Math.tan(value)),
  asin: ofDouble(Math.asin),
  acos: ofDouble(Math.acos),
  atan: ofDouble(Math.atan),
  atan2: [binary(double, double, DOUBLE, Math.atan2)],
  sinh: ofDouble(Math.sinh),
  cosh: ofDouble(Math.cosh),
  tanh: ofDouble(Math.tanh),
  degrees: ofDouble((value) => value / (Math.PI / 180)),
  radians: ofDouble((value) => value * (Math.PI / 180)),
  pi: [{ parameters: [], result: DOUBLE, apply: () => Math.PI }],
  random: [
    { parameters: [], result: DOUBLE, varies: 'volatile', apply: (_values, surroundings) => random(surroundings) },
  ],
};
