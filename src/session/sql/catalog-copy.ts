/** What SQL is told of a database's tables. */

import { Catalog } from '../../engine/tables/catalog.js';
import type { Table } from '../../engine/tables/table.js';
import type { Tenant } from '../../engine/tenant.js';
import type { WorkerLink } from '../../engine/threads/worker-link.js';
import type { CatalogData, CatalogView } from '../../sql/catalog.js';
import type { Lookup } from '../../sql/statement/lookups.js';
import type { Task } from '../../sql/statement/task.js';
import type { Context } from '../context.js';

export interface CatalogCopy {
  readonly source: Catalog;
  readonly data: CatalogData;
  readonly tables: ReadonlyMap<number, Table>;
  /** Those that workers have planned on it, the last used first. */
  readonly lookups: Lookup[];
  /** The statements on it that workers have found to be small. */
  readonly smallTexts: Set<string>;
  /** Of the tenant's catalogs, the last that each worker has been sent. */
  readonly lastSent: Map<WorkerLink, CatalogData>;
}

const MIN_LARGE_BYTES = 2 ** 18;
const copies = new WeakMap<Catalog, CatalogCopy>();
const sent = new WeakMap<object, CatalogCopy['lastSent']>();

export function copyOf(tenant: Tenant | undefined, source = Catalog.EMPTY): CatalogCopy {
  const known = copies.get(source);
  if (known !== undefined) return known;
  const [{ tables, version }, lastSent] = [source, (tenant && sent.get(tenant)) ?? new Map()];
  const copy = {
    source,
    data: { version: String(version), tables: tables.map(({ definition }) => definition) },
    tables: new Map(tables.map((table) => [table.definition.id, table])),
    lookups: [],
    smallTexts: new Set<string>(),
    lastSent,
  };
  if (tenant !== undefined) sent.set(tenant, lastSent);
  copies.set(source, copy);
  return copy;
}

export function taskOf(context: Context, work: Task['work'], view: CatalogView): Task {
  const { links, spillFolder } = context.engine;
  return { work, view, workers: links.length, spillFolder };
}

export function viewOf(context: Context, database: string, { data, tables }: CatalogCopy): CatalogView {
  const { access } = context;
  const mayRead = (object?: string): boolean => access.allows(context, 'r', { dir: database, object });
  const large: number[] = [];
  for (const [id, table] of tables) if (table.data.liveBytes >= MIN_LARGE_BYTES) large.push(id);
  return {
    database,
    exists: access.hasTenant(database),
    visible: mayRead() ? undefined : data.tables.map(({ name }) => name).filter(mayRead),
    large,
  };
}
