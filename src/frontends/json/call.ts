/** What a mode's handler is given, and how a mode is declared. */

import type { Permission } from '../../access/tokens.js';
import type { BatchDraft } from '../../engine/commit/batch-group.js';
import { type BulkOutcome, type BulkWrite, singleAsBulk } from '../../engine/commit/bulk-commit.js';
import { Fills } from '../../engine/commit/fills.js';
import { filledIn, type SingleWrite, type WriteResult } from '../../engine/commit/single-batch.js';
import type { Engine } from '../../engine/engine.js';
import { whenFilesCounted } from '../../engine/file-usage.js';
import type { LockId, LockMode, LockTable } from '../../engine/locks/lock-table.js';
import { Locker } from '../../engine/locks/locker.js';
import { modeOfWrite, TableMode } from '../../engine/locks/table-locks.js';
import type { Table } from '../../engine/tables/table.js';
import { atomically } from '../../engine/transactions/atomically.js';
import type { Transaction } from '../../engine/transactions/transaction.js';
import { type Client, Context, rowLimitOf, type Services } from '../../session/context.js';
import { parseTtl } from './parameters/definitions.js';
import type { OpenQuery } from './replies/open-query.js';
import type { Printable, Reply } from './reply.js';
import { badParameter, type Request } from './request.js';

export interface Mode {
  readonly name: string;
  readonly permission: Permission;
  /** What the caller's token must cover. With `any part`, the mode checks the rest itself. */
  readonly scope: 'object' | 'tenant' | 'server' | 'object or tenant' | 'any part';
  /** For a mode that writes or changes the schema, and may be sent within a transaction. */
  readonly isStatement?: boolean;
  /** For the modes that act on the connection's transaction itself. */
  readonly steersTransaction?: boolean;
  /** For a mode that admits each of its statements to the tenant's limits, and to the transaction, by itself. */
  readonly checksItself?: boolean;
  /** For a mode that needs only `r` itself, and whose failure yet aborts the connection's transaction. */
  readonly abortsOnFailure?: boolean;
  /** For a mode that needs `rwx` and changes nothing, and so leaves no audit line. */
  readonly onlyReads?: boolean;
  /** For a mode that anyone may send. */
  readonly isPublic?: boolean;
  /** Modes that manage access are refused as `unauthorized`, all others as `auth failed`. */
  readonly managesAccess?: boolean;
  /** Whether `dir` and `object` must be given. By default they must for the scope `object`. */
  readonly namesObject?: boolean;
  /** Beside those that every mode takes. */
  readonly parameters: readonly string[];
  /** Of `dir` and `object`, those that would seem to narrow what it grants or removes, and do not. */
  readonly refuses?: readonly ('dir' | 'object')[];
  /** Keys that shard-db's clients send along, and that cannot change the answer. */
  readonly ignores?: readonly string[];
  /** The parameter, if any, that names a file on the server. */
  readonly serverFile?: string;
  /**
   * How it takes its turn among a connection's requests.
   * `point`, and `scan`, of which fewer may overlap: it has its place in the order once `run` returns, unless it
   * uses `inOrder`. `alone`: it starts when those before it have ended, and those after it wait for its end.
   */
  readonly turn: 'point' | 'scan' | 'alone';
  readonly run: (call: Call) => Reply | Promise<Reply>;
}

/** One connection, as the JSON protocol sees it. */
export interface JsonClient extends Client {
  /** The last query with `page_rows`. */
  openQuery?: OpenQuery;
  /** Set by a request that waits for news, to be told when nobody will read its reply. */
  onClosed: (() => void) | undefined;
  /** No later request starts until `release` is called for the same holder. */
  hold(holder: object): void;
  release(holder: object): void;
  /** Says that the reply to the request being started may be this large. */
  expect(bytes: number): void;
}

/** The dispatcher, as a mode sees it. */
export interface Dispatching {
  readonly services: Services;
  /** Runs a write that has been admitted, once its table is free. */
  write(call: Call): Reply | Promise<Reply>;
  report(error: unknown): void;
}

/** What an op inherits from its batch. */
export interface Enclosing {
  readonly call: Call;
  readonly transaction?: Transaction;
  readonly draft?: BatchDraft<WriteResult & Printable>;
}

/** The table may have other constraints by now. */
export function writeAgain(call: Call): Reply | Promise<Reply> {
  return call.dispatcher.write(call);
}

export class Call extends Context<JsonClient> {
  /** Time spent waiting for news, which does not make a request slow. */
  waitedMs = 0;
  /** Set at its first wait for a lock. */
  #deadlineMs: number | undefined = undefined;

  constructor(
    readonly request: Request,
    client: JsonClient,
    engine: Engine,
    readonly dispatcher: Dispatching,
    private readonly enclosing?: Enclosing,
  ) {
    super(
      client,
      engine,
      dispatcher.services,
      request.name('dir') ?? enclosing?.call.dir ?? '',
      request.name('object') ?? enclosing?.call.object ?? '',
      enclosing === undefined ? client.transaction?.inEngine : enclosing.transaction,
    );
    if (enclosing !== undefined) this.timeoutMs = enclosing.call.timeoutMs;
  }

  override get token(): string | undefined {
    return this.request.text('auth') || (this.enclosing?.call.token ?? this.client.peer.token);
  }

  get offset(): number {
    const offset = this.request.integer('offset') ?? 0;
    if (offset < 0) throw badParameter('offset', '0 or more');
    return offset;
  }

