/**
 * A run is pipelined requests that are byte for byte the same but for their keys, values and conditions. Once the first
 * has been allowed, the others need no splitting and no checks: nothing that those go by can change within one turn of
 * the event loop. A line that does not fit, or that would fail, ends the run and goes the general way.
 */

import { sameWords } from '../../../base/bytes.js';
import { type Key, keyOf } from '../../../engine/commit/mutation.js';
import { Call, type JsonClient } from '../call.js';
import type { Dispatcher } from '../dispatcher.js';
import type { Reply } from '../reply.js';
import type { Request } from '../request.js';

const COMMON_NAMES = ['mode', 'dir', 'object', 'key', 'auth', 'timeout_ms', 'trace', 'id', 'comment'];
export const NEWLINE = 0x0a;
const QUOTE = 0x22;
const BACKSLASH = 0x5c;

/** What the connection has received and not yet taken. */
export interface Unread {
  readonly bytes: Buffer;
  readonly position: number;
  readonly maxLineBytes: number;
  skipTo(position: number): void;
}

/** A request that has just been started. */
export interface FirstLine {
  readonly request: Request;
  readonly start: number;
  readonly end: number;
}

export interface RunClient extends JsonClient {
  /** Queues a reply that is ready. */
  answer(reply: Reply): void;
  /** Queues some that are not, for requests of so many bytes in all. The promise never rejects. */
  answerLater(count: number, bytes: number, mostReplyBytes: number, replies: Promise<readonly Reply[]>): void;
}

export interface Run {
  /** Takes a few more lines, and returns whether it may go on. */
  step(unread: Unread): boolean;
}

/** A stretch of the first line, which the others must repeat. */
export class Stretch {
  readonly length: number;

  constructor(
    private readonly bytes: Buffer,
    private readonly start: number,
    end: number,
  ) {
    this.length = end - start;
  }

  isAt(bytes: Buffer, at: number): boolean {
    return at + this.length <= bytes.length && sameWords(bytes, at, this.bytes, this.start, this.length);
  }
}

export interface Beginning {
  readonly call: Call;
  /** Up to the key's opening quote, and with it. */
  readonly head: Stretch;
  /** Where the first key's closing quote is. */
  readonly keyEnd: number;
}

/** Nothing, unless the next line begins as the first did, and that has only the common parameters and `otherNames`. */
export function beginRun(
  { request, start }: FirstLine,
  unread: Unread,
  client: JsonClient,
  dispatcher: Dispatcher,
  otherNames: readonly string[] = [],
): Beginning | undefined {
  const key = request.source('key');
  if (key === undefined || request.bytes[key.start] !== QUOTE) return undefined;
  const head = new Stretch(request.bytes, start, key.start + 1);
  if (!head.isAt(unread.bytes, unread.position) || client.transaction !== undefined) return undefined;
  if (!request.names.every((name) => COMMON_NAMES.includes(name) || otherNames.includes(name))) return undefined;
  return { call: new Call(request, client, dispatcher.supervisor.engine, dispatcher), head, keyEnd: key.end - 1 };
}

export function isRateLimited({ tenant }: Call): boolean {
  return tenant.allowance.limits.maxRequestsPerSecond !== undefined;
}

/** The key that starts here, as far as it is ASCII that JSON spells as it is. */
export function plainKeyAt(bytes: Buffer, start: number, maxBytes: number): Key | undefined {
  let end = start;
  while (end < bytes.length && isPlain(bytes[end])) end++;
  return end === start || end - start > maxBytes ? undefined : keyOf(bytes, start, end);
}

function isPlain(byte: number): boolean {
  return byte >= 0x20 && byte < 0x80 && byte !== QUOTE && byte !== BACKSLASH;
}
