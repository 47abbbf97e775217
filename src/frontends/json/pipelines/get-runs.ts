/** A run of gets. Their records are fetched from memory side by side, which hides most of the wait for it. */

import type { Key } from '../../../engine/commit/mutation.js';
import type { Table } from '../../../engine/tables/table.js';
import type { Call } from '../call.js';
import type { Dispatcher } from '../dispatcher.js';
import { CachedRecord } from '../modes/lookups.js';
import { NOT_FOUND } from '../modes/single-writes.js';
import {
  beginRun,
  type FirstLine,
  isRateLimited,
  NEWLINE,
  plainKeyAt,
  type Run,
  type RunClient,
  Stretch,
  type Unread,
} from './runs.js';

/** The connection looks at its unsent replies between two steps. */
const GETS_PER_STEP = 32;

export class GetRun implements Run {
  readonly #table: Table;
  readonly #record: CachedRecord;

  /** For a get that has been answered from the cache, and so was allowed. */
  static after(first: FirstLine, unread: Unread, client: RunClient, dispatcher: Dispatcher): GetRun | undefined {
    const beginning = beginRun(first, unread, client, dispatcher);
    if (beginning === undefined || isRateLimited(beginning.call)) return undefined;
    const { call, head, keyEnd } = beginning;
    const otherBytes = first.request.byteLength - (keyEnd - first.start - head.length);
    return new GetRun(call, client, head, new Stretch(first.request.bytes, keyEnd, first.end), otherBytes);
  }

  private constructor(
    private readonly call: Call,
    private readonly client: RunClient,
    private readonly head: Stretch,
    private readonly tail: Stretch,
    /** What a request counts for beside its key. */
    private readonly otherBytes: number,
  ) {
    this.#table = call.table;
    this.#record = CachedRecord.whole(this.#table.schema);
  }

  step(unread: Unread): boolean {
    const { call } = this;
    const { activity } = call.services;
    const startMs = activity.clock.elapsed();
    const keys = this.#nextKeys(unread);
    this.#table.data.prefetch(keys);
    let [count, absent, keyBytes] = [0, 0, 0];
    for (; count < keys.length; count++) {
      const found = this.#table.data.getCached(call, keys[count]);
      if (found === 'unknown') break;
      if (found === 'absent') absent++;
      this.client.answer(found === 'absent' ? NOT_FOUND : this.#record.of(found));
      keyBytes += keys[count].end - keys[count].start;
    }
    if (count === 0) return false;
    unread.skipTo(this.#lineAfter(keys[count - 1]));
    activity.trafficOf(call.dir).add(count, keyBytes + count * this.otherBytes);
    activity.recordRun('get', startMs, count, 'not_found', absent);
    return count === GETS_PER_STEP;
  }

  #nextKeys({ bytes, position, maxLineBytes }: Unread): Key[] {
    const { head, tail } = this;
    const maxKeyBytes = Math.min(this.#table.definition.maxKeyBytes, maxLineBytes - head.length - tail.length);
    const keys: Key[] = [];
    for (let at = position; keys.length < GETS_PER_STEP; at = this.#lineAfter(keys[keys.length - 1])) {
      const key = head.isAt(bytes, at) ? plainKeyAt(bytes, at + head.length, maxKeyBytes) : undefined;
      if (key === undefined || bytes[key.end + tail.length] !== NEWLINE || !tail.isAt(bytes, key.end)) break;
      keys.push(key);
    }
    return keys;
  }

  #lineAfter({ end }: Key): number {
    return end + this.tail.length + 1;
  }
}
