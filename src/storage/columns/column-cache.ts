/** Keeps blocks of columns in memory borrowed from the cache, and decides which to give up. */
import type { OperandReader } from '../../catalog/operand-reader.js';
import type { Arena } from '../cache/arena.js';
import type { Cache, Loan } from '../cache/cache.js';
import type { Shard } from '../shard/shard.js';
import type { Vector, VectorBuilder } from './vector.js';
import { placementOf } from './vector-placement.js';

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

  get arena(): Arena {
    return this.cache.arena;
  }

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
    const placement = placementOf(built, reader.kind);
    const loan = this.#borrow(placement.byteLength, scan);
    if (loan === undefined) return false;
    const vector = placement.copyTo(this.arena, loan.byteOffset);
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
}
