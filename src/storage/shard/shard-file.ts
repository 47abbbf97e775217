/**
 * An append-only file of entries, behind the cache. Its header holds the horizon (the oldest commit that it can be
 * read at), the table's id and the shard's number. Appends go into cache frames and are written out in runs, so every
 * byte from `#written` on is in a dirty frame. An entry that has been through the disk is checked against its checksum
 * each time it is read.
 */

import { ByteWriter, copyBytes } from '../../base/bytes.js';
import { assert } from '../../base/errors.js';
import type { Cache, CachedFile } from '../cache/cache.js';
import { BLOCK_BYTES, BLOCK_SHIFT, blockAt, NO_FRAME, type Origin, placeInBlock } from '../cache/frame-table.js';
import type { PooledFile } from '../disk/file-pool.js';
import { DamageError } from '../file-format.js';
import { Digester, type Digests, NO_DIGESTS } from './digests.js';
import { ENTRY_HEADER_BYTES, Entry, entrySize, MAX_ENTRY_BYTES } from './entry.js';

const WRITE_RUN_BYTES = 256 * 1024;
const WINDOW_BYTES = 256 * 1024;
/** A scan that skips further than this is not reading in file order, and reading ahead would be wasted. */
const MAX_SEQUENTIAL_GAP_BYTES = 16 * 1024;
/** A longer run of entries is worth a read of its own, and would often straddle the end of the window. */
const MAX_WINDOWED_BYTES = 16 * 1024;

/** Scratch memory of this thread. Whatever is in it is gone after the next read or write of any shard file. */
const run = Buffer.allocUnsafeSlow(WRITE_RUN_BYTES);
const copied = new ByteWriter(BLOCK_BYTES);
const window = { bytes: Buffer.allocUnsafeSlow(WINDOW_BYTES), file: {}, start: 0, end: 0 };

/** `lookup` brings blocks into the cache; `scan` uses those that are there and leaves no trace. */
export type Access = 'lookup' | 'scan';

export class ShardFile implements CachedFile {
  readonly holds = 'blocks';
  readonly cacheId: number;
  /** While set, an append that the disk refuses stays in the cache and does not throw, so that it can be read. */
  isReplaying = false;
  readonly #entry = new Entry();
  #written: number;
  #digester: Digester | undefined;
  /** A length that a checkpoint wants the digests at, and that has yet to be written. */
  #wanted: { readonly length: number; readonly take: (digests: Digests) => void } | undefined;
  /** Where a scan has read last, and before that. */
  #lastScanned = 0;
  #scannedBefore = 0;
  /** Whether any part of the last view came from the disk. */
  #fromDisk = false;
  #wasEverCached = false;

  constructor(
    private readonly cache: Cache,
    readonly file: PooledFile,
    public length: number,
    private readonly openedWith = NO_DIGESTS,
  ) {
    this.cacheId = cache.register(this);
    this.#written = length;
  }

