/**
 * Writes delimited text, quoted as in RFC 4180, for replies, `sql --format csv` and export. NULL is an empty cell, and
 * the empty text is `""`.
 */
import { ByteWriter } from '../base/bytes.js';
import { isJsonNumber } from './families/variant-type.js';
import type { Field } from './field.js';
import { isNumeric, TYPES } from './types.js';

const [NEWLINE, RETURN, QUOTE, APOSTROPHE] = Buffer.from('\n\r"\'');
const FIRST_BEYOND_ASCII = 0x80;
const BEYOND_ASCII = /[\x80-\uffff]/;
const cellText = new ByteWriter();

/**
 * A spreadsheet passes over what it does not show, and takes the full-width signs too. Apostrophes that are there
 * already count, so that removing one is the exact inverse of adding one.
 */
const FORMULA = /^'*(?:[\t\r\n]|[\s\p{Cc}\p{Cf}]*[=+\-@＝＋－＠])/u;

export interface CsvStyle {
  /** The code of one character. */
  readonly delimiter: number;
  /** Puts an apostrophe before text that a spreadsheet would run as a formula. */
  readonly escapesFormulas: boolean;
  /** Otherwise NUL, which ends a reply on the wire, becomes U+FFFD. */
  readonly keepsNul?: boolean;
}

/** A `value` that spells a number is one, and so no formula. A `quoted` text gets quotes that RFC 4180 would spare. */
export type CsvCellKind = 'text' | 'value' | 'quoted';

export interface CsvCell {
  readonly text: string;
  readonly kind: CsvCellKind;
}

export function writeCsvCell(
  out: ByteWriter,
  bytes: Buffer,
  start: number,
  end: number,
  style: CsvStyle,
  kind: CsvCellKind,
): void {
  const isEscaped = style.escapesFormulas && isFormula(bytes.toString('utf8', start, end), kind);
  const isQuoted =
    kind === 'quoted' || needsQuotes(bytes, start, end, style) || (isEscaped && style.delimiter === APOSTROPHE);
  if (isQuoted) out.byte(QUOTE);
  if (isEscaped) out.byte(APOSTROPHE);
  for (let at = start; at < end; at++) {
    if (bytes[at] === QUOTE) out.byte(QUOTE);
    if (bytes[at] === 0 && !style.keepsNul) out.utf8('\ufffd');
    else out.byte(bytes[at]);
  }
  if (isQuoted) out.byte(QUOTE);
}

/** `text` holds the field's text form. A base type has no NULL, and its empty value is an empty cell. */
export function writeCsvField(out: ByteWriter, text: ByteWriter, field: Field, isNull: boolean, style: CsvStyle): void {
  if (text.length === 0 && (isNull || field.presence === 'plain')) return;
  const { family } = TYPES[field.type];
  const kind = isNumeric(field) || family === 'json' || family === 'variant' ? 'value' : 'text';
  writeCsvCell(out, text.bytes, 0, text.length, style, kind);
}

/** Without a line end. */
export function writeCsvRow(out: ByteWriter, cells: readonly (CsvCell | null)[], style: CsvStyle): void {
  const delimiter = String.fromCharCode(style.delimiter);
  for (const [at, cell] of cells.entries()) {
    if (at > 0) writeText(out, delimiter);
    if (cell === null) continue;
    writeText(cellText.clear(), cell.text);
    writeCsvCell(out, cellText.bytes, 0, cellText.length, style, cell.kind);
  }
}

/** For a short text, a call to the encoder costs more than a test and a copy. */
function writeText(out: ByteWriter, text: string): void {
  if (BEYOND_ASCII.test(text)) out.utf8(text);
  else out.latin1(text);
}

export function writeCsvHeader(out: ByteWriter, names: readonly string[], style: CsvStyle): void {
  const cells = names.map((text): CsvCell => ({ text, kind: 'text' }));
  writeCsvRow(out, cells, style);
}

export function unescapeFormula(text: string): string {
  return text.startsWith("'") && FORMULA.test(text) ? text.slice(1) : text;
}

function isFormula(text: string, kind: CsvCellKind): boolean {
  return FORMULA.test(text) && !(kind === 'value' && isJsonNumber(text));
}

function needsQuotes(bytes: Buffer, start: number, end: number, { delimiter }: CsvStyle): boolean {
  if (delimiter >= FIRST_BEYOND_ASCII && bytes.subarray(start, end).includes(String.fromCharCode(delimiter)))
    return true;
  for (let at = start; at < end; at++) {
    const byte = bytes[at];
    if ((byte === delimiter && byte < FIRST_BEYOND_ASCII) || byte === QUOTE || byte === NEWLINE || byte === RETURN) {
      return true;
    }
  }
  return start === end;
}
