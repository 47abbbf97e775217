/** changes: a page of the feed, waited for if there is none yet. */

import { type FeedPage, readFeed } from '../../engine/feed.js';
import { checkMade, checkNoDropAfter } from '../../engine/past.js';
import type { Table } from '../../engine/table.js';
import type { Call, Mode } from '../call.js';
import { objectOrTenant, tablesOf } from '../objects-in-scope.js';
import { pageReply } from '../page.js';
import { badParameter, missing } from '../request.js';

const MAX_WAIT_MS = 300_000;
/** A failed engine will have no news, and its successor is met by the next request. */
const WAIT_WHILE_FAILED_MS = 500;

function positionOf({ request, tenant }: Call): number {
  const { commits } = tenant;
  const after = request.text('after') === 'now' ? commits.lastChange : request.integer('after');
  if (after === undefined) throw missing('Missing after');
  if (after < 0) throw badParameter('after', '0 or more');
  return after;
}

async function changes(call: Call): Promise<Buffer> {
  const object = objectOrTenant(call);
  const { tenant, pageLimit: limit } = call;
  const { clock } = call.engine.host;
  const waitMs = call.request.integer('wait_ms') ?? 0;
  if (waitMs < 0 || waitMs > MAX_WAIT_MS) throw badParameter('wait_ms', `from 0 to ${MAX_WAIT_MS}`);
  const deadlineMs = clock.elapsed() + waitMs;
  const read = (after: number, mayHaveNews: (table: Table) => boolean): Promise<FeedPage> => {
    call.access.require(call, 'r', { dir: call.dir, object });
    const tables = tablesOf(call);
    checkMade(tenant, after, tenant.commits.settled);
    if (object === undefined) checkNoDropAfter(tenant, after);
    for (const table of tables) table.checkPast(after);
    return readFeed(tenant, call, tables.filter(mayHaveNews), after, limit);
  };
  let page = await read(positionOf(call), () => true);
  while (page.parts.length === 0 && (await whenChanged(call, page.next, deadlineMs - clock.elapsed()))) {
    const { next } = page;
    page = await read(next, ({ lastWrite }) => lastWrite > next);
  }
  const frame = { open: '{"changes":[', close: `],"next":${page.next}}` };
  return pageReply(call, { parts: page.parts, offset: 0, limit: Number.POSITIVE_INFINITY, frame });
}

/** Resolves to whether the tenant has changed after a commit, as soon as it has or the wait must end. */
async function whenChanged(call: Call, after: number, waitMs: number): Promise<boolean> {
  const { client } = call;
  const { commits } = call.tenant;
  const { activity } = call.services;
  const { clock } = activity;
  if (waitMs <= 0 || activity.isStopping || client.isClosed) return false;
  if (commits.lastChange > after) return true;
  const startMs = clock.elapsed();
  await new Promise<void>((resolve) => {
    const end = (): void => {
      cancelTimer();
      stopListening();
      activity.waits.delete(end);
      client.onClosed = undefined;
      resolve();
    };
    const cancelTimer = clock.after(
      commits.refusal === undefined ? waitMs : Math.min(waitMs, WAIT_WHILE_FAILED_MS),
      end,
    );
    const stopListening = commits.listen(end);
    activity.waits.add(end);
    client.onClosed = end;
  });
  call.waitedMs += clock.elapsed() - startMs;
  return commits.lastChange > after && commits.refusal === undefined;
}

export const CHANGES_MODE: Mode = {
  name: 'changes',
  permission: 'r',
  scope: 'object or tenant',
  turn: 'alone',
  parameters: ['after', 'limit', 'wait_ms'],
  run: changes,
};
