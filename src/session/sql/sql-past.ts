/** The state that an `sql` request with `as_of` reads: the rows and the tables of that day. */

import { type Failure, toFailure } from '../../base/errors.js';
import { objectIdOf } from '../../catalog/table.js';
import {
  catalogOfVersions,
  checkExisted,
  type PinnedPast,
  pinPast,
  Timespan,
  type When,
} from '../../engine/history/past.js';
import type { Catalog } from '../../engine/tables/catalog.js';
import type { Tenant } from '../../engine/tenant.js';
import { historyUnavailable } from '../../storage/moment.js';
import type { Context } from '../context.js';

export interface SqlPast extends PinnedPast {
  readonly catalog: Catalog;
  /** Set if some table of that day may no longer be kept. */
  readonly lacks: Failure | undefined;
}

export async function pinForSql(context: Context, tenant: Tenant, when: When): Promise<SqlPast> {
  const pinned = await pinPast(tenant, context, when, async (_viewer, commit) => {
    checkExisted(commit, when);
    return true;
  });
  const [span, commit] = [new Timespan(tenant, undefined, true), pinned.view.snapshot];
  const seesAll = context.access.allows(context, 'r', { dir: tenant.name });
  // A token for one object does not reach others that have had its name.
  const versions = span.at(commit).filter(({ definition, objectId }) => {
    const present = tenant.catalog.table(definition.name);
    return seesAll || (present !== undefined && objectIdOf(present.definition) === objectId);
  });
  const { start } = span;
  const lacks = commit < start.commit ? toFailure(historyUnavailable(tenant.name, commit, start.commit)) : undefined;
  return { ...pinned, catalog: catalogOfVersions(versions), lacks };
}
