/** A database over any kind of connection. */
import { ShardwellError } from '../../base/errors.js';
import { DEFAULT_DATABASE } from '../../base/names.js';
import { Connection } from '../connection.js';
import { Call } from './call.js';
import { followChanges } from './changes.js';
import { type Credentials, Dialer } from './dialer.js';
import { untilAborted } from './limits.js';
import { MAX_READYING_MS } from './link.js';
import {
  CALL_OPTIONS,
  type CallOptions,
  type ConnectOptions,
  checkLimits,
  checkNames,
  type DatabaseOptions,
} from './options.js';
import { Pool } from './pool.js';
import { Session } from './session.js';
import { decodeSql } from './sql-replies.js';
import type { Statement } from './template.js';
import { runTransaction } from './transaction.js';
import type { AnyRow, Change, ChangesOptions, Database, Request, Transaction, TransactionOptions } from './types.js';

const DEFAULT_PORT = 9199;
const DEFAULT_RECONNECT_MS = 10_000;
const PAGE_ROWS = 2000;

export interface Source {
  open(): Promise<Connection>;
  /** Runs once all connections are closed. */
  close(): Promise<void>;
  readonly credentials?: Credentials | undefined;
  readonly reconnectMs: number;
}

export function serverSource(options: ConnectOptions): Source {
  const {
    host = '127.0.0.1',
    port = DEFAULT_PORT,
    token,
    user,
    password,
    reconnectMs = DEFAULT_RECONNECT_MS,
  } = options;
  const given = options.tls === true ? {} : options.tls || undefined;
  const tls = given && {
    serverName: given.serverName ?? host,
    authorities: given.ca === undefined ? undefined : Buffer.from(given.ca),
    skipVerify: given.skipVerify,
    advice:
      'Check that the server speaks TLS 1.3, that tls.ca holds its authority, ' +
      'and that its certificate bears the host or tls.serverName.',
  };
  return {
    open: () =>
      Connection.open({ host, port, token, tls, advice: 'Check the host and the port, and that the server runs.' }),
    close: async () => {},
    credentials: user === undefined || password === undefined ? undefined : { user, password },
    reconnectMs,
  };
}

/** Rejects at once if the source cannot be reached, or refuses the password. */
export async function openDatabase(
  source: Source,
  { database = DEFAULT_DATABASE, timeoutMs }: DatabaseOptions,
): Promise<Database> {
  const dialer = new Dialer(source.open, source.reconnectMs);
  const pool = new Pool(dialer, await source.open(), database, timeoutMs);
  try {
    if (source.credentials !== undefined) await pool.logIn(source.credentials, timeoutMs ?? MAX_READYING_MS);
  } catch (error) {
    await pool.close();
    throw error;
  }
  return new PooledDatabase(pool, source);
}

class PooledDatabase extends Session implements Database {
  readonly #pool: Pool;
  readonly #source: Source;
  #closed: Promise<void> | undefined;

  constructor(pool: Pool, source: Source) {
    super();
    [this.#pool, this.#source] = [pool, source];
  }

  transaction<Result>(
    work: (transaction: Transaction) => Result | Promise<Result>,
    options: TransactionOptions = {},
  ): Promise<Result> {
    this.startTemplate();
    return runTransaction(this.#pool, work, options);
  }

  changes<Row = AnyRow>(options: ChangesOptions = {}): AsyncIterable<Change<Row>> {
    this.startTemplate();
    return followChanges(this.#pool, options);
  }

  login(user: string, password: string): Promise<void> {
    this.startTemplate();
    return this.#pool.logIn({ user, password });
  }

  close(): Promise<void> {
    this.startTemplate();
    this.#closed ??= this.#pool.close().then(() => this.#source.close());
    return this.#closed;
  }

  protected override deliver(
    request: Request,
    { signal, timeoutMs = this.#pool.timeoutMs }: CallOptions,
  ): Promise<Buffer> {
    return this.#pool.shared.send(new Call(request, { signal, timeoutMs }));
  }

  protected override nextDatabase(): Promise<string> {
    return this.#pool.shared.nextDatabase();
  }

  protected override async *pages<Row>(statement: Statement, options: CallOptions): AsyncIterable<Row> {
    checkNames(options, CALL_OPTIONS);
    checkLimits(options);
    const pool = this.#pool;
    const each = { signal: options.signal, timeoutMs: options.timeoutMs ?? pool.timeoutMs };
    this.startTemplate();
    const database = this.nextDatabase();
    await pool.shared.whenCaughtUp(each);
    // Another connection would not see the transaction's writes.
    if (pool.shared.isInTransaction) return yield* super.pages<Row>(statement, options);
    const link = pool.borrow(await database);
    let hasMore = false;
    try {
      // The time limit is for each page; the server's own is for them all.
      let request: Request = { mode: 'sql', ...statement, page_rows: PAGE_ROWS, timeout_ms: 0 };
      do {
        hasMore = true;
        const { rows = [], more = false } = decodeSql<Row>(await link.send(new Call(request, each)));
        [hasMore, request] = [more, { mode: 'more' }];
        yield* untilAborted(rows, options.signal);
      } while (hasMore);
    } catch (error) {
      const isOnNewConnection = error instanceof ShardwellError && error.code === 'invalid_cursor';
      throw isOnNewConnection
        ? new ShardwellError('connection_failed', 'The connection was lost amid the rows')
        : error;
    } finally {
      await pool.giveBack(link, !hasMore);
    }
  }
}
