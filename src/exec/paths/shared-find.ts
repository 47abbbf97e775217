/**
 * Answers a small find by key or index on the calling thread, from the workers' shared memory: asking them costs more than all
 * of its work. The table must have no commit in progress. Whatever is not simple or not cached is left to the workers,
 * and the answer is the same either way.
 */

import { type ByteString, ByteWriter, bytesOf, compareBytes, NO_BYTES } from '../../base/bytes.js';
import { keepShape } from '../../base/shapes.js';
import type { Schema } from '../../catalog/schema.js';
import { PRIMARY_INDEX_ID, type StoredIndex, sameOperand } from '../../catalog/table.js';
import { IndexOrder } from '../../plan/index-order.js';
import { conjuncts, rangesOf } from '../../plan/index-ranges.js';
import type { Filter, FindPlan } from '../../plan/plan.js';
import { isCutKey, SLOT_BYTES, slotOfIndexKey } from '../../storage/btree/index-key.js';
import { type KeyRange, TreeCursor } from '../../storage/btree/tree-cursor.js';
import type { Moment } from '../../storage/moment.js';
import type { Entry } from '../../storage/shard/entry.js';
import { LIVE, MIN_CAPACITY } from '../../storage/shard/key-directory.js';
import { hashOf, shardOf } from '../../storage/shard/key-hash.js';
import { prefetchSlots } from '../../storage/shard/prefetch.js';
import {
  NOT_SHARED,
  readSharedKey,
  readSharedSlot,
  type SharedShard,
  SharedTree,
} from '../../storage/shard/shared-reader.js';
import { RowView } from '../../types/row.js';
import { compileRowTest } from '../filter/predicate.js';
import { MergeQueue } from '../output/merge-queue.js';
import type { Page } from '../output/merge-rows.js';
import { RowPrinter } from '../output/row-printer.js';
import { keysNamedBy } from './key-lookup.js';

/** These keep the work here to about a millisecond. */
export const MAX_SHARED_SHARDS = 64;
const MAX_VISITED_ROWS = 256;
const MAX_VISITED_BYTES = 256 * 1024;
/** The workers cache what they read. */
const MAX_DIRECT_READS = 24;
const ROWS_PER_ROUND = 32;
const MAX_CONDITIONS = 8;
const MAX_PAGE_VISITS = 4 * MAX_VISITED_ROWS;

const out = new ByteWriter();

/** Which of a plan's rows are wanted, and the byte that follows each. */
export interface Listing {
  readonly offset: number;
  readonly separator: number;
}

export interface ListedRows extends Page {
  /** In scratch memory, until the next find. */
  readonly text: Buffer;
  readonly visitedRows: number;
}

/** `shards` are all that hold records, in order of number. */
export function findShared(
  schema: Schema,
  shards: readonly SharedShard[],
  moment: Moment,
  plan: FindPlan,
  listing: Listing,
): ListedRows | undefined {
  const required = conjuncts(plan.filter);
  if (required.length > MAX_CONDITIONS || !required.every(isCheap)) return undefined;
  try {
    const keys = plan.order.length === 0 ? keysNamedBy(plan.filter, schema) : undefined;
    if (keys?.length === 1) return new SharedFind(schema, shards, moment, plan, listing).get(keys[0]);
    const order = IndexOrder.best(schema, required, plan.order);
    if (order?.isExact && plan.count <= MAX_VISITED_ROWS && isWorthWalking(order.index, required)) {
      return new SharedFind(schema, shards, moment, plan, listing).walk(order);
    }
    for (const index of plan.order.length === 0 ? schema.indexes : []) {
      const ranges = rangesOf(index, required, schema);
      if (ranges?.length === 1) return new SharedFind(schema, shards, moment, plan, listing).lookUp(index, ranges[0]);
    }
  } catch {
    // Besides NOT_SHARED, a page that was evicted while it was read can cause any error. A real one recurs in a worker.
  }
  return undefined;
}

