/** Numbers distinct byte strings in the order that they are first seen, with no object or string per entry. */
import { ByteWriter, readInt32, sameBytes } from '../../base/bytes.js';

export class ByteDictionary {
  /** Entry n is `text.bytes` from `starts[n]` to `starts[n + 1]`. Entry 0 stands for NULL and is never found. */
  readonly text = new ByteWriter();
  starts = new Uint32Array(64);
  size = 1;
  #hashes = new Int32Array(64);
  /** Open addressing; 0 is an empty bucket. */
  #buckets = new Int32Array(128);
  #hashed = false;

  clear(): void {
    this.text.clear();
    this.size = 1;
    this.stopInterning();
  }

  /** From here on entries are only added. */
  stopInterning(): void {
    if (this.#hashed) this.#buckets.fill(0);
    this.#hashed = false;
  }

  /** Adds an entry without looking for an equal one. Do not mix with `intern`. */
  add(bytes: Buffer, start: number, end: number): number {
    this.text.range(bytes, start, end);
    return this.claim(end - start);
  }

  /** Makes an entry of the next bytes that the caller has appended, or will append, to `text`. */
  claim(length: number): number {
    if (this.size + 1 === this.starts.length) this.#grow();
    this.starts[this.size + 1] = this.starts[this.size] + length;
    return this.size++;
  }

  intern(bytes: Buffer, start: number, end: number): number {
    const hash = hashBytes(bytes, start, end);
    const { starts } = this;
    const buckets = this.#buckets;
    const mask = buckets.length - 1;
    for (let bucket = hash & mask; buckets[bucket] !== 0; bucket = (bucket + 1) & mask) {
      const code = buckets[bucket];
      if (this.#hashes[code] !== hash || starts[code + 1] - starts[code] !== end - start) continue;
      if (sameBytes(this.text.bytes, starts[code], bytes, start, end - start)) return code;
    }
    const code = this.add(bytes, start, end);
    this.#hashes[code] = hash;
    this.#hashed = true;
    this.#enter(code);
    return code;
  }

  #enter(code: number): void {
    const buckets = this.#buckets;
    let bucket = this.#hashes[code] & (buckets.length - 1);
    while (buckets[bucket] !== 0) bucket = (bucket + 1) & (buckets.length - 1);
    buckets[bucket] = code;
  }

  #grow(): void {
    const [starts, hashes] = [this.starts, this.#hashes];
    this.starts = new Uint32Array(2 * starts.length);
    this.starts.set(starts);
    this.#hashes = new Int32Array(2 * hashes.length);
    this.#hashes.set(hashes);
    this.#buckets = new Int32Array(4 * hashes.length);
    if (this.#hashed) for (let code = 1; code < this.size; code++) this.#enter(code);
  }
}

/** Never stored, so it can be whatever is fastest without a call out of JavaScript. */
function hashBytes(bytes: Buffer, start: number, end: number): number {
  let hash = end - start;
  let at = start;
  for (; at + 4 <= end; at += 4) {
    hash = Math.imul(hash ^ readInt32(bytes, at), 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  for (; at < end; at++) hash = Math.imul(hash ^ bytes[at], 0x01000193);
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  return hash ^ (hash >>> 13);
}
