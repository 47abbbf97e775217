import type { LockOwner, LockRequest } from './locks/lock-table.js';

/** Of all sessions together. */
export class LockCounters {
  waiting = 0;
  waits = 0;
  deadlocks = 0;
}

/** One client's run of requests, which take effect in order. */
export class Session implements LockOwner {
  /**
   * Its requests that have seen or made commits not yet acknowledged. While there are any, it reads the newest state.
   */
  unsettled = 0;
  /** The locks that it is waiting for. */
  readonly requests = new Set<LockRequest>();
  /** The longest that it waits for one lock; 0 leaves that to the statement's own time limit. */
  lockTimeoutMs = 0;
  /** Called as it begins to wait for a lock. */
  onWait: (() => void) | undefined = undefined;
  isClosed = false;

  constructor(readonly counters = new LockCounters()) {}

  cancelWaits(error: Error): void {
    for (const request of this.requests) request.cancel(error);
  }
}
