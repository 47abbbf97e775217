/**
 * The main thread's side of a transaction. Its writes wait in the workers' workspaces, where its reads see them, and
 * their rows stay locked; `commit` has them validated and applied as one commit. Its statements run one at a time.
 */

import { Lane } from '../storage/lane.js';
import { ByteWriter } from '../values/bytes.js';
import { fromFailure, ShardwellError, toFailure } from '../values/errors.js';
import type { BulkOutcome, BulkWrite } from './bulk-commit.js';
import type { Commit } from './commit-queue.js';
import { conflict, isConflict, isDeadlock } from './conflict.js';
import type { ExclusiveTurn } from './exclusive-turns.js';
import type { Locker } from './locks/locker.js';
import { modeOfWrite } from './locks/table-locks.js';
import type { Ticket } from './messages.js';
import type { Caller, ReadScope, View } from './runtime.js';
import { filledIn, type SingleWrite, type WriteResult, writeSingleMutation } from './single-batch.js';
import { allEnded, unwrap } from './snapshots.js';
import { Statement } from './statement.js';
import type { Table } from './table.js';
import type { Tenant } from './tenant.js';
import type { UniquesOfWrite } from './transaction-commit.js';
import { commitTransaction, TableUse } from './transaction-commit.js';
import type { WorkerLink } from './worker-link.js';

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
  readonly #start: { view: View; release: () => void };
  /** The commit that it starts after, if that was not settled yet. */
  readonly #unsettled: Commit | undefined;
  readonly #statements = new Lane();
  readonly #uses = new Map<number, TableUse>();
  readonly #links = new Set<WorkerLink>();
  #step = 0;
  /** Of its last statement. No later one sees an older state. */
  #snapshot: number;
  #failure: ShardwellError | undefined;
  #isReleased = false;

  constructor(
    readonly tenant: Tenant,
    readonly locker: Locker,
    private readonly options: TransactionOptions,
  ) {
    const { snapshots, commits } = tenant;
    this.#unsettled = options.seesUnsettled && commits.refusal === undefined ? commits.newest : undefined;
    this.#start = snapshots.pin(this.#unsettled?.commit ?? commits.lastChange);
    this.#snapshot = this.#start.view.snapshot;
  }

  get isolation(): Isolation {
    return this.options.isolation;
  }

  get step(): number {
    return this.#step;
  }

  /** Why it can only be rolled back, once that is so. */
  get failure(): ShardwellError | undefined {
    if (this.#failure === undefined && this.tenant.commits.refusal !== undefined) {
      this.abort(aborted('the server had to stop taking writes'));
    }
    return this.#failure;
  }

  /** Names the writes so far, for `undoAfter`. */
  mark(): Promise<number> {
    return this.#inTurn(async () => this.#step);
  }

  read<Answer>(run: (view: View) => Promise<Answer>): Promise<Answer> {
    const { alterations } = this.tenant.snapshots;
    return this.#inTurn(() => run(this.#viewAt(this.#nextSnapshot(), ++this.#step, alterations)));
  }

  /** A statement that writes to any rows of a table, and locks none. If it fails, nothing of it stays. */
  change<Answer>(table: Table, uniques: UniquesOfWrite, run: (view: View) => Promise<Answer>): Promise<Answer> {
    const { alterations } = this.tenant.snapshots;
    return this.statement(0, (statement) => {
      const use = this.#use(table, alterations);
      use.noteWrite(uniques);
      use.hashes = undefined;
      statement.hasStaged = true;
      return run(statement.view);
    });
  }

  /** If it fails, nothing of it stays but its locks. `run` may be called again, with a newer snapshot. */
  statement<Answer>(timeoutMs: number, run: (statement: Statement) => Promise<Answer>): Promise<Answer> {
    const { alterations } = this.tenant.snapshots;
    return this.#inTurn(async () => {
      const deadlineMs = this.#deadlineIn(timeoutMs);
      for (;;) {
        const statement = this.#nextStatement(alterations, deadlineMs);
        const [outcome] = await Promise.allSettled([run(statement)]);
        const error = outcome.status === 'rejected' ? outcome.reason : statement.staleness;
        this.#snapshot = statement.snapshot;
        if (error !== undefined && statement.hasStaged) await this.#undoAfter(this.#step - 1);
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
    const [{ links }, owner] = [this.tenant.runtime, table.ownerOf(write.key)];
    const { alterations } = this.tenant.snapshots;
    const mutation = new ByteWriter();
    writeSingleMutation(mutation, write);
    const plan = { mutation: mutation.take(), condition: write.condition };
    const hashes = write.dryRun ? [] : [write.key.hash];
    try {
      // The worker keeps the order, so the turn ends without waiting for it.
      const { answer, snapshot } = await this.#inTurn(async () => {
        const statement = this.#nextStatement(alterations, this.#deadlineIn(caller.timeoutMs));
        this.#use(table, alterations).noteWrite('untouched');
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

  /** Ends it either way. Resolves to its commit; if it has changed nothing, to one that shows what it has read. */
  commit(): Promise<number> {
    return this.#inTurn(async () => {
      this.#failure = aborted('it has ended');
      try {
        if (![...this.#uses.values()].some(({ isWritten }) => isWritten)) return await this.#commitReadOnly();
        return await commitTransaction(this.tenant, {
          id: this.#id,
          uses: this.#uses,
          links: this.#links,
          locker: this.locker,
          exclusiveTurn: this.options.exclusiveTurn,
        });
      } finally {
        this.#release();
      }
    });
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

  #nextSnapshot(): number {
    return this.#readsAfresh ? Math.max(this.#snapshot, this.tenant.commits.settled) : this.#snapshot;
  }

  #nextStatement(plannedAt: number, deadlineMs: number): Statement {
    const { tenant, locker } = this;
    const step = ++this.#step;
    const scope = {
      tenant,
      locker,
      step,
      readsAfresh: this.#readsAfresh,
      viewAt: (snapshot: number) => this.#viewAt(snapshot, step, plannedAt),
      use: (table: Table) => this.#use(table, plannedAt),
    };
    return new Statement(scope, this.#nextSnapshot(), deadlineMs);
  }

  #viewAt(snapshot: number, step: number, plannedAt: number): View {
    const { snapshots, runtime } = this.tenant;
    const nowMs = this.#readsAfresh ? runtime.host.clock.now() : this.#start.view.nowMs;
    const ticket: Ticket = { id: this.#id, step, notesReads: this.options.isolation === 'serializable' };
    const enter = (tableId: number, links: readonly WorkerLink[]): Ticket => {
      const table = this.tenant.tableById(tableId);
      if (table === undefined || table.past.since.commit > snapshot) {
        throw this.#lose(conflict('an object has been replaced or dropped since it began'));
      }
      this.#use(table, plannedAt);
      for (const link of links) this.#links.add(link);
      return ticket;
    };
    return { ...snapshots.viewAt(snapshot, nowMs), enter };
  }

  #use(table: Table, plannedAt: number): TableUse {
    const use = this.#uses.get(table.address.tableId) ?? new TableUse(table, plannedAt);
    if (use.staleness !== undefined) throw this.#lose(conflict(use.staleness));
    table.open();
    this.#uses.set(table.address.tableId, use);
    return use;
  }

  #lose(error: unknown): unknown {
    this.abort(fromFailure(toFailure(error)));
    return error;
  }

  async #undoAfter(after: number): Promise<void> {
    const address = { tenant: this.tenant.name, transaction: this.#id };
    await allEnded([...this.#links].map((link) => link.call('undoSteps', { ...address, after })));
  }

  #release(): void {
    if (this.#isReleased) return;
    this.#isReleased = true;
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
