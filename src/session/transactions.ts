/** Begins and ends a connection's transaction, for the JSON modes and for SQL alike. */

import { didYouMean, ShardwellError } from '../base/errors.js';
import { Locker } from '../engine/locks/locker.js';
import { ISOLATIONS, Transaction } from '../engine/transactions/transaction.js';
import type { Client, Context } from './context.js';
import { OpenTransaction } from './open-transaction.js';

export function checkMayBegin({ client }: Context): void {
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
export function begin(context: Context, dir: string, given: string = ISOLATIONS[0], askedMs?: number): void {
  const { client, peer, session } = context;
  const { clock } = context.engine.host;
  checkMayBegin(context);
  const isolation = ISOLATIONS.find((known) => known === given.toLowerCase().replaceAll(' ', '_'));
  if (isolation === undefined) {
    throw new ShardwellError(
      'invalid_request',
      `"isolation" must be one of ${ISOLATIONS.join(', ')}`,
      didYouMean(given, ISOLATIONS),
    );
  }
  const limits = context.services.limits.transactions;
  const own =
    askedMs === undefined ? limits : { ...limits, durationMs: context.timeoutWithin(limits.durationMs, askedMs) };
  const transaction = new Transaction(context.tenantNamed(dir), new Locker(session, clock), { isolation });
  client.transaction = new OpenTransaction(transaction, { peer, isIdle: () => client.isIdle }, own, clock);
  if (client.isClosed) client.transaction.rollBack();
}

export function openOf({ client }: Context): OpenTransaction {
  if (client.transaction !== undefined) return client.transaction;
  throw new ShardwellError('no_transaction', 'The connection is not in a transaction', 'Send begin first.');
}

/** It ends the transaction, also if it fails. */
export function commit(context: Context): Promise<number> {
  const open = openOf(context);
  context.client.transaction = undefined;
  return open.commit(context.access);
}

export async function rollBack(context: Context, savepoint: string | undefined): Promise<void> {
  const open = openOf(context);
  if (savepoint !== undefined) return open.rollBackTo(savepoint);
  context.client.transaction = undefined;
  open.rollBack();
}

export function notInTransaction(mode: string): ShardwellError {
  return new ShardwellError(
    'in_transaction',
    `${mode} cannot be part of a transaction`,
    'Send commit or rollback first.',
  );
}

export function checkSameTenant({ transaction }: Client, dir: string): void {
  const name = transaction?.inEngine.tenant.name ?? dir;
  if (name === dir) return;
  throw new ShardwellError(
    'in_transaction',
    `The connection's transaction is in [${name}], and cannot reach another dir`,
  );
}
