/** The modes that manage tenants, tokens and trusted addresses; and `whoami`. */

import { describeScope, expiryOf, PERMISSIONS, type Scope, toPermission } from '../../../access/tokens.js';
import { ShardwellError } from '../../../base/errors.js';
import { DURATION_RULE, parseDuration } from '../../../base/text/duration.js';
import { whenFilesCounted } from '../../../engine/file-usage.js';
import { addOrReviveTenant } from '../../../session/tenants.js';
import { parseInstant } from '../../../types/families/time-types.js';
import type { Call, Mode } from '../call.js';
import { parseTtl } from '../parameters/definitions.js';
import { badParameter, missing } from '../request.js';

const GENERATED_TOKEN_BYTES = 32;
const MAX_LABEL_BYTES = 128;

async function addDir(call: Call): Promise<string> {
  const { dir } = call;
  if (dir === '') throw missing('Missing dir');
  return JSON.stringify({ status: (await addOrReviveTenant(call)) ? 'dir_added' : 'dir_exists', dir });
}

async function removeDir(call: Call): Promise<object> {
  const { access, dir } = call;
  if (dir === '') throw missing('Missing dir');
  const mustBeEmpty = call.request.flag('check_empty', true);
  if (!access.hasTenant(dir)) return { status: 'dir_not_found', dir };
  if (mustBeEmpty && call.catalog.names.length > 0) {
    throw new ShardwellError(
      'dir_not_empty',
      `dir [${dir}] holds objects`,
      'Drop them, or send "check_empty":false; the data stays on disk.',
    );
  }
  await access.removeTenant(dir);
  return { status: 'dir_removed', dir };
}

/** 0 lifts a limit, and one that is left out stays. */
function limitOf({ request }: Call, name: string, current: number | undefined): number | undefined {
  const limit = request.integer(name) ?? current ?? 0;
  if (limit < 0) throw badParameter(name, '0 or more');
  return limit || undefined;
}

function retentionOf({ request }: Call, currentMs: number | undefined): number | undefined {
  const text = request.text('history_retain');
  if (text === undefined || text === 'default') return text === undefined ? currentMs : undefined;
  const retainMs = parseDuration(text);
  if (retainMs === undefined) throw badParameter('history_retain', `${DURATION_RULE}, or "default"`);
  return retainMs;
}

async function setDir(call: Call): Promise<object> {
  if (call.dir === '') throw missing('Missing dir');
  const { tenant, dir } = call;
  const { allowance } = tenant;
  const limits = {
    maxBytes: limitOf(call, 'max_bytes', allowance.limits.maxBytes),
    maxRequestsPerSecond: limitOf(call, 'max_requests_per_second', allowance.limits.maxRequestsPerSecond),
    historyRetainMs: retentionOf(call, allowance.limits.historyRetainMs),
  };
  await tenant.store();
  await tenant.change({ kind: 'limits', limits });
  allowance.fileBytes = undefined;
  await whenFilesCounted(tenant);
  return {
    status: 'dir_updated',
    dir,
    max_bytes: limits.maxBytes ?? 0,
    max_requests_per_second: limits.maxRequestsPerSecond ?? 0,
    history_retain: limits.historyRetainMs === undefined ? 'default' : `${limits.historyRetainMs / 1000}s`,
    stored_bytes: allowance.storedBytes,
  };
}

/** A scope that is given but empty must not widen to the one above it. */
function tokenScope(call: Call): Scope {
  const { request, dir, object } = call;
  for (const name of ['dir', 'object']) if (request.text(name) === '') throw badParameter(name, 'a name, or left out');
  if (dir === '' && object !== '') throw new ShardwellError('invalid_request', 'object scope requires dir');
  if (object !== '') return { dir, object: call.table.definition.name };
  return dir === '' ? {} : { dir: call.tenant.name };
}

function labelOf({ request }: Call): string | undefined {
  const label = request.text('label') || undefined;
  if (label === undefined || (Buffer.byteLength(label) <= MAX_LABEL_BYTES && !/\p{Cc}/u.test(label))) return label;
  throw badParameter('label', `at most ${MAX_LABEL_BYTES} bytes, with no control character`);
}

