/**
 * Cuts delimited text into rows, as RFC 4180 does, with any line ending. Unlike a general parser it tells which cells
 * were quoted, which keeps NULL from the empty text and "7" from 7, and it goes on at the line after a broken row.
 */
import { PlainLines } from './plain-lines.js';
import { badRow, type CellKind, NO_NAMES, type Row } from './row.js';

const MAX_ROW_CHARACTERS = 2 ** 25;
const [TAB, NEWLINE, RETURN, SPACE, QUOTE] = Buffer.from('\t\n\r "');
const LINE_END = /\r\n?|\n/g;
const NO_QUOTES = 'if quotes are ordinary characters here, give --no-quotes';

export interface Dialect {
  readonly delimiter: string;
  readonly keepsSpaces?: boolean | undefined;
  readonly ignoresQuotes?: boolean | undefined;
}

/** A row is `open` if the text so far ends within it. */
type Outcome = 'read' | 'open' | { readonly problem: string };

export class DelimitedSplitter {
  /** The first line on which spaces were dropped from the end of a cell, or from its start. */
  trimmedLine: number | undefined;
  readonly #delimiter: number;
  #text = '';
  #at = 0;
  #line = 1;
  #isLast = false;
  /** A long row is tried again only when its text has doubled, which keeps the work linear. */
  #missingCharacters = 0;
  #waiting: string[] = [];

  constructor(private readonly dialect: Dialect) {
    this.#delimiter = dialect.delimiter.charCodeAt(0);
  }

  /** The rows that this text completes, empty ones too. */
  push(text: string): Row[] {
    this.#waiting.push(text);
    this.#missingCharacters -= text.length;
    return this.#missingCharacters > 0 ? [] : this.#takeRows();
  }

  end(): Row[] {
    this.#isLast = true;
    return this.#takeRows();
  }

  #takeRows(): Row[] {
    const rows: Row[] = [];
    // Joining gives a flat string, which is quicker to index than the result of +.
    this.#text = this.#waiting.join('');
    const plainLines = new PlainLines(this.#text, this.dialect.delimiter);
    for (this.#at = 0; this.#at < this.#text.length; ) {
      const row = this.#nextPlainRow(plainLines) ?? this.#nextRow();
      if (row === undefined) break;
      rows.push(row);
    }
    this.#waiting = [this.#text.slice(this.#at)];
    this.#missingCharacters = this.#text.length - this.#at;
    return rows;
  }

  #nextPlainRow(plainLines: PlainLines): Row | undefined {
    const row = plainLines.rowAt(this.#at, this.#line);
    if (row === undefined) return undefined;
    this.#at = plainLines.end;
    this.#passLineEnd();
    return row;
  }

  #nextRow(): Row | undefined {
    const start = this.#at;
    const row: Row = { line: this.#line, names: NO_NAMES, texts: [], kinds: [], problem: undefined };
    const outcome = this.#readCells(row.texts, row.kinds);
    if (outcome === 'read') return row;
    [this.#at, this.#line] = [start, row.line];
    if (outcome !== 'open') return this.#skipLine() ? badRow(row.line, outcome.problem) : undefined;
    if (this.#text.length - start <= MAX_ROW_CHARACTERS || !this.#skipLine()) return undefined;
    return badRow(row.line, `the row is longer than ${MAX_ROW_CHARACTERS >> 20} MiB, or a quote is not closed`);
  }

  #readCells(texts: string[], kinds: CellKind[]): Outcome {
    const text = this.#text;
    for (;;) {
      const first = this.#afterSpaces(this.#at);
      if (text.charCodeAt(first) === QUOTE && !this.dialect.ignoresQuotes) {
        const cell = this.#readQuoted(first);
        if (cell === undefined) return this.#isLast ? { problem: `a quote is not closed; ${NO_QUOTES}` } : 'open';
        texts.push(cell);
        kinds.push('quoted');
      } else {
        const cell = this.#readBare(first);
        texts.push(cell);
        kinds.push(cell === '' ? 'null' : 'bare');
      }
      if (this.#at >= text.length) return this.#isLast ? 'read' : 'open';
      const next = text.charCodeAt(this.#at);
      if (next === NEWLINE || next === RETURN) return this.#passLineEnd() ? 'read' : 'open';
      if (next !== this.#delimiter) return { problem: `there is text after a closing quote; ${NO_QUOTES}` };
      this.#at++;
    }
  }

  #readBare(first: number): string {
    const text = this.#text;
    const delimiter = this.#delimiter;
    const start = this.#at;
    let end = first;
    for (; end < text.length; end++) {
      const code = text.charCodeAt(end);
      if (code === delimiter || code === NEWLINE || code === RETURN) break;
    }
    this.#at = end;
    if (this.dialect.keepsSpaces) return text.slice(start, end);
    while (end > first && this.#isSpace(text.charCodeAt(end - 1))) end--;
    if (end > first && end - first < this.#at - start && this.#at < text.length) this.trimmedLine ??= this.#line;
    return text.slice(first, end);
  }

  #readQuoted(opening: number): string | undefined {
    const text = this.#text;
    let closing = text.indexOf('"', opening + 1);
    while (closing >= 0 && text.charCodeAt(closing + 1) === QUOTE) closing = text.indexOf('"', closing + 2);
    if (closing < 0) return undefined;
    const cell = text.slice(opening + 1, closing);
    this.#at = this.#afterSpaces(closing + 1);
    if (!/["\r\n]/.test(cell)) return cell;
    this.#line += cell.match(LINE_END)?.length ?? 0;
    return cell.replaceAll('""', '"');
  }

  #afterSpaces(start: number): number {
    let at = start;
    while (at < this.#text.length && this.#isSpace(this.#text.charCodeAt(at))) at++;
    return at;
  }

  #isSpace(code: number): boolean {
    return (code === SPACE || code === TAB) && code !== this.#delimiter;
  }

  /** False if the rest of a CRLF may be still to come. */
  #passLineEnd(): boolean {
    const text = this.#text;
    if (text.charCodeAt(this.#at) === RETURN) {
      if (this.#at + 1 === text.length && !this.#isLast) return false;
      if (text.charCodeAt(this.#at + 1) === NEWLINE) this.#at++;
    }
    this.#at++;
    this.#line++;
    return true;
  }

  /** False, without moving, if the line's end has not come yet. */
  #skipLine(): boolean {
    const start = this.#at;
    const length = this.#text.slice(start).search(/[\r\n]/);
    this.#at = length < 0 ? this.#text.length : start + length;
    if (length < 0 ? this.#isLast : this.#passLineEnd()) return true;
    this.#at = start;
    return false;
  }
}
