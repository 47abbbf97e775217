/**
 * Which records a query sees: a transaction's own writes, then the stored ones at its snapshot, unless they have
 * expired.
 */

import { EXPIRY_OPERAND } from '../catalog/table.js';
import type { Filter } from '../plan/plan.js';
import type { Entry } from '../storage/shard/entry.js';
import type { RecordSource } from '../storage/shard/shard.js';
import { NEVER } from '../types/row.js';
import type { QueryContext } from './context.js';

/** For a key that this worker owns. */
export function findRecord(
  context: QueryContext,
  hash: number,
  key: Buffer,
  start: number,
  end: number,
): Entry | undefined {
  let entry = context.overlay?.find(hash, key, start, end);
  if (entry === undefined) {
    context.reads?.addKey(key.toString('latin1', start, end));
    const shard = context.table.shardFor(hash);
    const newest = shard?.find(hash, key, start, end);
    entry = newest && shard?.versionAt(newest, context.snapshot, 'lookup');
  }
  return entry?.isLiveAt(context.nowMs) ? entry : undefined;
}

/** The record that has the key of an entry in the caller's own buffer. */
export function findRecordFor(context: QueryContext, draft: Entry): Entry | undefined {
  return findRecord(context, draft.hash, draft.bytes, draft.keyStart, draft.keyEnd);
}

/** Of what `findRecord` has just returned. */
export function sourceOf({ table, overlay }: QueryContext, entry: Entry): RecordSource {
  return overlay?.gave(entry) ? overlay : table.shardToWrite(entry.hash);
}

export function hasOwnWrites({ overlay }: QueryContext): boolean {
  return overlay !== undefined && overlay.keyCount > 0;
}

/** Whether the transaction has written the key of this stored record. */
export function isOverwritten({ overlay, snapshot }: QueryContext, shard: RecordSource, slot: number): boolean {
  if (overlay === undefined || shard === overlay || !overlay.mayHold(shard.hashAt(slot))) return false;
  const stored = shard.recordAt(slot, snapshot, 'lookup');
  return stored !== undefined && overlay.find(stored.hash, stored.bytes, stored.keyStart, stored.keyEnd) !== undefined;
}

export function mayMeetExpired(context: QueryContext): boolean {
  const { table, snapshot, nowMs } = context;
  return table.shards.some(
    ({ nextExpiryMs, slots }) => nextExpiryMs !== undefined && (nextExpiryMs <= nowMs || slots.lastCommit > snapshot),
  );
}

export function expiringBetween(low: number, high: number): Filter {
  return { kind: 'test', operand: EXPIRY_OPERAND, test: { kind: 'numberRange', low, high }, negated: false };
}

/** For a scan of the stored records. */
export function withoutExpired(context: QueryContext, filter: Filter): Filter {
  return mayMeetExpired(context)
    ? { kind: 'and', filters: [filter, expiringBetween(context.nowMs + 1, NEVER)] }
    : filter;
}
