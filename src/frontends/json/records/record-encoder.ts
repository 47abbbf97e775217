/** Encodes a request's `value` into a row, straight from its bytes. */

import { ByteWriter, sameBytes } from '../../../base/bytes.js';
import { ShardwellError } from '../../../base/errors.js';
import type { JsonReader } from '../../../base/json/json-reader.js';
import { badIncrement, INCREMENT } from '../../../base/json/members.js';
import { keepShape } from '../../../base/shapes.js';
import type { Schema } from '../../../catalog/schema.js';
import type { Fills } from '../../../engine/commit/fills.js';
import { creationTimeBit, type Key, keyOf } from '../../../engine/commit/mutation.js';
import { checkCharacters, withinDigits } from '../../../types/bounds.js';
import { parseCell } from '../../../types/cells.js';
import { checkLength, type Field, invalidValue } from '../../../types/field.js';
import { type Place, RowBuilder } from '../../../types/row.js';
import { absentValue, TYPES } from '../../../types/types.js';
import { DocumentEncoder } from './document-encoder.js';

/** Not UTF-8, so no member has this name. */
const NO_NAME = Buffer.from([0xff]);
const encoders = new WeakMap<Schema, RecordEncoder>();

/** The row that it returns is its own scratch, to be written out before it is used again. */
export class RecordEncoder {
  readonly #row: RowBuilder;
  readonly #places: readonly Place[];
  /** All but those of the primary key. */
  readonly #filledPlaces: readonly Place[];
  readonly #columnPlaces: readonly Place[];
  readonly #creationPlaces: readonly Place[];
  readonly #document: DocumentEncoder | undefined;
  readonly #names: Buffer[];
  /** The fields that the record in hand has named. */
  readonly #named: Uint8Array;
  /** The record's values that are not stored as they came. */
  readonly #encoded = new ByteWriter();

  static of(schema: Schema): RecordEncoder {
    const encoder = encoders.get(schema) ?? keepShape(new RecordEncoder(schema));
    encoders.set(schema, encoder);
    return encoder;
  }

  private constructor(private readonly schema: Schema) {
    this.#row = new RowBuilder(schema.layout);
    this.#places = schema.layout.places;
    this.#filledPlaces = this.#places.filter(({ field }) => !schema.definition.primaryKey?.includes(field.id));
    this.#columnPlaces = schema.columns.flatMap((field) => schema.layout.placeOf(field) ?? []);
    this.#creationPlaces = schema.creationTimes.flatMap((field) => schema.layout.placeOf(field) ?? []);
    this.#document = schema.rest && new DocumentEncoder(schema, schema.rest);
    this.#names = schema.fields.map(({ id, name }) => (id === schema.rest?.id ? NO_NAME : Buffer.from(name)));
    this.#named = new Uint8Array(schema.fields.length);
  }

  /**
   * A whole record: what it leaves out gets its default, or the empty value. `KeyFields` must then see to a primary
   * key. In the fields of `jsonNulls`, null is JSON's own value rather than NULL.
   */
  readRecord(reader: JsonReader, fills: Fills, keepsVersion = false, jsonNulls?: readonly Field[]): RowBuilder {
    this.#readMembers(reader, true, keepsVersion, jsonNulls);
    return this.#finishRecord(fills);
  }

  /** Only the fields that an update changes. */
  readPatch(reader: JsonReader, fills: Fills, jsonNulls?: readonly Field[]): RowBuilder {
    this.#readMembers(reader, false, false, jsonNulls);
    return this.#finishPatch(fills);
  }