/** An index that was declared is a sign that its order suits the filters; that of the primary key is none. */
function isWorthWalking({ id, parts }: StoredIndex, required: readonly Filter[]): boolean {
  const isOnPart = (filter: Filter): boolean =>
    filter.kind === 'test' && parts.some((part) => sameOperand(part, filter.operand));
  return id !== PRIMARY_INDEX_ID || required.every(isOnPart);
}

function isCheap(filter: Filter): boolean {
  if (filter.kind !== 'test') return filter.kind === 'exists';
  const { test } = filter;
  return (
    test.kind !== 'regex' &&
    test.kind !== 'folded' &&
    test.kind !== 'elements' &&
    (!('values' in test) || test.values.length <= MAX_CONDITIONS)
  );
}

interface Walker {
  readonly shard: SharedShard;
  readonly cursor: TreeCursor;
}

class SharedFind {
  readonly #trees: SharedTree[] = [];
  readonly #passes: (row: RowView) => boolean;
  readonly #printer: RowPrinter;
  readonly #row: RowView;
  #lastRank: ByteString | undefined = undefined;
  /** Those before the offset too. */
  #foundRows = 0;
  #visitedRows = 0;
  #visitedBytes = 0;
  #directReads = 0;

  constructor(
    private readonly schema: Schema,
    private readonly shards: readonly SharedShard[],
    private readonly moment: Moment,
    private readonly plan: FindPlan,
    private readonly listing: Listing,
  ) {
    this.#passes = compileRowTest(plan.filter, schema);
    this.#printer = new RowPrinter(schema, plan.format);
    this.#row = new RowView(schema.layout);
    out.clear();
    keepShape(this);
  }

  get(key: ByteString): ListedRows | undefined {
    const hash = hashOf(key);
    const shard = this.shards.find(({ number }) => number === shardOf(hash, this.schema.definition.splits));
    const found = shard ? readSharedKey(shard, this.moment.commit, hash, bytesOf(key), 0, key.length) : 'absent';
    if (found === 'unknown') return undefined;
    if (found !== 'absent' && this.plan.count > 0) this.#offer(found);
    return this.#finish();
  }

  /** In order of shard and slot, as the workers would give them. */
  lookUp(index: StoredIndex, range: KeyRange): ListedRows | undefined {
    for (let i = 0; i < this.shards.length && this.#foundRows < this.plan.count; i++) {
      const slots = this.#slotsIn(this.shards[i], index, range);
      for (let next = 0; next < slots.length && this.#foundRows < this.plan.count; next++) {
        this.#offer(this.#read(this.shards[i], slots[next]));
      }
    }
    return this.#finish();
  }

