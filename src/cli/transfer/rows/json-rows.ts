/**
 * The rows of one JSON array, or of objects that follow one another, on a line each or not. Each is an object, whose
 * members are its cells.
 */
import { ShardwellError } from '../../../base/errors.js';
import { type JsonKind, JsonReader } from '../../../base/json/json-reader.js';
import { jsonProblem } from '../../input.js';
import { ItemSplitter, MAX_ITEM_BYTES } from '../../item-splitter.js';
import { JSON_NULLS_MEMBER } from '../inference/cell-meanings.js';
import type { Format } from '../options.js';
import type { Sample } from './layout.js';
import { badRow, type CellKind, NO_NAMES, type Row, type Rows, shown } from './row.js';

const [TAB, NEWLINE, RETURN, SPACE, OPEN_OBJECT] = Buffer.from('\t\n\r {');
const UNWRAP = `Take out its array of rows, as jq '.rows' does. If the object is a row, give --format jsonl.`;
const KINDS: Readonly<Record<JsonKind, CellKind>> = {
  null: 'null',
  string: 'string',
  number: 'number',
  boolean: 'boolean',
  object: 'nested',
  array: 'nested',
};

export class JsonRows implements Rows {
  readonly name: string;
  readonly #isArray: boolean;

  constructor(
    sample: Sample,
    private readonly read: () => AsyncGenerator<string>,
    private readonly format: Format | undefined,
  ) {
    this.name = sample.name;
    const start = sample.text.trim();
    this.#isArray = start.startsWith('[') || (format === 'json' && !start.startsWith('{'));
  }

  batches(): AsyncGenerator<Row[]> {
    return this.#isArray ? this.#items() : this.#objects();
  }

  async *#items(): AsyncGenerator<Row[]> {
    const [splitter, reader] = [new ItemSplitter(this.name, 'rows'), new RowReader()];
    const rowOf = (item: string, at: number): Row => {
      const bytes = Buffer.from(item);
      return reader.read(splitter.lines[at], bytes, 0, bytes.length);
    };
    for await (const text of this.read()) yield splitter.push(Buffer.from(text)).map(rowOf);
    splitter.end();
  }

  async *#objects(): AsyncGenerator<Row[]> {
    const sequence = new ObjectSequence(this.name);
    for await (const text of this.read()) yield sequence.push(Buffer.from(text));
    const rows = sequence.end();
    if (this.format !== 'jsonl' && sequence.only !== undefined && mayWrapRows(sequence.only)) {
      throw new ShardwellError('invalid_json', `${this.name} holds one object rather than an array of rows`, UNWRAP);
    }
    yield rows;
  }
}

