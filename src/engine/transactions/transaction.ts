/**
 * The main thread's side of a transaction. Its writes wait in the workers' workspaces, where its reads see them, and
 * their rows stay locked; `commit` has them validated and applied as one commit. Its statements run one at a time.
 */

import { ByteWriter } from '../../base/bytes.js';
import { fromFailure, ShardwellError, toFailure } from '../../base/errors.js';
import { Mutex } from '../../base/mutex.js';
import { objectIdOf } from '../../catalog/table.js';
import type { BulkOutcome, BulkWrite } from '../commit/bulk-commit.js';
import type { Commit } from '../commit/commit-queue.js';
import { filledIn, type SingleWrite, type WriteResult, writeSingleMutation } from '../commit/single-batch.js';
import type { Locker } from '../locks/locker.js';
import { modeOfWrite, TableMode } from '../locks/table-locks.js';
import type { Caller, ReadScope, View } from '../runtime.js';
import { allEnded, unwrap } from '../snapshots.js';
import type { Catalog } from '../tables/catalog.js';
import { CatalogDraft } from '../tables/catalog-draft.js';
import type { Table } from '../tables/table.js';
import type { TableData } from '../tables/table-data.js';
import type { Tenant } from '../tenant.js';
import type { Ticket } from '../threads/messages.js';
import type { WorkerLink } from '../threads/worker-link.js';
import { conflict, isConflict, isDeadlock, isOutdated } from './conflict.js';
import type { ExclusiveTurn } from './exclusive-turns.js';
import { Statement } from './statement.js';
import { commitTransaction, TableUse } from './transaction-commit.js';

export const ISOLATIONS = ['serializable', 'repeatable_read', 'read_committed', 'read_uncommitted'] as const;
export type Isolation = (typeof ISOLATIONS)[number];

export interface TransactionOptions {
  readonly isolation: Isolation;
  /** Starts after every commit that has begun. Nothing that it reads may then be shown before it has ended. */
  readonly seesUnsettled?: boolean;
  /** It ends this as soon as it is sure to commit. */
  readonly exclusiveTurn?: ExclusiveTurn | undefined;
  /** Set if its locks outlast a failure, for the next attempt at the same work. */
  readonly keepsLocks?: boolean;
}

let lastId = 0;

export class Transaction implements ReadScope {
  readonly #id = ++lastId;
  readonly #draft: CatalogDraft;
  readonly #firstCommit: number;
  readonly #start: { view: View; release: () => void };
  /** The commit that it starts after, if that was not settled yet. */
  readonly #unsettled: Commit | undefined;
  /** No commit after its first snapshot and up to this one has changed anything. */
  readonly #settledAtStart: number;
  readonly #statements = new Mutex();
  readonly #uses = new Map<number, TableUse>();
  readonly #links = new Set<WorkerLink>();
  #step = 0;
  /** Of its last statement. No later one sees an older state. */
  #snapshot: number;
  #failure: ShardwellError | undefined;
  #interruption: { readonly step: number; readonly error: Error } | undefined;
  #isReleased = false;

  constructor(
    readonly tenant: Tenant,
    readonly locker: Locker,
    private readonly options: TransactionOptions,
  ) {
    const { snapshots, commits } = tenant;
    this.#draft = new CatalogDraft(tenant);
    this.#settledAtStart = commits.settled;
    this.#firstCommit = tenant.firstCommit;
    this.#unsettled = options.seesUnsettled && commits.refusal === undefined ? commits.newest : undefined;
    this.#start = snapshots.pin(this.#unsettled?.commit ?? commits.lastChange);
    this.#snapshot = this.#start.view.snapshot;
    tenant.transactions.add(this);
  }

  get isolation(): Isolation {
    return this.options.isolation;
  }

  /** The tenant's newest, with its own changes. */
  get catalog(): Catalog {
    return this.#draft.catalog;
  }

  get step(): number {
    return this.#step;
  }

  /** Why it can only be rolled back, once that is so. */
  get failure(): ShardwellError | undefined {
    this.abortIfStopped();
    return this.#failure;
  }

  abortIfStopped(): void {
    if (this.#failure === undefined && this.tenant.commits.refusal !== undefined) {
      this.abort(aborted('the server had to stop taking writes'));
    }
  }

