import type { JSX } from 'preact';
import { Value } from '../widgets/value.js';
import type { Change } from './changes.js';

export function ChangeList({ changes }: { changes: readonly Change[] }): JSX.Element {
  if (changes.length === 0) return <p class="muted">No value changed.</p>;
  return (
    <dl class="changes">
      {changes.map(({ name, before, after }) => (
        <div key={name}>
          <dt>{name}</dt>
          <dd>
            {before !== undefined && (
              <>
                <del>
                  <Value value={before} />
                </del>
                {' → '}
              </>
            )}
            <Value value={after} />
          </dd>
        </div>
      ))}
    </dl>
  );
}
