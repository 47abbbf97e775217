/** The flags of `import` and `export`, apart from their code, which the table of commands does not load. */
import type { Flag } from '../command.js';

const FORMAT: Flag = {
  name: '--format',
  value: 'how',
  summary: "csv, tsv, psv (pipes), json or jsonl (default: by the file's name)",
};

/** For every command that reads a text file. */
export const ENCODING_FLAG: Flag = {
  name: '--encoding',
  value: 'name',
  summary: "The input's, such as windows-1252 or shift_jis (default: its byte-order mark's, else UTF-8)",
};

export const IMPORT_FLAGS: readonly Flag[] = [
  { name: '--table', value: 'name', summary: 'The table, made if need be (default: named after the file)' },
  { name: '--key', value: 'columns', summary: "A new table's primary key, or the column with an object's keys" },
  { name: '--dry-run', summary: 'Check the file and show the schema; write nothing' },
  { name: '--skip-bad-rows', summary: 'Import the good rows, and list the others' },
  { name: '--in-pieces', summary: 'Into an existing table, commit piece by piece instead of once' },
  { name: '--documents', summary: 'Make a new table one of documents' },
  FORMAT,
  ENCODING_FLAG,
  { name: '--delimiter', value: 'character', summary: 'One character, or tab (default: detected)' },
  { name: '--header-line', value: 'number', summary: 'The line that names the columns (default: detected)' },
  { name: '--columns', value: 'columns', summary: 'The names, as a,b,c, for a file without a header' },
  { name: '--skip-columns', value: 'columns', summary: 'Leave these out' },
  { name: '--text', value: 'columns', summary: 'Keep these as text in a new table; * is all' },
  { name: '--decimal', value: 'mark', summary: 'point or comma (default: detected)' },
  { name: '--date-order', value: 'order', summary: 'dmy, mdy or ymd (default: detected)' },
  { name: '--null', value: 'text', summary: 'A cell that means NULL, such as n/a' },
  { name: '--keep-spaces', summary: 'Keep the spaces around text that is not quoted' },
  { name: '--no-quotes', summary: 'Read " as a character like any other' },
  { name: '--spreadsheet', summary: "Remove the ' that export --spreadsheet puts before a formula" },
];

export const EXPORT_FLAGS: readonly Flag[] = [
  FORMAT,
  { name: '--delimiter', value: 'character', summary: "One character, or tab (default: the format's)" },
  { name: '--spreadsheet', summary: "Put ' before text that would run as a formula; add a byte-order mark and CRLF" },
];
