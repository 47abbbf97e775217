/**
 * Reads delimited text, quoted as in RFC 4180 and with any line ending, for import and for the delimited modes.
 *
 * csv-parse cuts the text. It says which cells were quoted only through `cast`, which is twelve times slower, so each
 * record is laid over the text that it came from instead. That also gives its line, the spaces before its cells, and
 * whether its quotes were sound. After a broken record, reading goes on at the next line.
 */
import type { Parser } from 'csv-parse';
import { ShardwellError } from '../errors.js';
import { requirePackage } from '../require.js';

export const COMMON_DELIMITERS = [',', ';', '\t', '|'];

const MAX_RECORD_CHARACTERS = 2 ** 25;
/** A new parser starts with small pieces, since what it has read beyond a broken record is wasted. */
const [FIRST_PIECE_CHARACTERS, MAX_PIECE_CHARACTERS] = [2 ** 6, 2 ** 14];
/** The parser looks a few characters ahead, so these make it give up the last record. */
const PADDING = '\n'.repeat(8);
const [NEWLINE, RETURN, QUOTE] = Buffer.from('\n\r"');
const LINE_END = /\r\n?|\n/g;
const NONE: readonly number[] = [];

export interface CsvDialect {
  readonly delimiter: string;
  readonly ignoresQuotes?: boolean | undefined;
}

export interface CsvRecord {
  /** Where it starts, from 1. */
  readonly line: number;
  /** A cell without quotes keeps the spaces around it. An empty line has one empty cell. */
  readonly cells: string[];
  /** The places of the cells that were quoted. */
  readonly quoted: readonly number[];
  /** Why it has no cells. */
  readonly problem?: string;
}

export class CsvReader {
  readonly #delimiter: number;
  #parser: Parser;
  #pieceCharacters = FIRST_PIECE_CHARACTERS;
  /** The text that the parser has yet to get, last part first. */
  readonly #unread: string[] = [];
  /** The text that it has got. The next record starts at `#at`, on `#line`. */
  #text = '';
  #at = 0;
  #line = 1;
  /** How much more text may be read again after broken records. It grows with the text, and keeps the work linear. */
  #allowance = 2 ** 20;

  constructor(private readonly dialect: CsvDialect) {
    this.#delimiter = dialect.delimiter.charCodeAt(0);
    this.#parser = parserOf(dialect);
  }

