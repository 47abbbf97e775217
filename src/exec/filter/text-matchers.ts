/** Turns a test of text into a function over byte ranges, doing once whatever does not depend on the row. */

import type { RE2JS } from 're2js';
import { ByteWriter, bytesOf, compareBytes } from '../../base/bytes.js';
import { excerpt, ShardwellError, toFailure } from '../../base/errors.js';
import { JsonReader } from '../../base/json/json-reader.js';
import { requirePackage } from '../../base/require.js';
import { keepShape } from '../../base/shapes.js';
import { writeFolded } from '../../base/text/case-folding.js';
import type { TextBound, TextTest } from '../../plan/plan.js';
import { costOfRegex } from '../../plan/regex-cost.js';
import { VariantTag, writeVariant } from '../../types/families/variant-type.js';

export type TextMatcher = (bytes: Buffer, start: number, end: number) => boolean;

/** Matching takes time in proportion to the text times this. */
export const MAX_REGEX_INSTRUCTIONS = 10_000;
/** The estimate errs upwards, so only what is far over is refused unseen. Either bound is some 50 ms of compiling. */
const MAX_ESTIMATED_INSTRUCTIONS = 5 * MAX_REGEX_INSTRUCTIONS;
export const MAX_CLASS_STEPS = 1_000_000;

const PAIR_CODES = 1024;
const MIN_SHIFTING_BYTES = 8;

const scratch = new ByteWriter();
const json = new JsonReader();

export function compileTextTest(test: TextTest): TextMatcher {
  switch (test.kind) {
    case 'length':
      return (_bytes, start, end) => end - start >= test.low && end - start <= test.high;
    case 'textRange': {
      const [aboveLow, belowHigh] = [boundMatcher(test.low, 1), boundMatcher(test.high, -1)];
      return (bytes, start, end) => aboveLow(bytes, start, end) && belowHigh(bytes, start, end);
    }
    case 'textSet': {
      if (test.values.length === 1) return patternMatcher(test.values);
      const values = new Set(test.values);
      const lengths = new Set(test.values.map((value) => value.length));
      return (bytes, start, end) => lengths.has(end - start) && values.has(bytes.toString('latin1', start, end));
    }
    case 'pattern':
      return patternMatcher(test.parts);
    case 'regex': {
      const regex = compileRegex(test.source, test.ignoresCase);
      return (bytes, start, end) => regex.test(bytes.toString('utf8', start, end));
    }
    case 'folded': {
      const matches = compileTextTest(test.test);
      return (bytes, start, end) => {
        writeFolded(scratch.clear(), bytes, start, end);
        return matches(scratch.bytes, 0, scratch.length);
      };
    }
    case 'elements':
      return elementsMatcher(test);
  }
}

/**
 * RE2 never backtracks, so no pattern takes more than linear time. As in POSIX, `.` matches a line break too. The
 * caller has held the user's text to `checkPatternBytes`; a glob's regex is longer than the glob.
 */
export function compileRegex(source: string, ignoresCase: boolean): RE2JS {
  const refuse = (problem: string): ShardwellError =>
    new ShardwellError('invalid_criteria', `bad criteria: regex "${excerpt(source)}": ${problem}`);
  const { instructions, classSteps } = costOfRegex(source, ignoresCase);
  // A count of hundreds of digits makes the estimate NaN.
  if (!(instructions <= MAX_ESTIMATED_INSTRUCTIONS) || classSteps > MAX_CLASS_STEPS) throw refuse('too complex');
  const engine: typeof import('re2js') = requirePackage('re2js');
  let regex: RE2JS;
  try {
    regex = engine.RE2JS.compile(source, engine.RE2JS.DOTALL | (ignoresCase ? engine.RE2JS.CASE_INSENSITIVE : 0));
  } catch (error) {
    throw refuse(excerpt(toFailure(error).message));
  }
  if (regex.programSize() > MAX_REGEX_INSTRUCTIONS) throw refuse('too complex');
  return regex;
}

