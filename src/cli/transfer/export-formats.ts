/** How each format writes rows, so that import reads them back the same. */
import { BREAKS_A_CELL, escapeFormula, NULL_MARK, needsQuotes } from './cell-meanings.js';
import type { ExportedColumn } from './exported-cells.js';

export interface RowWriter {
  readonly opening: string;
  /** Each cell is JSON. */
  row(cells: readonly string[], isFirst: boolean): string;
  readonly closing: string;
}

/** With `holdsDocuments`, the last column holds the members that are not declared. */
export function jsonWriter(columns: readonly ExportedColumn[], holdsDocuments: boolean, isArray: boolean): RowWriter {
  const openings = columns.map(({ name }) => `${JSON.stringify(name)}:`);
  const memberOf = (cell: string, at: number): string[] | string => {
    if (holdsDocuments && cell === 'null' && !columns[at].hasDefault) return [];
    return holdsDocuments && at === columns.length - 1 ? cell.slice(1, -1) : openings[at] + cell;
  };
  const objectOf = (cells: readonly string[]): string => `{${cells.flatMap(memberOf).join(',')}}`;
  if (!isArray) return { opening: '', row: (cells) => `${objectOf(cells)}\n`, closing: '' };
  return { opening: '[', row: (cells, isFirst) => `${isFirst ? '' : ','}\n${objectOf(cells)}`, closing: '\n]\n' };
}

export function delimitedWriter(
  columns: readonly ExportedColumn[],
  delimiter: string,
  forSpreadsheet: boolean,
): RowWriter {
  const lineEnd = forSpreadsheet ? '\r\n' : '\n';
  const quoted = (text: string, isNeeded: boolean): string =>
    isNeeded || text.includes(delimiter) ? `"${text.replaceAll('"', '""')}"` : text;
  const textCell = (given: string): string => {
    const text = forSpreadsheet ? escapeFormula(given) : given;
    return quoted(text, needsQuotes(text));
  };
  const cellOf = (json: string, at: number): string => {
    const { holds } = columns[at];
    if (json === 'null') return '';
    if (holds === 'json' || !json.startsWith('"')) return quoted(json, BREAKS_A_CELL.test(json));
    const text: string = json.includes('\\') ? JSON.parse(json) : json.slice(1, -1);
    return holds === 'typed' ? quoted(text, false) : textCell(text);
  };
  return {
    // Without the mark, Excel does not take the file for UTF-8.
    opening: (forSpreadsheet ? '\ufeff' : '') + columns.map(({ name }) => textCell(name)).join(delimiter) + lineEnd,
    row(cells) {
      const texts = cells.map(cellOf);
      if (!texts.some(Boolean)) texts[0] = NULL_MARK;
      return texts.join(delimiter) + lineEnd;
    },
    closing: '',
  };
}
