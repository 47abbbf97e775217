import type { JSX } from 'preact';
import { parseJson } from '../api/json.js';
import { Reply } from '../api/reply.js';
import { counted, formatDuration } from '../format.js';
import { LongText } from '../widgets/long-text.js';
import { Section } from '../widgets/page.js';
import { type Column, Paged, PagedTable, Table } from '../widgets/table.js';
import { Value } from '../widgets/value.js';
import { codeOf } from './risks.js';
import type { Completed, Result, Rows } from './run.js';
import type { Outcome } from './workbench.js';

const NUMBER_TYPES = ['integer', 'decimal', 'double'];

const COMPLETED_COLUMNS: readonly Column<Completed>[] = [
  { title: 'Line', cell: ({ line }) => line },
  { title: 'Tenant', cell: ({ dir }) => dir },
  { title: 'Outcome', cell: ({ message }) => message ?? <span class="muted">Read only</span> },
];

export function OutcomeView({ outcome: { source, result, completed } }: { outcome: Outcome }): JSX.Element {
  return (
    <>
      {result && <ResultView result={result} />}
      {completed && <CompletedView completed={completed} hasFailed={result === undefined} />}
      {/\bset\s+require_where\b/i.test(codeOf(source)) && (
        <p class="callout warning">SET has ended with this run. Put it before the statements that need it.</p>
      )}
    </>
  );
}

function ResultView({ result }: { result: Result }): JSX.Element {
  const { message, table, text, isJson, isPlan, dir, durationMs } = result;
  const summary = message ?? (table && counted(table.rows.length, 'row')) ?? 'Answered';
  return (
    <Section title={isPlan ? 'Plan' : 'Result'}>
      <p class="muted" role="status">
        {[summary, dir && `tenant ${dir}`, formatDuration(durationMs)].filter(Boolean).join(' · ')}
      </p>
      {table && <RowsView {...table} />}
      {text !== undefined && <LongText text={text} isJson={isJson} class="card padded scrolling code value" />}
    </Section>
  );
}

function RowsView({ columns: titles, types, rows }: Rows): JSX.Element {
  const columns = titles.map(
    (title, place): Column<Reply[]> => ({
      title,
      note: types[place],
      kind: NUMBER_TYPES.includes(types[place]) ? 'number' : undefined,
      cell: (row) => <Value value={row[place].json} />,
    }),
  );
  const cellsOf = (row: string): Reply[] => new Reply(parseJson(row)).items;
  return (
    <Paged items={rows}>
      {(page) => <Table label="Rows" rows={page.map(cellsOf)} columns={columns} empty="No rows." />}
    </Paged>
  );
}

function CompletedView({ completed, hasFailed }: { completed: readonly Completed[]; hasFailed: boolean }): JSX.Element {
  const saved = `${counted(completed.length, 'statement')} ran before the error. What is listed here is saved.`;
  return (
    <Section title="Script">
      {hasFailed && (
        <p class="callout warning" role="status">
          {completed.length === 0 ? 'The first statement failed.' : saved} No later statement ran.
        </p>
      )}
      {completed.length > 0 && <PagedTable label="Completed" rows={completed} columns={COMPLETED_COLUMNS} empty="" />}
    </Section>
  );
}
