/** The owning worker's side of a key directory: it grows the directory, hands out slots and keeps the totals. */
import type { Entry } from './entry.js';
import { DELETED, FREE, KeyDirectory, LIVE } from './key-directory.js';
import { GROUP_SHIFT, type SlotSurvey, STRETCH_SLOTS, surveySlots } from './saved-slots.js';

export const SLOT_GROUP = 1 << GROUP_SHIFT;

export class Slots {
  /** Slots from here on have never been used. */
  count = 0;
  liveCount = 0;
  /** Keys that are deleted, and that compaction has yet to forget. */
  deletedCount = 0;
  /** The bytes of the newest entries of live keys: what compaction must keep whatever the horizon. */
  liveBytes = 0;
  lastCommit = 0;
  readonly #groupCommits: number[] = [0];
  /** A bit for each slot, set if it is live. */
  #liveBits = new Uint8Array(0);
  /** Every slot below this is taken. */
  #firstFree = 0;

  /**
   * For a directory whose first `count` slots have been read from its file. Nothing, unless each is empty or names an
   * entry that could lie between the two offsets.
   */
  static restored(directory: KeyDirectory, count: number, offsets: readonly [number, number]): Slots | undefined {
    const slots = new Slots(directory);
    slots.extendTo(count);
    for (let first = 0; first < count; first += STRETCH_SLOTS) {
      const survey = surveySlots(directory, first, Math.min(STRETCH_SLOTS, count - first), offsets);
      if (survey === undefined) return undefined;
      slots.#addStretch(first, survey);
    }
    directory.enterLater(count);
    return slots;
  }

  constructor(public directory = KeyDirectory.create(0)) {}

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
    const group = slot >> GROUP_SHIFT;
    if (commit > this.#groupCommits[group]) this.#groupCommits[group] = commit;
    if (commit > this.lastCommit) this.lastCommit = commit;
    if (state === DELETED) this.deletedCount++;
    else {
      this.liveCount++;
      this.liveBytes += size;
      this.#liveBits[slot >> 3] |= 1 << (slot & 7);
    }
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

  #addStretch(first: number, { liveCount, deletedCount, liveBytes, liveBits, groupCommits }: SlotSurvey): void {
    this.liveCount += liveCount;
    this.deletedCount += deletedCount;
    this.liveBytes += liveBytes;
    this.lastCommit = Math.max(this.lastCommit, ...groupCommits);
    this.#liveBits.set(liveBits, first >> 3);
    this.#groupCommits.splice(first >> GROUP_SHIFT, groupCommits.length, ...groupCommits);
  }
}

export function sortedOnce(slots: readonly number[]): Int32Array {
  return Int32Array.from(slots)
    .sort()
    .filter((slot, place, sorted) => place === 0 || slot !== sorted[place - 1]);
}
