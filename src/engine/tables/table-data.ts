/**
 * The rows of one table, whatever its definition, as the main thread knows them: it routes writes to the workers that own
 * the shards, and reads what those share. `Table` is one definition of it.
 */

import { assert } from '../../base/errors.js';
import { Schema } from '../../catalog/schema.js';
import type { TableDefinition } from '../../catalog/table.js';
import type { CatalogChange } from '../../storage/journal/commit-record.js';
import type { ShardState, TablePast, TableState } from '../../storage/manifest.js';
import type { Entry } from '../../storage/shard/entry.js';
import { shardOf } from '../../storage/shard/key-hash.js';
import { prefetchKeys } from '../../storage/shard/prefetch.js';
import { readSharedKey, type SharedShard } from '../../storage/shard/shared-reader.js';
import { objectNotFound } from '../../storage/table-store.js';
import type { Allowance } from '../allowance.js';
import type { Commit, CommitQueue } from '../commit/commit-queue.js';
import type { Key } from '../commit/mutation.js';
import { RecentWrites } from '../commit/recent-writes.js';
import type { BatchListener } from '../commit/single-batch.js';
import { bytesToReserve, failureOf, SingleBatch, type SingleWrite, type WriteResult } from '../commit/single-batch.js';
import { modeOfWrite, TableLocks } from '../locks/table-locks.js';
import { ownerOf } from '../options.js';
import type { Caller, Runtime } from '../runtime.js';
import type { Session } from '../session.js';
import { type Snapshots, unwrap } from '../snapshots.js';
import { type TableAddress, transferable } from '../threads/messages.js';
import type { WorkerLink } from '../threads/worker-link.js';

/** What the tables of one tenant share. */
export interface TableOwner {
  readonly runtime: Runtime;
  readonly name: string;
  readonly commits: CommitQueue;
  readonly snapshots: Snapshots;
  readonly allowance: Allowance;
}

/**
 * A `private` table is a transaction's own, and has no files yet. A `staged` one is being filled by ordinary commits, and
 * no request can name it. A `retired` one has been dropped or replaced, and is kept for its history.
 */
export type TableStatus = 'private' | 'staged' | 'live' | 'retired' | 'gone';

export class TableData implements BatchListener {
  readonly runtime: Runtime;
  readonly commits: CommitQueue;
  readonly snapshots: Snapshots;
  readonly allowance: Allowance;
  readonly address: TableAddress;
  /** The newest that has been committed. */
  schema: Schema;
  /** That of the transaction which is altering it. */
  proposed: Schema | undefined = undefined;
  past: TablePast;
  /** The last value that each sequence gave out. */
  readonly sequences: Map<string, number>;
  /** As of the last checkpoint. */
  readonly shardStates: Map<number, ShardState>;
  /** No later commit has begun to write to it. */
  lastWrite: number;
  /** Of its live records. */
  liveBytes = 0;
  /** Requests that are waiting for an index to be built, or for a compaction. */
  builds = 0;
  /** Those that are running. One that looks back from the present pins no snapshot that would keep a retired table. */
  reads = 0;
  /** Set by each use, and cleared by the tenant's upkeep. */
  wasUsed = false;
  readonly locks = new TableLocks(() => this.definition.name);
  #sharedShards: (SharedShard | undefined)[] = [];
  readonly #recentWrites: RecentWrites;
  readonly #lastBatches = new Map<WorkerLink, SingleBatch>();
  /** The same without gaps, once that has been asked for. */
  #allShared: SharedShard[] | undefined;
  /** By worker. */
  readonly #liveBytes = new Map<WorkerLink, number>();
  /** Commits from the journal that count as acknowledged, and that a worker has yet to apply. */
  #replays = 0;
  #state: 'closed' | 'opening' | 'open' = 'closed';
  /** Sequences that have moved since a commit last recorded them. */
  readonly #movedSequences = new Set<string>();

