/** Remembers the queries that workers have turned into the plan of a `find`, a `count` or an `aggregate`. */

import { isDeepStrictEqual } from 'node:util';
import type { Caller } from '../../engine/runtime.js';
import type { Table } from '../../engine/tables/table.js';
import type { CatalogView } from '../../sql/catalog.js';
import type { Rendered } from '../../sql/rpc.js';
import type { DirectRead } from '../../sql/run/direct.js';
import { type Lookup, readOf, valuesIn } from '../../sql/statement/lookups.js';
import { mayBeDirect, type StatementWork } from '../../sql/statement/task.js';
import type { Context } from '../context.js';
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

/** A front end prints the rows of such a plan itself, straight from the workers' pages. */
export type ReadDirectly = (context: Context, caller: Caller, table: Table, direct: Direct) => Promise<Rendered>;
