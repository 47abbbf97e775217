/**
 * A row is typed binary of variable length:
 *   null bitmap, a bit per field | each field's fixed part, in schema order | the bytes of each text, in schema order
 * The fixed part of a number is its value; of a text, its length in 1, 2 or 4 bytes. Under a NULL it is zero.
 */

import {
  ByteWriter,
  bytesOf,
  NO_BYTES,
  readInt32,
  readUint16,
  readUint32,
  readUint48,
  writeInt32,
  writeUint16,
} from '../base/bytes.js';
import { assert, ShardwellError } from '../base/errors.js';
import { type Exact, joinParts } from '../base/numbers.js';
import type { Cell, Field, Storage } from './field.js';
import type { FieldType } from './field-type.js';
import { isFloating, startsAsNull, TYPES } from './types.js';

/** The expiry of a record that has none. */
export const NEVER = 2 ** 48 - 1;

const TWO_32 = 2 ** 32;
const FIXED_BYTES: Record<Exclude<Storage, 'bytes'>, number> = { uint8: 1, int16: 2, int32: 4, int64: 8, float64: 8 };

/** Where one field stands in the rows of one schema version. */
export interface Place {
  readonly field: Field;
  readonly type: FieldType;
  readonly position: number;
  readonly offset: number;
  readonly width: number;
}

/** How the rows of an old version are read, if a field has been widened since, or added with a default. */
interface Upgrade {
  /** It has the version's fields as they are declared today, and then those added. */
  readonly row: RowBuilder;
  /** Of those added. */
  readonly cells: readonly Cell[];
}

export class Layout {
  readonly places: Place[] = [];
  readonly textPlaces: Place[];
  readonly bitmapBytes: number;
  readonly fixedBytes: number;
  readonly maxBytes: number;
  readonly #byId: (Place | undefined)[] = [];

  constructor(
    readonly version: number,
    fields: readonly Field[],
    readonly upgrade?: Upgrade,
  ) {
    this.bitmapBytes = (fields.length + 7) >> 3;
    let offset = this.bitmapBytes;
    for (const [position, field] of fields.entries()) {
      const type = TYPES[field.type];
      const width = type.storage === 'bytes' ? lengthWidth(field.length) : FIXED_BYTES[type.storage];
      const place = { field, type, position, offset, width };
      this.places.push(place);
      this.#byId[field.id] = place;
      offset += width;
    }
    this.fixedBytes = offset;
    this.textPlaces = this.places.filter((place) => place.type.storage === 'bytes');
    this.maxBytes = this.textPlaces.reduce((total, { field }) => total + field.length, offset);
  }

  placeOf(field: Field): Place | undefined {
    return this.#byId[field.id];
  }
}

function lengthWidth(maxBytes: number): number {
  if (maxBytes < 2 ** 8) return 1;
  return maxBytes < 2 ** 16 ? 2 : 4;
}

export function hasBit(bytes: Buffer, start: number, position: number): boolean {
  return (bytes[start + (position >> 3)] & (1 << (position & 7))) !== 0;
}

function readLength(bytes: Buffer, at: number, width: number): number {
  if (width === 1) return bytes[at];
  return width === 2 ? readUint16(bytes, at) : readUint32(bytes, at);
}

export function malformedRow(): ShardwellError {
  return new ShardwellError(
    'data_damaged',
    'A stored record does not fit its fields',
    'Stop the server and run `shardwell check`.',
  );
}

/** Reads the fields of a stored row in place. A field that the row's version lacks reads as absent. */
export class RowView {
  bytes: Buffer = NO_BYTES;
  keyStart = 0;
  keyEnd = 0;
  /** Set by `text`. */
  textStart = 0;
  textEnd = 0;
  /** Set by `number`: what its result is off by, for an integer beyond 2^53. */
  rest = Number.NaN;
  /** Of the row, which follows its key. */
  start = 0;
  end = 0;
  #upgraded: ByteWriter | undefined = undefined;

  constructor(public layout: Layout) {}

  load(layout: Layout, bytes: Buffer, keyStart: number, keyEnd: number, rowStart: number, rowEnd = bytes.length): this {
    this.layout = layout;
    this.bytes = bytes;
    this.keyStart = keyStart;
    this.keyEnd = keyEnd;
    this.start = rowStart;
    this.end = rowEnd;
    return layout.upgrade === undefined ? this : this.#upgrade(layout.upgrade);
  }

