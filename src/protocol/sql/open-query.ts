/** A query whose rows come in pages. It waits, at its snapshot, for the connection to ask for `more`. */

import type { Clock } from '../../storage/host.js';
import { ShardwellError } from '../../values/errors.js';
import { errorReply, type Reply } from '../reply.js';

export class OpenQuery {
  #answer: (reply: Reply) => void = () => {};
  /** Set while it waits between two pages. */
  #goOn: (() => void) | undefined;
  #failure = new ShardwellError('invalid_cursor', 'The query has no more rows');
  #cancel = (): void => {};
  #isEnded = false;

  /** An `idleMs` of 0 is no limit. */
  constructor(
    readonly isStillPermitted: () => boolean,
    private readonly clock: Clock,
    private readonly idleMs: number,
  ) {}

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
      const stopTimer = this.idleMs === 0 ? undefined : this.clock.after(this.idleMs, () => this.#expire());
      this.#goOn = () => {
        stopTimer?.();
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

  #expire(): void {
    this.#failure = new ShardwellError(
      'query_timeout',
      `The query was ended, since its next page was not asked for within TRANSACTION_IDLE_TIMEOUT, ${this.idleMs / 1000} s`,
    );
    this.end();
  }

  #nextReply(): Promise<Reply> {
    return new Promise((resolve) => {
      this.#answer = resolve;
    });
  }
}
