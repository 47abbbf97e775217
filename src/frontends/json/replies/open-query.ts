/** A query whose rows come in pages. It waits, at its snapshot, for the connection to ask for `more`. */

import { ShardwellError } from '../../../base/errors.js';
import type { TransactionLimits } from '../../../session/open-transaction.js';
import type { Clock } from '../../../storage/host.js';
import { errorReply, type Reply } from '../reply.js';

const MAX_TIMER_MS = 2 ** 31 - 1;

interface PagingLimits extends TransactionLimits {
  /** For making one page, as for any query. */
  readonly pageMs: number;
}

export class OpenQuery {
  #answer: (reply: Reply) => void = () => {};
  /** Set while it waits between two pages. */
  #goOn: (() => void) | undefined;
  #failure = new ShardwellError('invalid_cursor', 'The query has no more rows');
  #cancel = (): void => {};
  #isEnded = false;

  readonly #deadlineMs: number;

  constructor(
    /** Whether a request with this token may have the next page. */
    readonly isFor: (token: string | undefined) => boolean,
    private readonly clock: Clock,
    private readonly limits: PagingLimits,
  ) {
    this.#deadlineMs = limits.durationMs === 0 ? Number.POSITIVE_INFINITY : clock.elapsed() + limits.durationMs;
  }

  /** Gives the first page. `last` is the reply with which the query ends; it never rejects. */
  start(last: Promise<Reply>, cancel: () => void): Promise<Reply> {
    this.#cancel = cancel;
    void last.then((reply) => this.#answer(reply));
    return this.#nextReply();
  }

  handOver(page: Reply): Promise<void> {
    if (this.#isEnded) {
      // It was ended too early to be stopped, or while this page was made. Waiting would hold its snapshot for nobody.
      this.#cancel();
      return Promise.resolve();
    }
    return new Promise((resolve) => {
      const stopTimer = this.#watchTime();
      this.#goOn = () => {
        stopTimer();
        this.#goOn = undefined;
        resolve();
      };
      this.#answer(page);
    });
  }

  more(): Reply | Promise<Reply> {
    if (this.#goOn === undefined) return errorReply(this.#failure);
    this.#goOn();
    return this.#nextReply();
  }

  end(): void {
    this.#isEnded = true;
    this.#cancel();
    this.#goOn?.();
  }

  /** The worker heeds the deadline only while it computes, and not while the query waits. */
  #watchTime(): () => void {
    const { idleMs, durationMs } = this.limits;
    const leftMs = Math.max(0, this.#deadlineMs - this.clock.elapsed());
    const isIdleFirst = idleMs !== 0 && idleMs < leftMs;
    const reason = isIdleFirst
      ? `its next page was not asked for within TRANSACTION_IDLE_TIMEOUT, ${idleMs / 1000} s`
      : `it was open for more than ${durationMs / 1000} s`;
    const waitMs = isIdleFirst ? idleMs : leftMs;
    return waitMs > MAX_TIMER_MS ? () => {} : this.clock.after(waitMs, () => this.#expire(reason));
  }

  #expire(reason: string): void {
    this.#failure = new ShardwellError('query_timeout', `The query was ended, since ${reason}`);
    this.end();
  }

  #nextReply(): Promise<Reply> {
    const { pageMs } = this.limits;
    return new Promise((resolve) => {
      const giveUp = (): void => {
        this.#expire(`one page took more than ${pageMs / 1000} s`);
        resolve(errorReply(this.#failure));
      };
      const stopTimer = pageMs === 0 || pageMs > MAX_TIMER_MS ? undefined : this.clock.after(pageMs, giveUp);
      this.#answer = (reply) => {
        stopTimer?.();
        resolve(reply);
      };
    });
  }
}
