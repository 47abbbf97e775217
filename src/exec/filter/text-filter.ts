/** Narrows a selection by a test of text, which is tried once for each distinct text of a lineage of vectors. */

import type { TextTest } from '../../plan/plan.js';
import { NULL_CODE, type Vector } from '../../storage/columns/vector.js';
import type { Selection } from '../batch.js';
import { type BlockLoops, loopsFor } from '../block/loops.js';
import { type Sieve, sieveOf } from '../block/texts.js';
import { compileTextTest, type TextMatcher } from './text-matchers.js';

/** Judging a whole dictionary pays if it has at most this many codes for each selected row. */
const MAX_SIFTED_CODES = 4;
const MAX_MATCHED_CODES = 0.25;
const UNTRIED = 2;

export class TextFilter {
  readonly #matches: TextMatcher;
  readonly #sieve: Sieve | undefined;
  /** For the first `#codeCount` codes of the lineage: 1 if their rows stay, 0 if they do not, or UNTRIED. */
  #verdicts = new Uint8Array(0);
  #codeCount = 0;
  #lineage = 0;

  constructor(
    test: TextTest,
    private readonly negated: boolean,
  ) {
    this.#matches = compileTextTest(test);
    this.#sieve = sieveOf(test);
  }

  keep(vector: Vector, selection: Selection, count: number): number {
    this.#follow(vector);
    const loops = loopsFor(vector, selection);
    const maxCodes = count * (this.#sieve === undefined ? MAX_MATCHED_CODES : MAX_SIFTED_CODES);
    if (loops !== undefined && vector.codeCount <= maxCodes) {
      this.#judgeDictionary(loops, vector);
      return loops.filters.keepByVerdict(vector.codes, count);
    }
    const { codes } = vector;
    let kept = 0;
    for (let i = 0; i < count; i++) {
      const row = selection[i];
      selection[kept] = row;
      kept += this.#verdictOn(vector, codes[row]);
    }
    return kept;
  }

  #follow({ lineage, codeCount }: Vector): void {
    if (lineage !== this.#lineage) this.#codeCount = 0;
    this.#lineage = lineage;
    if (codeCount <= this.#codeCount) return;
    if (codeCount > this.#verdicts.length) {
      const outgrown = this.#verdicts;
      this.#verdicts = new Uint8Array(2 ** (32 - Math.clz32(codeCount - 1)));
      this.#verdicts.set(outgrown);
    }
    this.#verdicts.fill(UNTRIED, this.#codeCount, codeCount)[NULL_CODE] = 0;
    this.#codeCount = codeCount;
  }

  #verdictOn({ bytes, starts }: Vector, code: number): number {
    const verdicts = this.#verdicts;
    if (verdicts[code] === UNTRIED) {
      verdicts[code] = this.#matches(bytes, starts[code], starts[code + 1]) === this.negated ? 0 : 1;
    }
    return verdicts[code];
  }

  #judgeDictionary(loops: BlockLoops, vector: Vector): void {
    const { codeCount } = vector;
    const { verdicts } = loops.filters;
    const sieve = this.#sieve;
    const flip = +this.negated;
    if (sieve === undefined) loops.rows.fill(verdicts, 1, codeCount);
    else loops.texts.sift(vector, sieve, verdicts);
    if (sieve?.isExact) for (let code = 1; flip === 1 && code < codeCount; code++) verdicts[code] ^= 1;
    else {
      for (let code = 1; code < codeCount; code++) {
        verdicts[code] = verdicts[code] === 1 ? this.#verdictOn(vector, code) : flip;
      }
    }
    verdicts[NULL_CODE] = 0;
  }
}
