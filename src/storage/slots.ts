/** The owning worker's side of a key directory: it grows the directory, hands out slots and keeps the totals. */
import type { Entry } from './entry.js';
import { DELETED, FREE, KeyDirectory, LIVE } from './key-directory.js';

/** Slots are summarised in groups, so that a reader can pass over runs that are unchanged or wholly live. */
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
  readonly #groupLive: number[] = [];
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
      this.#groupLive[slot >> GROUP_SHIFT]--;
    }
    if (this.directory.state(slot) === DELETED) this.deletedCount--;
    this.directory.set(slot, entry.hash, offset, size, commit, state);
    this.#add(slot, state, size, commit);
  }

  extendTo(count: number): void {
    if (count > this.directory.capacity) {
      const outgrown = this.directory;
      this.directory = outgrown.grown(count);
      outgrown.retire();
    }
    this.count = Math.max(this.count, count);
    while (this.#groupLive.length << GROUP_SHIFT < count) {
      this.#groupLive.push(0);
      this.#groupCommits.push(0);
    }
  }

  /** `first` starts a group, and `end` ends one or is the slot count. */
  allLive(first: number, end: number): boolean {
    let live = 0;
    for (let group = first >> GROUP_SHIFT; group << GROUP_SHIFT < end; group++) live += this.#groupLive[group];
    return live === end - first;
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
    this.#groupLive[group]++;
  }
}
