import type { JSX } from 'preact';
import { useId, useLayoutEffect, useRef } from 'preact/hooks';
import type { Place } from '../api/problem.js';
import { AS_TYPED } from './form.js';

interface CodeInputProps {
  label: string;
  value: string;
  onValue(value: string): void;
  placeholder?: string;
  isLocked?: boolean;
  /** Where an error is. The caret goes there. */
  place?: Place;
}

function offsetOf(text: string, { line, column }: Place): number {
  const lines = text.split('\n').slice(0, line);
  const last = [...(lines.pop() ?? '')].slice(0, column - 1).join('');
  return [...lines, last].join('\n').length;
}

export function CodeInput({ label, value, onValue, placeholder, isLocked, place }: CodeInputProps): JSX.Element {
  const id = useId();
  const area = useRef<HTMLTextAreaElement>(null);
  useLayoutEffect(() => {
    if (place === undefined || area.current === null) return;
    const offset = offsetOf(area.current.value, place);
    area.current.focus();
    area.current.setSelectionRange(offset, offset);
  }, [place]);
  return (
    <div class="labelled">
      <label for={id}>{label}</label>
      <textarea
        {...AS_TYPED}
        {...{ id, value, placeholder }}
        ref={area}
        class="code tall"
        readOnly={isLocked}
        onInput={(event) => onValue(event.currentTarget.value)}
      />
    </div>
  );
}
