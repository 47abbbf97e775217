import type { ByteWriter } from '../values/bytes.js';
import { type ErrorCode, type Failure, toFailure } from '../values/errors.js';

/** A reply's body without its last line break. A writer is scratch memory, to be copied at once. */
export type Reply = string | Buffer | ByteWriter;

/** The same request may succeed later, and sending it again does no harm that sending it once would not. */
const RETRIABLE: ReadonlySet<ErrorCode> = new Set(['unavailable', 'shutting_down']);

export function errorFields({ code, message, hint }: Failure): object {
  return { error: message, code, hint, retriable: RETRIABLE.has(code) || undefined };
}

export function errorReply(error: unknown): string {
  return JSON.stringify(errorFields(toFailure(error)));
}
