/** One operand's values for a run of rows: the only form of data that filters and aggregates ever see. */
import { bytesOf, NO_BYTES } from '../../base/bytes.js';
import { joinParts, restOf } from '../../base/numbers.js';
import type { OperandReader } from '../../catalog/operand-reader.js';
import type { Cell } from '../../types/field.js';
import type { OrderKind } from '../../types/order.js';
import type { RowView } from '../../types/row.js';
import type { Arena } from '../cache/arena.js';
import { ByteDictionary } from './byte-dictionary.js';

/** The most rows in a vector, and the number of slots in a block of a column. */
export const VECTOR_ROWS = 8192;

export const NULL_CODE = 0;

/** A vector may go on with the dictionary of the one before, if that is at most this large. */
const MAX_KEPT_CODES = VECTOR_ROWS;
const MAX_KEPT_TEXT_BYTES = 256 * 1024;
export const MAX_CODES = MAX_KEPT_CODES + VECTOR_ROWS;

/** Texts that reach so many codes in so few rows are nearly all distinct, and gain nothing from sharing codes. */
const TRIAL_CODES = 1024;
const MAX_TRIAL_ROWS = 1056;
/** After such a trial, so many vectors are built without one. */
const UNTRIED_VECTORS = 7;

const NO_NUMBERS = new Float64Array(0);
const NO_CODES = new Uint16Array(0);
const NO_STARTS = new Uint32Array(0);

/** A vector of numbers uses the first three fields, and one of text the others. One shape keeps the kernels fast. */
export class Vector {
  /** Every number type as its nearest double, or as a narrower integer where that is the same. Read it by `number`. */
  values: Float64Array | Int32Array | Int16Array = NO_NUMBERS;
  /** What stands for NULL among the values. */
  nullValue = Number.NaN;
  /** What each double is off by. Absent unless some integer is beyond 2^53. */
  rests: Float64Array | undefined = undefined;
  /** Each row's entry in the dictionary, whose entry n is `bytes` from `starts[n]` to `starts[n + 1]`. */
  codes: Uint16Array = NO_CODES;
  starts: Uint32Array = NO_STARTS;
  bytes: Buffer = NO_BYTES;
  /** NULL has a code too, so this is 0 only for numbers that lie in the arena. */
  codeCount = 0;
  /** In vectors of one lineage, a code stands for the same text. */
  lineage = 0;

  /** Absent unless its arrays lie there. */
  constructor(readonly arena?: Arena) {}

  /** NULL is NaN, which fails every comparison by itself. */
  number(row: number): number {
    const value = this.values[row];
    return value === this.nullValue ? Number.NaN : value;
  }

  /** Returns false, and leaves the row as it was, if there is no room for such a value. */
  trySetNumber(row: number, value: number, rest: number): boolean {
    const { values, rests, nullValue } = this;
    const isExact = Number.isNaN(nullValue) || (Object.is(value | 0, value) && Math.abs(value) < -nullValue);
    if (row >= values.length || !(isExact || Number.isNaN(value)) || (rest !== 0 && rests === undefined)) return false;
    values[row] = Number.isNaN(value) ? nullValue : value;
    if (rests !== undefined) rests[row] = rest;
    return true;
  }

  text(code: number): Cell {
    return code === NULL_CODE ? null : this.bytes.toString('latin1', this.starts[code], this.starts[code + 1]);
  }

  cell(kind: OrderKind, row: number): Cell {
    if (kind === 'text') return this.text(this.codes[row]);
    const value = this.number(row);
    if (Number.isNaN(value)) return null;
    return kind === 'double' ? value : joinParts(value, this.rests === undefined ? 0 : this.rests[row]);
  }
}

let lineages = 0;
const isUsed = new Uint8Array(MAX_KEPT_CODES);

export class VectorBuilder {
  count = 0;
  readonly #vector = new Vector();
  readonly #values: Float64Array;
  readonly #codes: Uint16Array;
  readonly #dictionary = new ByteDictionary();
  #rests: Float64Array | undefined;
  /** How many vectors, this one included, are still to give each text a code of its own. */
  #unsharedVectors: number;
  #keptCodes = 0;
  #lineage = ++lineages;

  /** Sharing a code among equal texts costs a hash per row, which pays only for a vector that is kept. */
  constructor(capacity: number, shareCodes: boolean) {
    this.#unsharedVectors = shareCodes ? 0 : Number.POSITIVE_INFINITY;
    this.#values = new Float64Array(capacity);
    this.#codes = new Uint16Array(capacity);
  }

