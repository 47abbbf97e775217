import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import type { Field } from '../api/catalog.js';
import { type JsonObject, printJson } from '../api/json.js';
import { isAllowed } from '../api/session.js';
import { ChangeList } from './change-list.js';
import { EditForm, type EditorProps } from './edit-form.js';
import { FieldRows, type FieldState } from './field-rows.js';
import { type Draft, draftOf, isEditedAsJson, valueOfDraft } from './field-text.js';
import type { StoredRecord } from './stored-record.js';
import { type Drafts, hasField, saveFields } from './writes.js';

/** A text is typed as it is or as JSON, by what is stored; so an edit may have to be spelled anew. */
function carriedOver(field: Field, draft: Draft, older: JsonObject, newer: JsonObject): Draft {
  const [before, after] = [older.get(field.name), newer.get(field.name)];
  if (draft === null || isEditedAsJson(field, before) === isEditedAsJson(field, after)) return draft;
  const value = valueOfDraft(field, draft, before);
  return typeof value === 'string' && !isEditedAsJson(field, after) ? value : printJson(value);
}

export function FieldsEditor({ record, onStored }: EditorProps): JSX.Element {
  const { schema, value } = record;
  const [drafts, setDrafts] = useState<Drafts>(new Map());
  const [stranded, setStranded] = useState<Drafts>(new Map());
  const stateOf = (field: Field): FieldState => ({
    start: draftOf(field, value.get(field.name)),
    isJson: isEditedAsJson(field, value.get(field.name)),
    isLocked: !isAllowed('rw', schema.target) || schema.primaryKey.includes(field.name) || field.fill === 'auto_update',
  });
  const carryOver = (newer: StoredRecord): void => {
    const [kept, dropped] = [new Map<string, Draft>(), new Map<string, Draft>()];
    for (const field of schema.fields) {
      const draft = drafts.get(field.name);
      if (draft === undefined) continue;
      if (hasField(newer.schema, field)) kept.set(field.name, carriedOver(field, draft, value, newer.value));
      else dropped.set(field.name, draft);
    }
    setDrafts(kept);
    setStranded(dropped);
  };
  const reset = (): void => {
    setDrafts(new Map());
    setStranded(new Map());
  };
  return (
    <EditForm
      {...{ record, onStored }}
      isEdited={drafts.size > 0}
      save={() => saveFields(record, drafts).then(() => true)}
      onReset={reset}
      onOvertaken={carryOver}
    >
      <div class="stack">
        <FieldRows fields={schema.fields} stateOf={stateOf} drafts={drafts} onDrafts={setDrafts} />
        {stranded.size > 0 && <StrandedEdits drafts={stranded} />}
      </div>
    </EditForm>
  );
}

function StrandedEdits({ drafts }: { drafts: Drafts }): JSX.Element {
  return (
    <div class="callout problem" role="alert">
      <p>These edits cannot be saved: their field has been renamed, removed or replaced.</p>
      <ChangeList changes={[...drafts].map(([name, after]) => ({ name, before: undefined, after }))} />
    </div>
  );
}
