/** The checks that every request, and every op of a batch, passes before its handler runs. */

import type { Target } from '../access/access.js';
import { ShardwellError } from '../values/errors.js';
import { scalarText } from '../values/json-reader.js';
import type { Call, Client, Mode } from './call.js';
import { badParameter, FLAG_WORDS, type Request } from './request.js';

/** The parameters of every mode. */
const COMMON = ['mode', 'dir', 'object', 'auth', 'timeout_ms'];

/**
 * Unknown keys are ignored, as the protocol says; but not these. Each changes what a request means, so a mode that
 * does not honour one refuses it.
 */
const NEVER_IGNORED = new Set([
  ...['dry_run', 'if', 'if_not_exists', 'criteria', 'join', 'as_of', 'ttl_seconds'],
  ...['explain', 'total', 'return_record', 'auto_key', 'documents', 'escape_formulas', 'keep_versions'],
]);

export function isAllowed(call: Call, mode: Mode | undefined): boolean {
  if (mode?.isPublic) return true;
  // A file on the server can be any file, so naming one takes the right to the whole server.
  if (mode?.serverFile !== undefined && call.request.has(mode.serverFile)) return call.access.allows(call, 'rwx', {});
  // The connection owns its transaction, and may end it even if the token that began it is gone.
  if (mode?.steersTransaction && call.client.transaction !== undefined) return true;
  return call.access.allows(call, mode?.permission ?? 'r', targetOf(call, mode?.scope ?? 'object'));
}

function targetOf(call: Call, scope: Mode['scope']): Target {
  if (scope === 'any part') return call.dir === '' ? { anyPart: true } : { dir: call.dir, anyPart: true };
  if (scope === 'object' || (scope === 'object or tenant' && call.object !== '')) return call;
  return scope === 'server' ? {} : { dir: call.dir };
}

export function checkParameters(call: Call, mode: Mode): void {
  const { request } = call;
  for (let index = request.openingLength; index < request.names.length; index++) {
    const name = request.names[index];
    if (name === 'timeout_ms') applyTimeout(call);
    else if (!mode.parameters.includes(name) && NEVER_IGNORED.has(name)) refuseIfSet(request, name, mode);
  }
}

export function checkFitsTransaction(call: Call, mode: Mode): void {
  const open = call.client.transaction;
  if (open === undefined || mode.steersTransaction || mode.checksItself) return;
  const { failure, tenant } = open.inEngine;
  if (failure !== undefined) throw failure;
  if (mode.permission !== 'r' && !mode.onlyReads && !mode.isStatement) {
    throw new ShardwellError(
      'in_transaction',
      `${mode.name} cannot be part of a transaction`,
      'Send commit or rollback first.',
    );
  }
  if (mode.scope !== 'server') checkSameTenant(call.client, call.dir);
  // Names that are no objects could fill the memory.
  if (mode.permission === 'rw' && tenant.table(call.object) !== undefined) open.noteWrite(call.token, call.object);
}

export function checkSameTenant({ transaction }: Client, dir: string): void {
  const name = transaction?.inEngine.tenant.name ?? dir;
  if (name === dir) return;
  throw new ShardwellError(
    'in_transaction',
    `The connection's transaction is in [${name}], and cannot reach another dir`,
  );
}

function applyTimeout(call: Call): void {
  const timeoutMs = call.request.integer('timeout_ms') ?? 0;
  if (timeoutMs < 0) throw badParameter('timeout_ms', '0 or more');
  if (timeoutMs > 0) call.timeoutMs = timeoutMs;
}

function refuseIfSet(request: Request, name: string, mode: Mode): void {
  const value = request.json(name);
  const isOff = Array.isArray(value)
    ? value.length === 0
    : FLAG_WORDS.get(scalarText(value)?.toLowerCase() ?? '') === false;
  if (value === undefined || isOff) return;
  throw new ShardwellError(
    'unsupported',
    `${mode.name} does not take "${name}"`,
    `It takes: ${[...COMMON, ...mode.parameters].join(', ')}.`,
  );
}
