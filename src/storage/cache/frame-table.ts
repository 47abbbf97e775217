/**
 * The part of a worker's cache that other threads may read: frames of 4 KiB, and a hash table from (file, block) to
 * frame. Only the worker writes. A frame's version is odd while it holds nothing, and changes whenever it is given
 * another block; so a reader that sees one even version before and after its copy has copied that block.
 */
import { copyBytes } from '../../base/bytes.js';

export const BLOCK_SHIFT = 12;
export const BLOCK_BYTES = 1 << BLOCK_SHIFT;
export const NO_FRAME = -1;

/**
 * File positions are doubles, and these give true integers. One double among the offsets into a buffer would make
 * the runtime throw away, and compile again, all the code that handles them.
 */
export function blockAt(position: number): number {
  return (position / BLOCK_BYTES) | 0;
}

export function placeInBlock(position: number): number {
  return position & (BLOCK_BYTES - 1);
}

const KEEPS_LOADS_IN_ORDER = process.arch === 'x64';

/**
 * Other processors may put off earlier plain reads until after an atomic load, but not until after an atomic change.
 */
export function loadAfterReads(words: Int32Array, index: number): number {
  return KEEPS_LOADS_IN_ORDER ? Atomics.load(words, index) : Atomics.add(words, index, 0);
}

/** A reader can be led along a chain that the writer is changing, so it gives up after this many links. */
const MAX_RACING_STEPS = 32;

/** The words that describe a frame lie together, to cost one miss in the processor's cache. */
const WORDS = 8;
const FILE = 0;
const BLOCK = 1;
const NEXT = 2;
const VERSION = 3;
/** Set when a frame is used; the eviction hand clears it. */
const REFERENCED = 4;
/** Set if the frame's content was read from the disk, and so has to be checked before it is believed. */
const FROM_DISK = 5;

export type Origin = 'memory' | 'disk';

export interface SharedFrames {
  readonly frameCount: number;
  /** Starts with the frames. */
  readonly data: SharedArrayBuffer;
  readonly table: SharedArrayBuffer;
}

function bucketCountFor(frameCount: number): number {
  return 2 ** Math.ceil(Math.log2(frameCount));
}

export class FrameTable {
  readonly bytes: Buffer;
  readonly frameCount: number;
  readonly #words: Int32Array;
  /** Links hold a frame's number plus one, so that fresh memory is an empty table. */
  readonly #buckets: Int32Array;

  static create(data: SharedArrayBuffer, frameCount: number): FrameTable {
    const table = new SharedArrayBuffer(4 * (WORDS * frameCount + bucketCountFor(frameCount)));
    return new FrameTable({ frameCount, data, table });
  }

  constructor(readonly shared: SharedFrames) {
    this.frameCount = shared.frameCount;
    this.bytes = Buffer.from(shared.data, 0, this.frameCount * BLOCK_BYTES);
    this.#words = new Int32Array(shared.table, 0, WORDS * this.frameCount);
    this.#buckets = new Int32Array(shared.table, this.#words.byteLength, bucketCountFor(this.frameCount));
  }

  find(fileId: number, block: number, maxSteps = this.frameCount): number {
    const words = this.#words;
    let frame = this.#buckets[this.#bucketOf(fileId, block)] - 1;
    for (let step = 0; frame !== NO_FRAME && step < maxSteps; step++) {
      const at = frame * WORDS;
      if (words[at + BLOCK] === block && words[at + FILE] === fileId) return frame;
      frame = words[at + NEXT] - 1;
    }
    return NO_FRAME;
  }

  /** 0 if the frame holds no block. */
  fileOf(frame: number): number {
    return this.#words[frame * WORDS + FILE];
  }

  blockOf(frame: number): number {
    return this.#words[frame * WORDS + BLOCK];
  }

  isFromDisk(frame: number): boolean {
    return this.#words[frame * WORDS + FROM_DISK] !== 0;
  }

  isReferenced(frame: number): boolean {
    return this.#words[frame * WORDS + REFERENCED] !== 0;
  }

  setReferenced(frame: number, referenced: boolean): void {
    this.#words[frame * WORDS + REFERENCED] = referenced ? 1 : 0;
  }

  /** Makes a frame findable. Its content must be in place. */
  link(frame: number, fileId: number, block: number, origin: Origin): void {
    const at = frame * WORDS;
    this.#words[at + FROM_DISK] = origin === 'disk' ? 1 : 0;
    const bucket = this.#bucketOf(fileId, block);
    this.#words[at + FILE] = fileId;
    this.#words[at + BLOCK] = block;
    this.#words[at + NEXT] = this.#buckets[bucket];
    Atomics.store(this.#words, at + VERSION, (this.#words[at + VERSION] | 1) + 1);
    this.#buckets[bucket] = frame + 1;
  }

  unlink(frame: number): void {
    const words = this.#words;
    const at = frame * WORDS;
    Atomics.add(words, at + VERSION, 1);
    const bucket = this.#bucketOf(words[at + FILE], words[at + BLOCK]);
    let before = this.#buckets[bucket] - 1;
    if (before === frame) this.#buckets[bucket] = words[at + NEXT];
    else {
      while (words[before * WORDS + NEXT] !== frame + 1) before = words[before * WORDS + NEXT] - 1;
      words[before * WORDS + NEXT] = words[at + NEXT];
    }
    words[at + FILE] = 0;
  }

  /** `find`, for a thread other than the owner. It may miss a block that is there. */
  findRacing(fileId: number, block: number): number {
    return this.find(fileId, block, MAX_RACING_STEPS);
  }

  /** The frame's version, if it holds this block. What is read from it next is good if `isStill` then says so. */
  versionHolding(frame: number, fileId: number, block: number): number | undefined {
    const version = Atomics.load(this.#words, frame * WORDS + VERSION);
    if (version & 1 || this.fileOf(frame) !== fileId || this.blockOf(frame) !== block) return undefined;
    this.setReferenced(frame, true);
    return version;
  }

  isStill(frame: number, version: number): boolean {
    return loadAfterReads(this.#words, frame * WORDS + VERSION) === version;
  }

  /** Moves a block to a frame that holds none. */
  move(frame: number, target: number): void {
    const [fileId, block] = [this.fileOf(frame), this.blockOf(frame)];
    this.bytes.copyWithin(target << BLOCK_SHIFT, frame << BLOCK_SHIFT, (frame + 1) << BLOCK_SHIFT);
    this.setReferenced(target, this.isReferenced(frame));
    this.unlink(frame);
    this.link(target, fileId, block, this.isFromDisk(frame) ? 'disk' : 'memory');
  }

  /** Copies a range of a file from any thread. Returns nothing unless all of it was in the cache throughout. */
  copyOut(fileId: number, position: number, length: number, target: Buffer): Origin | undefined {
    let origin: Origin = 'memory';
    let block = blockAt(position);
    let within = placeInBlock(position);
    for (let done = 0; done < length; block++, within = 0) {
      const frame = this.findRacing(fileId, block);
      const version = frame === NO_FRAME ? undefined : this.versionHolding(frame, fileId, block);
      if (version === undefined) return undefined;
      const count = Math.min(length - done, BLOCK_BYTES - within);
      const start = (frame << BLOCK_SHIFT) + within;
      copyBytes(this.bytes, start, start + count, target, done);
      if (this.isFromDisk(frame)) origin = 'disk';
      if (!this.isStill(frame, version)) return undefined;
      done += count;
    }
    return origin;
  }

  #bucketOf(fileId: number, block: number): number {
    return (Math.imul(fileId, 0x9e3779b1) + block) & (this.#buckets.length - 1);
  }
}
