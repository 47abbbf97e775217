/** begin, commit, rollback and savepoint. */

import { begin, checkMayBegin, commit, openOf, rollBack } from '../../../session/transactions.js';
import type { Call, Mode } from '../call.js';
import { badParameter, missing } from '../request.js';

function beginMode(call: Call): string {
  checkMayBegin(call);
  if (call.dir === '') throw missing('Missing dir');
  const durationMs = call.request.integer('duration_ms');
  if (durationMs !== undefined && durationMs < 1) throw badParameter('duration_ms', '1 or more');
  begin(call, call.dir, call.request.text('isolation'), durationMs);
  return '{"status":"begun"}';
}

async function commitMode(call: Call): Promise<string> {
  return JSON.stringify({ status: 'committed', commit: await commit(call) });
}

async function rollback(call: Call): Promise<string> {
  openOf(call);
  const to = call.request.text('to');
  if (to === '') throw badParameter('to', 'a savepoint, or left out');
  await rollBack(call, to);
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
  { name: 'begin', ...STEERING, parameters: ['isolation', 'duration_ms'], run: beginMode },
  { name: 'commit', ...STEERING, parameters: [], run: commitMode },
  { name: 'rollback', ...STEERING, abortsOnFailure: true, parameters: ['to'], run: rollback },
  { name: 'savepoint', ...STEERING, abortsOnFailure: true, parameters: ['name'], run: savepoint },
];
