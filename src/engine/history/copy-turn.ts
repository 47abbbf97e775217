import { LockMode } from '../locks/lock-table.js';
import { Locker } from '../locks/locker.js';
import type { Session } from '../session.js';
import type { Tenant } from '../tenant.js';

/** A tenant's backups and restores take turns here, and so does whatever would take stored files from under one. */
export async function inCopyTurn<Result>(
  tenant: Tenant,
  session: Session,
  work: () => Promise<Result>,
): Promise<Result> {
  const locker = new Locker(session, tenant.runtime.host.clock);
  try {
    await locker.lock(tenant.copyLock, [0], { mode: LockMode.update, step: 0 }, Number.POSITIVE_INFINITY);
    return await work();
  } finally {
    locker.releaseAll();
  }
}