function expiryGivenBy({ request, engine }: Call): number | undefined {
  const [text, ttlMs, nowMs] = [request.text('expires_at'), parseTtl(request), engine.host.clock.now()];
  if (text === undefined) return ttlMs ? nowMs + ttlMs : undefined;
  if (ttlMs !== undefined) throw badParameter('ttl_seconds', 'left out beside "expires_at"');
  const expiresAtMs = /^\d{4}-/.test(text) ? parseInstant(text) : Number.NaN;
  if (expiresAtMs > nowMs) return expiresAtMs;
  throw badParameter('expires_at', 'a time in the future, such as 2040-01-31T23:59:00Z');
}

async function addToken(call: Call): Promise<object> {
  const { request } = call;
  const given = request.text('token');
  if (given === '') throw missing('Missing token');
  const permission = toPermission(request.text('perm') ?? 'rw');
  if (permission === undefined) throw badParameter('perm', `one of ${PERMISSIONS.join(', ')}`);
  const scope = tokenScope(call);
  const token = given ?? call.engine.host.randomBytes(GENERATED_TOKEN_BYTES).toString('hex');
  const terms = { permission, label: labelOf(call), expiresAtMs: expiryGivenBy(call) };
  await call.access.tokens.add(token, scope, terms);
  return {
    status: 'token_added',
    scope: describeScope(scope),
    perm: permission,
    label: terms.label,
    expires_at: expiryOf(terms),
    token: given === undefined ? token : undefined,
  };
}

async function removeToken({ request, access }: Call): Promise<object> {
  const [token, fingerprint] = [request.text('token'), request.text('fingerprint')];
  if (!token && !fingerprint) throw missing('Missing token or fingerprint');
  const removed = await (token ? access.tokens.remove(token) : access.tokens.removeByFingerprint(fingerprint ?? ''));
  return { status: removed ? 'token_removed' : 'token_not_found' };
}

function listTokens({ access }: Call): object {
  return access.tokens.list().map((grant) => ({
    token: grant.fingerprint,
    scope: describeScope(grant),
    perm: grant.permission,
    label: grant.label,
    expires_at: expiryOf(grant),
    expired: access.hasExpired(grant) || undefined,
  }));
}

function whoami(call: Call): string {
  const { access } = call;
  return JSON.stringify({
    trusted: access.isTrusted(call),
    user: access.logins.userOf(call.token)?.name,
    rights: access.rightsInForce(call).map(({ permission, dir, object }) => ({ perm: permission, dir, object })),
  });
}

function requireAddress({ request }: Call): string {
  const address = request.text('ip');
  if (!address) throw missing('Missing ip');
  return address;
}

async function addIp(call: Call): Promise<object> {
  await call.access.addresses.add(requireAddress(call));
  return { status: 'ip_added' };
}

async function removeIp(call: Call): Promise<object> {
  return { status: (await call.access.addresses.remove(requireAddress(call))) ? 'ip_removed' : 'ip_not_found' };
}

export const MANAGING = { permission: 'rwx', scope: 'server', managesAccess: true, turn: 'alone' } as const;

export function managing(name: string, parameters: string[], handle: (call: Call) => object | Promise<object>): Mode {
  const run = async (call: Call): Promise<string> => JSON.stringify(await call.access.changes.run(() => handle(call)));
  return { ...MANAGING, name, parameters, run };
}

export const ACCESS_MODES: Mode[] = [
  { name: 'whoami', permission: 'r', scope: 'any part', turn: 'alone', parameters: [], run: whoami },
  { ...managing('db-dirs', [], ({ access }) => access.listTenants()), managesAccess: false, onlyReads: true },
  { ...MANAGING, name: 'add-dir', parameters: [], run: addDir },
  { ...managing('remove-dir', ['check_empty'], removeDir), refuses: ['object'] },
  managing('set-dir', ['max_bytes', 'max_requests_per_second', 'history_retain'], setDir),
  managing('add-token', ['token', 'perm', 'label', 'expires_at', 'ttl_seconds'], addToken),
  managing('remove-token', ['token', 'fingerprint'], removeToken),
  { ...managing('list-tokens', [], listTokens), onlyReads: true },
  { ...managing('add-ip', ['ip'], addIp), refuses: ['dir', 'object'] },
  managing('remove-ip', ['ip'], removeIp),
  { ...managing('list-ips', [], ({ access }) => access.addresses.list()), onlyReads: true },
];