  /** Names the writes so far, for `undoAfter`. */
  mark(): Promise<number> {
    return this.#inTurn(async () => this.#step);
  }

  read<Answer>(run: (view: View) => Promise<Answer>): Promise<Answer> {
    return this.#inTurn(async () => {
      const snapshot = this.#nextSnapshot();
      const [outcome] = await Promise.allSettled([run(this.#viewAt(snapshot, ++this.#step))]);
      await this.#whenAcknowledged(snapshot);
      return unwrap(outcome);
    });
  }

  /** Takes a writer's lock on the table for the next statement, unless that would have to wait. */
  tryLockTable({ lockId }: Table): boolean {
    this.#checkAlive();
    const terms = { mode: TableMode.write, step: this.#step + 1 };
    return this.locker.tryLock(this.tenant.tableLocks, lockId, terms) !== 'blocked';
  }

  /** If it fails, nothing of it stays but its locks. `run` may be called again, with a newer snapshot. */
  statement<Answer>(timeoutMs: number, run: (statement: Statement) => Promise<Answer>): Promise<Answer> {
    return this.#inTurn(async () => {
      const deadlineMs = this.#deadlineIn(timeoutMs);
      for (;;) {
        const statement = this.#nextStatement(deadlineMs);
        const [outcome] = await Promise.allSettled([run(statement)]);
        const error = outcome.status === 'rejected' ? outcome.reason : statement.staleness;
        this.#snapshot = statement.snapshot;
        if (error !== undefined && statement.hasStaged) await this.#undoAfter(this.#step - 1);
        if (isOutdated(error)) throw error;
        if (isConflict(error) && (isDeadlock(error) || !this.#readsAfresh)) throw this.#lose(error);
        if (statement.staleness === undefined || !this.#readsAfresh) {
          // A failure may tell of the newest state, by a constraint.
          await this.#whenAcknowledged(error === undefined ? statement.snapshot : this.tenant.commits.assigned);
          return unwrap(outcome);
        }
        this.#checkAlive();
        this.#snapshot = this.tenant.commits.assigned;
      }
    });
  }

  writeBulk(table: Table, { timeoutMs }: Caller, write: BulkWrite): Promise<BulkOutcome> {
    return this.statement(timeoutMs, (statement) => statement.write(table, write));
  }

  /** For a write that touches no unique index. */
  async write<Result extends WriteResult>(
    table: Table,
    caller: Caller,
    write: SingleWrite,
    result: Result,
  ): Promise<Result> {
    const [{ links }, owner] = [this.tenant.runtime, table.data.ownerOf(write.key)];
    const mutation = new ByteWriter();
    writeSingleMutation(mutation, write);
    const plan = { mutation: mutation.take(), condition: write.condition };
    const hashes = write.dryRun ? [] : [write.key.hash];
    try {
      // The worker keeps the order, so the turn ends without waiting for it.
      const { answer, snapshot } = await this.#inTurn(async () => {
        const statement = this.#nextStatement(this.#deadlineIn(caller.timeoutMs));
        await statement.lockForWrite(table, hashes, modeOfWrite(write.operation, false));
        this.#snapshot = statement.snapshot;
        const reading = statement.readingToWrite(table, [links[owner]]);
        return { answer: links[owner].call('stageWrite', { ...reading, plan }), snapshot: statement.snapshot };
      });
      const [bytes] = await Promise.all([answer, this.#whenAcknowledged(snapshot)]);
      return filledIn(result, bytes);
    } catch (error) {
      throw isConflict(error) ? this.#lose(error) : error;
    }
  }

  undoAfter(mark: number): Promise<void> {
    return this.#inTurn(async () => {
      await this.#undoAfter(mark);
      if (!this.options.keepsLocks) this.locker.releaseAfter(mark);
    });
  }

