/**
 * Keeps the first rows of a find. A row's rank is its sort values as ordered bytes and then its key's hash; rows of
 * equal rank, which takes a hash collision, are ordered by key. With no sort key the rank is the shard and the slot.
 * Either way the order depends on the data alone, not on the workers or the access path.
 */

import { type ByteString, ByteWriter, bytesOf, compareBytes } from '../base/bytes.js';
import { assert } from '../base/errors.js';
import type { FindPlan, Position, SlotPosition } from '../plan/plan.js';
import { NULL_CODE, type Vector } from '../storage/columns/vector.js';
import { compareStrings, sortInSlices } from '../storage/pacer.js';
import { hashOf } from '../storage/shard/key-hash.js';
import type { RecordSource } from '../storage/shard/shard.js';
import type { Cell } from '../types/field.js';
import {
  invertFrom,
  type OrderKind,
  readOrdered,
  writeOrderedCell,
  writeOrderedText,
  writeOrderedUint32,
} from '../types/order.js';
import type { Batch, Selection } from './batch.js';
import type { Inputs, QueryContext } from './context.js';
import { dropFrom, keepInRange } from './filter/kernels.js';
import type { Sink } from './scan.js';

/** Roughly what a hit takes on the heap, beside its rank. */
const HIT_BYTES = 96;
const HASH_BYTES = 4;
/** Sorting more hits than this would hold up the thread; so many are sorted once, at the end, in slices. */
const MAX_PRUNED_HITS = 20_000;

export interface Hit {
  readonly rank: ByteString;
  readonly shard: RecordSource;
  readonly slot: number;
}

export interface RankColumn {
  readonly kind: OrderKind;
  readonly descending: boolean;
}

const rank = new ByteWriter();

export class TopRows implements Sink {
  hits: Hit[] = [];
  readonly #columns: (RankColumn & { readonly input: number })[];
  readonly #after: { readonly rank: Buffer; readonly key: ByteString } | undefined;
  /** The rank of the last row that is still among the first `count`, once that many have been seen. */
  #cutoff: Buffer | undefined;
  /** The cutoff's first value, unless that is NULL: rows beyond it are dropped by a kernel, before any ranking. */
  #bound: number | Buffer | undefined;

