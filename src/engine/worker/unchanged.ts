/** Whether a record that a transaction writes or locks is still as the transaction saw it. */

import { type ByteString, bytesOf } from '../../base/bytes.js';
import { excerpt } from '../../base/errors.js';
import type { QueryContext } from '../../exec/context.js';
import { ROWS_PER_CHECK } from '../../storage/pacer.js';
import type { Entry } from '../../storage/shard/entry.js';
import { hashOf } from '../../storage/shard/key-hash.js';
import type { Key } from '../commit/mutation.js';
import { conflict } from '../transactions/conflict.js';

/**
 * Throws a conflict if it has changed after the commit `seenAt`. Returns the size of its record, or 0. A key that had none
 * then, by the time `nowMs`, and has none now is as it was.
 */
export function checkKey(
  { table, schema }: QueryContext,
  { hash, bytes, start, end }: Key,
  seenAt: number,
  nowMs: number,
): number {
  const shard = table.shardFor(hash);
  const newest = shard?.find(hash, bytes, start, end);
  if (shard === undefined || newest === undefined) return 0;
  const { commit, deleted, size } = newest;
  if (commit <= seenAt || (deleted && !shard.versionAt(newest, seenAt, 'lookup')?.isLiveAt(nowMs)))
    return deleted ? 0 : size;
  throw conflict(
    `key "${excerpt(bytes.toString('utf8', start, end))}" of [${schema.definition.name}] has been changed by another`,
  );
}

export async function checkKeys(
  context: QueryContext,
  keys: Iterable<ByteString>,
  seenAt = context.snapshot,
  nowMs = context.nowMs,
): Promise<void> {
  let count = 0;
  for (const key of keys) {
    checkKey(context, { hash: hashOf(key), bytes: bytesOf(key), start: 0, end: key.length }, seenAt, nowMs);
    if (++count % ROWS_PER_CHECK === 0 && context.pace.due()) await context.pace.pause();
  }
}

/** For a write that goes into a transaction's overlay, once its row is locked. */
export function checkWritable(context: QueryContext, { hash, bytes, keyStart, keyEnd }: Entry): void {
  const { table, overlay, snapshot, nowMs } = context;
  if (overlay === undefined || (table.shardFor(hash)?.slots.lastCommit ?? 0) <= snapshot) return;
  if (overlay.find(hash, bytes, keyStart, keyEnd) === undefined) {
    checkKey(context, { hash, bytes, start: keyStart, end: keyEnd }, snapshot, nowMs);
  }
}
