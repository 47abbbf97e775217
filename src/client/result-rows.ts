/** The rows of a statement's reply, as texts. Numbers are never parsed, and so keep their digits. */

import { resultColumns, TextTable } from '../base/text/text-table.js';
import type { CsvCell } from '../types/csv-writer.js';
import { rawItems, rawMembers, rawText } from './raw-json.js';

const QUOTE = 0x22;

export interface Rows {
  readonly columns: readonly string[];
  readonly types: readonly string[];
  readonly rows: readonly (readonly (CsvCell | null)[])[];
}

/** Nothing, for a reply without rows. */
export function rowsOf(body: Buffer): Rows | undefined {
  const members = rawMembers(body);
  const [columns, types] = ['columns', 'types'].map((name) => {
    const list = members.get(name);
    return list && rawItems(list).map(rawText);
  });
  const rows = members.get('rows');
  if (columns === undefined || types === undefined || rows === undefined) return undefined;
  return {
    columns,
    types,
    rows: rawItems(rows).map((row) => rawItems(row).map((json, at) => cellOf(json, types[at]))),
  };
}

/** A JSON value is shown as JSON, as the server shows it, so that "1" differs from 1. */
function cellOf(json: Buffer, type: string): CsvCell | null {
  if (json[0] === QUOTE && type !== 'json') return { text: rawText(json), kind: 'text' };
  const text = json.toString();
  return text === 'null' ? null : { text, kind: 'value' };
}

export function tableOf({ columns, types, rows }: Rows, look: 'plain' | 'box'): TextTable {
  const table = new TextTable(resultColumns(columns, types), look);
  for (const row of rows) table.add(row.map((cell) => cell?.text ?? null));
  return table;
}

/** With NULL as the empty text. */
export function textsOf(body: Buffer): string[][] {
  return rowsOf(body)?.rows.map((row) => row.map((cell) => cell?.text ?? '')) ?? [];
}
