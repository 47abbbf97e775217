/** The main thread's handle on one object: it routes reads and writes to the workers that own the shards. */
import type { PartialAggregate } from '../query/aggregate.js';
import type { AggregatePlan, Filter, FindPlan, LookupPlan, RankedRows } from '../query/plan.js';
import { findShared, MAX_SHARED_SHARDS } from '../query/shared-find.js';
import type { CatalogChange } from '../storage/commit-record.js';
import type { Entry } from '../storage/entry.js';
import { shardOf } from '../storage/key-hash.js';
import type { ShardState, TableState } from '../storage/manifest.js';
import { readSharedKey, type SharedShard } from '../storage/shared-reader.js';
import { objectNotFound } from '../storage/table-store.js';
import { asBuffer } from '../values/bytes.js';
import { Schema } from '../values/schema.js';
import type { TableDefinition } from '../values/table.js';
import type { Commit, CommitQueue } from './commit-queue.js';
import { type BulkChange, type BulkCounts, type Read, type TableAddress, transferable } from './messages.js';
import type { Key } from './mutation.js';
import { ownerOf } from './options.js';
import type { Caller, Runtime, Session } from './runtime.js';
import { failureOf, SingleBatch, type SingleWrite, type WriteResult } from './single-batch.js';
import { type Snapshots, unwrap } from './snapshots.js';
import type { WorkerLink } from './worker-link.js';

export class Table {
  schema: Schema;
  /** The last value that each sequence gave out. */
  readonly sequences: Map<string, number>;
  /** As of the last checkpoint. */
  readonly shardStates: Map<number, ShardState>;
  readonly address: TableAddress;
  /** Set when the table is dropped, or its tenant closed. */
  gone = false;
  /** Requests that are waiting for an index to be built. */
  builds = 0;
  readonly #sharedShards: (SharedShard | undefined)[] = [];
  readonly #lastBatches = new Map<WorkerLink, SingleBatch>();
  /** The same without gaps, once that has been asked for. */
  #allShared: SharedShard[] | undefined;
  #lastWrite = 0;
  #state: 'closed' | 'opening' | 'open' = 'closed';
  /** Sequences that have moved since a commit last recorded them. */
  readonly #movedSequences = new Set<string>();

