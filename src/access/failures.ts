/** Slows the refusals of an address that keeps coming without a valid token. A valid token is never slowed. */
import type { Clock } from '../storage/host.js';
import { digestOf } from './tokens.js';

const FREE_FAILURES = 5;
const STEP_MS = 10;
/** The same wrong token again is a client with old settings, and learns nothing; a new one is a guess. */
const MAX_REPEAT_GAP_MS = 50;
const MAX_GUESS_GAP_MS = 1000;
const MAX_DELAY_MS = 10_000;
const FORGOTTEN_AFTER_MS = 60_000;
const MAX_ADDRESSES = 10_000;

interface Failures {
  readonly count: number;
  readonly lastDigest: string;
  readonly answeredAtMs: number;
}

export class FailureBrake {
  /** Least recently failed first. */
  readonly #byAddress = new Map<string, Failures>();

  constructor(
    private readonly clock: Clock,
    private readonly onFirstDelay: (address: string) => void,
  ) {}

  /** Counts a failure, and says how long its refusal must wait. An address's connections share one queue. */
  delayMs(address: string, token: string | undefined): number {
    const nowMs = this.clock.elapsed();
    const known = this.#byAddress.get(address);
    const before =
      known !== undefined && nowMs - known.answeredAtMs < FORGOTTEN_AFTER_MS
        ? known
        : { count: 0, lastDigest: '', answeredAtMs: nowMs };
    const [count, lastDigest] = [before.count + 1, digestOf(token ?? '')];
    const maxGapMs = token === undefined || lastDigest === before.lastDigest ? MAX_REPEAT_GAP_MS : MAX_GUESS_GAP_MS;
    const gapMs = Math.min(maxGapMs, STEP_MS * Math.max(0, count - FREE_FAILURES));
    const delayMs = Math.min(MAX_DELAY_MS, Math.max(0, before.answeredAtMs - nowMs) + gapMs);
    this.#byAddress.delete(address);
    this.#byAddress.set(address, {
      count,
      lastDigest: token === undefined ? before.lastDigest : lastDigest,
      answeredAtMs: nowMs + delayMs,
    });
    const [oldest] = this.#byAddress.keys();
    if (this.#byAddress.size > MAX_ADDRESSES) this.#byAddress.delete(oldest);
    if (count === FREE_FAILURES + 1) this.onFirstDelay(address);
    return delayMs;
  }
}
