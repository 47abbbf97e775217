/**
 * Brings indexes that lack the last slots of their shard up to date, while the shard is being read and written. That is
 * also how an index is built. Many missing keys are sorted, and merged with the tree into a new one: a tenth of the
 * work of inserting them one by one, and none of it at random places on the disk.
 */

import { inSlices, type Pace, ROWS_PER_CHECK } from '../pacer.js';
import type { Shard } from '../shard/shard.js';
import { KeyRun } from './key-run.js';
import { ChangeLog, EVERY_SLOT, type ShardIndex } from './shard-index.js';
import { TreeMerge } from './tree-merge.js';

/** These bound the memory of one run. */
export const MAX_RUN_ROWS = 2 ** 18;
const MAX_RUN_BYTES = 32 * 2 ** 20;
/** Copying this many keys to a new tree costs as much as inserting one. */
const COPIES_PER_INSERT = 64;

/** Touching fresh memory costs more than filling it. A collection that finds these unused frees them. */
const spareRuns: WeakRef<KeyRun>[] = [];

/** One at a time for each shard. If it throws, the indexes may be half changed. */
export class CatchUp {
  /** Shards whose last merge was nearly outgrown, or filled its log, so that merging might never end. */
  readonly #outpaced = new WeakSet<Shard>();

  constructor(
    private readonly pace: Pace,
    /** Fewer rows are not worth a new tree. */
    private readonly minMergedRows: number,
  ) {}

  /** Takes the indexes, which all cover the same slots, at least one run further. */
  async advance(shard: Shard, indexes: readonly ShardIndex[]): Promise<void> {
    const [{ coveredSlots }] = indexes;
    const { count } = shard.slots;
    const rows = Math.min(MAX_RUN_ROWS, count - coveredSlots);
    const isWorthMerging = rows >= this.minMergedRows && rows * COPIES_PER_INSERT >= coveredSlots;
    if (this.#outpaced.delete(shard) || !isWorthMerging) await this.#insert(shard, indexes);
    else {
      const log = await this.#merge(shard, indexes, rows);
      if (log.isFull || log.endSlot - coveredSlots < 2 * (shard.slots.count - count)) this.#outpaced.add(shard);
    }
    if (this.pace.due()) await this.pace.pause();
  }

  async #insert(shard: Shard, indexes: readonly ShardIndex[]): Promise<void> {
    const first = indexes[0].coveredSlots;
    const gaining = new Gaining(this.pace);
    for (let slot = first; slot < first + MAX_RUN_ROWS; ) {
      const open = indexes.filter(({ closed }) => !closed);
      const end = Math.min(shard.slots.count, slot + ROWS_PER_CHECK);
      for (; slot < end; slot++) for (const index of open) shard.insertInto(index, slot);
      for (const index of open) shard.setCoverage(index, end);
      if (end === shard.slots.count) return;
      if (gaining.mayPause(shard.slots.count - end)) await this.pace.pause();
    }
  }

  /** It may take fewer rows; the log ends after them. */
  async #merge(shard: Shard, indexes: readonly ShardIndex[], rows: number): Promise<ChangeLog> {
    const runs = indexes.map(() => (spareRuns.pop()?.deref() ?? new KeyRun()).reset(rows));
    const first = indexes[0].coveredSlots;
    const log = new ChangeLog(first);
    for (const index of indexes) index.log = log;
    try {
      await inSlices(gather(shard, indexes, runs, log, first + rows), this.pace);
      for (const [place, index] of indexes.entries()) {
        await inSlices(runs[place].sort(), this.pace);
        if (!index.closed && !log.isFull) await this.#replace(shard, index, runs[place], log);
      }
      return log;
    } finally {
      for (const index of indexes) index.log = undefined;
      for (const run of runs.toReversed()) spareRuns.push(new WeakRef(run));
    }
  }

  async #replace(shard: Shard, old: ShardIndex, run: KeyRun, log: ChangeLog): Promise<void> {
    const { pace } = this;
    const merged = shard.successorOf(old);
    const isGivenUp = (): boolean => old.closed || log.isFull;
    try {
      const steps = new TreeMerge(old.tree, run, merged.tree).steps();
      while (!isGivenUp() && !steps.next().done) if (pace.due()) await pace.pause();
      const changes = log.changesTo(old);
      const gaining = new Gaining(pace);
      for (let done = 0; done < changes.length && !isGivenUp(); ) {
        const { key: changed, isAdded } = changes[done++];
        merged.tree[isAdded ? 'insert' : 'remove'](changed, changed.length);
        if (done % ROWS_PER_CHECK === 0 && gaining.mayPause(changes.length - done)) await pace.pause();
      }
    } catch (error) {
      shard.discardIndex(merged);
      throw error;
    }
    if (isGivenUp()) shard.discardIndex(merged);
    else shard.replaceIndex(old, merged, log.endSlot);
  }
}

/** For work that writes add to at every pause: it pauses only while it is gaining on them, and so comes to an end. */
class Gaining {
  #leftAtPause = EVERY_SLOT;

  constructor(private readonly pace: Pace) {}

  mayPause(left: number): boolean {
    if (left >= this.#leftAtPause || !this.pace.due()) return false;
    this.#leftAtPause = left;
    return true;
  }
}

/** The log's end follows the slots that have been read, so every later change to them is noted. */
function* gather(
  shard: Shard,
  indexes: readonly ShardIndex[],
  runs: readonly KeyRun[],
  log: ChangeLog,
  endSlot: number,
): Generator<void> {
  while (log.endSlot < endSlot && runs.reduce((total, { cells }) => total + cells.length, 0) < MAX_RUN_BYTES) {
    const end = Math.min(endSlot, log.endSlot + ROWS_PER_CHECK);
    gatherSome(shard, indexes, runs, log.endSlot, end);
    log.endSlot = end;
    yield;
  }
}

function gatherSome(
  shard: Shard,
  indexes: readonly ShardIndex[],
  runs: readonly KeyRun[],
  first: number,
  end: number,
): void {
  for (let slot = first; slot < end; slot++) {
    const entry = shard.newestRecord(slot);
    if (entry === undefined) continue;
    const row = shard.rowOf(entry);
    for (let place = 0; place < runs.length; place++) runs[place].add(indexes[place].readers, row, entry.hash, slot);
  }
}
