/** The rows of delimited text: those below the header that hold something, each with the header's names. */

import { ShardwellError } from '../../../base/errors.js';
import { counted } from '../../../base/text/counted.js';
import { CsvReader, type CsvRecord } from '../../../base/text/csv-reader.js';
import { unescapeFormula } from '../../../types/csv-writer.js';
import { NULL_MARK, needsQuotes } from '../inference/cell-meanings.js';
import type { ReadOptions } from '../options.js';
import { distinctNames } from './column-names.js';
import { findHeader } from './header.js';
import { findDelimiter, isBlank, rowOf, type Sample, type SampleRow, sampleRows } from './layout.js';
import { faultAt, type Note, type Row, type Rows, shown } from './row.js';

const [APOSTROPHE, BACKSLASH] = Buffer.from("'\\");
const REPEATED_HEADER = 'the row repeats the header (if it is data, quote its cells)';

export class DelimitedRows implements Rows {
  readonly name: string;
  readonly header: readonly string[];
  readonly unnamed: readonly string[];
  readonly delimiter: string;
  readonly #firstLine: number;
  /** The cells of the header, or the names that `--columns` gives. */
  readonly #headerTexts: readonly string[];
  /** Differs from the header's if only it, or only the rows, end with a delimiter. */
  readonly #otherWidth: number;
  /** A program that quotes its header quotes by habit, and not to say that "7" is text. */
  readonly #quotesMarkText: boolean;
  /** Where every cell is quoted, "" is the only way to write NULL. */
  readonly #quotesMarkEmpty: boolean;

