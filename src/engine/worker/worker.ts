/** One worker: it owns a share of every table's shards, and answers the main thread's calls about them. */

import { asBuffer } from '../../base/bytes.js';
import { assert, type Failure, fromFailure, isOutOfRoom, toFailure } from '../../base/errors.js';
import { aggregateRows } from '../../exec/aggregate/aggregate.js';
import { readColumns, readStaged } from '../../exec/columns.js';
import type { QueryContext } from '../../exec/context.js';
import { countRows } from '../../exec/count.js';
import { explain } from '../../exec/explain.js';
import { fetchRows } from '../../exec/fetch.js';
import { findRows, lookUpRows } from '../../exec/find.js';
import { printChanges, printCommitPiece } from '../../exec/history/changes.js';
import { keyVersions, locate, printDifferences, tallyCommits } from '../../exec/history/history.js';
import { driverRows, remoteRows } from '../../exec/join.js';
import { Cache } from '../../storage/cache/cache.js';
import { ColumnCache } from '../../storage/columns/column-cache.js';
import { FilePool } from '../../storage/disk/file-pool.js';
import { withEncryption } from '../../storage/encryption/encrypted-disk.js';
import type { Host, Log } from '../../storage/host.js';
import { Pacer } from '../../storage/pacer.js';
import type { Shard } from '../../storage/shard/shard.js';
import { ConditionSlots } from '../commit/condition-slots.js';
import { DIRECT_FILES_SHARE } from '../options.js';
import type { AnyJob } from '../threads/job.js';
import { ENGINE_JOBS } from '../threads/jobs.js';
import type { Retention, ShardReport } from '../threads/messages.js';
import {
  type Argument,
  type Call,
  type CallName,
  type Notice,
  type Read,
  type Result,
  transferable,
  type WorkerSetup,
} from '../threads/messages.js';
import { findHolders, storedClaims } from './claims.js';
import { exportRecords } from './export-records.js';
import { replayEntries } from './pending-entries.js';
import { PreparedWrites } from './prepared-writes.js';
import { runRead } from './reading.js';
import { writeSingles } from './single-writes.js';
import { findExpired, stageRevert, stageWrite } from './staged-writes.js';
import { TenantStore, type WorkerContext } from './tenant-store.js';
import { checkKeys } from './unchanged.js';

type Handlers = { [Name in CallName]: (argument: Argument<Name>) => Result<Name> | Promise<Result<Name>> };

const MIN_OPEN_FILES = 4;

export class ShardWorker {
  readonly #context: WorkerContext;
  readonly #tenants = new Map<string, TenantStore>();
  readonly #prepared = new PreparedWrites((change) => this.#orBreak(change));
  readonly #conditions = new ConditionSlots();
  #outbox: Notice[] = [];
  #transfer: ArrayBuffer[] = [];
  #compacting = false;
  #broken: Failure | undefined;
  /** Set while all that is wrong is that the cache cannot write to a full disk. What is in memory is then whole. */
  #onlyLacksRoom = false;

  constructor(
    setup: WorkerSetup,
    makeHost: (log: Log) => Host,
    private readonly jobs: readonly AnyJob[],
    private readonly send: (notices: Notice[], transfer: ArrayBuffer[]) => void,
  ) {
    const { root, workers, cacheBytes, compression, keys, tuning } = setup.options;
    const notify = (notice: Notice): void => this.#notify(notice);
    const host = withEncryption(
      makeHost((level, message) => notify({ kind: 'log', level, message })),
      root,
      keys,
    );
    const cache = new Cache(cacheBytes / workers, (error) => this.#break(error, isOutOfRoom(error)));
    const openFiles = Math.floor((tuning.openFiles * (1 - DIRECT_FILES_SHARE)) / workers);
    const files = new FilePool(host.disk, Math.max(MIN_OPEN_FILES, openFiles));
    this.#context = {
      ...setup,
      host,
      cache,
      files,
      compression,
      columns: new ColumnCache(cache),
      pacer: new Pacer(host.clock),
      notify,
      bulkRows: tuning.bulkRows,
      smallShardSlots: tuning.smallShardSlots,
      mayWrite: () => this.#broken === undefined,
    };
  }

  receive(calls: readonly Call[]): void {
    this.#context.pacer.startSlice();
    for (const call of calls) this.#answer(call);
  }

