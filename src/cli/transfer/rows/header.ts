/**
 * Finds the header among the first rows of delimited text. Taking the wrong row loses one of data or adds one, so a
 * row is taken only if no other could be meant. The proof of a header is a name above a column of numbers or dates.
 */
import type { ShardwellError } from '../../../base/errors.js';
import { looksTyped, UNIT } from '../inference/cell-meanings.js';
import { readNumber } from '../inference/number-spellings.js';
import { matchName } from './column-names.js';
import { type SampleRow, usualWidth } from './layout.js';
import { faultAt, type Row, shown } from './row.js';

/** How far below a title its header is looked for. */
const MAX_PREAMBLE_ROWS = 20;
const YEAR = /^(?:19|20)\d\d$/;
const MISSING = /^(?:[-–—?.]+|\\N|#?n\/?a|n\.a\.?|nan|null|nil|none|unknown|missing|tbd)$/i;
/** No type, but no name either: digits without letters, as in 007 and 12:30; a UUID; a mail or web address. */
const CODE = /^[^\p{L}\d]*\d\P{L}*$|^[\da-f]{8}-[\da-f-]{27}$|^[^\s@]+@[^\s@]+$|^https?:\/\//iu;

/** `typed` is a date, a time or a boolean. */
type Shape = 'empty' | 'missing' | 'word' | 'code' | 'year' | 'number' | 'typed';

/** `known` are the columns of the table, if there is one. The rows are not empty. */
export function findHeader(file: string, rows: readonly SampleRow[], known: readonly string[]): Row {
  const named = headerByNames(rows, known);
  if (named !== undefined) return named;
  const place = likeliestPlace(file, rows);
  const [above, header, below] = [rows.slice(0, place), rows[place], rows.slice(place + 1)];
  if (header.problem !== undefined) return header;
  if (looksLikeData(header, below)) {
    const lower = namesBelow(header, below);
    if (lower !== undefined) throw twoHeaders(file, header, lower);
    const { line, texts } = header;
    const hint = `If these are the names, give --header-line ${line}. If there is no header, give --columns a,b,c.`;
    throw faultAt(file, line, `${shown(texts.join(', '))} looks like data rather than a header`, hint);
  }
  const rival = rivalAbove(above, header, below) ?? rivalBelow(header, below);
  if (rival !== undefined) throw twoHeaders(file, rival, header);
  return header;
}

function headerByNames(rows: readonly Row[], known: readonly string[]): Row | undefined {
  const matches = rows.map(({ texts }) => new Set(texts.flatMap((text) => matchName(text, known) ?? [])).size);
  const place = matches.indexOf(Math.max(...matches));
  const [named, below] = [rows[place], rows.slice(place + 1)];
  // A value that happens to be a column's name must not turn the rows above it into a title.
  const isAbove = (row: Row): boolean =>
    filledIn(row) < filledIn(named) || (!looksLikeData(row, below) && headsValues(named, below));
  return 2 * matches[place] > filledIn(named) && rows.slice(0, place).every(isAbove) ? named : undefined;
}

/** A header names every column that is used, and a title does not. */
function likeliestPlace(file: string, rows: readonly SampleRow[]): number {
  const cut = rows.filter(({ texts }) => texts.length > 1);
  if (cut.length < 2 || 2 * cut.length <= rows.length - rows.indexOf(cut[0]) || rows[0].problem !== undefined) return 0;
  const width = usualWidth(cut);
  const used = Math.max(...cut.filter(({ texts }) => texts.length === width).map(filledIn));
  const place = rows.findIndex((row) => filledIn(row) === used);
  const full = rows[place];
  const partial = rows.slice(0, place).findIndex((row, at) => !isTitle(row) && full.line - row.line === place - at);
  if (looksLikeData(full, rows.slice(place + 1))) return Math.max(0, partial);
  if (partial >= 0) throw twoHeaders(file, rows[partial], full);
  return place;
}

/** A row that cannot safely be left out as a title. */
function rivalAbove(above: readonly Row[], header: Row, below: readonly Row[]): Row | undefined {
  const remarks = above.filter(({ texts: [first = ''] }) => !first.startsWith('#') && !first.endsWith(':'));
  const holdsTable = remarks.filter((row) => filledIn(row) > 1 && looksLikeData(row, [])).length > 1;
  if (holdsTable || above.some(({ problem }) => problem !== undefined)) return above[0];
  if (headsValues(header, below)) return undefined;
  const last = above.at(-1);
  const isApart = last !== undefined && isSetOff(last, header, below.at(0));
  return above.find(({ texts }) => texts.length === header.texts.length || !(isApart || texts[0].startsWith('#')));
}

/** A title with a delimiter in it can be as wide as the table, and then the header is further down. */
function rivalBelow(header: SampleRow, below: readonly SampleRow[]): Row | undefined {
  const named = namesBelow(header, below);
  const [next, ...rest] = below;
  if (named !== undefined || below.length === 0 || looksLikeData(next, rest)) return named;
  const isProse = header.isSpaced && !next.isSpaced;
  return isProse || header.texts[0].endsWith(':') || isSetOff(header, next, rest.at(0)) ? next : undefined;
}

/** A row that heads columns of values itself, and is no stray word among them. */
function namesBelow(header: Row, below: readonly Row[]): Row | undefined {
  return below.slice(0, MAX_PREAMBLE_ROWS).find((row, at) => {
    const [between, rest] = [below.slice(0, at), below.slice(at + 1)];
    if (filledIn(row) < filledIn(header) || !headsValues(row, rest, below)) return false;
    if (row.texts.every((text, place) => text === header.texts[place] || UNIT.test(text))) return false;
    return at === 0 || isSetOff(below[at - 1], row, rest.at(0)) || !areOfOneTable(between, rest);
  });
}

function twoHeaders(file: string, one: Row, other: Row): ShardwellError {
  const [upper, lower] = one.line < other.line ? [one, other] : [other, one];
  if (upper.texts.length === 1 && lower.texts.length > 1) {
    const hint = `Give --header-line ${lower.line} for a title, or a --delimiter that the file does not hold.`;
    return faultAt(file, upper.line, 'this may be a title, or the header of a single column', hint);
  }
  const hint = `Give --header-line ${upper.line} or --header-line ${lower.line}.`;
  return faultAt(file, upper.line, `the header may be this line or line ${lower.line}`, hint);
}

/** Whether empty lines part the first row from the second, as they do not part every row from the next. */
function isSetOff(first: Row, second: Row, third: Row | undefined): boolean {
  return gapAfter(first, second) > (third === undefined ? 0 : gapAfter(second, third));
}

function gapAfter({ line, texts }: Row, next: Row): number {
  return next.line - line - texts.join().split(/\r\n?|\n/).length;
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

function looksLikeData(row: Row, below: readonly Row[]): boolean {
  const [shapes, columns] = [shapesIn(row, row), columnShapes(row, below)];
  const years = headsYears(shapes, columns);
  return shapes.some((shape, at) =>
    shape === 'code' ? columns[at] === shape : isValue(shape) && !(years && shape === 'year'),
  );
}

/** Whether the row has names above columns of values, and nothing that would stand for a missing value. */
function headsValues(row: Row, below: readonly Row[], others = below): boolean {
  const [shapes, columns] = [shapesIn(row, row), columnShapes(row, below)];
  const heads = shapes.flatMap((shape, at) => {
    if (!isValue(columns[at])) return [];
    return shape === 'word' && recurs(row, at, others) ? 'missing' : shape;
  });
  const hasName = heads.includes('word') || (heads.includes('year') && headsYears(shapes, columns));
  return hasName && !heads.includes('missing') && !looksLikeData(row, below);
}

/** A word that comes again among the numbers of its column, as "absent" may, is one of its values. */
function recurs({ texts }: Row, place: number, others: readonly Row[]): boolean {
  return others.some((row) => row.texts[place] === texts[place] && row.texts.join() !== texts.join());
}

/** Several years often head the columns after the first. */
function headsYears(shapes: readonly Shape[], columns: readonly Shape[]): boolean {
  const places = [...shapes.keys()].filter((at) => shapes[at] === 'year');
  return places.length > 1 && places.every((at) => at > 0 && columns[at] !== 'year');
}

function areOfOneTable(upper: readonly Row[], lower: readonly Row[]): boolean {
  const [ours, theirs] = [columnShapes(upper[0], upper), columnShapes(upper[0], lower)];
  const isTyped = (shape: Shape): boolean => shape === 'typed';
  return theirs.every(
    (shape, at) =>
      !isValue(shape) || ours[at] === 'empty' || (isValue(ours[at]) && isTyped(ours[at]) === isTyped(shape)),
  );
}

function isValue(shape: Shape): boolean {
  return shape !== 'empty' && shape !== 'missing' && shape !== 'word';
}

/** For each cell of `header`: the commonest shape of the values below it, unless half of the cells are words. */
function columnShapes(header: Row, below: readonly Row[]): Shape[] {
  const rows = below.map((row) => shapesIn(row, header));
  return header.texts.map((_, at) => {
    const filled = rows.map((shapes) => shapes.at(at) ?? 'empty').filter((shape) => shape === 'word' || isValue(shape));
    const values = filled.filter(isValue);
    const count = (shape: Shape): number => values.filter((value) => value === shape).length;
    if (2 * values.length <= filled.length) return filled.length === 0 ? 'empty' : 'word';
    return [...new Set(values)].sort((left, right) => count(right) - count(left))[0];
  });
}

/** Quotes mark text, unless the header has them throughout. */
function shapesIn({ texts, kinds }: Row, header: Row): Shape[] {
  const quotesMarkText = header.kinds.includes('bare');
  return texts.map((text, at) => {
    const isText = quotesMarkText && kinds[at] === 'quoted' && (header.texts === texts || !text.includes(','));
    return isText && text !== '' ? 'word' : shapeOf(text);
  });
}

function shapeOf(text: string): Shape {
  if (text === '') return 'empty';
  if (YEAR.test(text)) return 'year';
  if (looksTyped(text)) return (readNumber(text, '.', false) ?? readNumber(text, ',', false)) ? 'number' : 'typed';
  return MISSING.test(text) ? 'missing' : CODE.test(text) ? 'code' : 'word';
}
