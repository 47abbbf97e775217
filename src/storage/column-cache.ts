/** Keeps blocks of columns in memory borrowed from the cache, and decides which to give up. */
import { copyBytes } from '../values/bytes.js';
import type { OperandReader } from '../values/operand-reader.js';
import type { Cache, Loan } from './cache.js';
import { BLOCK_BYTES } from './frame-table.js';
import type { Shard } from './shard.js';
import { VECTOR_ROWS, Vector, type VectorBuilder } from './vector.js';

const NUMBERS_PER_FRAME = BLOCK_BYTES / 8;

/** One operand's values for one block of a shard's slots. It is right for every slot unchanged since `commit`. */
export interface ColumnBlock {
  readonly vector: Vector;
  readonly loan: Loan;
  /** The list that holds it, and its place there. */
  readonly column: (ColumnBlock | undefined)[];
  readonly index: number;
  slotCount: number;
  commit: number;
  /** The latest scan to use it. */
  scan: number;
}

export class ColumnCache {
  readonly #columns = new Map<Shard, Map<string, (ColumnBlock | undefined)[]>>();
  /** Least recently used first. */
  readonly #blocks = new Set<ColumnBlock>();
  #scans = 0;

  constructor(private readonly cache: Cache) {}

  get capacityBytes(): number {
    return this.cache.lendableBytes;
  }

  startScan(): number {
    return ++this.#scans;
  }

  /** Whether a scan of this shard would find the column, judged by its first block. */
  has(shard: Shard, reader: OperandReader): boolean {
    return this.#columns.get(shard)?.get(reader.id)?.[0] !== undefined;
  }

  /** The block is safe from eviction until the scan next pauses. */
  use(shard: Shard, reader: OperandReader, index: number, scan: number): ColumnBlock | undefined {
    const block = this.#columns.get(shard)?.get(reader.id)?.[index];
    if (block === undefined || block.scan >= scan) return block;
    block.scan = scan;
    this.#blocks.delete(block);
    this.#blocks.add(block);
    return block;
  }

  /** Copies a built block into the cache, in place of any earlier one. Returns false if there is no room. */
  store(
    shard: Shard,
    reader: OperandReader,
    index: number,
    built: VectorBuilder,
    commit: number,
    scan: number,
  ): boolean {
    const column = this.#column(shard, reader.id);
    const earlier = column[index];
    if (earlier !== undefined) this.#evict(earlier);
    const source = built.finish();
    // A block of numbers has room to grow in place to the end of its last frame.
    const rows = Math.min(VECTOR_ROWS, Math.ceil(built.count / NUMBERS_PER_FRAME) * NUMBERS_PER_FRAME);
    const textBytes = 4 * (source.codeCount + 1) + 2 * built.count + built.textBytes;
    const loan = this.#borrow(reader.kind === 'text' ? textBytes : rows * (source.rests === undefined ? 8 : 16), scan);
    if (loan === undefined) return false;
    const vector =
      reader.kind === 'text' ? this.#placeText(loan, source, built) : this.#placeNumbers(loan, source, rows);
    const block = { vector, loan, column, index, slotCount: built.count, commit, scan };
    column[index] = block;
    this.#blocks.add(block);
    return true;
  }

  forget(shard: Shard): void {
    for (const column of this.#columns.get(shard)?.values() ?? []) {
      for (const block of column) if (block !== undefined) this.#evict(block);
    }
    this.#columns.delete(shard);
  }

  #column(shard: Shard, id: string): (ColumnBlock | undefined)[] {
    const columns = this.#columns.get(shard) ?? new Map<string, (ColumnBlock | undefined)[]>();
    const column = columns.get(id) ?? [];
    this.#columns.set(shard, columns.set(id, column));
    return column;
  }

  /**
   * A scan evicts only blocks last used before it began. One that is larger than the cache so keeps what it has and
   * reads the rest from rows, rather than chasing its own tail.
   */
  #borrow(byteLength: number, scan: number): Loan | undefined {
    let loan = this.cache.lend(byteLength);
    for (const oldest of this.#blocks) {
      if (loan !== undefined || oldest.scan >= scan || byteLength > this.capacityBytes) break;
      this.#evict(oldest);
      loan = this.cache.lend(byteLength);
    }
    return loan;
  }

  #evict(block: ColumnBlock): void {
    block.column[block.index] = undefined;
    this.#blocks.delete(block);
    this.cache.giveBack(block.loan);
  }

  #placeNumbers({ byteOffset }: Loan, source: Vector, rows: number): Vector {
    const memory = this.cache.frames.shared.data;
    const vector = new Vector();
    vector.values = new Float64Array(memory, byteOffset, rows);
    vector.values.set(source.values.subarray(0, rows));
    if (source.rests !== undefined) {
      vector.rests = new Float64Array(memory, byteOffset + 8 * rows, rows);
      vector.rests.set(source.rests.subarray(0, rows));
    }
    return vector;
  }

  #placeText({ byteOffset }: Loan, source: Vector, built: VectorBuilder): Vector {
    const memory = this.cache.frames.shared.data;
    const vector = new Vector();
    vector.codeCount = source.codeCount;
    vector.starts = new Uint32Array(memory, byteOffset, source.codeCount + 1);
    vector.starts.set(source.starts.subarray(0, source.codeCount + 1));
    vector.codes = new Uint16Array(memory, byteOffset + vector.starts.byteLength, built.count);
    vector.codes.set(source.codes.subarray(0, built.count));
    vector.bytes = Buffer.from(memory, vector.codes.byteOffset + vector.codes.byteLength, built.textBytes);
    copyBytes(source.bytes, 0, built.textBytes, vector.bytes, 0);
    return vector;
  }
}