  /** Reads a copy in memory of its own instead, so that no reader need know of old versions. */
  #upgrade({ row, cells }: Upgrade): this {
    const storedCount = this.layout.places.length;
    row.clear();
    for (const place of row.layout.places) {
      if (place.position < storedCount) row.copyFrom(place, this);
      else row.setCell(place, cells[place.position - storedCount]);
    }
    this.#upgraded ??= new ByteWriter();
    const out = this.#upgraded.clear();
    out.range(this.bytes, this.keyStart, this.start);
    row.writeTo(out);
    return this.load(row.layout, out.bytes, 0, this.keyEnd - this.keyStart, this.start - this.keyStart, out.length);
  }

  /** An expiry is all that can stand between the key and the row. */
  get expiryMs(): number {
    return this.start === this.keyEnd ? NEVER : readUint48(this.bytes, this.keyEnd);
  }

  /** The nearest double; NaN for NULL. */
  number(field: Field): number {
    this.rest = 0;
    const place = this.layout.placeOf(field);
    if (place === undefined) return startsAsNull(field) ? Number.NaN : 0;
    const bytes = this.bytes;
    if (hasBit(bytes, this.start, place.position)) return Number.NaN;
    const at = this.start + place.offset;
    if (place.width === 4) return readInt32(bytes, at);
    if (place.width === 2) return (readUint16(bytes, at) << 16) >> 16;
    if (place.width === 1) return bytes[at];
    if (place.type.storage === 'float64') return bytes.readDoubleLE(at);
    const high = readInt32(bytes, at + 4) * TWO_32;
    const low = readUint32(bytes, at);
    const nearest = high + low;
    this.rest = high - nearest + low;
    return nearest;
  }

  exact(field: Field): Exact | null {
    const nearest = this.number(field);
    if (Number.isNaN(nearest)) return null;
    return Math.abs(nearest) <= Number.MAX_SAFE_INTEGER || isFloating(field) ? nearest : joinParts(nearest, this.rest);
  }

  /** Points `textStart` and `textEnd` at the text. Returns false for NULL. */
  text(field: Field): boolean {
    const { textPlaces, fixedBytes } = this.layout;
    let end = this.start + fixedBytes;
    for (let index = 0; index < textPlaces.length; index++) {
      const place = textPlaces[index];
      const start = end;
      end += readLength(this.bytes, this.start + place.offset, place.width);
      if (place.field.id !== field.id) continue;
      if (end > this.end) throw malformedRow();
      this.textStart = start;
      this.textEnd = end;
      return !hasBit(this.bytes, this.start, place.position);
    }
    this.textStart = this.textEnd = 0;
    return !startsAsNull(field);
  }
}

/** Collects a row's values in any order. Text is not copied until `writeTo`, so its source must last until then. */
export class RowBuilder {
  /** For an update: what to add to stored numbers, in place of setting them. */
  readonly increments: { readonly position: number; readonly amount: Exact }[] = [];
  /** Absent in an update that leaves the record's expiry as it is. */
  expiryMs: number | undefined = undefined;
  /** For an insert: the `creationTimeBit` of each time of creation that it gives itself. */
  givenTimes = 0;
  /** A bit for each field that has been set. */
  readonly given: Buffer;
  readonly #fixed: Buffer;
  readonly #texts: Buffer[];
  readonly #textStarts: Int32Array;

  constructor(readonly layout: Layout) {
    this.given = Buffer.alloc(layout.bitmapBytes);
    this.#fixed = Buffer.alloc(layout.fixedBytes);
    this.#texts = layout.places.map(() => NO_BYTES);
    this.#textStarts = new Int32Array(layout.places.length);
  }

  clear(): void {
    this.expiryMs = undefined;
    if (this.increments.length > 0) this.increments.length = 0;
    for (let i = 0; i < this.given.length; i++) this.given[i] = 0;
    for (let i = 0; i < this.#fixed.length; i++) this.#fixed[i] = 0;
  }

  get byteLength(): number {
    return this.layout.textPlaces.reduce(
      (total, { offset, width }) => total + readLength(this.#fixed, offset, width),
      this.#fixed.length,
    );
  }

  has(place: Place): boolean {
    return hasBit(this.given, 0, place.position);
  }

  /** The value of a field that has been set. */
  cellAt({ field, type, position, offset, width }: Place): Cell {
    if (hasBit(this.#fixed, 0, position)) return null;
    if (type.storage !== 'bytes') return new RowView(this.layout).load(this.layout, this.#fixed, 0, 0, 0).exact(field);
    const start = this.#textStarts[position];
    return this.#texts[position].toString('latin1', start, start + readLength(this.#fixed, offset, width));
  }

  /** For an update: leaves the stored value as it is after all. */
  withdraw({ position }: Place): void {
    this.given[position >> 3] &= ~(1 << (position & 7));
  }

  setNull(place: Place): void {
    this.#mark(place);
    this.#fixed[place.position >> 3] |= 1 << (place.position & 7);
  }

  setNumber(place: Place, value: Exact): void {
    this.#mark(place);
    if (typeof value === 'bigint') this.#fixed.writeBigInt64LE(value, place.offset);
    else if (place.type.storage === 'float64') this.#fixed.writeDoubleLE(value, place.offset);
    else this.#writeInteger(place, value);
  }

  setText(place: Place, bytes: Buffer, start: number, end: number): void {
    this.#mark(place);
    this.#writeInteger(place, end - start);
    this.#texts[place.position] = bytes;
    this.#textStarts[place.position] = start;
  }

  setCell(place: Place, cell: Cell): void {
    if (cell === null) this.setNull(place);
    else if (typeof cell !== 'string') this.setNumber(place, cell);
    else this.setText(place, cell === '' ? NO_BYTES : bytesOf(cell), 0, cell.length);
  }

  copyFrom(place: Place, row: RowView): void {
    if (place.type.storage !== 'bytes') this.setCell(place, row.exact(place.field));
    else if (row.text(place.field)) this.setText(place, row.bytes, row.textStart, row.textEnd);
    else this.setNull(place);
  }

  writeTo(out: ByteWriter): void {
    const { textPlaces } = this.layout;
    out.append(this.#fixed);
    for (let index = 0; index < textPlaces.length; index++) {
      const { position, offset, width } = textPlaces[index];
      const length = readLength(this.#fixed, offset, width);
      const start = this.#textStarts[position];
      out.range(this.#texts[position], start, start + length);
      this.#texts[position] = NO_BYTES;
    }
  }

  #mark(place: Place): void {
    assert(!this.has(place), 'a field is set once');
    this.given[place.position >> 3] |= 1 << (place.position & 7);
  }

  #writeInteger({ offset, width }: Place, value: number): void {
    const fixed = this.#fixed;
    if (width === 1) fixed[offset] = value;
    else if (width === 2) writeUint16(fixed, offset, value);
    else writeInt32(fixed, offset, value);
    if (width === 8) writeInt32(fixed, offset + 4, Math.floor(value / TWO_32));
  }
}
