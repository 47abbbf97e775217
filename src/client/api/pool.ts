/** The connections of one database: one that all calls share, and one each for what would hold that up. */
import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Connection } from '../connection.js';
import { Call, closedError } from './call.js';
import type { Credentials, Dialer } from './dialer.js';
import { Link } from './link.js';
import { Turnstile } from './turnstile.js';

const MAX_SPARE_LINKS = 16;
/** Each takes a connection, and more at once would only conflict more, or be refused as `server_busy`. */
const TRANSACTIONS_AT_ONCE = 32;
const CANCEL_AGAIN_MS = 100;

export class Pool {
  readonly shared: Link;
  readonly transactions = new Turnstile(TRANSACTIONS_AT_ONCE);
  readonly #closing = new AbortController();
  readonly #spare: Link[] = [];
  readonly #lent = new Set<Link>();
  #canceller: Link | undefined;

  constructor(
    private readonly dialer: Dialer,
    first: Connection,
    database: string,
    readonly timeoutMs: number | undefined,
  ) {
    setMaxListeners(0, this.closing);
    this.shared = new Link(dialer, database, this.#stop, first);
  }

  /** Is aborted when the database closes. */
  get closing(): AbortSignal {
    return this.#closing.signal;
  }

  borrow(database = this.shared.database): Link {
    if (this.closing.aborted) throw closedError();
    const link = this.#spare.pop() ?? new Link(this.dialer, database, this.#stop);
    link.database = database;
    this.#lent.add(link);
    return link;
  }

  /** Closing a link ends what is open on it. */
  async giveBack(link: Link, isClean = true): Promise<void> {
    if (isClean && link.isReusable && this.#spare.length < MAX_SPARE_LINKS) this.#spare.push(link);
    else await link.close();
    this.#lent.delete(link);
  }

  async logIn(credentials: Credentials, timeoutMs = this.timeoutMs): Promise<void> {
    await this.shared.send(new Call({ mode: 'login', ...credentials }, { timeoutMs }, credentials));
  }

  async close(): Promise<void> {
    this.#closing.abort();
    await Promise.all([this.shared, ...this.#spare.splice(0), ...this.#lent].map((link) => link.close()));
  }

  /** The statement may have yet to start, so this may take several tries. */
  readonly #stop = async (id: string, isRunning: () => boolean): Promise<void> => {
    if (this.closing.aborted) return;
    this.#canceller ??= this.borrow();
    const link = this.#canceller;
    const cancel = (): Promise<Buffer> =>
      link.send(new Call({ mode: 'cancel', statement_id: id }, { signal: this.closing }));
    try {
      while ((await cancel()).includes('not_running') && isRunning()) await sleep(CANCEL_AGAIN_MS);
    } catch {
      // Failing to stop it costs only the server's time.
    }
  };
}
