import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { listTenants } from '../api/catalog.js';
import { Problem } from '../api/problem.js';
import { ask, isAllowed } from '../api/session.js';
import { useLoad } from '../hooks.js';
import { addressOf, goTo } from '../router.js';
import { TextInput } from '../widgets/form.js';
import { NameDialog } from '../widgets/name-dialog.js';
import { announce } from '../widgets/notice.js';
import { Loaded } from '../widgets/outcome.js';
import { Page } from '../widgets/page.js';
import { PagedTable } from '../widgets/table.js';

async function createTenant(dir: string): Promise<void> {
  if ((await ask('add-dir', { dir })).at('status').text === 'dir_exists') throw new Problem(`${dir} exists already`);
  announce(`Created the tenant ${dir}`);
  goTo(addressOf('objects', { dir }));
}

function accessTo(dir: string): string {
  if (isAllowed('rwx', { dir })) return 'Full';
  if (isAllowed('rw', { dir })) return 'Read and write';
  return isAllowed('r', { dir }) ? 'Read' : 'Some objects';
}

export function TenantsPage(): JSX.Element {
  const tenants = useLoad(listTenants);
  const [search, setSearch] = useState('');
  const [isCreating, setCreating] = useState(false);
  const actions = isAllowed('rwx') && (
    <button type="button" class="primary" onClick={() => setCreating(true)}>
      New tenant
    </button>
  );
  return (
    <Page title="Tenants" summary="Each tenant holds its own objects. In SQL it is a database." actions={actions}>
      <div class="inline">
        <TextInput label="Find a tenant" value={search} onValue={setSearch} />
      </div>
      <Loaded from={tenants}>
        {(names) => (
          <PagedTable
            label="Tenants"
            rows={names.filter((name) => name.toLowerCase().includes(search.toLowerCase()))}
            empty={names.length === 0 ? 'There are no tenants yet.' : 'No tenant has that in its name.'}
            columns={[
              { title: 'Tenant', cell: (dir) => <a href={addressOf('objects', { dir })}>{dir}</a> },
              { title: 'Your access', cell: accessTo },
            ]}
          />
        )}
      </Loaded>
      {isCreating && (
        <NameDialog title="New tenant" verb="Create" onName={createTenant} onClose={() => setCreating(false)} />
      )}
    </Page>
  );
}
