/** The owning worker's side of a key directory: it grows the directory, hands out slots and keeps the totals. */
import type { Entry } from './entry.js';
import { DELETED, FREE, KeyDirectory, LIVE } from './key-directory.js';

/** Slots are summarised in groups, so that a reader can pass over runs that are unchanged. */
const GROUP_SHIFT = 8;
export const SLOT_GROUP = 1 << GROUP_SHIFT;

export class Slots {
  liveCount = 0;
  /** Keys that are deleted, and that compaction has yet to forget. */
  deletedCount = 0;
  /** The bytes of the newest entries of live keys: what compaction must keep whatever the horizon. */
  liveBytes = 0;
  lastCommit = 0;
  readonly #groupCommits: number[] = [];
  /** A bit for each slot, set if it is live. */
  #liveBits = new Uint8Array(0);
  /** Every slot below this is taken. */
  #firstFree = 0;

  constructor(
    public directory = KeyDirectory.create(0),
    /** Slots from here on have never been used. */
    public count = 0,
  ) {
    this.extendTo(count);
    for (let slot = 0; slot < count; slot++) {
      if (directory.state(slot) !== FREE) {
        this.#add(slot, directory.state(slot), directory.size(slot), directory.commit(slot));
      }
    }
  }

  /** The lowest free slot. */
  freeSlot(): number {
    while (this.#firstFree < this.count && this.directory.state(this.#firstFree) !== FREE) this.#firstFree++;
    return this.#firstFree;
  }

  /** The offset of a slot's newest entry, or 0. */
  offsetOf(slot: number): number {
    return slot < this.count ? this.directory.offset(slot) : 0;
  }

  isLive(slot: number): boolean {
    return slot >= 0 && slot < this.count && this.directory.state(slot) === LIVE;
  }

  /** Makes the entry its slot's newest. */
  record(entry: Entry, offset: number): void {
    const { slot, size, commit } = entry;
    const state = entry.deleted ? DELETED : LIVE;
    if (slot >= this.count) this.extendTo(slot + 1);
    if (this.directory.state(slot) === LIVE) {
      this.liveCount--;
      this.liveBytes -= this.directory.size(slot);
      this.#liveBits[slot >> 3] &= ~(1 << (slot & 7));
    }
    if (this.directory.state(slot) === DELETED) this.deletedCount--;
    this.directory.set(slot, entry.hash, offset, size, commit, state);
    this.#add(slot, state, size, commit);
  }

  extendTo(count: number): void {
    if (count > this.directory.capacity) this.directory = this.directory.grown(count);
    this.count = Math.max(this.count, count);
    while (this.#groupCommits.length << GROUP_SHIFT < count) this.#groupCommits.push(0);
    if (8 * this.#liveBits.length < count) {
      const outgrown = this.#liveBits;
      this.#liveBits = new Uint8Array(this.directory.capacity / 8);
      this.#liveBits.set(outgrown);
    }
  }

  /** A bit for each slot from `first`, which starts a group: set if it is live, and not one of `except`. */
  liveBits(first: number, end: number, except: readonly number[]): Uint8Array {
    const shared = this.#liveBits.subarray(first >> 3, (end + 7) >> 3);
    const bits = except.length === 0 ? shared : shared.slice();
    for (const slot of except) bits[(slot - first) >> 3] &= ~(1 << (slot & 7));
    return bits;
  }

  /** The slots whose newest entry is later than `commit`, in rising order. `first` starts a group. */
  changedSince(commit: number, first = 0, end = this.count): number[] {
    const changed: number[] = [];
    if (this.lastCommit <= commit) return changed;
    const { directory } = this;
    for (let group = first >> GROUP_SHIFT; group << GROUP_SHIFT < end; group++) {
      if (this.#groupCommits[group] <= commit) continue;
      const groupEnd = Math.min(end, (group + 1) << GROUP_SHIFT);
      for (let slot = group << GROUP_SHIFT; slot < groupEnd; slot++) {
        if (directory.commit(slot) > commit) changed.push(slot);
      }
    }
    return changed;
  }

  #add(slot: number, state: number, size: number, commit: number): void {
    const group = slot >> GROUP_SHIFT;
    if (commit > this.#groupCommits[group]) this.#groupCommits[group] = commit;
    if (commit > this.lastCommit) this.lastCommit = commit;
    if (state !== LIVE) {
      this.deletedCount++;
      return;
    }
    this.liveCount++;
    this.liveBytes += size;
    this.#liveBits[slot >> 3] |= 1 << (slot & 7);
  }
}
