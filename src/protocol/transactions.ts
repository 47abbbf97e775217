/** Begins and ends a connection's transaction, for the JSON modes and for SQL alike. */

import { Locker } from '../engine/locks/locker.js';
import { ISOLATIONS, Transaction } from '../engine/transaction.js';
import { didYouMean, ShardwellError } from '../values/errors.js';
import type { Call } from './call.js';
import { OpenTransaction } from './open-transaction.js';

export function checkMayBegin({ client }: Call): void {
  if (client.peer.sendsOneRequest) {
    throw new ShardwellError(
      'unsupported',
      'A transaction needs a connection to the data port',
      'Over HTTP, use batch.',
    );
  }
  if (client.transaction !== undefined) {
    throw new ShardwellError(
      'in_transaction',
      'The connection is in a transaction already',
      'Use savepoint, or end it first.',
    );
  }
}

/** The caller must have some right in the tenant. */
export function begin(call: Call, dir: string, given: string = ISOLATIONS[0], askedMs?: number): void {
  const { client, peer, session } = call;
  const { clock } = call.engine.host;
  checkMayBegin(call);
  const isolation = ISOLATIONS.find((known) => known === given.toLowerCase().replaceAll(' ', '_'));
  if (isolation === undefined) {
    throw new ShardwellError(
      'invalid_request',
      `"isolation" must be one of ${ISOLATIONS.join(', ')}`,
      didYouMean(given, ISOLATIONS),
    );
  }
  const limits = call.services.limits.transactions;
  const own =
    askedMs === undefined ? limits : { ...limits, durationMs: call.timeoutWithin(limits.durationMs, askedMs) };
  const transaction = new Transaction(call.tenantNamed(dir), new Locker(session, clock), { isolation });
  client.transaction = new OpenTransaction(transaction, { peer, isIdle: () => client.isIdle }, own, clock);
  if (client.isClosed) client.transaction.rollBack();
}

export function openOf({ client }: Call): OpenTransaction {
  if (client.transaction !== undefined) return client.transaction;
  throw new ShardwellError('no_transaction', 'The connection is not in a transaction', 'Send begin first.');
}

/** It ends the transaction, also if it fails. */
export function commit(call: Call): Promise<number> {
  const open = openOf(call);
  call.client.transaction = undefined;
  return open.commit(call.access);
}

export async function rollBack(call: Call, savepoint: string | undefined): Promise<void> {
  const open = openOf(call);
  if (savepoint !== undefined) return open.rollBackTo(savepoint);
  call.client.transaction = undefined;
  open.rollBack();
}
