/** The shards of one table that one worker owns, from opening to closing. */

import { dirname, join } from 'node:path';
import {
  type ErrorCode,
  type Failure,
  fromFailure,
  ShardwellError,
  systemErrorCode,
  toFailure,
} from '../base/errors.js';
import type { Schema } from '../catalog/schema.js';
import { RowView } from '../types/row.js';
import { type BacklogOptions, IndexBacklog } from './btree/index-backlog.js';
import { HeldEntries } from './journal/held-entries.js';
import type { ShardState } from './manifest.js';
import { latestOf, type Moment } from './moment.js';
import type { Pace } from './pacer.js';
import { shardFileName, shardOfFileName } from './paths.js';
import type { Entry } from './shard/entry.js';
import { shardOf } from './shard/key-hash.js';
import type { Shard, ShardOwner, Store } from './shard/shard.js';
import { createShard, openShard } from './shard/shard-open.js';

/** These say nothing about the file that could not be opened, so they are not held against its shard. */
const SHORTAGES = ['EMFILE', 'ENFILE', 'ENOMEM'];
/** Trying again cannot help with these, so a replay goes on without the shard. */
const LASTING_FAULTS: readonly ErrorCode[] = ['data_damaged', 'format_too_new'];

export interface TableListener {
  onMoved(table: TableStore, shard: Shard): void;
  onIndexLost(table: TableStore): void;
}

export class TableStore implements ShardOwner {
  proposed: Schema | undefined = undefined;
  /** Set when the table is dropped. Its files stay open until a checkpoint no longer names them. */
  dropped = false;
  /** The last commit whose changes to the table are all in these shards. */
  appliedCommit = 0;
  /** In order of number. A shard that was never written to is absent. */
  shards: Shard[] = [];
  readonly #byNumber: (Shard | undefined)[];
  readonly #row: RowView;
  /** Shards that could not be opened. Requests that need one fail; the others are served. */
  readonly #unreadable = new Map<number, Failure>();
  /** As they were when the table was opened. */
  #recorded: readonly ShardState[] = [];
  /** By shard: what recovery could not apply to it. */
  readonly held = new Map<number, HeldEntries>();
  /** Shards that recovery found damaged after it had begun to write to them. They are only checkpointed and closed. */
  readonly withdrawn: Shard[] = [];
  readonly backlog: IndexBacklog;

  constructor(
    readonly store: Store & BacklogOptions,
    readonly folder: string,
    public schema: Schema,
    /** Whether this worker owns a shard. */
    readonly owns: (shard: number) => boolean,
    private readonly listener: TableListener,
    pace: Pace,
  ) {
    this.backlog = new IndexBacklog(this, store.host.clock, store, this.guard(pace));
    this.#row = new RowView(this.schema.layout);
    this.#byNumber = new Array(schema.definition.splits).fill(undefined);
  }

  async open(states: readonly ShardState[], pace: Pace): Promise<void> {
    const owned = states.filter((state) => this.owns(state.number));
    this.#recorded = owned;
    for (const state of owned) {
      try {
        this.#add(await openShard(this, state, pace));
      } catch (error) {
        if (SHORTAGES.includes(systemErrorCode(error) ?? '')) throw error;
        this.#unreadable.set(state.number, toFailure(error));
        this.store.host.log('error', toFailure(error).message);
      }
    }
    this.#removeStrays(owned);
  }

  get liveBytes(): number {
    return this.shards.reduce((total, shard) => total + shard.slots.liveBytes, 0);
  }

  /** The oldest commit that all these shards can be read at. */
  get horizon(): Moment {
    return latestOf(this.shards.map(({ generation }) => generation.horizon));
  }

  checkHorizon(commit: number): void {
    for (const shard of this.shards) shard.checkHorizon(commit);
  }