  /**
   * From a text for each of the schema's columns. An empty one counts as left out, unless its place is among
   * `emptyTexts` and its field tells the empty text from NULL.
   */
  readCells(cells: readonly string[], emptyTexts: readonly number[], inserting: boolean, fills: Fills): RowBuilder {
    this.#start();
    for (const [position, given] of cells.entries()) {
      const place = this.#columnPlaces[position];
      const cell = place.type.family === 'text' ? given : given.trim();
      const isLeftOut = cell === '' && !(holdsEmptyText(place) && emptyTexts.includes(position));
      if (isLeftOut || this.#document?.overrides(place)) continue;
      if (place.field.id === this.schema.rest?.id) this.#document?.readColumn(cell, inserting);
      else if (inserting || place.field.fill?.kind !== 'auto_update') this.setFrom(place, cell);
    }
    return inserting ? this.#finishRecord(fills) : this.#finishPatch(fills);
  }

  /** Sets a field of the record in hand from its text form. */
  setFrom(place: Place, text: string): void {
    const bytes = Buffer.from(text);
    this.#set(place, bytes, 0, bytes.length);
  }

  #start(): void {
    this.#row.clear();
    this.#document?.start();
    if (this.#encoded.length > 0) this.#encoded.clear();
    for (let i = 0; i < this.#named.length; i++) this.#named[i] = 0;
  }

  #finishRecord(fills: Fills): RowBuilder {
    this.#row.expiryMs = fills.expiry(this.schema.definition.ttlMs);
    this.#document?.finish(this.#row, true);
    if (this.#creationPlaces.length > 0) {
      const bits = this.#creationPlaces.map((place, at) => (this.#row.has(place) ? creationTimeBit(at) : 0));
      this.#row.givenTimes = bits.reduce((all, bit) => all | bit);
    }
    for (const place of this.#filledPlaces) {
      if (this.#row.has(place)) continue;
      const { fill } = place.field;
      if (fill === undefined) this.#setAbsent(place);
      else this.setFrom(place, fills.next(fill, place.field));
    }
    return this.#row;
  }

  #finishPatch(fills: Fills): RowBuilder {
    this.#row.expiryMs = fills.expiry(undefined);
    this.#document?.finish(this.#row, false);
    for (const place of this.#filledPlaces) {
      const { fill } = place.field;
      if (fill?.kind === 'auto_update') this.setFrom(place, fills.next(fill, place.field));
    }
    return this.#row;
  }

  #readMembers(
    reader: JsonReader,
    inserting: boolean,
    keepsVersion: boolean,
    jsonNulls: readonly Field[] | undefined,
  ): void {
    if (reader.peek() !== 'object') throw new ShardwellError('invalid_value', 'A record must be a JSON object');
    this.#start();
    let expected = 0;
    for (let more = reader.firstMember(); more; more = reader.nextMember()) {
      const place = this.#placeNamed(reader, expected);
      if (place === undefined) {
        this.#document?.readMember(reader, inserting);
        continue;
      }
      const { field, position } = place;
      expected = position + 1;
      if (this.#named[position]++ > 0) {
        throw new ShardwellError('invalid_value', `Field [${field.name}] is given twice`);
      }
      if (!keepsVersion && this.#document?.overrides(place)) reader.skip();
      else if (jsonNulls?.some(({ id }) => id === field.id)) this.#readWhole(place, reader, reader.position, inserting);
      else this.#readValue(place, reader, inserting);
    }
  }

  #readValue(place: Place, reader: JsonReader, inserting: boolean): void {
    const { field } = place;
    const start = reader.position;
    const kind = reader.readScalar();
    if (kind === 'object' || kind === 'array' || (field.type === 'json' && kind !== 'null')) {
      this.#readWhole(place, reader, start, inserting);
    } else if (!inserting && field.fill?.kind === 'auto_update') return;
    else if (kind === 'null') this.#setAbsent(place);
    else if (reader.textEnd > reader.textStart || !inserting || !takesDefaultWhenEmpty(place)) {
      this.#set(place, reader.text, reader.textStart, reader.textEnd);
    }
  }

