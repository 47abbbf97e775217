/**
 * The inner loops of filtering. Each narrows a selection in place to the rows that pass, and returns their count.
 * Where the outcome is unpredictable, a row is always stored and the count advanced by the test's result, which
 * avoids a mispredicted branch per row. A block that lies in the arena goes to the loops of `block/` instead.
 */

import { MAX_CODES, NULL_CODE, type Vector } from '../storage/vector.js';
import type { Selection } from './batch.js';
import { type BlockLoops, loopsFor } from './block/loops.js';
import type { Sieve } from './block/texts.js';

export type TextMatcher = (bytes: Buffer, start: number, end: number) => boolean;

export interface TextFilter {
  readonly matches: TextMatcher;
  readonly sieve: Sieve | undefined;
}

const EVERY_NUMBER = [Number.NEGATIVE_INFINITY, Number.POSITIVE_INFINITY];
/** A pass over a block for each member of a set beats looking its rows up, until there are more than this. */
const MAX_COMPARED_SHORTS = 4;
const MAX_COMPARED_NUMBERS = 32;
/** A table of verdicts is filled anew for each block, which must have this many rows for each member of the set. */
const MIN_ROWS_PER_MEMBER = 0.25;
/** Judging a whole dictionary pays if it has at most this many codes for each selected row. */
const MAX_SIFTED_CODES = 4;
const MAX_MATCHED_CODES = 0.25;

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

const UNTRIED = 2;
const verdicts = new Uint8Array(MAX_CODES);

/** Tries each distinct text once. */
export function keepTexts(
  vector: Vector,
  filter: TextFilter,
  negated: boolean,
  selection: Selection,
  count: number,
): number {
  const loops = loopsFor(vector, selection);
  const maxCodes = count * (filter.sieve === undefined ? MAX_MATCHED_CODES : MAX_SIFTED_CODES);
  if (loops !== undefined && vector.codeCount <= maxCodes) {
    judgeDictionary(loops, vector, filter, negated);
    return loops.filters.keepByVerdict(vector.codes, count);
  }
  const { codes, starts, bytes } = vector;
  const { matches } = filter;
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

function judgeDictionary(loops: BlockLoops, vector: Vector, { matches, sieve }: TextFilter, negated: boolean): void {
  const { starts, bytes, codeCount } = vector;
  const { verdicts } = loops.filters;
  if (sieve === undefined) loops.rows.fill(verdicts, 1, codeCount);
  else loops.texts.sift(vector, sieve, verdicts);
  for (let code = 1; !sieve?.isExact && code < codeCount; code++) {
    if (verdicts[code] === 1) verdicts[code] = +matches(bytes, starts[code], starts[code + 1]);
  }
  for (let code = 1; negated && code < codeCount; code++) verdicts[code] ^= 1;
  verdicts[NULL_CODE] = 0;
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
