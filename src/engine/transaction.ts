/**
 * The main thread's side of a transaction. Its writes wait in the workers' workspaces, where its reads see them, and
 * take no lock; `commit` has them validated and applied as one commit. Its statements run one at a time, in order.
 */

import { Lane } from '../storage/lane.js';
import { ByteWriter } from '../values/bytes.js';
import { ShardwellError } from '../values/errors.js';
import { BulkCommit, type BulkOutcome, type BulkWrite, singleAsBulk } from './bulk-commit.js';
import type { Commit } from './commit-queue.js';
import { conflict } from './conflict.js';
import type { Ticket } from './messages.js';
import type { Caller, ReadScope, View } from './runtime.js';
import { filledIn, type SingleWrite, type WriteResult, writeSingleMutation } from './single-batch.js';
import { allEnded } from './snapshots.js';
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
  /** Given if it has the tenant's exclusive turn; called as soon as it is sure to commit. */
  readonly onDecided?: (() => void) | undefined;
}

/** Any number of reads and writes, all at one snapshot. */
export interface Statement {
  readonly view: View;
  /** For a read that must still hold at the commit, whatever the isolation. */
  readonly strictView: View;
  write(table: Table, timeoutMs: number, write: BulkWrite): Promise<BulkOutcome>;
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
  #failure: ShardwellError | undefined;
  #isReleased = false;

  constructor(
    readonly tenant: Tenant,
    private readonly options: TransactionOptions,
  ) {
    const { snapshots, commits } = tenant;
    this.#unsettled = options.seesUnsettled && commits.refusal === undefined ? commits.newest : undefined;
    this.#start = snapshots.pin(this.#unsettled?.commit ?? commits.lastChange);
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
    return this.#inTurn(() => run(this.#nextView(alterations)));
  }

  /** A statement that writes to a table. If it fails, nothing of it stays. */
  change<Answer>(table: Table, uniques: UniquesOfWrite, run: (view: View) => Promise<Answer>): Promise<Answer> {
    const { alterations } = this.tenant.snapshots;
    return this.statement(({ view }) => {
      this.#use(table, alterations).noteWrite(uniques);
      return run(view);
    });
  }

  /** If it fails, nothing of it stays. */
  statement<Answer>(run: (statement: Statement) => Promise<Answer>): Promise<Answer> {
    const { alterations } = this.tenant.snapshots;
    return this.#inTurn(async () => {
      const view = this.#nextView(alterations);
      const { enter } = view;
      const strictView: View = {
        ...view,
        enter: enter && ((tableId, links) => ({ ...enter(tableId, links), notesReads: true })),
      };
      const write: Statement['write'] = (table, timeoutMs, bulk) => {
        this.#use(table, alterations).noteWrite(bulk.uniques.length > 0 ? 'checked' : 'untouched');
        return new BulkCommit(this.tenant.runtime, table, table.readingAt(view, timeoutMs), undefined).run(bulk);
      };
      try {
        return await run({ view, strictView, write });
      } catch (error) {
        await this.#undoAfter(this.#step - 1);
        throw error;
      }
    });
  }

  writeBulk(table: Table, { timeoutMs }: Caller, write: BulkWrite): Promise<BulkOutcome> {
    return this.statement((statement) => statement.write(table, timeoutMs, write));
  }

  async write<Result extends WriteResult>(
    table: Table,
    caller: Caller,
    write: SingleWrite,
    result: Result,
  ): Promise<Result> {
    const { links } = this.tenant.runtime;
    const [owner, uniques] = [table.ownerOf(write.key), table.uniquesTouchedBy(write.operation, write.row)];
    if (uniques.length > 0) {
      return filledIn(
        result,
        (await this.writeBulk(table, caller, singleAsBulk(write, owner, links.length, uniques))).result,
      );
    }
    const { alterations } = this.tenant.snapshots;
    const mutation = new ByteWriter();
    writeSingleMutation(mutation, write);
    // The worker keeps the order, so the turn ends without waiting for it.
    const { answer } = await this.#statements.run(() => {
      this.#checkAlive();
      this.#use(table, alterations).noteWrite('untouched');
      const plan = { mutation: mutation.take(), condition: write.condition };
      const reading = table.readingAt(this.#nextView(alterations), 0, [links[owner]]);
      return { answer: links[owner].call('stageWrite', { ...reading, plan }) };
    });
    return filledIn(result, await answer);
  }

  undoAfter(mark: number): Promise<void> {
    return this.#inTurn(() => this.#undoAfter(mark));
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
          onDecided: this.options.onDecided,
        });
      } finally {
        this.#release();
      }
    });
  }

  /** Gives up all that it holds, as soon as the statement that is running has ended. */
  abort(failure = aborted('it has ended')): void {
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
    this.options.onDecided?.();
    if (this.#unsettled === undefined) return this.#readsAfresh ? commits.lastChange : this.#start.view.snapshot;
    if (this.#unsettled.commit > commits.settled) await commits.whenSettled();
    return this.#unsettled.lastChange;
  }

  #checkAlive(): void {
    const { failure } = this;
    if (failure !== undefined) throw failure;
  }

  #nextView(plannedAt: number): View {
    const { snapshots, commits, runtime } = this.tenant;
    const { isolation } = this.options;
    const { snapshot, nowMs } = this.#readsAfresh
      ? { snapshot: commits.settled, nowMs: runtime.host.clock.now() }
      : this.#start.view;
    const ticket: Ticket = { id: this.#id, step: ++this.#step, notesReads: isolation === 'serializable' };
    const enter = (tableId: number, links: readonly WorkerLink[]): Ticket => {
      const table = this.tenant.tableById(tableId);
      if (table === undefined || table.past.since.commit > snapshot) {
        throw this.#lose('an object has been replaced or dropped since it began');
      }
      this.#use(table, plannedAt);
      for (const link of links) this.#links.add(link);
      return ticket;
    };
    return { ...snapshots.viewAt(snapshot, nowMs), enter };
  }

  #use(table: Table, plannedAt: number): TableUse {
    const use = this.#uses.get(table.address.tableId) ?? new TableUse(table, plannedAt);
    if (use.staleness !== undefined) throw this.#lose(use.staleness);
    table.open();
    this.#uses.set(table.address.tableId, use);
    return use;
  }

  #lose(cause: string): ShardwellError {
    const failure = conflict(cause);
    this.abort(failure);
    return failure;
  }

  async #undoAfter(after: number): Promise<void> {
    const address = { tenant: this.tenant.name, transaction: this.#id };
    await allEnded([...this.#links].map((link) => link.call('undoSteps', { ...address, after })));
  }

  #release(): void {
    if (this.#isReleased) return;
    this.#isReleased = true;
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