  /** A view that is valid for as long as the entry is, and until the next call. */
  rowOf(entry: Entry): RowView {
    return entry.loadInto(this.#row, this.proposed ?? this.schema);
  }

  shardNumberOf(hash: number): number {
    return shardOf(hash, this.schema.definition.splits);
  }

  shardFor(hash: number): Shard | undefined {
    const number = this.shardNumberOf(hash);
    const shard = this.#byNumber[number];
    const failure = shard === undefined ? this.#unreadable.get(number) : undefined;
    if (failure !== undefined) throw fromFailure(failure);
    return shard;
  }

  shardToWrite(hash: number): Shard {
    return this.shardFor(hash) ?? this.#add(createShard(this, this.shardNumberOf(hash)));
  }

  /**
   * Applies an entry of the journal. If its shard is unreadable, it is held for a repair, as are all that follow it.
   */
  replay(entry: Entry, rowsBefore: number): void {
    const number = this.shardNumberOf(entry.hash);
    const held = this.held.get(number);
    if (held !== undefined) {
      held.add(entry);
      return;
    }
    let shard: Shard;
    let replaced: Entry | undefined;
    try {
      shard = this.shardToWrite(entry.hash);
      this.backlog.allow(shard, rowsBefore);
      replaced = shard.find(entry.hash, entry.bytes, entry.keyStart, entry.keyEnd);
    } catch (error) {
      this.#withdraw(number, error).add(entry);
      return;
    }
    const { file } = shard.generation;
    file.isReplaying = true;
    shard.append(entry, replaced);
    file.isReplaying = false;
  }

  /** For work that needs every record: an unreadable shard must not pass for an empty one. */
  allShards(): readonly Shard[] {
    for (const failure of this.#unreadable.values()) throw fromFailure(failure);
    return this.shards;
  }

  /** A pace that also ends the work if the table is dropped meanwhile. */
  guard(pace: Pace): Pace {
    return {
      ...pace,
      pause: async () => {
        await pace.pause();
        if (this.dropped) throw objectNotFound(this.schema.definition.name);
      },
    };
  }

  redefine(schema: Schema): void {
    [this.schema, this.proposed] = [schema, undefined];
    for (const shard of this.shards) this.removeUndefinedIndexes(shard);
  }

  removeUndefinedIndexes(shard: Shard): void {
    for (const index of shard.indexes) {
      if (!this.schema.indexes.some(({ id }) => id === index.id)) shard.removeIndex(index);
    }
  }

  /** Makes the names of the table's files durable, up to the tenant's folder. */
  async syncFolders(): Promise<void> {
    const { disk } = this.store.host;
    const object = dirname(this.folder);
    await Promise.all([this.folder, object, dirname(object)].map((folder) => disk.syncFolder(folder)));
  }

  onMoved(shard: Shard): void {
    this.listener.onMoved(this, shard);
  }

  onIndexLost(): void {
    this.listener.onIndexLost(this);
  }

  #withdraw(number: number, error: unknown): HeldEntries {
    const failure = toFailure(error);
    const state = this.#recorded.find((recorded) => recorded.number === number);
    if (!LASTING_FAULTS.includes(failure.code) || state === undefined) throw error;
    const shard = this.#byNumber[number];
    if (shard !== undefined) {
      // Other threads must stop reading it too.
      shard.slots.directory.retire();
      this.withdrawn.push(shard);
      this.shards = this.shards.filter((other) => other !== shard);
      this.#byNumber[number] = undefined;
    }
    this.#unreadable.set(number, failure);
    this.store.host.log('error', `a shard is out of service, and its writes are held for a repair: ${failure.message}`);
    const held = new HeldEntries(this.store.host.disk, this.folder, state);
    this.held.set(number, held);
    return held;
  }

  #add(shard: Shard): Shard {
    this.#byNumber[shard.number] = shard;
    this.shards = this.shards.toSpliced(this.shards.findLastIndex(({ number }) => number < shard.number) + 1, 0, shard);
    this.onMoved(shard);
    return shard;
  }

  /** Deletes what a crash left of files that no checkpoint recorded. Those of an unreadable shard are evidence. */
  #removeStrays(states: readonly ShardState[]): void {
    const { disk } = this.store.host;
    const recorded = new Set(states.flatMap(filesOf));
    for (const name of disk.list(this.folder)) {
      const number = shardOfFileName(name);
      if (number === undefined || !this.owns(number) || this.#unreadable.has(number) || recorded.has(name)) continue;
      disk.remove(join(this.folder, name));
    }
  }
}

function filesOf({ number, serial, indexes }: ShardState): string[] {
  return [
    shardFileName(number, serial, 'shard'),
    shardFileName(number, serial, 'keys'),
    ...indexes.map((index) => shardFileName(number, index.serial, 'index')),
  ];
}

export function objectNotFound(name: string, hint?: string): ShardwellError {
  return new ShardwellError('object_not_found', `Object [${name}] not found. Use create-object first.`, hint);
}