  get textBytes(): number {
    return this.#dictionary.text.length;
  }

  clear(): void {
    const dictionary = this.#dictionary;
    if (!this.#isDictionaryWorthKeeping()) {
      dictionary.clear();
      this.#lineage = ++lineages;
    }
    this.#keptCodes = dictionary.size - 1;
    this.count = 0;
    this.#rests = undefined;
    if (this.#unsharedVectors > 0) this.#unsharedVectors--;
  }

  addRow(reader: OperandReader, row: RowView): void {
    if (reader.kind !== 'text') this.#addNumber(reader.number(row), row.rest);
    else if (reader.text(row)) this.#addText(reader.bytes, reader.start, reader.end);
    else this.addNull();
  }

  addFrom(kind: OrderKind, source: Vector, row: number): void {
    if (kind !== 'text') this.#addNumber(source.number(row), source.rests === undefined ? 0 : source.rests[row]);
    else if (source.codes[row] === NULL_CODE) this.addNull();
    else this.#addText(source.bytes, source.starts[source.codes[row]], source.starts[source.codes[row] + 1]);
  }

  addNumbers(values: Float64Array, rests: Float64Array | undefined): void {
    if (rests !== undefined) {
      this.#rests ??= new Float64Array(this.#values.length);
      this.#rests.set(rests, this.count);
    }
    this.#values.set(values, this.count);
    this.count += values.length;
  }

  /** The texts lie one behind the other, from the start of `bytes`. A length of -1 is NULL. */
  addTexts(bytes: Buffer, lengths: Int32Array, count: number): void {
    let row = 0;
    let start = 0;
    for (; row < count && this.#unsharedVectors === 0; row++) {
      if (lengths[row] < 0) this.addNull();
      else this.#addText(bytes, start, start + lengths[row]);
      start += Math.max(0, lengths[row]);
    }
    const dictionary = this.#dictionary;
    for (; row < count; row++)
      this.#codes[this.count++] = lengths[row] < 0 ? NULL_CODE : dictionary.claim(lengths[row]);
    dictionary.text.range(bytes, start, start + dictionary.starts[dictionary.size] - dictionary.text.length);
  }

  addCell(cell: Cell): void {
    if (cell === null) this.addNull();
    else if (typeof cell === 'string') this.#addText(bytesOf(cell), 0, cell.length);
    else this.#addNumber(Number(cell), restOf(cell));
  }

  addNull(): void {
    this.#values[this.count] = Number.NaN;
    this.#codes[this.count++] = NULL_CODE;
  }

  /** A view of the builder's own memory, valid until it is changed. */
  finish(): Vector {
    const vector = this.#vector;
    vector.values = this.#values;
    vector.rests = this.#rests;
    vector.codes = this.#codes;
    vector.starts = this.#dictionary.starts;
    vector.bytes = this.#dictionary.text.bytes;
    vector.codeCount = this.#dictionary.size;
    vector.lineage = this.#lineage;
    return vector;
  }

  /** It is if texts recur, and at least half of those that it holds are still in use. */
  #isDictionaryWorthKeeping(): boolean {
    const { size } = this.#dictionary;
    if (size === 1 || size > MAX_KEPT_CODES || this.#unsharedVectors > 0 || this.textBytes > MAX_KEPT_TEXT_BYTES) {
      return false;
    }
    const codes = this.#codes;
    let used = 0;
    isUsed.fill(0, 0, size);
    for (let row = 0; row < this.count; row++) {
      used += 1 - isUsed[codes[row]];
      isUsed[codes[row]] = 1;
    }
    return 2 * used >= size - 1 && 4 * used <= 3 * this.count;
  }

  #addNumber(value: number, rest: number): void {
    if (rest !== 0) {
      this.#rests ??= new Float64Array(this.#values.length);
      this.#rests[this.count] = rest;
    }
    this.#values[this.count++] = value;
  }

  #addText(bytes: Buffer, start: number, end: number): void {
    const dictionary = this.#dictionary;
    if (this.#unsharedVectors > 0) {
      this.#codes[this.count++] = dictionary.add(bytes, start, end);
      return;
    }
    this.#codes[this.count++] = dictionary.intern(bytes, start, end);
    if (dictionary.size - this.#keptCodes === TRIAL_CODES && this.count <= MAX_TRIAL_ROWS) {
      dictionary.stopInterning();
      this.#unsharedVectors = 1 + UNTRIED_VECTORS;
    }
  }
}

export function textBytesOf(builders: readonly VectorBuilder[]): number {
  return builders.reduce((total, { textBytes }) => total + textBytes, 0);
}
