import type { ErrorCode } from '../../base/errors.js';

const CODES_BY_STATUS: Readonly<Record<number, readonly ErrorCode[]>> = {
  401: ['auth_failed'],
  403: ['unauthorized', 'forbidden'],
  404: ['unknown_dir', 'object_not_found', 'not_found', 'file_not_found', 'backup_not_found', 'user_not_found'],
  408: ['request_timeout'],
  409: [
    'dir_not_empty',
    'object_exists',
    'condition_not_met',
    'unique_violation',
    'check_violation',
    'foreign_key_violation',
    'object_in_use',
    'file_exists',
    'user_exists',
    'transaction_conflict',
    'lock_not_available',
    'revert_inexact',
  ],
  410: ['history_unavailable'],
  413: ['request_too_large'],
  422: ['some_records_dropped', 'query_buffer_exceeded', 'transaction_too_large'],
  429: ['rate_limited', 'account_locked'],
  500: ['write_failed', 'disk_error', 'data_damaged', 'format_too_new', 'wrong_key', 'internal_error'],
  503: ['shutting_down', 'unavailable', 'server_busy', 'too_many_connections'],
  504: ['query_timeout'],
  507: ['quota_exceeded'],
};

export function statusOf(code: ErrorCode | undefined): number {
  if (code === undefined) return 200;
  return Number(Object.entries(CODES_BY_STATUS).find(([, codes]) => codes.includes(code))?.[0] ?? 400);
}
