/** Aligned columns for people to read, with numbers to the right. No cell can steer the terminal that shows it. */
import { counted } from './counted.js';
import { safeLine, safeLines, widthOf } from './safe-text.js';

/** A longer value is shown whole, and pushes only its own row out of line. */
const MAX_COLUMN_WIDTH = 160;
const NUMERIC_TYPES = ['integer', 'decimal', 'double'];

export interface TableColumn {
  readonly name: string;
  readonly isNumeric: boolean;
}

interface CellLine {
  readonly text: string;
  readonly width: number;
}

type Row = readonly (readonly CellLine[])[];

export class TextTable {
  readonly #header: Row;
  readonly #rows: Row[] = [];
  readonly #widths: number[];

  /** A box shows where a row ends, so a cell in one may span lines. A plain table has a line for each row. */
  constructor(
    private readonly columns: readonly TableColumn[],
    private readonly look: 'plain' | 'box',
  ) {
    this.#widths = columns.map(() => 0);
    this.#header = this.#measured(columns.map(({ name }) => safeLine(name)));
  }

  add(cells: readonly (string | null)[]): void {
    this.#rows.push(this.#measured(cells));
  }

  *lines(): Generator<string> {
    const isBox = this.look === 'box';
    if (isBox) yield this.#rule('┌', '┬', '┐');
    yield* this.#linesOf(this.#header, !isBox);
    if (!isBox) yield this.#widths.map((width) => '-'.repeat(width)).join('  ');
    else if (this.#rows.length > 0) yield this.#rule('├', '┼', '┤');
    for (const row of this.#rows) yield* this.#linesOf(row, true);
    if (isBox) yield this.#rule('└', '┴', '┘');
  }

  #measured(cells: readonly (string | null)[]): Row {
    return cells.map((cell, column) => {
      const texts = this.look === 'box' ? safeLines(cell ?? 'NULL').split('\n') : [safeLine(cell ?? 'NULL')];
      return texts.map((text) => {
        // Measuring is slow, and so much text fills a column whatever its characters are.
        const width = Math.min(MAX_COLUMN_WIDTH, widthOf(text.slice(0, 8 * MAX_COLUMN_WIDTH)));
        this.#widths[column] = Math.max(this.#widths[column], width);
        return { text, width };
      });
    });
  }

  #rule(left: string, middle: string, right: string): string {
    return left + this.#widths.map((width) => '─'.repeat(width + 2)).join(middle) + right;
  }

  *#linesOf(row: Row, alignsNumbers: boolean): Generator<string> {
    const height = Math.max(...row.map(({ length }) => length));
    for (let line = 0; line < height; line++) {
      const parts = row.map((lines, column) => {
        const { text, width } = lines.at(line) ?? { text: '', width: 0 };
        const padding = ' '.repeat(this.#widths[column] - width);
        return alignsNumbers && this.columns[column].isNumeric ? padding + text : text + padding;
      });
      yield this.look === 'box' ? `│ ${parts.join(' │ ')} │` : parts.join('  ').trimEnd();
    }
  }
}

/** `typeNames` are as in the reply to a query. */
export function resultColumns(names: readonly string[], typeNames: readonly string[]): TableColumn[] {
  return names.map((name, column) => ({ name, isNumeric: NUMERIC_TYPES.includes(typeNames[column]) }));
}

/** The line under a query's plain table. */
export function resultFooter(rowCount: number): string {
  return `(${counted(rowCount, 'row')})`;
}

export function plainTable(names: readonly string[], rows: readonly (readonly (string | number)[])[]): string {
  const columns = names.map((name, column) => ({ name, isNumeric: typeof rows.at(0)?.[column] === 'number' }));
  const table = new TextTable(columns, 'plain');
  for (const row of rows) table.add(row.map(String));
  return [...table.lines()].join('\n');
}
