/** Answers a query that a worker has turned into the plan of a `find`, a `count` or an `aggregate`. */

import { isDeepStrictEqual } from 'node:util';
import type { Caller } from '../../engine/runtime.js';
import type { Table } from '../../engine/table.js';
import type { CatalogView } from '../../sql/catalog.js';
import type { Rendered } from '../../sql/questions.js';
import type { DirectRead } from '../../sql/run/direct.js';
import { renderGroups } from '../../sql/run/shard-groups.js';
import { type Lookup, readOf, valuesIn } from '../../sql/statement/lookups.js';
import { mayBeDirect, type StatementWork } from '../../sql/statement/task.js';
import { renderingWork } from '../aggregate-reply.js';
import type { Call } from '../call.js';
import { ARRAY, CachedPage, type Frame, pageReply, separatorOf } from '../page.js';
import { printedCopy } from '../reply.js';
import type { CatalogCopy } from './catalog-copy.js';

const MAX_LOOKUPS = 32;

export interface Direct {
  readonly read: DirectRead;
  readonly heading: string;
}

/** To a caller who sees only some of the tables, a name may mean another. */
export function keepLookup({ lookups }: CatalogCopy, view: CatalogView, lookup: Lookup | undefined): void {
  if (lookup === undefined || view.visible !== undefined) return;
  const isKept = lookups.some(({ pieces }) => isDeepStrictEqual(pieces, lookup.pieces));
  if (!isKept && lookups.unshift(lookup) > MAX_LOOKUPS) lookups.pop();
}

/** What a worker would answer, if the statement differs only in its values from one that a worker has planned. */
export function knownRead(
  { lookups, tables }: CatalogCopy,
  view: CatalogView,
  work: StatementWork,
): Direct | undefined {
  if (view.visible !== undefined || work.marksBefore !== undefined || !mayBeDirect(work)) return undefined;
  for (const [place, lookup] of lookups.entries()) {
    const [values, table] = [valuesIn(lookup, work), tables.get(lookup.read.tableId)];
    if (values === undefined || table === undefined) continue;
    if (lookup.read.kind === 'find' && !view.large.includes(lookup.read.tableId)) return undefined;
    if (place > 0) lookups.unshift(...lookups.splice(place, 1));
    return { read: readOf(lookup, table.schema, values), heading: lookup.heading };
  }
  return undefined;
}

export async function readDirectly(
  call: Call,
  caller: Caller,
  table: Table,
  { read, heading }: Direct,
): Promise<Rendered> {
  if (read.kind === 'count') {
    return { text: Buffer.from(`{${heading}[${await table.count(caller, read.filter)}]],"count":1`), isJson: true };
  }
  if (read.kind === 'aggregate') {
    const parts = await table.aggregate(caller, read.plan);
    const values = Math.max(read.plan.groupBy.length + read.plan.aggregates.length, read.result.places.length);
    const input = { ...read.result, parts, maxBytes: call.engine.options.queryBufferBytes };
    return call.engine.runJob(
      renderGroups,
      input,
      renderingWork(parts, values),
      table.data.address.tenant,
      caller.timeoutMs,
    );
  }
  return { text: await readRows(call, caller, table, read, heading), isJson: true };
}

async function readRows(
  call: Call,
  caller: Caller,
  table: Table,
  { plan, offset }: DirectRead & { kind: 'find' },
  heading: string,
): Promise<Buffer> {
  const limit = plan.count - offset;
  const frameFor = (count: number): Frame => ({ open: `{${heading}`, close: `],"count":${count}` });
  const rows = table.findCached(caller, plan, { offset, separator: separatorOf(ARRAY) });
  if (rows !== undefined) return printedCopy(new CachedPage(rows, frameFor(rows.rowCount), limit));
  const parts = await table.find(caller, plan);
  const found = parts.reduce((total, { ends }) => total + ends.length, 0);
  return pageReply(call, { parts, offset, limit, frame: frameFor(Math.max(0, Math.min(found, plan.count) - offset)) });
}
