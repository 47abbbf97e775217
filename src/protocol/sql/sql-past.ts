/** The state that an `sql` request with `as_of` reads: the rows and the tables of that day. */

import type { Catalog } from '../../engine/catalog.js';
import { catalogOfVersions, checkExisted, type PinnedPast, pinPast, Timespan, type When } from '../../engine/past.js';
import type { Tenant } from '../../engine/tenant.js';
import { historyUnavailable } from '../../storage/moment.js';
import { type Failure, toFailure } from '../../values/errors.js';
import { objectIdOf } from '../../values/table.js';
import type { Context } from '../context.js';

export interface SqlPast extends PinnedPast {
  readonly catalog: Catalog;
  /** Set if some table of that day may no longer be kept. */
  readonly lacks: Failure | undefined;
}

export async function pinForSql(call: Context, tenant: Tenant, when: When): Promise<SqlPast> {
  const pinned = await pinPast(tenant, call, when, async (_viewer, commit) => {
    checkExisted(commit, when);
    return true;
  });
  const [span, commit] = [new Timespan(tenant, undefined, true), pinned.view.snapshot];
  const seesAll = call.access.allows(call, 'r', { dir: tenant.name });
  // A token for one object does not reach others that have had its name.
  const versions = span.at(commit).filter(({ definition, objectId }) => {
    const present = tenant.catalog.table(definition.name);
    return seesAll || (present !== undefined && objectIdOf(present.definition) === objectId);
  });
  const { start } = span;
  const lacks = commit < start.commit ? toFailure(historyUnavailable(tenant.name, commit, start.commit)) : undefined;
  return { ...pinned, catalog: catalogOfVersions(versions), lacks };
}
