/** Has a worker test CHECK constraints and foreign keys, on rows that no SQL statement has written. */

import { isOutdated } from '../../engine/conflict.js';
import type { Tenant } from '../../engine/tenant.js';
import type { Transaction } from '../../engine/transaction.js';
import type { ConstraintTest } from '../../engine/validation.js';
import type { Answerers, Questions } from '../../sql/questions.js';
import type { ConstraintWork } from '../../sql/statement/task.js';
import type { Context } from '../context.js';
import { type CatalogCopy, copyOf, taskOf, viewOf } from './catalog-copy.js';
import { Exchange } from './exchange.js';
import { constraintAnswers, statementAnswers } from './table-answers.js';

/** A table that the test reaches may be changed before it is locked, but then not again. */
export async function testStaged(call: Context, transaction: Transaction, afterStep: number): Promise<void> {
  const catalog = copyOf(call.tenant, transaction.catalog);
  const work = { kind: 'staged', tableId: call.table.definition.id, afterStep } as const;
  try {
    await transaction.statement(call.timeoutMs, (statement) =>
      test(call, call.dir, catalog, work, statement.timeoutMs, statementAnswers(call, catalog, statement)),
    );
  } catch (error) {
    if (!isOutdated(error)) throw error;
    await testStaged(call, transaction, afterStep);
  }
}

/** It takes as long as the table is large. */
export function testStored(
  call: Context,
  tenant: Tenant,
  ...[source, constraints, view, changedAfter]: Parameters<ConstraintTest>
): Promise<void> {
  const catalog = copyOf(tenant, source);
  const work = { kind: 'stored', tableId: constraints.tableId, constraints, changedAfter } as const;
  return test(
    call,
    tenant.name,
    catalog,
    work,
    0,
    constraintAnswers(call, catalog, { session: call.session, timeoutMs: 0, view }),
  );
}

async function test(
  call: Context,
  dir: string,
  catalog: CatalogCopy,
  work: ConstraintWork,
  timeoutMs: number,
  answers: Partial<Answerers<Questions>>,
): Promise<void> {
  const task = taskOf(call, work, viewOf(call, dir, catalog));
  const exchange = new Exchange(call, task, catalog);
  await exchange.finish(await exchange.start(timeoutMs), answers).finally(() => exchange.stop());
}
