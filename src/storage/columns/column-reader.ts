/**
 * One scan's access to the columns of its operands. Writes never touch a column: a block remembers the commit that it
 * is right for, and the first scan to need a later one reads the few slots that have changed since.
 */
import { compareBytes } from '../../base/bytes.js';
import type { OperandReader } from '../../catalog/operand-reader.js';
import type { RowView } from '../../types/row.js';
import { STAGING_BYTES } from '../cache/arena.js';
import type { Pace } from '../pacer.js';
import type { Shard } from '../shard/shard.js';
import type { ColumnBlock, ColumnCache } from './column-cache.js';
import { RowDecoder } from './row-decoder.js';
import { NULL_CODE, textBytesOf, VECTOR_ROWS, type Vector, VectorBuilder } from './vector.js';
import { placementOf } from './vector-placement.js';

/** Text that is wider than this for one block is not worth a vector, and is read from the rows. */
const MAX_BLOCK_TEXT_BYTES = 4 * 2 ** 20;
/** The same for all of a scan's operands together: a thousand may each repeat one field. */
const MAX_SCAN_TEXT_BYTES = 32 * 2 ** 20;
/** With more changed slots, or bytes of them, a block is built anew, which can pause. */
const MAX_REFRESHED_SLOTS = 1024;
const MAX_REFRESHED_BYTES = 4 * 2 ** 20;

export class ColumnReader {
  /** Filled by `fetch`: a vector for each operand, right for every live slot unchanged since the snapshot. */
  readonly vectors: Vector[] = [];
  readonly #scan: number;
  readonly #builders: VectorBuilder[] = [];
  /** The block that was built last, and the inputs whose builders hold it because the cache had no room. */
  #unstored: { readonly shard: Shard; readonly index: number; readonly inputs: readonly number[] } | undefined;
  #stagedBytes = 0;
  #isCacheFull = false;
  #isTooWide = false;

  constructor(
    private readonly columns: ColumnCache,
    private readonly readers: readonly OperandReader[],
    private readonly snapshot: number,
  ) {
    this.#scan = columns.startScan();
  }

  /** Returns false if some column's block has to be built first. The vectors are valid until the next pause. */
  fetch(shard: Shard, index: number): boolean {
    if (this.#unstored?.shard !== shard || this.#unstored.index !== index) this.#unstored = undefined;
    this.#stagedBytes = 0;
    for (let input = 0; input < this.readers.length; input++) {
      const vector = this.#unstored?.inputs.includes(input)
        ? this.#stage(input)
        : this.#current(shard, input, index)?.vector;
      if (vector === undefined) return false;
      this.vectors[input] = vector;
    }
    return true;
  }

  /** Builds the blocks that are missing, in one pass over the rows. It may fail to, which `fetch` then shows. */
  async build(shard: Shard, index: number, pace: Pace): Promise<void> {
    if (this.#isTooWide) return;
    this.#unstored = undefined;
    const missing = [...this.readers.keys()].filter((input) => this.#current(shard, input, index) === undefined);
    const builders = missing.map((input) => this.#emptyBuilder(input));
    const readers = missing.map((input) => this.readers[input]);
    const end = blockEnd(shard, index);
    const decoder = new RowDecoder(shard, readers, builders);
    for (let slot = index * VECTOR_ROWS; slot < end; ) {
      slot += decoder.addSome(slot, end);
      this.#isTooWide = builders.some(isTooWide) || this.#holdsTooMuch;
      if (this.#isTooWide) return;
      if (pace.due()) await pace.pause();
    }
    this.#unstored = { shard, index, inputs: missing.filter((input) => !this.#store(shard, input, index)) };
  }

  get #holdsTooMuch(): boolean {
    return textBytesOf(this.#builders) > MAX_SCAN_TEXT_BYTES;
  }

  #store(shard: Shard, input: number, index: number): boolean {
    const [reader, builder] = [this.readers[input], this.#builders[input]];
    this.#isCacheFull ||= !this.columns.store(shard, reader, index, builder, this.snapshot, this.#scan);
    return !this.#isCacheFull;
  }

  /** The builder's vector: copied into the arena, where the fast loops can reach it, if there is room. */
  #stage(input: number): Vector {
    const { arena } = this.columns;
    const placement = placementOf(this.#builders[input], this.readers[input].kind);
    if (this.#stagedBytes + placement.byteLength > STAGING_BYTES) return this.#builders[input].finish();
    const vector = placement.copyTo(arena, arena.stagingOffset + this.#stagedBytes);
    this.#stagedBytes += 8 * Math.ceil(placement.byteLength / 8);
    return vector;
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
    const staleBytes = stale.reduce((total, slot) => total + directory.size(slot), 0);
    if (stale.length > MAX_REFRESHED_SLOTS || staleBytes > MAX_REFRESHED_BYTES) return undefined;
    if (stale.every((slot) => patch(block, reader, slot - first, shard.newestRow(slot)))) {
      block.commit = this.snapshot;
      return block;
    }
    const builder = this.#holdsTooMuch ? undefined : this.#merged(shard, input, block, new Set(stale));
    if (builder === undefined) return undefined;
    this.columns.store(shard, reader, index, builder, this.snapshot, this.#scan);
    return this.columns.use(shard, reader, index, this.#scan);
  }

  /** The block's values, with those of the stale slots taken from their rows; nothing once they are too wide. */
  #merged(shard: Shard, input: number, block: ColumnBlock, stale: Set<number>): VectorBuilder | undefined {
    const reader = this.readers[input];
    const builder = this.#emptyBuilder(input);
    const first = block.index * VECTOR_ROWS;
    const end = blockEnd(shard, block.index);
    for (let slot = first; slot < end; slot++) {
      const row = stale.has(slot) ? shard.newestRow(slot) : undefined;
      if (row !== undefined) builder.addRow(reader, row);
      else if (slot - first < block.slotCount) builder.addFrom(reader.kind, block.vector, slot - first);
      else builder.addNull();
      if (isTooWide(builder)) return undefined;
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

function isTooWide({ textBytes }: VectorBuilder): boolean {
  return textBytes > MAX_BLOCK_TEXT_BYTES;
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
