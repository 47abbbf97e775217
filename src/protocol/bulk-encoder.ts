/** Turns the records or keys of a bulk request into mutations, sorted out by the worker that owns each. */

import type { Job } from '../engine/job.js';
import { type Key, Operation, writeMutation } from '../engine/mutation.js';
import { ownerOf } from '../engine/options.js';
import { Budget } from '../query/context.js';
import { shardOf } from '../storage/key-hash.js';
import { ROWS_PER_CHECK } from '../storage/pacer.js';
import { asBuffer, ByteWriter } from '../values/bytes.js';
import { excerpt, type Failure, ShardwellError, toFailure } from '../values/errors.js';
import { JsonReader } from '../values/json-reader.js';
import type { RowBuilder } from '../values/row.js';
import { Schema } from '../values/schema.js';
import { keepShape } from '../values/shapes.js';
import type { TableDefinition } from '../values/table.js';
import { Fills } from './fills.js';
import { keyFrom, RecordEncoder, readKey } from './record-encoder.js';
import type { JsonSource } from './request.js';

export const MAX_LISTED_REJECTIONS = 100;
const BYTES_PER_CHECK = 64 * 1024;
const NO_RECORDS: JsonSource = { bytes: Buffer.from('[]'), start: 0, end: 2 };

export interface BulkInput {
  readonly source: JsonSource;
  /** To encode only the records after one comma of the source, or before another. */
  readonly afterComma?: number | undefined;
  readonly beforeComma?: number | undefined;
  readonly definition: TableDefinition;
  readonly operation: Operation;
  readonly workers: number;
  /** Defaults and wide schemas can make rows many times larger than their text. */
  readonly maxBytes: number;
  readonly sequences: ReadonlyMap<string, number>;
}

export interface Rejection {
  readonly index: number;
  readonly key: string | null;
  readonly error: string;
}

export interface EncodedBulk {
  /** One buffer for each worker. */
  readonly mutations: Uint8Array[];
  readonly accepted: number;
  /** Inserts drop a bad record and go on; for any other operation it fails the request. */
  readonly dropped: number;
  readonly rejected: Rejection[];
  readonly takenSequences: Map<string, number>;
}

export const encodeBulk: Job<BulkInput, EncodedBulk> = {
  name: 'encodeBulk',
  async run(input, pace, host) {
    const fills = new Fills(host, input.sequences);
    // One without records, so that what is kept does not hold on to a request.
    keepShape(new BulkEncoder({ ...input, source: NO_RECORDS, afterComma: undefined, beforeComma: undefined }, fills));
    const encoder = new BulkEncoder(input, fills);
    while (encoder.encodeSome()) if (pace.due()) await pace.pause();
    return encoder.finish();
  },
};

class BulkEncoder {
  readonly #reader: JsonReader;
  readonly #records: RecordEncoder;
  readonly #writers: ByteWriter[];
  readonly #rejected: Rejection[] = [];
  /** `{"key":record}` rather than an array. */
  readonly #keyed: boolean;
  readonly #budget: Budget;
  #unspentBytes = 0;
  #more: boolean;
  #index = 0;
  #dropped = 0;

