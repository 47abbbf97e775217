/** Holds the JSON modes to SQL's constraints: what they write is staged, tested, and only then committed. */

import { atomically } from '../../engine/atomically.js';
import { isOutdated } from '../../engine/conflict.js';
import type { Tenant } from '../../engine/tenant.js';
import type { Transaction } from '../../engine/transaction.js';
import type { ConstraintTest } from '../../engine/validation.js';
import type { Answerers, Questions } from '../../sql/questions.js';
import type { ConstraintWork } from '../../sql/statement/task.js';
import { clientOfOps } from '../batch-ops.js';
import { Call, type Mode } from '../call.js';
import { lasting, type Reply } from '../reply.js';
import { type CatalogCopy, copyOf, taskOf, viewOf } from './catalog-copy.js';
import { Exchange } from './exchange.js';
import { constraintAnswers, statementAnswers } from './table-answers.js';

export function isConstrainedWrite({ catalog, table }: Call): boolean {
  return catalog.isConstrained(table);
}

/** For any mode that writes records. */
export function runWrite(call: Call, mode: Mode): Reply | Promise<Reply> {
  return call.whenWritable(() => (isConstrainedWrite(call) ? runConstrained(call, mode) : mode.run(call)));
}

function runConstrained(call: Call, mode: Mode): Promise<Reply> {
  const run = async (): Promise<Reply> => {
    const { transaction } = call;
    return transaction === undefined
      ? (await atomically(call.tenant, call, (own) => stageAndTest(call, mode, own))).result
      : stageAndTest(call, mode, transaction);
  };
  return call.inOrder(run, async (reply) => reply);
}

async function stageAndTest(outer: Call, mode: Mode, transaction: Transaction): Promise<Reply> {
  const call = new Call(outer.request, clientOfOps(outer.client), outer.engine, outer.dispatcher, {
    call: outer,
    transaction,
  });
  const afterStep = await transaction.mark();
  try {
    const reply = call.whenWritable(mode.run);
    const kept = lasting(reply instanceof Promise ? await reply : reply);
    await testStaged(call, transaction, afterStep);
    return kept;
  } catch (error) {
    if (transaction.failure === undefined) await transaction.undoAfter(afterStep);
    throw error;
  }
}

/** A table that the test reaches may be changed before it is locked, but then not again. */
async function testStaged(call: Call, transaction: Transaction, afterStep: number): Promise<void> {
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
  call: Call,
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
  call: Call,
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
