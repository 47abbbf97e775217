import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { useAction } from '../hooks.js';
import { Submit } from './buttons.js';
import { Form, TextInput } from './form.js';
import { Modal } from './modal.js';
import { ProblemBox } from './outcome.js';

interface NameDialogProps {
  title: string;
  verb: string;
  initial?: string;
  /** If it fails, the dialog stays open and says why. */
  onName(name: string): Promise<void>;
  onClose(): void;
}

export function NameDialog({ title, verb, initial = '', onName, onClose }: NameDialogProps): JSX.Element {
  const [name, setName] = useState(initial);
  const action = useAction();
  return (
    <Modal title={title} onClose={onClose}>
      <Form onSubmit={() => action.run(() => onName(name).then(onClose))}>
        <TextInput label="Name" value={name} onValue={setName} isRequired />
        <ProblemBox problem={action.problem} />
        <div class="actions end">
          <button type="button" onClick={onClose}>
            Cancel
          </button>
          <Submit label={verb} action={action} />
        </div>
      </Form>
    </Modal>
  );
}