  walk(order: IndexOrder): ListedRows | undefined {
    const { after, count } = this.plan;
    const { index, descending } = keepShape(order);
    const range = order.rangeAfter(after);
    const queue = keepShape(new MergeQueue<Walker>(descending ? followsWalker : precedesWalker));
    for (const shard of this.shards) {
      const walker = { shard, cursor: this.#cursorOn(shard, index, range, descending) };
      if (walker.cursor.next()) queue.add(walker);
    }
    const resumed = after === undefined ? NO_BYTES : order.positionOf(after);
    while (queue.first !== undefined && this.#foundRows < count) {
      const steps = nextSteps(queue, Math.min(ROWS_PER_ROUND, count - this.#foundRows));
      prefetchSlots(steps);
      for (const { shard, slot, start, end } of steps) {
        const { bytes } = shard.frames;
        const entry = this.#read(shard, slot);
        const isNew =
          compareBytes(bytes, start, end, resumed, 0, resumed.length) !== 0 || entry.key > (after?.key ?? '');
        // Only the last row of a full page needs a rank, for the cursor.
        if (isNew && this.#offer(entry) && this.#foundRows === count) {
          this.#lastRank = rankOf(bytes.subarray(start + order.fixedBytes, end), descending, entry);
        }
      }
    }
    return this.#finish();
  }

  /** In order. A small shard has no trees, so all its records are candidates. */
  #slotsIn(shard: SharedShard, index: StoredIndex, range: KeyRange): number[] {
    const slots: number[] = [];
    const { directory } = shard;
    if (directory.capacity === MIN_CAPACITY) {
      if (directory.isRetiredOrChanging) throw NOT_SHARED;
      for (let slot = 0; slot < MIN_CAPACITY; slot++) if (directory.state(slot) === LIVE) slots.push(slot);
      return slots;
    }
    const cursor = this.#cursorOn(shard, index, range, false);
    while (cursor.next()) {
      if (slots.push(slotOfIndexKey(cursor.tree.pages.bytes, cursor.end)) > MAX_VISITED_ROWS) throw NOT_SHARED;
    }
    return slots.length > 1 ? slots.sort((left, right) => left - right) : slots;
  }

  #cursorOn(shard: SharedShard, { id }: StoredIndex, range: KeyRange, descending: boolean): TreeCursor {
    const index = shard.indexes.find((shared) => shared.id === id);
    if (index === undefined) throw NOT_SHARED;
    const tree = new SharedTree(shard.frames, index, MAX_PAGE_VISITS);
    this.#trees.push(tree);
    return keepShape(new TreeCursor(tree, range, descending));
  }

  #read(shard: SharedShard, slot: number): Entry {
    const readsBefore = shard.direct.count;
    const entry = readSharedSlot(shard, this.moment.commit, slot);
    this.#directReads += shard.direct.count - readsBefore;
    if (this.#directReads > MAX_DIRECT_READS) throw NOT_SHARED;
    if (entry === undefined || ++this.#visitedRows > 2 * MAX_VISITED_ROWS || this.#visitedBytes > MAX_VISITED_BYTES) {
      throw NOT_SHARED;
    }
    this.#visitedBytes += entry.size;
    return entry;
  }

  #offer(entry: Entry): boolean {
    if (!entry.isLiveAt(this.moment.timeMs) || !this.#passes(entry.loadInto(this.#row, this.schema))) return false;
    if (this.#foundRows++ < this.listing.offset) return true;
    this.#printer.print(out, this.#row);
    out.byte(this.listing.separator);
    return true;
  }

  #finish(): ListedRows | undefined {
    if (!this.#trees.every((tree) => tree.isIntact)) return undefined;
    const rowCount = Math.max(0, this.#foundRows - this.listing.offset);
    return { text: out.view(), rowCount, lastRank: this.#lastRank, visitedRows: this.#visitedRows };
  }
}

/** A record of a walk. Its position, which is its index key without the slot, lies in the shard's frames. */
interface Step {
  readonly shard: SharedShard;
  readonly slot: number;
  readonly start: number;
  readonly end: number;
}

function nextSteps(queue: MergeQueue<Walker>, count: number): Step[] {
  const steps: Step[] = [];
  for (let walker = queue.first; walker !== undefined && steps.length < count; walker = queue.first) {
    const { shard, cursor } = walker;
    const slot = slotOfIndexKey(shard.frames.bytes, cursor.end);
    const step = { shard, slot, start: cursor.start, end: cursor.end - SLOT_BYTES };
    steps.push(step);
    queue.advanceFirst(cursor.next());
    // The order of keys that tie in the index is settled by their rows, which the workers do.
    if (isCutKey(step.end + SLOT_BYTES - step.start) || tiesWith(step, queue.first)) throw NOT_SHARED;
  }
  return steps;
}

function tiesWith({ shard, start, end }: Step, next: Walker | undefined): boolean {
  if (next === undefined) return false;
  const { cursor } = next;
  return (
    compareBytes(shard.frames.bytes, start, end, next.shard.frames.bytes, cursor.start, cursor.end - SLOT_BYTES) === 0
  );
}

function precedesWalker({ shard, cursor }: Walker, other: Walker): boolean {
  const { start, end } = other.cursor;
  return compareBytes(shard.frames.bytes, cursor.start, cursor.end, other.shard.frames.bytes, start, end) < 0;
}

function followsWalker(walker: Walker, other: Walker): boolean {
  return precedesWalker(other, walker);
}

/** A position in the index is the rank of an ascending sort. */
function rankOf(position: Buffer, descending: boolean, entry: Entry): ByteString {
  return (descending ? Buffer.from(position.map((byte) => ~byte)) : position).toString('latin1') + entry.key;
}
