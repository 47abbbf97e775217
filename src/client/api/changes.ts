/** `db.changes`: follows the feed on a connection of its own, without a gap or a repeat. */
import { setTimeout as sleep } from 'node:timers/promises';
import { ShardwellError } from '../../base/errors.js';
import { Call } from './call.js';
import { decode } from './decode.js';
import { untilAborted } from './limits.js';
import type { Link } from './link.js';
import { checkNames, checkWhole } from './options.js';
import type { Pool } from './pool.js';
import type { Change, ChangesOptions, TableEvent } from './types.js';

const PAGE_CHANGES = 2000;
const WAIT_MS = 20_000;
const RETRY_MS = 250;
const PASSING_CODES = [
  'connection_failed',
  'shutting_down',
  'unavailable',
  'server_busy',
  'rate_limited',
  'too_many_connections',
];

interface Page<Row> {
  readonly changes: { commit: number; object: string; key: string; value: Row | null; expires_at?: string }[];
  readonly events?: (Omit<TableEvent, 'table'> & { object: string })[];
  /** A text if the page ends within a commit. */
  readonly next: number | string;
}

export function followChanges<Row>(pool: Pool, options: ChangesOptions): AsyncIterable<Change<Row>> {
  checkNames(options, ['table', 'after', 'signal', 'onEvent']);
  const { table, after, signal, onEvent } = options;
  checkWhole('after', after, 0, Number.MAX_SAFE_INTEGER);
  const request = { mode: 'changes', object: table, limit: PAGE_CHANGES };
  // Sent now, among the other calls, so that no write after this call is missed.
  const first = pool.shared.send(
    new Call({ ...request, after: after ?? 'now' }, { signal, timeoutMs: pool.timeoutMs }),
  );
  first.catch(() => {});
  const database = pool.shared.nextDatabase();
  return (async function* () {
    let page = decode<Page<Row>>(await first);
    const dir = await database;
    if (pool.closing.aborted) return;
    const link = pool.borrow(dir);
    const ending = signal === undefined ? pool.closing : AbortSignal.any([signal, pool.closing]);
    try {
      for (;;) {
        const changes = changesOf(page);
        for (const { object, ...event } of page.events ?? []) {
          const count = changes.findLastIndex(({ commit }) => commit < event.commit) + 1;
          yield* untilAborted(changes.splice(0, count), signal);
          await onEvent?.({ ...event, table: object });
        }
        yield* untilAborted(changes, signal);
        page = await nextPage(link, { ...request, after: page.next, wait_ms: WAIT_MS }, ending);
      }
    } catch (error) {
      if (!pool.closing.aborted) throw error;
    } finally {
      await pool.giveBack(link);
    }
  })();
}

function changesOf<Row>({ changes, next }: Page<Row>): Change<Row>[] {
  return changes.map(({ commit, object, key, value, expires_at: expiresAt }, place) => ({
    commit,
    table: object,
    key,
    value,
    ...(expiresAt !== undefined && { expiresAt }),
    endsCommit: place + 1 < changes.length ? changes[place + 1].commit !== commit : typeof next === 'number',
  }));
}

async function nextPage<Row>(link: Link, request: Call['request'], signal: AbortSignal): Promise<Page<Row>> {
  for (;;) {
    try {
      return decode(await link.send(new Call(request, { signal })));
    } catch (error) {
      if (!(error instanceof ShardwellError && PASSING_CODES.includes(error.code))) throw error;
    }
    await sleep(RETRY_MS);
  }
}
