import type { ByteWriter } from '../values/bytes.js';
import { type ErrorCode, type Failure, toFailure } from '../values/errors.js';

/** A reply's body without its last line break. */
export type Reply = string | Buffer | Printable;

/**
 * A short reply that prints itself, with no copy in between. One that a handler returns is printed at once, and so may
 * refer to scratch memory; one that it promises may refer to its request's bytes, which last until it is printed.
 */
export interface Printable {
  print(out: ByteWriter): void;
}

export function isPrintable(reply: Reply): reply is Printable {
  return typeof reply !== 'string' && !(reply instanceof Uint8Array);
}

/** The same request may succeed later, and sending it again does no harm that sending it once would not. */
const RETRIABLE: ReadonlySet<ErrorCode> = new Set(['unavailable', 'shutting_down']);

export function errorFields({ code, message, hint }: Failure): object {
  return { error: message, code, hint, retriable: RETRIABLE.has(code) || undefined };
}

export function errorReply(error: unknown): string {
  return JSON.stringify(errorFields(toFailure(error)));
}
