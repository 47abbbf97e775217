/** Forms, and inputs that each have a real label. */
import type { ComponentChildren, JSX } from 'preact';
import { useId } from 'preact/hooks';

/** Names and values must reach the server as they were typed. */
export const AS_TYPED = { autocomplete: 'off', autocapitalize: 'off', spellcheck: false } as const;

interface FormProps {
  class?: string;
  onSubmit(): void;
  children: ComponentChildren;
}

/** Ctrl+Enter sends it too, since Enter in a text area is a line break. */
export function Form({ class: className = 'stack', onSubmit, children }: FormProps): JSX.Element {
  return (
    <form
      class={className}
      onSubmit={(event) => {
        event.preventDefault();
        onSubmit();
      }}
      onKeyDown={(event) => {
        if (event.key !== 'Enter' || !(event.ctrlKey || event.metaKey)) return;
        event.preventDefault();
        // The keys that sent one form must not also answer the question that it opens.
        if (event.repeat || event.target instanceof HTMLButtonElement) return;
        // Unlike `requestSubmit`, a click respects a button that is disabled.
        event.currentTarget.querySelector<HTMLButtonElement>('[type=submit]')?.click();
      }}
    >
      {children}
    </form>
  );
}

interface InputProps {
  label: string;
  value: string;
  onValue(value: string): void;
}

interface TextInputProps extends InputProps {
  isRequired?: boolean;
  isSecret?: boolean;
  autocomplete?: string;
  placeholder?: string;
  help?: string;
  suggestions?: readonly string[];
}

export function TextInput(props: TextInputProps): JSX.Element {
  const { label, value, onValue, isRequired, isSecret, autocomplete = 'off', placeholder, help, suggestions } = props;
  const id = useId();
  const kind = isSecret ? ({ type: 'password' } as const) : { list: suggestions && `${id}-list` };
  return (
    <div class="labelled">
      <label for={id}>{label}</label>
      <input
        {...AS_TYPED}
        {...kind}
        {...{ id, value, placeholder, autocomplete }}
        required={isRequired}
        aria-describedby={help && `${id}-help`}
        onInput={(event) => onValue(event.currentTarget.value)}
      />
      {suggestions && (
        <datalist id={`${id}-list`}>
          {suggestions.map((suggestion) => (
            <option key={suggestion} value={suggestion} />
          ))}
        </datalist>
      )}
      {help && <small id={`${id}-help`}>{help}</small>}
    </div>
  );
}

export type Choice = readonly [value: string, label: string];

export function choicesOf(names: readonly string[]): Choice[] {
  return names.map((name) => [name, name]);
}

export function Select({ label, value, onValue, choices }: InputProps & { choices: readonly Choice[] }): JSX.Element {
  const id = useId();
  return (
    <div class="labelled">
      <label for={id}>{label}</label>
      <select id={id} value={value} onChange={(event) => onValue(event.currentTarget.value)}>
        {choices.map(([choice, text]) => (
          <option key={choice} value={choice}>
            {text}
          </option>
        ))}
      </select>
    </div>
  );
}

/** A choice among a few, all in sight. */
export function Switch({ label, value, onValue, choices }: InputProps & { choices: readonly Choice[] }): JSX.Element {
  const name = useId();
  return (
    <fieldset class="switch" aria-label={label}>
      {choices.map(([choice, text]) => (
        <label key={choice}>
          <input type="radio" name={name} checked={choice === value} onChange={() => onValue(choice)} />
          {text}
        </label>
      ))}
    </fieldset>
  );
}

interface CheckboxProps {
  label: string;
  /** For a screen reader, where the label alone is not enough. */
  fullLabel?: string;
  isChecked: boolean;
  isDisabled?: boolean;
  onChecked(isChecked: boolean): void;
}

export function Checkbox({ label, fullLabel, isChecked, isDisabled, onChecked }: CheckboxProps): JSX.Element {
  return (
    <label class="checkbox">
      <input
        type="checkbox"
        aria-label={fullLabel}
        checked={isChecked}
        disabled={isDisabled}
        onChange={(event) => onChecked(event.currentTarget.checked)}
      />
      {label}
    </label>
  );
}
