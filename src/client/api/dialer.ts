/** Makes the connections of one database, each ready for its calls. */
import { setTimeout as sleep } from 'node:timers/promises';
import { opensAsError } from '../../base/error-opening.js';
import { ShardwellError } from '../../base/errors.js';
import type { Connection } from '../connection.js';
import type { Parameters } from '../messages.js';
import { decode, decodeError } from './decode.js';

const FIRST_PAUSE_MS = 20;
const MAX_PAUSE_MS = 1000;
/** A login's token ends after 30 idle minutes, or 24 hours. It is replaced well before either. */
const LOGIN_RENEWAL_MS = 20 * 60_000;

export interface Credentials {
  readonly user: string;
  readonly password: string;
}

interface Login {
  readonly credentials: Credentials;
  readonly token: string;
  readonly atMs: number;
}

export class Dialer {
  /** The last `SET` of each name, as a script. They belong to a connection, and are repeated on each new one. */
  #setting: string | undefined;
  readonly #statements = new Map<string, string>();
  #credentials: Credentials | undefined;
  /** Trying a refused password again and again would lock its user out. */
  #refusal: ShardwellError | undefined;
  /** Hashing a password is slow, and the server lets only a few logins wait; so connections share one under way. */
  #renewal: Promise<Login> | undefined;
  readonly #logins = new WeakMap<Connection, Login>();
  readonly #settings = new WeakMap<Connection, string>();

  constructor(
    private readonly open: () => Promise<Connection>,
    private readonly reconnectMs: number,
  ) {}

  /** Tries until the time is up, or nobody waits any more. */
  async reopen(isWanted: () => boolean): Promise<Connection> {
    const deadline = performance.now() + this.reconnectMs;
    for (let pauseMs = FIRST_PAUSE_MS; ; pauseMs = Math.min(MAX_PAUSE_MS, 2 * pauseMs)) {
      try {
        return await this.open();
      } catch (error) {
        if (performance.now() >= deadline || !isWanted()) throw error;
        await sleep(Math.min(pauseMs, deadline - performance.now()));
        if (!isWanted()) throw error;
      }
    }
  }

  /** Takes the reply to a login. Other connections then log in as this user too. */
  adopt(connection: Connection, credentials: Credentials, reply: Buffer): void {
    this.#use(connection, loginOf(credentials, reply));
    [this.#credentials, this.#refusal] = [credentials, undefined];
  }

  set(name: string, sql: string): void {
    this.#setting = [...this.#statements.set(name, sql).values()].join('\n;');
  }

  isReady(connection: Connection): boolean {
    return !this.#needsLogin(connection) && this.#settings.get(connection) === this.#setting;
  }

  async makeReady(connection: Connection, dir: string, isIdle: boolean): Promise<void> {
    const [credentials, sql] = [this.#credentials, this.#setting];
    if (credentials !== undefined && this.#needsLogin(connection)) {
      this.#use(connection, await this.#renew(connection, credentials, isIdle));
    }
    if (sql === undefined || this.#settings.get(connection) === sql) return;
    await send(connection, { mode: 'sql', dir, sql });
    this.#settings.set(connection, sql);
  }

  /** For a token that the server may have forgotten. */
  recheckLogin(connection: Connection): void {
    this.#logins.delete(connection);
  }

  #use(connection: Connection, login: Login): void {
    connection.endpoint = { ...connection.endpoint, token: login.token };
    this.#logins.set(connection, login);
  }

  async #renew(connection: Connection, credentials: Credentials, isIdle: boolean): Promise<Login> {
    while (this.#renewal !== undefined) {
      // What ended another connection's login need not end this one's.
      const shared = await this.#renewal.catch(() => undefined);
      if (shared !== undefined) return shared;
    }
    if (this.#refusal !== undefined) throw this.#refusal;
    // Others must not wait for a login that stands behind a slow query.
    if (!isIdle) return this.#logIn(connection, credentials);
    this.#renewal = this.#logIn(connection, credentials).finally(() => {
      this.#renewal = undefined;
    });
    return this.#renewal;
  }

  async #logIn(connection: Connection, credentials: Credentials): Promise<Login> {
    try {
      return loginOf(credentials, await send(connection, { mode: 'login', ...credentials }));
    } catch (error) {
      const isRefused = error instanceof ShardwellError && error.code === 'auth_failed';
      if (isRefused && credentials === this.#credentials) this.#refusal = error;
      throw error;
    }
  }

  #needsLogin(connection: Connection): boolean {
    if (this.#credentials === undefined) return false;
    const login = this.#logins.get(connection);
    return login?.credentials !== this.#credentials || Date.now() - login.atMs > LOGIN_RENEWAL_MS;
  }
}

function loginOf(credentials: Credentials, reply: Buffer): Login {
  return { credentials, token: decode<{ token: string }>(reply).token, atMs: Date.now() };
}

async function send(connection: Connection, parameters: Parameters): Promise<Buffer> {
  const body = await connection.send(parameters);
  if (opensAsError(body)) throw decodeError(body);
  return body;
}
