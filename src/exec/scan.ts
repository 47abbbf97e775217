/**
 * Feeds the records that pass a filter at the query's snapshot to a sink, each exactly once, without a lock.
 * Today's columns and indexes speak for the slots that have not changed since the snapshot; the few that have are
 * judged on their older version, through the chain. A transaction's own writes come last, in place of what they
 * replace.
 */

import type { IndexRange } from '../plan/index-ranges.js';
import type { Filter, SlotPosition, SortKey } from '../plan/plan.js';
import { leavesOf } from '../plan/plan.js';
import { slotOfIndexKey } from '../storage/btree/index-key.js';
import { TreeCursor } from '../storage/btree/tree-cursor.js';
import { blockEnd, ColumnReader } from '../storage/columns/column-reader.js';
import { VECTOR_ROWS, type Vector } from '../storage/columns/vector.js';
import { inSlices } from '../storage/pacer.js';
import type { RecordSource, Shard } from '../storage/shard/shard.js';
import type { Access } from '../storage/shard/shard-file.js';
import { SLOT_GROUP } from '../storage/shard/slots.js';
import { type Batch, ColumnBatch, ROW_BATCH_ROWS, RowBatch, type Selection, selectAll } from './batch.js';
import { loopsOf } from './block/loops.js';
import type { Inputs, QueryContext } from './context.js';
import { keepWhere } from './filter/kernels.js';
import { ScanFilter } from './filter/scan-filter.js';
import { type KeyPlaces, keysNamedBy, locateKeys } from './paths/key-lookup.js';
import { type AccessPath, chooseAccessPath } from './paths/planner.js';
import { readyIndexes } from './paths/ready-indexes.js';
import { hasOwnWrites, isOverwritten, withoutExpired } from './visible.js';

export interface Sink {
  /** The sink may change the selection. */
  take(batch: Batch, selection: Selection, count: number): void;
  /** Asked between blocks, which come in order of shard and slot. */
  readonly hasEnough: boolean;
}

/** If one shard has this many times the candidates that were expected of all, the estimate was wrong: scan it. */
const CANDIDATE_MARGIN = 4;
const MIN_CANDIDATE_LIMIT = 1024;
const MAX_CANDIDATES = 100_000;
/** With these, a whole block can take many times as long as a slice. */
const COSTLY_TESTS = ['regex', 'folded', 'elements'];
const MAX_CHEAP_LEAVES = 8;

/** Scratch for the batch in hand; a batch never lasts across a pause. */
const rowSelection = new Uint16Array(ROW_BATCH_ROWS);
const rowBatch = new RowBatch();

export class Scan {
  readonly path: AccessPath;
  /** The records that have been judged so far, on their rows or their columns. */
  rowsRead = 0;
  readonly #kernels: ScanFilter;
  readonly #stride: Stride;
  #columns: ColumnReader | undefined;

  /** `inputs` already holds the operands that the sink reads. `order` is for a caller that may walk an index. */
  static async open(context: QueryContext, filter: Filter, inputs: Inputs, order?: readonly SortKey[]): Promise<Scan> {
    const keys = keysNamedBy(filter, context.schema);
    if (keys === undefined) await readyIndexes(context, filter, order);
    return new Scan(context, filter, keys, inputs);
  }

  private constructor(
    readonly context: QueryContext,
    private readonly filter: Filter,
    keys: AccessPath['keys'],
    private readonly inputs: Inputs,
  ) {
    this.#kernels = new ScanFilter(withoutExpired(context, filter), inputs);
    this.#stride = new Stride(isCostly(filter) ? SLOT_GROUP : VECTOR_ROWS);
    this.path = chooseAccessPath(context, filter, keys, inputs.readers);
    if (this.path.keys === undefined) context.reads?.addFilter(filter);
  }