  constructor(
    sample: Sample,
    private readonly read: () => AsyncGenerator<string>,
    private readonly options: ReadOptions,
    known: readonly string[],
    private readonly note: Note,
  ) {
    this.name = sample.name;
    this.delimiter = findDelimiter(sample, options);
    const rows = sampleRows(sample, this.delimiter, options);
    const header = this.#headerIn(rows, known);
    const names = options.columns ?? header?.texts.map((text) => this.#unescaped(text).trim()) ?? [];
    this.header = distinctNames(names.map((name, at) => name || `column_${at + 1}`));
    this.unnamed = this.header.filter((_, at) => names[at] === '');
    const repeat = names.findIndex((name, at) => name !== '' && name !== this.header[at]);
    if (repeat >= 0) note(`Two columns are called ${shown(names[repeat])}; the second goes by ${this.header[repeat]}`);
    this.#headerTexts = header?.texts ?? names;
    this.#firstLine = header === undefined ? (rows.at(0)?.line ?? 1) : header.line + 1;
    const body = rows.filter(({ line, problem }) => line >= this.#firstLine && problem === undefined);
    this.#otherWidth = sharedWidth(body, 1 + names.findLastIndex((name) => name !== '')) ?? names.length;
    const first = header ?? rows.at(0);
    this.#quotesMarkText = first === undefined || first.kinds.includes('bare') || first.texts.every(needsQuotes);
    this.#quotesMarkEmpty = this.#quotesMarkText || body.some(({ kinds }) => kinds.some((kind) => kind !== 'quoted'));
  }

  async *batches(): AsyncGenerator<Row[]> {
    const { ignoresQuotes, keepsSpaces = false } = this.options;
    const reader = new CsvReader({ delimiter: this.delimiter, ignoresQuotes });
    let trimmedLine: number | undefined;
    const onTrim = (line: number): void => {
      if (line >= this.#firstLine) trimmedLine ??= line;
    };
    const rowsOf = (batches: Iterable<CsvRecord[]>): Row[] => {
      const rows: Row[] = [];
      for (const records of batches) {
        for (const record of records) rows.push(rowOf(record, keepsSpaces, onTrim));
      }
      return this.#finished(rows);
    };
    for await (const text of this.read()) yield rowsOf(reader.read(text));
    yield rowsOf(reader.end());
    if (trimmedLine === undefined) return;
    this.note(`Spaces around unquoted cells were dropped, first on line ${trimmedLine}; --keep-spaces keeps them`);
  }

  #headerIn(rows: readonly SampleRow[], known: readonly string[]): Row | undefined {
    const { headerLine, columns } = this.options;
    if (headerLine === undefined && columns !== undefined) return undefined;
    if (headerLine !== undefined && rows.at(0)?.line !== headerLine) {
      throw faultAt(this.name, headerLine, 'no header starts here', 'Check --header-line.');
    }
    if (rows.length === 0) throw new ShardwellError('invalid_value', `${this.name} is empty`);
    const header = headerLine === undefined ? findHeader(this.name, rows, known) : rows[0];
    if (header.problem !== undefined) {
      throw faultAt(this.name, header.line, header.problem, 'If this is not the header, give --header-line.');
    }
    if (header !== rows[0]) {
      this.note(`Line ${header.line} is the header, and what is above it was left out; --header-line names another`);
    }
    return header;
  }

  #finished(rows: readonly Row[]): Row[] {
    const kept = rows.filter((row) => row.line >= this.#firstLine && !this.#isEmpty(row));
    for (const row of kept) {
      row.names = this.header;
      row.problem ??= this.#repeatsHeader(row) ? REPEATED_HEADER : this.#fitWidth(row);
      if (row.problem === undefined) this.#settleKinds(row);
    }
    return kept;
  }

  #isEmpty(row: Row): boolean {
    return isBlank(row) && !(this.#quotesMarkEmpty && row.kinds.includes('quoted'));
  }

  /** As where files were joined. A single column may well hold its own name. */
  #repeatsHeader({ texts, kinds }: Row): boolean {
    const names = this.#headerTexts;
    if (texts.length < 2 || texts[1] !== names[1] || (this.#quotesMarkText && !kinds.includes('bare'))) return false;
    return names.every((name, at) => name === texts.at(at)?.replace(/^\ufeff/, ''));
  }

  #fitWidth({ texts, kinds }: Row): string | undefined {
    const width = this.header.length;
    if (texts.length === width) return undefined;
    if (texts.length !== this.#otherWidth || texts.slice(width).some((text) => text !== '')) {
      return `the row has ${counted(texts.length, 'cell')}, and the header has ${width}`;
    }
    while (texts.length < width) {
      texts.push('');
      kinds.push('null');
    }
    texts.length = width;
    return undefined;
  }

  #settleKinds({ texts, kinds }: Row): void {
    const { nullText, isFromSpreadsheet } = this.options;
    for (let at = 0; at < texts.length; at++) {
      const text = texts[at];
      if (kinds[at] === 'quoted') {
        if (text === '') kinds[at] = this.#quotesMarkEmpty ? 'quoted' : 'null';
        // Quotes that the delimiter calls for say nothing about the type.
        else if (!this.#quotesMarkText || text.includes(this.delimiter)) kinds[at] = 'bare';
      }
      if (text.length === 0) continue;
      const first = text.charCodeAt(0);
      const meansNull = (first === BACKSLASH && text === NULL_MARK) || (nullText !== undefined && text === nullText);
      if (meansNull && kinds[at] === 'bare') kinds[at] = 'null';
      else if (first === APOSTROPHE && unescapeFormula(text) !== text) {
        if (isFromSpreadsheet) [texts[at], kinds[at]] = [text.slice(1), 'quoted'];
        else this.note("Some cells have ' before a formula, which is kept; --spreadsheet removes it");
      }
    }
  }

  #unescaped(text: string): string {
    return this.options.isFromSpreadsheet ? unescapeFormula(text) : text;
  }
}

/** The width of all the rows, if they have one and hold nothing beyond the named columns. */
function sharedWidth(rows: readonly Row[], named: number): number | undefined {
  const width = rows.at(0)?.texts.length ?? 0;
  const fits = ({ texts }: Row): boolean => texts.length === width && texts.slice(named).every((text) => text === '');
  return width >= named && rows.every(fits) ? width : undefined;
}
