import type { ComponentChildren, JSX } from 'preact';
import { useState } from 'preact/hooks';
import { formatCount } from '../format.js';

export const PAGE_ROWS = 50;

export interface Column<Row> {
  readonly title: string;
  readonly kind?: 'number' | 'actions';
  readonly note?: string;
  readonly order?: 'ascending' | 'descending';
  readonly onSort?: () => void;
  cell(row: Row): ComponentChildren;
}

interface TableProps<Row> {
  label: string;
  columns: readonly Column<Row>[];
  rows: readonly Row[];
  /** What is said when there are no rows. */
  empty: string;
}

export function Table<Row>({ label, columns, rows, empty }: TableProps<Row>): JSX.Element {
  if (rows.length === 0) return <p class="card empty">{empty}</p>;
  return (
    <div class="card scrolling">
      <table aria-label={label}>
        <thead>
          <tr>{columns.map(heading)}</tr>
        </thead>
        <tbody>
          {rows.map((row, line) => (
            <tr key={line}>
              {columns.map(({ kind, cell }, place) => (
                <td key={place} class={kind}>
                  {cell(row)}
                </td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}

function heading<Row>({ title, kind, note, order, onSort }: Column<Row>): JSX.Element {
  return (
    <th scope="col" class={kind} aria-sort={order}>
      {onSort === undefined ? (
        <span class={kind === 'actions' ? 'unseen' : undefined}>{title}</span>
      ) : (
        <button type="button" onClick={onSort}>
          {title}
        </button>
      )}
      {note && <small>{note}</small>}
    </th>
  );
}

/** For rows that are all at hand, and may be too many to draw at once. */
export function PagedTable<Row>({ rows, ...rest }: TableProps<Row>): JSX.Element {
  return <Paged items={rows}>{(page) => <Table {...rest} rows={page} />}</Paged>;
}

interface PagedProps<Item> {
  items: readonly Item[];
  children(page: Item[]): ComponentChildren;
}

export function Paged<Item>({ items, children }: PagedProps<Item>): JSX.Element {
  const [wanted, setOffset] = useState(0);
  const offset = Math.min(wanted, lastOffsetOf(items.length));
  return (
    <>
      {children(items.slice(offset, offset + PAGE_ROWS))}
      {items.length > PAGE_ROWS && <Pager offset={offset} total={items.length} onOffset={setOffset} />}
    </>
  );
}

export function lastOffsetOf(total: number): number {
  return Math.max(0, Math.ceil(total / PAGE_ROWS) - 1) * PAGE_ROWS;
}

interface PagerProps {
  offset: number;
  total: number;
  onOffset(offset: number): void;
}

export function Pager({ offset, total, onOffset }: PagerProps): JSX.Element {
  const end = Math.min(total, offset + PAGE_ROWS);
  const lastOffset = lastOffsetOf(total);
  const step = (label: string, to: number, isPossible: boolean): JSX.Element => (
    <button type="button" aria-disabled={!isPossible} onClick={() => isPossible && onOffset(to)}>
      {label}
    </button>
  );
  return (
    <nav class="actions end" aria-label="Pages">
      <span class="muted" aria-live="polite">
        {offset < total ? `${formatCount(offset + 1)}–${formatCount(end)}` : 'None'} of {formatCount(total)}
      </span>
      {step('First', 0, offset > 0)}
      {step('Previous', Math.max(0, offset - PAGE_ROWS), offset > 0)}
      <PageNumber
        page={1 + Math.floor(offset / PAGE_ROWS)}
        pages={1 + lastOffset / PAGE_ROWS}
        onPage={(page) => onOffset((page - 1) * PAGE_ROWS)}
      />
      {step('Next', end, end < total)}
      {step('Last', lastOffset, end < total)}
    </nav>
  );
}

function PageNumber({ page, pages, onPage }: { page: number; pages: number; onPage(page: number): void }): JSX.Element {
  return (
    <span class="page-number muted">
      Page
      <input
        type="number"
        aria-label="Page"
        required
        min={1}
        max={pages}
        value={page}
        onChange={({ currentTarget }) => currentTarget.reportValidity() && onPage(currentTarget.valueAsNumber)}
      />
      of {formatCount(pages)}
    </span>
  );
}
