/** Takes a request through its checks, in the protocol's order, to its mode's handler. */

import type { Scope } from '../access/tokens.js';
import type { Supervisor } from '../engine/supervisor.js';
import type { Log } from '../storage/host.js';
import { didYouMean, excerpt, ShardwellError, toFailure } from '../values/errors.js';
import { scalarText } from '../values/json-reader.js';
import type { Services } from './call.js';
import { authFailed, Call, type Client, type Mode } from './call.js';
import { MODES } from './modes.js';
import { errorReply, type Reply } from './reply.js';
import { badParameter, FLAG_WORDS, type Request } from './request.js';

/** The parameters of every mode. */
const COMMON = ['mode', 'dir', 'object', 'auth', 'timeout_ms'];

/**
 * Unknown keys are ignored, as the protocol says; but not these. Each changes what a request means, so a mode that
 * does not honour one refuses it.
 */
const NEVER_IGNORED = new Set([
  ...['dry_run', 'if', 'if_not_exists', 'criteria', 'join', 'as_of', 'ttl_seconds'],
  ...['explain', 'total', 'return_record', 'auto_key', 'documents', 'escape_formulas'],
]);

export class Dispatcher {
  constructor(
    readonly supervisor: Supervisor,
    private readonly services: Services,
    private readonly log: Log,
  ) {}

  modeOf(request: Request): Mode | undefined {
    return MODES.get(request.name('mode') ?? '');
  }

  /** Throws, or rejects, if the request fails; `replyToError` makes the reply for that. */
  dispatch(request: Request, mode: Mode | undefined, client: Client): Reply | Promise<Reply> {
    const call = new Call(request, client, this.supervisor.engine, this.services);
    this.#authorise(call, mode);
    const { name, permission, turn, run } = checkRequest(call, mode);
    const reply = permission === 'rw' && turn !== 'alone' ? call.whenWritable(run) : run(call);
    if (reply instanceof Promise) this.services.activity.watch(reply, name, permission === 'rw', call);
    return reply;
  }

  /** For the legacy line, which cannot carry a token. */
  trusts(client: Client): boolean {
    return this.services.access.allows({ address: client.address, token: undefined }, 'r', {});
  }

  replyToError(error: unknown): string {
    this.report(error);
    return errorReply(error);
  }

  /** Logs an error if it is the server's fault rather than the client's. */
  report(error: unknown): void {
    const { code, message } = toFailure(error);
    if (code === 'internal_error') this.log('error', error instanceof Error ? String(error.stack) : message);
    else if (code === 'data_damaged' || code === 'disk_error') this.log('error', message);
  }

  #authorise(call: Call, mode: Mode | undefined): void {
    // A file on the server can be any file, so naming one takes the right to the whole server.
    const readsServerFile = mode?.serverFile !== undefined && call.request.has(mode.serverFile);
    const allowed = readsServerFile
      ? call.access.allows(call, 'rwx', {})
      : call.access.allows(call, mode?.permission ?? 'r', targetOf(call, mode?.scope ?? 'object'));
    if (allowed) return;
    throw mode?.managesAccess ? new ShardwellError('unauthorized', 'unauthorized') : authFailed();
  }
}

function targetOf(call: Call, scope: Mode['scope']): Scope {
  if (scope === 'object') return call;
  return scope === 'tenant' ? { dir: call.dir } : {};
}

function checkRequest(call: Call, mode: Mode | undefined): Mode {
  const { request } = call;
  const needsObject = mode === undefined || (mode.namesObject ?? mode.scope === 'object');
  if (
    needsObject &&
    (call.dir === '' || call.object === '' || (mode === undefined && request.name('mode') === undefined))
  ) {
    const name = request.name('mode');
    const hint = mode === undefined && name !== undefined ? unknownMode(name).hint : undefined;
    throw new ShardwellError('missing_parameter', 'Missing mode, dir, or object', hint);
  }
  if (mode === undefined) {
    void call.table;
    throw unknownMode(request.name('mode') ?? '');
  }
  for (let index = request.openingLength; index < request.names.length; index++) {
    const name = request.names[index];
    if (name === 'timeout_ms') applyTimeout(call);
    else if (!mode.parameters.includes(name) && NEVER_IGNORED.has(name)) refuseIfSet(request, name, mode);
  }
  return mode;
}

function unknownMode(name: string): ShardwellError {
  return new ShardwellError('unknown_mode', `Unknown mode: ${excerpt(name)}`, didYouMean(name, MODES.keys()));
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
