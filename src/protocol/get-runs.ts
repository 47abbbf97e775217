/**
 * Pipelined gets that are byte for byte the same but for their keys. Once the first has been allowed and answered, the
 * others need no parsing and no checks: nothing that those go by can change within one turn of the event loop. Their
 * records are fetched from memory side by side, which hides most of the wait for it.
 */

import { type Key, keyOf } from '../engine/mutation.js';
import type { Table } from '../engine/table.js';
import { sameWords } from '../values/bytes.js';
import { Call, type Client } from './call.js';
import type { Dispatcher } from './dispatcher.js';
import { CachedRecord } from './modes/lookups.js';
import { NOT_FOUND } from './modes/single-writes.js';
import type { Reply } from './reply.js';
import type { Request } from './request.js';

const PLAIN_NAMES = ['mode', 'dir', 'object', 'key', 'auth', 'timeout_ms'];
/** The connection looks at its unsent replies between two steps. */
const GETS_PER_STEP = 32;
const [NEWLINE, QUOTE, BACKSLASH] = Buffer.from('\n"\\');

/** What the connection has received and not yet taken. */
export interface Unread {
  readonly bytes: Buffer;
  readonly position: number;
  readonly maxLineBytes: number;
  skipTo(position: number): void;
}

/** A get that has just been answered from the cache. */
export interface Answered {
  readonly request: Request;
  /** Of its line. */
  readonly start: number;
  readonly end: number;
}

export class GetRun {
  readonly #table: Table;
  readonly #record: CachedRecord;
  readonly #tailBytes: number;

  /** Nothing, unless the next line begins as the first did. */
  static after(first: Answered, unread: Unread, client: Client, dispatcher: Dispatcher): GetRun | undefined {
    const { request } = first;
    const key = request.source('key');
    if (key === undefined || request.bytes[key.start] !== QUOTE) return undefined;
    const headBytes = key.start + 1 - first.start;
    if (!startsWith(unread.bytes, unread.position, request.bytes, first.start, headBytes)) return undefined;
    if (client.transaction !== undefined || !request.names.every((name) => PLAIN_NAMES.includes(name)))
      return undefined;
    const call = new Call(request, client, dispatcher.supervisor.engine, dispatcher);
    const isRationed = call.tenant.allowance.limits.maxRequestsPerSecond !== undefined;
    return isRationed ? undefined : new GetRun(call, first, headBytes, key.end - 1);
  }

  private constructor(
    private readonly call: Call,
    private readonly first: Answered,
    private readonly headBytes: number,
    private readonly tailStart: number,
  ) {
    this.#table = call.table;
    this.#record = CachedRecord.whole(this.#table.schema);
    this.#tailBytes = first.end - tailStart;
  }

  /** Answers some more, and returns whether the run may go on. */
  step(unread: Unread, listener: { onReply(reply: Reply): void }): boolean {
    const { call } = this;
    const { activity } = call.services;
    const startMs = activity.clock.elapsed();
    const keys = this.#nextKeys(unread);
    this.#table.prefetch(keys);
    let [count, absent, keyBytes] = [0, 0, 0];
    for (; count < keys.length; count++) {
      const found = this.#table.getCached(call, keys[count]);
      if (found === 'unknown') break;
      if (found === 'absent') absent++;
      listener.onReply(found === 'absent' ? NOT_FOUND : this.#record.of(found));
      keyBytes += keys[count].end - keys[count].start;
    }
    if (count === 0) return false;
    unread.skipTo(this.#lineAfter(keys[count - 1]));
    const otherBytes = call.request.byteLength - (this.tailStart - this.first.start - this.headBytes);
    activity.trafficOf(call.dir).add(count, keyBytes + count * otherBytes);
    activity.recordRun('get', startMs, count, 'not_found', absent);
    return count === GETS_PER_STEP;
  }

  #nextKeys({ bytes, position, maxLineBytes }: Unread): Key[] {
    const { first, headBytes } = this;
    const maxKeyBytes = Math.min(this.#table.definition.maxKeyBytes, maxLineBytes - headBytes - this.#tailBytes);
    const keys: Key[] = [];
    for (let at = position; keys.length < GETS_PER_STEP; at = this.#lineAfter(keys[keys.length - 1])) {
      if (!startsWith(bytes, at, first.request.bytes, first.start, headBytes)) break;
      const start = at + headBytes;
      const end = endOfPlainText(bytes, start);
      if (end === start || end - start > maxKeyBytes || bytes[end + this.#tailBytes] !== NEWLINE) break;
      if (!startsWith(bytes, end, first.request.bytes, this.tailStart, this.#tailBytes)) break;
      keys.push(keyOf(bytes, start, end));
    }
    return keys;
  }

  #lineAfter({ end }: Key): number {
    return end + this.#tailBytes + 1;
  }
}

function startsWith(bytes: Buffer, at: number, other: Buffer, start: number, length: number): boolean {
  return at + length <= bytes.length && sameWords(bytes, at, other, start, length);
}

/** ASCII that JSON spells as it is. */
function endOfPlainText(bytes: Buffer, start: number): number {
  let at = start;
  while (at < bytes.length && bytes[at] >= 0x20 && bytes[at] < 0x80 && bytes[at] !== QUOTE && bytes[at] !== BACKSLASH)
    at++;
  return at;
}
