/** Holds the JSON modes to SQL's constraints: what they write is staged, tested, and only then committed. */

import { atomically } from '../../engine/transactions/atomically.js';
import type { Transaction } from '../../engine/transactions/transaction.js';
import { testStaged } from '../../session/sql/constraints.js';
import { clientOfOps } from './batch-ops.js';
import { Call, type Mode } from './call.js';
import { lasting, type Reply } from './reply.js';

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
