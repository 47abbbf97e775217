/**
 * A shard's keys in one array: hash -> slot -> the offset, size and commit of the key's newest entry. Keys themselves
 * stay on disk, so a slot with the right hash is only a candidate. A key keeps its slot through updates and deletes;
 * compaction frees the slot once no reader can see the key. A slot's fields lie together, to cost one cache miss:
 *   offset f64 | commit f64 | hash i32 | state (2 bits) and size (30 bits)
 *
 * Only the first few slots of a hash are in the buckets. Keys that were made to collide go to the `Overflow`.
 *
 * The memory is shared. The owning worker alone writes, and holds the version odd while it does; another thread
 * trusts what it read only if the version was even and the same before and after. A directory that has been replaced
 * stays odd for good.
 */

import { loadAfterReads } from '../cache/frame-table.js';
import type { Entry } from './entry.js';
import { HashChains, NO_SLOT } from './hash-chains.js';
import { SECRET_SEED, scramble, secretHash } from './key-hash.js';

export const FREE = 0;
export const LIVE = 1;
export const DELETED = 2;

const HEADER_BYTES = 16;
export const SLOT_BYTES = 24;
/** Two buckets per slot keep probe sequences short. */
const BYTES_PER_SLOT = SLOT_BYTES + 2 * 4;
/** Other threads tell by this capacity that a shard may have no trees: see `Shard.isSmall`. */
export const MIN_CAPACITY = 16;
const SIZE_BITS = 30;
/** From this capacity on, a directory gets room to grow in place. Memory costs nothing until it is touched. */
const LARGE_CAPACITY = 2 ** 15;
const LARGE_ROOM = 2 ** 21;

const VERSION = 0;
const CAPACITY = 1;
const LACKS_BUCKETS = 2;
const SEED = 3;

/** Chance alone never gives one hash this many keys. */
export const MAX_CANDIDATES = 8;

function capacityFor(slots: number): number {
  return 2 ** Math.ceil(Math.log2(Math.max(slots, MIN_CAPACITY)));
}

/** Finds slots by a secret hash of their keys, which it reads when it is first asked. Only the owner has it. */
class Overflow {
  readonly slots: number[] = [];
  readonly #chains = new HashChains();

  candidates(key: Buffer, start: number, end: number, entryAt: (slot: number) => Entry): number[] {
    const chains = this.#chains;
    while (chains.count < this.slots.length) {
      const { bytes, keyStart, keyEnd } = entryAt(this.slots[chains.count]);
      chains.push(secretHash(bytes, keyStart, keyEnd));
    }
    const [hash, found]: [number, number[]] = [secretHash(key, start, end), []];
    for (let place = chains.find(hash); place !== NO_SLOT; place = chains.find(hash, place))
      found.push(this.slots[place]);
    return found;
  }
}

export class KeyDirectory {
  overflow: Overflow | undefined = undefined;
  /** See `weigh`. */
  ballast: Buffer | undefined = undefined;
  readonly #room: number;
  readonly #doubles: Float64Array;
  readonly #words: Int32Array;
  /**
   * Open addressing. A bucket's low bits hold a slot's number plus one, and the bits that this leaves over hold some
   * of its scrambled hash, so that most slots of other keys are passed without being read.
   */
  readonly #buckets: Int32Array;
  readonly #header: Int32Array;
  /** Always 0 on a thread other than the owner. */
  #unenteredSlots = 0;

  static create(slots: number): KeyDirectory {
    const capacity = capacityFor(slots);
    const room = capacity < LARGE_CAPACITY ? capacity : Math.max(LARGE_ROOM, capacity);
    const directory = new KeyDirectory(new SharedArrayBuffer(HEADER_BYTES + room * BYTES_PER_SLOT));
    directory.#header[CAPACITY] = capacity;
    directory.#header[SEED] = SECRET_SEED;
    return directory;
  }

  constructor(readonly shared: SharedArrayBuffer) {
    const room = (shared.byteLength - HEADER_BYTES) / BYTES_PER_SLOT;
    this.#room = room;
    this.#header = new Int32Array(shared, 0, HEADER_BYTES / 4);
    this.#doubles = new Float64Array(shared, HEADER_BYTES, 3 * room);
    this.#words = new Int32Array(shared, HEADER_BYTES, 6 * room);
    this.#buckets = new Int32Array(shared, HEADER_BYTES + SLOT_BYTES * room, 2 * room);
  }

  /** The slots that the buckets in use are enough for. */
  get capacity(): number {
    return this.#header[CAPACITY];
  }

  /** While this is so, `candidate` works only for the owner. */
  get lacksBuckets(): boolean {
    return this.#header[LACKS_BUCKETS] === 1;
  }

