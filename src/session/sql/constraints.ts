/** Has a worker test CHECK constraints and foreign keys, on rows that no SQL statement has written. */

import type { ConstraintTest } from '../../engine/schema/validation.js';
import type { Tenant } from '../../engine/tenant.js';
import { isOutdated } from '../../engine/transactions/conflict.js';
import type { Transaction } from '../../engine/transactions/transaction.js';
import type { Handlers, Requests } from '../../sql/rpc.js';
import type { ConstraintWork } from '../../sql/statement/task.js';
import type { Context } from '../context.js';
import { type CatalogCopy, copyOf, taskOf, viewOf } from './catalog-copy.js';
import { RemoteTask } from './remote-task.js';
import { constraintHandlers, statementHandlers } from './table-handlers.js';

/** A table that the test reaches may be changed before it is locked, but then not again. */
export async function testStaged(context: Context, transaction: Transaction, afterStep: number): Promise<void> {
  const catalog = copyOf(context.tenant, transaction.catalog);
  const work = { kind: 'staged', tableId: context.table.definition.id, afterStep } as const;
  try {
    await transaction.statement(context.timeoutMs, (statement) =>
      test(context, context.dir, catalog, work, statement.timeoutMs, statementHandlers(context, catalog, statement)),
    );
  } catch (error) {
    if (!isOutdated(error)) throw error;
    await testStaged(context, transaction, afterStep);
  }
}

/** It takes as long as the table is large. */
export function testStored(
  context: Context,
  tenant: Tenant,
  ...[source, constraints, view, changedAfter]: Parameters<ConstraintTest>
): Promise<void> {
  const catalog = copyOf(tenant, source);
  const work = { kind: 'stored', tableId: constraints.tableId, constraints, changedAfter } as const;
  return test(
    context,
    tenant.name,
    catalog,
    work,
    0,
    constraintHandlers(context, catalog, { session: context.session, timeoutMs: 0, view }),
  );
}

async function test(
  context: Context,
  dir: string,
  catalog: CatalogCopy,
  work: ConstraintWork,
  timeoutMs: number,
  answers: Partial<Handlers<Requests>>,
): Promise<void> {
  const task = taskOf(context, work, viewOf(context, dir, catalog));
  const running = new RemoteTask(context, task, catalog);
  await running.finish(await running.start(timeoutMs), answers).finally(() => running.stop());
}
