/** Which page an address stands for. */
import type { JSX } from 'preact';
import type { Target } from './api/identity.js';
import { MonitorPage } from './monitor/monitor-page.js';
import { AddressesPage } from './pages/addresses.js';
import { BackupsPage } from './pages/backups.js';
import { NewObjectPage } from './pages/new-object.js';
import { ObjectsPage } from './pages/objects.js';
import { SchemaPage } from './pages/schema.js';
import { TenantsPage } from './pages/tenants.js';
import { TokensPage } from './pages/tokens.js';
import { QueryPage } from './query/query-page.js';
import { DeletedPage } from './records/deleted-page.js';
import { NewRecordPage } from './records/new-record-page.js';
import { RecordPage } from './records/record-page.js';
import { RecordsPage } from './records/records-page.js';
import { addressOf, type Route } from './router.js';
import { Page } from './widgets/page.js';

/** While this stays the same, the page keeps its state and its focus. */
export function pageIdentity({ page, parameters }: Route): string {
  const names = page === 'query' ? [] : ['dir', 'object', 'key'];
  return JSON.stringify([page, ...names.map((name) => parameters.get(name))]);
}

export function CurrentPage({ route }: { route: Route }): JSX.Element {
  const [dir, object] = [route.parameters.get('dir'), route.parameters.get('object')];
  const inTenant = (): JSX.Element | undefined => {
    if (!dir) return undefined;
    return object ? pageOfObject(route, { dir, object }) : pageOfTenant(route, dir);
  };
  return (
    pageOfServer(route) ??
    inTenant() ?? (
      <Page title="No such page">
        <a href={addressOf('tenants')}>Go to the tenants</a>
      </Page>
    )
  );
}

function pageOfServer({ page, parameters }: Route): JSX.Element | undefined {
  if (page === 'tenants') return <TenantsPage />;
  if (page === 'query') return <QueryPage asked={parameters.get('dir') ?? undefined} />;
  if (page === 'monitor') return <MonitorPage />;
  if (page === 'tokens') return <TokensPage />;
  return page === 'addresses' ? <AddressesPage /> : undefined;
}

function pageOfTenant({ page }: Route, dir: string): JSX.Element | undefined {
  if (page === 'objects') return <ObjectsPage dir={dir} />;
  if (page === 'new-object') return <NewObjectPage dir={dir} />;
  return page === 'backups' ? <BackupsPage dir={dir} /> : undefined;
}

function pageOfObject({ page, parameters }: Route, target: Target): JSX.Element | undefined {
  const key = parameters.get('key');
  if (page === 'records') return <RecordsPage target={target} parameters={parameters} />;
  if (page === 'record' && key) return <RecordPage target={target} recordKey={key} />;
  if (page === 'new-record') return <NewRecordPage target={target} />;
  if (page === 'deleted') return <DeletedPage target={target} />;
  if (page === 'schema') return <SchemaPage target={target} />;
  return page === 'backups' ? <BackupsPage {...target} /> : undefined;
}
