/**
 * One worker's share of CACHE_MB, as one arena of frames. Shard blocks and index pages take a frame each; columns
 * borrow runs of them. Nothing cached lives outside it, so the budget holds by construction.
 *
 * Eviction is by clock hand. A block that is read enters unreferenced and must be used again to survive a sweep, and
 * scans read past the cache, so one pass over a large table does not push out what is hot.
 */
import { assert, ShardwellError } from '../../base/errors.js';
import { Arena } from './arena.js';
import { BLOCK_BYTES, BLOCK_SHIFT, FrameTable, NO_FRAME } from './frame-table.js';

/** Enough for the deepest B+ tree path and the splits along it. */
const MIN_FRAMES = 64;
/** Offsets into the frames stay within 31 bits. */
export const MAX_CACHE_BYTES = 2 ** 31 - BLOCK_BYTES;
const MAX_LENT_SHARE = 0.75;

const FREE = 0;
const CLEAN = 1;
const DIRTY = 2;
const LENT = 3;

export interface CacheUse {
  /** Frames that hold something now. */
  used: number;
  hits: number;
  misses: number;
}

export interface CacheReport {
  readonly frames: number;
  readonly lentFrames: number;
  readonly blocks: CacheUse;
  readonly pages: CacheUse;
}

export interface CachedFile {
  readonly holds: 'blocks' | 'pages';
  /** Writes the frame's block to disk and marks it clean. */
  writeBack(frame: number): void;
}

export interface Loan {
  readonly byteOffset: number;
  readonly frames: number;
}

export class Cache {
  readonly arena: Arena;
  readonly frames: FrameTable;
  readonly bytes: Buffer;
  /** Counted by the files that use the cache. */
  readonly blocks = { hits: 0, misses: 0 };
  readonly pages = { hits: 0, misses: 0 };
  readonly #states: Uint8Array;
  readonly #pins: Uint8Array;
  readonly #files = new Map<number, CachedFile>();
  /** Frames that were freed. One may have been taken since, so check its state. */
  readonly #freed: number[] = [];
  #nextFileId = 1;
  #neverUsed = 0;
  #hand = 0;
  #loanHand: number;
  #lentFrames = 0;
  #canWriteBack = true;

  constructor(
    budgetBytes: number,
    private readonly onWriteFailure: (error: unknown) => void,
  ) {
    const frameCount = Math.max(MIN_FRAMES, Math.floor(Math.min(budgetBytes, MAX_CACHE_BYTES) / BLOCK_BYTES));
    this.arena = new Arena(frameCount * BLOCK_BYTES);
    this.frames = FrameTable.create(this.arena.buffer, frameCount);
    this.bytes = this.frames.bytes;
    this.#states = new Uint8Array(frameCount);
    this.#pins = new Uint8Array(frameCount);
    this.#loanHand = frameCount;
  }

