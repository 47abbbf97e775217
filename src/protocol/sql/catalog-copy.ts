/** What SQL is told of a database's tables. */

import type { Table } from '../../engine/table.js';
import type { Tenant } from '../../engine/tenant.js';
import type { CatalogData, CatalogView } from '../../sql/catalog.js';
import type { Lookup } from '../../sql/statement/lookups.js';
import type { Call } from '../call.js';

export interface CatalogCopy {
  readonly data: CatalogData;
  readonly tables: ReadonlyMap<number, Table>;
  /** Those that workers have planned on it, the last used first. */
  readonly lookups: Lookup[];
  /** The statements on it that workers have found to be small. */
  readonly smallTexts: Set<string>;
  isCurrent(): boolean;
}

const MIN_LARGE_BYTES = 2 ** 18;
const NO_TABLES: CatalogCopy = {
  data: { version: '', tables: [] },
  tables: new Map(),
  lookups: [],
  smallTexts: new Set(),
  isCurrent: () => true,
};
const copies = new WeakMap<Tenant, CatalogCopy>();
/** Across all tenants, and all their lives, since workers keep catalogs by it. */
let lastVersion = 0;

export function catalogOf(tenant: Tenant | undefined): CatalogCopy {
  if (tenant === undefined) return NO_TABLES;
  const known = copies.get(tenant);
  // After a failure the catalog may hold a change that was refused, which `tables` says.
  if (known?.isCurrent() && tenant.commits.refusal === undefined) return known;
  const { tables, catalogVersion } = tenant;
  const copy = catalogWith(tables, () => tenant.catalogVersion === catalogVersion);
  copies.set(tenant, copy);
  return copy;
}

export function catalogWith(tables: readonly Table[], isCurrent: () => boolean): CatalogCopy {
  return {
    data: { version: String(++lastVersion), tables: tables.map(({ definition }) => definition) },
    tables: new Map(tables.map((table) => [table.definition.id, table])),
    lookups: [],
    smallTexts: new Set(),
    isCurrent,
  };
}

export function viewOf(call: Call, database: string, { data, tables }: CatalogCopy): CatalogView {
  const { access } = call;
  const mayRead = (object?: string): boolean => access.allows(call, 'r', { dir: database, object });
  return {
    database,
    exists: access.hasTenant(database),
    visible: mayRead() ? undefined : data.tables.map(({ name }) => name).filter(mayRead),
    large: data.tables.map(({ id }) => id).filter((id) => (tables.get(id)?.liveBytes ?? 0) >= MIN_LARGE_BYTES),
  };
}
