/** Entries that are ready to be appended, and the appending, which has no way left to refuse. */

import { ByteWriter, NO_BYTES } from '../../base/bytes.js';
import type { QueryContext, StagingContext } from '../../exec/context.js';
import { findRecordFor } from '../../exec/visible.js';
import type { Moment } from '../../storage/moment.js';
import { type Pace, ROWS_PER_CHECK } from '../../storage/pacer.js';
import { Entry } from '../../storage/shard/entry.js';
import { prefetchEntries } from '../../storage/shard/prefetch.js';
import type { TableStore } from '../../storage/table-store.js';
import type { Applied } from '../threads/messages.js';
import { findFor } from './row-merger.js';
import { checkWritable } from './unchanged.js';

const SORTED_PER_CHECK = 16 * ROWS_PER_CHECK;

export class PendingEntries {
  /** A key that is written twice counts twice. */
  growthBytes = 0;
  readonly #entry = new Entry();
  /** Applied shard by shard, so that one shard's directory and trees stay in the processor's cache. */
  readonly #startsByShard: number[][] = [];
  #sorted = 0;
  #rows = 0;
  #changed = 0;
  #inserted = 0;

  /** Reads each record that will be replaced, so that a damaged one is met now. */
  static async of(table: TableStore, bytes: Buffer, pace: Pace): Promise<PendingEntries> {
    const pending = await PendingEntries.sorted(table, bytes, pace);
    await pending.#inRuns(pace, (starts, first, end) => pending.#survey(starts, first, end));
    return pending;
  }

  /** For entries whose records have been read already. */
  static async sorted(table: TableStore, bytes: Buffer, pace: Pace): Promise<PendingEntries> {
    const pending = new PendingEntries(table, bytes);
    while (pending.#sortSome()) if (pace.due()) await pace.pause();
    return pending;
  }

  /** Entries that go into an overlay need neither that nor sorting. */
  static async for({ table, overlay, pace }: QueryContext, bytes: Buffer): Promise<PendingEntries> {
    return overlay === undefined ? PendingEntries.of(table, bytes, pace) : new PendingEntries(table, bytes);
  }

  private constructor(
    private readonly table: TableStore,
    readonly bytes: Buffer,
  ) {}

  get hashes(): Int32Array {
    const hashes: number[] = [];
    for (let at = 0; at < this.bytes.length; at = this.#entry.end) hashes.push(this.#entry.at(this.bytes, at).hash);
    return Int32Array.from(hashes);
  }

  /** Leaves out the records with these places in the request. */
  async without(places: ReadonlySet<number>, pace: Pace): Promise<PendingEntries> {
    if (places.size === 0) return this;
    const kept = new ByteWriter(this.bytes.length);
    for (let at = 0, count = 1; at < this.bytes.length; at = this.#entry.end, count++) {
      if (!places.has(this.#entry.at(this.bytes, at).commit)) kept.range(this.bytes, at, this.#entry.end);
      if (count % ROWS_PER_CHECK === 0 && pace.due()) await pace.pause();
    }
    return PendingEntries.of(this.table, kept.take(), pace);
  }

  async apply(stamp: Moment, pace: Pace): Promise<Applied> {
    await this.#inRuns(pace, (starts, first, end) => this.#append(stamp, starts, first, end));
    this.table.appliedCommit = stamp.commit;
    await this.table.backlog.limit(this.#rows);
    return { ...appliedTo(this.table, this.bytes), changed: this.#changed, inserted: this.#inserted };
  }

  /** Puts the entries into a transaction's overlay instead. This can fail, and the step must then be undone. */
  async stage(context: StagingContext, step: number): Promise<Applied> {
    // A key that is written is validated anyway.
    const unnoted = { ...context, reads: undefined };
    for (let at = 0; at < this.bytes.length; at = this.#entry.end) {
      checkWritable(context, this.#entry.at(this.bytes, at));
      if (findRecordFor(unnoted, this.#entry) === undefined) this.#inserted++;
      context.overlay.put(this.#entry, step, context.snapshot);
      if (++this.#changed % ROWS_PER_CHECK === 0 && context.pace.due()) await context.pace.pause();
    }
    return { ...appliedTo(this.table, NO_BYTES), changed: this.#changed, inserted: this.#inserted };
  }

  /** Returns whether there is more. */
  #sortSome(): boolean {
    const { table, bytes } = this;
    for (let count = 0; count < SORTED_PER_CHECK && this.#sorted < bytes.length; count++) {
      const entry = this.#entry.at(bytes, this.#sorted);
      const shard = table.shardNumberOf(entry.hash);
      this.#startsByShard[shard] ??= [];
      this.#startsByShard[shard].push(entry.start);
      this.#sorted = entry.end;
      this.#rows++;
    }
    return this.#sorted < bytes.length;
  }

  async #inRuns(pace: Pace, work: (starts: readonly number[], first: number, end: number) => void): Promise<void> {
    for (const starts of this.#startsByShard.filter(Boolean)) {
      for (let first = 0; first < starts.length; first += ROWS_PER_CHECK) {
        const end = Math.min(starts.length, first + ROWS_PER_CHECK);
        const shard = this.table.shardFor(this.#entry.at(this.bytes, starts[first]).hash);
        if (shard !== undefined) prefetchEntries(shard.slots.directory, this.bytes, starts, first, end);
        work(starts, first, end);
        if (pace.due()) await pace.pause();
      }
    }
  }

  #survey(starts: readonly number[], first: number, end: number): void {
    const { table, bytes } = this;
    for (let i = first; i < end; i++) {
      const entry = this.#entry.at(bytes, starts[i]);
      const replaced = findFor(table.shardFor(entry.hash), entry);
      this.growthBytes +=
        (entry.deleted ? 0 : entry.size) - (replaced === undefined || replaced.deleted ? 0 : replaced.size);
    }
  }

  #append({ commit, timeMs }: Moment, starts: readonly number[], first: number, end: number): void {
    const shard = this.table.shardToWrite(this.#entry.at(this.bytes, starts[first]).hash);
    this.table.backlog.allow(shard, this.#rows);
    for (let i = first; i < end; i++) {
      const entry = this.#entry.at(this.bytes, starts[i]);
      const found = findFor(shard, entry);
      if (!found?.isLiveAt(timeMs)) this.#inserted++;
      entry.stamp(commit, timeMs);
      shard.append(entry, found);
    }
    this.#changed += end - first;
  }
}

export function appliedTo({ schema, liveBytes }: TableStore, entries: Uint8Array): Applied {
  return { tableId: schema.definition.id, changed: 0, inserted: 0, entries, liveBytes };
}

/** Applies entries that carry their own commits and times, as those of the journal do. */
export async function replayEntries(table: TableStore, entries: Buffer, pace: Pace): Promise<void> {
  const entry = new Entry();
  for (let at = 0, count = 1; at < entries.length; at = entry.end, count++) {
    table.replay(entry.at(entries, at), count);
    if (count % ROWS_PER_CHECK === 0 && pace.due()) await pace.pause();
  }
}
