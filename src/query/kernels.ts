/**
 * The inner loops of filtering. Each narrows a selection in place to the rows that pass, and returns their count.
 * Where the outcome is unpredictable, a row is always stored and the count advanced by the test's result, which
 * avoids a mispredicted branch per row.
 */

import { NULL_CODE, VECTOR_ROWS, type Vector } from '../storage/vector.js';
import type { Selection } from './batch.js';
import { isBlock, keepBlockInRange } from './block-loops.js';

export type TextMatcher = (bytes: Buffer, start: number, end: number) => boolean;

export function keepInRange(
  values: Float64Array,
  low: number,
  high: number,
  selection: Selection,
  count: number,
): number {
  if (isBlock(selection, count)) return keepBlockInRange(values, low, high, selection, count);
  let kept = 0;
  for (let i = 0; i < count; i++) {
    const row = selection[i];
    const value = values[row];
    selection[kept] = row;
    kept = (kept + (+(value >= low) & +(value <= high))) | 0;
  }
  return kept;
}

export function keepOutOfRange(
  values: Float64Array,
  low: number,
  high: number,
  selection: Selection,
  count: number,
): number {
  let kept = 0;
  for (let i = 0; i < count; i++) {
    const row = selection[i];
    const value = values[row];
    selection[kept] = row;
    kept = (kept + (+(value < low) | +(value > high))) | 0;
  }
  return kept;
}

export function keepInSet(
  values: Float64Array,
  set: ReadonlySet<unknown>,
  negated: boolean,
  selection: Selection,
  count: number,
): number {
  let kept = 0;
  for (let i = 0; i < count; i++) {
    const value = values[selection[i]];
    if (!Number.isNaN(value) && set.has(value) !== negated) selection[kept++] = selection[i];
  }
  return kept;
}

export function keepNumbersPresent(
  values: Float64Array,
  negated: boolean,
  selection: Selection,
  count: number,
): number {
  let kept = 0;
  for (let i = 0; i < count; i++) if (Number.isNaN(values[selection[i]]) === negated) selection[kept++] = selection[i];
  return kept;
}

export function keepTextsPresent(
  vector: Vector,
  minBytes: number,
  negated: boolean,
  selection: Selection,
  count: number,
): number {
  const { codes, starts } = vector;
  let kept = 0;
  for (let i = 0; i < count; i++) {
    const code = codes[selection[i]];
    const present = code !== NULL_CODE && starts[code + 1] - starts[code] >= minBytes;
    if (present !== negated) selection[kept++] = selection[i];
  }
  return kept;
}

const UNTRIED = 2;
const verdicts = new Uint8Array(VECTOR_ROWS + 1);

/** Tries each distinct text once. */
export function keepTexts(
  vector: Vector,
  matches: TextMatcher,
  negated: boolean,
  selection: Selection,
  count: number,
): number {
  const { codes, starts, bytes } = vector;
  verdicts.fill(UNTRIED, 0, vector.codeCount);
  verdicts[NULL_CODE] = 0;
  let kept = 0;
  for (let i = 0; i < count; i++) {
    const row = selection[i];
    const code = codes[row];
    if (verdicts[code] === UNTRIED) verdicts[code] = matches(bytes, starts[code], starts[code + 1]) === negated ? 0 : 1;
    selection[kept] = row;
    kept += verdicts[code];
  }
  return kept;
}

/** For the tests that are too rare to deserve a loop of their own. */
export function keepWhere(passes: (row: number) => boolean, selection: Selection, count: number): number {
  let kept = 0;
  for (let i = 0; i < count; i++) if (passes(selection[i])) selection[kept++] = selection[i];
  return kept;
}

/** Removes the rows of `subset`, which are all in the selection. */
export function removeRows(subset: Selection, subsetCount: number, selection: Selection, count: number): number {
  let kept = 0;
  let next = 0;
  for (let i = 0; i < count; i++) {
    if (next < subsetCount && subset[next] === selection[i]) next++;
    else selection[kept++] = selection[i];
  }
  return kept;
}
