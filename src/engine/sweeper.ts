/** Deletes expired records by ordinary commits, so that the feed of changes shows them and compaction drops them. */

import { toFailure } from '../base/errors.js';
import { Session } from './session.js';
import type { Table } from './tables/table.js';
import type { TableData } from './tables/table-data.js';
import type { Tenant } from './tenant.js';
import type { BulkChange } from './threads/messages.js';

const RECORDS_PER_WORKER = 5000;
/** For each millisecond of its work, it rests for this many. */
const REST_FACTOR = 10;
const MAX_REST_MS = 60_000;

/** When each table may next be swept, by the clock that never goes back. */
const restsUntil = new WeakMap<TableData, number>();

/** Resolves when nothing that had expired is left, or the table is being changed. */
export async function sweep(tenant: Tenant, table: Table, session = new Session()): Promise<void> {
  const caller = { session, timeoutMs: 0 };
  for (let isFull = true; isFull; ) {
    const found = await table.read(caller, RECORDS_PER_WORKER, (link, read) => link.call('findExpired', read));
    if (found.every(({ length }) => length === 0)) return;
    for (let gate = tenant.exclusive.gate; gate !== undefined; gate = tenant.exclusive.gate) await gate;
    if (!tenant.catalog.has(table) || tenant.isLockedFor(session, table)) return;
    const changes = found.map((own): BulkChange => ({ kind: 'records', mutations: [own], isPlain: false }));
    const { changed } = await table.writeBulk(caller, { changes, dryRun: false, uniques: [], dropsViolators: false });
    isFull = changed >= RECORDS_PER_WORKER / 2;
  }
}

export async function sweepIfRested(tenant: Tenant, data: TableData): Promise<void> {
  const { clock, log } = tenant.runtime.host;
  const startMs = clock.elapsed();
  const table = tenant.catalog.table(data.definition.name);
  if (table?.data !== data || startMs < (restsUntil.get(data) ?? 0)) return;
  restsUntil.set(data, Number.POSITIVE_INFINITY);
  try {
    await sweep(tenant, table);
    restsUntil.set(data, clock.elapsed() + Math.min(MAX_REST_MS, REST_FACTOR * (clock.elapsed() - startMs)));
  } catch (error) {
    restsUntil.set(data, clock.elapsed() + MAX_REST_MS);
    if (data.status !== 'live' || tenant.commits.refusal !== undefined) return;
    log(
      'error',
      `could not delete the expired records of ${tenant.name}/${table.definition.name}: ${toFailure(error).message}`,
    );
  }
}
