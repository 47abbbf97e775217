import { describeScope } from '../access/tokens.js';
import { isOutdated } from '../engine/conflict.js';
import { unwrap } from '../engine/snapshots.js';
import { type ErrorCode, excerpt, toFailure } from '../values/errors.js';
import { scalarText } from '../values/json-reader.js';
import type { Call, Mode } from './call.js';

/**
 * None of these can hold a secret or a record's value. A field's spec can, in its default, so it is cut to its name.
 */
const SHOWN = [
  'dir',
  'object',
  'ip',
  'perm',
  'label',
  'expires_at',
  'name',
  'user',
  'role',
  'field',
  'fields',
  'old',
  'new',
  'splits',
  'compact',
  'from',
  'to',
  'keep_history',
  'ttl_seconds',
  'force',
  'max_bytes',
  'max_requests_per_second',
  'history_retain',
];
const MAX_SHOWN_BYTES = 16 * 1024;

export function isAudited(mode: Mode): boolean {
  return (mode.permission === 'rwx' || mode.permission === 'create') && !mode.onlyReads;
}

/** Who asks for what. It is made before the request runs, which may remove the very token that allows it. */
export function auditSubject(call: Call, mode: Mode): string {
  const { request } = call;
  const details = SHOWN.filter((name) => ['dir', 'object', ...mode.parameters].includes(name)).flatMap((name) => {
    const source = request.source(name);
    if (source === undefined || source.end - source.start > MAX_SHOWN_BYTES) return [];
    const value = request.json(name);
    const texts = (Array.isArray(value) ? value : [value]).map((item) => scalarText(item) ?? '');
    return [
      `${name}=${JSON.stringify(name === 'fields' ? texts.map((text) => text.split(':')[0]).join() : excerpt(texts.join()))}`,
    ];
  });
  return subjectOf(call, mode.name, details);
}

/** Runs the part of an SQL statement that does what a mode of this name would. */
export async function audited<Result>(
  call: Call,
  mode: string,
  target: { dir: string; object?: string },
  work: () => Promise<Result>,
): Promise<Result> {
  const details = Object.entries(target).map(([name, value]) => `${name}=${JSON.stringify(excerpt(value))}`);
  const subject = subjectOf(call, mode, details);
  const [outcome] = await Promise.allSettled([work()]);
  const error = outcome.status === 'rejected' ? outcome.reason : undefined;
  if (!isOutdated(error)) call.dispatcher.audit(auditLine(subject, error && toFailure(error).code));
  return unwrap(outcome);
}

function subjectOf(call: Call, mode: string, details: readonly string[]): string {
  const caller = call.access.isTrusted(call) ? 'trusted address' : holderOf(call);
  return [`mode=${mode}`, ...details, `address=${call.peer.address || 'unknown'}`, `as=${JSON.stringify(caller)}`].join(
    ' ',
  );
}

function holderOf({ access, token }: Call): string {
  const user = access.logins.userOf(token);
  if (user !== undefined) return `user ${user.name}`;
  const [grant] = access.tokens.grantsOf(token);
  if (grant === undefined) return 'nobody';
  return `token ${describeScope(grant)}:${grant.permission}${grant.label === undefined ? '' : ` (${grant.label})`}`;
}

export function auditLine(subject: string, code: ErrorCode | undefined): string {
  return `${subject} result=${code ?? 'ok'}`;
}
