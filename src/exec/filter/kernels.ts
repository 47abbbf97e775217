/**
 * The inner loops of filtering. Each narrows a selection in place to the rows that pass, and returns their count.
 * Where the outcome is unpredictable, a row is always stored and the count advanced by the test's result, which
 * avoids a mispredicted branch per row. A block that lies in the arena goes to the loops of `block/` instead.
 */

import { NULL_CODE, type Vector } from '../../storage/columns/vector.js';
import type { Selection } from '../batch.js';
import { type BlockLoops, loopsFor } from '../block/loops.js';

const EVERY_NUMBER = [Number.NEGATIVE_INFINITY, Number.POSITIVE_INFINITY];
/** A pass over a block for each member of a set beats looking its rows up, until there are more than this. */
const MAX_COMPARED_SHORTS = 4;
const MAX_COMPARED_NUMBERS = 32;
/** A table of verdicts is filled anew for each block, which must have this many rows for each member of the set. */
const MIN_ROWS_PER_MEMBER = 0.25;

export function keepInRange(vector: Vector, low: number, high: number, selection: Selection, count: number): number {
  const loops = loopsFor(vector, selection);
  if (loops !== undefined) return loops.filters.keepInRanges(vector, [low, high], false, count);
  let kept = 0;
  for (let i = 0; i < count; i++) {
    const row = selection[i];
    const value = vector.number(row);
    selection[kept] = row;
    kept = (kept + (+(value >= low) & +(value <= high))) | 0;
  }
  return kept;
}

export function keepOutOfRange(vector: Vector, low: number, high: number, selection: Selection, count: number): number {
  const loops = loopsFor(vector, selection);
  if (loops !== undefined) return keepOutOfRanges(loops, vector, [low, high], count);
  let kept = 0;
  for (let i = 0; i < count; i++) {
    const row = selection[i];
    const value = vector.number(row);
    selection[kept] = row;
    kept = (kept + (+(value < low) | +(value > high))) | 0;
  }
  return kept;
}

/** Keeps NULL too. */
export function dropFrom(vector: Vector, low: number, selection: Selection, count: number): number {
  const loops = loopsFor(vector, selection);
  if (loops !== undefined) return loops.filters.keepInRanges(vector, [low, Number.POSITIVE_INFINITY], true, count);
  return keepWhere((row) => !(vector.number(row) >= low), selection, count);
}

/** Bounds that a double may not hold: each as its nearest double, and what that is off by. */
export type ExactRange = readonly [low: number, lowRest: number, high: number, highRest: number];

/** Rounding keeps order, so the rests matter only where a value's nearest double is a bound's. */
export function keepInExactRange(
  vector: Vector,
  [low, lowRest, high, highRest]: ExactRange,
  negated: boolean,
  selection: Selection,
  count: number,
): number {
  const { values, rests } = vector;
  const left = negated
    ? keepNumbersPresent(vector, false, selection, count)
    : keepInRange(vector, low, high, selection, count);
  let kept = 0;
  for (let i = 0; i < left; i++) {
    const row = selection[i];
    const value = values[row];
    let isInside = +(value > low) & +(value < high);
    if (value === low || value === high) {
      const rest = rests === undefined ? 0 : rests[row];
      isInside = +((value > low || rest >= lowRest) && (value < high || rest <= highRest) && low <= high);
    }
    selection[kept] = row;
    kept = (kept + (isInside ^ +negated)) | 0;
  }
  return kept;
}

function keepOutOfRanges({ filters }: BlockLoops, vector: Vector, bounds: readonly number[], count: number): number {
  const present = filters.keepInRanges(vector, EVERY_NUMBER, false, count);
  return present === 0 ? 0 : filters.keepInRanges(vector, bounds, true, present);
}

export function keepInSet(
  vector: Vector,
  set: ReadonlySet<number>,
  negated: boolean,
  selection: Selection,
  count: number,
): number {
  const loops = loopsFor(vector, selection);
  const { values, nullValue } = vector;
  const fitsTable = values instanceof Int16Array && set.size * MIN_ROWS_PER_MEMBER <= count;
  if (loops !== undefined && fitsTable && set.size > MAX_COMPARED_SHORTS) {
    const { verdicts } = loops.filters;
    loops.rows.fill(verdicts, +negated);
    for (const member of set) if ((member << 16) >> 16 === member) verdicts[member & 0xffff] = +!negated;
    verdicts[nullValue & 0xffff] = 0;
    return loops.filters.keepByVerdict(values, count);
  }
  if (loops !== undefined && set.size <= MAX_COMPARED_NUMBERS) {
    const bounds = [...set].flatMap((member) => [member, member]);
    if (negated) return keepOutOfRanges(loops, vector, bounds, count);
    return loops.filters.keepInRanges(vector, bounds, false, count);
  }
  let kept = 0;
  for (let i = 0; i < count; i++) {
    const value = vector.number(selection[i]);
    if (!Number.isNaN(value) && set.has(value) !== negated) selection[kept++] = selection[i];
  }
  return kept;
}

export function keepNumbersPresent(vector: Vector, negated: boolean, selection: Selection, count: number): number {
  const loops = loopsFor(vector, selection);
  if (loops !== undefined) return loops.filters.keepInRanges(vector, EVERY_NUMBER, negated, count);
  let kept = 0;
  for (let i = 0; i < count; i++) {
    if (Number.isNaN(vector.number(selection[i])) === negated) selection[kept++] = selection[i];
  }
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

/** For the tests that are too rare to deserve a loop of their own. */
export function keepWhere(passes: (row: number) => boolean, selection: Selection, count: number): number {
  let kept = 0;
  for (let i = 0; i < count; i++) if (passes(selection[i])) selection[kept++] = selection[i];
  return kept;
}

/** Fills the selection with those of the rows whose mark, a 0 or a 1 by row number, is not `unwanted`. */
export function selectByMark(
  rows: Selection,
  marks: Uint8Array,
  unwanted: number,
  selection: Selection,
  count: number,
): number {
  let kept = 0;
  for (let i = 0; i < count; i++) {
    const row = rows[i];
    selection[kept] = row;
    kept += marks[row] ^ unwanted;
  }
  return kept;
}
