/** Answers a query that a worker has turned into the plan of a `find` or a `count`. */

import { isDeepStrictEqual } from 'node:util';
import type { Caller } from '../../engine/runtime.js';
import type { Table } from '../../engine/table.js';
import type { CatalogView } from '../../sql/catalog.js';
import type { Rendered } from '../../sql/result.js';
import type { DirectRead } from '../../sql/run/direct.js';
import { type Lookup, readOf, valuesIn } from '../../sql/statement/lookups.js';
import { mayBeDirect, type StatementWork } from '../../sql/statement/task.js';
import type { Call } from '../call.js';
import { pageReply } from '../page.js';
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
  for (const lookup of lookups) {
    const [values, table] = [valuesIn(lookup, work), tables.get(lookup.read.tableId)];
    if (values === undefined || table === undefined) continue;
    if (lookup.read.kind === 'find' && !view.large.includes(lookup.read.tableId)) return undefined;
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
  const { plan, offset } = read;
  const parts = await table.find(caller, plan);
  const found = parts.reduce((total, { ends }) => total + ends.length, 0);
  const frame = { open: `{${heading}`, close: `],"count":${Math.max(0, Math.min(found, plan.count) - offset)}` };
  return { text: await pageReply(call, { parts, offset, limit: plan.count - offset, frame }), isJson: true };
}
