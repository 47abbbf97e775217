/** Reads the records or keys of a bulk request from JSON. */

import { asBuffer } from '../../../base/bytes.js';
import { type Failure, ShardwellError, toFailure } from '../../../base/errors.js';
import { JsonReader, scalarText } from '../../../base/json/json-reader.js';
import { keepShape } from '../../../base/shapes.js';
import { Schema } from '../../../catalog/schema.js';
import { Fills } from '../../../engine/commit/fills.js';
import { type Key, Operation } from '../../../engine/commit/mutation.js';
import type { Job } from '../../../engine/threads/job.js';
import { ROWS_PER_CHECK } from '../../../storage/pacer.js';
import type { Field } from '../../../types/field.js';
import type { RowBuilder } from '../../../types/row.js';
import { KeyFields } from '../parameters/key-fields.js';
import type { JsonSource } from '../request.js';
import { type BulkInput, BulkSorter, type EncodedBulk } from './bulk-sorter.js';
import { keyFrom, RecordEncoder, readKey } from './record-encoder.js';

const BYTES_PER_CHECK = 64 * 1024;
const NO_RECORDS: JsonSource = { bytes: Buffer.from('[]'), start: 0, end: 2 };

export const encodeBulk: Job<BulkInput, EncodedBulk> = {
  name: 'encodeBulk',
  async run(input, pace, host) {
    const fills = new Fills(host, input.sequences, input.ttlMs);
    // One without records, so that what is kept does not hold on to a request.
    keepShape(
      new BulkEncoder(
        { ...input, source: NO_RECORDS, afterComma: undefined, beforeComma: undefined, room: undefined },
        fills,
      ),
    );
    const encoder = new BulkEncoder(input, fills);
    while (encoder.encodeSome()) if (pace.due()) await pace.pause();
    return encoder.finish();
  },
};

class BulkEncoder {
  readonly #reader: JsonReader;
  readonly #schema: Schema;
  readonly #records: RecordEncoder;
  readonly #sorter: BulkSorter;
  /** `{"key":record}` rather than an array. */
  readonly #keyed: boolean;

  #more: boolean;

  constructor(
    private readonly input: BulkInput,
    private readonly fills: Fills,
  ) {
    const { bytes, start, end } = input.source;
    this.#reader = new JsonReader().reset(asBuffer(bytes), start, end);
    const schema = new Schema(input.definition);
    this.#schema = schema;
    this.#sorter = new BulkSorter(input, fills, KeyFields.of(schema));
    this.#records = RecordEncoder.of(schema);
    const kind = this.#reader.peek();
    this.#keyed = kind === 'object' && input.operation !== Operation.delete;
    if (!this.#keyed && kind !== 'array') {
      const expected =
        input.operation === Operation.delete
          ? 'The keys must be an array'
          : 'The records must be an array or an object';
      throw new ShardwellError('invalid_request', expected);
    }
    if (input.afterComma === undefined) {
      this.#more = this.#keyed ? this.#reader.firstMember() : this.#reader.firstItem();
    } else {
      this.#reader.position = input.afterComma;
      this.#more = this.#advance();
    }
  }

  /** Returns whether there is more. */
  encodeSome(): boolean {
    const reader = this.#reader;
    const pauseAt = reader.position + BYTES_PER_CHECK;
    for (
      let count = 0;
      this.#more && count < ROWS_PER_CHECK && reader.position + this.#sorter.unspentBytes < pauseAt;
      count++
    ) {
      const { position, text, textStart, textEnd } = reader;
      try {
        this.#encodeOne();
      } catch (error) {
        this.#reject(toFailure(error), position, this.#keyed ? text.toString('utf8', textStart, textEnd) : undefined);
      }
      this.#more = this.#advance();
    }
    this.#sorter.spend();
    return this.#more;
  }

  finish(): EncodedBulk {
    if (this.input.beforeComma === undefined) this.#reader.expectEnd();
    else if (this.#reader.position !== this.input.beforeComma) {
      throw new ShardwellError('invalid_json', 'Invalid JSON: unbalanced brackets');
    }
    return this.#sorter.finish();
  }

  #advance(): boolean {
    const reader = this.#reader;
    reader.peek();
    if (reader.position === this.input.beforeComma) return false;
    return this.#keyed ? reader.nextMember() : reader.nextItem();
  }

  #encodeOne(): void {
    const reader = this.#reader;
    const { maxKeyBytes } = this.input.definition;
    if (this.input.operation === Operation.delete) this.#sorter.add(readKey(reader, maxKeyBytes), undefined);
    else if (this.#keyed) this.#sorter.add(keyFrom(reader, maxKeyBytes), this.#readRow());
    else this.#encodePair();
  }

  /** `{"key","value"}`, also spelled `{"id","data"}`. `json_nulls` may come before the value. */
  #encodePair(): void {
    const reader = this.#reader;
    let key: Key | undefined;
    let row: RowBuilder | undefined;
    let jsonNulls: Field[] | undefined;
    let more = reader.peek() === 'object' && reader.firstMember();
    for (; more; more = reader.nextMember()) {
      if (key === undefined && isKeyName(reader)) key = readKey(reader, this.input.definition.maxKeyBytes);
      else if (row === undefined && (isNamed(reader, 'value') || isNamed(reader, 'data')))
        row = this.#readRow(jsonNulls);
      else if (jsonNulls === undefined && isNamed(reader, 'json_nulls')) jsonNulls = this.#readJsonNulls(row);
      else break;
    }
    if (!more && key === undefined && row !== undefined && this.#sorter.addWithoutKey(row)) return;
    if (more || key === undefined || row === undefined) {
      throw new ShardwellError('invalid_request', 'A record must be {"key":...,"value":{...}}');
    }
    this.#sorter.add(key, row);
  }

  #readJsonNulls(row: RowBuilder | undefined): Field[] {
    const names = this.#reader.readValue();
    const fields = Array.isArray(names) ? names.map((name) => this.#schema.field(scalarText(name) ?? '')) : undefined;
    if (row === undefined && fields?.every(({ type }) => type === 'json')) return fields;
    throw new ShardwellError('invalid_request', '"json_nulls" must list json fields, and come before "value"');
  }

  #readRow(jsonNulls?: readonly Field[]): RowBuilder {
    const patching = this.input.operation === Operation.update;
    return patching
      ? this.#records.readPatch(this.#reader, this.fills, jsonNulls)
      : this.#records.readRecord(this.#reader, this.fills, this.input.keepsVersions, jsonNulls);
  }

  #reject(failure: Failure, start: number, memberName: string | undefined): void {
    const reader = this.#reader;
    reader.position = start;
    // If the fault is in the JSON itself, this meets it again, and nothing is written at all.
    reader.skip();
    this.#sorter.reject(
      failure,
      () => memberName ?? keyOfPair(new JsonReader().reset(reader.bytes, start, reader.position)),
    );
  }
}

function isNamed({ text, textStart, textEnd }: JsonReader, name: string): boolean {
  if (textEnd - textStart !== name.length) return false;
  for (let i = 0; i < name.length; i++) if (text[textStart + i] !== name.charCodeAt(i)) return false;
  return true;
}

function isKeyName(reader: JsonReader): boolean {
  return isNamed(reader, 'key') || isNamed(reader, 'id');
}

function keyOfPair(reader: JsonReader): string | undefined {
  for (let more = reader.peek() === 'object' && reader.firstMember(); more; more = reader.nextMember()) {
    if (!isKeyName(reader)) reader.skip();
    else return ['string', 'number'].includes(reader.readScalar()) ? reader.textAsString() : undefined;
  }
  return undefined;
}
