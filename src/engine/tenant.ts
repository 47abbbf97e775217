/** One tenant on the main thread: its tables, its commit order, its locks and its checkpoints. Nothing spans tenants. */

import { join } from 'node:path';
import { ShardwellError } from '../base/errors.js';
import { Mutex } from '../base/mutex.js';
import { extendChain } from '../storage/chain.js';
import type { Clock } from '../storage/host.js';
import type { Change } from '../storage/journal/commit-record.js';
import { type Chain, EMPTY_MANIFEST, isCopyCurrent, type Manifest, writeManifest } from '../storage/manifest.js';
import type { Moment } from '../storage/moment.js';
import { loadManifest, removeDroppedTables } from '../storage/tenant-folder.js';
import { Allowance } from './allowance.js';
import { CommitQueue } from './commit/commit-queue.js';
import { LockTable } from './locks/lock-table.js';
import { TableMode } from './locks/table-locks.js';
import type { Caller, Runtime, View } from './runtime.js';
import type { Session } from './session.js';
import { Snapshots } from './snapshots.js';
import type { Catalog } from './tables/catalog.js';
import type { Table } from './tables/table.js';
import type { TableData } from './tables/table-data.js';
import { TableSet } from './tables/table-set.js';
import { TenantFiles } from './tenant-files.js';
import type { Retention } from './threads/messages.js';
import { ExclusiveTurns } from './transactions/exclusive-turns.js';

export class Tenant {
  readonly commits: CommitQueue;
  readonly snapshots: Snapshots;
  readonly allowance: Allowance;
  readonly tables: TableSet;
  readonly files = new TenantFiles(this);
  readonly tableLocks = new LockTable(() => 'a table that it needs');
  /** The one lock of its backups and restores. */
  readonly copyLock = new LockTable(() => "the tenant's backups");
  readonly exclusive: ExclusiveTurns;
  /** Held while a commit that changes the catalog has its number, and may yet fail. */
  readonly catalogTurn = new Mutex();
  /** The staged tables that are being filled. Any other was left by a failure or a crash. */
  readonly filling = new Set<TableData>();
  /** Those that are open. */
  readonly transactions = new Set<{ abortIfStopped(): void }>();
  /** The commit of the last checkpoint. */
  checkpointed: number;
  /** A worker has compacted a shard or built an index, which only a checkpoint makes last. */
  wantsCheckpoint = false;
  /** Maintenance rounds since it was last used. */
  idleRounds = 0;
  /** As of the last checkpoint. */
  chain: Chain;
  /** Commits before this one were those of an earlier tenant of this name. */
  firstCommit: number;
  /** The writing of its first manifest, once that has begun. */
  storing: Promise<void> | undefined;

  constructor(
    readonly runtime: Runtime,
    readonly name: string,
  ) {
    const { host, options } = runtime;
    const manifest = loadManifest(host.disk, options.root, name) ?? EMPTY_MANIFEST;
    this.commits = new CommitQueue(name, manifest.commit, runtime.commitLog, host.clock, () =>
      host.disk.syncFolder(join(options.root, name)).catch((error) => runtime.fail(error)),
    );
    this.snapshots = new Snapshots(this.commits, host.clock);
    this.exclusive = new ExclusiveTurns(host.clock);
    this.chain = manifest.chain;
    this.firstCommit = manifest.firstCommit;
    this.allowance = new Allowance(manifest.limits, host.clock, () =>
      this.catalog.tables.reduce((total, { data }) => total + data.liveBytes, 0),
    );
    this.checkpointed = manifest.commit;
    this.wantsCheckpoint = manifest.commit > 0 && !isCopyCurrent(host.disk, options.root, name, manifest);
    this.tables = new TableSet(this, manifest);
  }

  get catalog(): Catalog {
    return this.tables.catalog;
  }

