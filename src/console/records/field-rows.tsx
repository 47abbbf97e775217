/** An input for each field of a record. */
import type { JSX } from 'preact';
import { useId } from 'preact/hooks';
import type { Field } from '../api/catalog.js';
import { AS_TYPED, Checkbox } from '../widgets/form.js';
import { type Draft, holdsJson, isText } from './field-text.js';
import type { Drafts } from './writes.js';

export interface FieldState {
  /** What the input holds until it is edited. */
  readonly start: Draft;
  readonly isJson: boolean;
  readonly isLocked: boolean;
  readonly placeholder?: string;
}

interface FieldRowsProps {
  fields: readonly Field[];
  stateOf(field: Field): FieldState;
  /** Only those that differ from their start. */
  drafts: Drafts;
  onDrafts(drafts: Drafts): void;
}

export function FieldRows({ fields, stateOf, drafts, onDrafts }: FieldRowsProps): JSX.Element {
  return (
    <div class="fields">
      {fields.map((field) => {
        const state = stateOf(field);
        const onDraft = (draft: Draft): void => {
          const next = new Map(drafts).set(field.name, draft);
          if (draft === state.start) next.delete(field.name);
          onDrafts(next);
        };
        return <FieldRow key={field.name} {...{ field, state, onDraft }} edit={drafts.get(field.name)} />;
      })}
    </div>
  );
}

interface FieldRowProps {
  field: Field;
  state: FieldState;
  edit: Draft | undefined;
  onDraft(draft: Draft): void;
}

function FieldRow({ field, state, edit, onDraft }: FieldRowProps): JSX.Element {
  const id = useId();
  const draft = edit === undefined ? state.start : edit;
  return (
    <div class={edit === undefined ? 'field' : 'field edited'}>
      <div>
        <label for={id}>{field.name}</label>
        <small id={`${id}-type`}>
          {/* The input lists an enum's labels, and the box beside it tells of NULL. */}
          {field.declaration.replace(/^enum\(.*?\)/, 'enum').replace(/:(?:nullable|not_null)$/, '')}
          {state.isJson && !holdsJson(field) && ', as a JSON string'}
        </small>
      </div>
      <FieldInput {...{ id, field, state, draft, onDraft }} />
      {field.isNullable && (
        <Checkbox
          label="NULL"
          fullLabel={`${field.name} is NULL`}
          isChecked={draft === null}
          isDisabled={state.isLocked}
          onChecked={(isNull) => onDraft(isNull ? null : (state.start ?? ''))}
        />
      )}
    </div>
  );
}

function FieldInput(props: Omit<FieldRowProps, 'edit'> & { id: string; draft: Draft }): JSX.Element {
  const { id, field, state, draft, onDraft } = props;
  const choices = field.type === 'bool' ? ['true', 'false'] : field.type === 'enum' ? field.labels : undefined;
  const lacking = field.isNullable ? 'NULL' : 'required';
  const placeholder = draft === null ? lacking : (state.placeholder ?? (isText(field) ? 'empty' : ''));
  const common = {
    id,
    value: draft ?? '',
    'aria-describedby': `${id}-type`,
    onInput: ({ currentTarget }: { currentTarget: { value: string } }) => onDraft(currentTarget.value),
  };
  if (choices !== undefined && !state.isLocked) {
    return (
      <select {...common}>
        {(!draft || state.start === '') && <option value="">{placeholder}</option>}
        {choices.map((choice) => (
          <option key={choice} value={choice}>
            {choice}
          </option>
        ))}
      </select>
    );
  }
  const typed = { ...AS_TYPED, ...common, placeholder, readOnly: state.isLocked };
  // An `input` would drop the line breaks of a text.
  if (isText(field) || state.isJson) return <textarea {...typed} rows={1} class={state.isJson ? 'code' : undefined} />;
  return <input {...typed} />;
}
