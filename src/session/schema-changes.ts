/** Changes of the schema, as JSON modes and SQL statements alike make them: in a transaction, and with the caller's rights. */

import type { Permission } from '../access/tokens.js';
import { ShardwellError } from '../base/errors.js';
import type { TableDefinition } from '../catalog/table.js';
import { checkUnreferenced } from '../engine/schema/references.js';
import { SchemaChange } from '../engine/schema/schema-change.js';
import type { Table } from '../engine/tables/table.js';
import type { Tenant } from '../engine/tenant.js';
import { atomically } from '../engine/transactions/atomically.js';
import { isOutdated } from '../engine/transactions/conflict.js';
import type { Transaction } from '../engine/transactions/transaction.js';
import type { Context } from './context.js';
import { testStored } from './sql/constraints.js';
import { createTenant } from './tenants.js';

const MAX_PLANS = 32;

/** Runs `work` in the connection's transaction, or else in one of its own, whose commit it then gives. */
export async function inSchemaTransaction<Result>(
  context: Context,
  tenant: Tenant,
  work: (transaction: Transaction) => Promise<Result>,
): Promise<{ result: Result; commit?: number }> {
  const open = context.client.transaction?.inEngine;
  return open === undefined ? atomically(tenant, context, work, 'read_committed') : { result: await work(open) };
}

/** As one statement of the transaction. */
export function changeIn<Result>(
  context: Context,
  transaction: Transaction,
  work: (change: SchemaChange) => Promise<Result>,
): Promise<Result> {
  const { tenant } = transaction;
  return transaction.statement(0, (statement) =>
    work(new SchemaChange(statement, context.timeoutMs, (...test) => testStored(context, tenant, ...test))),
  );
}

/** For a mode. `work` runs again if a table that it has waited for was changed meanwhile. */
export async function changeSchema<Result>(
  context: Context,
  work: (change: SchemaChange) => Promise<Result>,
): Promise<Result> {
  for (let plans = 1; ; plans++) {
    try {
      return (await inSchemaTransaction(context, context.tenant, (transaction) => changeIn(context, transaction, work)))
        .result;
    } catch (error) {
      if (!isOutdated(error) || plans === MAX_PLANS) throw error;
    }
  }
}

/** For a mode that changes the request's object. */
export function alterObject<Result>(
  context: Context,
  work: (change: SchemaChange, table: Table) => Promise<Result>,
): Promise<Result> {
  void context.table;
  return changeSchema(context, async (change) => {
    await change.reserve(context.object);
    // While it waited, the object may have been dropped, with the caller's token, and made again.
    requireRight(context, context.dir, 'rwx', context.object);
    return work(change, context.tableNamed(context.object, change.catalog));
  });
}

/** The commit of an open transaction tests it once more. */
export function requireRight(context: Context, dir: string, permission: Permission, object?: string): void {
  context.access.require(context, permission, { dir, object });
  context.client.transaction?.noteRight(context.token, permission, object);
}

/** Only `rwx` makes a tenant along the way. */
export async function ensureTenant(context: Context, dir: string): Promise<void> {
  if (context.access.hasTenant(dir)) return;
  if (!context.access.allows(context, 'rwx', { dir })) throw new ShardwellError('unknown_dir', `Unknown dir: ${dir}`);
  await createTenant(context, dir);
}

/** Returns false if the name is taken. */
export async function createTable(
  context: Context,
  change: SchemaChange,
  definition: TableDefinition,
): Promise<boolean> {
  await change.reserve(definition.name);
  requireRight(context, change.tenant.name, 'create');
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
