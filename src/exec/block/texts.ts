/** Sifts the dictionary of a block of text for the entries that may pass a test, by looking for parts of them. */

import type { ByteString } from '../../base/bytes.js';
import type { TextTest } from '../../plan/plan.js';
import type { Vector } from '../../storage/columns/vector.js';
import { loadWasm } from '../../storage/wasm.js';
import type { BlockRows } from './rows.js';

type Search = [bytes: number, starts: number, codeCount: number, needle: number, length: number, verdicts: number];

interface Loops {
  findAnywhere(...search: Search): void;
  findAtEdge(...search: [...Search, slack: number, atEnd: number]): void;
}

const NEEDLE_BYTES = 32;
const MAX_NEEDLES = 8;
const ANY_SLACK = 2 ** 31 - 1;

interface Needle {
  readonly place: 'whole' | 'start' | 'end' | 'anywhere';
  readonly length: number;
  /** As `texts.wat` takes it. */
  readonly bytes: Uint8Array;
}

/** Every text that passes the test has one of the needles. If it is exact, no other text has. */
export interface Sieve {
  readonly needles: readonly Needle[];
  readonly isExact: boolean;
}

export function sieveOf(test: TextTest): Sieve | undefined {
  if (test.kind === 'pattern') return patternSieve(test.parts);
  if (test.kind === 'regex') return test.ignoresCase ? undefined : regexSieve(test.source);
  if (test.kind !== 'textSet' || test.values.length > MAX_NEEDLES) return undefined;
  return {
    needles: test.values.map((value) => needleOf(value, 'whole')),
    isExact: test.values.every((value) => value.length <= NEEDLE_BYTES),
  };
}

function patternSieve(parts: readonly ByteString[]): Sieve {
  const longest = parts.reduce((best, part, index) => (part.length > parts[best].length ? index : best), 0);
  const [isFirst, isLast] = [longest === 0, longest === parts.length - 1];
  const place = isFirst ? (isLast ? 'whole' : 'start') : isLast ? 'end' : 'anywhere';
  return {
    needles: [needleOf(parts[longest], place)],
    isExact: parts.every((part, index) => part.length <= (index === longest ? NEEDLE_BYTES : 0)),
  };
}

/**
 * Looks for plain characters that every match must have. It reads only what is certain without parsing: the text before
 * the first escape, class or count, and the text after the last class or count, of a regex with no group, choice or
 * quoted part.
 */
function regexSieve(source: string): Sieve | undefined {
  if (/[(|]|\\Q/.test(source)) return undefined;
  const [head] = source.split(/[\\[]|(?<=\{)/, 1);
  const tail = source.includes('\\')
    ? ''
    : source.slice(Math.max(source.lastIndexOf(']'), source.lastIndexOf('}')) + 1);
  const runs = `${head}.${tail}`.match(/[\w @#%&=:;,/<>!~'"-]+(?![*?{])/g) ?? [];
  const longest = runs.reduce((best, run) => (run.length > best.length ? run : best), '');
  return longest === '' ? undefined : { needles: [needleOf(longest, 'anywhere')], isExact: false };
}

/** Of a text that is too long, only a part is sought. */
function needleOf(text: ByteString, place: Needle['place']): Needle {
  const part = place === 'end' ? text.slice(-NEEDLE_BYTES) : text.slice(0, NEEDLE_BYTES);
  const bytes = new Uint8Array(2 * NEEDLE_BYTES).fill(0xff);
  for (let at = 0; at < part.length; at++) {
    bytes[at] = part.charCodeAt(at);
    bytes[NEEDLE_BYTES + at] = 0;
  }
  return { place: place === 'whole' && part !== text ? 'start' : place, length: part.length, bytes };
}

export class BlockTexts {
  readonly #loops: Loops;
  readonly #needle: Uint8Array;

  constructor(private readonly rows: BlockRows) {
    this.#loops = loadWasm<Loops>('exec/block/texts', rows.arena);
    this.#needle = rows.reserve(Uint8Array, 2 * NEEDLE_BYTES);
  }

  /** Gives each code a verdict of 1 if its text has one of the needles, and otherwise 0. Both lie in the arena. */
  sift({ bytes, starts, codeCount }: Vector, { needles }: Sieve, verdicts: Uint8Array): void {
    this.rows.fill(verdicts, 0, codeCount);
    for (const { place, length, bytes: needle } of needles) {
      this.#needle.set(needle);
      const sought = this.#needle.byteOffset;
      const search: Search = [bytes.byteOffset, starts.byteOffset, codeCount, sought, length, verdicts.byteOffset];
      if (place === 'anywhere') this.#loops.findAnywhere(...search);
      else this.#loops.findAtEdge(...search, place === 'whole' ? 0 : ANY_SLACK, place === 'end' ? 1 : 0);
    }
  }
}
