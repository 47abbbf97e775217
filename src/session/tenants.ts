/**
 * The beginning and the end of a tenant. Invariant: a new tenant has nothing of an earlier one of its name. What is
 * left of that, its backups, is from before the new one's `firstCommit`, and so only the operator's.
 */

import { backUp } from '../engine/history/backup.js';
import { inCopyTurn } from '../engine/history/copy-turn.js';
import type { Tenant } from '../engine/tenant.js';
import type { Context } from './context.js';

/** Starts an empty tenant. Returns false if there is one. */
export function createTenant(context: Context, dir: string): Promise<boolean> {
  return register(context, dir, () => false);
}

/** The same, unless `remove-dir` has left objects or tokens, which then come back. */
export function addOrReviveTenant(context: Context): Promise<boolean> {
  return register(
    context,
    context.dir,
    (tenant) => tenant.catalog.names.length > 0 || context.access.tokens.existFor(tenant.name),
  );
}

export function dropTenant(context: Context, dir: string): Promise<void> {
  const [{ access }, tenant] = [context, context.tenantNamed(dir)];
  return inCopyTurn(tenant, context.session, async () =>
    access.changes.run(async () => {
      // It may have been dropped during the wait.
      context.tenantNamed(dir);
      await empty(context, tenant);
      await access.removeTenant(tenant.name);
      // Until then, an object could be created.
      if (tenant.catalog.names.length > 0) await empty(context, tenant);
    }),
  );
}

async function register(context: Context, dir: string, revives: (tenant: Tenant) => boolean): Promise<boolean> {
  const { access, engine } = context;
  if (access.hasTenant(dir)) return false;
  access.checkTenantName(dir);
  const tenant = engine.tenant(dir);
  return inCopyTurn(tenant, context.session, async () => {
    if (access.hasTenant(dir)) return false;
    const isNew = !revives(tenant);
    if (isNew && tenant.catalog.names.length > 0) await setAside(context, tenant);
    return access.changes.run(async () => {
      // A reload may have registered it.
      if (isNew && !access.hasTenant(dir)) await empty(context, tenant);
      return access.addTenant(dir);
    });
  });
}

/** `remove-dir` has promised to keep the data. */
async function setAside({ services, engine }: Context, tenant: Tenant): Promise<void> {
  const { path } = await services.copies.run(() =>
    backUp(tenant, undefined, { tables: () => tenant.catalog.tables }, 'operator'),
  );
  engine.host.log('warn', `a new tenant takes the name [${tenant.name}]; the removed one's data is now in ${path}`);
}

async function empty({ access, engine }: Context, tenant: Tenant): Promise<void> {
  if (tenant.commits.assigned === 0) return access.tokens.removeAllOf(tenant.name);
  await tenant.reset();
  // Whatever SYNC is, no crash may leave the old tenant's data to the next.
  await engine.whenDurable();
}
