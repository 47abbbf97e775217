/**
 * One scan's access to the columns of its operands. Writes never touch a column: a block remembers the commit that it
 * is right for, and the first scan to need a later one reads the few slots that have changed since.
 */
import { compareBytes } from '../values/bytes.js';
import type { OperandReader } from '../values/operand-reader.js';
import type { RowView } from '../values/row.js';
import type { ColumnBlock, ColumnCache } from './column-cache.js';
import { type Pace, ROWS_PER_CHECK } from './pacer.js';
import type { Shard } from './shard.js';
import { NULL_CODE, VECTOR_ROWS, type Vector, VectorBuilder } from './vector.js';

/** Text that is wider than this for one block is not worth caching, and is read from the rows. */
const MAX_BLOCK_TEXT_BYTES = 4 * 2 ** 20;
/** With more changed slots than this, a block is built anew, which can pause. */
const MAX_REFRESHED_SLOTS = 1024;

export class ColumnReader {
  /** Filled by `fetch`: a vector for each operand, right for every live slot unchanged since the snapshot. */
  readonly vectors: Vector[] = [];
  readonly #scan: number;
  readonly #builders: VectorBuilder[] = [];
  #outOfRoom = false;

  constructor(
    private readonly columns: ColumnCache,
    private readonly readers: readonly OperandReader[],
    private readonly snapshot: number,
  ) {
    this.#scan = columns.startScan();
  }

  /** Returns false if some column's block has to be built first. The vectors are valid until the next pause. */
  fetch(shard: Shard, index: number): boolean {
    for (let input = 0; input < this.readers.length; input++) {
      const block = this.#current(shard, input, index);
      if (block === undefined) return false;
      this.vectors[input] = block.vector;
    }
    return true;
  }

  /** Builds the blocks that are missing, in one pass over the rows. It may fail to, which `fetch` then shows. */
  async build(shard: Shard, index: number, pace: Pace): Promise<void> {
    if (this.#outOfRoom) return;
    const missing = [...this.readers.keys()].filter((input) => this.#current(shard, input, index) === undefined);
    const builders = missing.map((input) => this.#emptyBuilder(input));
    const readers = missing.map((input) => this.readers[input]);
    const end = blockEnd(shard, index);
    for (let slot = index * VECTOR_ROWS; slot < end; slot += ROWS_PER_CHECK) {
      this.#addRows(shard, slot, Math.min(end, slot + ROWS_PER_CHECK), readers, builders);
      this.#outOfRoom = builders.some((builder) => builder.textBytes > MAX_BLOCK_TEXT_BYTES);
      if (this.#outOfRoom) return;
      if (pace.due()) await pace.pause();
    }
    this.#outOfRoom = !readers.every((reader, i) =>
      this.columns.store(shard, reader, index, builders[i], this.snapshot, this.#scan),
    );
  }

  #addRows(shard: Shard, first: number, end: number, readers: OperandReader[], builders: VectorBuilder[]): void {
    for (let slot = first; slot < end; slot++) {
      const row = newestRow(shard, slot);
      for (let i = 0; i < readers.length; i++) {
        if (row === undefined) builders[i].addNull();
        else builders[i].addRow(readers[i], row);
      }
    }
  }

  #current(shard: Shard, input: number, index: number): ColumnBlock | undefined {
    const reader = this.readers[input];
    const block = this.columns.use(shard, reader, index, this.#scan);
    if (block === undefined || block.commit >= Math.min(this.snapshot, shard.slots.lastCommit)) return block;
    const { directory } = shard.slots;
    const first = index * VECTOR_ROWS;
    const stale = shard.slots
      .changedSince(block.commit, first, blockEnd(shard, index))
      .filter((slot) => directory.commit(slot) <= this.snapshot);
    if (stale.length > MAX_REFRESHED_SLOTS) return undefined;
    if (stale.every((slot) => patch(block, reader, slot - first, newestRow(shard, slot)))) {
      block.commit = this.snapshot;
      return block;
    }
    const builder = this.#merged(shard, input, block, new Set(stale));
    if (builder.textBytes > MAX_BLOCK_TEXT_BYTES) return undefined;
    this.columns.store(shard, reader, index, builder, this.snapshot, this.#scan);
    return this.columns.use(shard, reader, index, this.#scan);
  }

  /** The block's values, with those of the stale slots taken from their rows. */
  #merged(shard: Shard, input: number, block: ColumnBlock, stale: Set<number>): VectorBuilder {
    const reader = this.readers[input];
    const builder = this.#emptyBuilder(input);
    const first = block.index * VECTOR_ROWS;
    const end = blockEnd(shard, block.index);
    for (let slot = first; slot < end; slot++) {
      const row = stale.has(slot) ? newestRow(shard, slot) : undefined;
      if (row !== undefined) builder.addRow(reader, row);
      else if (slot - first < block.slotCount) builder.addFrom(reader.kind, block.vector, slot - first);
      else builder.addNull();
    }
    return builder;
  }

  #emptyBuilder(input: number): VectorBuilder {
    this.#builders[input] ??= new VectorBuilder(VECTOR_ROWS, true);
    this.#builders[input].clear();
    return this.#builders[input];
  }
}

export function blockEnd(shard: Shard, index: number): number {
  return Math.min(shard.slots.count, (index + 1) * VECTOR_ROWS);
}

function newestRow(shard: Shard, slot: number): RowView | undefined {
  const entry = shard.slots.isLive(slot) ? shard.recordAt(slot, Number.POSITIVE_INFINITY, 'scan') : undefined;
  return entry === undefined ? undefined : shard.rowOf(entry);
}

/** Brings one row of a block up to date in place. Returns false if the block has no room for the new value. */
function patch(block: ColumnBlock, reader: OperandReader, position: number, row: RowView | undefined): boolean {
  if (row === undefined) return true;
  const { codes, starts, bytes } = block.vector;
  if (reader.kind === 'text') {
    if (position >= block.slotCount) return false;
    const code = codes[position];
    if (!reader.text(row)) return code === NULL_CODE;
    return (
      code !== NULL_CODE &&
      compareBytes(bytes, starts[code], starts[code + 1], reader.bytes, reader.start, reader.end) === 0
    );
  }
  if (!block.vector.trySetNumber(position, reader.number(row), row.rest)) return false;
  block.slotCount = Math.max(block.slotCount, position + 1);
  return true;
}
