/** Numbers distinct doubles in the order that they are first seen. A Map would make an object of each large one. */

const FIRST_CAPACITY = 8;

const double = new Float64Array(1);
const halves = new Int32Array(double.buffer);

export class NumberDictionary {
  /** By entry. */
  keys = new Float64Array(FIRST_CAPACITY);
  size = 0;
  /** Open addressing. A bucket holds an entry plus one. */
  #buckets = new Int32Array(2 * FIRST_CAPACITY);
  /**
   * The same for the integers from `#least` on, each at a place of its own. Ids mostly lie close together, and then
   * cost one miss in the processor's cache, in a smaller table, and not two.
   */
  #nearby = new Int32Array(0);
  #least = 0;

  /** The key is not NaN, and -0 counts as 0. */
  intern(key: number): number {
    const place = (key - this.#least) | 0;
    const isNearby = Number.isSafeInteger(key) && place + this.#least === key && place >>> 0 < this.#nearby.length;
    if (!isNearby) return this.#lookUp(key);
    const nearby = this.#nearby;
    if (nearby[place] === 0) nearby[place] = this.#lookUp(key) + 1;
    return nearby[place] - 1;
  }

  #lookUp(key: number): number {
    if (this.size === this.keys.length) this.#grow();
    const { keys } = this;
    const buckets = this.#buckets;
    const mask = buckets.length - 1;
    double[0] = key + 0;
    const mixed = Math.imul(Math.imul(halves[0], 0x85ebca6b) ^ halves[1] ^ (halves[1] >>> 15), 0x9e3779b1);
    let bucket = mixed >>> Math.clz32(mask);
    for (; buckets[bucket] !== 0; bucket = (bucket + 1) & mask) {
      if (keys[buckets[bucket] - 1] === key) return buckets[bucket] - 1;
    }
    keys[this.size] = key;
    buckets[bucket] = ++this.size;
    return this.size - 1;
  }

  /** Makes an entry that no key finds. */
  claim(): number {
    if (this.size === this.keys.length) this.#grow();
    this.keys[this.size] = Number.NaN;
    return this.size++;
  }

  #grow(): void {
    const outgrown = this.keys;
    this.keys = new Float64Array(2 * outgrown.length);
    this.#buckets = new Int32Array(4 * outgrown.length);
    this.size = 0;
    let least = Number.POSITIVE_INFINITY;
    for (let entry = 0; entry < outgrown.length; entry++) {
      if (Number.isNaN(outgrown[entry])) this.claim();
      else this.#lookUp(outgrown[entry]);
      if (outgrown[entry] < least) least = outgrown[entry];
    }
    this.#least = Number.isSafeInteger(least) ? least : 0;
    this.#nearby = new Int32Array(this.#buckets.length);
  }
}