  /** For one that can only be rolled back, to this mark or further: nobody need wait for what it has locked since. */
  giveUpAfter(mark: number): void {
    if (this.#draft.isUntouched) this.locker.releaseAfter(mark);
    // It fails only if the whole transaction has been rolled back.
    else this.undoAfter(mark).catch(() => {});
  }

  /** Ends it either way. Resolves to its commit; if it has changed nothing, to one that shows what it has read. */
  commit(): Promise<number> {
    return this.#inTurn(async () => {
      this.#failure = aborted('it has ended');
      try {
        if (!this.#draft.isEmpty) return await this.#commitWithCatalog();
        const hasWritten = [...this.#uses.values()].some(({ writtenAt }) => writtenAt !== undefined);
        return await (hasWritten ? this.#commitWrites() : this.#commitReadOnly());
      } finally {
        this.#release();
      }
    });
  }

  /** Has the statement that is running fail, as soon as it looks. */
  interrupt(error: Error): void {
    this.#interruption = { step: this.#step, error };
  }

  /** Gives up all that it holds, as soon as the statement that is running has ended. */
  abort(failure = aborted('it has ended')): void {
    if (this.#failure === undefined && !this.options.keepsLocks) this.locker.session.cancelWaits(failure);
    this.#failure ??= failure;
    void this.#statements.run(() => this.#release());
  }

  async #inTurn<Answer>(work: () => Promise<Answer>): Promise<Answer> {
    return this.#statements.run(async () => {
      this.#checkAlive();
      return work();
    });
  }