  get retention(): Retention {
    const { historyRetainMs, workers } = this.runtime.options;
    const { limits } = this.allowance;
    return {
      tenant: this.name,
      oldestSnapshot: this.snapshots.oldest,
      historyMs: limits.historyRetainMs ?? historyRetainMs,
      maxDeadBytes: (limits.maxBytes ?? Number.POSITIVE_INFINITY) / workers,
    };
  }

  get hasUncheckpointedCommits(): boolean {
    return this.commits.journalled > this.checkpointed || this.commits.settled < this.commits.assigned;
  }

  get isBusy(): boolean {
    const isLocked = !this.tableLocks.isEmpty || !this.copyLock.isEmpty || !this.files.turns.isIdle;
    return isLocked || !this.snapshots.isIdle || this.tables.all.some(({ builds }) => builds > 0);
  }

  /** Whether a write outside any transaction must wait for a change to the table. */
  isLockedFor(session: Session, table: Table): boolean {
    return this.tableLocks.mayBlockAll && this.tableLocks.isBlocked(session, table.lockId, TableMode.write);
  }

  /** Drops every object and file, the tokens, the limits and the past, in one commit. In the turn of access. */
  reset(): Promise<void> {
    return this.runtime.access.withoutTokens(this.name, undefined, async (revocations) => {
      const { tables, names } = this.catalog;
      const drops = tables.map(({ definition }) => ({ kind: 'drop', tableId: definition.id }) as const);
      await this.change(...drops, ...this.files.dropsOf(names), ...revocations, { kind: 'reset' });
      await this.files.finish();
    });
  }

  /** Its part of a round of maintenance. */
  tend(isCheckpointing: boolean): void {
    for (const data of this.tables.all.filter((other) => other.status === 'staged' && !this.filling.has(other))) {
      // It fails only with the engine, whose successor tries again.
      this.change({ kind: 'drop', tableId: data.address.tableId }).catch(() => {});
    }
    const expiredMs = this.runtime.host.clock.now() - this.retention.historyMs;
    const { maxBytes = Number.POSITIVE_INFINITY } = this.allowance.limits;
    if (this.tables.expire(expiredMs, maxBytes)) this.wantsCheckpoint = true;
    if (!isCheckpointing) this.tables.closeUnused(this.checkpointed);
  }

  /** For a request that reads more than once. Its time limit covers all the reads together. */
  atOneCommit<Answer>(asking: Caller, work: (caller: Caller & { view: View }) => Promise<Answer>): Promise<Answer> {
    const { clock } = this.runtime.host;
    const startMs = clock.elapsed();
    return this.snapshots.viewFor(asking, (view) => work(new TimedViewer(asking, view, clock, startMs)));
  }

  /** For changes that cannot fail. They are made at once, and the promise is for their commit's being acknowledged. */
  change(...changes: Change[]): Promise<void> {
    return this.commits.run(async (commit) => {
      commit.changes = changes;
      await this.apply(changes, commit).catch((error) => this.runtime.fail(error));
    });
  }

  /** Makes a commit's changes here at once, and then in the workers. Recovery calls this too. */
  async apply(changes: readonly Change[], { commit, timeMs }: Moment): Promise<void> {
    const isStaged = (id: number): boolean => this.tables.byId(id)?.status === 'staged';
    this.wantsCheckpoint ||= changes.some((change) => change.kind === 'drop' && isStaged(change.tableId));
    // Until then a replay would also drop the files that another program has put there since.
    this.wantsCheckpoint ||= changes.some(({ kind }) => kind === 'dropFiles');
    const told = [this.tables.apply(changes, { commit, timeMs })];
    this.files.note(changes, commit);
    for (const change of changes) {
      if (change.kind === 'limits') this.allowance.limits = change.limits;
      if (change.kind !== 'reset') continue;
      [this.firstCommit, this.allowance.limits, this.allowance.fileBytes] = [commit, EMPTY_MANIFEST.limits, undefined];
      this.wantsCheckpoint = true;
      told.push(this.tables.forgetAll());
    }
    await Promise.all(told);
  }

