/** Holds the JSON modes' writes to SQL's constraints: each is staged, tested, and only then committed. */

import { atomically } from '../../engine/atomically.js';
import { conflict } from '../../engine/conflict.js';
import { isConstrained } from '../../engine/references.js';
import type { Transaction } from '../../engine/transaction.js';
import { clientOfOps } from '../batch-ops.js';
import { Call, type Mode } from '../call.js';
import { lasting, type Reply } from '../reply.js';
import { catalogOf, viewOf } from './catalog-copy.js';
import { Exchange } from './exchange.js';
import { statementAnswers } from './table-answers.js';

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
    const catalog = catalogOf(call.tenant);
    const { id: tableId } = table.definition;
    if (!catalog.tables.has(tableId)) throw conflict('an object has been replaced or dropped since it began');
    const view = viewOf(call, call.dir, catalog);
    const task = { work: { kind: 'enforce', tableId, afterStep }, view, workers: call.engine.links.length } as const;
    await transaction.statement(call.timeoutMs, async (statement) => {
      const exchange = new Exchange(call, task, catalog);
      const answers = statementAnswers(call, catalog, statement);
      await exchange.finish(await exchange.start(statement.timeoutMs), answers).finally(() => exchange.stop());
    });
    return kept;
  } catch (error) {
    if (transaction.failure === undefined) await transaction.undoAfter(afterStep);
    throw error;
  }
}
