/**
 * One life of the engine: from recovery to a clean stop or to the first failure. After a failure it only reads, at the
 * last acknowledged commits, until its supervisor replaces it with one rebuilt from the disk.
 */

import { fromFailure, isFileTooLarge, isOutOfRoom, ShardwellError, toFailure } from '../base/errors.js';
import { checkRoom, fileSizeLimit } from '../storage/disk/room.js';
import { finishDrops } from '../storage/format1/drop-marks.js';
import type { Host } from '../storage/host.js';
import { type AccessChange, accessRecord, type CommitRecord } from '../storage/journal/commit-record.js';
import { Journal } from '../storage/journal/journal.js';
import { findJournal } from '../storage/journal/journal-format.js';
import { JournalSegments } from '../storage/journal/journal-segments.js';
import { type Pace, Pacer } from '../storage/pacer.js';
import { journalFolder, spillFolder } from '../storage/paths.js';
import { DirectReads } from '../storage/shard/direct-reads.js';
import { sharedShardOf } from '../storage/shard/shared-reader.js';
import { BulkRooms } from './commit/bulk-rooms.js';
import type { CommitLog, CommitQueue } from './commit/commit-queue.js';
import type { EngineCounters } from './counters.js';
import { Maintenance } from './maintenance.js';
import { DIRECT_FILES_SHARE, type EngineOptions } from './options.js';
import { type JournalledCommit, type Replayed, replayDeferred, replayJournal } from './recovery.js';
import type { AccessStore, Runtime } from './runtime.js';
import { StrandedTenants } from './stranded.js';
import { sweepIfRested } from './sweeper.js';
import { Tenant } from './tenant.js';
import type { Job } from './threads/job.js';
import { LoopBudget } from './threads/loop-budget.js';
import type { SpawnWorker, TableAddress } from './threads/messages.js';
import { type Event, WorkerLink } from './threads/worker-link.js';

/** With SYNC=none, replies do wait once the disk is this far behind; otherwise memory would have no bound. */
const MAX_UNSYNCED_BYTES = 64 * 2 ** 20;
/** A job with more input than this would hold up the main thread. */
export const MAX_INLINE_JOB_BYTES = 64 * 1024;
/** Rows read and trees descended: a few milliseconds of work. Further finds go to the workers. */
const FIND_STEPS_PER_TURN = 2048;

const DISK_FULL = new ShardwellError(
  'write_failed',
  'The write was not acknowledged: the disk is full',
  'Reads go on. Writes resume by themselves once there is room.',
);

const FILE_TOO_LARGE = new ShardwellError(
  'write_failed',
  'The write was not acknowledged: a file has reached the limit on its size',
  'Reads go on. Raise the limit (ulimit -f, or LimitFSIZE), and writes resume by themselves.',
);

function refusalAfter(error: unknown): ShardwellError {
  if (isOutOfRoom(error)) return isFileTooLarge(error) ? FILE_TOO_LARGE : DISK_FULL;
  const hint = 'The server takes writes again once it has recovered from disk; its log has the cause.';
  return new ShardwellError('write_failed', 'The write was not acknowledged: the storage engine failed', hint);
}

export class Engine implements Runtime, CommitLog {
  readonly links: WorkerLink[];
  readonly commitLog: CommitLog = this;
  readonly bulkRooms = new BulkRooms(this);
  readonly findBudget: LoopBudget;
  readonly spillFolder: string;
  /** Whether recovery has come to its end, so that commits may have been written. */
  hasRecovered = false;

  readonly #tenants = new Map<string, Tenant>();
  readonly #deferred = new Map<string, JournalledCommit[]>();
  readonly #watched = new Set<CommitQueue>();
  readonly #pacer: Pacer;
  readonly #directReads: DirectReads;
  readonly #segments: JournalSegments;
  readonly #journal: Journal;
  readonly #maintenance: Maintenance;
  readonly #stranded: StrandedTenants;
  readonly #fileSizeLimit = fileSizeLimit();
  /** Whether what was replayed is known to be durable. A killed process may not have synced its last frame. */
  #isReplayDurable = false;
  #jobCount = 0;
  #writingSinceMs = 0;
  #refusal: ShardwellError | undefined;
  #onFailure: (engine: Engine) => void = () => {};

