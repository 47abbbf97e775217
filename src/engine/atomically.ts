/** Runs one request's work as a transaction that does not lose to others. */

import { isConflict } from './conflict.js';
import type { Tenant } from './tenant.js';
import { Transaction } from './transaction.js';

/** With the tenant to itself it can lose only to writes that were under way, or to changes of a schema. */
const MAX_ATTEMPTS = 16;

export interface Atomic<Result> {
  readonly result: Result;
  readonly commit: number;
}

/**
 * The first attempt holds up nobody, unless `exclusive` is set. If it loses, `work` runs again while the tenant's other
 * writes wait. Neither its result nor its error is given before all that it has seen is acknowledged.
 */
export async function atomically<Result>(
  tenant: Tenant,
  work: (transaction: Transaction) => Promise<Result>,
  exclusive = false,
): Promise<Atomic<Result>> {
  let endTurn: (() => void) | undefined;
  try {
    for (let attempt = 1; ; attempt++) {
      if (exclusive || attempt > 1) endTurn ??= await tenant.exclusive.acquire();
      const transaction = new Transaction(tenant, {
        isolation: 'serializable',
        seesUnsettled: true,
        onDecided: endTurn,
      });
      try {
        const result = await work(transaction);
        return { result, commit: await transaction.commit() };
      } catch (error) {
        transaction.abort();
        if (isConflict(error) && attempt < MAX_ATTEMPTS) continue;
        endTurn?.();
        if (tenant.commits.refusal !== undefined) throw tenant.commits.refusal;
        await tenant.commits.whenSettled();
        throw error;
      }
    }
  } finally {
    endTurn?.();
  }
}
