/**
 * Cuts one JSON array or object of any size into its items, as text. It holds only the item in progress. A quick scan
 * of brackets and quotes finds where items end, and each is then checked in full, so all that is handed on is valid.
 */
import { ShardwellError } from '../base/errors.js';
import { type JsonKind, JsonReader } from '../base/json/json-reader.js';
import { countLines, jsonProblem } from './input.js';

export const MAX_ITEM_BYTES = 128 * 2 ** 20;
const [NEWLINE, QUOTE, COMMA, BACKSLASH, OPEN_ARRAY, CLOSE_ARRAY, OPEN_OBJECT, CLOSE_OBJECT] =
  Buffer.from('\n",\\[]{}');

const SHAPES = {
  records: 'The records must be one array of {"key":...,"value":{...}}, or one object of "key":{...}.',
  keys: 'The keys must be one array of strings or numbers.',
  rows: 'The rows must be one array of objects, or objects one after another.',
  backup: 'A file of .backup is one JSON array.',
};

export class ItemSplitter {
  /** The items are the members of an object. Known before the first of them is handed on. */
  keyed = false;
  count = 0;
  /** For rows: the line on which each item of the last `push` starts. */
  lines: number[] = [];
  readonly #reader = new JsonReader();
  #place: 'before' | 'inside' | 'after' = 'before';
  /** The item in progress, from the bracket or comma before it. */
  #pending: Buffer[] = [];
  #pendingBytes = 0;
  /** The line on which `#pending` starts. */
  #line = 1;
  #depth = 0;
  #inString = false;
  #escaped = false;

  constructor(
    private readonly name: string,
    private readonly holds: keyof typeof SHAPES,
  ) {}

  /** The items that this chunk completes, without line breaks. */
  push(chunk: Buffer): string[] {
    this.lines = [];
    const rest = this.#place === 'before' ? this.#begin(chunk) : chunk;
    if (this.#place !== 'inside') {
      this.#expectBlank(rest);
      return [];
    }
    const end = this.#scan(rest);
    this.#pending.push(rest);
    this.#pendingBytes += rest.length;
    if (end >= 0) {
      return this.#takeItems(this.#pendingBytes - rest.length + end);
    }
    if (this.#pendingBytes <= MAX_ITEM_BYTES) {
      return [];
    }
    throw this.#failure(0, `an item of more than ${MAX_ITEM_BYTES >> 20} MiB starts here, or a bracket is not closed`);
  }

  end(): void {
    if (this.#place === 'before') {
      throw new ShardwellError('invalid_json', `${this.name} is empty`, SHAPES[this.holds]);
    }
    // The closing bracket is missing, so this throws, at the first thing that is wrong.
    if (this.#place === 'inside') {
      this.#takeItems(this.#pendingBytes);
    }
  }

  #begin(chunk: Buffer): Buffer {
    const rest = this.#skipBlank(chunk);
    if (rest.length === 0) {
      return rest;
    }
    this.keyed = rest[0] === OPEN_OBJECT && this.holds === 'records';
    if (!this.keyed && rest[0] !== OPEN_ARRAY) {
      throw this.#failure(0, `expected JSON ${this.holds}`, SHAPES[this.holds]);
    }
    this.#place = 'inside';
    return rest;
  }

  #skipBlank(chunk: Buffer): Buffer {
    const start = chunk.findIndex((byte) => byte !== 0x20 && byte !== 0x09 && byte !== 0x0d && byte !== NEWLINE);
    const blank = start < 0 ? chunk.length : start;
    this.#line += countLines(chunk, blank);
    return chunk.subarray(blank);
  }

  #expectBlank(chunk: Buffer): void {
    if (this.#skipBlank(chunk).length === 0) {
      return;
    }
    throw this.#failure(0, 'unexpected text after the closing bracket', SHAPES[this.holds]);
  }

  /** The place of the chunk's last comma between items, or of the closing bracket; -1 if it has neither. */
  #scan(chunk: Buffer): number {
    let [depth, inString, end] = [this.#depth, this.#inString, -1];
    let at = this.#escaped ? 1 : 0;
    for (; at < chunk.length; at++) {
      const byte = chunk[at];
      if (byte === QUOTE) {
        inString = !inString;
      } else if (inString) {
        if (byte === BACKSLASH) {
          at++;
        }
        // A quote is missing. Stopping here has the check report it, before the rest of the input piles up.
        else if (byte === NEWLINE) {
          return at;
        }
      } else if (byte === OPEN_ARRAY || byte === OPEN_OBJECT) {
        depth++;
      } else if (byte === CLOSE_ARRAY || byte === CLOSE_OBJECT) {
        if (--depth === 0) {
          return at;
        }
      } else if (byte === COMMA && depth === 1) {
        end = at;
      }
    }
    [this.#depth, this.#inString, this.#escaped] = [depth, inString, at > chunk.length];
    return end;
  }

  #takeItems(end: number): string[] {
    const bytes = Buffer.concat(this.#pending);
    const reader = this.#reader.reset(bytes, 0, Math.min(end + 1, bytes.length));
    const items: string[] = [];
    let [more, line, counted] = [true, this.#line, 0];
    while (more && !(reader.position === end && bytes[end] === COMMA)) {
      const start = reader.position + 1;
      more = this.#checked(bytes, () => this.#enterItem());
      if (!more) break;
      if (this.holds === 'rows') {
        reader.peek();
        line += countLines(bytes.subarray(counted, reader.position), reader.position - counted);
        counted = reader.position;
        this.lines.push(line);
      }
      items.push(this.#readItem(bytes, start));
    }
    this.#line += countLines(bytes, reader.position);
    const rest = bytes.subarray(reader.position);
    [this.#pending, this.#pendingBytes] = more ? [[rest], rest.length] : [[], 0];
    if (!more) {
      this.#place = 'after';
      this.#expectBlank(rest);
    }
    return items;
  }

  #enterItem(): boolean {
    const reader = this.#reader;
    if (this.count === 0) {
      return this.keyed ? reader.firstMember() : reader.firstItem();
    }
    return this.keyed ? reader.nextMember() : reader.nextItem();
  }

  /** Leaves the reader at the comma or bracket after the item. */
  #readItem(bytes: Buffer, start: number): string {
    const reader = this.#reader;
    const firstName = this.keyed && this.count === 0 ? reader.textAsString() : '';
    const kind = reader.peek();
    const line = (): number => countLines(bytes, reader.position);
    this.#checked(bytes, () => reader.skip());
    if (!this.#fits(kind, firstName)) {
      throw this.#failure(line(), `expected ${this.holds}`, SHAPES[this.holds]);
    }
    reader.peek();
    this.count++;
    const text = bytes.toString('utf8', start, reader.position).trim();
    // In valid JSON a line break is never part of a string.
    return text.includes('\n') ? text.replace(/\r?\n\s*/g, '') : text;
  }

  /** A lone `{"key":"a","value":{...}}` would otherwise be stored as a record with the key "value". */
  #fits(kind: JsonKind, firstName: string): boolean {
    if (this.holds === 'keys') {
      return kind === 'string' || kind === 'number';
    }
    return kind === 'object' || (firstName !== 'key' && firstName !== 'id');
  }

  #checked<Result>(bytes: Buffer, read: () => Result): Result {
    try {
      return read();
    } catch (error) {
      const { position } = this.#reader;
      throw this.#failure(countLines(bytes, position), jsonProblem(error, bytes, position));
    }
  }

  #failure(linesOn: number, problem: string, hint?: string): ShardwellError {
    return new ShardwellError('invalid_json', `${this.name}, line ${this.#line + linesOn}: ${problem}`, hint);
  }
}
