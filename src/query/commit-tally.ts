/** Counts the entries of a run of whole commits, from the oldest or from the newest, until it has enough. */

import { type Pace, ROWS_PER_CHECK } from '../storage/pacer.js';

export interface TallyPlan {
  readonly after: number;
  readonly newestFirst: boolean;
  /** Newest first it counts commits, and otherwise their entries. */
  readonly limit: number;
}

/** A page of changes ends with the commit that takes its entries past this. */
const MAX_PAGE_BYTES = 16 * 2 ** 20;
/** For each commit: its number, its time, its entries and their bytes. */
export const TALLY_WIDTH = 4;

export class CommitTally {
  entries = 0;
  #bytes = 0;
  #numbers: number[] = [];

  constructor(readonly plan: TallyPlan) {}

  static unpack(plan: TallyPlan, packed: Float64Array): CommitTally {
    const tally = new CommitTally(plan);
    for (let at = 0; at < packed.length; at += TALLY_WIDTH) {
      tally.add(packed[at], packed[at + 1], packed[at + 2], packed[at + 3]);
    }
    return tally;
  }

  /** Once it has enough: its last commit, beyond which none can be among those wanted. */
  get bound(): number | undefined {
    const { newestFirst, limit } = this.plan;
    const isFull = newestFirst
      ? this.#numbers.length >= limit * TALLY_WIDTH
      : this.entries >= limit || this.#bytes >= MAX_PAGE_BYTES;
    return isFull ? this.#numbers.at(-TALLY_WIDTH) : undefined;
  }

  /** Commits must come in the plan's order. Returns false, and adds nothing, for one that is beyond the bound. */
  add(commit: number, timeMs: number, entries: number, bytes: number): boolean {
    const numbers = this.#numbers;
    if (numbers.at(-TALLY_WIDTH) !== commit) {
      if (this.bound !== undefined) return false;
      numbers.push(commit, timeMs, 0, 0);
    }
    numbers[numbers.length - 2] += entries;
    numbers[numbers.length - 1] += bytes;
    this.entries += entries;
    this.#bytes += bytes;
    return true;
  }

  async mergedWith(other: CommitTally, pace: Pace): Promise<CommitTally> {
    const merged = new CommitTally(this.plan);
    const [left, right] = [this.#numbers, other.#numbers];
    for (let fromLeft = 0, fromRight = 0, count = 1; fromLeft < left.length || fromRight < right.length; count++) {
      const takesLeft =
        fromRight === right.length ||
        (fromLeft < left.length && left[fromLeft] < right[fromRight] !== this.plan.newestFirst);
      const [source, at] = takesLeft ? [left, fromLeft] : [right, fromRight];
      if (!merged.add(source[at], source[at + 1], source[at + 2], source[at + 3])) break;
      if (takesLeft) fromLeft += TALLY_WIDTH;
      else fromRight += TALLY_WIDTH;
      if (count % ROWS_PER_CHECK === 0 && pace.due()) await pace.pause();
    }
    return merged;
  }

  pack(): Float64Array {
    return Float64Array.from(this.#numbers);
  }
}
