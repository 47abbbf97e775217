/** The main thread's handle on one object: it routes reads and writes to the workers that own the shards. */

import type { PartialAggregate } from '../query/aggregate.js';
import type { AggregatePlan, Filter, FindPlan, LookupPlan, RankedRows } from '../query/plan.js';
import { findShared, type ListedRows, type Listing, MAX_SHARED_SHARDS } from '../query/shared-find.js';
import type { CatalogChange } from '../storage/commit-record.js';
import type { Entry } from '../storage/entry.js';
import { shardOf } from '../storage/key-hash.js';
import type { ShardState, TablePast, TableState } from '../storage/manifest.js';
import { historyUnavailable, type Moment } from '../storage/moment.js';
import { prefetchKeys } from '../storage/prefetch.js';
import { readSharedKey, type SharedShard } from '../storage/shared-reader.js';
import { objectNotFound } from '../storage/table-store.js';
import { assert } from '../values/errors.js';
import type { RowBuilder } from '../values/row.js';
import { Schema } from '../values/schema.js';
import type { TableDefinition } from '../values/table.js';
import { fieldsOf, type Operand } from '../values/table.js';
import type { Allowance } from './allowance.js';
import { BulkCommit, type BulkOutcome, type BulkWrite } from './bulk-commit.js';
import type { Commit, CommitQueue } from './commit-queue.js';
import { modeOfWrite, TableLocks } from './locks/table-locks.js';
import type { Read, Reading, TableAddress } from './messages.js';
import { transferable } from './messages.js';
import { type Key, Operation } from './mutation.js';
import { ownerOf } from './options.js';
import { RecentWrites } from './recent-writes.js';
import type { Caller, Runtime, View } from './runtime.js';
import type { Session } from './session.js';
import type { BatchListener } from './single-batch.js';
import { bytesToReserve, failureOf, SingleBatch, type SingleWrite, type WriteResult } from './single-batch.js';
import { allEnded, type Snapshots, unwrap } from './snapshots.js';
import type { WorkerLink } from './worker-link.js';

