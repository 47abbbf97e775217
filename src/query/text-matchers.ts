/** Turns a test of text into a function over byte ranges, doing once whatever does not depend on the row. */
import type { RE2JS } from 're2js';
import { bytesOf, compareBytes } from '../values/bytes.js';
import { excerpt, ShardwellError, toFailure } from '../values/errors.js';
import { requirePackage } from '../values/require.js';
import { lowerCase } from '../values/types.js';
import type { TextMatcher } from './kernels.js';
import type { Test, TextBound } from './plan.js';

const MAX_REGEX_BYTES = 4096;
/** Matching takes time in proportion to the text times this. */
const MAX_REGEX_INSTRUCTIONS = 10_000;

const SAME_CASE = Uint8Array.from({ length: 256 }, (_, byte) => byte);
const LOWER_CASE = SAME_CASE.map(lowerCase);

export type TextTest = Exclude<Test, { kind: 'numberRange' | 'numberSet' }>;

export function compileTextTest(test: TextTest): TextMatcher {
  switch (test.kind) {
    case 'length':
      return (_bytes, start, end) => end - start >= test.low && end - start <= test.high;
    case 'textRange': {
      const [aboveLow, belowHigh] = [boundMatcher(test.low, 1), boundMatcher(test.high, -1)];
      return (bytes, start, end) => aboveLow(bytes, start, end) && belowHigh(bytes, start, end);
    }
    case 'textSet': {
      if (test.values.length === 1) return patternMatcher(test.values, SAME_CASE);
      const values = new Set(test.values);
      const lengths = new Set(test.values.map((value) => value.length));
      return (bytes, start, end) => lengths.has(end - start) && values.has(bytes.toString('latin1', start, end));
    }
    case 'pattern':
      return patternMatcher(test.parts, test.foldCase ? LOWER_CASE : SAME_CASE);
    case 'regex': {
      const regex = compileRegex(test.source);
      return (bytes, start, end) => regex.test(bytes.toString('utf8', start, end));
    }
  }
}

/** RE2 never backtracks, so no pattern takes more than linear time. As in POSIX, `.` matches a line break too. */
export function compileRegex(source: string): RE2JS {
  const refuse = (problem: string): ShardwellError =>
    new ShardwellError('invalid_criteria', `bad criteria: regex "${excerpt(source)}": ${problem}`);
  if (Buffer.byteLength(source) > MAX_REGEX_BYTES) throw refuse(`longer than ${MAX_REGEX_BYTES} bytes`);
  const engine: typeof import('re2js') = requirePackage('re2js');
  let regex: RE2JS;
  try {
    regex = engine.RE2JS.compile(source, engine.RE2JS.DOTALL);
  } catch (error) {
    throw refuse(excerpt(toFailure(error).message));
  }
  if (regex.programSize() > MAX_REGEX_INSTRUCTIONS) throw refuse('too complex');
  return regex;
}

function boundMatcher(bound: TextBound | undefined, side: 1 | -1): TextMatcher {
  if (bound === undefined) return () => true;
  const text = bytesOf(bound.text);
  const least = bound.inclusive ? 0 : 1;
  return (bytes, start, end) => side * compareBytes(bytes, start, end, text, 0, text.length) >= least;
}

/** Taking the first place where each inner part fits is always right, so nothing is ever tried twice. */
function patternMatcher(parts: readonly string[], fold: Uint8Array): TextMatcher {
  const needles = parts.map((part) => new Needle(part, fold));
  const [head] = needles;
  if (needles.length === 1) return (bytes, start, end) => end - start === head.length && head.isAt(bytes, start);
  const tail = needles[needles.length - 1];
  const inner = needles.slice(1, -1).filter((needle) => needle.length > 0);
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
  /** By a text byte under the needle's last: how far the needle can move on (Horspool). Made on first use. */
  #shifts: Uint8Array | undefined;

  constructor(
    text: string,
    private readonly fold: Uint8Array,
  ) {
    this.#bytes = bytesOf(text);
    this.length = text.length;
    for (let i = 0; i < this.length; i++) this.#bytes[i] = fold[this.#bytes[i]];
  }

  isAt(bytes: Buffer, start: number): boolean {
    const { fold, length } = this;
    const needle = this.#bytes;
    for (let i = 0; i < length; i++) if (fold[bytes[start + i]] !== needle[i]) return false;
    return true;
  }

  /** Where the first occurrence within the range ends, or -1. */
  endOfFirst(bytes: Buffer, start: number, end: number): number {
    this.#shifts ??= this.#makeShifts();
    const shifts = this.#shifts;
    const { fold } = this;
    const last = this.length - 1;
    const lastByte = this.#bytes[last];
    for (let at = start + last; at < end; at += shifts[bytes[at]]) {
      if (fold[bytes[at]] === lastByte && this.isAt(bytes, at - last)) return at + 1;
    }
    return -1;
  }

  #makeShifts(): Uint8Array {
    const byFolded = new Uint8Array(256).fill(Math.min(this.length, 255));
    for (let i = 0; i < this.length - 1; i++) byFolded[this.#bytes[i]] = Math.min(this.length - 1 - i, 255);
    return this.fold.map((folded) => byFolded[folded]);
  }
}
