/** How each format writes rows, so that import reads them back the same. */

import { ByteWriter } from '../../../base/bytes.js';
import { ShardwellError } from '../../../base/errors.js';
import { rawMembers } from '../../../client/raw-json.js';
import { type CsvCell, writeCsvRow } from '../../../types/csv-writer.js';
import { BREAKS_A_CELL, JSON_NULLS_MEMBER, NULL_MARK, needsQuotes } from '../inference/cell-meanings.js';
import type { ExportedColumn } from './exported-cells.js';

export interface RowWriter {
  readonly opening: string;
  /** Each cell is JSON, or null for NULL. */
  row(cells: readonly (string | null)[], isFirst: boolean): string;
  readonly closing: string;
}

/** With `holdsDocuments`, the last column holds the members that are not declared. */
export function jsonWriter(columns: readonly ExportedColumn[], holdsDocuments: boolean, isArray: boolean): RowWriter {
  const openings = columns.map(({ name }) => `${JSON.stringify(name)}:`);
  const memberOf = (cell: string | null, at: number): string[] | string => {
    if (holdsDocuments && cell === null && !columns[at].hasDefault) return [];
    return holdsDocuments && cell !== null && at === columns.length - 1 ? undeclared(cell) : openings[at] + cell;
  };
  const objectOf = (cells: readonly (string | null)[]): string => {
    const members = cells.flatMap(memberOf);
    if (cells.includes('null')) {
      const names = columns.filter((_, at) => cells[at] === 'null').map(({ name }) => name);
      members.push(`"${JSON_NULLS_MEMBER}":${JSON.stringify(names)}`);
    }
    return `{${members.join(',')}}`;
  };
  if (!isArray) return { opening: '', row: (cells) => `${objectOf(cells)}\n`, closing: '' };
  return { opening: '[', row: (cells, isFirst) => `${isFirst ? '' : ','}\n${objectOf(cells)}`, closing: '\n]\n' };
}

/** The members of a document that have no column. */
function undeclared(object: string): string {
  if (!object.includes(JSON_NULLS_MEMBER) || !rawMembers(Buffer.from(object)).has(JSON_NULLS_MEMBER)) {
    return object.slice(1, -1);
  }
  const problem = `A document has a member "${JSON_NULLS_MEMBER}", which has a meaning of its own in an export as JSON`;
  throw new ShardwellError('unsupported', problem, 'Export the table as CSV.');
}

export function delimitedWriter(
  columns: readonly ExportedColumn[],
  delimiter: string,
  forSpreadsheet: boolean,
): RowWriter {
  const style = { delimiter: delimiter.charCodeAt(0), escapesFormulas: forSpreadsheet, keepsNul: true };
  const out = new ByteWriter();
  const lineOf = (cells: readonly (CsvCell | null)[]): string => {
    writeCsvRow(out.clear(), cells, style);
    out.latin1(forSpreadsheet ? '\r\n' : '\n');
    return out.bytes.toString('utf8', 0, out.length);
  };
  const header = columns.map(({ name }): CsvCell => ({ text: name, kind: needsQuotes(name) ? 'quoted' : 'text' }));
  return {
    // Without the mark, Excel does not take the file for UTF-8.
    opening: (forSpreadsheet ? '\ufeff' : '') + lineOf(header),
    row(values) {
      const cells = values.map((json, at) => cellOf(json, columns[at]));
      if (!cells.some(Boolean)) cells[0] = { text: NULL_MARK, kind: 'text' };
      return lineOf(cells);
    },
    closing: '',
  };
}

function cellOf(json: string | null, { name, holds }: ExportedColumn): CsvCell | null {
  if (json === null) return null;
  if (holds === 'json' || !json.startsWith('"'))
    return { text: json, kind: BREAKS_A_CELL.test(json) ? 'quoted' : 'value' };
  const text: string = json.includes('\\') ? JSON.parse(json) : json.slice(1, -1);
  return { text, kind: holds !== 'typed' && (needsQuotes(text) || text === name) ? 'quoted' : 'text' };
}
