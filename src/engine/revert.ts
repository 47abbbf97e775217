import { ShardwellError } from '../values/errors.js';
import { atomically } from './atomically.js';
import { checkNoDropAfter } from './past.js';
import type { Caller } from './runtime.js';
import type { Tenant } from './tenant.js';
import type { Transaction } from './transaction.js';

function inexact(to: number, reason: string): ShardwellError {
  return new ShardwellError('revert_inexact', `The records cannot be made as they were at commit ${to}: ${reason}`);
}

/** Writes, as one new commit, whatever brings the tenant's records back to a commit. */
export async function revert(tenant: Tenant, caller: Caller, to: number): Promise<{ commit: number; changed: number }> {
  try {
    const { commit, result } = await atomically(
      tenant,
      caller,
      (transaction) => stage(tenant, caller, transaction, to),
      true,
    );
    return { commit, changed: result };
  } catch (error) {
    throw error instanceof ShardwellError && error.code === 'unique_violation' ? inexact(to, error.message) : error;
  }
}

async function stage(
  tenant: Tenant,
  { session, timeoutMs }: Caller,
  transaction: Transaction,
  to: number,
): Promise<number> {
  const { tables } = tenant;
  checkNoDropAfter(tenant, to);
  for (const table of tables) {
    const { past, definition } = table;
    table.checkPast(to);
    if (past.fieldRemoved > to) {
      throw inexact(to, `commit ${past.fieldRemoved} has removed a field of [${definition.name}]`);
    }
  }
  let changed = 0;
  for (const table of tables) {
    const counts = await transaction.change(table, 'unchecked', (view) =>
      table.read({ session, timeoutMs, view }, to, (link, read) => link.call('stageRevert', read)),
    );
    changed = counts.reduce((total, count) => total + count, changed);
  }
  return changed;
}