function mayWrapRows({ texts, kinds, problem }: Row): boolean {
  const holdsRows = (text: string, at: number): boolean => kinds[at] === 'nested' && /^\[\s*[[{]/.test(text);
  return problem === undefined && (texts.some(holdsRows) || kinds.every((kind) => kind === 'nested'));
}

/** A broken line is a bad row. Once an object spans lines, nothing shows where the next starts, so a fault is fatal. */
class ObjectSequence {
  /** The row, while there has been just one. */
  only: Row | undefined;
  readonly #reader = new RowReader();
  #count = 0;
  #hasSpannedLines = false;
  #waiting: Buffer[] = [];
  /** An unfinished object is tried again only when its text has doubled, which keeps the work linear. */
  #missingBytes = 0;
  #bytes = Buffer.alloc(0);
  #at = 0;
  #line = 1;

  constructor(private readonly name: string) {}

  push(chunk: Buffer): Row[] {
    this.#waiting.push(chunk);
    this.#missingBytes -= chunk.length;
    return this.#missingBytes > 0 ? [] : this.#takeRows(false);
  }

  end(): Row[] {
    return this.#takeRows(true);
  }

  #takeRows(isLast: boolean): Row[] {
    const [bytes, rows]: [Buffer<ArrayBuffer>, Row[]] = [Buffer.concat(this.#waiting), []];
    [this.#bytes, this.#at] = [bytes, 0];
    for (let row = this.#nextRow(isLast); row !== undefined; row = this.#nextRow(isLast)) {
      this.only = this.#count++ === 0 ? row : undefined;
      rows.push(row);
    }
    this.#waiting = [bytes.subarray(this.#at)];
    this.#missingBytes = bytes.length - this.#at;
    if (this.#missingBytes <= MAX_ITEM_BYTES) return rows;
    throw this.#failure(`an object of more than ${MAX_ITEM_BYTES >> 20} MiB starts here`, UNWRAP);
  }

  /** Nothing, if it takes more text to judge the next row. */
  #nextRow(isLast: boolean): Row | undefined {
    const [bytes, reader] = [this.#bytes, this.#reader];
    const start = afterBlanks(bytes, this.#at, true);
    if (start === bytes.length) return undefined;
    this.#moveTo(start);
    const row = reader.read(this.#line, bytes, start, bytes.length);
    const next = afterBlanks(bytes, reader.position, false);
    if (reader.isSound && next === bytes.length && !isLast) return undefined;
    if (!reader.isSound || !(next === bytes.length || isLineEnd(bytes[next]) || bytes[next] === OPEN_OBJECT)) {
      return isLast || this.#lineAfter(next).end < bytes.length ? this.#brokenRow(start, next, row) : undefined;
    }
    this.#moveTo(next);
    this.#hasSpannedLines ||= this.#line > row.line;
    return row;
  }

  /** `fault` is where reading stopped. */
  #brokenRow(start: number, fault: number, { problem }: Row): Row {
    const [bytes, reader] = [this.#bytes, this.#reader];
    const [end, following] = [endOfLine(bytes, start), this.#lineAfter(start)];
    const isRowNext = /^(?:\{.*[^,{]|)$/s.test(bytes.toString('latin1', following.start, following.end).trim());
    if (this.#hasSpannedLines || (fault > end && !isRowNext)) {
      this.#moveTo(fault);
      throw this.#failure((!reader.isSound && problem) || textAfterValue(bytes, fault));
    }
    const alone = reader.read(this.#line, bytes.subarray(0, end), start, end);
    this.#moveTo(end);
    return reader.isSound ? badRow(alone.line, textAfterValue(bytes, fault)) : alone;
  }

  /** The next one that is not blank. */
  #lineAfter(place: number): { start: number; end: number } {
    const start = afterBlanks(this.#bytes, endOfLine(this.#bytes, place), true);
    return { start, end: endOfLine(this.#bytes, start) };
  }

  #moveTo(place: number): void {
    const bytes = this.#bytes;
    for (let at = this.#at; at < place; at++) {
      if (bytes[at] === NEWLINE || (bytes[at] === RETURN && bytes[at + 1] !== NEWLINE)) this.#line++;
    }
    this.#at = place;
  }

  #failure(problem: string, hint?: string): ShardwellError {
    return new ShardwellError('invalid_json', `${this.name}, line ${this.#line}: ${problem}`, hint);
  }
}

function textAfterValue(bytes: Buffer, at: number): string {
  return jsonProblem(new Error('unexpected text after the value'), bytes, at);
}

function isLineEnd(byte: number): boolean {
  return byte === NEWLINE || byte === RETURN;
}

function endOfLine(bytes: Buffer, start: number): number {
  let at = start;
  while (at < bytes.length && !isLineEnd(bytes[at])) at++;
  return at;
}

function afterBlanks(bytes: Buffer, start: number, passesLines: boolean): number {
  let at = start;
  while (at < bytes.length && (bytes[at] === SPACE || bytes[at] === TAB || (passesLines && isLineEnd(bytes[at])))) at++;
  return at;
}

class RowReader {
  /** Whether the last row was a JSON object, even if it is a bad row. */
  isSound = false;
  readonly #reader = new JsonReader();
  #names = NO_NAMES;

  /** After the last row, or at its fault. */
  get position(): number {
    return this.#reader.position;
  }

  read(line: number, bytes: Buffer, start: number, end: number): Row {
    const reader = this.#reader.reset(bytes, start, end);
    const [names, texts, kinds]: [string[], string[], CellKind[]] = [[], [], []];
    this.isSound = false;
    if (reader.peek() !== 'object') {
      const [text] = bytes.toString('utf8', start, Math.min(end, start + 256)).split(/[\r\n]/);
      return badRow(line, `a row must be a JSON object, not ${shown(text.trim())}`);
    }
    try {
      for (let more = reader.firstMember(); more; more = reader.nextMember()) {
        names.push(reader.textAsString());
        const kind = KINDS[reader.readScalar()];
        kinds.push(kind);
        texts.push(kind === 'nested' ? nestedText(reader) : reader.textAsString());
      }
    } catch (error) {
      return badRow(line, jsonProblem(error, bytes, reader.position));
    }
    this.isSound = true;
    if (names.includes(JSON_NULLS_MEMBER)) takeJsonNulls(names, texts, kinds);
    if (names.length !== this.#names.length || names.some((name, at) => name !== this.#names[at])) {
      if (new Set(names).size < names.length) {
        return badRow(line, `${shown(names.find((name, at) => names.indexOf(name) < at) ?? '')} is given twice`);
      }
      this.#names = names;
    }
    return { line, names: this.#names, texts, kinds, problem: undefined };
  }
}

/** Unless the member lists others that are null, it is one like any other. */
function takeJsonNulls(names: string[], texts: string[], kinds: CellKind[]): void {
  const at = names.indexOf(JSON_NULLS_MEMBER);
  const listed: unknown = kinds[at] === 'nested' ? JSON.parse(texts[at]) : undefined;
  const places = Array.isArray(listed) ? listed.map((name) => names.indexOf(name)) : [];
  if (places.length === 0 || !places.every((place) => kinds[place] === 'null')) return;
  for (const place of places) kinds[place] = 'nested';
  for (const list of [names, texts, kinds]) list.splice(at, 1);
}

function nestedText(reader: JsonReader): string {
  const start = reader.position;
  reader.skip();
  return reader.bytes.toString('utf8', start, reader.position);
}
