import { ShardwellError } from '../values/errors.js';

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