  /** The request's own limit, if it sets one. */
  get givenLimit(): number | undefined {
    const limit = this.request.integer('limit') ?? 0;
    return limit > 0 ? limit : undefined;
  }

  /** For a reply that says where the next page begins. */
  get pageLimit(): number {
    return this.givenLimit ?? this.services.limits.globalLimit;
  }

  /** For a reply that cannot say that it is cut. */
  get limit(): number {
    return rowLimitOf(this, this.givenLimit).limit;
  }

  get maxRows(): number {
    return rowLimitOf(this, this.givenLimit).maxRows;
  }

  /**
   * For a request that needs to `prepare` before it can `enter` the order of reads and writes. The connection's next
   * request starts when `enter` has returned, without waiting for its promise.
   */
  async inOrder<Prepared, Result>(
    prepare: () => Promise<Prepared>,
    enter: (prepared: Prepared) => Promise<Result>,
  ): Promise<Result> {
    // `enter` may wait once more, and must then not be released from here.
    const turn = {};
    this.client.hold(turn);
    try {
      return enter(await prepare());
    } finally {
      this.client.release(turn);
    }
  }

  /** What any write to the tenant must wait for, if anything. A transaction's writes wait when it commits. */
  get tenantGate(): Promise<void> | undefined {
    const { tenant } = this;
    return this.transaction === undefined ? (tenant.exclusive.gate ?? whenFilesCounted(tenant)) : undefined;
  }

  fillsFor(table: Table): Fills {
    return new Fills(this.engine.host, table.data.sequences, parseTtl(this.request));
  }

  /** Resolves to `result`, filled in; for an op of a batch, it is filled in only when that has been made. */
  write<Result extends WriteResult & Printable>(table: Table, write: SingleWrite, result: Result): Promise<Result> {
    const { transaction, enclosing } = this;
    if (enclosing?.draft !== undefined) {
      enclosing.draft.add(table, write, result);
      return Promise.resolve(result);
    }
    const uniques = table.uniques.length === 0 ? table.uniques : table.uniquesTouchedBy(write.operation, write.row);
    if (uniques.length > 0) {
      // Only all workers together can say whether a value is taken.
      const bulk = singleAsBulk(write, table.data.ownerOf(write.key), this.engine.links.length, uniques);
      return this.writeBulk(table, bulk).then((outcome) => filledIn(result, outcome.result));
    }
    return transaction?.write(table, this, write, result) ?? table.data.write(this.session, write, result);
  }

  /** For a write that is a commit of its own: nothing, unless its row is locked. Then the request runs anew. */
  whenUnlocked({ data }: Table, write: SingleWrite): Promise<Reply> | undefined {
    if (this.enclosing || this.transaction || !data.isLockedFor(this.session, write)) return undefined;
    return this.#afterLock(data.locks.rows, write.key.hash, modeOfWrite(write.operation, false), writeAgain);
  }

  writeBulk(table: Table, write: BulkWrite): Promise<BulkOutcome> {
    if (this.transaction !== undefined) return this.transaction.writeBulk(table, this, write);
    if (!table.data.locks.mayBlock(this.session, write)) return table.writeBulk(this, write);
    return this.inOrder(
      () => atomically(this.tenant, this, (transaction) => transaction.writeBulk(table, this, write)),
      async ({ result }) => result,
    );
  }

  /** Whether a write that was made for the table can go ahead now. In a transaction, this locks the table for it. */
  mayWriteTo(table: Table): boolean {
    const { tenant, transaction } = this;
    if (transaction !== undefined) return transaction.tryLockTable(table);
    return !tenant.isLockedFor(this.session, table) && this.tenantGate === undefined;
  }

  /** Runs a write at once, unless its table is being changed, or the tenant's gate is shut. */
  whenWritable(write: Mode['run']): Reply | Promise<Reply> {
    const { table, tenant, transaction } = this;
    if (this.mayWriteTo(table)) return write(this);
    const gate: Promise<unknown> | undefined =
      transaction?.statement(this.timeoutMs, (statement) => statement.lockName(table)) ?? this.tenantGate;
    if (gate === undefined) return this.#afterLock(tenant.tableLocks, table.lockId, TableMode.write, write);
    return this.inOrder(
      () => gate,
      async () => this.#resume(write),
    );
  }

  #afterLock(locks: LockTable, id: LockId, mode: LockMode, write: Mode['run']): Promise<Reply> {
    const { clock } = this.engine.host;
    const locker = new Locker(this.session, clock);
    this.#deadlineMs ??= clock.elapsed() + (this.timeoutMs || Number.POSITIVE_INFINITY);
    const locking = locker.lock(locks, [id], { mode, step: 0 }, this.#deadlineMs);
    return this.inOrder(
      () => locking,
      async () => {
        try {
          return this.#resume(write);
        } finally {
          // The write has its commit's number by now, and so its place before the next.
          locker.releaseAll();
        }
      },
    );
  }

  #resume(write: Mode['run']): Reply | Promise<Reply> {
    this.recheck('rw');
    return this.whenWritable(write);
  }

  /** After a wait: the object may have been dropped, with the caller's token, and made again. */
  recheck(permission: Permission): Table {
    this.access.require(this, permission, this);
    return this.table;
  }

  /** For a reply that may hold a whole record. */
  expectRecord(table: Table): void {
    this.client.expect(table.schema.layout.maxBytes);
  }
}
