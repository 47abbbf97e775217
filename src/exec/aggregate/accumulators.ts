/**
 * The running state of one aggregate, for every group, and the loops that update it.
 * A sum is kept in two doubles, `high` and what rounding has taken from it, `low`. That is exact for integers, and
 * for doubles keeps the result from depending on the order of the rows unless they cancel over more than 30 digits.
 */

import type { AggregateFunction } from '../../plan/plan.js';
import { NULL_CODE, type Vector } from '../../storage/columns/vector.js';
import { addDecimals } from '../../types/arithmetic/decimals.js';
import { decimalOfCell } from '../../types/families/decimal-type.js';
import type { Cell, Field } from '../../types/field.js';
import type { OrderKind } from '../../types/order.js';
import { Decimal } from '../../types/value.js';
import type { Selection } from '../batch.js';

/** Three doubles per group: how many values were seen, `high` and `low`. */
export const STATE_WIDTH = 3;

export interface AccumulatorState {
  numbers: Float64Array;
  /** The extremes of a text operand; absent for a group without a value. */
  readonly texts: (string | undefined)[];
  /** The sums of a `decimal`, likewise. Read them with `sumOf`. */
  readonly sums: (Decimal | undefined)[];
}

/** 1 for the greatest and -1 for the least; 0 for a function that adds. */
export type Sign = 1 | -1 | 0;

export function signOf(name: AggregateFunction): Sign {
  return name === 'max' ? 1 : name === 'min' ? -1 : 0;
}

/** `groups[i]` is the group of row `selection[i]`. */
export type Accumulate = (
  state: AccumulatorState,
  vector: Vector,
  selection: Selection,
  groups: Int32Array,
  count: number,
) => void;

export function countByGroup(numbers: Float64Array, groups: Int32Array, count: number): void {
  for (let i = 0; i < count; i++) numbers[groups[i] * STATE_WIDTH]++;
}

export function countPresent(kind: OrderKind, minBytes: number): Accumulate {
  return ({ numbers }, vector, selection, groups, count) => {
    const { codes, starts } = vector;
    for (let i = 0; i < count; i++) {
      const row = selection[i];
      const present =
        kind === 'text'
          ? codes[row] !== NULL_CODE && starts[codes[row] + 1] - starts[codes[row]] >= minBytes
          : !Number.isNaN(vector.number(row));
      if (present) numbers[groups[i] * STATE_WIDTH]++;
    }
  };
}

/**
 * Adds a value given in two parts without losing anything to rounding (Knuth's two-sum), and folds what rounding took
 * back into `high`, so that `low` stays small enough to be exact even for 64-bit integers.
 */
function addPartsToSum(numbers: Float64Array, at: number, high: number, low: number): void {
  const before = numbers[at + 1];
  const sum = before + high;
  const carried = numbers[at + 2] + roundedOff(before, high, sum) + low;
  const folded = sum + carried;
  numbers[at + 1] = folded;
  numbers[at + 2] = roundedOff(sum, carried, folded);
}

function roundedOff(left: number, right: number, sum: number): number {
  const added = sum - left;
  return left - (sum - added) + (right - added);
}

export const sumByGroup: Accumulate = ({ numbers }, vector, selection, groups, count) => {
  const { rests } = vector;
  for (let i = 0; i < count; i++) {
    const row = selection[i];
    const value = vector.number(row);
    if (Number.isNaN(value)) continue;
    const at = groups[i] * STATE_WIDTH;
    numbers[at]++;
    addPartsToSum(numbers, at, value, rests === undefined ? 0 : rests[row]);
  }
};

/** The same for integers, whose sums below 2^53 are never rounded. */
export const sumIntegersByGroup: Accumulate = (state, vector, selection, groups, count) => {
  if (vector.rests !== undefined) return sumByGroup(state, vector, selection, groups, count);
  const { numbers } = state;
  for (let i = 0; i < count; i++) {
    const value = vector.number(selection[i]);
    if (Number.isNaN(value)) continue;
    const at = groups[i] * STATE_WIDTH;
    const sum = numbers[at + 1] + value;
    numbers[at]++;
    if (Math.abs(sum) <= Number.MAX_SAFE_INTEGER) numbers[at + 1] = sum;
    else addPartsToSum(numbers, at, value, 0);
  }
};