  /** The records that this text completes, a few at a time. It ends with a whole character. */
  *read(text: string): Generator<CsvRecord[]> {
    this.#allowance += 8 * text.length;
    if (this.#text.length - this.#at > MAX_PIECE_CHARACTERS) this.#unread.push(text);
    else yield this.#readSingleLines(text);
    yield* this.#readOn();
  }

  *end(): Generator<CsvRecord[]> {
    yield* this.#readOn();
    for (; this.#at < this.#text.length; yield* this.#readOn()) {
      const [parser, records] = [this.#parser, this.#parse(PADDING)];
      if (parser === this.#parser && this.#at < this.#text.length) records.push(this.#restart('a quote is not closed'));
      yield records;
    }
  }

  /**
   * Up to the first record that is not one sound line. A line without a quote is only split, and the parser gets the
   * others, which nearly halves the work of an import (test/bench/import.mjs).
   */
  #readSingleLines(more: string): CsvRecord[] {
    const { delimiter, ignoresQuotes } = this.dialect;
    const text = this.#text.slice(this.#at) + more;
    // The last line may be unfinished, even after a CR.
    const lines = (text.endsWith('\r') ? text.slice(0, -1) : text).split(LINE_END).slice(0, -1);
    const hasQuote = (line: string): boolean => !ignoresQuotes && line.includes('"');
    const firstOpen = lines.findIndex((line) => hasQuote(line) && line.split('"').length % 2 === 0);
    if (firstOpen >= 0) lines.length = firstOpen;
    const [parser, records]: [Parser, CsvRecord[]] = [parserOf(this.dialect), []];
    parser.write(lines.filter(hasQuote).join('\n') + PADDING);
    [this.#text, this.#at] = [text, 0];
    for (const line of lines) {
      if (hasQuote(line)) {
        const cells = parser.read();
        const record = cells === null || cells.some(hasLineEnd) ? undefined : this.#traced(cells);
        if (record === undefined) break;
        records.push(record);
      } else {
        records.push({ line: this.#line++, cells: line.split(delimiter), quoted: NONE });
        this.#at += line.length + (text.startsWith('\r\n', this.#at + line.length) ? 2 : 1);
      }
    }
    this.#startParser();
    return records;
  }

  *#readOn(): Generator<CsvRecord[]> {
    while (this.#unread.length > 0) {
      const piece = this.#nextPiece();
      this.#text = (this.#at === 0 ? this.#text : this.#text.slice(this.#at)) + piece;
      this.#at = 0;
      yield this.#parse(piece);
      if (this.#text.length - this.#at <= MAX_RECORD_CHARACTERS) continue;
      const problem = `the row is longer than ${MAX_RECORD_CHARACTERS >> 20} MiB, or a quote is not closed`;
      if (!/[\r\n]./.test(this.#text.slice(this.#at))) throw this.#failure(problem);
      yield [this.#restart(problem)];
    }
  }

  #nextPiece(): string {
    const text = this.#unread.pop() ?? '';
    const size = this.#pieceCharacters + Number((text.codePointAt(this.#pieceCharacters - 1) ?? 0) > 0xffff);
    this.#pieceCharacters = Math.min(2 * this.#pieceCharacters, MAX_PIECE_CHARACTERS);
    if (size < text.length) this.#unread.push(text.slice(size));
    return text.slice(0, size);
  }

  #parse(piece: string): CsvRecord[] {
    const [parser, records]: [Parser, CsvRecord[]] = [this.#parser, []];
    parser.write(piece);
    for (let cells = parser.read(); cells !== null && parser === this.#parser; cells = parser.read()) {
      if (this.#at < this.#text.length) records.push(this.#traced(cells) ?? this.#broken(cells));
    }
    return records;
  }

  /** Moves past the record, unless the text does not spell these cells. */
  #traced(cells: string[]): CsvRecord | undefined {
    const [text, line, quoted]: [string, number, number[]] = [this.#text, this.#line, []];
    let [at, lines] = [this.#at, 1];
    for (let place = 0; place < cells.length; place++) {
      if (place > 0 && text.charCodeAt(at++) !== this.#delimiter) return undefined;
      const first = this.#afterSpaces(at);
      if (text.charCodeAt(first) !== QUOTE || this.dialect.ignoresQuotes) {
        if (first > at) cells[place] = text.slice(at, first) + cells[place];
        at += cells[place].length;
        continue;
      }
      const spelling = quotedAt(text, first, cells, place);
      if (spelling === undefined) return undefined;
      quoted.push(place);
      lines += spelling.match(LINE_END)?.length ?? 0;
      at = this.#afterSpaces(first + spelling.length);
    }
    const end = text.charCodeAt(at);
    if (at < text.length && end !== NEWLINE && end !== RETURN) return undefined;
    this.#at = at + (end === RETURN && text.charCodeAt(at + 1) === NEWLINE ? 2 : 1);
    this.#line += lines;
    return { line, cells, quoted };
  }

  #afterSpaces(start: number): number {
    for (let at = start; ; at++) {
      const code = this.#text.charCodeAt(at);
      if (code > QUOTE && code < 0x80) return at;
      if (code === this.#delimiter || !/[^\S\r\n]/.test(this.#text.charAt(at))) return at;
    }
  }

  /** A record of several lines has run over others, which the parser must read again. */
  #broken(cells: readonly string[]): CsvRecord {
    if (cells.some(hasLineEnd)) return this.#restart('a quote is not closed at the end of its cell');
    return this.#skipLine('there is text after a closing quote');
  }

  #restart(problem: string): CsvRecord {
    this.#allowance -= Math.max(0, this.#text.length - this.#at - 2 * this.#pieceCharacters);
    if (this.#allowance < 0) throw this.#failure(`${problem}, here and in many rows above`);
    const record = this.#skipLine(problem);
    this.#startParser();
    return record;
  }

  /** A new one, at the next record. */
  #startParser(): void {
    this.#unread.push(this.#text.slice(this.#at));
    [this.#text, this.#at, this.#pieceCharacters] = ['', 0, FIRST_PIECE_CHARACTERS];
    this.#parser = parserOf(this.dialect);
  }

  #skipLine(problem: string): CsvRecord {
    this.#at += /^[^\r\n]*\r?\n?/.exec(this.#text.slice(this.#at))?.[0].length ?? 0;
    return { line: this.#line++, cells: [], quoted: NONE, problem };
  }

  #failure(problem: string): ShardwellError {
    return new ShardwellError('invalid_value', `Invalid delimited text, line ${this.#line}: ${problem}`);
  }
}

function hasLineEnd(cell: string): boolean {
  return cell.includes('\n') || cell.includes('\r');
}

function parserOf({ delimiter, ignoresQuotes }: CsvDialect): Parser {
  const { parse }: typeof import('csv-parse') = requirePackage('csv-parse');
  const parser = parse({
    delimiter,
    quote: ignoresQuotes ? null : '"',
    record_delimiter: ['\r\n', '\n', '\r'],
    relax_column_count: true,
    // A quote within an unquoted cell, as in `5" nail`, is text.
    relax_quotes: true,
    // So that a quoted cell may follow a space.
    ltrim: true,
  });
  // It builds an Error, at ten times the cost of a record, for each that is not as wide as the one it counts as first.
  Object.defineProperty(parser.info, 'records', { get: () => 0, set: () => {} });
  return parser;
}

/** The cell with its quotes, if the text has it there. The parser leaves them on a cell that spaces follow. */
function quotedAt(text: string, start: number, cells: string[], place: number): string | undefined {
  const spell = (cell: string): string => `"${cell.includes('"') ? cell.replaceAll('"', '""') : cell}"`;
  const whole = spell(cells[place]);
  if (text.startsWith(whole, start)) return whole;
  const trimmed = cells[place].trimEnd();
  const inner = spell(trimmed.slice(1, -1));
  if (!trimmed.startsWith('"') || !trimmed.endsWith('"') || !text.startsWith(inner, start)) return undefined;
  cells[place] = trimmed.slice(1, -1);
  return inner;
}
