/** Runs one request's work as a transaction that does not lose to others. */

import { ShardwellError } from '../../base/errors.js';
import { Locker } from '../locks/locker.js';
import type { Caller } from '../runtime.js';
import type { Tenant } from '../tenant.js';
import { isConflict, isDeadlock, isOutdated } from './conflict.js';
import type { ExclusiveTurn } from './exclusive-turns.js';
import { type Isolation, Transaction } from './transaction.js';

/** With the tenant to itself it can lose only to writes that were under way, or to changes of a schema. */
const MAX_LOSSES = 16;
/** The first loss is mostly of a row that it has locked since, which it cannot lose again. */
const LOSSES_BEFORE_EXCLUSIVE = 2;

export interface Atomic<Result> {
  readonly result: Result;
  readonly commit: number;
}

/**
 * If it loses, `work` runs again with the locks that it has by then. If it keeps losing, the
 * tenant's other writes wait for it. Neither its result nor its error is given before all that it has seen is
 * acknowledged.
 */
export async function atomically<Result>(
  tenant: Tenant,
  { session, timeoutMs }: Caller,
  work: (transaction: Transaction) => Promise<Result>,
  isolation: Isolation = 'serializable',
): Promise<Atomic<Result>> {
  const { clock } = tenant.runtime.host;
  const [locker, deadlineMs] = [new Locker(session, clock), clock.elapsed() + (timeoutMs || Number.POSITIVE_INFINITY)];
  let [losses, replans, hasWaited] = [0, 0, false];
  let turn: ExclusiveTurn | undefined;
  // The holder of the lock could not commit while this has the turn.
  session.onWait = (): void => {
    hasWaited = true;
    turn?.end();
  };
  try {
    for (; ; hasWaited = false) {
      if (losses >= LOSSES_BEFORE_EXCLUSIVE && !turn?.isHeld) turn = await tenant.exclusive.acquire();
      const options = {
        isolation,
        seesUnsettled: true,
        keepsLocks: true,
        exclusiveTurn: turn,
      } as const;
      const transaction = new Transaction(tenant, locker, options);
      try {
        const result = await work(transaction);
        return { result, commit: await transaction.commit() };
      } catch (error) {
        transaction.abort();
        if (isDeadlock(error)) locker.releaseAll();
        if ((!hasWaited && !isOutdated(error)) || isDeadlock(error)) losses++;
        if (isOutdated(error) && ++replans === MAX_LOSSES) throw error;
        if (!isConflict(error) || losses === MAX_LOSSES) throw error;
        if (clock.elapsed() > deadlineMs) throw new ShardwellError('query_timeout', 'query_timeout');
      }
    }
  } catch (error) {
    turn?.end();
    if (tenant.commits.refusal !== undefined) throw tenant.commits.refusal;
    await tenant.commits.whenSettled();
    throw error;
  } finally {
    session.onWait = undefined;
    turn?.end();
    locker.releaseAll();
  }
}
