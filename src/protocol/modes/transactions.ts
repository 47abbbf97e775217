/** begin, commit, rollback and savepoint. */

import { Locker } from '../../engine/locks/locker.js';
import { ISOLATIONS, Transaction } from '../../engine/transaction.js';
import { didYouMean, ShardwellError } from '../../values/errors.js';
import type { Call, Mode } from '../call.js';
import { OpenTransaction } from '../open-transaction.js';
import { badParameter, missing } from '../request.js';

function begin(call: Call): string {
  const { client, request, peer } = call;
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
  if (call.dir === '') throw missing('Missing dir');
  const given = request.text('isolation') ?? ISOLATIONS[0];
  const isolation = ISOLATIONS.find((known) => known === given.toLowerCase().replaceAll(' ', '_'));
  if (isolation === undefined) {
    throw new ShardwellError(
      'invalid_request',
      `"isolation" must be one of ${ISOLATIONS.join(', ')}`,
      didYouMean(given, ISOLATIONS),
    );
  }
  const limits = call.services.limits.transactions;
  const askedMs = request.integer('duration_ms');
  if (askedMs !== undefined && askedMs < 1) throw badParameter('duration_ms', '1 or more');
  const durationMs = askedMs === undefined ? limits.durationMs : call.timeoutWithin(limits.durationMs, askedMs);
  const owner = { peer, isIdle: () => client.isIdle };
  const transaction = new Transaction(call.tenant, new Locker(call.session, call.engine.host.clock), { isolation });
  client.transaction = new OpenTransaction(transaction, owner, { ...limits, durationMs }, call.engine.host.clock);
  if (client.isClosed) client.transaction.rollBack();
  return '{"status":"begun"}';
}

export function openOf({ client }: Call): OpenTransaction {
  if (client.transaction !== undefined) return client.transaction;
  throw new ShardwellError('no_transaction', 'The connection is not in a transaction', 'Send begin first.');
}

async function commit(call: Call): Promise<string> {
  const open = openOf(call);
  call.client.transaction = undefined;
  return JSON.stringify({ status: 'committed', commit: await open.commit(call.access) });
}

async function rollback(call: Call): Promise<string> {
  const [open, to] = [openOf(call), call.request.text('to')];
  if (to === '') throw badParameter('to', 'a savepoint, or left out');
  if (to !== undefined) await open.rollBackTo(to);
  else {
    call.client.transaction = undefined;
    open.rollBack();
  }
  return '{"status":"rolled_back"}';
}

async function savepoint(call: Call): Promise<string> {
  const [open, name] = [openOf(call), call.request.text('name')];
  if (!name) throw missing('Missing name');
  await open.save(name);
  return '{"status":"saved"}';
}

const STEERING = { permission: 'r', scope: 'any part', turn: 'alone', steersTransaction: true } as const;

export const TRANSACTION_MODES: Mode[] = [
  { name: 'begin', ...STEERING, parameters: ['isolation', 'duration_ms'], run: begin },
  { name: 'commit', ...STEERING, parameters: [], run: commit },
  { name: 'rollback', ...STEERING, abortsOnFailure: true, parameters: ['to'], run: rollback },
  { name: 'savepoint', ...STEERING, abortsOnFailure: true, parameters: ['name'], run: savepoint },
];
