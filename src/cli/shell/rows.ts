/** The rows of a reply, as a table or as CSV. Numbers are never parsed, and so keep their digits. */
import { rawItems, rawMembers, rawText } from '../../client/raw-json.js';
import { safeLine, safeLines, widthOf } from '../safe-text.js';

/** A longer value is shown whole, and pushes only its own row out of line. */
const MAX_COLUMN_WIDTH = 160;
const QUOTE = 0x22;

export interface Cell {
  readonly text: string;
  readonly kind: 'null' | 'number' | 'text';
}

export interface Rows {
  readonly columns: readonly string[];
  readonly rows: readonly (readonly Cell[])[];
}

/** Nothing, for a reply without rows. */
export function rowsOf(body: Buffer): Rows | undefined {
  const members = rawMembers(body);
  const [columns, rows] = [members.get('columns'), members.get('rows')];
  if (columns === undefined || rows === undefined) return undefined;
  return { columns: JSON.parse(columns.toString()), rows: rawItems(rows).map((row) => rawItems(row).map(cellOf)) };
}

function cellOf(json: Buffer): Cell {
  if (json[0] === QUOTE) return { text: rawText(json), kind: 'text' };
  const text = json.toString();
  if (text === 'null') return { text: 'NULL', kind: 'null' };
  return { text, kind: /^[-\d]/.test(text) ? 'number' : 'text' };
}

export function* tableLines({ columns, rows }: Rows): Generator<string> {
  const header = columns.map((name): Cell => ({ text: safeLine(name), kind: 'text' }));
  const widths = header.map((title, column) =>
    rows.reduce((most, row) => Math.max(most, cellWidth(row[column])), cellWidth(title)),
  );
  const rule = (left: string, middle: string, right: string): string =>
    left + widths.map((width) => '─'.repeat(width + 2)).join(middle) + right;
  yield rule('┌', '┬', '┐');
  yield* rowLines(header, widths);
  if (rows.length > 0) yield rule('├', '┼', '┤');
  for (const row of rows) yield* rowLines(row, widths);
  yield rule('└', '┴', '┘');
}

function linesOf({ text }: Cell): string[] {
  return safeLines(text).split('\n');
}

function cellWidth(cell: Cell): number {
  return Math.min(
    MAX_COLUMN_WIDTH,
    linesOf(cell).reduce((most, line) => Math.max(most, widthOf(line)), 0),
  );
}

function* rowLines(row: readonly Cell[], widths: readonly number[]): Generator<string> {
  const cells = row.map(linesOf);
  const height = Math.max(...cells.map((lines) => lines.length));
  for (let line = 0; line < height; line++) {
    const parts = cells.map((lines, column) => {
      const text = lines.at(line) ?? '';
      const padding = ' '.repeat(Math.max(0, widths[column] - widthOf(text)));
      return row[column].kind === 'number' ? padding + text : text + padding;
    });
    yield `│ ${parts.join(' │ ')} │`;
  }
}

/** NULL is an empty cell, and the empty text is `""`. */
export function* csvLines({ columns, rows }: Rows): Generator<string> {
  yield columns.map(csvCell).join();
  for (const row of rows) yield row.map(({ text, kind }) => (kind === 'null' ? '' : csvCell(text))).join();
}

function csvCell(text: string): string {
  return /^$|[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}
