/** What the server is doing and has done, for `stats`. */
import type { Clock } from '../storage/host.js';
import { excerpt } from '../values/errors.js';

const RECENT_SLOW_QUERIES = 64;

export interface SlowQuery {
  readonly ts_ms: number;
  readonly duration_ms: number;
  readonly mode: string;
  readonly dir: string;
  readonly object: string;
}

export class Activity {
  /** Requests that have started and have no reply yet. */
  running = 0;
  runningWrites = 0;
  slowCount = 0;
  /** Oldest first. */
  readonly recentSlow: SlowQuery[] = [];
  readonly #startMs: number;

  /** With a threshold of 0, nothing counts as slow. */
  constructor(
    readonly clock: Clock,
    readonly slowQueryMs: number,
  ) {
    this.#startMs = clock.elapsed();
  }

  get uptimeMs(): number {
    return Math.round(this.clock.elapsed() - this.#startMs);
  }

  /** For a request that could not be answered at once. */
  watch(
    reply: Promise<unknown>,
    mode: string,
    isWrite: boolean,
    { dir, object }: { dir: string; object: string },
  ): void {
    const startMs = this.clock.elapsed();
    this.running++;
    if (isWrite) this.runningWrites++;
    const end = (): void => {
      this.running--;
      if (isWrite) this.runningWrites--;
      const durationMs = this.clock.elapsed() - startMs;
      if (this.slowQueryMs === 0 || durationMs < this.slowQueryMs) return;
      this.slowCount++;
      const slow = {
        ts_ms: this.clock.now(),
        duration_ms: Math.round(durationMs),
        mode,
        dir: excerpt(dir),
        object: excerpt(object),
      };
      if (this.recentSlow.push(slow) > RECENT_SLOW_QUERIES) this.recentSlow.shift();
    };
    reply.then(end, end);
  }
}
