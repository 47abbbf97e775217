/** The inputs that declare a field. */
import type { JSX } from 'preact';
import { Problem } from '../api/problem.js';
import { TextInput } from '../widgets/form.js';

const COMMON_TYPES = [
  ...['text', 'varchar:100', 'int', 'long', 'double', 'numeric:12,2', 'bool', 'date', 'datetime', 'timestamp'],
  ...['uuid', 'json', 'text[]', 'enum(a,b)', 'int:nullable', 'text:not_null', 'timestamp:auto_create'],
];

export interface FieldDraft {
  readonly name: string;
  readonly type: string;
}

export const NO_FIELD: FieldDraft = { name: '', type: '' };

export function specOf({ name, type }: FieldDraft): string {
  // The rest of such a name would be read as the type.
  if (name.includes(':')) throw new Problem(`A field's name cannot hold ":", as ${name} does`);
  return `${name}:${type}`;
}

export function FieldInputs({ draft, onDraft }: { draft: FieldDraft; onDraft(draft: FieldDraft): void }): JSX.Element {
  return (
    <>
      <TextInput label="Field name" value={draft.name} onValue={(name) => onDraft({ ...draft, name })} isRequired />
      <TextInput
        label="Type"
        value={draft.type}
        onValue={(type) => onDraft({ ...draft, type })}
        suggestions={COMMON_TYPES}
        placeholder="text, int, date…"
        isRequired
      />
    </>
  );
}
