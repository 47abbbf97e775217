/** The main thread's handle on one object: it routes reads and writes to the workers that own the shards. */

import type { PartialAggregate } from '../query/aggregate.js';
import type { AggregatePlan, Filter, FindPlan, LookupPlan, RankedRows } from '../query/plan.js';
import { findShared, MAX_SHARED_SHARDS } from '../query/shared-find.js';
import type { CatalogChange } from '../storage/commit-record.js';
import type { Entry } from '../storage/entry.js';
import { ENTRY_HEADER_BYTES } from '../storage/entry.js';
import { shardOf } from '../storage/key-hash.js';
import type { ShardState, TableState } from '../storage/manifest.js';
import { readSharedKey, type SharedShard } from '../storage/shared-reader.js';
import { objectNotFound } from '../storage/table-store.js';
import { asBuffer, ByteWriter } from '../values/bytes.js';
import { assert } from '../values/errors.js';
import type { RowBuilder } from '../values/row.js';
import { Schema } from '../values/schema.js';
import type { TableDefinition } from '../values/table.js';
import { fieldsOf, type Operand } from '../values/table.js';
import type { Allowance } from './allowance.js';
import { BulkCommit, type BulkOutcome, type BulkWrite } from './bulk-commit.js';
import type { Commit, CommitQueue } from './commit-queue.js';
import type { BulkChange, Read, TableAddress } from './messages.js';
import { transferable } from './messages.js';
import { type Key, Operation } from './mutation.js';
import { ownerOf } from './options.js';
import type { Caller, Runtime, Session, View } from './runtime.js';
import type { BatchListener } from './single-batch.js';
import {
  failureOf,
  readResult,
  SingleBatch,
  type SingleWrite,
  type WriteResult,
  writeSingleMutation,
} from './single-batch.js';
import { allEnded, type Snapshots, unwrap } from './snapshots.js';
import type { WorkerLink } from './worker-link.js';