  constructor(
    private readonly runtime: Runtime,
    tenant: string,
    private readonly commits: CommitQueue,
    private readonly snapshots: Snapshots,
    { definition, sequences, shards }: TableState,
  ) {
    this.schema = new Schema(definition);
    this.sequences = new Map(sequences);
    this.shardStates = new Map(shards.map((shard) => [shard.number, shard]));
    this.address = { tenant, tableId: definition.id };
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
    }, this.#onLost);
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
    if (shard === undefined || !this.snapshots.canReadSettled(session)) return 'unknown';
    return readSharedKey(shard, this.commits.settled, key.hash, key.bytes, key.start, key.end);
  }

  /** With `onlyKey`, only that key's owner is asked. */
  lookUp(caller: Caller, plan: LookupPlan, onlyKey?: Key): Promise<RankedRows[]> {
    const links = onlyKey === undefined ? this.runtime.links : [this.#ownerOf(onlyKey)];
    return this.#read(caller, plan, (link, read) => link.call('lookUp', read), links);
  }

  async count(caller: Caller, filter: Filter): Promise<number> {
    const counts = await this.#read(caller, filter, (link, read) => link.call('count', read));
    return counts.reduce((total, count) => total + count);
  }

  async find(caller: Caller, plan: FindPlan): Promise<RankedRows[]> {
    const cached = this.#findCached(caller.session, plan);
    if (cached !== undefined) return [cached];
    return this.#read(caller, plan, (link, read) => link.call('find', read));
  }

  aggregate(caller: Caller, plan: AggregatePlan): Promise<PartialAggregate[]> {
    return this.#read(caller, plan, (link, read) => link.call('aggregate', read));
  }

  /** Fills in `result`, and resolves to it once the write, and all that its result reveals, is acknowledged. */
  write<Result extends WriteResult>(session: Session, write: SingleWrite, result: Result): Promise<Result> {
    this.open();
    return new Promise((resolve, reject) => {
      const commit = this.commits.begin((refusal) => {
        session.unsettled--;
        const error = refusal ?? failureOf(result);
        if (error === undefined) resolve(result);
        else reject(error);
      });
      session.unsettled++;
      this.#enter(commit);
      this.#batchFor(this.#ownerOf(write.key)).add(write, commit, result);
    });
  }

  /** One atomic commit across all workers. `changes` has an element for each worker. */
  async writeBulk(
    { session, timeoutMs }: Caller,
    changes: readonly BulkChange[],
    dryRun: boolean,
  ): Promise<BulkCounts> {
    this.open();
    const { links, host } = this.runtime;
    session.unsettled++;
    const committing = this.commits.run(async (commit) => {
      this.#enter(commit);
      const stamp = { ...this.address, commit: commit.commit, timeMs: host.clock.now(), timeoutMs };
      const votes = await Promise.allSettled(
        changes.map((change, worker) =>
          links[worker].call(
            'prepareBulk',
            { ...stamp, change },
            change.kind === 'records' ? transferable(change.mutations) : [],
          ),
        ),
      );
      const willing = links.filter((_, worker) => votes[worker].status === 'fulfilled');
      const agreed = willing.length === links.length;
      const quotas = shareLimit(
        agreed ? votes.flatMap(unwrap) : [],
        changes[0].kind === 'where' ? changes[0].limit : 0,
      );
      const counts = await this.#finishBulk(commit, willing, agreed && !dryRun, quotas);
      votes.forEach(unwrap);
      return counts;
    });
    return committing.finally(() => session.unsettled--);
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

  async #finishBulk(
    commit: Commit,
    links: WorkerLink[],
    apply: boolean,
    quotas: Map<number, number>,
  ): Promise<BulkCounts> {
    const { tenant, tableId } = this.address;
    const finishing = Promise.all(links.map((link) => link.call('finishBulk', { tenant, apply, quotas })));
    // Some workers may have applied their parts; the commit must not complete without the others.
    finishing.catch(this.#onLost);
    const results = await finishing;
    commit.parts = results
      .filter(({ entries }) => entries.length > 0)
      .map(({ entries }) => ({ tableId, bytes: asBuffer(entries), start: 0, end: entries.length }));
    const sum = (name: keyof BulkCounts): number => results.reduce((total, result) => total + result[name], 0);
    return { matched: sum('matched'), changed: sum('changed'), inserted: sum('inserted') };
  }

  readonly #onLost = (error: unknown): void => this.runtime.fail(error);

  /** Every write comes from this thread, so a table that has none in progress now will have none until this returns. */
  #findCached(session: Session, plan: FindPlan): RankedRows | undefined {
    const { settled } = this.commits;
    if (this.#state !== 'open' || this.gone || this.#lastWrite > settled || !this.snapshots.canReadSettled(session)) {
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
      this.#onLost,
      this.#lastBatches.get(link),
    );
    this.#lastBatches.set(link, batch);
    link.open(batch);
    return batch;
  }

  /** Makes the commit one that writes to this table. */
  #enter(commit: Commit): void {
    this.#lastWrite = commit.commit;
    if (this.#movedSequences.size === 0) return;
    const { tableId } = this.address;
    commit.changes = [...this.#movedSequences].map(
      (name): CatalogChange => ({ kind: 'sequence', tableId, name, value: this.sequences.get(name) ?? 0 }),
    );
    this.#movedSequences.clear();
  }

  #read<Plan, Answer>(
    { session, timeoutMs }: Caller,
    plan: Plan,
    ask: (link: WorkerLink, read: Read<Plan>) => Promise<Answer>,
    links = this.runtime.links,
  ): Promise<Answer[]> {
    this.open();
    return this.snapshots.read(session, async (snapshot, unsettled) => {
      const read = { ...this.address, plan, snapshot, queued: unsettled || this.#state !== 'open', timeoutMs };
      // The snapshot stays in use until the last worker is done with it, even if another has failed.
      return (await Promise.allSettled(links.map((link) => ask(link, read)))).map(unwrap);
    });
  }
}

/** Gives a limit to the shards in order of number, so that which records it takes does not depend on the workers. */
function shareLimit(matches: [shard: number, count: number][], limit: number): Map<number, number> {
  const quotas = new Map<number, number>();
  let left = limit;
  for (const [shard, count] of matches.sort(([one], [other]) => one - other)) {
    quotas.set(shard, Math.min(count, left));
    left -= Math.min(count, left);
  }
  return quotas;
}
