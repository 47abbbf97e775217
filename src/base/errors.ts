/** Programs read an error's code; people read its text. The set of codes is closed. */
import { requirePackage } from './require.js';

export type ErrorCode =
  // The request is wrong.
  | 'invalid_json'
  | 'invalid_request'
  | 'missing_parameter'
  | 'request_too_large'
  | 'unknown_mode'
  | 'unsupported'
  | 'invalid_name'
  | 'invalid_schema'
  | 'invalid_key'
  | 'invalid_value'
  | 'value_too_long'
  | 'value_out_of_range'
  | 'invalid_criteria'
  | 'invalid_cursor'
  | 'unknown_field'
  | 'unknown_operator'
  | 'syntax_error'
  | 'invalid_sql'
  | 'type_mismatch'
  | 'unknown_function'
  | 'division_by_zero'
  // The request does not fit what is stored.
  | 'unknown_dir'
  | 'dir_not_empty'
  | 'object_not_found'
  | 'object_exists'
  | 'not_found'
  | 'condition_not_met'
  | 'unique_violation'
  | 'check_violation'
  | 'foreign_key_violation'
  | 'object_in_use'
  | 'some_records_dropped'
  | 'file_exists'
  | 'file_not_found'
  | 'file_unreadable'
  | 'backup_not_found'
  | 'user_exists'
  | 'user_not_found'
  | 'history_unavailable'
  | 'revert_inexact'
  // The request does not fit the connection's transaction.
  | 'no_transaction'
  | 'in_transaction'
  | 'savepoint_not_found'
  | 'transaction_conflict'
  | 'lock_not_available'
  | 'transaction_aborted'
  // The caller may not do this.
  | 'auth_failed'
  | 'unauthorized'
  | 'forbidden'
  | 'account_locked'
  // A limit was reached.
  | 'query_timeout'
  | 'cancelled'
  | 'query_buffer_exceeded'
  | 'limit_exceeded'
  | 'transaction_too_large'
  | 'quota_exceeded'
  | 'rate_limited'
  | 'server_busy'
  | 'too_many_connections'
  | 'request_timeout'
  // The server is in trouble.
  | 'shutting_down'
  | 'unavailable'
  | 'write_failed'
  | 'disk_error'
  | 'data_damaged'
  | 'format_too_new'
  | 'wrong_key'
  | 'invalid_setting'
  | 'root_locked'
  | 'connection_failed'
  | 'outcome_unknown'
  | 'closed'
  | 'internal_error';

/** An error as plain data, which is how it crosses threads. */
export interface Failure {
  readonly code: ErrorCode;
  readonly message: string;
  readonly hint?: string | undefined;
  /** More members for the reply. */
  readonly details?: object | undefined;
}

export class ShardwellError extends Error implements Failure {
  override readonly name = 'ShardwellError';

  constructor(
    readonly code: ErrorCode,
    message: string,
    readonly hint?: string | undefined,
    readonly details?: object | undefined,
  ) {
    super(message);
  }
}

/** Bad input is an error with a code; a false assertion is a bug in the server. */
export function assert(condition: unknown, invariant: string): asserts condition {
  if (!condition) throw new ShardwellError('internal_error', `broken invariant: ${invariant}`);
}

export function systemErrorCode(error: unknown): string | undefined {
  if (error instanceof Error && 'syscall' in error && 'code' in error) return String(error.code);
  return undefined;
}

export function toFailure(error: unknown): Failure {
  if (error instanceof ShardwellError) {
    return { code: error.code, message: error.message, hint: error.hint, details: error.details };
  }
  const message = error instanceof Error ? error.message : String(error);
  return { code: systemErrorCode(error) === undefined ? 'internal_error' : 'disk_error', message };
}

/** The disk is full, or a file may grow no more. Either leaves what is stored readable. */
export function isOutOfRoom(error: unknown): boolean {
  return isDiskError(error, /^(ENOSPC|EDQUOT|EFBIG)\b/);
}

export function isFileTooLarge(error: unknown): boolean {
  return isDiskError(error, /^EFBIG\b/);
}

/** Goes by the text, which is all that is left of a system error once it has crossed threads. */
function isDiskError(error: unknown, opening: RegExp): boolean {
  const { code, message } = toFailure(error);
  return code === 'disk_error' && opening.test(message);
}

export function fromFailure(failure: Failure): ShardwellError {
  return new ShardwellError(failure.code, failure.message, failure.hint, failure.details);
}

export function withDetails(error: unknown, details: object): ShardwellError {
  const failure = toFailure(error);
  const detailed = fromFailure({ ...failure, details: { ...failure.details, ...details } });
  // Only a bug's stack is ever shown, and reading one is slow.
  if (error instanceof Error && failure.code === 'internal_error') detailed.stack = String(error.stack);
  return detailed;
}

const MAX_QUOTED_CHARACTERS = 64;

/** A user's text as an error message shows it, cut so that a huge input does not make a huge reply. */
export function excerpt(text: string): string {
  return text.length > MAX_QUOTED_CHARACTERS ? `${text.slice(0, MAX_QUOTED_CHARACTERS)}...` : text;
}

/** The number of edits between two texts. */
export function requireDistance(): (left: string, right: string) => number {
  const { distance }: typeof import('fastest-levenshtein') = requirePackage('fastest-levenshtein');
  return distance;
}

function hasSameLetters(left: string, right: string): boolean {
  return left.length === right.length && [...left].sort().join('') === [...right].sort().join('');
}

/** A hint naming the candidate nearest to a misspelt name, if any is near. */
export function didYouMean(name: string, candidates: Iterable<string>): string | undefined {
  const distance = requireDistance();
  const typed = name.slice(0, 2 * MAX_QUOTED_CHARACTERS).toLowerCase();
  let best: string | undefined;
  let bestDistance = Math.max(2, Math.floor(typed.length / 2)) + 0.5;
  for (const candidate of candidates) {
    const spelling = candidate.toLowerCase();
    // Of two that are as near, one with the same letters in another order is likelier meant.
    const edits = distance(typed, spelling) - (hasSameLetters(typed, spelling) ? 0.5 : 0);
    if (edits < bestDistance) [best, bestDistance] = [candidate, edits];
  }
  return best === undefined ? undefined : `Did you mean "${best}"?`;
}