  /** May leave out the records before `from`. */
  async run(sink: Sink, from?: SlotPosition): Promise<void> {
    const { keys, ranges } = this.path;
    if (this.context.changedAfter !== undefined) return this.#judgeChanged(this.context.changedAfter, sink, from);
    if (keys !== undefined) return this.#judgeKeys(await locateKeys(this.context, keys), sink, from);
    const found = new Candidates();
    for (const shard of this.context.table.allShards()) {
      if (shard.number < (from?.shard ?? 0)) continue;
      if (shard.isSmall) found.addAll(shard, shard.slots.count);
      const looked = shard.isSmall || (ranges !== undefined && this.#lookUp(shard, ranges, found));
      // The candidates of several shards share a batch, so a lookup with few hits costs one batch in all.
      if (found.slots.length >= MIN_CANDIDATE_LIMIT || !looked || this.context.pace.due()) {
        await this.judge(found, 'lookup', sink);
      }
      if (!looked && !sink.hasEnough) await this.#scanShard(shard, sink, shard.number === from?.shard ? from.slot : 0);
      if (sink.hasEnough) return;
    }
    await this.judge(found, 'lookup', sink);
    if (hasOwnWrites(this.context) && !sink.hasEnough) await this.judgeOwnWrites(sink, from);
  }

  async judgeOwnWrites(sink: Sink, from?: SlotPosition): Promise<void> {
    const { overlay, schema, pace } = this.context;
    if (overlay === undefined || overlay.number < (from?.shard ?? 0)) return;
    const own = new Candidates();
    const slots = await inSlices(overlay.candidatesFor(this.filter, schema), pace);
    const [count, first] = [slots?.length ?? overlay.keyCount, from?.shard === overlay.number ? from.slot : 0];
    for (let place = slots === undefined ? first : 0; place < count; place++) {
      own.add(overlay, slots?.[place] ?? place);
      if (own.slots.length < ROW_BATCH_ROWS) continue;
      await this.judge(own, 'lookup', sink);
      if (sink.hasEnough) return;
    }
    await this.judge(own, 'lookup', sink);
  }

  /** Judges single records on their rows, and empties `candidates`. */
  async judge(candidates: Candidates, access: Access, sink: Sink): Promise<void> {
    const { pace } = this.context;
    let next = 0;
    do {
      next = this.#judgeBatch(candidates, next, access, sink);
      if (pace.due()) await pace.pause();
    } while (next < candidates.slots.length);
    candidates.clear();
  }

  async #judgeChanged(after: number, sink: Sink, from: SlotPosition | undefined): Promise<void> {
    const found = new Candidates();
    for (const shard of this.context.table.allShards().filter(({ number }) => number >= (from?.shard ?? 0))) {
      for (let first = 0; first < shard.slots.count && shard.slots.lastCommit > after; first += VECTOR_ROWS) {
        const changed = shard.slots.changedSince(after, first, Math.min(shard.slots.count, first + VECTOR_ROWS));
        for (const slot of changed) found.add(shard, slot);
        await this.judge(found, 'scan', sink);
        if (sink.hasEnough) return;
      }
    }
  }

