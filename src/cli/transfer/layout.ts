/** Finds the delimiter and the header of delimited text, from its first rows. */

import { ShardwellError } from '../../values/errors.js';
import { COMMON_DELIMITERS } from '../../values/quoting.js';
import { looksTyped } from './cell-meanings.js';
import { matchName } from './column-names.js';
import { DelimitedSplitter } from './delimited-splitter.js';
import { readNumber } from './number-spellings.js';
import { DELIMITERS, isJson, type ReadOptions } from './options.js';
import { faultAt, type Row, shown } from './row.js';

/** Excel's way of naming the delimiter. */
const SEPARATOR_LINE = /^"?sep=(.)"?[,;\t]*(?:[\r\n]|$)/i;
const SAMPLE_ROWS = 200;
const YEAR = /^(?:19|20)\d\d$/;

/** The start of a file. */
export interface Sample {
  readonly name: string;
  readonly text: string;
  readonly isWhole: boolean;
}

export function isBlank({ texts, problem }: Row): boolean {
  return problem === undefined && texts.every((text) => text === '');
}

/** The first rows that hold something, from `--header-line` on. */
export function sampleRows({ text, isWhole }: Sample, delimiter: string, options: ReadOptions): Row[] {
  const splitter = new DelimitedSplitter({ delimiter, ignoresQuotes: options.ignoresQuotes });
  const firstLine = options.headerLine ?? (SEPARATOR_LINE.test(text) ? 2 : 1);
  const rows = splitter.push(text).concat(isWhole ? splitter.end() : []);
  return rows.filter((row) => row.line >= firstLine && !isBlank(row)).slice(0, SAMPLE_ROWS);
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
function usualWidth(rows: readonly Row[]): number {
  const counts = new Map<number, number>();
  for (const { texts } of rows) counts.set(texts.length, (counts.get(texts.length) ?? 0) + 1);
  return [...counts].sort(([, left], [, right]) => right - left).at(0)?.[0] ?? 1;
}

/** `known` are the columns of the table, if there is one. The rows are not empty. */
export function findHeader(name: string, rows: readonly Row[], known: readonly string[]): Row {
  const matches = rows.map(({ texts }) => new Set(texts.flatMap((text) => matchName(text, known) ?? [])).size);
  const named = rows[matches.indexOf(Math.max(...matches))];
  // A value that happens to be a column's name must not turn the rows above it into a title.
  if (2 * Math.max(...matches) > filledIn(named) && !rows.slice(0, rows.indexOf(named)).some(isAsFullAs(named))) {
    return named;
  }
  const header = headerByShape(name, rows);
  if (!looksLikeData(header)) return header;
  const { line } = header;
  const hint = `If these are the names, give --header-line ${line}. If there is no header, give --columns a,b,c.`;
  throw faultAt(name, line, `${shown(header.texts.join(', '))} looks like data rather than a header`, hint);
}

function isAsFullAs(header: Row): (row: Row) => boolean {
  return (row) => filledIn(row) >= filledIn(header);
}

/** A header names every column that is used, and a title does not. */
function headerByShape(name: string, rows: readonly Row[]): Row {
  const cut = rows.filter(({ texts }) => texts.length > 1);
  const width = 2 * cut.length > rows.length - rows.indexOf(cut[0]) && cut.length > 1 ? usualWidth(cut) : 0;
  if (width === 0 || rows[0].problem !== undefined) return rows[0];
  const used = Math.max(...cut.filter(({ texts }) => texts.length === width).map(filledIn));
  const place = rows.findIndex((row) => filledIn(row) === used);
  const full = rows[place];
  const rival = rows.slice(0, place).find((row, at) => !isTitle(row) && full.line - row.line === place - at);
  if (looksLikeData(full)) return rival ?? rows[0];
  if (rival !== undefined) throw twoHeaders(name, rival, full);
  if (width === 2 && mayHeadOneColumn(rows)) {
    const hint = `Give --header-line ${full.line} for a title, or a --delimiter that the file does not hold.`;
    throw faultAt(name, rows[0].line, 'this may be a title, or the header of a single column', hint);
  }
  if (mayBeTitle(full, rows.slice(place + 1))) throw twoHeaders(name, full, rows[place + 1]);
  return full;
}

/** One word right above lines such as `Smith, John`. */
function mayHeadOneColumn(rows: readonly Row[]): boolean {
  const [{ texts, line }, next] = rows;
  return texts.length === 1 && /^\S+$/.test(texts[0]) && next.line === line + 1 && !rows.some(looksLikeData);
}

function twoHeaders(name: string, upper: Row, lower: Row): ShardwellError {
  const hint = `Give --header-line ${upper.line} or --header-line ${lower.line}.`;
  return faultAt(name, upper.line, `the header may be this line or line ${lower.line}`, hint);
}

/** A title with a comma in it can be as wide as the table. The next row then has words above columns of numbers. */
function mayBeTitle(row: Row, [next, ...below]: readonly Row[]): boolean {
  if (below.length === 0 || filledIn(next) < filledIn(row) || next.texts.some(looksTyped)) return false;
  const standsApart =
    next.line > row.line + 1 || row.texts.some((text) => looksTyped(text) || /^\S+ .+:$|^#./.test(text));
  return (standsApart || (filledIn(row) === 2 && row.texts[0].includes(' '))) && below.every(looksLikeData);
}

/** A line of its own, a comment, or a label with its value. */
function isTitle(row: Row): boolean {
  const [first = '', second = ''] = row.texts;
  if (first.startsWith('#') || filledIn(row) === 1) return first !== '';
  return filledIn(row) === 2 && (first.endsWith(':') || (looksTyped(second) && !looksTyped(first)));
}

function filledIn({ texts }: Row): number {
  return texts.filter((text) => text !== '').length;
}

/** Years often head the columns after the first. */
function looksLikeData({ texts, kinds }: Row): boolean {
  const quotesMarkText = kinds.includes('bare');
  return texts.some(
    (text, at) => !(quotesMarkText && kinds[at] === 'quoted') && looksTyped(text) && !(at > 0 && YEAR.test(text)),
  );
}