  get #readsAfresh(): boolean {
    return this.options.isolation === 'read_committed' || this.options.isolation === 'read_uncommitted';
  }

  #commitWrites(): Promise<number> {
    return commitTransaction(this.tenant, {
      id: this.#id,
      uses: this.#uses,
      draft: this.#draft,
      links: this.#links,
      locker: this.locker,
      exclusiveTurn: this.options.exclusiveTurn,
      firstCommit: this.#firstCommit,
    });
  }

  /** New indexes are built once the tables are free again. A build that fails is logged, and the commit stands. */
  async #commitWithCatalog(): Promise<number> {
    const indexed = this.#draft.defined.filter(
      ({ data, definition }) => data.status !== 'private' && definition.nextIndexId > data.definition.nextIndexId,
    );
    await this.tenant.store();
    const commit = await this.#commitWrites();
    this.#release();
    this.locker.releaseAll();
    await Promise.allSettled(indexed.map(({ data }) => data.buildIndexes()));
    return commit;
  }

  /** It has seen one state of the tenant, whatever has happened since, and so cannot lose. */
  async #commitReadOnly(): Promise<number> {
    const { commits } = this.tenant;
    this.options.exclusiveTurn?.end();
    if (this.#unsettled === undefined) return this.#readsAfresh ? commits.lastChange : this.#start.view.snapshot;
    if (this.#unsettled.commit > commits.settled) await commits.whenSettled();
    return this.#unsettled.lastChange;
  }

  #checkAlive(): void {
    const { failure } = this;
    if (failure !== undefined) throw failure;
  }

  #deadlineIn(timeoutMs: number): number {
    return this.tenant.runtime.host.clock.elapsed() + (timeoutMs || Number.POSITIVE_INFINITY);
  }

  /** No answer may tell of a commit that a crash could take back. */
  async #whenAcknowledged(commit: number): Promise<void> {
    const { commits } = this.tenant;
    if (commit > commits.settled && !this.options.seesUnsettled) await commits.whenSettled();
  }

  /** Plans are made from the newest catalog, so a statement that reads afresh sees the commit that made it. */
  #nextSnapshot(): number {
    const { commits, snapshots } = this.tenant;
    return this.#readsAfresh ? Math.max(this.#snapshot, commits.settled, snapshots.catalogCommit) : this.#snapshot;
  }

  #nextStatement(deadlineMs: number): Statement {
    const { tenant, locker } = this;
    const step = ++this.#step;
    const scope = {
      tenant,
      locker,
      step,
      draft: this.#draft,
      readsAfresh: this.#readsAfresh,
      viewAt: (snapshot: number) => this.#viewAt(snapshot, step),
      use: (data: TableData) => this.#use(data),
      own: (data: TableData) => this.#own(data, step),
      checkAlive: (): void => {
        this.#checkAlive();
        if (this.#interruption?.step === step) throw this.#interruption.error;
      },
    };
    return new Statement(scope, this.#nextSnapshot(), deadlineMs);
  }

  #viewAt(snapshot: number, step: number): View {
    const { snapshots, runtime, tables } = this.tenant;
    const nowMs = this.#readsAfresh ? runtime.host.clock.now() : this.#start.view.nowMs;
    const enter = (tableId: number, links: readonly WorkerLink[], isNoted = true): Ticket => {
      const data = tables.byId(tableId);
      const isOwned = data !== undefined && this.#draft.owns(data);
      if (data === undefined || (!isOwned && this.#isNewerThan(data, snapshot))) {
        throw this.#lose(conflict('an object has been replaced or dropped since it began'));
      }
      const notesReads = isNoted && this.options.isolation === 'serializable';
      const use = this.#use(data);
      use.isRead ||= notesReads;
      use.isSeen ||= isNoted;
      for (const link of links) this.#links.add(link);
      const own = isOwned ? Math.max(snapshot, data.unchangedSince) : undefined;
      return { id: this.#id, step, notesReads: notesReads && !isOwned, snapshot: own, maxBytes: this.#maxBytes };
    };
    return { ...snapshots.viewAt(snapshot, nowMs), enter };
  }

  /** The quota is tested at the commit. Until then, this keeps a tenant that has one from filling the disk. */
  get #maxBytes(): number | undefined {
    const { maxBytes } = this.tenant.allowance.limits;
    return maxBytes === undefined ? undefined : 2 * maxBytes + this.tenant.runtime.options.queryBufferBytes;
  }

  /** Whether its name stood for other records at the snapshot. A table that was made since is simply empty then. */
  #isNewerThan({ past, definition, status }: TableData, snapshot: number): boolean {
    if (this.tenant.snapshots.catalogCommit <= snapshot || status !== 'live') return false;
    const isNew = past.since.commit > snapshot && past.origin !== 'created';
    return isNew || this.tenant.tables.lastDropOf(definition.name).commit > snapshot;
  }

  /** It reads such a table at its newest, which could hide a lost update. At `serializable` the commit finds that. */
  #own(data: TableData, step: number): void {
    const isNewer = !this.#draft.owns(data) && data.unchangedSince > this.#settledAtStart;
    const hasSeen = (use: TableUse): boolean =>
      use.isSeen && objectIdOf(use.data.definition) === objectIdOf(data.definition);
    if (isNewer && this.isolation === 'repeatable_read' && [...this.#uses.values()].some(hasSeen)) {
      throw conflict(`[${data.definition.name}] has been changed by another since it was read`);
    }
    this.#draft.own(data, step);
  }

  #use(data: TableData): TableUse {
    const use = this.#uses.get(data.address.tableId) ?? new TableUse(data);
    this.#uses.set(data.address.tableId, use);
    return use;
  }

  #lose(error: unknown): unknown {
    this.abort(fromFailure(toFailure(error)));
    return error;
  }

  async #undoAfter(after: number): Promise<void> {
    const address = { tenant: this.tenant.name, transaction: this.#id };
    await allEnded([...this.#links].map((link) => link.call('undoSteps', { ...address, after })));
    for (const use of this.#uses.values()) if ((use.writtenAt ?? 0) > after) use.writtenAt = undefined;
    for (const { status, address: table, lastWrite } of await this.#draft.undoAfter(after)) {
      const use = this.#uses.get(table.tableId);
      if (status !== 'live') this.#uses.delete(table.tableId);
      else if (use?.isRead) use.readAt ??= lastWrite;
    }
  }

  #release(): void {
    if (this.#isReleased) return;
    this.#isReleased = true;
    this.tenant.transactions.delete(this);
    // The workers hear of this before anything that the next holder of a lock may send.
    this.#draft.end();
    if (!this.options.keepsLocks) this.locker.releaseAll();
    const address = { tenant: this.tenant.name, transaction: this.#id };
    // A worker that cannot be told has lost its workspace anyway. Writes that it still runs need the snapshot.
    void Promise.allSettled([...this.#links].map((link) => link.call('endTransaction', address))).then(
      this.#start.release,
    );
  }
}

/** `cause` finishes the sentence "The transaction has been rolled back: ...". */
export function aborted(cause: string, hint = 'Send rollback, and begin again.'): ShardwellError {
  return new ShardwellError('transaction_aborted', `The transaction has been rolled back: ${cause}`, hint);
}
