import type { Table } from '../../engine/tables/table.js';
import type { Tenant } from '../../engine/tenant.js';
import type { Call } from './call.js';
import { badParameter, missing } from './request.js';

/** For the server's modes that take `dir` and `object` to narrow their work. Each is looked up as its turn comes. */
export function* objectsInScope(call: Call): Generator<{ tenant: Tenant; object: string; table: Table }> {
  if (call.object !== '') {
    if (call.dir === '') throw missing('object requires dir');
    yield { tenant: call.tenant, object: call.object, table: call.table };
    return;
  }
  for (const dir of call.dir === '' ? call.access.listTenants() : [call.tenant.name]) {
    for (const object of call.engine.tenant(dir).catalog.names) {
      const tenant = call.engine.tenant(dir);
      const table = tenant.catalog.table(object);
      if (table !== undefined) yield { tenant, object, table };
    }
  }
}

/** Nothing, for the whole tenant. An object that is given but empty must not widen to that. */
export function objectOrTenant({ request, dir, object }: Call): string | undefined {
  if (dir === '') throw missing('Missing mode, dir, or object');
  if (request.text('object') === '') throw badParameter('object', 'a name, or left out');
  return object || undefined;
}