  readonly #handlers: Handlers = {
    start: () => this.#context.cache.frames.shared,
    // Even a broken worker opens tables, so that reads go on.
    openTable: ({ tenant, definition, shards, commit }) => {
      const store = this.#tenant(tenant);
      const schema = store.announce(definition);
      return store.writes.run(() => store.openTable(schema, shards, commit).catch(this.#breakAndThrow));
    },
    redefineTable: ({ tenant, tableId, definition }) => {
      const schema = this.#tenant(tenant).announce(definition);
      return this.#follow(tenant, (store) => {
        store.table(tableId).redefine(schema);
        store.onIndexLost(store.table(tableId));
      });
    },
    proposeTable: ({ tenant, tableId, definition }) =>
      this.#follow(tenant, (store) => store.propose(tableId, definition)),
    closeTable: ({ tenant, tableId }) => this.#write(tenant, (store) => store.close([tableId])),
    dropTable: ({ tenant, tableId }) => this.#follow(tenant, (store) => store.dropTable(tableId)),
    buildIndexes: async ({ tenant, tableId }) => {
      const store = this.#tenant(tenant);
      await store.buildIndexes(await store.writes.run(() => store.table(tableId)));
    },
    vacuum: async ({ tenant, tableId, horizon }) => {
      const store = this.#tenant(tenant);
      return store.vacuum(await store.writes.run(() => store.table(tableId)), horizon);
    },
    writeSingles: ({ tenant, tableId, mutations, conditions }) => {
      const filters = conditions.map((sent) => this.#conditions.receive(sent));
      return this.#write(tenant, (store) => {
        const { results, lastCommit } = writeSingles(store.table(tableId), asBuffer(mutations), filters);
        store.table(tableId).appliedCommit = lastCommit;
        return results;
      });
    },
    prepareBulk: (read) => this.#prepared.prepareBulk(this.#tenant(read.tenant), read),
    resolveBulk: (argument) => this.#prepared.resolveBulk(argument),
    prepareCommit: (argument) => this.#prepared.prepareCommit(this.#tenant(argument.tenant), argument),
    stageBulk: async (read) => {
      const store = this.#tenant(read.tenant);
      const resolved = await this.#prepared.prepareBulk(store, read);
      const word = { tenant: read.tenant, transaction: read.ticket?.id, apply: true, dropped: [] };
      return [resolved, await this.#prepared.finish(store, word)];
    },
    commitAlone: async (argument) => {
      const store = this.#tenant(argument.tenant);
      await this.#prepared.prepareCommit(store, argument);
      return this.#prepared.finish(store, { tenant: argument.tenant, apply: true, dropped: [] });
    },
    prepareBatches: (share) => this.#prepared.prepareBatches(this.#tenant(share.tenant), share),
    continueBatches: (argument) => this.#prepared.continueBatches(argument),
    finishWrite: (argument) => this.#prepared.finish(this.#tenant(argument.tenant), argument),
    stageWrite: (read) => this.#read(read, (context, plan) => stageWrite(context, plan, read.ticket?.step ?? 0)),
    checkUnchanged: (read) => this.#read(read, checkKeys),
    noteRead: (read) => this.#read(read, ({ reads }, filter) => reads?.addFilter(filter)),
    stageRevert: (read) => this.#read(read, (context, to) => stageRevert(context, to, read.ticket?.step ?? 0)),
    undoSteps: ({ tenant, transaction, after }) => {
      const store = this.#tenant(tenant);
      const workspace = store.workspace(transaction);
      return workspace.turns.run(() => workspace.undoAfter(after, store.pace));
    },
    endTransaction: ({ tenant, transaction }) => this.#tenant(tenant).endTransaction(transaction),
    replay: ({ tenant, tableId, entries, commit }) =>
      this.#tenant(tenant).writes.run(async () => {
        const store = this.#tenant(tenant);
        try {
          await this.#orBreak(() => replayEntries(store.table(tableId), asBuffer(entries), store.pace), true);
        } catch (error) {
          store.lacksReplay = true;
          throw error;
        }
        store.table(tableId).appliedCommit = commit;
        return store.table(tableId).liveBytes;
      }),
    count: (read) => this.#read(read, countRows),
    find: (read) => this.#read(read, findRows),
    lookUp: (read) => this.#read(read, lookUpRows),
    aggregate: (read) => this.#read(read, aggregateRows),
    fetch: (read) => this.#read(read, fetchRows),
    driverRows: (read) => this.#read(read, driverRows),
    remoteRows: (read) => this.#read(read, remoteRows),
    explain: (read) => this.#read(read, explain),
    findHolders: (read) => this.#read(read, findHolders),
    storedClaims: (read) => this.#read(read, storedClaims),
    exportRecords: (read) => this.#read(read, exportRecords),
    readColumns: (read) => this.#read(read, readColumns),
    readStaged: (read) => this.#read(read, readStaged),
    findExpired: (read) => this.#read(read, findExpired),
    locate: (read) => this.#read(read, locate),
    tallyCommits: (read) => this.#read(read, tallyCommits),
    printChanges: (read) => this.#read(read, printChanges),
    printCommitPiece: (read) => this.#read(read, printCommitPiece),
    printDifferences: (read) => this.#read(read, printDifferences),
    keyVersions: (read) => this.#read(read, keyVersions),
    reportShards: (read) => this.#read(read, async ({ table }) => table.allShards().map(reportOn)),
    cacheRecord: ({ tenant, tableId, shard, slot }) => {
      const found = this.#tenants
        .get(tenant)
        ?.table(tableId)
        .shards.find(({ number }) => number === shard);
      found?.recordAt(slot, Number.POSITIVE_INFINITY, 'lookup');
    },
    reportCache: () => this.#context.cache.report(),
    checkpoint: async ({ tenant, closing }) => {
      // Wrapped, so that the queue waits for the capture but not for the syncs.
      const { saved } = await this.#write(tenant, (store) => ({ saved: store.checkpoint(closing) }));
      return saved;
    },
    finishCheckpoint: ({ tenant }) => this.#tenant(tenant).finishCheckpoint(),
    maintain: (retentions) => {
      for (const { tenant } of retentions) {
        this.#tenants.get(tenant)?.reportExpired();
        this.#tenants.get(tenant)?.tendBacklogs();
      }
      this.#maintain(retentions);
    },
    closeTenant: ({ tenant }) => this.#write(tenant, (store) => store.close()),
    runJob: ({ name, tenant, input, timeoutMs }) => {
      const job = [...ENGINE_JOBS, ...this.jobs].find((known) => known.name === name);
      assert(job !== undefined, 'the worker knows every job');
      return job.run(input, this.#context.pacer.pace(tenant, timeoutMs), this.#context.host);
    },
  };

  #answer<Name extends CallName>({ id, name, argument }: Call<Name>): void {
    const succeed = (result: unknown): void => {
      this.#transfer.push(...transferable(result));
      this.#notify({ kind: 'result', id, result });
    };
    const fail = (error: unknown): void => {
      const failure = toFailure(error);
      if (failure.code === 'internal_error' && error instanceof Error) {
        this.#context.host.log('error', String(error.stack));
      }
      this.#notify({ kind: 'error', id, failure });
    };
    try {
      const result = this.#handlers[name](argument);
      if (result instanceof Promise) result.then(succeed, fail);
      else succeed(result);
    } catch (error) {
      fail(error);
    }
  }

  #notify(notice: Notice): void {
    if (this.#outbox.push(notice) > 1) return;
    queueMicrotask(() => {
      const [notices, transfer] = [this.#outbox, this.#transfer];
      this.#outbox = [];
      this.#transfer = [];
      this.send(notices, transfer);
    });
  }

  #tenant(name: string): TenantStore {
    let store = this.#tenants.get(name);
    if (store === undefined) {
      store = new TenantStore(this.#context, name);
      this.#tenants.set(name, store);
    }
    return store;
  }

  /** Runs a change in its turn. It has no way to fail cleanly, so if it throws, the worker is broken. */
  #write<Outcome>(
    tenant: string,
    change: (store: TenantStore) => Outcome | Promise<Outcome>,
  ): Outcome | Promise<Outcome> {
    const store = this.#tenant(tenant);
    return store.writes.run(() => this.#orBreak(() => change(store)));
  }

  /** The same for a change that recovery makes too. It goes on without room, so that reads can. */
  #follow(tenant: string, change: (store: TenantStore) => void): void | Promise<void> {
    const store = this.#tenant(tenant);
    return store.writes.run(() => this.#orBreak(() => change(store), true));
  }

  #orBreak<Outcome>(change: () => Outcome | Promise<Outcome>, evenWithoutRoom = false): Outcome | Promise<Outcome> {
    if (this.#broken !== undefined && !(evenWithoutRoom && this.#onlyLacksRoom)) throw fromFailure(this.#broken);
    try {
      const outcome = change();
      return outcome instanceof Promise ? outcome.catch(this.#breakAndThrow) : outcome;
    } catch (error) {
      return this.#breakAndThrow(error);
    }
  }

  readonly #breakAndThrow = (error: unknown): never => {
    this.#break(error);
    throw error;
  };

  #break(error: unknown, onlyLacksRoom = false): void {
    this.#onlyLacksRoom = onlyLacksRoom && this.#broken === undefined;
    if (this.#broken !== undefined) return;
    this.#broken = toFailure(error);
    this.#notify({ kind: 'broken', failure: this.#broken });
  }

  #read<Plan, Answer>(
    read: Read<Plan>,
    run: (context: QueryContext, plan: Plan) => Answer | Promise<Answer>,
  ): Promise<Answer> {
    return runRead(this.#tenant(read.tenant), read, (context) => run(context, read.plan));
  }

  /** One compaction at a time; each that ends looks for the next. */
  #maintain(retentions: readonly Retention[]): void {
    if (this.#compacting || this.#broken !== undefined) return;
    for (const retention of retentions) {
      const { tenant } = retention;
      const compaction = this.#tenants.get(tenant)?.compactIfDue(retention);
      if (compaction === undefined) continue;
      this.#compacting = true;
      void compaction.then(async () => {
        await this.#tenant(tenant).pace.pause();
        this.#compacting = false;
        this.#maintain(retentions);
      });
      return;
    }
  }
}

function reportOn({ number, slots, generation }: Shard): ShardReport {
  return {
    shard: number,
    slots: slots.directory.capacity,
    records: slots.liveCount,
    orphaned: slots.deletedCount,
    bytes: generation.file.length,
  };
}
