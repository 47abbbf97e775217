import type { JSX } from 'preact';
import { describe, type Schema } from '../api/catalog.js';
import type { Target } from '../api/identity.js';
import { ask, isAllowed } from '../api/session.js';
import { formatCount, formatDuration } from '../format.js';
import { useAction, useLoad } from '../hooks.js';
import { addressOf, goTo } from '../router.js';
import { confirm } from '../widgets/confirmation.js';
import { announce } from '../widgets/notice.js';
import { Loaded, ProblemBox } from '../widgets/outcome.js';
import { Figures, Page } from '../widgets/page.js';
import { FieldsSection } from './schema-fields.js';
import { IndexesSection } from './schema-indexes.js';

async function dropObject(target: Target): Promise<void> {
  const { dir, object } = target;
  const text = 'Its records, their history, its files and its tokens are deleted for good. Its backups stay.';
  if (!(await confirm({ title: `Drop the object ${object}?`, text, action: 'Drop object', typed: object }))) return;
  await ask('drop-object', target);
  announce(`Dropped the object ${object}`);
  goTo(addressOf('objects', { dir }));
}

function figuresOf({ recordCount, splits, primaryKey, autoKey, ttlSeconds }: Schema): Record<string, string> {
  return {
    Records: formatCount(recordCount),
    Shards: formatCount(splits),
    Key: primaryKey.join(', ') || (autoKey ?? 'Given'),
    'Records expire': ttlSeconds === undefined ? 'No' : `After ${formatDuration(1000 * ttlSeconds)}`,
  };
}

export function SchemaPage({ target }: { target: Target }): JSX.Element {
  const loading = useLoad(() => describe(target));
  const action = useAction();
  const actions = isAllowed('rwx', target) && (
    <button type="button" class="danger" onClick={() => action.run(() => dropObject(target))}>
      Drop object
    </button>
  );
  return (
    <Page title={target.object} within={{ dir: target.dir }} tabsOf={target} actions={actions}>
      <ProblemBox problem={action.problem} />
      <Loaded from={loading}>
        {(schema) => (
          <>
            <Figures figures={figuresOf(schema)} />
            <div class="columns">
              <FieldsSection schema={schema} onChanged={loading.reload} />
              <IndexesSection schema={schema} onChanged={loading.reload} />
            </div>
          </>
        )}
      </Loaded>
    </Page>
  );
}
