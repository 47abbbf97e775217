/** Drops an object's old versions at once. */

import { objectIdOf } from '../../catalog/table.js';
import { unhurried } from '../schema/table-copy.js';
import type { Session } from '../session.js';
import { sweep } from '../sweeper.js';
import type { Table } from '../tables/table.js';
import type { TableData } from '../tables/table-data.js';
import type { Tenant } from '../tenant.js';
import { atPresent, locateIn } from './past.js';

/** How long it waits for reads that still need what it would drop. After that it spares what they need. */
const READERS_WAIT_MS = 2000;

export interface Vacuuming {
  readonly name: string;
  readonly keepsHistory: boolean;
  /** Set for a caller who may end the history of the objects that had the name before. */
  readonly reachesOthers: boolean;
}

/** The replaced tables of the object that has this name, and those of the objects that were dropped under it. */
export function retiredUnder(
  { tables }: Tenant,
  { name, reachesOthers }: Omit<Vacuuming, 'keepsHistory'>,
): TableData[] {
  // An object's newest table comes last.
  const newest = new Map(tables.published.map((data) => [objectIdOf(data.definition), data]));
  return tables.published.filter(({ status, definition }) => {
    const last = newest.get(objectIdOf(definition));
    return status === 'retired' && last?.definition.name === name && (reachesOthers || last.status === 'live');
  });
}

/** Returns the number of deleted keys that are gone. Without a table, only its name's retired ones are left to drop. */
export async function vacuum(tenant: Tenant, session: Session, vacuuming: Vacuuming): Promise<number> {
  const { name, keepsHistory } = vacuuming;
  const { commits, runtime, tables } = tenant;
  const table = tenant.catalog.table(name);
  if (table !== undefined) await sweep(tenant, table, session);
  await whenRead(tenant);
  const cleaned = table === undefined ? 0 : await compact(tenant, table, keepsHistory);
  if (!keepsHistory) {
    for (const data of retiredUnder(tenant, vacuuming)) tables.forget(data);
    if (table !== undefined) tables.forgetDefinitions(table.data, Number.POSITIVE_INFINITY);
  }
  await runtime.checkpoint(tenant.name);
  if (commits.refusal !== undefined) throw commits.refusal;
  return cleaned;
}

/** Drops only the tables that a copy has replaced, with the values that the copy has left out. */
export async function forgetPredecessors(tenant: Tenant, vacuuming: Vacuuming): Promise<void> {
  await whenRead(tenant);
  for (const data of retiredUnder(tenant, vacuuming))
    tenant.wantsCheckpoint = tenant.tables.forget(data) || tenant.wantsCheckpoint;
}

async function whenRead({ commits, snapshots, runtime }: Tenant): Promise<void> {
  await commits.whenSettled();
  await new Promise<void>((resolve) => {
    const cancel = runtime.host.clock.after(READERS_WAIT_MS, resolve);
    void snapshots.whenPast(commits.lastChange).then(resolve).then(cancel);
  });
}

async function compact(tenant: Tenant, table: Table, keepsHistory: boolean): Promise<number> {
  const { commits, snapshots, runtime } = tenant;
  const window = { commit: commits.settled, timeMs: runtime.host.clock.now() - tenant.retention.historyMs };
  const kept = keepsHistory
    ? (await atPresent(tenant, unhurried(), (viewer) => locateIn([table], viewer, window))).last
    : window;
  return table.data.vacuum(Math.min(kept.commit, snapshots.oldest));
}
