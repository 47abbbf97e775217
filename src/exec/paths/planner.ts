/**
 * Chooses between index lookups and a column scan by estimated cost. Each worker plans for its own shards, and takes
 * the first that is not small as a sample of all, since hashing spreads records evenly.
 */

import type { ByteString } from '../../base/bytes.js';
import type { OperandReader } from '../../catalog/operand-reader.js';
import { type IndexRange, waysToReach } from '../../plan/index-ranges.js';
import type { Filter } from '../../plan/plan.js';
import type { Shard } from '../../storage/shard/shard.js';
import type { QueryContext } from '../context.js';

/** Costs in nanoseconds. Only their ratios to each other and to `rowCost` matter. */
export const DEFAULT_ROW_COST = 1500;
const SHARD_SCAN_COST = 20_000;
const CACHED_NUMBER_COST = 1;
const CACHED_TEXT_COST = 10;
/** Building a column costs as much as reading every row; most of that is charged to the scans that will follow. */
const BUILD_COST = 40;
const ROW_SCAN_COST = 200;
const TYPICAL_TEXT_BYTES = 32;

export interface AccessPath {
  /** If the filter names its keys, they are looked up, and nothing else is read. */
  readonly keys: readonly ByteString[] | undefined;
  /** Where to look up candidates; absent for a scan. */
  readonly ranges: readonly IndexRange[] | undefined;
  /** An upper estimate of the rows that pass, in all the worker's shards. */
  readonly expectedRows: number;
  readonly totalRows: number;
  /** The path's cost, as the number of rows that an index could fetch in that time. */
  readonly costInRows: number;
}

/** `keys` are those that the filter names. */
export function chooseAccessPath(
  context: QueryContext,
  filter: Filter,
  keys: AccessPath['keys'],
  readers: readonly OperandReader[],
): AccessPath {
  const shards = keys === undefined ? context.table.allShards() : context.table.shards;
  let totalRows = 0;
  for (const shard of shards) totalRows += shard.slots.liveCount;
  if (keys !== undefined) {
    return { keys, ranges: undefined, expectedRows: keys.length, totalRows, costInRows: keys.length };
  }
  const sample = shards.find(({ isSmall }) => !isSmall);
  if (sample === undefined) return { keys, ranges: undefined, expectedRows: totalRows, totalRows, costInRows: 0 };

  const scanCost = shards.length * SHARD_SCAN_COST + totalRows * scanCostPerRow(context, sample, readers, totalRows);
  const scanCostInRows = scanCost / context.rowCost;
  const cheapest = (ways: IndexRange[][]): IndexRange[] | undefined => cheapestOf(ways, sample)?.ranges;
  const best = cheapestOf(waysToReach(filter, context.schema, cheapest), sample);
  const expectedRows = (best?.share ?? 1) * totalRows;
  // Finding the start of a range costs about as much as fetching a row.
  const lookupCostInRows =
    best === undefined ? Number.POSITIVE_INFINITY : expectedRows + best.ranges.length * shards.length;
  const ranges = lookupCostInRows < scanCostInRows ? best?.ranges : undefined;
  return { keys, ranges, expectedRows, totalRows, costInRows: Math.min(lookupCostInRows, scanCostInRows) };
}

function scanCostPerRow(
  { columns }: QueryContext,
  sample: Shard,
  readers: readonly OperandReader[],
  rows: number,
): number {
  let cost = 1;
  let bytes = 0;
  for (const reader of readers) {
    const cachedCost = reader.kind === 'text' ? CACHED_TEXT_COST : CACHED_NUMBER_COST;
    cost += columns.has(sample, reader) ? cachedCost : BUILD_COST;
    bytes += rows * (reader.kind === 'text' ? TYPICAL_TEXT_BYTES : 8);
  }
  return bytes > columns.capacityBytes ? ROW_SCAN_COST : cost;
}

function cheapestOf(ways: IndexRange[][], sample: Shard): { ranges: IndexRange[]; share: number } | undefined {
  let best: { ranges: IndexRange[]; share: number } | undefined;
  for (const ranges of ways) {
    let share = 0;
    for (const range of ranges) share += shareOf(range, sample);
    if (Number.isFinite(share) && (best === undefined || share < best.share)) best = { ranges, share };
  }
  return best;
}

/** The share of the shard's records in a range; infinite if the index cannot be used now. */
function shareOf({ indexId, keys }: IndexRange, shard: Shard): number {
  const index = shard.indexById(indexId);
  if (index === undefined) return Number.POSITIVE_INFINITY;
  try {
    return Math.max(0, index.tree.shareBefore(keys.high) - index.tree.shareBefore(keys.low));
  } catch (error) {
    shard.loseIndex(index, error);
    return Number.POSITIVE_INFINITY;
  }
}
