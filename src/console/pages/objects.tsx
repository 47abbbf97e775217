import type { JSX } from 'preact';
import { listObjects } from '../api/catalog.js';
import { ask, isAllowed } from '../api/session.js';
import { formatCount } from '../format.js';
import { useAction, useLoad } from '../hooks.js';
import { addressOf, goTo } from '../router.js';
import { confirm } from '../widgets/confirmation.js';
import { announce } from '../widgets/notice.js';
import { Loaded, ProblemBox } from '../widgets/outcome.js';
import { Page } from '../widgets/page.js';
import { PagedTable } from '../widgets/table.js';

async function dropTenant(dir: string): Promise<void> {
  const text = 'All its objects, with their records and history, and its tokens and roles are deleted for good.';
  if (!(await confirm({ title: `Drop the tenant ${dir}?`, text, action: 'Drop tenant', typed: dir }))) return;
  // `remove-dir` would only hide the data.
  await ask('sql', { sql: `DROP DATABASE "${dir.replaceAll('"', '""')}"` });
  announce(`Dropped the tenant ${dir}`);
  goTo(addressOf('tenants'));
}

export function ObjectsPage({ dir }: { dir: string }): JSX.Element {
  const objects = useLoad(() => listObjects(dir));
  const action = useAction();
  const actions = (
    <>
      {isAllowed('rwx') && (
        <button type="button" class="danger" onClick={() => action.run(() => dropTenant(dir))}>
          Drop tenant
        </button>
      )}
      {isAllowed('create', { dir }) && (
        <a class="button primary" href={addressOf('new-object', { dir })}>
          New object
        </a>
      )}
    </>
  );
  return (
    <Page title={dir} within={{}} tabsOf={{ dir }} actions={actions}>
      <ProblemBox problem={action.problem} />
      <Loaded from={objects}>
        {(rows) => (
          <PagedTable
            label="Objects"
            rows={rows}
            empty="This tenant has no objects yet."
            columns={[
              { title: 'Object', cell: ({ name }) => <a href={addressOf('records', { dir, object: name })}>{name}</a> },
              { title: 'Key', cell: ({ primaryKey }) => primaryKey ?? <span class="token">hidden</span> },
              { title: 'Records', kind: 'number', cell: ({ recordCount }) => formatCount(recordCount) },
            ]}
          />
        )}
      </Loaded>
    </Page>
  );
}
