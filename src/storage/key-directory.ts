/**
 * A shard's keys in typed arrays: hash -> slot -> the offset, size and commit of the key's newest entry. Keys
 * themselves stay on disk, so a slot with the right hash is only a candidate. A key keeps its slot through updates
 * and deletes; compaction frees the slot once no reader can see the key.
 *
 * The memory is shared. The owning worker alone writes, and holds the version odd while it does; another thread
 * trusts what it read only if the version was even and the same before and after. A directory that has been replaced
 * stays odd for good.
 */

export const NO_SLOT = -1;

export const FREE = 0;
export const LIVE = 1;
export const DELETED = 2;

const HEADER_BYTES = 8;
const SAVED_BYTES_PER_SLOT = 8 + 8 + 4 + 4 + 1;
/** Two buckets per slot keep probe sequences short. */
const BYTES_PER_SLOT = SAVED_BYTES_PER_SLOT + 2 * 4;
const MIN_CAPACITY = 16;

export class KeyDirectory {
  readonly capacity: number;
  readonly offsets: Float64Array;
  readonly commits: Float64Array;
  readonly hashes: Int32Array;
  readonly sizes: Uint32Array;
  readonly states: Uint8Array;
  /** Open addressing. A bucket holds a slot's number plus one. */
  readonly #buckets: Int32Array;
  readonly #version: Int32Array;

  static create(slots: number): KeyDirectory {
    const capacity = 2 ** Math.ceil(Math.log2(Math.max(slots, MIN_CAPACITY)));
    return new KeyDirectory(new SharedArrayBuffer(HEADER_BYTES + capacity * BYTES_PER_SLOT));
  }

  /** The inverse of `save`. Returns the directory and its number of slots. */
  static restore(saved: Buffer): [KeyDirectory, number] {
    const slotCount = Math.floor(saved.length / SAVED_BYTES_PER_SLOT);
    const directory = KeyDirectory.create(slotCount);
    let at = 0;
    for (const part of directory.#parts(slotCount)) at += saved.copy(part, 0, at, at + part.length);
    directory.#rehash(slotCount);
    return [directory, slotCount];
  }

  constructor(readonly shared: SharedArrayBuffer) {
    const capacity = (shared.byteLength - HEADER_BYTES) / BYTES_PER_SLOT;
    this.capacity = capacity;
    this.#version = new Int32Array(shared, 0, 1);
    this.offsets = new Float64Array(shared, HEADER_BYTES, capacity);
    this.commits = new Float64Array(shared, HEADER_BYTES + 8 * capacity, capacity);
    this.hashes = new Int32Array(shared, HEADER_BYTES + 16 * capacity, capacity);
    this.sizes = new Uint32Array(shared, HEADER_BYTES + 20 * capacity, capacity);
    this.#buckets = new Int32Array(shared, HEADER_BYTES + 24 * capacity, 2 * capacity);
    this.states = new Uint8Array(shared, HEADER_BYTES + 32 * capacity, capacity);
  }

  get version(): number {
    return Atomics.load(this.#version, 0);
  }

  /** The first slot with this hash, or the one that follows `after`. */
  candidate(hash: number, after = NO_SLOT): number {
    const buckets = this.#buckets;
    const mask = buckets.length - 1;
    let passed = after === NO_SLOT;
    for (let bucket = hash & mask; buckets[bucket] !== 0; bucket = (bucket + 1) & mask) {
      const slot = buckets[bucket] - 1;
      if (passed && this.hashes[slot] === hash) return slot;
      if (slot === after) passed = true;
    }
    return NO_SLOT;
  }

  set(slot: number, hash: number, offset: number, size: number, commit: number, state: number): void {
    Atomics.add(this.#version, 0, 1);
    if (this.states[slot] === FREE) {
      this.hashes[slot] = hash;
      this.#enter(slot);
    }
    this.offsets[slot] = offset;
    this.sizes[slot] = size;
    this.commits[slot] = commit;
    this.states[slot] = state;
    Atomics.add(this.#version, 0, 1);
  }

  /** A copy with room for `slots`. */
  grown(slots: number): KeyDirectory {
    const larger = KeyDirectory.create(slots);
    const targets = larger.#parts(this.capacity);
    for (const [index, part] of this.#parts(this.capacity).entries()) targets[index].set(part);
    larger.#rehash(this.capacity);
    return larger;
  }

  retire(): void {
    Atomics.or(this.#version, 0, 1);
  }

  /** A copy of the first `slotCount` slots: offsets and commits as doubles, hashes, sizes, states. */
  save(slotCount: number): Buffer {
    return Buffer.concat(this.#parts(slotCount));
  }

  #parts(slotCount: number): Uint8Array[] {
    return [this.offsets, this.commits, this.hashes, this.sizes, this.states].map(
      (array) => new Uint8Array(this.shared, array.byteOffset, slotCount * array.BYTES_PER_ELEMENT),
    );
  }

  #rehash(slotCount: number): void {
    for (let slot = 0; slot < slotCount; slot++) if (this.states[slot] !== FREE) this.#enter(slot);
  }

  #enter(slot: number): void {
    const buckets = this.#buckets;
    const mask = buckets.length - 1;
    let bucket = this.hashes[slot] & mask;
    while (buckets[bucket] !== 0) bucket = (bucket + 1) & mask;
    buckets[bucket] = slot + 1;
  }
}
