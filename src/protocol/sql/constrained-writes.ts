/** Holds the JSON modes to SQL's constraints: what they write is staged, tested, and only then committed. */

import { atomically } from '../../engine/atomically.js';
import { conflict } from '../../engine/conflict.js';
import { atPresent } from '../../engine/past.js';
import { isConstrained, type Referrer } from '../../engine/references.js';
import type { Table } from '../../engine/table.js';
import type { Transaction } from '../../engine/transaction.js';
import type { Answerers, Questions } from '../../sql/questions.js';
import type { ConstraintWork } from '../../sql/statement/task.js';
import { clientOfOps } from '../batch-ops.js';
import { Call, type Mode } from '../call.js';
import { lasting, type Reply } from '../reply.js';
import { type CatalogCopy, catalogOf, catalogWith, viewOf } from './catalog-copy.js';
import { Exchange } from './exchange.js';
import { constraintAnswers, statementAnswers } from './table-answers.js';

export function isConstrainedWrite(call: Call, mode: Mode): boolean {
  return mode.permission === 'rw' && mode.isStatement === true && isConstrained(call.tenant, call.table);
}

export function runConstrained(call: Call, mode: Mode): Promise<Reply> {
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
    testsConstraints: true,
  });
  const afterStep = await transaction.mark();
  try {
    const { table } = call;
    const reply = mode.run(call);
    const kept = lasting(reply instanceof Promise ? await reply : reply);
    await testStaged(call, transaction, table, afterStep, false);
    return kept;
  } catch (error) {
    if (transaction.failure === undefined) await transaction.undoAfter(afterStep);
    throw error;
  }
}

export function testStaged(
  call: Call,
  transaction: Transaction,
  { definition: { id: tableId } }: Table,
  afterStep: number,
  isExact: boolean,
): Promise<void> {
  const catalog = catalogOf(call.tenant);
  if (!catalog.tables.has(tableId)) throw conflict('an object has been replaced or dropped since it began');
  const work = { kind: 'staged', tableId, afterStep, isExact } as const;
  return transaction.statement(call.timeoutMs, (statement) =>
    test(call, catalog, work, statement.timeoutMs, statementAnswers(call, catalog, statement)),
  );
}

/** Throws unless the reference would hold if the tenant had just these tables. */
export function testStored(call: Call, tables: readonly Table[], { table, reference }: Referrer): Promise<void> {
  const catalog = catalogWith(tables, () => true);
  const work = { kind: 'stored', tableId: table.definition.id, reference } as const;
  return atPresent(call.tenant, { session: call.session, timeoutMs: 0 }, (viewer) =>
    test(call, catalog, work, 0, constraintAnswers(call, catalog, viewer)),
  );
}

async function test(
  call: Call,
  catalog: CatalogCopy,
  work: ConstraintWork,
  timeoutMs: number,
  answers: Partial<Answerers<Questions>>,
): Promise<void> {
  const task = { work, view: viewOf(call, call.dir, catalog), workers: call.engine.links.length };
  const exchange = new Exchange(call, task, catalog);
  await exchange.finish(await exchange.start(timeoutMs), answers).finally(() => exchange.stop());
}
