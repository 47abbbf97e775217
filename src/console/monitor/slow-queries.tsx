import type { JSX } from 'preact';
import { ask } from '../api/session.js';
import { formatCount, formatDuration, formatTime } from '../format.js';
import { ProblemBox } from '../widgets/outcome.js';
import { Section } from '../widgets/page.js';
import { type Column, PagedTable } from '../widgets/table.js';
import { usePolling } from './polling.js';

const PAUSE_MS = 2000;

interface SlowQuery {
  readonly timeMs: number;
  readonly durationMs: number;
  readonly mode: string;
  readonly target: string;
  readonly sql: string | undefined;
}

const COLUMNS: readonly Column<SlowQuery>[] = [
  { title: 'Ended', cell: ({ timeMs }) => formatTime(timeMs) },
  { title: 'Mode', cell: ({ mode }) => <code>{mode}</code> },
  { title: 'On', cell: ({ target }) => target },
  { title: 'Took', kind: 'number', cell: ({ durationMs }) => formatDuration(durationMs) },
  { title: 'SQL', note: 'without its values', cell: ({ sql }) => sql && <code class="whole">{sql}</code> },
];

async function readSlowQueries(): Promise<{ rows: SlowQuery[]; summary: string }> {
  const slow = (await ask('stats')).at('slow_query');
  const rows = slow.at('recent').items.map((query) => ({
    timeMs: query.at('ts_ms').number,
    durationMs: query.at('duration_ms').number,
    mode: query.at('mode').text,
    target: [query.at('dir').text, query.at('object').text].filter(Boolean).join('/'),
    sql: query.optional('sql')?.text,
  }));
  const [thresholdMs, count] = [slow.at('threshold_ms').number, slow.at('count').number];
  const summary =
    thresholdMs === 0
      ? 'SLOW_QUERY_MS is 0, so none is recorded.'
      : `The last ${rows.length} of ${formatCount(count)} that took ${formatDuration(thresholdMs)} or more.`;
  return { rows: rows.reverse(), summary };
}

export function SlowQueries(): JSX.Element {
  const { value, problem } = usePolling(readSlowQueries, PAUSE_MS);
  return (
    <Section title="Slow queries">
      <ProblemBox problem={problem} />
      {value && <PagedTable label="Slow queries" rows={value.rows} columns={COLUMNS} empty="No query has been slow." />}
      {value && <p class="muted">{value.summary}</p>}
    </Section>
  );
}
