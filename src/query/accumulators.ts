/**
 * The running state of one aggregate, for every group, and the loops that update it.
 * A sum is kept in two doubles, `high` and what rounding has taken from it, `low`. That is exact for integers, and
 * for doubles keeps the result from depending on the order of the rows unless they cancel over more than 30 digits.
 */

import { NULL_CODE, type Vector } from '../storage/vector.js';
import type { Cell } from '../values/field.js';
import type { OrderKind } from '../values/order.js';
import type { Selection } from './batch.js';
import { countBlockByGroup, fitsStates, isBlock, sumBlock, sumBlockByGroup } from './block-loops.js';

/** Three doubles per group: how many values were seen, `high` and `low`. */
export const STATE_WIDTH = 3;

export interface AccumulatorState {
  numbers: Float64Array;
  /** The extremes of a text operand; absent for a group without a value. */
  readonly texts: (string | undefined)[];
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
  if (fitsStates(numbers, count)) countBlockByGroup(numbers, groups, count);
  else for (let i = 0; i < count; i++) numbers[groups[i] * STATE_WIDTH]++;
}

export function countPresent(kind: OrderKind, minBytes: number): Accumulate {
  return ({ numbers }, { values, codes, starts }, selection, groups, count) => {
    for (let i = 0; i < count; i++) {
      const row = selection[i];
      const present =
        kind === 'text'
          ? codes[row] !== NULL_CODE && starts[codes[row] + 1] - starts[codes[row]] >= minBytes
          : !Number.isNaN(values[row]);
      if (present) numbers[groups[i] * STATE_WIDTH]++;
    }
  };
}

/** Adds to a sum without losing anything to rounding (Knuth's two-sum). */
export function addToSum(numbers: Float64Array, at: number, value: number): void {
  const high = numbers[at + 1];
  const sum = high + value;
  const added = sum - high;
  numbers[at + 1] = sum;
  numbers[at + 2] += high - (sum - added) + (value - added);
}

/** Adds a value given in two parts, and folds `low` back into `high` so that it stays small enough to be exact. */
export function addPartsToSum(numbers: Float64Array, at: number, high: number, low: number): void {
  addToSum(numbers, at, high);
  const carried = numbers[at + 2] + low;
  numbers[at + 2] = 0;
  addToSum(numbers, at, carried);
}

export const sumByGroup: Accumulate = ({ numbers }, { values }, selection, groups, count) => {
  if (isBlock(selection, count) && fitsStates(numbers, count)) {
    sumBlockByGroup(numbers, values, selection, groups, count);
    return;
  }
  for (let i = 0; i < count; i++) {
    const value = values[selection[i]];
    if (Number.isNaN(value)) continue;
    const at = groups[i] * STATE_WIDTH;
    numbers[at]++;
    addToSum(numbers, at, value);
  }
};

/** For 64-bit integers, whose rounding errors could themselves outgrow a double. */
export const sumWideByGroup: Accumulate = ({ numbers }, { values, rests }, selection, groups, count) => {
  for (let i = 0; i < count; i++) {
    const row = selection[i];
    if (Number.isNaN(values[row])) continue;
    const at = groups[i] * STATE_WIDTH;
    numbers[at]++;
    addPartsToSum(numbers, at, values[row], rests === undefined ? 0 : rests[row]);
  }
};

/** With one group the sum stays in registers. */
export const sumAll: Accumulate = (state, vector, selection, groups, count) => {
  if (vector.rests !== undefined || !isBlock(selection, count)) {
    sumWideByGroup(state, vector, selection, groups, count);
    return;
  }
  const block = sumBlock(vector.values, selection, count);
  state.numbers[0] += block[0];
  addPartsToSum(state.numbers, 0, block[1], block[2]);
};

/** `sign` is 1 for the greatest and -1 for the least. Call before counting the value as seen. */
export function keepExtreme(numbers: Float64Array, at: number, sign: number, high: number, low: number): void {
  const order = high === numbers[at + 1] ? low - numbers[at + 2] : high - numbers[at + 1];
  if (numbers[at] > 0 && sign * order <= 0) return;
  numbers[at + 1] = high;
  numbers[at + 2] = low;
}

export function numberExtreme(sign: number): Accumulate {
  return ({ numbers }, { values, rests }, selection, groups, count) => {
    for (let i = 0; i < count; i++) {
      const row = selection[i];
      if (Number.isNaN(values[row])) continue;
      const at = groups[i] * STATE_WIDTH;
      keepExtreme(numbers, at, sign, values[row], rests === undefined ? 0 : rests[row]);
      numbers[at]++;
    }
  };
}

export function keepExtremeText(
  texts: (string | undefined)[],
  group: number,
  sign: number,
  text: Cell | undefined,
): void {
  const best = texts[group];
  if (typeof text === 'string' && (best === undefined || (sign > 0 ? text > best : text < best))) texts[group] = text;
}

export function textExtreme(sign: number, minBytes: number): Accumulate {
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
