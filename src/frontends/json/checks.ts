/** The checks that every request, and every op of a batch, passes before its handler runs. */

import type { Target } from '../../access/access.js';
import { didYouMean, excerpt, ShardwellError } from '../../base/errors.js';
import { type Json, scalarText } from '../../base/json/json-reader.js';
import { checkSameTenant, notInTransaction } from '../../session/transactions.js';
import type { Call, Mode } from './call.js';
import { badParameter, FLAG_WORDS, type Request } from './request.js';

/** The parameters of every mode. */
const COMMON = ['mode', 'dir', 'object', 'auth', 'timeout_ms'];
/** The caller's own, which the server never reads; and shard-db's ways to lay out a reply, which most modes have not. */
const WITHOUT_EFFECT = ['trace', 'id', 'comment', 'format', 'delimiter'];
/** A mode that has none of these does what they ask for when they are false, empty or null. */
const SWITCHES = [
  ...['dry_run', 'if', 'if_not_exists', 'criteria', 'join', 'as_of', 'ttl_seconds'],
  ...['explain', 'total', 'return_record', 'auto_key', 'documents', 'escape_formulas', 'keep_versions'],
];

/** Nothing, if the caller may send this. */
export function refusalOf(call: Call, mode: Mode | undefined): ShardwellError | undefined {
  if (mode?.isPublic) return undefined;
  // The connection owns its transaction, and may end it even if the token that began it is gone.
  if (mode?.steersTransaction && call.client.transaction !== undefined) return undefined;
  // A file on the server can be any file, so naming one takes the right to the whole server.
  const namesFile = mode?.serverFile !== undefined && call.request.has(mode.serverFile);
  const needed = namesFile ? 'rwx' : (mode?.permission ?? 'r');
  const target = targetOf(call, namesFile ? 'server' : (mode?.scope ?? 'object'));
  if (call.access.allows(call, needed, target)) return undefined;
  const refusal = call.access.refusal(call, needed, target);
  return mode?.managesAccess ? new ShardwellError('unauthorized', 'unauthorized', refusal.hint) : refusal;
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
    else if (!mode.parameters.includes(name) && !COMMON.includes(name)) checkHarmless(request, name, mode);
  }
  const misplaced = mode.refuses?.find((name) => call[name] !== '');
  if (misplaced === undefined) return;
  const hint = `It acts on the whole ${mode.refuses?.includes('dir') ? 'server' : 'tenant'}.`;
  throw new ShardwellError('invalid_request', `${mode.name} does not take "${misplaced}"`, hint);
}

export function checkFitsTransaction(call: Call, mode: Mode): void {
  const open = call.client.transaction;
  if (open === undefined || mode.steersTransaction || mode.checksItself) return;
  open.checkUsable();
  if (mode.permission !== 'r' && !mode.onlyReads && !mode.isStatement) throw notInTransaction(mode.name);
  if (mode.scope !== 'server') checkSameTenant(call.client, call.dir);
  // Names that are no objects could fill the memory.
  if (mode.permission === 'rw' && open.inEngine.catalog.table(call.object) !== undefined) {
    open.noteRight(call.token, 'rw', call.object);
  }
}

function applyTimeout(call: Call): void {
  const timeoutMs = call.request.integer('timeout_ms') ?? 0;
  if (timeoutMs < 0) throw badParameter('timeout_ms', '0 or more');
  if (timeoutMs > 0) call.timeoutMs = call.timeoutWithin(call.services.limits.timeoutMs, timeoutMs);
}

/** A key that is passed over may be a misspelt condition, or a `dry_run`. */
function checkHarmless(request: Request, name: string, mode: Mode): void {
  if (WITHOUT_EFFECT.includes(name) || mode.ignores?.includes(name)) return;
  const isSwitch = SWITCHES.includes(name);
  if (isSwitch && isOff(request.json(name))) return;
  const taken = [...COMMON, ...mode.parameters];
  throw new ShardwellError(
    isSwitch ? 'unsupported' : 'invalid_request',
    `${mode.name} does not take "${excerpt(name)}"`,
    [isSwitch ? undefined : didYouMean(name, taken), `It takes: ${taken.join(', ')}.`].filter(Boolean).join(' '),
  );
}

function isOff(value: Json | undefined): boolean {
  if (value === undefined) return true;
  return Array.isArray(value) ? value.length === 0 : FLAG_WORDS.get(scalarText(value)?.toLowerCase() ?? '') === false;
}
