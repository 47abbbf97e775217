/** What a document adds to the encoding of a record: the members that are not declared, and `_ver` and `_ts`. */

import { ByteWriter } from '../../../base/bytes.js';
import { assert, excerpt, ShardwellError } from '../../../base/errors.js';
import { JsonReader } from '../../../base/json/json-reader.js';
import { writeCompactJson } from '../../../base/json/json-text.js';
import { badIncrement, INCREMENT } from '../../../base/json/members.js';
import { writeJsonString } from '../../../base/json/quoting.js';
import type { Schema } from '../../../catalog/schema.js';
import { isJsonNumber } from '../../../types/families/variant-type.js';
import { checkLength, type Field } from '../../../types/field.js';
import type { Place, RowBuilder } from '../../../types/row.js';

export class DocumentEncoder {
  readonly #restPlace: Place;
  readonly #version: Place;
  readonly #time: Place;
  readonly #names = new Set<string>();
  readonly #members = new ByteWriter();

  constructor(
    private readonly schema: Schema,
    private readonly rest: Field,
  ) {
    [this.#restPlace, this.#version, this.#time] = [rest, schema.field('_ver'), schema.field('_ts')].map((field) => {
      const place = schema.layout.placeOf(field);
      assert(place !== undefined, 'a document table keeps its own fields');
      return place;
    });
  }

  start(): void {
    this.#names.clear();
    this.#members.clear();
  }

  /** Whether the server sets the field, whatever a record says. */
  overrides(place: Place): boolean {
    return place === this.#version || place === this.#time;
  }

  /** For the member whose name the reader has just read. */
  readMember(reader: JsonReader, inserting: boolean): void {
    const out = this.#members;
    const name = reader.textAsString();
    if (this.#names.has(name)) throw new ShardwellError('invalid_value', `Field [${excerpt(name)}] is given twice`);
    out.latin1(this.#names.add(name).size === 1 ? '{' : ',');
    writeJsonString(out, reader.text, reader.textStart, reader.textEnd);
    out.latin1(':');
    const start = reader.position;
    if (!inserting && reader.peek() === 'object' && reader.firstMember() && reader.textIs(INCREMENT)) {
      out.latin1(`{"$incr":${readAmount(reader, name)}}`);
      return;
    }
    reader.position = start;
    writeCompactJson(out, reader, 1);
  }

  /** For the last cell of a delimited line. */
  readColumn(cell: string, inserting: boolean): void {
    const bytes = Buffer.from(cell);
    const reader = new JsonReader().reset(bytes, 0, bytes.length);
    const refuse = (problem: string): Error => new ShardwellError('invalid_value', `[${this.rest.name}] ${problem}`);
    if (reader.peek() !== 'object') throw refuse('must be a JSON object');
    for (let more = reader.firstMember(); more; more = reader.nextMember()) {
      const field = this.schema.findField(reader.textAsString());
      if (field !== undefined) throw refuse(`cannot hold [${field.name}], which has a column of its own`);
      this.readMember(reader, inserting);
    }
    reader.expectEnd();
  }

  /** `_ts`, and the `_ver` of a new document, come from their fields' defaults. */
  finish(row: RowBuilder, inserting: boolean): void {
    const out = this.#members;
    if (out.length > 0) {
      out.latin1('}');
      checkLength(this.rest, out.length);
      row.setText(this.#restPlace, out.bytes, 0, out.length);
    }
    if (inserting) return;
    row.increments.push({ position: this.#version.position, amount: 1 });
    row.setNumber(this.#version, 0);
  }
}

function readAmount(reader: JsonReader, name: string): string {
  const kind = reader.readScalar();
  const amount = kind === 'number' || kind === 'string' ? reader.textAsString() : '';
  if (!isJsonNumber(amount)) throw badIncrement(name, 'needs a number');
  if (reader.nextMember()) throw badIncrement(name, 'stands alone in its object');
  return amount;
}
