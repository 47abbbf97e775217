/**
 * Decides when one table's indexes fall behind, and when they catch up. A bulk load leaves its new records out of them
 * until there are enough to be worth a merge. The backlog ends when the load does, or when a query wants an index; that
 * query waits for it, and for a while afterwards none is allowed. No query ever reads an index that is behind.
 */

import { Mutex } from '../../base/mutex.js';
import type { StoredIndex } from '../../catalog/table.js';
import type { Clock } from '../host.js';
import type { Pace } from '../pacer.js';
import type { Shard } from '../shard/shard.js';
import { CatchUp, MAX_RUN_ROWS } from './index-catch-up.js';
import type { ShardIndex } from './shard-index.js';

const WANTED_MS = 10_000;
/** Shards fill alike, so the fullest goes early. */
const EARLY_FULLNESS = 0.85;

export interface BacklogOptions {
  /** A write of this many rows counts as a bulk load. */
  readonly bulkRows: number;
  /** Once this says no, nothing new is written. */
  mayWrite(): boolean;
}

interface Table {
  readonly shards: readonly Shard[];
  readonly dropped: boolean;
}

export class IndexBacklog {
  /** Set when an index has caught up. No commit says that the next checkpoint has something to record. */
  hasCaughtUp = false;
  readonly #mutex = new Mutex();
  readonly #catchUp: CatchUp;
  #wantedAtMs = Number.NEGATIVE_INFINITY;
  #wasCleared = false;
  #hasGrown = false;

  constructor(
    private readonly table: Table,
    private readonly clock: Clock,
    private readonly options: BacklogOptions,
    pace: Pace,
  ) {
    this.#catchUp = new CatchUp(pace, options.bulkRows);
  }

  get exists(): boolean {
    return this.table.shards.some((shard) => shard.indexes.some(isBehind));
  }

  /** Whether there is none, and a call of `want` is too recent for another to matter. */
  get isKeptEmpty(): boolean {
    return this.clock.elapsed() - this.#wantedAtMs < WANTED_MS / 2 && this.#wasCleared;
  }

  /** Call while a write of so many rows is being applied to the shard. It may read entries, so hold none. */
  allow(shard: Shard, rows: number): void {
    if (rows < this.options.bulkRows) return;
    if (shard.isSmall) shard.addMissingIndexes();
    if (shard.indexes.length === 0 || this.#isWanted) return;
    this.#hasGrown = true;
    for (const index of shard.indexes) if (index.isComplete) index.coveredSlots = shard.slots.count;
  }

  /** Call after that write. Shards take turns, so that no one write pays for them all. */
  async limit(rows: number): Promise<void> {
    if (rows < this.options.bulkRows || !this.exists) return;
    if (this.#isWanted) return this.#clear();
    const fullestFirst = this.table.shards.toSorted((one, other) => this.#fullness(other) - this.#fullness(one));
    for (const [place, shard] of fullestFirst.entries()) {
      const dueAt = place === 0 ? EARLY_FULLNESS : 1;
      while (this.#fullness(shard) >= dueAt && this.#mayWork) await this.#advance(shard);
    }
  }

  /** Call before a query that could use an index. It gives up once `isTooLate`. */
  async want(isTooLate?: () => boolean): Promise<void> {
    this.#wantedAtMs = this.clock.elapsed();
    this.#wasCleared = false;
    if (this.exists) await this.#clear(isTooLate);
    // The wait may have been long.
    this.#wantedAtMs = this.clock.elapsed();
    this.#wasCleared = !this.exists;
  }

  /** Call now and then. */
  async clearIfIdle(): Promise<void> {
    const isIdle = !this.#hasGrown && this.#mutex.isIdle;
    this.#hasGrown = false;
    if (isIdle && this.exists) await this.#clear(() => this.#hasGrown);
  }

  /** Queries do without the index until it is whole. */
  async build(shard: Shard, definition: StoredIndex): Promise<void> {
    const isIt = ({ id }: ShardIndex): boolean => id === definition.id;
    shard.beginIndex(definition);
    try {
      for (let index = shard.indexes.find(isIt); index?.isBeingBuilt; index = shard.indexes.find(isIt)) {
        await this.#catchUp.advance(shard, [index]);
      }
    } catch (error) {
      for (const index of shard.indexes.filter(isIt)) shard.discardIndex(index);
      throw error;
    }
  }

  /** Once the table has been dropped, this is soon. */
  async whenStopped(): Promise<void> {
    await this.#mutex.run(() => undefined);
  }

  get #isWanted(): boolean {
    return this.clock.elapsed() - this.#wantedAtMs < WANTED_MS;
  }

  get #mayWork(): boolean {
    return !this.table.dropped && this.options.mayWrite();
  }

  /** 1 if the shard's backlog is as large as it may get: as its trees, so that each key is copied about twice. */
  #fullness({ indexes, slots }: Shard): number {
    const covered = Math.min(slots.count, ...indexes.filter(isBehind).map(({ coveredSlots }) => coveredSlots));
    const most = Math.min(MAX_RUN_ROWS, Math.max(2 * this.options.bulkRows, covered));
    return (slots.count - covered) / most;
  }

  async #clear(givesUp = (): boolean => false): Promise<void> {
    for (const shard of this.table.shards) {
      while (shard.indexes.some(isBehind) && this.#mayWork && !givesUp()) await this.#advance(shard);
    }
  }

  async #advance(shard: Shard): Promise<void> {
    await this.#mutex.run(async () => {
      const behind = shard.indexes.filter(isBehind);
      const least = Math.min(...behind.map(({ coveredSlots }) => coveredSlots));
      const indexes = behind.filter(({ coveredSlots }) => coveredSlots === least);
      if (indexes.length === 0 || !this.#mayWork) return;
      try {
        await this.#catchUp.advance(shard, indexes);
        this.hasCaughtUp = true;
      } catch (error) {
        for (const index of this.table.dropped ? [] : indexes) shard.loseIndex(index, error);
      }
    });
  }
}

function isBehind(index: ShardIndex): boolean {
  return !index.isComplete && !index.isBeingBuilt;
}
