import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { describe, type Schema } from '../api/catalog.js';
import type { Target } from '../api/identity.js';
import type { JsonObject } from '../api/json.js';
import { ask, isAllowed } from '../api/session.js';
import { useAction, useLoad } from '../hooks.js';
import { addressOf, goTo } from '../router.js';
import { confirm } from '../widgets/confirmation.js';
import { announce } from '../widgets/notice.js';
import { Loaded, ProblemBox } from '../widgets/outcome.js';
import { Page, Section } from '../widgets/page.js';
import { DocumentEditor } from './document-editor.js';
import { FieldsEditor } from './fields-editor.js';
import { History } from './history.js';
import { readRecord } from './stored-record.js';

async function deleteRecord(target: Target, key: string): Promise<void> {
  const text = `It is taken out of ${target.object}. Foreign keys that cascade delete their records too.`;
  if (!(await confirm({ title: `Delete the record ${key}?`, text, action: 'Delete' }))) return;
  const status = (await ask('delete', { ...target, key })).at('status').text;
  announce(status === 'deleted' ? `Deleted ${key}` : `${key} was gone already`);
  goTo(addressOf('records', target));
}

export function RecordPage({ target, recordKey }: { target: Target; recordKey: string }): JSX.Element {
  const loading = useLoad(() => Promise.all([describe(target), readRecord(target, recordKey)]));
  const action = useAction();
  const actions = isAllowed('rw', target) && loading.value?.[1] !== undefined && (
    <button type="button" class="danger" onClick={() => action.run(() => deleteRecord(target, recordKey))}>
      Delete record
    </button>
  );
  return (
    <Page title={recordKey} within={target} actions={actions}>
      <ProblemBox problem={action.problem} />
      <Loaded from={loading}>{([schema, first]) => <RecordView {...{ schema, recordKey, first }} />}</Loaded>
    </Page>
  );
}

interface RecordViewProps {
  schema: Schema;
  recordKey: string;
  first: JsonObject | undefined;
}

function RecordView({ schema, recordKey, first }: RecordViewProps): JSX.Element {
  const [{ value, revision }, setState] = useState({ value: first, revision: 0 });
  const Editor = schema.holdsDocuments ? DocumentEditor : FieldsEditor;
  const onStored = (stored: JsonObject): void => setState({ value: stored, revision: revision + 1 });
  return (
    <div class="columns">
      <Section title="Record">
        {value === undefined ? (
          <p class="card empty">There is no record with this key now.</p>
        ) : (
          <Editor record={{ schema, key: recordKey, value }} onStored={onStored} />
        )}
      </Section>
      <History {...{ schema, recordKey, revision }} />
    </div>
  );
}
