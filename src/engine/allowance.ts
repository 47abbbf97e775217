/** Holds one tenant to its limits on stored bytes and on requests. */

import { ShardwellError } from '../base/errors.js';
import type { Clock } from '../storage/host.js';
import type { TenantLimits } from '../storage/manifest.js';

export class Allowance {
  /** Of the stored files; absent until they have been measured, and again after a change that is not counted. */
  fileBytes: number | undefined = undefined;
  /** What writes in progress may add. */
  #reservedBytes = 0;
  /** Requests that may start now; a second's worth at most. */
  #credit = Number.POSITIVE_INFINITY;
  #creditedAtMs = 0;

  constructor(
    public limits: TenantLimits,
    private readonly clock: Clock,
    private readonly recordBytes: () => number,
  ) {}

  get hasQuota(): boolean {
    return this.limits.maxBytes !== undefined;
  }

  /** Deleted and replaced versions do not count, so that a delete makes room at once. */
  get storedBytes(): number {
    return this.recordBytes() + (this.fileBytes ?? 0);
  }

  checkRoom(bytes: number): void {
    const { maxBytes } = this.limits;
    if (maxBytes === undefined || bytes <= 0 || this.storedBytes + this.#reservedBytes + bytes <= maxBytes) return;
    throw new ShardwellError(
      'quota_exceeded',
      `The tenant's quota of ${maxBytes} bytes has no room for this: ${this.storedBytes} are in use`,
      'Delete records or files, or raise max_bytes with set-dir.',
    );
  }

  /** Give the same amount to `release` once the write counts as stored, or has failed. */
  reserve(bytes: number): void {
    this.checkRoom(bytes);
    this.#reservedBytes += Math.max(0, bytes);
  }

  release(bytes: number): void {
    this.#reservedBytes -= Math.max(0, bytes);
  }

  countFileBytes(change: number): void {
    if (this.fileBytes !== undefined) this.fileBytes += change;
  }

  admitRequest(): void {
    const rate = this.limits.maxRequestsPerSecond;
    if (rate === undefined) return;
    const nowMs = this.clock.elapsed();
    this.#credit = Math.min(rate, this.#credit + ((nowMs - this.#creditedAtMs) * rate) / 1000);
    this.#creditedAtMs = nowMs;
    if (this.#credit < 1) {
      throw new ShardwellError(
        'rate_limited',
        `The tenant may send ${rate} requests a second`,
        `Try again in ${Math.ceil((1000 * (1 - this.#credit)) / rate)} ms.`,
      );
    }
    this.#credit--;
  }
}
