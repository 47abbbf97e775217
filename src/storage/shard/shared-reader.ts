/**
 * Reads a shard from its worker's shared memory, on another thread and without a lock. It answers only when it is
 * sure; for anything else (being written, newer than the snapshot, compressed, damaged) the owner must be asked.
 */

import { IS_SHARED, SHARED_ROOT } from '../btree/tree.js';
import type { ReadableTree } from '../btree/tree-cursor.js';
import { BLOCK_SHIFT, type FrameTable, NO_FRAME } from '../cache/frame-table.js';
import type { DirectReads, Located } from './direct-reads.js';
import { Entry } from './entry.js';
import { NO_SLOT } from './hash-chains.js';
import { KeyDirectory, LIVE } from './key-directory.js';

const MAX_ENTRY_BYTES = 64 * 1024;

/** What another thread needs to find an index's pages. */
export interface SharedIndex {
  readonly id: number;
  readonly cacheId: number;
  /** `Tree.shared`. */
  readonly state: Int32Array;
}

export interface ShardNews {
  readonly number: number;
  readonly directory: SharedArrayBuffer;
  readonly path: string;
  readonly cacheId: number;
  readonly indexes: readonly SharedIndex[];
}

export interface SharedShard extends Located {
  readonly number: number;
  readonly directory: KeyDirectory;
  readonly frames: FrameTable;
  readonly direct: DirectReads;
  readonly cacheId: number;
  readonly indexes: readonly SharedIndex[];
}

/** A shard, from the message in which its owner tells of it. */
export function sharedShardOf(
  news: ShardNews,
  frames: FrameTable,
  direct: DirectReads,
  askToCache: Located['askToCache'],
): SharedShard {
  const indexes = news.indexes.map(({ id, cacheId, state }) => ({ id, cacheId, state }));
  return {
    number: news.number,
    directory: new KeyDirectory(news.directory),
    frames,
    path: news.path,
    direct,
    askToCache,
    cacheId: news.cacheId,
    indexes,
  };
}

const copy = Buffer.allocUnsafeSlow(MAX_ENTRY_BYTES);
const entry = new Entry();

/** An entry from here is valid until the next call. */
export function readSharedKey(
  shard: SharedShard,
  snapshot: number,
  hash: number,
  key: Buffer,
  start: number,
  end: number,
): Entry | 'absent' | 'unknown' {
  const { directory } = shard;
  const version = directory.version;
  if (version & 1 || directory.lacksBuckets) return 'unknown';
  const slot = directory.candidate(hash);
  if (slot === NO_SLOT) return directory.isStill(version) ? 'absent' : 'unknown';
  const found = readSharedSlot(shard, snapshot, slot, version);
  return found?.hasKey(key, start, end) ? found : 'unknown';
}

/** A live record, or nothing if that cannot be had. `version` is the directory's from before the slot was chosen. */
export function readSharedSlot(
  shard: SharedShard,
  snapshot: number,
  slot: number,
  version = shard.directory.version,
): Entry | undefined {
  const { directory, frames, cacheId } = shard;
  const commit = directory.commit(slot);
  const offset = directory.offset(slot);
  const size = directory.size(slot);
  const usable = directory.state(slot) === LIVE && commit <= snapshot && size <= MAX_ENTRY_BYTES;
  if (!usable || version & 1 || !directory.isStill(version)) return undefined;
  const origin = frames.copyOut(cacheId, offset, size, copy);
  if (origin === undefined) shard.direct.noteMiss(shard, slot);
  if (origin === undefined && !shard.direct.read(shard, offset, size, copy)) return undefined;
  if (entry.at(copy, 0).size !== size || entry.compressed) return undefined;
  if (origin === 'memory') return entry;
  const isMeant = entry.slot === slot && entry.commit === commit && directory.isStill(version);
  return isMeant && entry.problem() === undefined ? entry : undefined;
}

/** Thrown by a shared tree when it cannot go on. Made once, since it is no error and its stack is of no use. */
export const NOT_SHARED = new Error('the owner of the shard must be asked');

/**
 * A tree that no commit is changing, read in place. Its pages can still be evicted under the reader, who may then see
 * anything; so nothing read from it counts until `isIntact` says that none was.
 */
export class SharedTree implements ReadableTree {
  readonly root: number;
  readonly changes = 0;
  readonly pages = this;
  readonly bytes: Buffer;
  /** For each page that was read: its number, its frame, and that frame's version. */
  readonly #seen: number[] = [];

  constructor(
    private readonly frames: FrameTable,
    private readonly index: SharedIndex,
    /** Bounds the walk, whatever it is led to. */
    private visitsLeft: number,
  ) {
    if (Atomics.load(index.state, IS_SHARED) === 0) throw NOT_SHARED;
    this.root = index.state[SHARED_ROOT];
    this.bytes = frames.bytes;
  }

  page(number: number): number {
    if (--this.visitsLeft < 0) throw NOT_SHARED;
    const seen = this.#seen;
    if (seen.length > 0 && seen[seen.length - 3] === number) return seen[seen.length - 2] << BLOCK_SHIFT;
    const frame = this.frames.findRacing(this.index.cacheId, number);
    const version = frame === NO_FRAME ? undefined : this.frames.versionHolding(frame, this.index.cacheId, number);
    if (version === undefined) throw NOT_SHARED;
    seen.push(number, frame, version);
    return frame << BLOCK_SHIFT;
  }

  damage(): Error {
    return NOT_SHARED;
  }

  get isIntact(): boolean {
    const seen = this.#seen;
    for (let at = 0; at < seen.length; at += 3) if (!this.frames.isStill(seen[at + 1], seen[at + 2])) return false;
    return true;
  }
}
