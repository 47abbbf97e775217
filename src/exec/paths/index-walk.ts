/** Answers a sorted find by walking an index that gives its first sort key, through all the worker's shards at once. */

import { type ByteString, bytesOf } from '../../base/bytes.js';
import { IndexOrder } from '../../plan/index-order.js';
import { conjuncts } from '../../plan/index-ranges.js';
import type { FindPlan } from '../../plan/plan.js';
import { slotOfIndexKey } from '../../storage/btree/index-key.js';
import type { ShardIndex } from '../../storage/btree/shard-index.js';
import { type KeyRange, TreeCursor } from '../../storage/btree/tree-cursor.js';
import type { Shard } from '../../storage/shard/shard.js';
import { ROW_BATCH_ROWS } from '../batch.js';
import { byFallingKey, byRisingKey, MergeQueue } from '../output/merge-queue.js';
import { Candidates, type Scan } from '../scan.js';
import type { TopRows } from '../top-rows.js';

const MIN_ROUND_ROWS = 8;

/** One shard's place in the walk. It survives changes to the tree by seeking again. */
class ShardWalk {
  key: ByteString = '';
  slot = 0;
  #cursor: TreeCursor;

  constructor(
    readonly shard: Shard,
    readonly index: ShardIndex,
    range: KeyRange,
    descending: boolean,
  ) {
    this.#cursor = this.#guarded(() => new TreeCursor(index.tree, range, descending));
  }

  advance(): boolean {
    return this.#guarded(() => {
      if (this.#cursor.isVoid) this.#cursor = this.#reopened();
      if (!this.#cursor.next()) return false;
      const { bytes } = this.index.tree.pages;
      this.key = bytes.toString('latin1', this.#cursor.start, this.#cursor.end);
      this.slot = slotOfIndexKey(bytes, this.#cursor.end);
      return true;
    });
  }

  #reopened(): TreeCursor {
    const { tree, range, descending } = this.#cursor;
    const rest = descending ? { ...range, high: bytesOf(this.key) } : { ...range, low: bytesOf(`${this.key}\0`) };
    return new TreeCursor(tree, rest, descending);
  }

  #guarded<Result>(action: () => Result): Result {
    try {
      if (!this.index.closed) return action();
    } catch (error) {
      this.shard.loseIndex(this.index, error);
    }
    throw new IndexGone();
  }
}

class IndexGone extends Error {}

/** The index to walk, if there is one and walking it promises to be cheaper than the scan's own path. */
export function indexToWalk(scan: Scan, plan: Omit<FindPlan, 'format'>): IndexOrder | undefined {
  const { keys, expectedRows, totalRows, costInRows } = scan.path;
  if (keys !== undefined || plan.order.length === 0 || costInRows === 0) return undefined;
  const order = IndexOrder.best(scan.context.schema, conjuncts(plan.filter), plan.order);
  if (order === undefined) return undefined;
  const rowsToVisit = order.isConfined ? plan.count : (plan.count * totalRows) / Math.max(1, expectedRows);
  return Math.min(rowsToVisit, totalRows) <= costInRows ? order : undefined;
}

/** Returns false if it gave up, because too few rows passed or the index went away; `top` is then of no use. */
export async function walkIndex(
  scan: Scan,
  plan: Omit<FindPlan, 'format'>,
  order: IndexOrder,
  top: TopRows,
): Promise<boolean> {
  try {
    return await walk(scan, plan, order, top);
  } catch (error) {
    if (error instanceof IndexGone) return false;
    throw error;
  }
}

async function walk(scan: Scan, plan: Omit<FindPlan, 'format'>, order: IndexOrder, top: TopRows): Promise<boolean> {
  const { table, snapshot } = scan.context;
  const { descending } = order;
  const range = order.rangeAfter(plan.after);
  const isUnchanged = (shard: Shard, slot: number): boolean => shard.slots.directory.commit(slot) <= snapshot;
  const queue = new MergeQueue<ShardWalk>(descending ? byFallingKey : byRisingKey);
  const unindexed = new Candidates();
  for (const shard of table.allShards()) {
    if (shard.isSmall) {
      for (let slot = 0; slot < shard.slots.count; slot++) if (isUnchanged(shard, slot)) unindexed.add(shard, slot);
      continue;
    }
    const index = shard.indexById(order.index.id);
    if (index === undefined) return false;
    const walker = new ShardWalk(shard, index, range, descending);
    if (walker.advance()) queue.add(walker);
  }

  // Rows that tie in the index may not tie in the result, so the walk never ends between them.
  let lastKey = '';
  const wantsMore = (next: ShardWalk, pending: number): boolean =>
    top.hits.length + pending < plan.count || next.key.startsWith(order.tiesOf(lastKey));
  const round = new Candidates();
  let visited = 0;
  while (plan.count > 0 && queue.first !== undefined && wantsMore(queue.first, 0)) {
    if (visited > plan.count + MIN_ROUND_ROWS + scan.path.costInRows) return false;
    for (let taken = 0; queue.first !== undefined && taken < ROW_BATCH_ROWS; taken++, visited++) {
      const walker = queue.first;
      if (taken >= MIN_ROUND_ROWS && !wantsMore(walker, taken)) break;
      if (isUnchanged(walker.shard, walker.slot)) round.add(walker.shard, walker.slot);
      lastKey = walker.key;
      queue.advanceFirst(walker.advance());
    }
    await scan.judge(round, 'lookup', top);
  }
  await scan.judge(unindexed, 'lookup', top);
  await scan.judge(changedRecords(scan, top), 'lookup', top);
  await scan.judgeOwnWrites(top);
  return true;
}

/** The records that have changed since the snapshot, so that the index may not show where they were then. */
function changedRecords(scan: Scan, top: TopRows): Candidates {
  const changed = new Candidates();
  for (const shard of scan.context.table.shards) {
    const slots = shard.slots.changedSince(scan.context.snapshot);
    if (slots.length === 0) continue;
    // One that changed after the walk had taken it is among the hits already.
    const taken = new Set(top.hits.filter((hit) => hit.shard === shard).map((hit) => hit.slot));
    for (const slot of slots) if (!taken.has(slot)) changed.add(shard, slot);
  }
  return changed;
}