  get lendableBytes(): number {
    return Math.floor(this.#states.length * MAX_LENT_SHARE) * BLOCK_BYTES;
  }

  report(): CacheReport {
    const uses = { blocks: { ...this.blocks, used: 0 }, pages: { ...this.pages, used: 0 } };
    for (const [frame, state] of this.#states.entries()) {
      const file = state === CLEAN || state === DIRTY ? this.#files.get(this.frames.fileOf(frame)) : undefined;
      if (file !== undefined) uses[file.holds].used++;
    }
    return { frames: this.#states.length, lentFrames: this.#lentFrames, ...uses };
  }

  register(file: CachedFile): number {
    this.#files.set(this.#nextFileId, file);
    return this.#nextFileId++;
  }

  /** Drops the file's frames, written or not. */
  forget(fileId: number, blockCount: number): void {
    if (blockCount < this.#states.length) {
      for (let block = 0; block < blockCount; block++) this.drop(fileId, block);
    } else {
      for (let frame = 0; frame < this.#states.length; frame++) {
        if (this.frames.fileOf(frame) === fileId) this.drop(fileId, this.frames.blockOf(frame));
      }
    }
    this.#files.delete(fileId);
  }

  drop(fileId: number, block: number): void {
    const frame = this.frames.find(fileId, block);
    if (frame === NO_FRAME) return;
    this.frames.unlink(frame);
    this.#free(frame);
  }

  /** Finds a block and counts this as a use of it. */
  use(fileId: number, block: number): number {
    const frame = this.frames.find(fileId, block);
    if (frame !== NO_FRAME) this.frames.setReferenced(frame, true);
    return frame;
  }

  /**
   * Caches a block, which `fill` reads from the disk to the given offset of the arena; without it, a new one.
   * Any frame that is not pinned may be evicted to make room.
   */
  load(fileId: number, block: number, fill?: (offset: number) => void): number {
    const frame = this.#takeFrame();
    fill?.(frame << BLOCK_SHIFT);
    this.#states[frame] = CLEAN;
    this.frames.setReferenced(frame, fill === undefined);
    this.frames.link(frame, fileId, block, fill === undefined ? 'memory' : 'disk');
    return frame;
  }

  /** Gives a cached block another number in its file. */
  renumber(frame: number, block: number): void {
    const fileId = this.frames.fileOf(frame);
    this.frames.unlink(frame);
    this.frames.link(frame, fileId, block, 'memory');
  }

  isDirty(frame: number): boolean {
    return this.#states[frame] === DIRTY;
  }

  setDirty(frame: number, dirty: boolean): void {
    this.#states[frame] = dirty ? DIRTY : CLEAN;
  }

  pin(frame: number): void {
    this.#pins[frame] = 1;
  }

  unpin(frame: number): void {
    this.#pins[frame] = 0;
  }

  /** Lends a run of frames. Returns nothing if other loans leave no room. */
  lend(byteLength: number): Loan | undefined {
    const frames = Math.max(1, Math.ceil(byteLength / BLOCK_BYTES));
    if ((this.#lentFrames + frames) * BLOCK_BYTES > this.lendableBytes) return undefined;
    const first = this.#findRun(frames);
    if (first === NO_FRAME || !this.#canWriteBack) return undefined;
    this.#vacate(first, first + frames);
    this.#lentFrames += frames;
    return { byteOffset: first * BLOCK_BYTES, frames };
  }

  giveBack(loan: Loan): void {
    const first = loan.byteOffset / BLOCK_BYTES;
    for (let frame = first; frame < first + loan.frames; frame++) this.#free(frame);
    this.#lentFrames -= loan.frames;
    // The next loan is most often for the same column, a little larger.
    this.#loanHand = first + loan.frames;
  }

  #free(frame: number): void {
    this.#states[frame] = FREE;
    this.#pins[frame] = 0;
    if (this.#freed.length < this.#states.length) this.#freed.push(frame);
  }

  /**
   * The blocks in the way are moved, so that what is evicted is the coldest of the cache and not whatever lay there.
   */
  #vacate(first: number, end: number): void {
    for (let frame = first; frame < end; frame++) {
      if (this.#states[frame] === FREE) this.#states[frame] = LENT;
      else this.pin(frame);
    }
    for (let frame = first; frame < end; frame++) {
      if (this.#states[frame] === LENT) continue;
      const target = this.#takeFrame();
      this.frames.move(frame, target);
      this.#states[target] = this.#states[frame];
      this.#states[frame] = LENT;
    }
  }

  /** Loans are made from the top of the arena down, as blocks fill it from the bottom up. */
  #findRun(frames: number): number {
    let run = 0;
    for (let step = 0; step < this.#states.length + frames; step++) {
      if (this.#loanHand === 0) [this.#loanHand, run] = [this.#states.length, 0];
      run = this.#states[--this.#loanHand] === LENT ? 0 : run + 1;
      if (run === frames) return this.#loanHand;
    }
    return NO_FRAME;
  }

  #takeFrame(): number {
    for (let frame = this.#freed.pop(); frame !== undefined; frame = this.#freed.pop()) {
      if (this.#states[frame] === FREE) return frame;
    }
    while (this.#neverUsed < this.#states.length) {
      if (this.#states[this.#neverUsed++] === FREE) return this.#neverUsed - 1;
    }
    const { frames } = this;
    for (let step = 0; step < 3 * this.#states.length; step++) {
      const frame = this.#hand;
      this.#hand = (frame + 1) % this.#states.length;
      // The third round ignores references, which other threads may keep setting.
      if (frames.isReferenced(frame) && step < 2 * this.#states.length) frames.setReferenced(frame, false);
      else if (this.#evict(frame)) return frame;
    }
    throw new ShardwellError('unavailable', 'The cache is full of data that cannot be written to disk');
  }

  #evict(frame: number): boolean {
    const state = this.#states[frame];
    if (state === FREE) return true;
    if (state === LENT || this.#pins[frame] || (state === DIRTY && !this.#writeBack(frame))) return false;
    this.frames.unlink(frame);
    this.#states[frame] = FREE;
    return true;
  }

  #writeBack(frame: number): boolean {
    const file = this.#files.get(this.frames.fileOf(frame));
    assert(file !== undefined, 'a cached block belongs to an open file');
    return this.tryWriteBack(file, frame);
  }

  /** After one failed write no other is tried: dirty frames stay, and reads go on with the clean ones. */
  tryWriteBack(file: CachedFile, frame = NO_FRAME): boolean {
    if (!this.#canWriteBack) return false;
    try {
      file.writeBack(frame);
    } catch (error) {
      this.#canWriteBack = false;
      this.onWriteFailure(error);
    }
    return this.#canWriteBack;
  }
}
