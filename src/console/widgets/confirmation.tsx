/** The question that comes before anything destructive. Enter alone never says yes: the focus starts on Cancel. */
import type { ComponentChildren, JSX } from 'preact';
import { useLayoutEffect, useState } from 'preact/hooks';
import { Store, useStore } from '../store.js';
import { Form, TextInput } from './form.js';
import { Modal } from './modal.js';

export interface Question {
  readonly title: string;
  readonly text: string;
  readonly details?: ComponentChildren;
  readonly action: string;
  /** For what cannot be undone: a name that must be typed first. */
  readonly typed?: string;
}

interface Asking extends Question {
  answer(isConfirmed: boolean): void;
}

const asking = new Store<Asking | undefined>(undefined);

export function confirm(question: Question): Promise<boolean> {
  asking.value?.answer(false);
  return new Promise((resolve) => {
    const answer = (isConfirmed: boolean): void => {
      asking.set(undefined);
      resolve(isConfirmed);
    };
    asking.set({ ...question, answer });
  });
}

export function Confirmation(): JSX.Element | undefined {
  const current = useStore(asking);
  // A question must not wait for whoever signs in next.
  useLayoutEffect(() => () => asking.value?.answer(false), []);
  return current && <QuestionDialog key={current.title} {...current} />;
}

function QuestionDialog({ title, text, details, action, typed, answer }: Asking): JSX.Element {
  const [given, setGiven] = useState('');
  return (
    <Modal title={title} onClose={() => answer(false)}>
      <Form onSubmit={() => answer(true)}>
        <p>{text}</p>
        {details}
        {typed !== undefined && <TextInput label={`Type ${typed} to confirm`} value={given} onValue={setGiven} />}
        <div class="actions end">
          <button type="button" onClick={() => answer(false)}>
            Cancel
          </button>
          <button type="submit" class="danger solid" disabled={typed !== undefined && given !== typed}>
            {action}
          </button>
        </div>
      </Form>
    </Modal>
  );
}