  /** For a value that is JSON itself, or an increment. */
  #readWhole(place: Place, reader: JsonReader, start: number, inserting: boolean): void {
    const { field, type } = place;
    reader.position = start;
    const kind = reader.peek();
    const isIncrement = kind === 'object' && reader.firstMember() && reader.textIs(INCREMENT);
    // An insert may store any JSON, but an update that means to add must not replace the value with its own words.
    if (type.family === 'json' && (inserting || !isIncrement)) {
      reader.position = start;
      reader.skip();
      this.#set(place, reader.bytes, start, reader.position);
    } else if (isIncrement) this.#readIncrement(place, reader, inserting);
    else throw new ShardwellError('invalid_value', `Field [${field.name}] needs a ${field.type}, got an ${kind}`);
  }

  #readIncrement(place: Place, reader: JsonReader, inserting: boolean): void {
    const { field, type } = place;
    const refuse = (problem: string): Error => badIncrement(field.name, problem);
    if (inserting) throw refuse('works only in an update');
    if (type.family !== 'number') throw refuse(`works on numbers, not on a ${field.type}`);
    const kind = reader.readScalar();
    if (kind !== 'number' && kind !== 'string') throw refuse('needs a number');
    this.#setAmount(place, reader);
    if (reader.nextMember()) throw refuse('stands alone in its object');
  }

  /** An amount may be negative, or beyond the field's own range, and still leave a sum within it. */
  #setAmount(place: Place, { text, textStart, textEnd }: JsonReader): void {
    const { field, type, position } = place;
    if (type.storage === 'bytes') {
      // Two doubles cannot hold a decimal, so its amount stands where its value would.
      this.#row.setCell(place, parseCell({ ...field, bound: undefined }, text.toString('utf8', textStart, textEnd)));
      this.#row.increments.push({ position, amount: 0 });
      return;
    }
    const amount = TYPES[type.storage === 'float64' ? 'double' : 'long'].parse(field, text, textStart, textEnd);
    this.#row.increments.push({ position, amount });
    this.#row.setNumber(place, 0);
  }

  /**
   * Records mostly list their fields in schema order, so the next field is tried first, with no string made.
   * Nothing, for a member of a document that is not declared.
   */
  #placeNamed(reader: JsonReader, expected: number): Place | undefined {
    const { text, textStart, textEnd } = reader;
    const names = this.#names;
    for (let tried = 0, position = expected; tried < Math.min(names.length, 16); tried++, position++) {
      if (position === names.length) position = 0;
      const name = names[position];
      if (name.length === textEnd - textStart && sameBytes(name, 0, text, textStart, name.length)) {
        return this.#places[position];
      }
    }
    const { schema } = this;
    const name = reader.textAsString();
    const field = this.#document === undefined ? schema.field(name) : schema.findField(name);
    return field && schema.layout.placeOf(field);
  }

  #set(place: Place, bytes: Buffer, start: number, end: number): void {
    const { field, type } = place;
    if (type.storage === 'bytes' && (type.codec === undefined || (start === end && type.empty === ''))) {
      if (field.bound !== undefined) checkCharacters(field, bytes, start, end);
      checkLength(field, end - start);
      this.#row.setText(place, bytes, start, end);
    } else if (start === end && !refusesEmpty(field)) this.#setAbsent(place);
    else if (start === end) throw invalidValue(field, 'a value, or null', bytes, start, end);
    else if (type.codec === undefined) {
      const value = type.parse(field, bytes, start, end);
      this.#row.setNumber(place, field.bound === undefined ? value : withinDigits(field, value));
    } else {
      const from = this.#encoded.length;
      type.codec.encode(this.#encoded, field, bytes, start, end);
      checkLength(field, this.#encoded.length - from);
      if (field.isUntyped && !startsSingleValue(this.#encoded.bytes[from])) {
        throw invalidValue(field, 'a number, a text or a boolean', bytes, start, end);
      }
      this.#row.setText(place, this.#encoded.bytes, from, this.#encoded.length);
    }
  }

  #setAbsent(place: Place): void {
    if (place.field.presence === 'not_null') {
      throw new ShardwellError('invalid_value', `Field [${place.field.name}] must have a value`);
    }
    this.#row.setCell(place, absentValue(place.field));
  }
}

/** Of JSON: not an object, an array or `null`. */
function startsSingleValue(firstByte: number): boolean {
  return firstByte !== 0x7b && firstByte !== 0x5b && firstByte !== 0x6e;
}

/** Where a field has a real NULL, the empty text is a value like any other. */
function holdsEmptyText({ field, type }: Place): boolean {
  return field.presence !== 'plain' && type.empty === '';
}

function takesDefaultWhenEmpty(place: Place): boolean {
  return place.field.fill !== undefined && !holdsEmptyText(place) && !refusesEmpty(place.field);
}

/** To SQL, the empty text is neither NULL nor a request for the default. */
function refusesEmpty({ isStrict, presence }: Field): boolean {
  return isStrict === true && presence !== 'plain';
}

/** The scalar that the reader has just read, as a record's key. */
export function keyFrom(
  { text, textStart, textEnd }: Pick<JsonReader, 'text' | 'textStart' | 'textEnd'>,
  maxKeyBytes: number,
): Key {
  const length = textEnd - textStart;
  if (length === 0 || length > maxKeyBytes) {
    throw new ShardwellError('invalid_key', `A key must be 1 to ${maxKeyBytes} bytes long, got ${length}`);
  }
  return keyOf(text, textStart, textEnd);
}

/** Reads the next value as a key. */
export function readKey(reader: JsonReader, maxKeyBytes: number): Key {
  const kind = reader.readScalar();
  if (kind === 'object' || kind === 'array' || kind === 'null') {
    throw new ShardwellError('invalid_key', 'A key must be a string or a number');
  }
  return keyFrom(reader, maxKeyBytes);
}

export function keyOfText(given: string, maxKeyBytes: number): Key {
  const text = Buffer.from(given);
  return keyFrom({ text, textStart: 0, textEnd: text.length }, maxKeyBytes);
}