export function addToSum(sums: AccumulatorState['sums'], group: number, value: Decimal | undefined): void {
  const before = sums[group];
  if (value !== undefined) sums[group] = before === undefined ? value : addDecimals(before, value);
}

/** One that has come from another thread has lost its class. */
export function sumOf(sums: AccumulatorState['sums'], group: number): Decimal | null {
  const sum = sums[group];
  return sum === undefined ? null : new Decimal(sum.digits, sum.scale);
}

export function sumDecimalsByGroup(field: Field): Accumulate {
  return ({ numbers, sums }, vector, selection, groups, count) => {
    for (let i = 0; i < count; i++) {
      const cell = vector.text(vector.codes[selection[i]]);
      if (typeof cell !== 'string') continue;
      numbers[groups[i] * STATE_WIDTH]++;
      addToSum(sums, groups[i], decimalOfCell(field, cell));
    }
  };
}

/** Call before counting the value as seen. */
function keepExtreme(numbers: Float64Array, at: number, sign: Sign, high: number, low: number): void {
  const order = high === numbers[at + 1] ? low - numbers[at + 2] : high - numbers[at + 1];
  if (numbers[at] > 0 && sign * order <= 0) return;
  numbers[at + 1] = high;
  numbers[at + 2] = low;
}

export function numberExtreme(sign: Sign): Accumulate {
  return ({ numbers }, vector, selection, groups, count) => {
    const { rests } = vector;
    for (let i = 0; i < count; i++) {
      const row = selection[i];
      const value = vector.number(row);
      if (Number.isNaN(value)) continue;
      const at = groups[i] * STATE_WIDTH;
      keepExtreme(numbers, at, sign, value, rests === undefined ? 0 : rests[row]);
      numbers[at]++;
    }
  };
}

/** Adds the state of group `source` in `from` to that of `group` in `into`. */
export function mergeNumbers(sign: Sign, into: Float64Array, group: number, from: Float64Array, source: number): void {
  const at = group * STATE_WIDTH;
  const seen = from[source * STATE_WIDTH];
  const high = from[source * STATE_WIDTH + 1];
  const low = from[source * STATE_WIDTH + 2];
  if (seen === 0) return;
  if (sign === 0) addPartsToSum(into, at, high, low);
  else keepExtreme(into, at, sign, high, low);
  into[at] += seen;
}

export function keepExtremeText(
  texts: (string | undefined)[],
  group: number,
  sign: Sign,
  text: Cell | undefined,
): void {
  const best = texts[group];
  if (typeof text === 'string' && (best === undefined || (sign > 0 ? text > best : text < best))) texts[group] = text;
}

export function textExtreme(sign: Sign, minBytes: number): Accumulate {
  return ({ texts }, vector, selection, groups, count) => {
    const { codes, starts, bytes } = vector;
    for (let i = 0; i < count; i++) {
      const code = codes[selection[i]];
      if (code === NULL_CODE || starts[code + 1] - starts[code] < minBytes) continue;
      const best = texts[groups[i]];
      // A string is made only for the few texts that beat the best so far.
      if (best !== undefined && sign * compareWithString(bytes, starts[code], starts[code + 1], best) <= 0) continue;
      texts[groups[i]] = bytes.toString('latin1', starts[code], starts[code + 1]);
    }
  };
}

function compareWithString(bytes: Buffer, start: number, end: number, text: string): number {
  const shared = Math.min(end - start, text.length);
  for (let i = 0; i < shared; i++) {
    if (bytes[start + i] !== text.charCodeAt(i)) return bytes[start + i] - text.charCodeAt(i);
  }
  return end - start - text.length;
}
