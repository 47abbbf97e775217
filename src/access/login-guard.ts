/**
 * Slows the guessing of passwords. Attempts on one name take turns, so guesses sent together count as they would one
 * by one. Invariant: nothing here knows whether a name is a user's, so no reply or delay can show it.
 */

import { ShardwellError } from '../base/errors.js';
import { KeyedMutex } from '../base/mutex.js';
import type { Clock } from '../storage/host.js';
import { FailureBrake } from './failures.js';

const MAX_FAILURES = 5;
const LOCK_MS = 30_000;
const FIRST_DELAY_MS = 100;
const FORGOTTEN_AFTER_MS = 15 * 60_000;
const MAX_NAMES = 100_000;
const MAX_WAITING = 1024;
const MAX_WAITING_PER_ADDRESS = 64;

interface Failures {
  readonly count: number;
  readonly lastMs: number;
}

export class LoginGuard {
  /** Least recently failed first. */
  readonly #byName = new Map<string, Failures>();
  readonly #waitingByAddress = new Map<string, number>();
  readonly #turns = new KeyedMutex();
  /** For an address that tries many names. */
  readonly #brake: FailureBrake;
  #waiting = 0;

  constructor(private readonly clock: Clock) {
    this.#brake = new FailureBrake(clock, () => {});
  }

  /** `check` resolves to nothing for a wrong password. */
  async attempt<Proof>(name: string, address: string, check: () => Promise<Proof | undefined>): Promise<Proof> {
    if (this.#waiting >= MAX_WAITING || (this.#waitingByAddress.get(address) ?? 0) >= MAX_WAITING_PER_ADDRESS) {
      throw new ShardwellError('server_busy', 'Too many logins are waiting');
    }
    this.#countWaiting(address, 1);
    try {
      const proof = await this.#turns.run(name, () => this.#takeTurn(name, check));
      if (proof !== undefined) return proof;
      await this.#sleep(this.#brake.delayMs(address, name));
      throw new ShardwellError('auth_failed', 'auth failed', 'The user name or the password is wrong.');
    } finally {
      this.#countWaiting(address, -1);
    }
  }

  async #takeTurn<Proof>(name: string, check: () => Promise<Proof | undefined>): Promise<Proof | undefined> {
    const count = this.#failuresUnlessLocked(name);
    const startMs = this.clock.elapsed();
    const proof = await check();
    this.#byName.delete(name);
    if (proof !== undefined) return proof;
    // Counted from the start, the delay also hides how long the check took.
    await this.#sleep(startMs + FIRST_DELAY_MS * 2 ** count - this.clock.elapsed());
    this.#byName.set(name, { count: count + 1, lastMs: this.clock.elapsed() });
    const [oldest] = this.#byName.keys();
    if (this.#byName.size > MAX_NAMES) this.#byName.delete(oldest);
    return undefined;
  }

  #failuresUnlessLocked(name: string): number {
    const { count, lastMs } = this.#byName.get(name) ?? { count: 0, lastMs: 0 };
    const ageMs = this.clock.elapsed() - lastMs;
    if (count < MAX_FAILURES) return ageMs < FORGOTTEN_AFTER_MS ? count : 0;
    if (ageMs >= LOCK_MS) return 0;
    throw new ShardwellError(
      'account_locked',
      `The account is locked after ${MAX_FAILURES} failed logins`,
      `Try again in ${Math.ceil((LOCK_MS - ageMs) / 1000)} s.`,
    );
  }

  #countWaiting(address: string, change: number): void {
    const count = (this.#waitingByAddress.get(address) ?? 0) + change;
    this.#waiting += change;
    if (count === 0) this.#waitingByAddress.delete(address);
    else this.#waitingByAddress.set(address, count);
  }

  async #sleep(delayMs: number): Promise<void> {
    if (delayMs > 0) await new Promise<void>((resume) => this.clock.after(delayMs, resume));
  }
}