  /**
   * Makes sure that the tenant has a folder and a manifest on disk. That comes before its first commit, so that shard
   * files without a manifest always mean damage.
   */
  store(): Promise<void> {
    this.storing ??= this.#writeFirstManifest().catch((error) => {
      this.storing = undefined;
      throw error;
    });
    return this.storing;
  }

  /** Makes the shard files and the stored files hold every commit so far, so that the journal need not. One at a time. */
  async checkpoint(closing: boolean): Promise<void> {
    await this.store();
    const { links, host, options } = this.runtime;
    const { name: tenant, tables } = this;
    const endTurn = await this.catalogTurn.acquire();
    const removesStrays = tables.mayHaveStrayFiles;
    this.wantsCheckpoint = tables.mayHaveStrayFiles = false;
    // The catalog, the commit number and each worker's place in its queue are all taken in this one step.
    const unlisted = tables.all.filter(({ status }) => status === 'private').map(({ address }) => address.tableId);
    const listed = [...tables.published, ...tables.all.filter(({ status }) => status === 'staged')].map((data) => ({
      data,
      state: { definition: data.definition, sequences: [...data.sequences], past: data.past },
    }));
    const { nextTableId, drops, forgotten } = tables;
    const { firstCommit, allowance, commits } = this;
    const head = { commit: commits.assigned, firstCommit, nextTableId, limits: allowance.limits, drops, forgotten };
    const saving = links.map((link) => link.call('checkpoint', { tenant, closing }));
    endTurn();
    const [saved] = await Promise.all([Promise.all(saving), commits.whenSettled()]);
    await this.files.flush();

    const byId = new Map(listed.map(({ data }) => [data.address.tableId, data]));
    for (const { tableId, shard } of saved.flat()) byId.get(tableId)?.shardStates.set(shard.number, shard);
    const states = listed.map(({ data, state }) => ({
      ...state,
      shards: [...data.shardStates.values()].sort((left, right) => left.number - right.number),
    }));
    const manifest: Manifest = { ...head, tables: states, chain: extendChain(this.chain, head.commit, states) };
    await writeManifest(host.disk, options.root, tenant, manifest);
    this.checkpointed = manifest.commit;
    this.chain = manifest.chain;
    this.runtime.counters.checkpoints++;
    await Promise.all(links.map((link) => link.call('finishCheckpoint', { tenant })));
    if (removesStrays) removeDroppedTables(host.disk, options.root, tenant, manifest, unlisted);
  }

  /** Refuses all further commits. Nobody need wait for the locks of a transaction that can no longer make one. */
  stop(refusal: ShardwellError): void {
    this.commits.stop(refusal);
    for (const transaction of this.transactions) transaction.abortIfStopped();
  }

  /** For a tenant that is idle and checkpointed. */
  close(): void {
    for (const data of this.tables.all) data.status = 'gone';
    for (const link of this.runtime.links) {
      link.call('closeTenant', { tenant: this.name }).catch((error) => this.runtime.fail(error));
    }
  }

  async #writeFirstManifest(): Promise<void> {
    const { disk } = this.runtime.host;
    const { root } = this.runtime.options;
    // A checkpoint has made the folder last. An empty manifest may be one that a killed process never synced.
    if (this.checkpointed > 0) return;
    disk.makeFolder(join(root, this.name));
    await disk.syncFolder(root);
    await writeManifest(disk, root, this.name, EMPTY_MANIFEST);
  }
}

/** Its `timeoutMs` is what is left of the caller's. */
class TimedViewer implements Caller {
  readonly session: Session;
  readonly #limitMs: number;

  constructor(
    caller: Caller,
    readonly view: View,
    private readonly clock: Clock,
    private readonly startMs: number,
  ) {
    this.session = caller.session;
    this.#limitMs = caller.timeoutMs;
  }

  get timeoutMs(): number {
    if (this.#limitMs === 0) return 0;
    const leftMs = this.startMs + this.#limitMs - this.clock.elapsed();
    if (leftMs <= 0) throw new ShardwellError('query_timeout', 'query_timeout');
    return Math.max(1, leftMs);
  }
}