  constructor(
    owner: TableOwner,
    { definition, sequences, past, shards }: TableState,
    public status: TableStatus,
  ) {
    const { runtime, commits } = owner;
    this.runtime = runtime;
    this.commits = commits;
    this.snapshots = owner.snapshots;
    this.allowance = owner.allowance;
    this.address = { tenant: owner.name, tableId: definition.id };
    this.schema = new Schema(definition);
    this.past = past;
    this.#recentWrites = new RecentWrites(commits);
    this.sequences = new Map(sequences);
    this.shardStates = new Map(shards.map((shard) => [shard.number, shard]));
    this.lastWrite = shards.length === 0 ? 0 : commits.assigned;
    for (const { number, liveBytes } of shards) {
      const link = runtime.links[ownerOf(definition.id, number, runtime.links.length)];
      this.onApplied(link, (this.#liveBytes.get(link) ?? 0) + liveBytes);
    }
  }

  onApplied(link: WorkerLink, liveBytes: number): void {
    this.liveBytes += liveBytes - (this.#liveBytes.get(link) ?? 0);
    this.#liveBytes.set(link, liveBytes);
  }

  /** From this commit on it has been an object's table, with the records that it has now. */
  get unchangedSince(): number {
    return Math.max(this.lastWrite, this.past.since.commit);
  }

  get definition(): TableDefinition {
    return this.schema.definition;
  }

  /** Whether the workers have it, with all that the journal held for it. */
  get isCaughtUp(): boolean {
    return this.#state === 'open' && this.#replays === 0;
  }

  /** The workers are told of it on first use. Call before a commit is begun: they take it to be complete up to the last. */
  open(): void {
    if (this.status === 'gone') throw objectNotFound(this.definition.name);
    this.wasUsed = true;
    if (this.#state !== 'closed') return;
    this.#state = 'opening';
    const argument = {
      ...this.address,
      definition: this.#definitionForWorkers,
      shards: [...this.shardStates.values()],
      commit: this.commits.assigned,
    };
    Promise.all(this.runtime.links.map((link) => link.call('openTable', argument))).then(() => {
      this.#state = 'open';
    }, this.onLost);
  }

  /** Frees its memory in the workers. The last checkpoint must hold all its commits, and no other be under way. */
  close(): void {
    if (this.#state !== 'open') return;
    [this.#state, this.#sharedShards, this.#allShared] = ['closed', [], undefined];
    for (const link of this.runtime.links) link.call('closeTable', this.address).catch(this.onLost);
  }

  redefine(definition: TableDefinition): Promise<unknown> {
    [this.schema, this.proposed] = [new Schema(definition), undefined];
    return this.#tell((link) =>
      link.call('redefineTable', { ...this.address, definition: this.#definitionForWorkers }),
    );
  }

  propose(schema: Schema | undefined): Promise<unknown> {
    if (schema === this.proposed || this.status === 'gone') return Promise.resolve();
    this.open();
    this.proposed = schema;
    return this.#tell((link) => link.call('proposeTable', { ...this.address, definition: schema?.definition }));
  }

  discard(): Promise<unknown> {
    this.status = 'gone';
    return this.#tell((link) => link.call('dropTable', this.address));
  }

  #tell(call: (link: WorkerLink) => Promise<unknown>): Promise<unknown> {
    return Promise.all(this.#state === 'closed' ? [] : this.runtime.links.map(call));
  }

  /** Indexes are not worth their room for the few reads of a retired table. */
  get #definitionForWorkers(): TableDefinition {
    return this.status === 'retired' ? { ...this.definition, indexes: [] } : this.definition;
  }

  /** The next write to the table records the new values in its commit. */
  setSequences(values: ReadonlyMap<string, number>): void {
    for (const [name, value] of values) {
      this.sequences.set(name, value);
      this.#movedSequences.add(name);
    }
  }

  share(number: number, shard: SharedShard): void {
    const earlier = this.#sharedShards[number]?.directory;
    if (earlier?.isRetiredOrChanging) earlier.weigh();
    this.#sharedShards[number] = shard;
    this.#allShared = undefined;
  }

  /** Answers from the workers' shared memory, on this thread, if it can. */
  getCached(caller: Caller, key: Key): Entry | 'absent' | 'unknown' {
    const shard = this.#sharedShards[shardOf(key.hash, this.definition.splits)];
    if (shard === undefined || this.#replays > 0 || !this.#readsSettled(caller, key)) return 'unknown';
    const found = readSharedKey(shard, this.commits.settled, key.hash, key.bytes, key.start, key.end);
    if (found === 'unknown') return found;
    this.runtime.counters.sharedHits++;
    return found !== 'absent' && found.expires && !found.isLiveAt(this.runtime.host.clock.now()) ? 'absent' : found;
  }

  /** Whether no commit in progress may change a key with one of these hashes. */
  areSettled(hashes: ArrayLike<number>): boolean {
    if (this.lastWrite <= this.commits.settled) return true;
    for (let place = 0; place < hashes.length; place++) if (!this.#recentWrites.isSettled(hashes[place])) return false;
    return true;
  }

  /** Whether a write outside any transaction must wait for its row. */
  isLockedFor(session: Session, { operation, key, dryRun }: SingleWrite): boolean {
    const { rows } = this.locks;
    return !rows.isEmpty && !dryRun && rows.isBlocked(session, key.hash, modeOfWrite(operation, false));
  }

  /** Readies the processor's cache for `getCached`. */
  prefetch(keys: readonly Key[]): void {
    const { splits } = this.definition;
    prefetchKeys(keys, (hash) => this.#sharedShards[shardOf(hash, splits)]);
  }

  /**
   * All its shards, if a query may read them on this thread now. Every write comes from this thread, so a table that has
   * none in progress will have none until this turn ends.
   */
  quietShards(caller: Caller): readonly SharedShard[] | undefined {
    const isQuiet = this.#readsSettled(caller) && this.isCaughtUp && this.lastWrite <= this.commits.settled;
    return isQuiet && this.status === 'live' ? this.#allSharedShards() : undefined;
  }

  /**
   * For a write that touches no unique index and no locked row. Fills in `result`, and resolves to it once the write, and
   * all that its result reveals, is acknowledged.
   */
  write<Result extends WriteResult>(session: Session, write: SingleWrite, result: Result): Promise<Result> {
    return new Promise((resolve, reject) => {
      this.submit(session, write, result, (refusal) => {
        const error = refusal ?? failureOf(result);
        if (error === undefined) resolve(result);
        else reject(error);
      });
    });
  }

  /** The same with a callback. If it throws, nothing has begun. */
  submit(session: Session, write: SingleWrite, result: WriteResult, onSettled: Commit['onSettled']): void {
    this.open();
    const bytes = bytesToReserve(this.allowance, write);
    this.allowance.reserve(bytes);
    const commit = this.commits.begin(onSettled, session);
    this.enter(commit, write.key.hash);
    this.#batchFor(this.runtime.links[this.ownerOf(write.key)]).add(write, commit, result, bytes);
  }

  /** Returns the number of deleted keys that are gone. */
  async vacuum(horizon: number): Promise<number> {
    this.open();
    this.builds++;
    const outcomes = await Promise.allSettled(
      this.runtime.links.map((link) => link.call('vacuum', { ...this.address, horizon })),
    );
    this.builds--;
    return outcomes.map(unwrap).reduce((total, count) => total + count);
  }

  async replay(link: WorkerLink, entries: Buffer, commit: number): Promise<void> {
    this.#replays++;
    this.lastWrite = Math.max(this.lastWrite, commit);
    this.onApplied(link, await link.call('replay', { ...this.address, entries, commit }, transferable(entries)));
    this.#replays--;
  }

  /** Resolves when every shard has every index. */
  async buildIndexes(): Promise<void> {
    this.open();
    this.builds++;
    const outcomes = await Promise.allSettled(
      this.runtime.links.map((link) => link.call('buildIndexes', this.address)),
    );
    this.builds--;
    outcomes.forEach(unwrap);
  }

  #readsSettled({ session, view, transaction }: Caller, onlyKey?: Key): boolean {
    if (view !== undefined || transaction !== undefined || !this.snapshots.isCatalogSettled) return false;
    return session.unsettled === 0 || (onlyKey !== undefined && this.#recentWrites.isSettled(onlyKey.hash));
  }

  readonly onLost = (error: unknown): void => this.runtime.fail(error);

  #allSharedShards(): SharedShard[] | undefined {
    if (this.#allShared !== undefined) return this.#allShared;
    // A shard that has a file and was not shared could not be opened.
    if ([...this.shardStates.keys()].some((number) => this.#sharedShards[number] === undefined)) return undefined;
    // Not by `filter`, whose arrays differ in kind once it is optimised, which undoes the optimising of their users.
    this.#allShared = [];
    for (const shard of this.#sharedShards) if (shard !== undefined) this.#allShared.push(shard);
    return this.#allShared;
  }

  /** The number of the worker. */
  ownerOf(key: Pick<Key, 'hash'>): number {
    const { id, splits } = this.definition;
    return ownerOf(id, shardOf(key.hash, splits), this.runtime.links.length);
  }

  #batchFor(link: WorkerLink): SingleBatch {
    const { openBatch } = link;
    if (openBatch instanceof SingleBatch && openBatch.address === this.address) return openBatch;
    const batch = new SingleBatch(link, this.address, this.commits, this, this.#lastBatches.get(link));
    this.#lastBatches.set(link, batch);
    link.open(batch);
    return batch;
  }

  /** Makes the commit one that writes to this table; if hashes are given, only to keys that have them. */
  enter(commit: Commit, hashes?: number | readonly number[]): void {
    assert(this.status !== 'retired', 'a retired table takes no writes');
    this.lastWrite = commit.commit;
    this.#recentWrites.note(commit.commit, hashes);
    // The commit that defines a private table records all its sequences.
    if (this.#movedSequences.size === 0 || this.status === 'private') return;
    const { tableId } = this.address;
    const moved = [...this.#movedSequences].map(
      (name): CatalogChange => ({ kind: 'sequence', tableId, name, value: this.sequences.get(name) ?? 0 }),
    );
    commit.changes = [...commit.changes, ...moved];
    this.#movedSequences.clear();
  }
}
