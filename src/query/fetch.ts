/**
 * A worker's share of `fetch`: records in the order of their keys' hashes, and then of their keys. The hash's top bits
 * are the shard, so shards come in turn; within one, a window of hashes is picked from the key directory and sorted.
 */
import { FREE } from '../storage/key-directory.js';
import { hashOf } from '../storage/key-hash.js';
import { compareStrings, sortInSlices } from '../storage/pacer.js';
import type { Shard } from '../storage/shard.js';
import type { ByteString } from '../values/bytes.js';
import type { QueryContext } from './context.js';
import type { FetchPlan, RankedRows } from './plan.js';
import { PrintedRows } from './printed-rows.js';
import { RowPrinter } from './row-printer.js';

const MIN_WINDOW_ROWS = 64;
const MAX_WINDOW_ROWS = 65_536;
const SLOTS_PER_CHECK = 65_536;
const HASH_BYTES = 4;

interface Candidate {
  readonly hash: number;
  readonly slot: number;
}

export function keyOfFetchRank(rank: ByteString): ByteString {
  return rank.slice(HASH_BYTES);
}

function rankOf(hash: number, key: ByteString): ByteString {
  return String.fromCharCode(hash >>> 24, (hash >>> 16) & 255, (hash >>> 8) & 255, hash & 255) + key;
}

export async function fetchRows(context: QueryContext, { afterKey, count, format }: FetchPlan): Promise<RankedRows> {
  const printer = new RowPrinter(context.schema, format);
  const rows = new PrintedRows(context);
  const firstHash = afterKey === undefined ? 0 : hashOf(afterKey) >>> 0;
  const afterRank = afterKey === undefined ? '' : rankOf(firstHash, afterKey);
  const hashesPerShard = 2 ** 32 / context.schema.definition.splits;
  for (const shard of context.table.allShards()) {
    const end = (shard.number + 1) * hashesPerShard;
    for (let low = Math.max(firstHash, end - hashesPerShard); low < end && rows.count < count; ) {
      const wanted = Math.min(MAX_WINDOW_ROWS, MIN_WINDOW_ROWS + 1.1 * (count - rows.count));
      const high = low + Math.ceil((wanted * hashesPerShard) / (shard.slots.liveCount + 1));
      for (const { hash, slot } of await sortedWindow(context, shard, low, high)) {
        const entry = rows.count < count ? shard.recordAt(slot, context.snapshot, 'scan') : undefined;
        const rank = entry && rankOf(hash, entry.key);
        if (entry === undefined || rank === undefined || rank <= afterRank) continue;
        printer.print(rows.out, shard.rowOf(entry));
        if (rows.endRow(rank)) await context.pace.pause();
      }
      low = high;
    }
  }
  return rows.finish();
}

async function sortedWindow(
  { pace, snapshot }: QueryContext,
  shard: Shard,
  low: number,
  high: number,
): Promise<Candidate[]> {
  const found: Candidate[] = [];
  for (let first = 0; first < shard.slots.count; first += SLOTS_PER_CHECK) {
    collect(shard, first, low, high, found);
    if (pace.due()) await pace.pause();
  }
  const keyOf = ({ slot }: Candidate): ByteString => shard.recordAt(slot, snapshot, 'scan')?.key ?? '';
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
    if (hash >= low && hash < high && directory.state(slot) !== FREE) found.push({ hash, slot });
  }
}
