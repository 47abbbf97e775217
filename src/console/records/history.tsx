import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { readWithSchema, type Schema } from '../api/catalog.js';
import type { Target } from '../api/identity.js';
import type { JsonObject } from '../api/json.js';
import { ask } from '../api/session.js';
import { formatTime } from '../format.js';
import { useLoad } from '../hooks.js';
import { Loaded } from '../widgets/outcome.js';
import { Section } from '../widgets/page.js';
import { ChangeList } from './change-list.js';
import { changesBetween } from './changes.js';

const VERSIONS_AT_A_TIME = 20;

interface Version {
  readonly commit: number;
  readonly at: string;
  readonly expiresAt: string | undefined;
  /** Nothing, for a delete. */
  readonly value: JsonObject | undefined;
}

async function listVersions(target: Target, key: string, limit: number): Promise<Version[]> {
  return (await ask('history', { ...target, key, limit })).at('commits').items.map((version) => ({
    commit: version.at('commit').number,
    at: version.at('at').text,
    expiresAt: version.optional('expires_at')?.text,
    value: version.optional('value')?.members,
  }));
}

interface HistoryProps {
  target: Target;
  recordKey: string;
  /** Goes up when the record is known to have changed. */
  revision: number;
}

export function History({ target, recordKey, revision }: HistoryProps): JSX.Element {
  const [limit, setLimit] = useState(VERSIONS_AT_A_TIME);
  // One more than is shown, to tell what the last of them changed.
  const loading = useLoad(
    () => readWithSchema(target, () => listVersions(target, recordKey, limit + 1)),
    `${limit} ${revision}`,
  );
  return (
    <Section title="History">
      <Loaded from={loading}>
        {([schema, versions]) => (
          <>
            <ol class="history">
              {versions.slice(0, limit).map((version, place) => (
                <VersionItem key={version.commit} schema={schema} version={version} earlier={versions.at(place + 1)} />
              ))}
            </ol>
            {versions.length > limit ? (
              <button type="button" onClick={() => setLimit(limit + VERSIONS_AT_A_TIME)}>
                Show older versions
              </button>
            ) : (
              <p class="muted">{versions.length === 0 ? 'No version is kept.' : 'No older version is kept.'}</p>
            )}
          </>
        )}
      </Loaded>
    </Section>
  );
}

function VersionItem({
  schema,
  version,
  earlier,
}: {
  schema: Schema;
  version: Version;
  earlier?: Version;
}): JSX.Element {
  const { commit, at, expiresAt, value } = version;
  return (
    <li>
      <p>
        <strong>{value === undefined ? 'Deleted' : earlier?.value === undefined ? 'Written' : 'Changed'}</strong>{' '}
        <span class="muted">
          {formatTime(at)} · commit {commit}
          {expiresAt && ` · expires ${formatTime(expiresAt)}`}
        </span>
      </p>
      {value && (
        <ChangeList changes={changesBetween(earlier?.value && { schema, value: earlier.value }, { schema, value })} />
      )}
    </li>
  );
}
