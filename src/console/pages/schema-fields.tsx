import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { DOCUMENT_MEMBERS, type Field, type Schema } from '../api/catalog.js';
import { ask, isAllowed } from '../api/session.js';
import { useAction } from '../hooks.js';
import { RowButton, Submit } from '../widgets/buttons.js';
import { confirm } from '../widgets/confirmation.js';
import { Form } from '../widgets/form.js';
import { NameDialog } from '../widgets/name-dialog.js';
import { announce } from '../widgets/notice.js';
import { ProblemBox } from '../widgets/outcome.js';
import { Section } from '../widgets/page.js';
import { type Column, Table } from '../widgets/table.js';
import { FieldInputs, NO_FIELD, specOf } from './field-inputs.js';

export interface SchemaSectionProps {
  schema: Schema;
  onChanged(): Promise<void>;
}

const COLUMNS: readonly Column<Field>[] = [
  { title: 'Field', cell: ({ name }) => name },
  { title: 'Type', cell: ({ declaration }) => <code>{declaration}</code> },
  { title: 'Takes NULL', cell: ({ isNullable }) => (isNullable ? 'Yes' : 'No') },
];

export function FieldsSection({ schema, onChanged }: SchemaSectionProps): JSX.Element {
  const { target, fields, holdsDocuments, primaryKey } = schema;
  const [renaming, setRenaming] = useState<string>();
  const action = useAction();
  const mayAlter = isAllowed('rwx', target);
  const rename = async (name: string): Promise<void> => {
    await ask('rename-field', { ...target, old: renaming, new: name });
    await onChanged();
    announce(`Renamed ${renaming} to ${name}`);
  };
  const remove = async (name: string): Promise<void> => {
    const text = 'Its values are lost from every record and from the history, and the indexes on it are removed.';
    if (!(await confirm({ title: `Remove the field ${name}?`, text, action: 'Remove field', typed: name }))) return;
    await ask('remove-field', { ...target, fields: [name] });
    await onChanged();
    announce(`Removed the field ${name}`);
  };
  const buttons = ({ name }: Field): JSX.Element => (
    <>
      {!holdsDocuments && <RowButton verb="Rename" subject={name} onClick={() => setRenaming(name)} />}
      {!(holdsDocuments ? DOCUMENT_MEMBERS : primaryKey).includes(name) && (
        <RowButton verb="Remove" subject={name} isDanger onClick={() => action.run(() => remove(name))} />
      )}
    </>
  );
  const columns: readonly Column<Field>[] = [...COLUMNS, { title: 'Actions', kind: 'actions', cell: buttons }];
  return (
    <Section title="Fields">
      <Table label="Fields" rows={fields} columns={mayAlter ? columns : COLUMNS} empty="There are no fields." />
      <ProblemBox problem={action.problem} />
      {holdsDocuments && <p class="muted">A document takes any other member without a declaration.</p>}
      {mayAlter && !holdsDocuments && <NewField schema={schema} onChanged={onChanged} />}
      {renaming !== undefined && (
        <NameDialog
          title={`Rename ${renaming}`}
          verb="Rename"
          initial={renaming}
          onName={rename}
          onClose={() => setRenaming(undefined)}
        />
      )}
    </Section>
  );
}

function NewField({ schema, onChanged }: SchemaSectionProps): JSX.Element {
  const [draft, setDraft] = useState(NO_FIELD);
  const action = useAction();
  const add = async (): Promise<void> => {
    await ask('add-field', { ...schema.target, fields: [specOf(draft)] });
    setDraft(NO_FIELD);
    await onChanged();
    announce(`Added the field ${draft.name}`);
  };
  return (
    <Form class="inline" onSubmit={() => action.run(add)}>
      <FieldInputs draft={draft} onDraft={setDraft} />
      <Submit label="Add field" action={action} />
      <ProblemBox problem={action.problem} />
    </Form>
  );
}
