/**
 * Numbers the groups of rows from 0, in the order that they are met, without building a text for a key of several
 * parts.
 */

import type { ColumnId, Expression } from '../plan/plan.js';
import type { Row } from '../values/types.js';
import { compileKeys } from './batch-values.js';
import type { RowKey } from './row-keys.js';
import type { Run } from './run.js';

/** Small whole numbers, which most keys and all early pairs are, are looked up in an array. */
const DIRECT_KEYS = 2 ** 14;

class Numbering {
  #count = 0;
  /** Each number plus one. */
  #direct = new Int32Array(0);
  readonly #others = new Map<RowKey, number>();

  numberOf(key: RowKey): number {
    if (typeof key === 'number' && (key & (DIRECT_KEYS - 1)) === key) {
      return this.#directNumberOf(key & (DIRECT_KEYS - 1));
    }
    const known = this.#others.get(key);
    if (known !== undefined) return known;
    this.#others.set(key, this.#count);
    return this.#count++;
  }

  #directNumberOf(key: number): number {
    if (key >= this.#direct.length) {
      const grown = new Int32Array(2 * key + 1);
      grown.set(this.#direct);
      this.#direct = grown;
    }
    if (this.#direct[key] === 0) this.#direct[key] = ++this.#count;
    return this.#direct[key] - 1;
  }
}

/** A different number for each pair, and a small one for a small pair (Szudzik). */
function pairOf(left: number, right: number): number {
  return left >= right ? left * left + left + right : right * right + left;
}

/** Gives a function that starts a numbering. The numbers of a batch's rows hold until the next batch is given. */
export function compileGroupNumbers(
  run: Run,
  keys: readonly Expression[],
  layout: readonly ColumnId[],
): () => (batch: readonly Row[]) => Promise<Int32Array> {
  const parts = keys.map((key) => compileKeys(run, key, layout));
  return () => {
    const [ofParts, ofPairs] = [parts.map(() => new Numbering()), parts.map(() => new Numbering())];
    let groups = new Int32Array(0);
    return async (batch) => {
      if (groups.length < batch.length) groups = new Int32Array(batch.length);
      for (const [place, part] of parts.entries()) {
        refine(groups, batch.length, await part(batch), ofParts[place], place === 0 ? undefined : ofPairs[place]);
      }
      return groups;
    };
  };
}

/** Splits the groups by one more part of their key. The first part has no pairs. */
function refine(
  groups: Int32Array,
  count: number,
  keys: readonly RowKey[],
  ofPart: Numbering,
  ofPairs: Numbering | undefined,
): void {
  for (let row = 0; row < count; row++) {
    const number = ofPart.numberOf(keys[row]);
    groups[row] = ofPairs === undefined ? number : ofPairs.numberOf(pairOf(groups[row], number));
  }
}