export class Table implements BatchListener {
  schema: Schema;
  /** The last value that each sequence gave out. */
  readonly sequences: Map<string, number>;
  /** As of the last checkpoint. */
  readonly shardStates: Map<number, ShardState>;
  readonly address: TableAddress;
  /** Set when the table is dropped, or its tenant closed. */
  gone = false;
  /** Set when another table has taken its name. Reads that have begun go on, and writes must go to the other. */
  isReplaced = false;
  /** While this is set, writes must wait for it. */
  gate: Promise<void> | undefined = undefined;
  /** Requests that are waiting for an index to be built. */
  builds = 0;
  readonly #sharedShards: (SharedShard | undefined)[] = [];
  readonly #lastBatches = new Map<WorkerLink, SingleBatch>();
  /** The same without gaps, once that has been asked for. */
  #allShared: SharedShard[] | undefined;
  #uniques: readonly Operand[] = [];
  /** By worker. */
  readonly #liveBytes = new Map<WorkerLink, number>();
  #lastWrite = 0;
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
    { definition, sequences, shards }: TableState,
  ) {
    this.schema = new Schema(definition);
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
    this.#sharedShards[number] = shard;
    this.#allShared = undefined;
  }

  /** Answers from the workers' shared memory, on this thread, if it can. */
  getCached(session: Session, key: Key): Entry | 'absent' | 'unknown' {
    const shard = this.#sharedShards[shardOf(key.hash, this.definition.splits)];
    if (shard === undefined || this.#replays > 0 || !this.snapshots.canReadSettled(session)) return 'unknown';
    const found = readSharedKey(shard, this.commits.settled, key.hash, key.bytes, key.start, key.end);
    if (found !== 'unknown') this.runtime.counters.sharedHits++;
    return found;
  }

  /** With `onlyKey`, only that key's owner is asked. */
  lookUp(caller: Caller, plan: LookupPlan, onlyKey?: Key): Promise<RankedRows[]> {
    const links = onlyKey === undefined ? this.runtime.links : [this.#ownerOf(onlyKey)];
    return this.read(caller, plan, (link, read) => link.call('lookUp', read), links);
  }

  async count(caller: Caller, filter: Filter): Promise<number> {
    const counts = await this.read(caller, filter, (link, read) => link.call('count', read));
    return counts.reduce((total, count) => total + count);
  }

  async find(caller: Caller, plan: FindPlan): Promise<RankedRows[]> {
    const cached = caller.view === undefined ? this.#findCached(caller.session, plan) : undefined;
    if (cached !== undefined) return [cached];
    return this.read(caller, plan, (link, read) => link.call('find', read));
  }

  aggregate(caller: Caller, plan: AggregatePlan): Promise<PartialAggregate[]> {
    return this.read(caller, plan, (link, read) => link.call('aggregate', read));
  }

  /** Fills in `result`, and resolves to it once the write, and all that its result reveals, is acknowledged. */
  write<Result extends WriteResult>(session: Session, write: SingleWrite, result: Result): Promise<Result> {
    const uniques = this.#uniques.length === 0 ? this.#uniques : this.uniquesTouchedBy(write.operation, write.row);
    if (uniques.length > 0) return this.#writeUnique(session, write, result, uniques);
    this.open();
    const { allowance } = this;
    const bytes =
      allowance.hasQuota && write.row !== undefined
        ? ENTRY_HEADER_BYTES + write.key.end - write.key.start + write.row.byteLength
        : 0;
    allowance.reserve(bytes);
    return new Promise((resolve, reject) => {
      const commit = this.commits.begin((refusal) => {
        session.unsettled--;
        const error = refusal ?? failureOf(result);
        if (error === undefined) resolve(result);
        else reject(error);
      });
      session.unsettled++;
      this.#enter(commit);
      this.#batchFor(this.#ownerOf(write.key)).add(write, commit, result, bytes);
    });
  }

  /** One atomic commit across all workers. */
  async writeBulk({ session, timeoutMs }: Caller, write: BulkWrite): Promise<BulkOutcome> {
    this.open();
    session.unsettled++;
    const committing = this.commits.run((commit) => {
      this.#enter(commit);
      return new BulkCommit(this.runtime, this, commit, timeoutMs).run(write);
    });
    return committing.finally(() => session.unsettled--);
  }

  /** The operands that must stay unique, of those that a write can change. An update gives its patch. */
  uniquesTouchedBy(operation: Operation, patch?: RowBuilder): readonly Operand[] {
    if (operation === Operation.delete) return [];
    if (operation !== Operation.update || patch === undefined) return this.#uniques;
    const isGiven = (id: number): boolean =>
      patch.layout.places.some((place) => place.field.id === id && patch.has(place));
    return this.#uniques.filter((operand) => fieldsOf(operand).some(isGiven));
  }

  redefine(definition: TableDefinition): void {
    this.schema = new Schema(definition);
    this.enforceUnique([]);
  }

  /** Has writes keep these unique too, beside the definition's: for while the stored records are being checked. */
  enforceUnique(pending: readonly Operand[]): void {
    // A staged table is filled from states that were each unique, and is unique again once it has caught up.
    const { indexes, staged } = this.definition;
    this.#uniques = [...indexes.filter(({ unique }) => unique && !staged).map(({ operand }) => operand), ...pending];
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

  /** Only all workers together can say whether a value is taken, so this goes the way of a bulk write. */
  async #writeUnique<Result extends WriteResult>(
    session: Session,
    write: SingleWrite,
    result: Result,
    uniques: readonly Operand[],
  ): Promise<Result> {
    const mutation = new ByteWriter();
    writeSingleMutation(mutation, { ...write, dryRun: false });
    const owner = this.#ownerOf(write.key);
    const changes = this.runtime.links.map(
      (link): BulkChange =>
        link === owner
          ? { kind: 'single', mutation: mutation.take(), condition: write.condition }
          : { kind: 'records', mutations: [], isPlain: true },
    );
    const outcome = await this.writeBulk(
      { session, timeoutMs: 0 },
      { changes, dryRun: write.dryRun, uniques, dropsViolators: false },
    );
    assert(outcome.result !== undefined, 'the owner reports on a single write');
    readResult(asBuffer(outcome.result), 0, result);
    const failure = failureOf(result);
    if (failure !== undefined) throw failure;
    return result;
  }

  get #isCaughtUp(): boolean {
    return this.#state === 'open' && this.#replays === 0;
  }

  readonly onLost = (error: unknown): void => this.runtime.fail(error);

  /** Every write comes from this thread, so a table that has none in progress now will have none until this returns. */
  #findCached(session: Session, plan: FindPlan): RankedRows | undefined {
    const { settled } = this.commits;
    if (!this.#isCaughtUp || this.gone || this.#lastWrite > settled || !this.snapshots.canReadSettled(session)) {
      return undefined;
    }
    if (this.#allShared === undefined) {
      // A shard that has a file and was not shared could not be opened.
      if ([...this.shardStates.keys()].some((number) => this.#sharedShards[number] === undefined)) return undefined;
      this.#allShared = this.#sharedShards.filter((shard) => shard !== undefined);
    }
    return this.#allShared.length <= MAX_SHARED_SHARDS
      ? findShared(this.schema, this.#allShared, settled, plan)
      : undefined;
  }

  #ownerOf(key: Key): WorkerLink {
    const { id, splits } = this.definition;
    return this.runtime.links[ownerOf(id, shardOf(key.hash, splits), this.runtime.links.length)];
  }

  #batchFor(link: WorkerLink): SingleBatch {
    const { openBatch } = link;
    if (openBatch instanceof SingleBatch && openBatch.address === this.address) return openBatch;
    const batch = new SingleBatch(
      link,
      this.address,
      this.commits,
      this.runtime.host.clock.now(),
      this,
      this.#lastBatches.get(link),
    );
    this.#lastBatches.set(link, batch);
    link.open(batch);
    return batch;
  }

  /** Makes the commit one that writes to this table. */
  #enter(commit: Commit): void {
    assert(!this.isReplaced, 'a replaced table takes no writes');
    this.#lastWrite = commit.commit;
    if (this.#movedSequences.size === 0) return;
    const { tableId } = this.address;
    commit.changes = [...this.#movedSequences].map(
      (name): CatalogChange => ({ kind: 'sequence', tableId, name, value: this.sequences.get(name) ?? 0 }),
    );
    this.#movedSequences.clear();
  }

  /** Asks the workers, all at one commit. */
  read<Plan, Answer>(
    { session, timeoutMs, view }: Caller,
    plan: Plan,
    ask: (link: WorkerLink, read: Read<Plan>) => Promise<Answer>,
    links = this.runtime.links,
  ): Promise<Answer[]> {
    this.open();
    const run = ({ snapshot, catalogCommit, unsettled }: View): Promise<Answer[]> => {
      const read = {
        ...this.address,
        plan,
        snapshot,
        catalogCommit,
        queued: unsettled || !this.#isCaughtUp,
        timeoutMs,
      };
      return allEnded(links.map((link) => ask(link, read)));
    };
    return view === undefined ? this.snapshots.read(session, run) : run(view);
  }
}