  get version(): number {
    return Atomics.load(this.#header, VERSION);
  }

  get isRetiredOrChanging(): boolean {
    return (this.version & 1) === 1;
  }

  /** Call after reading. */
  isStill(version: number): boolean {
    return loadAfterReads(this.#header, VERSION) === version;
  }

  offset(slot: number): number {
    return this.#doubles[3 * slot];
  }

  commit(slot: number): number {
    return this.#doubles[3 * slot + 1];
  }

  hash(slot: number): number {
    return this.#words[6 * slot + 4];
  }

  size(slot: number): number {
    return this.#words[6 * slot + 5] & ((1 << SIZE_BITS) - 1);
  }

  state(slot: number): number {
    return this.#words[6 * slot + 5] >>> SIZE_BITS;
  }

  /** Reads the memory that `candidate` starts with. */
  touch(hash: number): number {
    return this.#buckets[scramble(hash, this.#header[SEED]) & (2 * this.capacity - 1)];
  }

  /** The first slot with this hash, or the one that follows `after`. */
  candidate(hash: number, after = NO_SLOT): number {
    if (this.#unenteredSlots > 0) this.#enterSaved();
    const buckets = this.#buckets;
    const mask = 2 * this.capacity - 1;
    let passed = after === NO_SLOT;
    const scrambled = scramble(hash, this.#header[SEED]);
    for (let bucket = scrambled & mask; buckets[bucket] !== 0; bucket = (bucket + 1) & mask) {
      if (((buckets[bucket] ^ scrambled) & ~mask) !== 0) continue;
      const slot = (buckets[bucket] & mask) - 1;
      if (passed && this.hash(slot) === hash) return slot;
      if (slot === after) passed = true;
    }
    return NO_SLOT;
  }

  set(slot: number, hash: number, offset: number, size: number, commit: number, state: number): void {
    if (this.#unenteredSlots > 0) this.#enterSaved();
    Atomics.add(this.#header, VERSION, 1);
    if (this.state(slot) === FREE) {
      this.#words[6 * slot + 4] = hash;
      this.#enter(2 * this.capacity - 1, hash, slot);
    }
    this.#doubles[3 * slot] = offset;
    this.#doubles[3 * slot + 1] = commit;
    this.#words[6 * slot + 5] = (state << SIZE_BITS) | size;
    Atomics.add(this.#header, VERSION, 1);
  }

  /** Call once saved slots have been read into `slotBytes`. A scan needs no buckets, so they wait for the first key. */
  enterLater(slotCount: number): void {
    this.#unenteredSlots = slotCount;
    this.#header[LACKS_BUCKETS] = Math.sign(slotCount);
  }

  /** Returns a directory with the capacity for `slots`: this one, or a copy that replaces it. */
  grown(slots: number): KeyDirectory {
    const { capacity } = this;
    if (slots > this.#room) {
      const copy = KeyDirectory.create(slots);
      copy.slotBytes(0, capacity).set(this.slotBytes(0, capacity));
      copy.overflow = this.overflow;
      copy.#enterAll(capacity);
      this.retire();
      return copy;
    }
    Atomics.add(this.#header, VERSION, 1);
    this.#header[CAPACITY] = capacityFor(slots);
    this.#enterAll(capacity);
    Atomics.add(this.#header, VERSION, 1);
    return this;
  }

  retire(): void {
    Atomics.or(this.#header, VERSION, 1);
    this.weigh();
  }

  /**
   * Call on each thread that lets go of it. Shared memory is freed by full collections but does not count towards
   * starting one; this much ordinary memory does, and is never touched.
   */
  weigh(): void {
    this.ballast ??= Buffer.allocUnsafeSlow(this.capacity * BYTES_PER_SLOT);
  }

  slotBytes(first: number, end: number): Uint8Array {
    return new Uint8Array(this.shared, HEADER_BYTES + first * SLOT_BYTES, (end - first) * SLOT_BYTES);
  }

  #enterSaved(): void {
    Atomics.add(this.#header, VERSION, 1);
    this.#enterAll(this.#unenteredSlots);
    Atomics.add(this.#header, VERSION, 1);
  }

  #enterAll(slotCount: number): void {
    const words = this.#words;
    const mask = 2 * this.capacity - 1;
    // Fresh buckets too: reading an untouched page before writing it would cost a second fault.
    this.#buckets.fill(0, 0, mask + 1);
    const overflown = this.overflow && new Set(this.overflow.slots);
    for (let slot = 0; slot < slotCount; slot++) {
      if (words[6 * slot + 5] >>> SIZE_BITS !== FREE && !overflown?.has(slot))
        this.#enter(mask, words[6 * slot + 4], slot);
    }
    this.#header[LACKS_BUCKETS] = this.#unenteredSlots = 0;
  }

  #enter(mask: number, hash: number, slot: number): void {
    const buckets = this.#buckets;
    const scrambled = scramble(hash, this.#header[SEED]);
    let bucket = scrambled & mask;
    let candidates = 0;
    for (; buckets[bucket] !== 0; bucket = (bucket + 1) & mask) {
      if (((buckets[bucket] ^ scrambled) & ~mask) === 0 && this.hash((buckets[bucket] & mask) - 1) === hash)
        candidates++;
    }
    if (candidates < MAX_CANDIDATES) buckets[bucket] = (scrambled & ~mask) | (slot + 1);
    else {
      this.overflow ??= new Overflow();
      this.overflow.slots.push(slot);
    }
  }
}