export class Table implements BatchListener {
  schema: Schema;
  /** The last value that each sequence gave out. */
  readonly sequences: Map<string, number>;
  /** As of the last checkpoint. */
  readonly shardStates: Map<number, ShardState>;
  readonly address: TableAddress;
  past: TablePast;
  /** The last commit that has begun to write to it since the engine started. */
  lastWrite = 0;
  /** The operands that must stay unique. */
  uniques: readonly Operand[] = [];
  /** The tenant's count of alterations, as of the last to this table. */
  lastAlteration = 0;
  /** Set when the table is dropped, or its tenant closed. */
  gone = false;
  /** Set when another table has taken its name. Reads that have begun go on, and writes must go to the other. */
  isReplaced = false;
  /** While this is set, writes must wait for it. */
  gate: Promise<void> | undefined = undefined;
  /** Requests that are waiting for an index to be built. */
  builds = 0;
  readonly locks = new TableLocks(() => this.definition.name);
  readonly #sharedShards: (SharedShard | undefined)[] = [];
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
    private readonly runtime: Runtime,
    tenant: string,
    private readonly commits: CommitQueue,
    private readonly snapshots: Snapshots,
    readonly allowance: Allowance,
    { definition, sequences, past, shards }: TableState,
  ) {
    this.schema = new Schema(definition);
    this.past = past;
    this.#recentWrites = new RecentWrites(commits);
    this.sequences = new Map(sequences);
    this.shardStates = new Map(shards.map((shard) => [shard.number, shard]));
    this.address = { tenant, tableId: definition.id };
    this.enforceUnique([]);
    for (const { number, liveBytes } of shards) {
      const owner = runtime.links[ownerOf(definition.id, number, runtime.links.length)];
      this.onApplied(owner, (this.#liveBytes.get(owner) ?? 0) + liveBytes);
    }
  }

  get liveBytes(): number {
    let total = 0;
    for (const bytes of this.#liveBytes.values()) total += bytes;
    return total;
  }

  onApplied(link: WorkerLink, liveBytes: number): void {
    this.#liveBytes.set(link, liveBytes);
  }

  get definition(): TableDefinition {
    return this.schema.definition;
  }

  /** Whether the workers have been told of it. That happens on first use. */
  get isKnownToWorkers(): boolean {
    return this.#state !== 'closed';
  }

  /** Call before a commit is begun, since the workers take the table to be complete up to the last one. */
  open(): void {
    if (this.gone) throw objectNotFound(this.definition.name);
    if (this.#state !== 'closed') return;
    this.#state = 'opening';
    const argument = {
      ...this.address,
      definition: this.definition,
      shards: [...this.shardStates.values()],
      commit: this.commits.assigned,
    };
    Promise.all(this.runtime.links.map((link) => link.call('openTable', argument))).then(() => {
      this.#state = 'open';
    }, this.onLost);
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

  /** With `onlyKey`, only that key's owner is asked. */
  lookUp(caller: Caller, plan: LookupPlan, onlyKey?: Key): Promise<RankedRows[]> {
    const links = onlyKey === undefined ? this.runtime.links : [this.runtime.links[this.ownerOf(onlyKey)]];
    return this.read(caller, plan, (link, read) => link.call('lookUp', read), links);
  }

  async count(caller: Caller, filter: Filter): Promise<number> {
    const counts = await this.read(caller, filter, (link, read) => link.call('count', read));
    return counts.reduce((total, count) => total + count);
  }

  find(caller: Caller, plan: FindPlan): Promise<RankedRows[]> {
    return this.read(caller, plan, (link, read) => link.call('find', read));
  }

  /**
   * Answers from the workers' shared memory, on this thread, if it can. Every write comes from this thread, so a table
   * that has none in progress now will have none until this returns.
   */
  findCached(caller: Caller, plan: FindPlan, listing: Listing): ListedRows | undefined {
    const { settled } = this.commits;
    const { host, findRation } = this.runtime;
    const isQuiet = this.#readsSettled(caller) && this.#isCaughtUp && !this.gone && this.lastWrite <= settled;
    const shards = isQuiet && !findRation.isSpent ? this.#allSharedShards() : undefined;
    if (shards === undefined || shards.length > MAX_SHARED_SHARDS) return undefined;
    const found = findShared(this.schema, shards, { commit: settled, timeMs: host.clock.now() }, plan, listing);
    if (found !== undefined) findRation.spend(shards.length + found.visitedRows);
    return found;
  }

  aggregate(caller: Caller, plan: AggregatePlan): Promise<PartialAggregate[]> {
    return this.read(caller, plan, (link, read) => link.call('aggregate', read));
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

  /** One atomic commit across all workers. */
  async writeBulk({ session, timeoutMs }: Caller, write: BulkWrite): Promise<BulkOutcome> {
    this.open();
    return this.commits.run((commit) => {
      this.enter(commit);
      return new BulkCommit(this.runtime, this, this.readingBefore(commit, timeoutMs), { commit }).run(write);
    }, session);
  }

  /** The operands that must stay unique, of those that a write can change. An update gives its patch. */
  uniquesTouchedBy(operation: Operation, patch?: RowBuilder): readonly Operand[] {
    if (operation === Operation.delete) return [];
    // A longer life can bring a record back beside its twin.
    if (operation !== Operation.update || patch === undefined || patch.expiryMs !== undefined) return this.uniques;
    const isGiven = (id: number): boolean =>
      patch.layout.places.some((place) => place.field.id === id && patch.has(place));
    return this.uniques.filter((operand) => fieldsOf(operand).some(isGiven));
  }

  redefine(definition: TableDefinition): void {
    this.schema = new Schema(definition);
    this.enforceUnique([]);
  }

  /** Has writes keep these unique too, beside the definition's: for while the stored records are being checked. */
  enforceUnique(pending: readonly Operand[]): void {
    // A staged table is filled from states that were each unique, and is unique again once it has caught up.
    const { indexes, staged } = this.definition;
    this.uniques = [...indexes.filter(({ unique }) => unique && !staged).map(({ operand }) => operand), ...pending];
    this.noteAlteration();
  }

  noteAlteration(): void {
    this.lastAlteration = ++this.snapshots.alterations;
  }

  /** Returns the number of deleted keys that are gone. */
  async vacuum(horizon: number): Promise<number> {
    this.open();
    const counts = await allEnded(this.runtime.links.map((link) => link.call('vacuum', { ...this.address, horizon })));
    return counts.reduce((total, count) => total + count);
  }

  async replay(link: WorkerLink, entries: Buffer, commit: number): Promise<void> {
    this.#replays++;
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

  get #isCaughtUp(): boolean {
    return this.#state === 'open' && this.#replays === 0;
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
    assert(!this.isReplaced, 'a replaced table takes no writes');
    this.lastWrite = commit.commit;
    this.#recentWrites.note(commit.commit, hashes);
    if (this.#movedSequences.size === 0) return;
    const { tableId } = this.address;
    const moved = [...this.#movedSequences].map(
      (name): CatalogChange => ({ kind: 'sequence', tableId, name, value: this.sequences.get(name) ?? 0 }),
    );
    commit.changes = [...commit.changes, ...moved];
    this.#movedSequences.clear();
  }

  /** Asks the workers, all at one commit. */
  read<Plan, Answer>(
    caller: Caller,
    plan: Plan,
    ask: (link: WorkerLink, read: Read<Plan>) => Promise<Answer>,
    links = this.runtime.links,
  ): Promise<Answer[]> {
    const { timeoutMs } = caller;
    this.open();
    return this.snapshots.viewFor(caller, async (view) => {
      const read = { ...this.readingAt(view, timeoutMs, links), plan };
      return allEnded(links.map((link) => ask(link, read)));
    });
  }

  readingAt(
    { snapshot, catalogCommit, unsettled, nowMs, enter }: View,
    timeoutMs: number,
    links = this.runtime.links,
  ): Reading {
    const ticket = enter?.(this.address.tableId, links);
    this.checkPast(snapshot);
    return {
      tenant: this.address.tenant,
      tableId: this.address.tableId,
      snapshot,
      catalogCommit,
      queued: unsettled || !this.#isCaughtUp,
      nowMs,
      timeoutMs,
      ticket,
    };
  }

  /** For the workers while they hold their queues for the commit: their state is then exactly the one before it. */
  readingBefore({ commit, timeMs }: Moment, timeoutMs: number): Reading {
    return { ...this.address, snapshot: commit - 1, catalogCommit: commit, queued: false, nowMs: timeMs, timeoutMs };
  }

  checkPast(commit: number): void {
    const { since } = this.past;
    if (commit < since.commit) throw historyUnavailable(this.definition.name, commit, since.commit);
  }
}
