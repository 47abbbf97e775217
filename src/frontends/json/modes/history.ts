/** history, diff, revert and verify. */

import type { Key } from '../../../engine/commit/mutation.js';
import type { Table } from '../../../engine/tables/table.js';
import { readDifferences, readHistory, revertTo, verifyChain } from '../../../session/history.js';
import { parseWhen } from '../as-of.js';
import type { Call, Mode } from '../call.js';
import { objectOrTenant } from '../objects-in-scope.js';
import { pageReply } from '../replies/page.js';
import { missing } from '../request.js';
import { requireKey } from './single-writes.js';

async function history(call: Call): Promise<Buffer> {
  const [object, hasKey] = [objectOrTenant(call), call.request.has('key')];
  if (hasKey && object === undefined) throw missing('key requires object');
  const keyIn = (table: Table): Key => requireKey(call, table, 'Missing key');
  const { listed, oldest, latest } = await readHistory(call, call, hasKey ? keyIn : undefined);
  return Buffer.concat([Buffer.from('{"commits":['), listed, Buffer.from(`],"oldest":${oldest},"latest":${latest}}`)]);
}

async function diff(call: Call): Promise<Buffer> {
  objectOrTenant(call);
  return pageReply(call, {
    parts: await readDifferences(call, parseWhen(call.request, 'from'), parseWhen(call.request, 'to')),
    offset: 0,
    limit: Number.POSITIVE_INFINITY,
    frame: { open: '{"changes":[', close: ']}' },
  });
}

async function revert(call: Call): Promise<string> {
  objectOrTenant(call);
  const dryRun = call.request.flag('dry_run');
  const { to, commit, changed } = await revertTo(call, parseWhen(call.request, 'to'), dryRun);
  return JSON.stringify(dryRun ? { status: 'would_revert', to, changed } : { status: 'reverted', commit, changed });
}

async function verify(call: Call): Promise<string> {
  objectOrTenant(call);
  return JSON.stringify({ status: 'ok', ...(await verifyChain(call)) });
}

const READING = { permission: 'r', scope: 'object or tenant', turn: 'alone' } as const;

export const HISTORY_MODES: Mode[] = [
  { name: 'history', ...READING, parameters: ['key', 'limit'], run: history },
  { name: 'diff', ...READING, parameters: ['from', 'to'], run: diff },
  { name: 'verify', ...READING, parameters: [], run: verify },
  {
    name: 'revert',
    permission: 'rwx',
    scope: 'tenant',
    turn: 'alone',
    parameters: ['to', 'dry_run'],
    run: revert,
  },
];
