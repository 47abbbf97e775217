/**
 * A lookup by key waits for main memory four times in a row. Reading the same step of many lookups in one short loop
 * lets the processor wait for them all at once, and the lookups themselves then find everything in its cache. Nothing
 * that is read here is believed, so it may race with the owner.
 */

import { BLOCK_SHIFT, blockAt, NO_FRAME, placeInBlock } from '../cache/frame-table.js';
import { Entry } from './entry.js';
import { NO_SLOT } from './hash-chains.js';
import type { KeyDirectory } from './key-directory.js';
import type { SharedShard } from './shared-reader.js';

const MAX_KEYS = 128;
const CACHE_LINE_BYTES = 64;

/** The runtime leaves out a read whose value is not kept. */
const kept = new Int32Array(MAX_KEYS);
const offsets = new Float64Array(MAX_KEYS);
const entry = new Entry();

export function prefetchKeys(
  keys: readonly { readonly hash: number }[],
  shardOf: (hash: number) => SharedShard | undefined,
): void {
  const count = Math.min(keys.length, MAX_KEYS);
  const shards: (SharedShard | undefined)[] = [];
  for (let i = 0; i < count; i++) shards.push(shardOf(keys[i].hash));
  for (let i = 0; i < count; i++) kept[i] = shards[i]?.directory.touch(keys[i].hash) ?? 0;
  for (let i = 0; i < count; i++) {
    const directory = shards[i]?.directory;
    const slot = directory?.candidate(keys[i].hash) ?? NO_SLOT;
    offsets[i] = directory === undefined || slot === NO_SLOT ? 0 : directory.offset(slot);
  }
  touchEntries(shards, count);
}

export function prefetchSlots(records: readonly { readonly shard: SharedShard; readonly slot: number }[]): void {
  const count = Math.min(records.length, MAX_KEYS);
  const shards: SharedShard[] = [];
  for (let i = 0; i < count; i++) shards.push(records[i].shard);
  for (let i = 0; i < count; i++) offsets[i] = shards[i].directory.offset(records[i].slot);
  touchEntries(shards, count);
}

/** Those at `offsets`. */
function touchEntries(shards: readonly (SharedShard | undefined)[], count: number): void {
  for (let i = 0; i < count; i++) {
    const shard = shards[i];
    kept[i] = shard === undefined ? NO_FRAME : shard.frames.findRacing(shard.cacheId, blockAt(offsets[i]));
  }
  for (let i = 0; i < count; i++) {
    const shard = shards[i];
    if (shard === undefined || kept[i] === NO_FRAME) continue;
    kept[i] = touchStart(shard.frames.bytes, (kept[i] << BLOCK_SHIFT) + placeInBlock(offsets[i]));
  }
}

/** For entries that are about to be looked up in their shard's directory, and appended. */
export function prefetchEntries(
  directory: KeyDirectory,
  bytes: Buffer,
  starts: readonly number[],
  first: number,
  end: number,
): void {
  const count = Math.min(end - first, MAX_KEYS);
  for (let i = 0; i < count; i++) kept[i] = touchStart(bytes, starts[first + i]);
  for (let i = 0; i < count; i++) kept[i] = directory.touch(entry.at(bytes, starts[first + i]).hash);
}

/** The processor fetches the rest of a longer entry by itself. */
function touchStart(bytes: Buffer, start: number): number {
  const last = bytes.length - 1;
  return (
    bytes[start] + bytes[Math.min(last, start + CACHE_LINE_BYTES)] + bytes[Math.min(last, start + 2 * CACHE_LINE_BYTES)]
  );
}