  constructor(
    private readonly context: QueryContext,
    private readonly plan: Omit<FindPlan, 'format'>,
    inputs: Inputs,
  ) {
    this.#columns = plan.order.map(({ operand, descending }) => {
      const input = inputs.add(operand);
      return { input, kind: inputs.readers[input].kind, descending };
    });
    this.#after = plan.after && { rank: rankOf(plan.after, this.#columns), key: plan.after.key };
  }

  /** Unsorted rows arrive in the order of their ranks, so the first ones are the answer. */
  get hasEnough(): boolean {
    return this.#columns.length === 0 && this.hits.length >= this.plan.count;
  }

  take(batch: Batch, selection: Selection, count: number): void {
    const kept = this.#dropBeyondCutoff(batch, selection, count);
    const { afterSlot } = this.plan;
    for (let i = 0; i < kept; i++) {
      const shard = batch.shardOf(selection[i]);
      const slot = batch.slotOf(selection[i]);
      if (shard.number === afterSlot?.shard && slot <= afterSlot.slot) continue;
      this.#writeRank(batch.vectors, selection[i], shard, slot);
      if (this.#cutoff !== undefined && compareRank(this.#cutoff) > 0) continue;
      if (this.#after !== undefined && !this.#isAfter(this.#after, shard, slot)) continue;
      this.context.budget.spend(HIT_BYTES + rank.length);
      this.hits.push({ rank: rank.bytes.toString('latin1', 0, rank.length), shard, slot });
      if (this.hits.length >= 2 * this.plan.count + 16 && this.plan.count <= MAX_PRUNED_HITS) this.#prune();
    }
  }

  /** The first rows, in order. */
  async finish(): Promise<Hit[]> {
    return (await sortInSlices(this.hits, this.#compare, this.context.pace)).slice(0, this.plan.count);
  }

  readonly #compare = (left: Hit, right: Hit): number =>
    compareStrings(left.rank, right.rank) ||
    compareStrings(this.#keyOf(left.shard, left.slot), this.#keyOf(right.shard, right.slot));

  #keyOf(shard: RecordSource, slot: number): ByteString {
    const entry = shard.recordAt(slot, this.context.snapshot, 'lookup');
    assert(entry !== undefined, 'a hit stays visible at its snapshot');
    return entry.key;
  }

  #isAfter(after: { rank: Buffer; key: ByteString }, shard: RecordSource, slot: number): boolean {
    return (compareRank(after.rank) || compareStrings(this.#keyOf(shard, slot), after.key)) > 0;
  }

  #writeRank(vectors: readonly Vector[], row: number, shard: RecordSource, slot: number): void {
    const columns = this.#columns;
    rank.clear();
    if (columns.length === 0) {
      writeOrderedUint32(rank, shard.number);
      writeOrderedUint32(rank, slot);
      return;
    }
    for (let i = 0; i < columns.length; i++) {
      const { input, kind, descending } = columns[i];
      const vector = vectors[input];
      const start = rank.length;
      const code = kind === 'text' ? vector.codes[row] : NULL_CODE;
      if (code === NULL_CODE) writeOrderedCell(rank, kind, vector.cell(kind, row));
      else writeOrderedText(rank, vector.bytes, vector.starts[code], vector.starts[code + 1]);
      if (descending) invertFrom(rank, start);
    }
    writeTieBreak(shard.hashAt(slot), columns);
  }

  #prune(): void {
    for (const dropped of this.hits.sort(this.#compare).splice(this.plan.count)) {
      this.context.budget.giveBack(HIT_BYTES + dropped.rank.length);
    }
    this.#cutoff = bytesOf(this.hits[this.plan.count - 1].rank);
    const first = this.#columns.at(0);
    const cell = first === undefined ? null : readOrdered(this.#cutoff, 0, first.kind, first.descending).cell;
    this.#bound = cell === null ? undefined : typeof cell === 'string' ? bytesOf(cell) : Number(cell);
  }

  /** It may keep more than it must. NULL is the lowest value. */
  #dropBeyondCutoff(batch: Batch, selection: Selection, count: number): number {
    const bound = this.#bound;
    if (bound === undefined) return count;
    const { input, descending } = this.#columns[0];
    const vector = batch.vectors[input];
    if (typeof bound !== 'number') return dropTextsBeyond(vector, bound, descending ? -1 : 1, selection, count);
    if (descending) return keepInRange(vector, bound, Number.POSITIVE_INFINITY, selection, count);
    return dropFrom(vector, bound + Math.abs(bound) * Number.EPSILON + Number.MIN_VALUE, selection, count);
  }
}

function dropTextsBeyond(vector: Vector, bound: Buffer, side: 1 | -1, selection: Selection, count: number): number {
  const { codes, starts, bytes } = vector;
  let kept = 0;
  for (let i = 0; i < count; i++) {
    const code = codes[selection[i]];
    const order = code === NULL_CODE ? -1 : compareBytes(bytes, starts[code], starts[code + 1], bound, 0, bound.length);
    if (side * order <= 0) selection[kept++] = selection[i];
  }
  return kept;
}

function compareRank(other: Buffer): number {
  return compareBytes(rank.bytes, 0, rank.length, other, 0, other.length);
}

/** The hash runs in the first sort key's direction, as it does in an index that is walked either way. */
function writeTieBreak(hash: number, columns: readonly RankColumn[]): void {
  writeOrderedUint32(rank, columns[0].descending ? ~hash : hash);
}

function rankOf({ cells, key }: Position, columns: readonly RankColumn[]): Buffer {
  rank.clear();
  for (const [i, { kind, descending }] of columns.entries()) {
    const start = rank.length;
    writeOrderedCell(rank, kind, cells[i]);
    if (descending) invertFrom(rank, start);
  }
  writeTieBreak(hashOf(key), columns);
  return Buffer.from(rank.view());
}

/** Reads a position back from a sorted row's rank, with its key appended. */
export function positionOf(rankAndKey: ByteString, columns: readonly RankColumn[]): Position {
  const bytes = bytesOf(rankAndKey);
  const cells: Cell[] = [];
  let at = 0;
  for (const { kind, descending } of columns) {
    const { cell, end } = readOrdered(bytes, at, kind, descending);
    cells.push(cell);
    at = end;
  }
  return { cells, key: rankAndKey.slice(at + HASH_BYTES) };
}

/** The same for an unsorted row. */
export function slotPositionOf(rank: ByteString): SlotPosition {
  return { shard: bytesOf(rank).readUInt32BE(0), slot: bytesOf(rank).readUInt32BE(4) };
}
