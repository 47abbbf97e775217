/** Changes of the schema, as JSON modes and SQL statements alike make them: in a transaction, and with the caller's rights. */

import type { Permission } from '../access/tokens.js';
import { atomically } from '../engine/atomically.js';
import { isOutdated } from '../engine/conflict.js';
import { checkUnreferenced } from '../engine/references.js';
import { SchemaChange } from '../engine/schema-change.js';
import type { Table } from '../engine/table.js';
import type { Tenant } from '../engine/tenant.js';
import type { Transaction } from '../engine/transaction.js';
import { ShardwellError } from '../values/errors.js';
import type { TableDefinition } from '../values/table.js';
import type { Context } from './context.js';
import { testStored } from './sql/constraints.js';
import { createTenant } from './tenants.js';

const MAX_PLANS = 32;

/** Runs `work` in the connection's transaction, or else in one of its own, whose commit it then gives. */
export async function inSchemaTransaction<Result>(
  call: Context,
  tenant: Tenant,
  work: (transaction: Transaction) => Promise<Result>,
): Promise<{ result: Result; commit?: number }> {
  const open = call.client.transaction?.inEngine;
  return open === undefined ? atomically(tenant, call, work, 'read_committed') : { result: await work(open) };
}

/** As one statement of the transaction. */
export function changeIn<Result>(
  call: Context,
  transaction: Transaction,
  work: (change: SchemaChange) => Promise<Result>,
): Promise<Result> {
  const { tenant } = transaction;
  return transaction.statement(0, (statement) =>
    work(new SchemaChange(statement, call.timeoutMs, (...test) => testStored(call, tenant, ...test))),
  );
}

/** For a mode. `work` runs again if a table that it has waited for was changed meanwhile. */
export async function changeSchema<Result>(
  call: Context,
  work: (change: SchemaChange) => Promise<Result>,
): Promise<Result> {
  for (let plans = 1; ; plans++) {
    try {
      return (await inSchemaTransaction(call, call.tenant, (transaction) => changeIn(call, transaction, work))).result;
    } catch (error) {
      if (!isOutdated(error) || plans === MAX_PLANS) throw error;
    }
  }
}

/** For a mode that changes the request's object. */
export function alterObject<Result>(
  call: Context,
  work: (change: SchemaChange, table: Table) => Promise<Result>,
): Promise<Result> {
  void call.table;
  return changeSchema(call, async (change) => {
    await change.reserve(call.object);
    // While it waited, the object may have been dropped, with the caller's token, and made again.
    requireRight(call, call.dir, 'rwx', call.object);
    return work(change, call.tableNamed(call.object, change.catalog));
  });
}

/** The commit of an open transaction tests it once more. */
export function requireRight(call: Context, dir: string, permission: Permission, object?: string): void {
  call.access.require(call, permission, { dir, object });
  call.client.transaction?.noteRight(call.token, permission, object);
}

/** Only `rwx` makes a tenant along the way. */
export async function ensureTenant(call: Context, dir: string): Promise<void> {
  if (call.access.hasTenant(dir)) return;
  if (!call.access.allows(call, 'rwx', { dir })) throw new ShardwellError('unknown_dir', `Unknown dir: ${dir}`);
  await createTenant(call, dir);
}

/** Returns false if the name is taken. */
export async function createTable(call: Context, change: SchemaChange, definition: TableDefinition): Promise<boolean> {
  await change.reserve(definition.name);
  requireRight(call, change.tenant.name, 'create');
  if (change.catalog.table(definition.name) !== undefined) return false;
  await change.create(definition);
  return true;
}

/** References among these tables, which must be reserved, do not count. */
export async function truncateTables(
  change: SchemaChange,
  tables: readonly Table[],
  keepsSequences: boolean,
): Promise<void> {
  const names = tables.map(({ definition }) => definition.name);
  for (const name of names) checkUnreferenced(change.catalog, name, 'be truncated', names);
  await change.own(...names);
  for (const table of tables) await change.truncate(table, keepsSequences);
}
