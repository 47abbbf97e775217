import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { ask, isAllowed } from '../api/session.js';
import { useAction } from '../hooks.js';
import { RowButton, Submit } from '../widgets/buttons.js';
import { confirm } from '../widgets/confirmation.js';
import { Checkbox, Form, TextInput } from '../widgets/form.js';
import { announce } from '../widgets/notice.js';
import { ProblemBox } from '../widgets/outcome.js';
import { Section } from '../widgets/page.js';
import { type Column, Table } from '../widgets/table.js';
import type { SchemaSectionProps } from './schema-fields.js';

const UNIQUE = /:unique$/;
const nameOf = (index: string): string => index.replace(UNIQUE, '');

const COLUMNS: readonly Column<string>[] = [
  { title: 'On', cell: nameOf },
  { title: 'Unique', cell: (index) => (UNIQUE.test(index) ? 'Yes' : 'No') },
];

export function IndexesSection({ schema, onChanged }: SchemaSectionProps): JSX.Element {
  const { target, indexes } = schema;
  const action = useAction();
  const mayAlter = isAllowed('rwx', target);
  const remove = async (index: string): Promise<void> => {
    const field = nameOf(index);
    const text = `Queries that use it will scan instead${UNIQUE.test(index) ? ', and duplicates will be let in' : ''}.`;
    if (!(await confirm({ title: `Remove the index on ${field}?`, text, action: 'Remove index' }))) return;
    await ask('remove-index', { ...target, field: index });
    await onChanged();
    announce(`Removed the index on ${field}`);
  };
  const button = (index: string): JSX.Element => (
    <RowButton
      verb="Remove"
      subject={`index ${nameOf(index)}`}
      isDanger
      onClick={() => action.run(() => remove(index))}
    />
  );
  const columns: readonly Column<string>[] = [...COLUMNS, { title: 'Actions', kind: 'actions', cell: button }];
  return (
    <Section title="Indexes">
      <Table label="Indexes" rows={indexes} columns={mayAlter ? columns : COLUMNS} empty="There are no indexes." />
      <ProblemBox problem={action.problem} />
      {mayAlter && <NewIndex schema={schema} onChanged={onChanged} />}
    </Section>
  );
}

function NewIndex({ schema, onChanged }: SchemaSectionProps): JSX.Element {
  const [field, setField] = useState('');
  const [isUnique, setUnique] = useState(false);
  const action = useAction();
  const add = async (): Promise<void> => {
    const reply = await ask('add-index', { ...schema.target, field: isUnique ? `${field}:unique` : field });
    setField('');
    await onChanged();
    announce(reply.at('status').text === 'exists' ? `${field} has that index already` : `Built the index on ${field}`);
  };
  return (
    <Form class="inline" onSubmit={() => action.run(add)}>
      <TextInput
        label="Index on"
        value={field}
        onValue={setField}
        suggestions={schema.fields.map(({ name }) => name)}
        placeholder="field, a+b or a.path"
        isRequired
      />
      <Checkbox label="Unique" isChecked={isUnique} onChecked={setUnique} />
      <Submit label="Add index" action={action} />
      <ProblemBox problem={action.problem} />
    </Form>
  );
}
