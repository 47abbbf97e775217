/** Makes rows of delimited text's records, and finds its delimiter from the first of them. */

import { ShardwellError } from '../../../base/errors.js';
import { COMMON_DELIMITERS, CsvReader, type CsvRecord } from '../../../base/text/csv-reader.js';
import { readNumber } from '../inference/number-spellings.js';
import { DELIMITERS, isJson, type ReadOptions } from '../options.js';
import { badRow, type CellKind, NO_NAMES, type Row, shown } from './row.js';

/** Excel's way of naming the delimiter. */
const SEPARATOR_LINE = /^"?sep=(.)"?[,;\t]*(?:[\r\n]|$)/i;
const SAMPLE_ROWS = 200;
const [TAB, SPACE] = Buffer.from('\t ');

/** The start of a file. */
export interface Sample {
  readonly name: string;
  readonly text: string;
  readonly isWhole: boolean;
}

export interface SampleRow extends Row {
  /** Whether a space follows one of its delimiters, as in prose. */
  readonly isSpaced: boolean;
}

/** `onTrim` hears of each cell that loses spaces. */
export function rowOf(
  { line, cells, quoted, problem }: CsvRecord,
  keepsSpaces: boolean,
  onTrim?: (line: number) => void,
): Row {
  if (problem !== undefined)
    return badRow(line, `${problem}; if quotes are ordinary characters here, give --no-quotes`);
  const kinds = new Array<CellKind>(cells.length);
  for (let at = 0, next = 0; at < cells.length; at++) {
    if (next < quoted.length && quoted[next] === at) {
      kinds[at] = 'quoted';
      next++;
      continue;
    }
    if (!keepsSpaces && hasOuterSpace(cells[at])) {
      cells[at] = withoutOuterSpaces(cells[at]);
      if (cells[at] !== '') onTrim?.(line);
    }
    kinds[at] = cells[at] === '' ? 'null' : 'bare';
  }
  return { line, names: NO_NAMES, texts: cells, kinds, problem: undefined };
}

function isSpace(code: number): boolean {
  return code === SPACE || code === TAB;
}

function hasOuterSpace(text: string): boolean {
  return text.length > 0 && (isSpace(text.charCodeAt(0)) || isSpace(text.charCodeAt(text.length - 1)));
}

function withoutOuterSpaces(text: string): string {
  let end = text.length;
  while (end > 0 && isSpace(text.charCodeAt(end - 1))) end--;
  return text.slice(0, end).replace(/^[ \t]+/, '');
}

export function isBlank({ texts, problem }: Row): boolean {
  return problem === undefined && texts.every((text) => text === '');
}

/** The first rows that hold something, from `--header-line` on. */
export function sampleRows({ text, isWhole }: Sample, delimiter: string, options: ReadOptions): SampleRow[] {
  const reader = new CsvReader({ delimiter, ignoresQuotes: options.ignoresQuotes });
  const firstLine = options.headerLine ?? (SEPARATOR_LINE.test(text) ? 2 : 1);
  const rows: SampleRow[] = [];
  for (const batches of isWhole ? [reader.read(text), reader.end()] : [reader.read(text)]) {
    for (const records of batches) {
      rows.push(...records.map(sampleRowOf).filter((row) => row.line >= firstLine && !isBlank(row)));
      if (rows.length >= SAMPLE_ROWS) return rows.slice(0, SAMPLE_ROWS);
    }
  }
  return rows;
}

function sampleRowOf(record: CsvRecord): SampleRow {
  const isSpaced = record.cells.some((cell, at) => at > 0 && /^ +\S/.test(cell) && !record.quoted.includes(at));
  return { ...rowOf(record, false), isSpaced };
}

/** The one that cuts the most rows into the same number of cells. */
export function findDelimiter(sample: Sample, options: ReadOptions): string {
  const stated = options.delimiter ?? SEPARATOR_LINE.exec(sample.text)?.[1];
  if (stated !== undefined) return stated;
  if (isColumnOfDecimals(sampleRows(sample, ';', options))) return ';';
  const { format } = options;
  const usual = format === undefined || isJson(format) ? ',' : DELIMITERS[format];
  const fits = COMMON_DELIMITERS.map((delimiter) => ({ delimiter, ...fitOf(sampleRows(sample, delimiter, options)) }));
  const most = Math.max(1, ...fits.map(({ score }) => score));
  const best = fits.filter(({ score }) => score === most);
  if (best.length === 0 || (usual !== ',' && best.some(({ delimiter }) => delimiter === usual))) return usual;
  const [widest, next] = best.sort((left, right) => right.width - left.width);
  if (best.length === 1 || widest.width >= 2 * next.width) return widest.delimiter;
  const choices = best.map(({ delimiter }) => shown(delimiter)).join(' or ');
  throw new ShardwellError('invalid_value', `The delimiter of ${sample.name} may be ${choices}`, 'Give --delimiter.');
}

/** One column with decimal commas has no semicolon to show what its commas are. */
function isColumnOfDecimals([header, ...rows]: readonly Row[]): boolean {
  const isNumber = ({ texts }: Row): boolean => texts.length === 1 && readNumber(texts[0], ',', false) !== undefined;
  const hasComma = ({ texts, kinds }: Row): boolean => kinds[0] === 'bare' && texts[0].includes(',');
  return rows.some(hasComma) && rows.every(isNumber) && header.texts.length === 1 && !header.texts[0].includes(',');
}

/** Rows that stay in one piece speak against a delimiter, unless the first row is cut: then they are bad rows. */
function fitOf(rows: readonly Row[]): { width: number; score: number } {
  const cut = rows.filter(({ texts }) => texts.length > 1);
  const width = usualWidth(cut);
  const count = cut.filter(({ texts }) => texts.length === width).length;
  const wholeBelow = rows.slice(rows.indexOf(cut[0])).filter(({ texts }) => texts.length === 1).length;
  // One that fits every row wins outright: another may find more rows, among the lines of a quoted cell.
  if (count > 0 && count === rows.length) return { width, score: SAMPLE_ROWS + 1 };
  return { width, score: cut[0] === rows[0] || count > Math.max(1, wholeBelow) ? count : 0 };
}

/** Of widths that are as common, the first. */
export function usualWidth(rows: readonly Row[]): number {
  const counts = new Map<number, number>();
  for (const { texts } of rows) counts.set(texts.length, (counts.get(texts.length) ?? 0) + 1);
  return [...counts].sort(([, left], [, right]) => right - left).at(0)?.[0] ?? 1;
}
