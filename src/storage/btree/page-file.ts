/**
 * The pages of one B+ tree, copy-on-write. Page 0 is the file header. `freeze` ends an epoch: no page of that epoch
 * is changed again, so the root recorded by a checkpoint stays whole whatever is written later. A page that is
 * replaced is reused only after a checkpoint that no longer needs it is durable.
 *
 * Pages are handed out as offsets into the cache's arena, valid until the next page is loaded unless pinned.
 */
import { copyBytes } from '../../base/bytes.js';
import type { Cache, CachedFile } from '../cache/cache.js';
import { BLOCK_SHIFT, NO_FRAME } from '../cache/frame-table.js';
import type { PooledFile } from '../disk/file-pool.js';
import { DamageError, encodeHeader, readHeader } from '../file-format.js';
import type { Pace } from '../pacer.js';
import { epochOf, initialise, isSealed, isWellFormed, label, numberOf, PAGE_BYTES, seal } from './tree-page.js';

const RUN_PAGES = 64;
const run = Buffer.allocUnsafeSlow(RUN_PAGES * PAGE_BYTES);

export class PageFile implements CachedFile {
  readonly bytes: Buffer;
  readonly holds = 'pages';
  readonly cacheId: number;
  #free: number[] = [];
  /** Replaced in this epoch, and still part of the last frozen tree. */
  #replaced: number[] = [];
  /** Replaced before the last freeze, and free once that checkpoint is durable. */
  #releasing: number[] = [];

  constructor(
    private readonly cache: Cache,
    readonly file: PooledFile,
    /** A random number in the header, which tells this file from any other index's. */
    readonly identity: number,
    public pageCount: number,
    public epoch: number,
  ) {
    this.bytes = cache.bytes;
    this.cacheId = cache.register(this);
  }

  damage(number: number, problem: string): DamageError {
    return new DamageError(this.file.path, number * PAGE_BYTES, problem);
  }

  checkHeader(): void {
    if (!this.file.exists()) throw this.damage(0, 'the file is missing');
    const [identity] = readHeader('index', this.file.path, this.file);
    if (identity !== this.identity) throw this.damage(0, 'the file belongs to another index');
  }

  /** It leaves the page's cells unchecked and out of the cache, since no query may come to want them. */
  storedEpochOf(number: number): number {
    this.#checkNumber(number);
    this.#read(number, run, 0);
    return epochOf(run, 0);
  }

  page(number: number): number {
    this.#checkNumber(number);
    const frame = this.cache.use(this.cacheId, number);
    if (frame !== NO_FRAME) this.cache.pages.hits++;
    return (frame === NO_FRAME ? this.#load(number) : frame) << BLOCK_SHIFT;
  }

  /** Readies a page for change, which gives it a new number if it belongs to a frozen epoch. */
  makeWritable(page: number): void {
    const frame = page >> BLOCK_SHIFT;
    if (epochOf(this.bytes, page) !== this.epoch) {
      if (this.cache.isDirty(frame)) this.writeBack(frame);
      this.#replaced.push(numberOf(this.bytes, page));
      const number = this.#takeNumber();
      this.cache.renumber(frame, number);
      label(this.bytes, page, number, this.epoch);
    }
    this.cache.setDirty(frame, true);
  }

  /** A new, empty, writable page. */
  create(level: number): number {
    const number = this.#takeNumber();
    const frame = this.cache.load(this.cacheId, number);
    const page = frame << BLOCK_SHIFT;
    initialise(this.bytes, page, level);
    label(this.bytes, page, number, this.epoch);
    this.cache.setDirty(frame, true);
    return page;
  }

  /** For a page that has been made writable. */
  discard(page: number): void {
    const number = numberOf(this.bytes, page);
    this.cache.drop(this.cacheId, number);
    this.#free.push(number);
  }

  pin(page: number): void {
    this.cache.pin(page >> BLOCK_SHIFT);
  }

  unpin(page: number): void {
    this.cache.unpin(page >> BLOCK_SHIFT);
  }

  /** The free list is not stored: on opening, it is every page that the tree does not reach. */
  freeAllBut(reachable: Uint8Array): void {
    for (let number = this.pageCount - 1; number > 0; number--) if (!reachable[number]) this.#free.push(number);
  }

  freeze(): void {
    this.epoch++;
    this.#releasing = this.#releasing.concat(this.#replaced);
    this.#replaced = [];
  }

  /** Makes every frozen page durable. */
  async save(pace: Pace): Promise<void> {
    if (this.file.isNew) {
      const header = encodeHeader('index', [this.identity, 0, 0]);
      this.file.write(header, 0, header.length, 0);
    }
    for (let number = 1; number < this.pageCount; ) {
      number += Math.max(1, this.#writeFrozenRun(number));
      if (pace.due()) await pace.pause();
    }
    await this.file.sync();
  }

  /** The checkpoint that holds the frozen tree is durable. */
  release(): void {
    this.#free = this.#free.concat(this.#releasing).sort((left, right) => right - left);
    this.#releasing = [];
  }

  writeBack(frame: number): void {
    const page = frame << BLOCK_SHIFT;
    seal(this.bytes, page);
    this.file.write(this.bytes, page, PAGE_BYTES, numberOf(this.bytes, page) * PAGE_BYTES);
    this.cache.setDirty(frame, false);
  }

  close(): void {
    this.cache.forget(this.cacheId, this.pageCount);
    this.file.close();
  }

  #checkNumber(number: number): void {
    if (number < 1 || number >= this.pageCount) throw this.damage(0, `it has no page ${number}`);
  }

  #takeNumber(): number {
    return this.#free.pop() ?? this.pageCount++;
  }

  #load(number: number): number {
    this.cache.pages.misses++;
    return this.cache.load(this.cacheId, number, (page) => {
      this.#read(number, this.bytes, page);
      if (!isWellFormed(this.bytes, page)) throw this.damage(number, 'a page is malformed');
    });
  }

  #read(number: number, target: Buffer, page: number): void {
    const count = this.file.read(target, page, PAGE_BYTES, number * PAGE_BYTES);
    if (count < PAGE_BYTES || !isSealed(target, page)) throw this.damage(number, 'a page fails its checksum');
    if (numberOf(target, page) !== number) throw this.damage(number, 'a page is in the wrong place');
  }

  /** Writes the unsaved frozen pages that follow each other from `first` on. Returns how many. */
  #writeFrozenRun(first: number): number {
    const frames: number[] = [];
    while (frames.length < RUN_PAGES) {
      const frame = this.cache.frames.find(this.cacheId, first + frames.length);
      const page = frame << BLOCK_SHIFT;
      if (frame === NO_FRAME || !this.cache.isDirty(frame) || epochOf(this.bytes, page) === this.epoch) break;
      seal(this.bytes, page);
      copyBytes(this.bytes, page, page + PAGE_BYTES, run, frames.length * PAGE_BYTES);
      frames.push(frame);
    }
    if (frames.length > 0) this.file.write(run, 0, frames.length * PAGE_BYTES, first * PAGE_BYTES);
    for (const frame of frames) this.cache.setDirty(frame, false);
    return frames.length;
  }
}
