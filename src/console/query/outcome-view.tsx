import type { JSX } from 'preact';
import type { Json } from '../api/json.js';
import { counted, formatDuration } from '../format.js';
import { Section } from '../widgets/page.js';
import { type Column, PagedTable } from '../widgets/table.js';
import { Value } from '../widgets/value.js';
import type { Result } from './run.js';

const NUMBER_TYPES = ['integer', 'decimal', 'double'];

export function ResultView({ result: { message, table, text, isPlan, durationMs } }: { result: Result }): JSX.Element {
  const summary = message ?? (table && counted(table.rows.length, 'row')) ?? 'Answered';
  const columns = table?.columns.map(
    (title, place): Column<Json[]> => ({
      title,
      note: table.types[place],
      kind: NUMBER_TYPES.includes(table.types[place]) ? 'number' : undefined,
      cell: (row) => <Value value={row[place]} />,
    }),
  );
  return (
    <Section title={isPlan ? 'Plan' : 'Result'}>
      <p class="muted" role="status">{`${summary} · ${formatDuration(durationMs)}`}</p>
      {table && columns && <PagedTable label="Rows" rows={table.rows} columns={columns} empty="No rows." />}
      {text !== undefined && <pre class="card padded scrolling">{text}</pre>}
    </Section>
  );
}
