import { ShardwellError, withDetails } from '../../base/errors.js';

/** `cause` finishes the sentence "The transaction has lost: ...". */
export function conflict(cause: string): ShardwellError {
  return new ShardwellError(
    'transaction_conflict',
    `The transaction has lost: ${cause}`,
    'Nothing of it was written. Run it again from its start.',
  );
}

export function isConflict(error: unknown): boolean {
  return error instanceof ShardwellError && error.code === 'transaction_conflict';
}

/** `cause` is as for any conflict. */
export function deadlock(cause: string): ShardwellError {
  return withDetails(conflict(`a deadlock: ${cause}`), { deadlock: true });
}

export function isDeadlock(error: unknown): boolean {
  return error instanceof ShardwellError && error.details !== undefined && 'deadlock' in error.details;
}

/** For a plan that was made from a definition which has changed since. Nothing has been done; it is to be made anew. */
export function outdated(name: string): ShardwellError {
  return withDetails(conflict(`[${name}] has been altered, replaced or dropped`), { outdated: true });
}

export function isOutdated(error: unknown): boolean {
  return error instanceof ShardwellError && error.details !== undefined && 'outdated' in error.details;
}