  async #judgeKeys({ shards, ownSlots }: KeyPlaces, sink: Sink, from: SlotPosition | undefined): Promise<void> {
    const { overlay } = this.context;
    const sources = overlay === undefined ? shards : [...shards, [overlay, ownSlots] as const];
    const found = new Candidates();
    for (const [source, slots] of sources) {
      if (source.number < (from?.shard ?? 0)) continue;
      for (const slot of slots) found.add(source, slot);
      if (found.slots.length >= MIN_CANDIDATE_LIMIT) await this.judge(found, 'lookup', sink);
      if (sink.hasEnough) return;
    }
    await this.judge(found, 'lookup', sink);
  }

  #judgeBatch({ shards, slots }: Candidates, first: number, access: Access, sink: Sink): number {
    rowBatch.start(this.inputs.readers);
    let next = first;
    for (; next < slots.length && !rowBatch.isFull; next++) {
      const shard = shards[next];
      const entry = shard.recordAt(slots[next], this.context.snapshot, access);
      if (entry?.isLiveAt(this.context.nowMs)) rowBatch.add(shard, slots[next], shard.rowOf(entry));
    }
    rowBatch.finish();
    this.rowsRead += rowBatch.count;
    selectAll(rowSelection, rowBatch.count);
    this.#pass(rowBatch, rowSelection, this.#kernels.keep(rowBatch.vectors, rowSelection, rowBatch.count), sink);
    return next;
  }

  #pass(batch: Batch, selection: Selection, count: number, sink: Sink): void {
    const kept = hasOwnWrites(this.context) ? keepNotOverwritten(this.context, batch, selection, count) : count;
    if (kept > 0) sink.take(batch, selection, kept);
  }

  /** Adds a shard's candidates in one step, so that no write falls between the index and the list of changes. */
  #lookUp(shard: Shard, ranges: readonly IndexRange[], found: Candidates): boolean {
    const limit = Math.min(MAX_CANDIDATES, MIN_CANDIDATE_LIMIT + CANDIDATE_MARGIN * this.path.costInRows);
    const slots = shard.slots.changedSince(this.context.snapshot);
    for (const { indexId, keys } of ranges) {
      const index = shard.indexById(indexId);
      if (index === undefined) return false;
      try {
        const cursor = new TreeCursor(index.tree, keys, false);
        while (cursor.next()) if (slots.push(slotOfIndexKey(index.tree.pages.bytes, cursor.end)) > limit) return false;
      } catch (error) {
        shard.loseIndex(index, error);
        return false;
      }
    }
    const sorted = slots.length > 1 ? Int32Array.from(slots).sort() : slots;
    for (let i = 0; i < sorted.length; i++) if (i === 0 || sorted[i] !== sorted[i - 1]) found.add(shard, sorted[i]);
    return true;
  }

  async #scanShard(shard: Shard, sink: Sink, firstSlot: number): Promise<void> {
    const { pace, snapshot } = this.context;
    this.#columns ??= new ColumnReader(this.context.columns, this.inputs.readers, snapshot);
    const columns = this.#columns;
    const rest = new Candidates();
    for (let from = firstSlot - (firstSlot % VECTOR_ROWS); from < shard.slots.count && !sink.hasEnough; ) {
      const block = Math.floor(from / VECTOR_ROWS);
      let hasVectors = columns.fetch(shard, block);
      if (!hasVectors) {
        await columns.build(shard, block, pace);
        hasVectors = columns.fetch(shard, block);
      }
      const end = Math.min(blockEnd(shard, block), from + (hasVectors ? this.#stride.rows : VECTOR_ROWS));
      if (hasVectors) this.#judgeVectors(columns.vectors, shard, from, end, rest, sink);
      else for (let slot = from; slot < end; slot++) rest.add(shard, slot);
      // Slots that are added from now on are newer than the snapshot.
      from = end === shard.slots.count ? Number.POSITIVE_INFINITY : end;
      if (rest.slots.length > 0) await this.judge(rest, 'scan', sink);
      else if (this.#stride.endsSlice(pace.due())) await pace.pause();
    }
  }

  /** Judges some slots of one block, but leaves those that have changed since the snapshot in `rest`. */
  #judgeVectors(vectors: Vector[], shard: Shard, from: number, end: number, rest: Candidates, sink: Sink): void {
    const loops = loopsOf(this.context.columns.arena);
    const changed = shard.slots.changedSince(this.context.snapshot, from, end);
    for (let i = 0; i < changed.length; i++) rest.add(shard, changed[i]);
    this.rowsRead += end - from - changed.length;
    const firstRow = from % VECTOR_ROWS;
    const count = this.#kernels.select(loops, vectors, shard.slots.liveBits(from, end, changed), firstRow, end - from);
    this.#pass(new ColumnBatch(vectors, shard, from - firstRow), loops.rows.selection, count, sink);
  }
}

/** How many rows of a block are judged between two looks at the clock: so few that several steps fit in a slice. */
class Stride {
  rows: number;
  #stepsInSlice = 0;

  constructor(private readonly leastRows: number) {
    this.rows = leastRows;
  }

  /** Call after each step, with whether the slice is over. Returns that. */
  endsSlice(isDue: boolean): boolean {
    this.#stepsInSlice++;
    if (isDue && this.#stepsInSlice === 1) this.rows = Math.max(this.leastRows, this.rows / 2);
    if (this.#stepsInSlice % 4 === 0) this.rows = Math.min(VECTOR_ROWS, 2 * this.rows);
    if (isDue) this.#stepsInSlice = 0;
    return isDue;
  }
}

function keepNotOverwritten(context: QueryContext, batch: Batch, selection: Selection, count: number): number {
  return keepWhere((row) => !isOverwritten(context, batch.shardOf(row), batch.slotOf(row)), selection, count);
}

function isCostly(filter: Filter): boolean {
  const leaves = leavesOf(filter);
  return (
    leaves.length > MAX_CHEAP_LEAVES ||
    leaves.some((leaf) => leaf.kind === 'test' && COSTLY_TESTS.includes(leaf.test.kind))
  );
}

export class Candidates {
  shards: RecordSource[] = [];
  slots: number[] = [];

  add(shard: RecordSource, slot: number): void {
    this.shards.push(shard);
    this.slots.push(slot);
  }

  addAll(shard: RecordSource, slotCount: number): void {
    for (let slot = 0; slot < slotCount; slot++) this.add(shard, slot);
  }

  clear(): void {
    this.shards = [];
    this.slots = [];
  }
}
