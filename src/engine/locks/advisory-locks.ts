/**
 * Locks on numbers that mean what the application says. Each tenant has its own. They outlive a recovery of the engine,
 * since their holders would not learn that they were gone.
 */

import { ShardwellError } from '../../base/errors.js';
import type { Clock } from '../../storage/host.js';
import type { Session } from '../session.js';
import { LockMode, LockTable } from './lock-table.js';
import { Locker } from './locker.js';

/** Of one session, and of each of its transactions. */
const MAX_LOCKS = 10_000;

export interface AdvisoryCall {
  readonly action: 'lock' | 'try' | 'unlock' | 'unlockAll';
  readonly key: string;
  readonly isShared: boolean;
  /** Whether the lock ends with the transaction, or else lasts until it is unlocked or the session ends. */
  readonly isForTransaction: boolean;
}

/** Where a lock of the transaction goes. */
export interface TransactionLocks {
  readonly locker: Locker;
  readonly step: number;
}

/** A session's lock ends when it has been unlocked as often as it was locked. */
interface SessionLock {
  readonly locker: Locker;
  count: number;
}

export class AdvisoryLocks {
  readonly #tables = new Map<string, LockTable>();
  readonly #ofSessions = new WeakMap<Session, Map<string, SessionLock>>();
  readonly #counts = new WeakMap<Locker, number>();

  constructor(private readonly clock: Clock) {}

  /** Resolves to whether it has succeeded. */
  async call(tenant: string, call: AdvisoryCall, transaction: TransactionLocks, deadlineMs: number): Promise<boolean> {
    const { session } = transaction.locker;
    const held = this.#ofSessions.get(session) ?? new Map<string, SessionLock>();
    this.#ofSessions.set(session, held);
    const name = `${tenant}/${call.key}/${call.isShared}`;
    if (call.action === 'unlock') return unlock(held, name, 1);
    if (call.action === 'unlockAll') {
      for (const other of held.keys())
        if (other.startsWith(`${tenant}/`)) unlock(held, other, Number.POSITIVE_INFINITY);
      return true;
    }
    if (call.isForTransaction) {
      const count = this.#counts.get(transaction.locker) ?? 0;
      this.#counts.set(transaction.locker, count + 1);
      return this.#take(tenant, call, transaction, count, deadlineMs);
    }
    const lock = held.get(name) ?? { locker: new Locker(session, this.clock), count: 0 };
    lock.locker.lockTimeoutMs = transaction.locker.lockTimeoutMs;
    if (!(await this.#take(tenant, call, { locker: lock.locker, step: 0 }, held.size, deadlineMs))) return false;
    lock.count++;
    held.set(name, lock);
    if (session.isClosed) this.releaseAllOf(session);
    return true;
  }

  releaseAllOf(session: Session): void {
    for (const { locker } of this.#ofSessions.get(session)?.values() ?? []) locker.releaseAll();
    this.#ofSessions.delete(session);
  }

  async #take(
    tenant: string,
    { action, key, isShared }: AdvisoryCall,
    { locker, step }: TransactionLocks,
    heldCount: number,
    deadlineMs: number,
  ): Promise<boolean> {
    if (heldCount >= MAX_LOCKS) {
      throw new ShardwellError(
        'limit_exceeded',
        `A session or a transaction takes at most ${MAX_LOCKS} advisory locks`,
      );
    }
    const table = this.#tables.get(tenant) ?? new LockTable(() => 'that advisory key');
    this.#tables.set(tenant, table);
    const terms = { mode: isShared ? LockMode.share : LockMode.update, step, isExplicit: true };
    if (action === 'try') return locker.tryLock(table, key, terms) !== 'blocked';
    await locker.lock(table, [key], terms, deadlineMs);
    return true;
  }
}

function unlock(held: Map<string, SessionLock>, name: string, times: number): boolean {
  const lock = held.get(name);
  if (lock === undefined) return false;
  lock.count -= times;
  if (lock.count <= 0) {
    lock.locker.releaseAll();
    held.delete(name);
  }
  return true;
}