  /**
   * `onFailure` is called at most once, and not for a failure to open. `mayDefer` lets it serve before every tenant is
   * replayed. If the disk is too full to end the recovery, the engine that is returned only reads.
   */
  static async open(
    options: EngineOptions,
    host: Host,
    spawn: SpawnWorker,
    access: AccessStore,
    counters: EngineCounters,
    onFailure: (engine: Engine) => void,
    mayDefer: boolean,
  ): Promise<Engine> {
    const engine = new Engine(options, host, spawn, access, counters);
    try {
      await engine.#recover(mayDefer);
    } catch (error) {
      await engine.abandon();
      throw error;
    }
    engine.#onFailure = onFailure;
    if (engine.takesWrites) engine.#maintenance.start();
    return engine;
  }

  private constructor(
    readonly options: EngineOptions,
    readonly host: Host,
    spawn: SpawnWorker,
    readonly access: AccessStore,
    readonly counters: EngineCounters,
  ) {
    this.spillFolder = spillFolder(options.root);
    this.#pacer = new Pacer(host.clock);
    this.findBudget = new LoopBudget(host.clock, FIND_STEPS_PER_TURN);
    this.#directReads = new DirectReads(host, Math.floor(options.tuning.openFiles * DIRECT_FILES_SHARE));
    this.#stranded = new StrandedTenants(host.log);
    this.#segments = new JournalSegments(host, journalFolder(options.root), findJournal(host.disk, options.root));
    this.#journal = new Journal(this.#segments, 1, options.sync === 'immediate', {
      onWriting: () => {
        this.#writingSinceMs = host.clock.elapsed();
      },
      onDurable: () => this.#onDurable(),
      onFailure: (error) => this.fail(error),
    });
    this.#maintenance = new Maintenance(
      this,
      this.#tenants,
      this.#journal,
      {
        commits: this.#deferred,
        open: (name) => this.tenant(name),
      },
      this.#stranded,
    );
    const listener = {
      onEvent: (link: WorkerLink, event: Event) => this.#onEvent(link, event),
      onExit: (reason: unknown) =>
        this.fail(new ShardwellError('unavailable', `a worker died: ${toFailure(reason).message}`)),
    };
    this.links = Array.from(
      { length: options.workers },
      (_, index) => new WorkerLink(spawn, { index, options }, host.clock, listener),
    );
  }

  get takesWrites(): boolean {
    return this.#refusal === undefined;
  }

  get journalBacklogBytes(): number {
    return this.#journal.backlogBytes;
  }

  /** What a start after a crash would have to read. */
  get checkpointLagBytes(): number {
    return this.#journal.bytesInOldSegments + this.#journal.bytesInSegment;
  }

  get openTenants(): Iterable<Tenant> {
    return this.#tenants.values();
  }

  /** Opens the tenant if need be. The name must be a valid one. */
  tenant(name: string): Tenant {
    let tenant = this.#tenants.get(name);
    if (tenant === undefined) {
      this.#stranded.refuse(name);
      tenant = new Tenant(this, name);
      const commits = this.#deferred.get(name);
      if (commits !== undefined) replayDeferred(this, tenant, commits);
      this.#deferred.delete(name);
      if (this.#refusal !== undefined) tenant.commits.stop(this.#refusal);
      this.#tenants.set(name, tenant);
    }
    tenant.idleRounds = 0;
    return tenant;
  }

  async runJob<Input, Output>(
    job: Job<Input, Output>,
    input: Input,
    inputBytes: number,
    tenant: string,
    timeoutMs = 0,
  ): Promise<Output> {
    if (inputBytes <= MAX_INLINE_JOB_BYTES) return job.run(input, this.pace(tenant, timeoutMs), this.host);
    return this.idlestLink().runJob(job, input, tenant, timeoutMs);
  }

  /** For small work that starts on this thread now. */
  pace(tenant: string, timeoutMs: number): Pace {
    this.#pacer.startSlice();
    return this.#pacer.pace(tenant, timeoutMs);
  }

  /** Among equally busy workers, each gets its turn. */
  idlestLink(): WorkerLink {
    const first = this.links[this.#jobCount++ % this.links.length];
    return this.links.reduce((idlest, other) => (other.jobs < idlest.jobs ? other : idlest), first);
  }

  checkpoint(tenant: string, commit = Number.POSITIVE_INFINITY): Promise<void> {
    return this.#maintenance.checkpointSoon(this.tenant(tenant), commit);
  }

  async whenDurable(): Promise<void> {
    const journal = this.#journal;
    const frame = this.options.sync === 'none' ? journal.lastSequence : 0;
    if (journal.durableSequence < frame) await journal.drain();
    if (journal.durableSequence < frame || !this.#isReplayDurable) {
      throw new ShardwellError('unavailable', 'The engine is restarting');
    }
  }

  /** Resolves once the change is durable, whatever SYNC says. */
  async journalAccess(change: AccessChange): Promise<void> {
    if (this.#refusal !== undefined) throw this.#refusal;
    const frame = this.#journal.append(accessRecord(change, this.host.clock.now()));
    await this.#journal.drain();
    if (this.#journal.durableSequence < frame) throw this.#refusal;
  }

  append(record: CommitRecord): number {
    return this.#journal.append(record);
  }

  get acknowledgedFrame(): number {
    const journal = this.#journal;
    const early =
      this.options.sync === 'none' && this.#refusal === undefined && journal.backlogBytes <= MAX_UNSYNCED_BYTES;
    return early ? journal.lastSequence : journal.durableSequence;
  }

  drain(): Promise<void> {
    return this.#journal.drain();
  }

  watch(queue: CommitQueue): void {
    this.#watched.add(queue);
  }

  fail(error: unknown): void {
    if (this.#refusal !== undefined) return;
    const { message } = toFailure(error);
    this.host.log('error', `writes are stopped until the engine has recovered from disk: ${message}`);
    void this.#maintenance.stop();
    void this.#stopWrites(refusalAfter(error));
    this.#onFailure(this);
  }

  /**
   * After a failure: starts a new journal segment, which voids any frame whose commits were refused, and shows that
   * the disk takes writes again. Until this succeeds, reads are better served by this engine than by none.
   */
  async fence(): Promise<void> {
    // An engine that has written no frame has none to void.
    if (!this.hasRecovered) {
      // Another recovery would only hold up the reads, and meet the same limit.
      if (this.#refusal === FILE_TOO_LARGE && fileSizeLimit() === this.#fileSizeLimit) throw FILE_TOO_LARGE;
      return checkRoom(this.host.disk, this.options.root);
    }
    // A checkpoint still under way would release every segment before the new one, the one in use included.
    await this.#maintenance.stop();
    await this.#journal.startSegment();
  }

  /**
   * A clean stop: every commit so far goes into a checkpoint, and the journal is left empty, unless that takes long.
   */
  async close(): Promise<void> {
    try {
      await this.#maintenance.stop();
      const tenants = [...this.#tenants.values()];
      await Promise.all(tenants.map((tenant) => tenant.commits.whenSettled()));
      if (this.#refusal !== undefined) throw this.#refusal;
      await this.#stopWrites(new ShardwellError('shutting_down', 'Server shutting down'));
      const changed = tenants.filter((tenant) => tenant.hasUncheckpointedCommits || tenant.wantsCheckpoint);
      if (changed.length + this.#deferred.size > this.options.tuning.manyTenants) {
        if (this.#journal.backlogBytes > 0) {
          throw new ShardwellError('write_failed', 'the last commits could not be written to the journal');
        }
        return;
      }
      await this.#maintenance.checkpointAtRest(
        [...changed, ...[...this.#deferred.keys()].map((name) => this.tenant(name))],
        true,
      );
      if (this.#stranded.isEmpty) await this.#segments.releaseAll();
    } finally {
      await this.abandon();
    }
  }

  /** Ends the workers, and returns once nothing of this engine will touch the disk again. */
  async abandon(): Promise<void> {
    const refusal = new ShardwellError('unavailable', 'The engine is restarting');
    const stopping = [this.#stopWrites(refusal), this.#maintenance.stop()];
    await Promise.all([...stopping, ...this.links.map((link) => link.terminate(refusal))]);
    await Promise.allSettled([...this.#tenants.values()].flatMap((tenant) => [tenant.storing, tenant.files.close()]));
    await this.#journal.drain();
    this.#segments.close();
    this.#directReads.close();
  }

  async #recover(mayDefer: boolean): Promise<void> {
    const { disk } = this.host;
    const { root } = this.options;
    await Promise.all(this.links.map((link) => link.start()));
    disk.remove(this.spillFolder);
    disk.makeFolder(journalFolder(root));
    await disk.syncFolder(root);
    const mostTenants = mayDefer ? this.options.tuning.manyTenants : Number.POSITIVE_INFINITY;
    const replayed = await replayJournal(
      this,
      this.#segments.head,
      (name) => this.tenant(name),
      mostTenants,
      this.#stranded,
    );
    for (const [name, commits] of replayed.deferred) this.#deferred.set(name, commits);
    try {
      await this.#makeWritable(replayed);
      this.hasRecovered = true;
    } catch (error) {
      if (!isOutOfRoom(error) && this.#refusal !== DISK_FULL && this.#refusal !== FILE_TOO_LARGE) throw error;
      this.fail(error);
    }
  }

  async #makeWritable({ tenants, deferred, accessChanges, nextSequence, lastFrame }: Replayed): Promise<void> {
    const keepsJournal = deferred.size > 0 || !this.#stranded.isEmpty;
    const changesFiles = accessChanges.length > 0 || [...tenants].some(({ files }) => files.hasPending);
    if (keepsJournal || changesFiles) await this.#segments.syncInherited(lastFrame);
    this.#isReplayDurable = true;
    for (const change of accessChanges) await this.access.redo(change);
    await this.#maintenance.checkpointAtRest([...tenants], false);
    const isObject = (tenant: string, name: string): boolean => this.tenant(tenant).catalog.table(name) !== undefined;
    await finishDrops(this.host.disk, this.options.root, isObject);
    if (keepsJournal) this.#journal.durableSequence = this.#journal.lastSequence = nextSequence - 1;
    else await this.#segments.releaseAll();
    await this.#journal.startSegment();
    if (this.#refusal !== undefined) throw this.#refusal;
  }

  async #stopWrites(refusal: ShardwellError): Promise<void> {
    this.#refusal ??= refusal;
    for (const tenant of this.#tenants.values()) tenant.stop(this.#refusal);
    await this.#journal.drain();
    for (const tenant of this.#tenants.values()) tenant.commits.refuseUnsettled();
  }

  #onDurable(): void {
    this.counters.syncs.add(this.host.clock.elapsed() - this.#writingSinceMs);
    const queues = [...this.#watched];
    this.#watched.clear();
    for (const queue of queues) queue.settle();
    this.#maintenance.onJournalGrown();
  }

  #onTableEvent(link: WorkerLink, tenant: Tenant, event: Event & TableAddress): void {
    const table = tenant.tables.byId(event.tableId);
    if (table === undefined) return;
    if (event.kind === 'expired' && this.takesWrites) void sweepIfRested(tenant, table);
    if (event.kind === 'shard' && link.frames !== undefined) {
      const { shard, news } = event;
      const askToCache = (slot: number): Promise<unknown> =>
        link.call('cacheRecord', { ...table.address, shard, slot });
      table.share(shard, sharedShardOf(news, link.frames, this.#directReads, askToCache));
    }
  }

  #onEvent(link: WorkerLink, event: Event): void {
    if (event.kind === 'log') this.host.log(event.level, event.message);
    else if (event.kind === 'compacted') {
      this.counters.compactions++;
      this.counters.reclaimedBytes += event.reclaimedBytes;
    } else if (event.kind === 'broken') this.fail(fromFailure(event.failure));
    else {
      const tenant = this.#tenants.get(event.tenant);
      if (tenant === undefined) return;
      if (event.kind === 'wantsCheckpoint') tenant.wantsCheckpoint = true;
      else if (event.kind === 'caughtUp') tenant.wantsCheckpoint ||= !tenant.hasUncheckpointedCommits;
      else this.#onTableEvent(link, tenant, event);
    }
  }
}
