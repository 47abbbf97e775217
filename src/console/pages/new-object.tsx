import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { ask } from '../api/session.js';
import { useAction } from '../hooks.js';
import { addressOf, goTo } from '../router.js';
import { RowButton, Submit } from '../widgets/buttons.js';
import { type Choice, choicesOf, Form, Select, Switch, TextInput } from '../widgets/form.js';
import { announce } from '../widgets/notice.js';
import { ProblemBox } from '../widgets/outcome.js';
import { Page } from '../widgets/page.js';
import { type FieldDraft, FieldInputs, NO_FIELD, specOf } from './field-inputs.js';

const KINDS: readonly Choice[] = [
  ['fields', 'Typed fields'],
  ['documents', 'Documents'],
];
const KEYS: readonly Choice[] = [
  ['given', 'Given with each record'],
  ['sequence', 'A number that counts up'],
  ['uuid', 'A random UUID'],
  ['primary', 'Made of fields'],
];
const AUTO_KEYS: Readonly<Record<string, string | undefined>> = { sequence: 'seq(key)', uuid: 'uuid' };
const SPLITS = choicesOf(Array.from({ length: 10 }, (_, power) => String(8 << power)));

interface ObjectDraft {
  readonly object: string;
  readonly kind: string;
  readonly fields: readonly FieldDraft[];
  readonly key: string;
  readonly primaryKey: string;
  readonly splits: string;
}

const BLANK: ObjectDraft = {
  object: '',
  kind: 'fields',
  fields: [NO_FIELD],
  key: 'given',
  primaryKey: '',
  splits: '8',
};

async function createObject(
  dir: string,
  { object, kind, fields, key, primaryKey, splits }: ObjectDraft,
): Promise<void> {
  const shape =
    kind === 'documents'
      ? { documents: true }
      : {
          fields: fields.map(specOf),
          auto_key: AUTO_KEYS[key],
          primary_key: key === 'primary' ? primaryKey.split(',') : undefined,
        };
  await ask('create-object', { dir, object, splits, ...shape });
  announce(`Created the object ${object}`);
  goTo(addressOf('records', { dir, object }));
}

export function NewObjectPage({ dir }: { dir: string }): JSX.Element {
  const [draft, setDraft] = useState(BLANK);
  const action = useAction();
  const change = (part: Partial<ObjectDraft>): void => setDraft({ ...draft, ...part });
  return (
    <Page title="New object" within={{ dir }} summary="For checks and foreign keys, use CREATE TABLE under Query.">
      <Form class="card padded stack narrow" onSubmit={() => action.run(() => createObject(dir, draft))}>
        <div class="inline">
          <TextInput label="Name" value={draft.object} onValue={(object) => change({ object })} isRequired />
          <Select label="Shards" value={draft.splits} onValue={(splits) => change({ splits })} choices={SPLITS} />
        </div>
        <Switch label="What it holds" value={draft.kind} onValue={(kind) => change({ kind })} choices={KINDS} />
        {draft.kind === 'fields' ? (
          <>
            <FieldList fields={draft.fields} onFields={(fields) => change({ fields })} />
            <KeyChoice draft={draft} onChange={change} />
          </>
        ) : (
          <p class="muted">A document is any JSON object, and its key is its _id.</p>
        )}
        <ProblemBox problem={action.problem} />
        <div class="actions">
          <Submit label="Create object" action={action} />
        </div>
      </Form>
    </Page>
  );
}

interface FieldListProps {
  fields: readonly FieldDraft[];
  onFields(fields: readonly FieldDraft[]): void;
}

function FieldList({ fields, onFields }: FieldListProps): JSX.Element {
  return (
    <>
      {fields.map((field, place) => (
        <fieldset key={place} class="inline" aria-label={`Field ${place + 1}`}>
          <FieldInputs draft={field} onDraft={(draft) => onFields(fields.with(place, draft))} />
          {fields.length > 1 && (
            <RowButton
              verb="Remove"
              subject={`field ${place + 1}`}
              onClick={() => onFields(fields.toSpliced(place, 1))}
            />
          )}
        </fieldset>
      ))}
      <div class="actions">
        <button type="button" onClick={() => onFields([...fields, NO_FIELD])}>
          Add field
        </button>
      </div>
    </>
  );
}

function KeyChoice({
  draft,
  onChange,
}: {
  draft: ObjectDraft;
  onChange(part: Partial<ObjectDraft>): void;
}): JSX.Element {
  return (
    <div class="inline">
      <Select label="Key" value={draft.key} onValue={(key) => onChange({ key })} choices={KEYS} />
      {draft.key === 'primary' && (
        <TextInput
          label="Key fields, with commas between"
          value={draft.primaryKey}
          onValue={(primaryKey) => onChange({ primaryKey })}
          isRequired
        />
      )}
    </div>
  );
}
