/** How a request's outcome is shown. */
import type { ComponentChildren, JSX } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';
import type { Problem } from '../api/problem.js';
import type { Loading } from '../hooks.js';
import { LongText } from './long-text.js';

interface ProblemProps {
  problem: Problem | undefined;
  /** The text that the problem's place is in. */
  source?: string;
}

export function ProblemBox({ problem, source }: ProblemProps): JSX.Element | null {
  const box = useRef<HTMLDivElement>(null);
  const message = problem?.message;
  useLayoutEffect(() => {
    if (message !== undefined) box.current?.scrollIntoView({ block: 'nearest' });
  }, [message]);
  if (problem === undefined) return null;
  const { code, hint, place, reply, saysMore } = problem.details;
  const line = place && source?.split('\n')[place.line - 1];
  return (
    <div ref={box} class="callout problem" role="alert">
      <p>
        <strong>{message}</strong> {code !== message && code && <code class="muted">{code}</code>}
      </p>
      {place && <p>{`At line ${place.line}, column ${place.column}`}</p>}
      {place && line !== undefined && <MarkedLine line={line} column={place.column} />}
      {hint && <p>{hint}</p>}
      {reply && saysMore && <LongText text={reply} isJson class="code whole" />}
    </div>
  );
}

function MarkedLine({ line, column }: { line: string; column: number }): JSX.Element {
  const before = [...line].slice(0, column - 1).join('');
  const [marked] = /^(?:[\p{L}\p{N}_]+|.?)/su.exec(line.slice(before.length)) ?? [''];
  return (
    <pre>
      {before}
      <mark>{marked || ' '}</mark>
      {line.slice(before.length + marked.length)}
    </pre>
  );
}

interface LoadedProps<Value> {
  from: Loading<Value>;
  children(value: Value): ComponentChildren;
}

export function Loaded<Value>({ from, children }: LoadedProps<Value>): JSX.Element {
  if (from.problem !== undefined) {
    return (
      <div class="stack">
        <ProblemBox problem={from.problem} />
        <div class="actions">
          <button type="button" onClick={from.reload}>
            Try again
          </button>
        </div>
      </div>
    );
  }
  return (
    <div class="stack" aria-busy={from.isBusy}>
      {from.value === undefined ? <p class="muted">Loading…</p> : children(from.value)}
    </div>
  );
}
