/** What the editors of fields and of documents share: saving, and what happens if somebody else was first. */
import type { ComponentChildren, JSX } from 'preact';
import { useState } from 'preact/hooks';
import type { JsonObject } from '../api/json.js';
import { hasCode, Problem } from '../api/problem.js';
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
  /** Told of each newer version that comes to light. */
  onStored(value: JsonObject): void;
}

interface EditFormProps extends EditorProps {
  isEdited: boolean;
  /** Resolves to the record as stored, or to nothing if the person has backed out. */
  save(): Promise<JsonObject | undefined>;
  onReset(): void;
  /** Must carry the edits over to this newer version. */
  onOvertaken(value: JsonObject): void;
  source?: string;
  children: ComponentChildren;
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
  const submit = async (): Promise<void> => {
    if (!isEdited) return announce('Nothing has been edited');
    // A second press of Save must not pass for having read the warning.
    if (theirs !== undefined && !(await confirm(OVERWRITING))) return;
    try {
      const stored = await save();
      if (stored === undefined) return;
      reset();
      onStored(stored);
      announce(`Saved ${key}`);
    } catch (error) {
      if (!hasCode(error, 'condition_not_met') && !hasCode(error, 'not_found')) throw error;
      const current = await readRecord(schema.target, key);
      if (current === undefined) throw new Problem('Not saved: this record has been deleted, or has expired');
      setTheirs(changesBetween(schema, record.value, current));
      onOvertaken(current);
      onStored(current);
    }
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
      <p>Your edits are still above. Saving again puts them over these changes.</p>
    </div>
  );
}
