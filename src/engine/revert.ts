import { objectNotFound } from '../storage/table-store.js';
import { type ErrorCode, ShardwellError } from '../values/errors.js';
import { mayShowNull } from '../values/types.js';
import { atomically } from './atomically.js';
import { checkNoDropAfter } from './past.js';
import { isConstrained } from './references.js';
import type { Caller } from './runtime.js';
import type { Table } from './table.js';
import type { Tenant } from './tenant.js';
import type { Transaction } from './transaction.js';

export interface Reverting {
  readonly to: number;
  /** Absent for the whole tenant. */
  readonly object: string | undefined;
  readonly dryRun: boolean;
  /** Throws if what has been staged for the table breaks a constraint. */
  test(transaction: Transaction, table: Table): Promise<void>;
}

const VIOLATIONS: readonly ErrorCode[] = ['unique_violation', 'check_violation', 'foreign_key_violation'];

/** Ends the transaction without a commit. */
class DryRun extends Error {
  constructor(readonly changed: number) {
    super('a dry run');
  }
}

function inexact(to: number, reason: string): ShardwellError {
  return new ShardwellError('revert_inexact', `The records cannot be made as they were at commit ${to}: ${reason}`);
}

/** Writes, as one new commit, whatever brings the records back to a commit. */
export async function revert(
  tenant: Tenant,
  caller: Caller,
  reverting: Reverting,
): Promise<{ commit?: number; changed: number }> {
  try {
    const work = (transaction: Transaction): Promise<number> => stage(tenant, caller, transaction, reverting);
    const { commit, result } = await atomically(tenant, caller, work, true);
    return { commit, changed: result };
  } catch (error) {
    if (error instanceof DryRun) return { changed: error.changed };
    throw error instanceof ShardwellError && VIOLATIONS.includes(error.code)
      ? inexact(reverting.to, error.message)
      : error;
  }
}

async function stage(
  tenant: Tenant,
  { session, timeoutMs }: Caller,
  transaction: Transaction,
  { to, object, dryRun, test }: Reverting,
): Promise<number> {
  const tables = tenant.tables.filter(({ definition }) => object === undefined || definition.name === object);
  if (object === undefined) checkNoDropAfter(tenant, to);
  else if (tables.length === 0) throw objectNotFound(object);
  for (const table of tables) {
    const { past, definition } = table;
    table.checkPast(to);
    if (past.fieldRemoved > to) {
      throw inexact(to, `commit ${past.fieldRemoved} has removed a field of [${definition.name}]`);
    }
  }
  const changed = new Map<Table, number>();
  for (const table of tables) {
    const counts = await transaction.change(table, 'unchecked', (view) =>
      table.read({ session, timeoutMs, view }, to, (link, read) => link.call('stageRevert', read)),
    );
    changed.set(table, sum(counts));
  }
  for (const table of tables.filter((other) => changed.get(other))) {
    const hadNulls = table.schema.fields.some((field) => field.presence === 'not_null' && mayShowNull(field));
    if (hadNulls || isConstrained(tenant, table)) await test(transaction, table);
  }
  const total = sum([...changed.values()]);
  if (dryRun) throw new DryRun(total);
  return total;
}

function sum(counts: readonly number[]): number {
  return counts.reduce((total, count) => total + count, 0);
}
