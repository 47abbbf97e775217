/** What the flags of `import` and `export` say, checked before any file or server is touched. */
import { extname } from 'node:path';
import { didYouMean, excerpt } from '../../base/errors.js';
import type { Invocation } from '../command.js';
import { usageError } from '../invocation.js';
import type { DateOrder } from './inference/date-spellings.js';
import type { DecimalMark } from './inference/number-spellings.js';

export type Format = 'csv' | 'tsv' | 'psv' | 'json' | 'jsonl';

export const DELIMITERS = { csv: ',', tsv: '\t', psv: '|' };

const FORMATS: Readonly<Record<string, Format>> = {
  csv: 'csv',
  tsv: 'tsv',
  psv: 'psv',
  json: 'json',
  jsonl: 'jsonl',
  tab: 'tsv',
  pipe: 'psv',
  ndjson: 'jsonl',
};
const DECIMAL_MARKS: Readonly<Record<string, DecimalMark>> = { point: '.', comma: ',', '.': '.', ',': ',', dot: '.' };
const DATE_ORDERS: Readonly<Record<string, DateOrder>> = { dmy: 'dmy', mdy: 'mdy', ymd: 'ymd' };
const DELIMITER_NAMES: Readonly<Record<string, string>> = {
  tab: '\t',
  '\\t': '\t',
  comma: ',',
  semicolon: ';',
  pipe: '|',
};
const DELIMITED_FLAGS = [
  '--delimiter',
  '--header-line',
  '--columns',
  '--null',
  '--keep-spaces',
  '--no-quotes',
  '--spreadsheet',
];

/** How a file is to be read. What is left out is worked out from the file. */
export interface ReadOptions {
  readonly format?: Format | undefined;
  /** By `--format`, rather than by the file's name. */
  readonly isFormatGiven?: boolean;
  readonly delimiter?: string | undefined;
  readonly headerLine?: number | undefined;
  readonly columns?: readonly string[] | undefined;
  readonly skippedColumns?: readonly string[] | undefined;
  readonly textColumns?: readonly string[] | undefined;
  readonly key?: readonly string[] | undefined;
  readonly decimal?: DecimalMark | undefined;
  readonly dateOrder?: DateOrder | undefined;
  readonly nullText?: string | undefined;
  readonly keepsSpaces?: boolean;
  readonly ignoresQuotes?: boolean;
  readonly isFromSpreadsheet?: boolean;
  readonly makesDocuments?: boolean;
}

export function readOptionsOf(invocation: Invocation): ReadOptions {
  const { flags } = invocation;
  const list = (flag: string): string[] | undefined =>
    flags
      .get(flag)
      ?.split(',')
      .map((name) => name.trim());
  return {
    format: formatOf(invocation),
    isFormatGiven: flags.has('--format'),
    delimiter: delimiterOf(invocation),
    headerLine: headerLineOf(invocation),
    columns: list('--columns'),
    skippedColumns: list('--skip-columns'),
    textColumns: list('--text'),
    key: list('--key'),
    decimal: choiceOf(invocation, '--decimal', DECIMAL_MARKS, 'point or comma'),
    dateOrder: choiceOf(invocation, '--date-order', DATE_ORDERS, 'dmy, mdy or ymd'),
    nullText: flags.get('--null'),
    keepsSpaces: flags.has('--keep-spaces'),
    ignoresQuotes: flags.has('--no-quotes'),
    isFromSpreadsheet: flags.has('--spreadsheet'),
    makesDocuments: flags.has('--documents'),
  };
}

/** By `--format`, else by the file's name. */
function formatOf(invocation: Invocation): Format | undefined {
  const extension = extname(invocation.arguments.file).slice(1).toLowerCase();
  const named = Object.hasOwn(FORMATS, extension) ? FORMATS[extension] : undefined;
  return choiceOf(invocation, '--format', FORMATS, 'csv, tsv, psv, json or jsonl') ?? named;
}

/** CSV, unless the file's name promises something that export does not write. */
export function exportFormatOf(invocation: Invocation): Format {
  const format = formatOf(invocation);
  const extension = extname(invocation.arguments.file);
  if (format !== undefined || /^(\.txt)?$/i.test(extension)) return format ?? 'csv';
  throw usageError(
    invocation,
    `No format goes by ${excerpt(extension)}`,
    'Give --format csv, tsv, psv, json or jsonl.',
  );
}

export function isJson(format: Format | undefined): format is 'json' | 'jsonl' {
  return format === 'json' || format === 'jsonl';
}

export function refuseDelimitedFlags(invocation: Invocation): void {
  const flag = DELIMITED_FLAGS.find((name) => invocation.flags.has(name));
  if (flag !== undefined) throw usageError(invocation, `${flag} has no meaning for JSON`);
}

export function delimiterOf(invocation: Invocation): string | undefined {
  const given = invocation.flags.get('--delimiter');
  if (given === undefined || /^[^"\r\n\p{L}\p{N}\p{Cs}\u{10000}-\u{10ffff}]$/u.test(given)) return given;
  return choiceOf(
    invocation,
    '--delimiter',
    DELIMITER_NAMES,
    'tab, or one character that is no letter, digit or quote',
  );
}

function headerLineOf(invocation: Invocation): number | undefined {
  const given = invocation.flags.get('--header-line');
  if (given === undefined) return undefined;
  if (/^[1-9]\d*$/.test(given)) return Number(given);
  throw usageError(invocation, '--header-line must be a number from 1', 'A file without a header takes --columns.');
}

function choiceOf<Choice>(
  invocation: Invocation,
  flag: string,
  choices: Readonly<Record<string, Choice>>,
  expected: string,
): Choice | undefined {
  const given = invocation.flags.get(flag)?.toLowerCase();
  if (given === undefined) return undefined;
  if (Object.hasOwn(choices, given)) return choices[given];
  const problem = `${flag} must be ${expected}, not ${excerpt(given)}`;
  throw usageError(invocation, problem, didYouMean(given, Object.keys(choices)));
}
