import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { describe, type Field, type Schema } from '../api/catalog.js';
import type { Target } from '../api/identity.js';
import type { JsonObject } from '../api/json.js';
import { hasCode, Problem } from '../api/problem.js';
import { ask } from '../api/session.js';
import { useAction, useLoad } from '../hooks.js';
import { addressBeside, goTo, useUnsavedEdits } from '../router.js';
import { Submit } from '../widgets/buttons.js';
import { CodeInput } from '../widgets/code-input.js';
import { Form, TextInput } from '../widgets/form.js';
import { announce } from '../widgets/notice.js';
import { Loaded, ProblemBox } from '../widgets/outcome.js';
import { Page } from '../widgets/page.js';
import { FieldRows, type FieldState } from './field-rows.js';
import { holdsJson } from './field-text.js';
import { type Drafts, parseDocument, valuesOf } from './writes.js';

const NO_DOCUMENT = '{}';

async function insert(target: Target, key: string, value: JsonObject): Promise<void> {
  const request = { ...target, key: key || undefined, value, if_not_exists: true };
  const reply = await ask('insert', request).catch((error: unknown) => {
    throw hasCode(error, 'condition_not_met') ? new Problem('A record with this key exists already') : error;
  });
  const inserted = reply.at('key').text;
  announce(`Inserted ${inserted}`);
  goTo(addressBeside('record', inserted));
}

/** A field that is not touched is left out of the request, so that the server fills it. */
function blankState({ primaryKey, autoKey }: Schema, field: Field): FieldState {
  const isGenerated = autoKey !== undefined && primaryKey.includes(field.name);
  return {
    start: field.isPlain || field.fill !== undefined || isGenerated ? '' : null,
    isJson: holdsJson(field),
    isLocked: false,
    placeholder: isGenerated ? 'generated' : field.fill && `default: ${field.fill}`,
  };
}

export function NewRecordPage({ target }: { target: Target }): JSX.Element {
  const loading = useLoad(() => describe(target));
  return (
    <Page title="New record" within={target}>
      <Loaded from={loading}>{(schema) => <NewRecordForm schema={schema} />}</Loaded>
    </Page>
  );
}

function NewRecordForm({ schema }: { schema: Schema }): JSX.Element {
  const { target, fields, holdsDocuments, primaryKey, autoKey } = schema;
  const [key, setKey] = useState('');
  const [text, setText] = useState(NO_DOCUMENT);
  const [drafts, setDrafts] = useState<Drafts>(new Map());
  const action = useAction();
  useUnsavedEdits(text !== NO_DOCUMENT || drafts.size > 0);
  const submit = async (): Promise<void> =>
    insert(target, key, holdsDocuments ? parseDocument(text) : valuesOf(schema, drafts, new Map()));
  return (
    <Form class="card padded stack narrow" onSubmit={() => action.run(submit)}>
      {(holdsDocuments || primaryKey.length === 0) && (
        <TextInput
          label="Key"
          value={key}
          onValue={setKey}
          isRequired={!autoKey}
          placeholder={autoKey && 'generated'}
        />
      )}
      {holdsDocuments ? (
        <CodeInput label="Document" value={text} onValue={setText} place={action.problem?.details.place} />
      ) : (
        <FieldRows
          fields={fields}
          stateOf={(field) => blankState(schema, field)}
          drafts={drafts}
          onDrafts={setDrafts}
        />
      )}
      <ProblemBox problem={action.problem} source={holdsDocuments ? text : undefined} />
      <div class="actions">
        <Submit label="Insert" action={action} />
      </div>
    </Form>
  );
}
