/** Numbers the groups of rows from 0, in the order that they are met, without building a text for a key of several parts. */

import type { ColumnId, Expression } from '../plan/plan.js';
import type { Row } from '../values/types.js';
import { compileKey, type HashKey } from './compile.js';
import type { Run } from './run.js';

/** Small whole numbers, which most keys and all early pairs are, are looked up in an array. */
const DIRECT_KEYS = 2 ** 14;

class Numbering {
  #count = 0;
  /** Each number plus one. */
  #direct = new Int32Array(0);
  readonly #others = new Map<HashKey, number>();

  numberOf(key: HashKey): number {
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

/** Gives a function that starts a numbering. */
export function compileGroupNumbers(
  run: Run,
  keys: readonly Expression[],
  layout: readonly ColumnId[],
): () => (row: Row) => number {
  const parts = keys.map((key) => compileKey(run, [key], layout, true));
  const values: HashKey[] = parts.map(() => null);
  return () => {
    const [ofParts, ofPairs] = [parts.map(() => new Numbering()), parts.map(() => new Numbering())];
    return (row) => {
      for (let place = 0; place < parts.length; place++) values[place] = parts[place](row);
      let group = 0;
      for (let place = 0; place < parts.length; place++) {
        const number = ofParts[place].numberOf(values[place]);
        group = place === 0 ? number : ofPairs[place].numberOf(pairOf(group, number));
      }
      return group;
    };
  };
}
