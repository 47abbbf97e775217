/** Takes the records of a bulk request, however it spells them, and sorts their mutations out by owning worker. */

import { asBuffer, ByteWriter } from '../../../base/bytes.js';
import { excerpt, type Failure, ShardwellError } from '../../../base/errors.js';
import type { TableDefinition } from '../../../catalog/table.js';
import type { Fills } from '../../../engine/commit/fills.js';
import { type Key, Operation, type Rejection, writeMutation } from '../../../engine/commit/mutation.js';
import { ownerOf } from '../../../engine/options.js';
import { Budget } from '../../../exec/budget.js';
import { Entry } from '../../../storage/shard/entry.js';
import { shardOf } from '../../../storage/shard/key-hash.js';
import type { RowBuilder } from '../../../types/row.js';
import { type KeyFields, textOf } from '../parameters/key-fields.js';
import type { JsonSource } from '../request.js';
import { keyFrom } from './record-encoder.js';

export const MAX_LISTED_REJECTIONS = 100;

export interface BulkInput {
  readonly source: JsonSource;
  /** Given if the source is delimited text rather than JSON. */
  readonly delimiter?: number | undefined;
  /** To encode only the records after one comma of the source, or before another. */
  readonly afterComma?: number | undefined;
  readonly beforeComma?: number | undefined;
  readonly definition: TableDefinition;
  readonly operation: Operation;
  readonly workers: number;
  /** Defaults and wide schemas can make rows many times larger than their text. */
  readonly maxBytes: number;
  readonly sequences: ReadonlyMap<string, number>;
  readonly ttlMs: number | undefined;
  /** Shared memory to encode into, for as long as that suffices. */
  readonly room?: Uint8Array | undefined;
  /** New documents get the `_ver` and `_ts` that they come with. */
  readonly keepsVersions?: boolean;
}

export interface EncodedBulk {
  /** One buffer for each worker. */
  readonly mutations: Uint8Array[];
  readonly accepted: number;
  /** Inserts drop a bad record and go on; for any other operation it fails the request. */
  readonly dropped: number;
  readonly rejected: Rejection[];
  readonly generatedKeys: string[];
  readonly takenSequences: Map<string, number>;
  readonly drawnCounts: Map<string, number>;
}

/** Roughly how much the mutations of so much text take, with some to spare. */
export function expectedBytesOf(textBytes: number): number {
  return Math.ceil(1.25 * textBytes);
}

export class BulkSorter {
  /** The place in the request of the record in hand. */
  index = 0;
  /** Written since the last call of `spend`. */
  unspentBytes = 0;
  readonly #writers: ByteWriter[];
  readonly #budget: Budget;
  readonly #rejected: Rejection[] = [];
  readonly #generatedKeys: string[] = [];
  readonly #entry = new Entry();
  /** A made key is ASCII. */
  readonly #madeKey = new ByteWriter();
  #dropped = 0;

  constructor(
    private readonly input: BulkInput,
    private readonly fills: Fills,
    /** For rows whose primary key has yet to be filled in or checked. */
    private readonly keyFields?: KeyFields,
  ) {
    const { source, afterComma, beforeComma, workers, room } = input;
    const textBytes = (beforeComma ?? source.end) - (afterComma ?? source.start);
    const bytesEach = Math.floor((room?.length ?? expectedBytesOf(textBytes)) / workers);
    this.#writers = Array.from(
      { length: workers },
      (_, worker) =>
        new ByteWriter(
          room === undefined ? bytesEach : asBuffer(room).subarray(worker * bytesEach, (worker + 1) * bytesEach),
        ),
    );
    this.#budget = new Budget(input.maxBytes);
  }

  get inserts(): boolean {
    return this.input.operation !== Operation.update && this.input.operation !== Operation.delete;
  }

  add(key: Key, row: RowBuilder | undefined, operation: Operation = this.input.operation): void {
    if (this.keyFields !== undefined && row !== undefined) {
      if (this.inserts) this.keyFields.fillFrom(key, row, this.fills);
      else this.keyFields.checkPatch(key, row);
    }
    this.#write(key, row, operation);
  }

  #write(key: Key, row: RowBuilder | undefined, operation: Operation): void {
    const { definition, workers } = this.input;
    const out = this.#writers[ownerOf(definition.id, shardOf(key.hash, definition.splits), workers)];
    const start = out.length;
    writeMutation(out, operation, key, row);
    this.#entry.at(out.bytes, start).stamp(this.index++, 0);
    this.unspentBytes += out.length - start;
  }

  /** Returns false if the object makes no keys. */
  addWithoutKey(row: RowBuilder): boolean {
    const { autoKey, maxKeyBytes } = this.input.definition;
    if (this.keyFields !== undefined && this.inserts) {
      const { key, isGenerated } = this.keyFields.makeKey(row, this.fills);
      this.#write(key, row, isGenerated ? Operation.putNew : this.input.operation);
      if (isGenerated) this.#generatedKeys.push(textOf(key));
      return true;
    }
    if (autoKey === undefined || !this.inserts) return false;
    const key = this.fills.next(autoKey);
    const made = this.#madeKey.clear();
    made.latin1(key);
    this.add(keyFrom({ text: made.bytes, textStart: 0, textEnd: made.length }, maxKeyBytes), row, Operation.putNew);
    this.#generatedKeys.push(key);
    return true;
  }

  /** Throws, unless the record in hand can be dropped. */
  reject({ code, message, hint }: Failure, findKey: () => string | undefined, place = `record ${this.index}`): void {
    const index = this.index++;
    const isFatal = code === 'internal_error' || !this.inserts;
    this.#dropped++;
    if (!isFatal && this.#rejected.length === MAX_LISTED_REJECTIONS) return;
    const found = findKey();
    const key = found === undefined ? null : excerpt(found);
    if (isFatal) throw new ShardwellError(code, `${message} (${place}${key === null ? '' : `, key "${key}"`})`, hint);
    this.#rejected.push({ index, key, error: message });
  }

  spend(): void {
    this.#budget.spend(this.unspentBytes);
    this.unspentBytes = 0;
  }

  finish(): EncodedBulk {
    this.spend();
    return {
      mutations: this.#writers.map((writer) =>
        writer.bytes.buffer instanceof SharedArrayBuffer ? writer.view() : writer.take(),
      ),
      accepted: this.index - this.#dropped,
      dropped: this.#dropped,
      rejected: this.#rejected,
      generatedKeys: this.#generatedKeys,
      takenSequences: this.fills.taken ?? new Map(),
      drawnCounts: this.fills.drawn ?? new Map(),
    };
  }
}
