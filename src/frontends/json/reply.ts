import { ByteWriter } from '../../base/bytes.js';
import { type ErrorCode, type Failure, toFailure } from '../../base/errors.js';

/** A reply's body without its last line break. */
export type Reply = string | Buffer | Printable;

/**
 * A short reply that prints itself, with no copy in between. One that a handler returns is printed at once, and so may
 * refer to scratch memory; one that it promises may refer to its request's bytes, which last until it is printed.
 */
export interface Printable {
  /** Set if it is an error. */
  readonly code?: ErrorCode | undefined;
  print(out: ByteWriter): void;
}

export function isPrintable(reply: Reply): reply is Printable {
  return typeof reply !== 'string' && !(reply instanceof Uint8Array);
}

/** The same request may succeed later, and sending it again does no harm that sending it once would not. */
const RETRIABLE: ReadonlySet<ErrorCode> = new Set([
  'unavailable',
  'shutting_down',
  'rate_limited',
  'server_busy',
  'too_many_connections',
  'transaction_conflict',
  'lock_not_available',
]);

export function errorFields({ code, message, hint, details }: Failure): object {
  return { error: message, code, hint, retriable: RETRIABLE.has(code) || undefined, ...details };
}

export class ErrorReply implements Printable {
  constructor(
    readonly code: ErrorCode,
    readonly text: string,
  ) {}

  print(out: ByteWriter): void {
    out.utf8(this.text);
  }
}

export function errorReply(error: unknown): ErrorReply {
  const failure = toFailure(error);
  return new ErrorReply(failure.code, JSON.stringify(errorFields(failure)));
}

/** A record can look like an error, so only this can tell. */
export function errorCodeOf(reply: Reply): ErrorCode | undefined {
  return isPrintable(reply) ? reply.code : undefined;
}

export function writeReply(out: ByteWriter, reply: Reply): void {
  if (isPrintable(reply)) reply.print(out);
  else if (typeof reply === 'string') out.utf8(reply);
  else out.append(reply);
}

const printed = new ByteWriter();

/** The same reply, with no reference to scratch memory. */
export function lasting(reply: Reply): string | Buffer | ErrorReply {
  if (!isPrintable(reply) || reply instanceof ErrorReply) return reply;
  const text = printedCopy(reply);
  return reply.code === undefined ? text : new ErrorReply(reply.code, text.toString());
}

export function printedCopy(reply: Printable): Buffer {
  reply.print(printed.clear());
  return Buffer.from(printed.view());
}
