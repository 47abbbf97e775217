/** Finds slots by the hashes of their keys. Slots are added in rising order, and only the last can be removed. */
import { SECRET_SEED, scramble } from './key-hash.js';

export const NO_SLOT = -1;

const FIRST_CAPACITY = 8;

export class HashChains {
  #count = 0;
  /** The last slot of each bucket. */
  #heads = new Int32Array(2 * FIRST_CAPACITY).fill(NO_SLOT);
  /** For each slot, its hash and the slot before it in its bucket. */
  #links = new Int32Array(2 * FIRST_CAPACITY);

  get count(): number {
    return this.#count;
  }

  /** The last slot with this hash; or the one before `after`. */
  find(hash: number, after = NO_SLOT): number {
    const links = this.#links;
    let slot = after === NO_SLOT ? this.#heads[this.#bucketOf(hash)] : links[2 * after + 1];
    while (slot !== NO_SLOT && links[2 * slot] !== (hash | 0)) slot = links[2 * slot + 1];
    return slot;
  }

  push(hash: number): void {
    if (2 * this.#count === this.#links.length) this.#grow();
    this.#link(this.#count++, hash);
  }

  pop(): void {
    const slot = --this.#count;
    this.#heads[this.#bucketOf(this.#links[2 * slot])] = this.#links[2 * slot + 1];
  }

  #bucketOf(hash: number): number {
    return scramble(hash, SECRET_SEED) & (this.#heads.length - 1);
  }

  #link(slot: number, hash: number): void {
    const bucket = this.#bucketOf(hash);
    this.#links[2 * slot] = hash;
    this.#links[2 * slot + 1] = this.#heads[bucket];
    this.#heads[bucket] = slot;
  }

  #grow(): void {
    const old = this.#links;
    this.#links = new Int32Array(2 * old.length);
    this.#heads = new Int32Array(2 * old.length).fill(NO_SLOT);
    for (let slot = 0; slot < this.#count; slot++) this.#link(slot, old[2 * slot]);
  }
}
