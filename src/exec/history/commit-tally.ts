/** Counts the entries of a run of whole commits, from the oldest or from the newest, until it has enough. */

import type { Moment } from '../../storage/moment.js';
import { type Pace, ROWS_PER_CHECK } from '../../storage/pacer.js';

export interface TallyPlan {
  readonly after: number;
  readonly newestFirst: boolean;
  /** Newest first it counts commits, and otherwise their entries. */
  readonly limit: number;
  /** Oldest first, it also ends with the commit that takes its entries past this. */
  readonly maxBytes?: number | undefined;
  /** The commit that made a filled table its object, if that is among those wanted. Earlier entries count as its own. */
  readonly filledAt?: Moment | undefined;
}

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
    const { newestFirst, limit, maxBytes = Number.POSITIVE_INFINITY } = this.plan;
    const isFull = newestFirst
      ? this.#numbers.length >= limit * TALLY_WIDTH
      : this.entries >= limit || this.#bytes >= maxBytes;
    return isFull ? this.#numbers.at(-TALLY_WIDTH) : undefined;
  }

  /** Oldest first: whether its last commit has taken it past a limit. */
  get isOverfull(): boolean {
    return this.entries > this.plan.limit || this.#bytes > (this.plan.maxBytes ?? Number.POSITIVE_INFINITY);
  }

  /** Newest first: whether an entry is older than any that can be wanted. */
  isBeyond(entry: Moment): boolean {
    return this.#momentOf(entry).commit < (this.bound ?? 0);
  }

  count(entry: Moment, bytes: number): boolean {
    const { commit, timeMs } = this.#momentOf(entry);
    return this.add(commit, timeMs, 1, bytes);
  }

  #momentOf(entry: Moment): Moment {
    const { filledAt } = this.plan;
    return filledAt !== undefined && entry.commit < filledAt.commit ? filledAt : entry;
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
