/**
 * The tokens that `login` gives out. They live in memory only, as digests. Each remembers the password hash that it
 * was won with and holds no rights of its own, so any change to its user counts from the next request on.
 */
import type { Host } from '../storage/host.js';
import { digestOf } from './tokens.js';
import type { User } from './users.js';

const LIFETIME_MS = 24 * 3_600_000;
const IDLE_MS = 30 * 60_000;
const MAX_LOGINS = 16_384;
const MAX_LOGINS_PER_USER = 1024;
const TOKEN_BYTES = 32;

interface Login {
  readonly digest: string;
  readonly name: string;
  readonly hash: string;
  readonly startMs: number;
  usedMs: number;
}

export interface LoginToken {
  readonly token: string;
  readonly expiresAtMs: number;
}

export class Logins {
  readonly #byDigest = new Map<string, Login>();

  constructor(
    private readonly host: Host,
    private readonly findUser: (name: string) => User | undefined,
  ) {}

  open({ name, hash }: User): LoginToken {
    this.#makeRoomFor(name);
    const token = this.host.randomBytes(TOKEN_BYTES).toString('hex');
    const [digest, startMs] = [digestOf(token), this.host.clock.elapsed()];
    this.#byDigest.set(digest, { digest, name, hash, startMs, usedMs: startMs });
    return { token, expiresAtMs: this.host.clock.now() + LIFETIME_MS };
  }

  /** Asking counts as a use of the token. */
  userOf(token: string | undefined): User | undefined {
    if (this.#byDigest.size === 0 || token?.length !== 2 * TOKEN_BYTES) return undefined;
    const login = this.#byDigest.get(digestOf(token));
    const nowMs = this.host.clock.elapsed();
    if (login === undefined || !this.#isLive(login, nowMs)) return undefined;
    login.usedMs = nowMs;
    return this.findUser(login.name);
  }

  /** Returns false if the token is no login's. */
  end(token: string | undefined): boolean {
    return token !== undefined && this.#byDigest.delete(digestOf(token));
  }

  #isLive({ name, hash, startMs, usedMs }: Login, nowMs: number): boolean {
    return nowMs - startMs < LIFETIME_MS && nowMs - usedMs < IDLE_MS && this.findUser(name)?.hash === hash;
  }

  #makeRoomFor(name: string): void {
    const nowMs = this.host.clock.elapsed();
    for (const login of this.#byDigest.values()) if (!this.#isLive(login, nowMs)) this.#byDigest.delete(login.digest);
    const all = [...this.#byDigest.values()];
    const own = all.filter((login) => login.name === name);
    if (own.length < MAX_LOGINS_PER_USER && all.length < MAX_LOGINS) return;
    const candidates = own.length < MAX_LOGINS_PER_USER ? all : own;
    this.#byDigest.delete(candidates.reduce((idlest, login) => (login.usedMs < idlest.usedMs ? login : idlest)).digest);
  }
}
