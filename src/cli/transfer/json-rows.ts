/** The rows of one JSON array, or of JSON Lines. Each is an object, whose members are its cells. */
import { ShardwellError } from '../../values/errors.js';
import { type JsonKind, JsonReader } from '../../values/json-reader.js';
import { jsonProblem } from '../input.js';
import { ItemSplitter } from '../item-splitter.js';
import type { Sample } from './layout.js';
import type { Format } from './options.js';
import { badRow, type CellKind, NO_NAMES, type Row, type Rows, shown } from './row.js';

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
  readonly #reader = new JsonReader();
  #names = NO_NAMES;

  constructor(
    sample: Sample,
    private readonly read: () => AsyncGenerator<string>,
    format: Format | undefined,
  ) {
    this.name = sample.name;
    const start = sample.text.trim();
    this.#isArray = start.startsWith('[') || (format === 'json' && !start.startsWith('{'));
    if (!this.#isArray && format !== 'jsonl' && !this.#startsWithRow(start)) {
      const hint = `Take out its array of rows, as jq '.rows' does. If each line is a row, give --format jsonl.`;
      throw new ShardwellError('invalid_json', `${this.name} holds one object rather than an array of rows`, hint);
    }
  }

  batches(): AsyncGenerator<Row[]> {
    return this.#isArray ? this.#items() : this.#lines();
  }

  /** A lone object that holds objects is likelier to be a wrapper of the rows than a row. */
  #startsWithRow(start: string): boolean {
    const [first, second] = start.split(/[\r\n]+/, 2);
    if (second !== undefined) return second.trimStart().startsWith('{') && !/[[{]\s*$/.test(first);
    const { texts, kinds, problem } = this.#rowOf(1, first);
    const wraps = (text: string, at: number): boolean => kinds[at] === 'nested' && /^\[\s*\{/.test(text);
    return problem === undefined && !texts.some(wraps) && kinds.some((kind) => kind !== 'nested');
  }

  async *#items(): AsyncGenerator<Row[]> {
    const splitter = new ItemSplitter(this.name, 'rows');
    for await (const text of this.read()) {
      yield splitter.push(Buffer.from(text)).map((item, at) => this.#rowOf(splitter.lines[at], item));
    }
    splitter.end();
  }

  async *#lines(): AsyncGenerator<Row[]> {
    let [pending, line] = ['', 0];
    const rowsOf = (texts: readonly string[]): Row[] =>
      texts.flatMap((text) => {
        line++;
        return text.trim() === '' ? [] : this.#rowOf(line, text);
      });
    for await (const text of this.read()) {
      pending += text;
      if (!/[\r\n]/.test(text)) continue;
      // A CR at the very end may be half of a CRLF.
      const texts = pending.split(/\r\n|\n|\r(?!$)/);
      pending = texts.pop() ?? '';
      yield rowsOf(texts);
    }
    yield rowsOf(pending.split('\r'));
  }

  #rowOf(line: number, json: string): Row {
    const bytes = Buffer.from(json);
    const reader = this.#reader.reset(bytes, 0, bytes.length);
    const [names, texts, kinds]: [string[], string[], CellKind[]] = [[], [], []];
    if (reader.peek() !== 'object') return badRow(line, `a row must be a JSON object, not ${shown(json.trim())}`);
    try {
      for (let more = reader.firstMember(); more; more = reader.nextMember()) {
        names.push(reader.textAsString());
        const kind = KINDS[reader.readScalar()];
        kinds.push(kind);
        texts.push(kind === 'nested' ? nestedText(reader) : reader.textAsString());
      }
      reader.expectEnd();
    } catch (error) {
      return badRow(line, jsonProblem(error, bytes, reader.position));
    }
    if (names.length !== this.#names.length || names.some((name, at) => name !== this.#names[at])) {
      if (new Set(names).size < names.length) {
        return badRow(line, `${shown(names.find((name, at) => names.indexOf(name) < at) ?? '')} is given twice`);
      }
      this.#names = names;
    }
    return { line, names: this.#names, texts, kinds, problem: undefined };
  }
}

function nestedText(reader: JsonReader): string {
  const start = reader.position;
  reader.skip();
  return reader.bytes.toString('utf8', start, reader.position);
}
