/**
 * A worker's share of `fetch`: records in the order of their keys' hashes, and then of their keys. The hash's top bits
 * are the shard, so shards come in turn; within one, a window of hashes is picked from the key directory and sorted.
 */

import type { ByteString } from '../base/bytes.js';
import type { FetchPlan, RankedRows } from '../plan/plan.js';
import { isEverything } from '../plan/plan.js';
import { compareStrings, ROWS_PER_CHECK, sortInSlices } from '../storage/pacer.js';
import { FREE } from '../storage/shard/key-directory.js';
import { hashOf } from '../storage/shard/key-hash.js';
import type { RecordSource, Shard } from '../storage/shard/shard.js';
import type { QueryContext } from './context.js';
import { compileRowTest } from './filter/predicate.js';
import { PrintedRows } from './output/printed-rows.js';
import { RowPrinter } from './output/row-printer.js';
import { isOverwritten } from './visible.js';

const MIN_WINDOW_ROWS = 64;
const MAX_WINDOW_ROWS = 65_536;
const SLOTS_PER_CHECK = 65_536;
const HASH_BYTES = 4;

interface Candidate {
  readonly hash: number;
  readonly source: RecordSource;
  readonly slot: number;
}

export function keyOfFetchRank(rank: ByteString): ByteString {
  return rank.slice(HASH_BYTES);
}

function rankOf(hash: number, key: ByteString): ByteString {
  return String.fromCharCode(hash >>> 24, (hash >>> 16) & 255, (hash >>> 8) & 255, hash & 255) + key;
}

export async function fetchRows(
  context: QueryContext,
  { filter, afterKey, count, format }: FetchPlan,
): Promise<RankedRows> {
  const { table, pace } = context;
  const printer = new RowPrinter(context.schema, format);
  const passes = isEverything(filter) ? undefined : compileRowTest(filter, context.schema);
  const rows = new PrintedRows(context);
  const firstHash = afterKey === undefined ? 0 : hashOf(afterKey) >>> 0;
  const afterRank = afterKey === undefined ? '' : rankOf(firstHash, afterKey);
  /** Returns whether to pause. */
  const offer = ({ source, slot }: Candidate): boolean => {
    const entry = isOverwritten(context, source, slot) ? undefined : source.recordAt(slot, context.snapshot, 'scan');
    const rank = entry?.isLiveAt(context.nowMs) ? rankOf(entry.hash, entry.key) : '';
    if (entry === undefined || rank <= afterRank) return false;
    const row = source.rowOf(entry);
    if (passes !== undefined && !passes(row)) return pace.due();
    printer.print(rows.out, row);
    return rows.endRow(rank);
  };
  context.reads?.addFilter(filter);
  let offered = 0;
  const hashesPerShard = 2 ** 32 / context.schema.definition.splits;
  const own = await ownCandidates(context);
  const numbers = new Set([...table.allShards().map(({ number }) => number), ...own.keys()]);
  for (const number of [...numbers].sort((left, right) => left - right)) {
    const [end, written] = [(number + 1) * hashesPerShard, own.get(number) ?? []];
    const shard = table.shardFor(end - 1);
    for (let low = Math.max(firstHash, end - hashesPerShard); low < end && rows.count < count; ) {
      // Rows that fail the filter must be made up for, so a window is at least as large as all before it.
      const wanted = Math.min(
        MAX_WINDOW_ROWS,
        MIN_WINDOW_ROWS + Math.max(1.1 * (count - rows.count), offered - rows.count),
      );
      const high = low + Math.ceil((wanted * hashesPerShard) / ((shard?.slots.liveCount ?? 0) + written.length + 1));
      const found = written.filter(({ hash }) => hash >= low && hash < high);
      for (const candidate of await sortedWindow(context, shard, low, high, found)) {
        offered++;
        if (rows.count < count && offer(candidate)) await pace.pause();
      }
      low = high;
    }
  }
  return rows.finish();
}

/** A transaction's own writes, by the number of their shard. */
async function ownCandidates({ overlay, table, pace }: QueryContext): Promise<Map<number, Candidate[]>> {
  const byShard = new Map<number, Candidate[]>();
  for (let slot = 0; overlay !== undefined && slot < overlay.keyCount; slot++) {
    const hash = overlay.hashAt(slot) >>> 0;
    const candidates = byShard.get(table.shardNumberOf(hash)) ?? [];
    byShard.set(table.shardNumberOf(hash), candidates);
    if (candidates.push({ hash, source: overlay, slot }) % ROWS_PER_CHECK === 0 && pace.due()) await pace.pause();
  }
  return byShard;
}

async function sortedWindow(
  { pace, snapshot }: QueryContext,
  shard: Shard | undefined,
  low: number,
  high: number,
  found: Candidate[],
): Promise<Candidate[]> {
  for (let first = 0; shard !== undefined && first < shard.slots.count; first += SLOTS_PER_CHECK) {
    collect(shard, first, low, high, found);
    if (pace.due()) await pace.pause();
  }
  const keyOf = ({ source, slot }: Candidate): ByteString => source.recordAt(slot, snapshot, 'scan')?.key ?? '';
  return sortInSlices(
    found,
    (left, right) => left.hash - right.hash || compareStrings(keyOf(left), keyOf(right)),
    pace,
  );
}

function collect(shard: Shard, first: number, low: number, high: number, found: Candidate[]): void {
  const { directory, count } = shard.slots;
  for (let slot = first; slot < Math.min(count, first + SLOTS_PER_CHECK); slot++) {
    const hash = directory.hash(slot) >>> 0;
    if (hash >= low && hash < high && directory.state(slot) !== FREE) found.push({ hash, source: shard, slot });
  }
}
