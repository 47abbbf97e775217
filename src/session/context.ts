/** Who asks, where, and in which transaction: what a front end hands to the session with each request. */

import type { Access, Credentials, Origin } from '../access/access.js';
import { didYouMean, excerpt, ShardwellError } from '../base/errors.js';
import type { Semaphore } from '../base/mutex.js';
import { checkName } from '../base/names.js';
import type { Engine } from '../engine/engine.js';
import type { AdvisoryLocks } from '../engine/locks/advisory-locks.js';
import type { Caller, View } from '../engine/runtime.js';
import type { Session } from '../engine/session.js';
import type { Catalog } from '../engine/tables/catalog.js';
import type { Table } from '../engine/tables/table.js';
import type { Tenant } from '../engine/tenant.js';
import type { Job } from '../engine/threads/job.js';
import type { Transaction } from '../engine/transactions/transaction.js';
import type { WhereRule } from '../sql/text/commands.js';
import { objectNotFound } from '../storage/table-store.js';
import type { Activity, SlowSql } from './activity.js';
import type { OpenTransaction, TransactionLimits } from './open-transaction.js';

export interface Limits {
  /** The most rows in a reply whose request sets no `limit`. */
  readonly globalLimit: number;
  readonly timeoutMs: number;
  readonly transactions: TransactionLimits;
}

/** What all requests share, through every life of the engine. */
export interface Services {
  readonly access: Access;
  readonly limits: Limits;
  /** Backups and restores, which hold files open for long. */
  readonly copies: Semaphore;
  readonly advisoryLocks: AdvisoryLocks;
  readonly activity: Activity;
  /** The text for Prometheus. */
  readonly metrics: () => Promise<string>;
}

export interface Peer extends Origin {
  /** For requests that have no `auth`. */
  readonly token?: string | undefined;
  readonly sendsOneRequest?: boolean;
}

/** What lasts from one request of a connection to the next. */
export interface Client {
  readonly peer: Peer;
  readonly session: Session;
  /** What USE and SET have chosen. */
  readonly sql: { database: string | undefined; whereRule: WhereRule };
  transaction: OpenTransaction | undefined;
  /** Whether every request has its reply. */
  readonly isIdle: boolean;
  readonly isClosed: boolean;
}

export class Context<Connection extends Client = Client> implements Caller, Credentials {
  readonly session: Session;
  readonly access: Access;
  timeoutMs: number;
  /** Set for a read of the past. */
  view: View | undefined = undefined;
  /** Set with it: finds the table that a name stood for then. */
  tableThen: ((object: string) => Table | undefined) | undefined = undefined;
  /** Of an `sql` request, the statement that took longest. */
  slowestSql: SlowSql | undefined = undefined;

  /** `dir` and `object` are empty if the request names none. */
  constructor(
    readonly client: Connection,
    readonly engine: Engine,
    readonly services: Services,
    readonly dir: string,
    readonly object: string,
    readonly transaction: Transaction | undefined,
    private readonly givenToken?: string,
  ) {
    this.session = client.session;
    this.access = services.access;
    this.timeoutMs = services.limits.timeoutMs;
  }

  get peer(): Peer {
    return this.client.peer;
  }

  get token(): string | undefined {
    return this.givenToken;
  }

  /** The same caller, at another place. It refers to nothing of the request, and so may outlive that. */
  at(dir: string, object = ''): Context {
    const { client, engine, services } = this;
    const moved = new Context(client, engine, services, dir, object, client.transaction?.inEngine, this.token);
    moved.timeoutMs = this.timeoutMs;
    return moved;
  }

  /** Whether the caller has `rwx` on the whole server. */
  get isOperator(): boolean {
    return this.access.allows(this, 'rwx', {});
  }

  get tenant(): Tenant {
    return this.tenantNamed(this.dir);
  }

  /** The caller must have been authorised for it. */
  tenantNamed(dir: string): Tenant {
    if (this.access.hasTenant(dir)) return this.engine.tenant(dir);
    checkName('dir', dir);
    throw new ShardwellError('unknown_dir', `Unknown dir: ${dir}`);
  }

  /** With the changes of the connection's transaction. */
  get catalog(): Catalog {
    const { tenant, transaction } = this;
    return transaction?.tenant === tenant ? transaction.catalog : tenant.catalog;
  }

  get table(): Table {
    return this.tableNamed(this.object);
  }

  /** The caller must have been authorised for it. */
  tableNamed(object: string, catalog = this.catalog): Table {
    const table = this.tableThen === undefined ? catalog.table(object) : this.tableThen(object);
    if (table !== undefined) return table;
    checkName('object', object);
    const mayList = this.access.allows(this, 'r', { dir: this.dir });
    throw objectNotFound(excerpt(object), mayList ? didYouMean(object, catalog.names) : undefined);
  }

  /** Anyone may ask for less time than the server's limit, but only the operator for more. 0 is no limit. */
  timeoutWithin(limitMs: number, askedMs: number): number {
    return limitMs > 0 && askedMs > limitMs && !this.isOperator ? limitMs : askedMs;
  }

  runJob<Input, Output>(job: Job<Input, Output>, input: Input, inputBytes: number): Promise<Output> {
    return this.engine.runJob(job, input, inputBytes, this.dir, this.timeoutMs);
  }
}

/** How many rows a reply may have. Unless the caller sets a limit, it reads one too many, to see that there are. */
export interface RowLimit {
  readonly limit: number;
  readonly maxRows: number;
}

export function rowLimitOf({ services }: Context, given: number | undefined): RowLimit {
  const { globalLimit } = services.limits;
  return given === undefined
    ? { limit: globalLimit + 1, maxRows: globalLimit }
    : { limit: given, maxRows: Number.POSITIVE_INFINITY };
}

export function checkRowCount(rows: number, maxRows: number): void {
  if (rows <= maxRows) return;
  throw new ShardwellError(
    'limit_exceeded',
    `There are more than ${maxRows} rows (GLOBAL_LIMIT), and the request sets no "limit"`,
    'Set a "limit", which may be above GLOBAL_LIMIT. For paging, a query takes "offset" or "cursor" too.',
  );
}
