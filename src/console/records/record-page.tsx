import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import type { Target } from '../api/identity.js';
import { hasCode } from '../api/problem.js';
import { isAllowed } from '../api/session.js';
import { useAction, useLoad } from '../hooks.js';
import { addressBeside, goTo } from '../router.js';
import { confirm, type Question } from '../widgets/confirmation.js';
import { announce } from '../widgets/notice.js';
import { Loaded, ProblemBox } from '../widgets/outcome.js';
import { Page, Section } from '../widgets/page.js';
import { ChangeList } from './change-list.js';
import { changesBetween } from './changes.js';
import { DocumentEditor } from './document-editor.js';
import type { EditorProps } from './edit-form.js';
import { FieldsEditor } from './fields-editor.js';
import { History } from './history.js';
import { readRecord, type StoredRecord } from './stored-record.js';
import { deleteRecord } from './writes.js';

function deletionQuestion(seen: StoredRecord, current: StoredRecord): Question {
  const changes = changesBetween(seen, current);
  const details = changes.length > 0 && (
    <div class="callout warning" role="alert">
      <strong>Somebody else has changed this record since you opened it.</strong>
      <ChangeList changes={changes} />
    </div>
  );
  return {
    title: `Delete the record ${seen.key}?`,
    text: `It is taken out of ${seen.schema.target.object}. Foreign keys that cascade delete their records too.`,
    details,
    action: details ? 'Delete anyway' : 'Delete',
  };
}

/** Asks again whenever the record has changed behind the question. */
async function confirmAndDelete(seen: StoredRecord): Promise<void> {
  const { key, schema } = seen;
  const current = await readRecord(schema.target, key);
  try {
    if (current !== null && !(await confirm(deletionQuestion(seen, current)))) return;
    if (current !== null) await deleteRecord(current);
  } catch (error) {
    if (hasCode(error, 'condition_not_met')) return confirmAndDelete(seen);
    throw error;
  }
  announce(`${current === null ? `${key} was gone already` : `Deleted ${key}`}. Its history is under Deleted.`);
  goTo(addressBeside('records'));
}

export function RecordPage({ target, recordKey }: { target: Target; recordKey: string }): JSX.Element {
  const loading = useLoad(() => readRecord(target, recordKey));
  const [newer, setNewer] = useState<{ record: StoredRecord | null; revision: number }>();
  const action = useAction();
  const { record, revision } = newer ?? { record: loading.value, revision: 0 };
  const onStored = (stored: StoredRecord | null): void => setNewer({ record: stored, revision: revision + 1 });
  const actions = isAllowed('rw', target) && record && (
    <button type="button" class="danger" onClick={() => action.run(() => confirmAndDelete(record))}>
      Delete record
    </button>
  );
  return (
    <Page title={recordKey} within={target} actions={actions}>
      <ProblemBox problem={action.problem} />
      <Loaded from={loading}>
        {() => (
          <div class="columns">
            <Section title="Record">
              {record ? (
                <Editor {...{ record, onStored }} />
              ) : (
                <p class="card empty">There is no record with this key now.</p>
              )}
            </Section>
            <History {...{ target, recordKey, revision }} />
          </div>
        )}
      </Loaded>
    </Page>
  );
}

function Editor(props: EditorProps): JSX.Element {
  return props.record.schema.holdsDocuments ? <DocumentEditor {...props} /> : <FieldsEditor {...props} />;
}
