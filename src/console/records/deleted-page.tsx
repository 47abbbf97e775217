/** The way to the history of records that no list shows any more. */
import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import type { Target } from '../api/identity.js';
import { counted, formatTime } from '../format.js';
import { useLoad } from '../hooks.js';
import { addressOf, goTo } from '../router.js';
import { Form, TextInput } from '../widgets/form.js';
import { Loaded } from '../widgets/outcome.js';
import { Page } from '../widgets/page.js';
import { type Column, PagedTable } from '../widgets/table.js';
import { type Deletion, findDeletions, type Search } from './deletions.js';

/** In changes. The feed gives each with its whole record, and the page must hold them all. */
const [NEAR, FAR] = [2000, 50_000];

function coverageOf({ changes, skipped, isWhole }: Search): string {
  const searched = isWhole ? 'all the history that is kept' : `the last ${counted(changes, 'change')}`;
  const but = skipped === 0 ? '' : `, but for ${counted(skipped, 'large commit')}`;
  return `Searched: ${searched}${but}.`;
}

export function DeletedPage({ target }: { target: Target }): JSX.Element {
  const [depth, setDepth] = useState(NEAR);
  const [key, setKey] = useState('');
  const loading = useLoad(() => findDeletions(target, depth), String(depth));
  const addressOfKey = (key: string): string => addressOf('record', { ...target, key });
  const columns: Column<Deletion>[] = [
    {
      title: 'Key',
      cell: ({ key }) => (
        <a class="value" href={addressOfKey(key)}>
          {key}
        </a>
      ),
    },
    { title: 'Deleted', cell: ({ at }) => formatTime(at) },
    { title: 'Commit', kind: 'number', cell: ({ commit }) => commit },
  ];
  return (
    <Page title={target.object} within={{ dir: target.dir }} tabsOf={target}>
      <Form class="inline" onSubmit={() => goTo(addressOfKey(key))}>
        <TextInput label="Key" value={key} onValue={setKey} isRequired />
        <button type="submit">Show history</button>
      </Form>
      <Loaded from={loading}>
        {(search) => (
          <>
            <PagedTable
              label="Deleted records"
              rows={search.deletions}
              columns={columns}
              empty="No delete was found."
            />
            <div class="actions">
              <span class="muted">{coverageOf(search)}</span>
              {depth === NEAR && (!search.isWhole || search.skipped > 0) && (
                <button type="button" onClick={() => setDepth(FAR)}>
                  Search further
                </button>
              )}
            </div>
          </>
        )}
      </Loaded>
    </Page>
  );
}
