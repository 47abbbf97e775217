/** changes: a page of the feed, waited for if there is none yet. */

import { type FeedPage, type FeedPosition, readFeed } from '../../../engine/history/feed.js';
import { checkMade } from '../../../engine/history/past.js';
import { timespanOf } from '../../../session/history.js';
import type { Call, Mode } from '../call.js';
import { objectOrTenant } from '../objects-in-scope.js';
import { pageReply } from '../replies/page.js';
import { badParameter, missing } from '../request.js';

const MAX_WAIT_MS = 300_000;
/** A failed engine will have no news, and its successor is met by the next request. */
const WAIT_WHILE_FAILED_MS = 500;

/** A commit, or a place in the one after it: that commit, the table, the shard and a count of changes. */
function positionOf({ request, tenant }: Call): FeedPosition {
  const text = request.text('after') ?? '';
  if (text === 'now') return { after: tenant.commits.lastChange };
  if (/^\d{1,15}(:\d{1,15}){3}$/.test(text)) {
    const [after, tableId, shard, count] = text.split(':').map(Number);
    return { after, within: { tableId, shard, count } };
  }
  const after = request.integer('after');
  if (after === undefined) throw missing('Missing after');
  if (after < 0) throw badParameter('after', '0 or more');
  return { after };
}

function printPosition({ after, within }: FeedPosition): string {
  return within === undefined ? String(after) : `"${after}:${within.tableId}:${within.shard}:${within.count}"`;
}

async function changes(call: Call): Promise<Buffer> {
  const object = objectOrTenant(call);
  const { tenant, pageLimit: limit } = call;
  const { clock } = call.engine.host;
  const waitMs = call.request.integer('wait_ms') ?? 0;
  if (waitMs < 0 || waitMs > MAX_WAIT_MS) throw badParameter('wait_ms', `from 0 to ${MAX_WAIT_MS}`);
  const deadlineMs = clock.elapsed() + waitMs;
  const read = (position: FeedPosition): Promise<FeedPage> => {
    call.access.require(call, 'r', { dir: call.dir, object });
    const span = timespanOf(call, objectOrTenant(call));
    checkMade(tenant, position.after, tenant.commits.settled);
    span.check(position.after);
    return readFeed(tenant, call, span.versions, position, limit, call.request.flag('old_values'));
  };
  const isEmpty = ({ events, parts }: FeedPage): boolean =>
    events.length === 0 && parts.every(({ ends }) => ends.length === 0);
  let page = await read(positionOf(call));
  while (isEmpty(page) && (page.hasMore || (await whenChanged(call, page.next.after, deadlineMs - clock.elapsed())))) {
    page = await read(page.next);
  }
  const events = page.events.length === 0 ? '' : `,"events":${JSON.stringify(page.events)}`;
  const frame = { open: '{"changes":[', close: `]${events},"next":${printPosition(page.next)}}` };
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
  parameters: ['after', 'limit', 'wait_ms', 'old_values'],
  run: changes,
};