  append(bytes: Buffer, start: number, end: number): void {
    this.#wasEverCached = true;
    for (let at = start; at < end; ) {
      const block = blockAt(this.length);
      const within = placeInBlock(this.length);
      let frame = this.cache.frames.find(this.cacheId, block);
      if (frame === NO_FRAME) frame = within === 0 ? this.cache.load(this.cacheId, block) : this.#loadBlock(block);
      const count = Math.min(end - at, BLOCK_BYTES - within);
      copyBytes(bytes, at, at + count, this.cache.bytes, (frame << BLOCK_SHIFT) + within);
      this.cache.setDirty(frame, true);
      this.length += count;
      at += count;
    }
    if (this.length - this.#written < WRITE_RUN_BYTES) return;
    if (this.isReplaying) this.cache.tryWriteBack(this);
    else this.writeBack();
  }

  /** Hands all appended bytes to the operating system. */
  writeBack(): void {
    while (this.#written < this.length) {
      const first = blockAt(this.#written);
      const end = Math.min(this.length, first * BLOCK_BYTES + WRITE_RUN_BYTES);
      const frames: number[] = [];
      for (let block = first; block * BLOCK_BYTES < end; block++) {
        const frame = this.cache.frames.find(this.cacheId, block);
        assert(frame !== NO_FRAME, 'unwritten bytes stay in the cache');
        copyBytes(
          this.cache.bytes,
          frame << BLOCK_SHIFT,
          (frame + 1) << BLOCK_SHIFT,
          run,
          frames.length << BLOCK_SHIFT,
        );
        frames.push(frame);
      }
      this.#digester ??=
        this.#written === 0 ? new Digester() : Digester.resume(this.file, this.#written, this.openedWith);
      this.file.write(run, placeInBlock(this.#written), (end - this.#written) | 0, this.#written);
      this.#digest(this.#digester, first * BLOCK_BYTES, end);
      for (const frame of frames) this.cache.setDirty(frame, false);
      this.#written = end;
    }
  }

  /** What has been handed to the operating system so far. */
  get written(): { length: number; digests: Digests } {
    return { length: this.#written, digests: this.#digester?.digests ?? this.openedWith };
  }

  /** Calls back with the digests of the file as it is now, by the end of the next `writeBack`. One caller at a time. */
  captureDigests(take: (digests: Digests) => void): void {
    if (this.#written === this.length) take(this.written.digests);
    else this.#wanted = { length: this.length, take };
  }

  /** The entry at an offset; pass its size if that is known. It is valid until the next use of any shard file. */
  read(offset: number, access: Access, knownSize = 0): Entry {
    const size = knownSize || this.#sizeAt(offset, access);
    const entry = this.#view(offset, size, access);
    if (!this.#fromDisk) return entry;
    const problem = entry.size === size ? entry.problem() : 'an entry has the wrong size';
    if (problem !== undefined) throw new DamageError(this.file.path, offset, problem);
    return entry;
  }

  /** For a scan: copies a range of the file. If any of it came from the disk, the caller must check its entries. */
  copyUnchecked(offset: number, size: number, target: Buffer, at: number): Origin {
    if (size > MAX_WINDOWED_BYTES) this.#copy(offset, size, 'scan', target, at);
    else {
      const { bytes, start } = this.#view(offset, size, 'scan');
      copyBytes(bytes, start, start + size, target, at);
    }
    return this.#fromDisk ? 'disk' : 'memory';
  }

  close(): void {
    this.cache.forget(this.cacheId, Math.ceil(this.length / BLOCK_BYTES));
    this.file.close();
  }

  /** `run` holds the file from `origin` to `end`. */
  #digest(digester: Digester, origin: number, end: number): void {
    const wanted = this.#wanted;
    if (wanted !== undefined && wanted.length <= end) {
      digester.add(run, digester.length - origin, wanted.length - origin);
      wanted.take(digester.digests);
      this.#wanted = undefined;
    }
    digester.add(run, digester.length - origin, end - origin);
  }

  #sizeAt(offset: number, access: Access): number {
    const left = this.length - offset;
    const header = left >= ENTRY_HEADER_BYTES ? this.#view(offset, ENTRY_HEADER_BYTES, access) : undefined;
    const size = header === undefined ? 0 : entrySize(header.bytes, header.start);
    if (size > ENTRY_HEADER_BYTES && size <= Math.min(left, MAX_ENTRY_BYTES)) return size;
    throw new DamageError(this.file.path, offset, 'an entry has an impossible size');
  }

  #view(offset: number, size: number, access: Access): Entry {
    const block = blockAt(offset);
    const within = placeInBlock(offset);
    if (access === 'scan') {
      const sequential = this.#isSequential(offset);
      this.#scannedBefore = this.#lastScanned;
      this.#lastScanned = offset;
      if (this.#inWindow(offset, size)) return this.#viewInWindow(offset);
      if (!this.#isCached(block)) {
        if (!sequential || size > WINDOW_BYTES || offset + size > this.#written)
          return this.#viewCopy(offset, size, access);
        this.#moveWindow(offset);
        return this.#viewInWindow(offset);
      }
    }
    if (within + size > BLOCK_BYTES) return this.#viewCopy(offset, size, access);
    this.#fromDisk = false;
    return this.#entry.at(this.cache.bytes, this.#blockStart(block, access) + within);
  }

  /** A scan in the order of slots strays to each record that was rewritten, and then goes on where it had left off. */
  #isSequential(offset: number): boolean {
    if (isShortlyAfter(this.#lastScanned, offset)) return true;
    // While the window is on this file, only its own stretch may move it; two would take turns to reload it.
    if (window.file !== this) return isShortlyAfter(this.#scannedBefore, offset);
    return offset >= window.start && offset - window.end <= MAX_SEQUENTIAL_GAP_BYTES;
  }

  #isCached(block: number): boolean {
    return this.cache.frames.find(this.cacheId, block) !== NO_FRAME;
  }

  #inWindow(offset: number, size: number): boolean {
    return window.file === this && offset >= window.start && offset + size <= window.end;
  }

  #viewInWindow(offset: number): Entry {
    this.#fromDisk = true;
    return this.#entry.at(window.bytes, (offset - window.start) | 0);
  }

  #moveWindow(offset: number): void {
    const length = Math.min(WINDOW_BYTES, this.#written - offset);
    window.end = 0;
    this.#readFully(window.bytes, 0, length, offset);
    window.file = this;
    window.start = offset;
    window.end = offset + length;
  }

  #viewCopy(offset: number, size: number, access: Access): Entry {
    copied.clear().reserve(size);
    this.#copy(offset, size, access, copied.bytes, 0);
    return this.#entry.at(copied.bytes, 0);
  }

  /** Puts a range together from its blocks. A scan reads those that are not cached past the cache. */
  #copy(offset: number, size: number, access: Access, target: Buffer, at: number): void {
    this.#fromDisk = false;
    for (let done = 0; done < size; ) {
      const position = offset + done;
      let count = access === 'scan' ? this.#uncachedBytes(position, size - done) : 0;
      if (count > 0) {
        this.#fromDisk = true;
        this.#readFully(target, at + done, count, position);
      } else {
        const start = this.#blockStart(blockAt(position), access) + placeInBlock(position);
        count = Math.min(size - done, BLOCK_BYTES - placeInBlock(position));
        copyBytes(this.cache.bytes, start, start + count, target, at + done);
      }
      done += count;
    }
  }

  /** How much of a range comes before the first of its blocks that is cached. */
  #uncachedBytes(position: number, size: number): number {
    if (!this.#wasEverCached) return size;
    let count = 0 - placeInBlock(position);
    for (let block = blockAt(position); count < size && !this.#isCached(block); block++) count += BLOCK_BYTES;
    return Math.max(0, Math.min(count, size));
  }

  #blockStart(block: number, access: Access): number {
    let frame = access === 'scan' ? this.cache.frames.find(this.cacheId, block) : this.cache.use(this.cacheId, block);
    if (frame === NO_FRAME) frame = this.#loadBlock(block);
    else this.cache.blocks.hits++;
    if (this.cache.frames.isFromDisk(frame)) this.#fromDisk = true;
    return frame << BLOCK_SHIFT;
  }

  #loadBlock(block: number): number {
    const position = block * BLOCK_BYTES;
    this.cache.blocks.misses++;
    this.#wasEverCached = true;
    return this.cache.load(this.cacheId, block, (start) => {
      this.#readFully(this.cache.bytes, start, Math.min(BLOCK_BYTES, this.#written - position), position);
    });
  }

  #readFully(target: Buffer, start: number, length: number, position: number): void {
    const count = this.file.read(target, start, length, position);
    if (count < length) throw new DamageError(this.file.path, position + count, 'the file ends early');
  }
}

function isShortlyAfter(earlier: number, offset: number): boolean {
  return offset >= earlier && offset - earlier <= MAX_SEQUENTIAL_GAP_BYTES;
}