  constructor(
    private readonly input: BulkInput,
    private readonly fills: Fills,
  ) {
    const { bytes, start, end } = input.source;
    this.#reader = new JsonReader().reset(asBuffer(bytes), start, end);
    this.#budget = new Budget(input.maxBytes);
    this.#records = RecordEncoder.of(new Schema(input.definition));
    const expectedBytes = Math.ceil(
      (1.25 * ((input.beforeComma ?? end) - (input.afterComma ?? start))) / input.workers,
    );
    this.#writers = Array.from({ length: input.workers }, () => new ByteWriter(expectedBytes));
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
      this.#more && count < ROWS_PER_CHECK && reader.position + this.#unspentBytes < pauseAt;
      count++, this.#index++
    ) {
      const { position, text, textStart, textEnd } = reader;
      try {
        this.#encodeOne();
      } catch (error) {
        this.#reject(toFailure(error), position, this.#keyed ? text.toString('utf8', textStart, textEnd) : undefined);
      }
      this.#more = this.#advance();
    }
    this.#budget.spend(this.#unspentBytes);
    this.#unspentBytes = 0;
    return this.#more;
  }

  finish(): EncodedBulk {
    if (this.input.beforeComma === undefined) this.#reader.expectEnd();
    else if (this.#reader.position !== this.input.beforeComma) {
      throw new ShardwellError('invalid_json', 'Invalid JSON: unbalanced brackets');
    }
    const mutations = this.#writers.map((writer) => writer.take());
    const dropped = this.#dropped;
    return {
      mutations,
      accepted: this.#index - dropped,
      dropped,
      rejected: this.#rejected,
      takenSequences: this.fills.taken ?? new Map(),
    };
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
    if (this.input.operation === Operation.delete) this.#write(readKey(reader, maxKeyBytes), undefined);
    else if (this.#keyed) this.#write(keyFrom(reader, maxKeyBytes), this.#readRow());
    else this.#encodePair();
  }

  /** `{"key","value"}`, also spelled `{"id","data"}`. */
  #encodePair(): void {
    const reader = this.#reader;
    let key: Key | undefined;
    let row: RowBuilder | undefined;
    let more = reader.peek() === 'object' && reader.firstMember();
    for (; more; more = reader.nextMember()) {
      if (key === undefined && isKeyName(reader)) key = readKey(reader, this.input.definition.maxKeyBytes);
      else if (row === undefined && (isNamed(reader, 'value') || isNamed(reader, 'data'))) row = this.#readRow();
      else break;
    }
    if (more || key === undefined || row === undefined) {
      throw new ShardwellError('invalid_request', 'A record must be {"key":...,"value":{...}}');
    }
    this.#write(key, row);
  }

  #readRow(): RowBuilder {
    const patching = this.input.operation === Operation.update;
    return patching
      ? this.#records.readPatch(this.#reader, this.fills)
      : this.#records.readRecord(this.#reader, this.fills);
  }

  #write(key: Key, row: RowBuilder | undefined): void {
    const { definition, workers, operation } = this.input;
    const out = this.#writers[ownerOf(definition.id, shardOf(key.hash, definition.splits), workers)];
    const before = out.length;
    writeMutation(out, operation, key, row);
    this.#unspentBytes += out.length - before;
  }

  #reject({ code, message, hint }: Failure, start: number, memberName: string | undefined): void {
    const reader = this.#reader;
    reader.position = start;
    // If the fault is in the JSON itself, this meets it again, and nothing is written at all.
    reader.skip();
    const { operation } = this.input;
    const fatal = code === 'internal_error' || operation === Operation.update || operation === Operation.delete;
    this.#dropped++;
    if (!fatal && this.#rejected.length === MAX_LISTED_REJECTIONS) return;
    const found = memberName ?? keyOfPair(new JsonReader().reset(reader.bytes, start, reader.position));
    const key = found === undefined ? null : excerpt(found);
    if (fatal) {
      throw new ShardwellError(code, `${message} (record ${this.#index}${key === null ? '' : `, key "${key}"`})`, hint);
    }
    this.#rejected.push({ index: this.#index, key, error: message });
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

/** Packs keys for a lookup, in the request's order. */
export const packKeys: Job<{ source: JsonSource; maxKeyBytes: number; distinct: boolean }, Uint8Array> = {
  name: 'packKeys',
  async run({ source, maxKeyBytes, distinct }, pace) {
    const reader = new JsonReader().reset(asBuffer(source.bytes), source.start, source.end);
    if (reader.peek() !== 'array') throw new ShardwellError('invalid_request', 'The keys must be an array');
    const out = new ByteWriter();
    const seen = new Set<string>();
    for (let more = reader.firstItem(), count = 1; more; more = reader.nextItem(), count++) {
      const key = readKey(reader, maxKeyBytes);
      if (!distinct || seen.size < seen.add(key.bytes.toString('latin1', key.start, key.end)).size) packKey(out, key);
      if (count % ROWS_PER_CHECK === 0 && pace.due()) await pace.pause();
    }
    return out.take();
  },
};

export function packKey(out: ByteWriter, key: Key): void {
  out.uint32(key.hash);
  out.uint16(key.end - key.start);
  out.range(key.bytes, key.start, key.end);
}
