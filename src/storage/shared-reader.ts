/**
 * Reads a record from a worker's shared memory, on another thread and without a lock. It answers only when it is
 * sure; for anything else (not cached, being written, newer than the snapshot, damaged) the owner must be asked.
 */
import { ByteWriter } from '../values/bytes.js';
import { Entry } from './entry.js';
import type { FrameTable } from './frame-table.js';
import { type KeyDirectory, LIVE, NO_SLOT } from './key-directory.js';

const MAX_ENTRY_BYTES = 64 * 1024;

export interface SharedShard {
  readonly directory: KeyDirectory;
  readonly frames: FrameTable;
  readonly cacheId: number;
}

const copy = new ByteWriter(MAX_ENTRY_BYTES);
const entry = new Entry();

/** The entry is valid until the next call. */
export function readShared(
  { directory, frames, cacheId }: SharedShard,
  snapshot: number,
  hash: number,
  key: Buffer,
  start: number,
  end: number,
): Entry | 'absent' | 'unknown' {
  const version = directory.version;
  if (version & 1) return 'unknown';
  const slot = directory.candidate(hash);
  if (slot === NO_SLOT) return directory.version === version ? 'absent' : 'unknown';
  const offset = directory.offset(slot);
  const size = directory.size(slot);
  const usable = directory.state(slot) === LIVE && directory.commit(slot) <= snapshot && size <= MAX_ENTRY_BYTES;
  const origin =
    usable && directory.version === version ? frames.copyOut(cacheId, offset, size, copy.bytes) : undefined;
  if (origin === undefined) return 'unknown';
  entry.at(copy.bytes, 0);
  const sound = entry.size === size && (origin === 'memory' || entry.problem() === undefined);
  return sound && entry.hasKey(key, start, end) ? entry : 'unknown';
}
