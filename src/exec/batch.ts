/** Rows on their way through a query: a vector for each input, and a selection that filters narrow in place. */

import type { OperandReader } from '../catalog/operand-reader.js';
import { VECTOR_ROWS, type Vector, VectorBuilder } from '../storage/columns/vector.js';
import type { RecordSource } from '../storage/shard/shard.js';
import type { RowView } from '../types/row.js';

/** Row numbers within a batch, rising. A count beside it says how many are in use. */
export type Selection = Uint16Array;

const EVERY_ROW = Uint16Array.from({ length: VECTOR_ROWS }, (_, row) => row);

export function selectAll(selection: Selection, count: number): void {
  if (count > 64) selection.set(EVERY_ROW.subarray(0, selection.length));
  else for (let row = 0; row < count; row++) selection[row] = row;
}

export interface Batch {
  readonly vectors: readonly Vector[];
  shardOf(row: number): RecordSource;
  slotOf(row: number): number;
}

export const ROW_BATCH_ROWS = 256;
const ROW_BATCH_TEXT_BYTES = 2 ** 20;

/** Vectors made on the spot from single rows: what an index found, older versions, or whatever has no column. */
export class RowVectors {
  readonly vectors: Vector[] = [];
  count = 0;
  readonly #builders: VectorBuilder[] = [];
  #readers: readonly OperandReader[] = [];
  #textBytes = 0;

  get isFull(): boolean {
    return this.count === ROW_BATCH_ROWS || this.#textBytes > ROW_BATCH_TEXT_BYTES;
  }

  start(readers: readonly OperandReader[]): void {
    while (this.#builders.length < readers.length) this.#builders.push(new VectorBuilder(ROW_BATCH_ROWS, false));
    for (let input = 0; input < readers.length; input++) this.#builders[input].clear();
    this.#readers = readers;
    this.count = 0;
    this.#textBytes = 0;
  }

  addRow(row: RowView): void {
    this.#textBytes = 0;
    for (let input = 0; input < this.#readers.length; input++) {
      this.#builders[input].addRow(this.#readers[input], row);
      this.#textBytes += this.#builders[input].textBytes;
    }
    this.count++;
  }

  finish(): void {
    for (let input = 0; input < this.#readers.length; input++) this.vectors[input] = this.#builders[input].finish();
  }
}

export class RowBatch extends RowVectors implements Batch {
  readonly #shards: RecordSource[] = [];
  readonly #slots = new Int32Array(ROW_BATCH_ROWS);

  add(shard: RecordSource, slot: number, row: RowView): void {
    this.#shards[this.count] = shard;
    this.#slots[this.count] = slot;
    this.addRow(row);
  }

  shardOf(row: number): RecordSource {
    return this.#shards[row];
  }

  slotOf(row: number): number {
    return this.#slots[row];
  }
}

/** A block of a shard's cached columns. Its rows are consecutive slots. */
export class ColumnBatch implements Batch {
  constructor(
    readonly vectors: readonly Vector[],
    private readonly shard: RecordSource,
    private readonly firstSlot: number,
  ) {}

  shardOf(): RecordSource {
    return this.shard;
  }

  slotOf(row: number): number {
    return this.firstSlot + row;
  }
}
