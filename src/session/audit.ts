/** The lines of the audit log: who has asked for what, and how it ended. */

import { describeScope } from '../access/tokens.js';
import { type ErrorCode, excerpt, toFailure } from '../base/errors.js';
import { unwrap } from '../engine/snapshots.js';
import { isOutdated } from '../engine/transactions/conflict.js';
import type { Context } from './context.js';

/** Runs the part of an SQL statement that does what a mode of this name would. */
export async function audited<Result>(
  context: Context,
  mode: string,
  target: Readonly<Record<string, string | undefined>>,
  work: () => Promise<Result>,
): Promise<Result> {
  const details = Object.entries(target).flatMap(([name, value]) =>
    value === undefined ? [] : `${name}=${JSON.stringify(excerpt(value))}`,
  );
  const subject = subjectOf(context, mode, details);
  const [outcome] = await Promise.allSettled([work()]);
  const error = outcome.status === 'rejected' ? outcome.reason : undefined;
  if (!isOutdated(error)) context.engine.host.log('audit', auditLine(subject, error && toFailure(error).code));
  return unwrap(outcome);
}

export function subjectOf(context: Context, mode: string, details: readonly string[]): string {
  const caller = context.access.isTrusted(context) ? 'trusted address' : holderOf(context);
  return [
    `mode=${mode}`,
    ...details,
    `address=${context.peer.address || 'unknown'}`,
    `as=${JSON.stringify(caller)}`,
  ].join(' ');
}

function holderOf({ access, token }: Context): string {
  const user = access.logins.userOf(token);
  if (user !== undefined) return `user ${user.name}`;
  const [grant] = access.tokens.grantsOf(token);
  if (grant === undefined) return 'nobody';
  return `token ${describeScope(grant)}:${grant.permission}${grant.label === undefined ? '' : ` (${grant.label})`}`;
}

export function auditLine(subject: string, code: ErrorCode | undefined): string {
  return `${subject} result=${code ?? 'ok'}`;
}
