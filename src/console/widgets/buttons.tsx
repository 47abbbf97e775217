import type { JSX } from 'preact';
import type { Action } from '../hooks.js';

/** It keeps the focus while it is busy, which a disabled button would not. */
export function Submit({ label, action }: { label: string; action: Pick<Action, 'isBusy'> }): JSX.Element {
  return (
    <button type="submit" class="primary" aria-busy={action.isBusy}>
      {label}
    </button>
  );
}

interface RowButtonProps {
  verb: string;
  /** Tells a screen reader which row it is in. */
  subject: string;
  isDanger?: boolean;
  onClick(): void;
}

export function RowButton({ verb, subject, isDanger = false, onClick }: RowButtonProps): JSX.Element {
  return (
    <button
      type="button"
      class={isDanger ? 'quiet danger' : 'quiet'}
      aria-label={`${verb} ${subject}`}
      onClick={onClick}
    >
      {verb}
    </button>
  );
}
