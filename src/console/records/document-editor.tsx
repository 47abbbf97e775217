import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { printIndented } from '../api/json.js';
import { isAllowed } from '../api/session.js';
import { CodeInput } from '../widgets/code-input.js';
import { confirm } from '../widgets/confirmation.js';
import { EditForm, type EditorProps } from './edit-form.js';
import { needsReplacing, ownMembers, parseDocument, reapply, saveDocument } from './writes.js';

const REPLACING = {
  title: 'Replace the whole document?',
  text:
    'An update cannot make this edit, so the document is inserted anew. ' +
    'Its expiry, if it has one, starts over as for a new document.',
  action: 'Replace',
};

export function DocumentEditor({ record, onStored }: EditorProps): JSX.Element {
  const [draft, setDraft] = useState<string>();
  const members = ownMembers(record.value);
  const start = printIndented(members);
  const text = draft ?? start;
  const save = async (): Promise<boolean> => {
    const edited = parseDocument(text);
    if (needsReplacing(record.value, edited) && !(await confirm(REPLACING))) return false;
    await saveDocument(record, edited);
    return true;
  };
  return (
    <EditForm
      {...{ record, onStored, save }}
      isEdited={text !== start}
      onReset={() => setDraft(undefined)}
      onOvertaken={(newer) => setDraft(printIndented(reapply(members, parseDocument(text), ownMembers(newer.value))))}
      source={text}
    >
      <CodeInput label="Document" value={text} onValue={setDraft} isLocked={!isAllowed('rw', record.schema.target)} />
    </EditForm>
  );
}
