/** sequence: an object's named counters, which `default=seq(name)` also draws from. */
import { excerpt, ShardwellError } from '../../../base/errors.js';
import { checkName } from '../../../base/names.js';
import type { Call, Mode } from '../call.js';
import { badParameter, missing } from '../request.js';

async function sequence(call: Call): Promise<string> {
  const { request, table, tenant } = call;
  const [name, action] = [request.name('name'), request.name('action')];
  if (name === undefined || action === undefined) throw missing('Missing name or action');
  checkName('sequence', name);
  const last = table.data.sequences.get(name) ?? 0;
  const count = action === 'next' || action === 'next-batch' ? (request.integer('batch') ?? 1) : 0;
  if (count === 0 && action !== 'current' && action !== 'reset') {
    throw action.startsWith('next') && request.has('batch')
      ? badParameter('batch', '1 or more')
      : new ShardwellError('invalid_request', `Unknown sequence action: ${excerpt(action)}`);
  }
  if (count < 0 || !Number.isSafeInteger(last + count)) {
    throw badParameter('batch', '1 or more, and keep the sequence below 2^53');
  }
  const value = action === 'reset' ? 0 : last + count;
  // Even a value that is only reported is committed: it may have been reserved by a write that then failed.
  if (table.data.status === 'live')
    await tenant.change({ kind: 'sequence', tableId: table.definition.id, name, value });
  // Those of a transaction's own table are committed with it.
  else table.data.sequences.set(name, value);
  return JSON.stringify(count > 1 ? { sequence: name, start: last + 1, end: value, count } : { sequence: name, value });
}

export const SEQUENCE_MODE: Mode = {
  name: 'sequence',
  permission: 'rw',
  scope: 'object',
  turn: 'point',
  isStatement: true,
  parameters: ['name', 'action', 'batch'],
  run: sequence,
};
