import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import type { Field } from '../api/catalog.js';
import { type JsonObject, printJson } from '../api/json.js';
import { isAllowed } from '../api/session.js';
import { EditForm, type EditorProps } from './edit-form.js';
import { FieldRows, type FieldState } from './field-rows.js';
import { type Draft, draftOf, isEditedAsJson, valueOfDraft } from './field-text.js';
import { type Drafts, saveFields } from './writes.js';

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
  const stateOf = (field: Field): FieldState => ({
    start: draftOf(field, value.get(field.name)),
    isJson: isEditedAsJson(field, value.get(field.name)),
    isLocked: !isAllowed('rw', schema.target) || schema.primaryKey.includes(field.name) || field.fill === 'auto_update',
  });
  const carryOver = (newer: JsonObject): void =>
    setDrafts(new Map([...drafts].map(([field, draft]) => [field, carriedOver(field, draft, value, newer)])));
  return (
    <EditForm
      {...{ record, onStored }}
      isEdited={drafts.size > 0}
      save={() => saveFields(record, drafts)}
      onReset={() => setDrafts(new Map())}
      onOvertaken={carryOver}
    >
      <FieldRows fields={schema.fields} stateOf={stateOf} drafts={drafts} onDrafts={setDrafts} />
    </EditForm>
  );
}
