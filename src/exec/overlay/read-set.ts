/**
 * What a serializable transaction has read of one worker's share of a table: keys, found or not, and the filters of its
 * scans. Past a bound it counts as having read everything, which can only make it lose more often.
 */

import { serialize } from 'node:v8';
import type { ByteString } from '../../base/bytes.js';
import { EVERYTHING, type Filter, isEverything, leavesOf } from '../../plan/plan.js';
import type { Budget } from '../budget.js';

const KEY_BYTES = 64;
const MAX_KEYS = 1_000_000;
/** Counted as conditions and the values in their lists. Each is tried on every changed record, while writes wait. */
const MAX_FILTER_WEIGHT = 4096;

export class ReadSet {
  readonly keys = new Set<ByteString>();
  filters: Filter[] = [];
  #weight = 0;
  #spentBytes = 0;
  #isEverything = false;

  constructor(private readonly budget: Budget) {}

  addKey(key: ByteString): void {
    if (this.#isEverything || this.keys.has(key)) return;
    if (this.keys.size < MAX_KEYS && this.#trySpend(KEY_BYTES + key.length)) this.keys.add(key);
    else this.addFilter(EVERYTHING);
  }

  addFilter(filter: Filter): void {
    if (this.#isEverything) return;
    for (const leaf of leavesOf(filter)) {
      this.#weight += leaf.kind === 'test' && 'values' in leaf.test ? leaf.test.values.length : 1;
    }
    this.#isEverything =
      isEverything(filter) || ++this.#weight > MAX_FILTER_WEIGHT || !this.#trySpend(serialize(filter).length);
    if (!this.#isEverything) {
      this.filters.push(filter);
      return;
    }
    this.filters = [EVERYTHING];
    this.keys.clear();
    this.budget.giveBack(this.#spentBytes);
  }

  #trySpend(bytes: number): boolean {
    const fits = this.budget.trySpend(bytes);
    if (fits) this.#spentBytes += bytes;
    return fits;
  }
}
