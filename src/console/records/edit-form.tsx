/** What the editors of fields and of documents share: saving, and what happens if somebody else was first. */
import type { ComponentChildren, JSX } from 'preact';
import { useState } from 'preact/hooks';
import { hasCode, Problem, toProblem } from '../api/problem.js';
import { isAllowed } from '../api/session.js';
import { useAction } from '../hooks.js';
import { useUnsavedEdits } from '../router.js';
import { Submit } from '../widgets/buttons.js';
import { confirm } from '../widgets/confirmation.js';
import { Form } from '../widgets/form.js';
import { announce } from '../widgets/notice.js';
import { ProblemBox } from '../widgets/outcome.js';
import { ChangeList } from './change-list.js';
import { type Change, changesBetween } from './changes.js';
import { readRecord, type StoredRecord } from './stored-record.js';

const OVERWRITING = {
  title: 'Save over the other change?',
  text: 'Where you both edited the same field, your value replaces theirs.',
  action: 'Save mine',
};

export interface EditorProps {
  record: StoredRecord;
  /** Told of each newer version that comes to light, or that there is none. */
  onStored(record: StoredRecord | null): void;
}

interface EditFormProps extends EditorProps {
  isEdited: boolean;
  /** Resolves to false if the person has backed out. */
  save(): Promise<boolean>;
  onReset(): void;
  /** Must carry the edits over to this newer version. */
  onOvertaken(newer: StoredRecord): void;
  source?: string;
  children: ComponentChildren;
}

function failUnread(error: unknown): never {
  throw new Problem(`Saved, but not read back: ${toProblem(error).message}`, { hint: 'Reload the page.' });
}

export function EditForm(props: EditFormProps): JSX.Element {
  const { record, onStored, isEdited, save, onReset, onOvertaken, source, children } = props;
  const { schema, key } = record;
  const [theirs, setTheirs] = useState<Change[]>();
  const action = useAction();
  useUnsavedEdits(isEdited);
  const reset = (): void => {
    setTheirs(undefined);
    onReset();
  };
  const showConflict = async (): Promise<void> => {
    const current = await readRecord(schema.target, key);
    if (current === null) throw new Problem('Not saved: this record has been deleted, or has expired');
    setTheirs(changesBetween(record, current));
    onOvertaken(current);
    onStored(current);
  };
  const submit = async (): Promise<void> => {
    if (!isEdited) return announce('Nothing has been edited');
    // A second press of Save must not pass for having read the warning.
    if (theirs !== undefined && !(await confirm(OVERWRITING))) return;
    try {
      if (!(await save())) return;
    } catch (error) {
      if (!hasCode(error, 'condition_not_met') && !hasCode(error, 'not_found')) throw error;
      return showConflict();
    }
    const stored = await readRecord(schema.target, key).catch(failUnread);
    reset();
    onStored(stored);
    announce(`Saved ${key}`);
  };
  return (
    <Form class="card padded stack" onSubmit={() => action.run(submit)}>
      {/* What was typed during a save would be lost when it ends. */}
      <div onBeforeInput={(event) => action.isBusy && event.preventDefault()}>{children}</div>
      {theirs && <Conflict theirs={theirs} />}
      <ProblemBox problem={action.problem} source={source} />
      {isAllowed('rw', schema.target) && (
        <div class="actions">
          <Submit label={theirs ? 'Save anyway' : 'Save'} action={action} />
          <button type="button" aria-disabled={!isEdited} onClick={() => action.run(async () => reset())}>
            Discard edits
          </button>
        </div>
      )}
    </Form>
  );
}

function Conflict({ theirs }: { theirs: readonly Change[] }): JSX.Element {
  return (
    <div class="callout warning" role="alert">
      <p>
        <strong>Not saved: somebody else has changed this record since you opened it.</strong>
      </p>
      <ChangeList changes={theirs} />
      <p>Saving again puts your edits over these changes.</p>
    </div>
  );
}