/** The value may be stored JSON, or a variant: the text of a container follows its tag. */
function elementsMatcher({ wanted, all }: TextTest & { kind: 'elements' }): TextMatcher {
  const sought = new Set(wanted.flat());
  const held = new Set<string>();
  return (bytes, start, end) => {
    const textStart = bytes[start] === VariantTag.container ? start + 1 : start;
    if (bytes[textStart] !== 0x5b) return false;
    held.clear();
    for (let more = json.reset(bytes, textStart, end).firstItem(); more; more = json.nextItem()) {
      writeVariant(scratch.clear(), json);
      const element = scratch.bytes.toString('latin1', 0, scratch.length);
      if (sought.has(element)) held.add(element);
    }
    return all ? wanted.every((variants) => variants.some((variant) => held.has(variant))) : held.size > 0;
  };
}

function boundMatcher(bound: TextBound | undefined, side: 1 | -1): TextMatcher {
  if (bound === undefined) return () => true;
  const text = bytesOf(bound.text);
  const least = bound.inclusive ? 0 : 1;
  return (bytes, start, end) => side * compareBytes(bytes, start, end, text, 0, text.length) >= least;
}

/** Taking the first place where each inner part fits is always right, so nothing is ever tried twice. */
function patternMatcher(parts: readonly string[]): TextMatcher {
  const needles = parts.map((part) => keepShape(new Needle(part)));
  const [head] = needles;
  if (needles.length === 1) return (bytes, start, end) => end - start === head.length && head.isAt(bytes, start);
  const tail = needles[needles.length - 1];
  const inner = needles.slice(1, -1).filter((needle) => needle.length > 0);
  if (inner.length === 1 && head.length + tail.length === 0) {
    return (bytes, start, end) => inner[0].endOfFirst(bytes, start, end) >= 0;
  }
  return (bytes, start, end) => {
    const innerEnd = end - tail.length;
    let at = start + head.length;
    if (at > innerEnd || !head.isAt(bytes, start) || !tail.isAt(bytes, innerEnd)) return false;
    for (let i = 0; i < inner.length && at >= 0; i++) at = inner[i].endOfFirst(bytes, at, innerEnd);
    return at >= 0;
  };
}

class Needle {
  readonly length: number;
  readonly #bytes: Buffer;
  /**
   * By the two text bytes under the needle's end: how far it can move on, or 0 to compare (Horspool). Made on first
   * use.
   */
  #shifts: Uint8Array | undefined;

  constructor(text: string) {
    this.#bytes = bytesOf(text);
    this.length = text.length;
  }

  isAt(bytes: Buffer, start: number): boolean {
    const { length } = this;
    const needle = this.#bytes;
    for (let i = 0; i < length; i++) if (bytes[start + i] !== needle[i]) return false;
    return true;
  }

  /** Where the first occurrence within the range ends, or -1. The needle is not empty. */
  endOfFirst(bytes: Buffer, start: number, end: number): number {
    const last = this.length - 1;
    if (last === 0 || end - start < MIN_SHIFTING_BYTES) {
      for (let at = start; at + last < end; at++) if (this.isAt(bytes, at)) return at + this.length;
      return -1;
    }
    this.#shifts ??= this.#makeShifts();
    const shifts = this.#shifts;
    for (let at = start + last; at < end; ) {
      const shift = shifts[pairCode(bytes[at - 1], bytes[at])];
      if (shift === 0 && this.isAt(bytes, at - last)) return at + 1;
      at += shift === 0 ? 1 : shift;
    }
    return -1;
  }

  #makeShifts(): Uint8Array {
    const last = this.length - 1;
    const shifts = new Uint8Array(PAIR_CODES).fill(Math.min(last, 255));
    for (let i = 1; i <= last; i++) shifts[pairCode(this.#bytes[i - 1], this.#bytes[i])] = Math.min(last - i, 255);
    return shifts;
  }
}

/** Pairs that share a code only make for a shorter shift. */
function pairCode(first: number, second: number): number {
  return ((first & 31) << 5) | (second & 31);
}
