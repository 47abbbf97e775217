/** Takes and holds the locks of one transaction, or of one request outside any. */

import { ShardwellError } from '../../base/errors.js';
import type { Clock } from '../../storage/host.js';
import type { Session } from '../session.js';
import { deadlock } from '../transactions/conflict.js';
import { Grant, isDeadlocked, type LockId, type LockMode, type LockRequest, type LockTable } from './lock-table.js';

/** So many locks are taken, or forgotten, before other requests get their turn. */
const LOCKS_PER_SLICE = 8192;
/** The runtime's timers go no further. */
const MAX_TIMER_MS = 2 ** 31 - 1;

export interface LockTerms {
  readonly mode: LockMode;
  /** Of the transaction's statement, so that a rollback to a savepoint can tell which locks came after it. */
  readonly step: number;
  /**
   * Set for a lock that the user has asked for, which may guard any data. It lasts until the commit is acknowledged, so
   * that the next holder reads what was written under it.
   */
  readonly isExplicit?: boolean;
}

export interface Taken {
  readonly hasWaited: boolean;
  /** Whether any of the locks was not held before. */
  readonly isNew: boolean;
}

interface Holding extends LockTerms {
  readonly grant: Grant;
}

export function lockNotAvailable(table: LockTable, hint?: string): ShardwellError {
  return new ShardwellError('lock_not_available', `Another transaction has locked ${table.subject()}`, hint);
}

export class Locker {
  /** Replaces the session's own. */
  lockTimeoutMs: number | undefined;
  #holdings: Holding[] = [];

  constructor(
    readonly session: Session,
    private readonly clock: Clock,
  ) {}

  tryLock(table: LockTable, id: LockId, terms: LockTerms): 'held' | 'taken' | 'blocked' {
    if (!table.isEmpty) {
      if (table.isHeldBy(this, id, terms.mode)) return 'held';
      if (table.isBlocked(this.session, id, terms.mode)) return 'blocked';
    }
    table.hold(this.#grantFor(table, terms), id);
    return 'taken';
  }

  /** `deadlineMs` is by the clock's `elapsed`. After a failure, the locks that it has taken stay. */
  async lock(table: LockTable, ids: ArrayLike<LockId>, terms: LockTerms, deadlineMs: number): Promise<Taken> {
    let [hasWaited, isNew] = [false, false];
    for (let place = 0; place < ids.length; place++) {
      const outcome = this.tryLock(table, ids[place], terms);
      isNew ||= outcome !== 'held';
      hasWaited ||= outcome === 'blocked';
      if (outcome === 'blocked') await this.#wait(table, ids[place], terms, deadlineMs);
      else if ((place + 1) % LOCKS_PER_SLICE === 0) await new Promise<void>((resume) => this.clock.defer(resume));
    }
    return { hasWaited, isNew };
  }

  releaseAfter(step: number): void {
    this.#release((holding) => holding.step > step);
  }

  /** Call once the commit has its number: the next writer of a row then queues behind it in the worker. */
  releaseImplicit(): void {
    this.#release(({ isExplicit }) => !isExplicit);
  }

  releaseAll(): void {
    this.#release(() => true);
  }

  #grantFor(table: LockTable, terms: LockTerms): Grant {
    const last = this.#holdings.at(-1);
    const fits = last?.grant.table === table && last.mode === terms.mode && last.step === terms.step;
    if (fits && last.isExplicit === terms.isExplicit) return last.grant;
    const grant = new Grant(table, this.session, terms.mode, this);
    this.#holdings.push({ ...terms, grant });
    return grant;
  }

  #wait(table: LockTable, id: LockId, terms: LockTerms, deadlineMs: number): Promise<void> {
    const { session, clock } = this;
    const { counters } = session;
    const leftMs = deadlineMs - clock.elapsed();
    const lockTimeoutMs = (this.lockTimeoutMs ?? session.lockTimeoutMs) || Number.POSITIVE_INFINITY;
    return new Promise((resolve, reject) => {
      const end = (): void => {
        cancelTimer();
        session.requests.delete(request);
        counters.waiting--;
      };
      const cancel = (error: Error): void => {
        end();
        table.withdraw(request);
        reject(error);
      };
      const onTurn = (): void => {
        table.hold(this.#grantFor(table, terms), id);
        end();
        resolve();
      };
      const request: LockRequest = { table, id, owner: session, mode: terms.mode, onTurn, cancel };
      const cancelTimer = clock.after(Math.min(leftMs, lockTimeoutMs, MAX_TIMER_MS), () =>
        cancel(
          lockTimeoutMs < leftMs ? lockNotAvailable(table, 'The wait has reached lock_timeout.') : timedOut(table),
        ),
      );
      session.requests.add(request);
      counters.waiting++;
      counters.waits++;
      table.enqueue(request);
      if (!isDeadlocked(request)) return session.onWait?.();
      counters.deadlocks++;
      cancel(deadlock(`the holder of ${table.subject()} is waiting for this one`));
    });
  }

  #release(isDue: (holding: Holding) => boolean): void {
    const due = this.#holdings.filter(isDue);
    this.#holdings = this.#holdings.filter((holding) => !isDue(holding));
    for (const { grant } of due) releaseGrant(grant, this.clock);
  }
}

function releaseGrant(grant: Grant, clock: Clock): void {
  const { table, ids } = grant;
  table.release(grant);
  const forgetSome = (): void => {
    for (const id of ids.splice(-LOCKS_PER_SLICE)) table.forget(id);
    if (ids.length > 0) clock.defer(forgetSome);
  };
  forgetSome();
}

function timedOut(table: LockTable): ShardwellError {
  const hint = `It was waiting for another transaction, which has locked ${table.subject()}.`;
  return new ShardwellError('query_timeout', 'query_timeout', hint);
}
