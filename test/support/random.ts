/** The seed of the seeded tests. Set SEED to try others. */
export const SEED = Number(process.env.SEED ?? 1);

/** A small seeded generator, so that any failure can be replayed. */
export class Random {
  #state: number;

  constructor(seed: number) {
    this.#state = Math.imul(seed, 0x9e3779b1) + 1;
  }

  fraction() {
    this.#state = (this.#state + 0x9e3779b9) | 0;
    let bits = Math.imul(this.#state ^ (this.#state >>> 16), 0x21f0aaad);
    bits = Math.imul(bits ^ (bits >>> 15), 0x735a2d97);
    return ((bits ^ (bits >>> 15)) >>> 0) / 2 ** 32;
  }

  /** From 0 up to, but not including, `limit`. */
  below(limit: number) {
    return Math.floor(this.fraction() * limit);
  }

  chance(probability: number) {
    return this.fraction() < probability;
  }

  pick<Item>(items: readonly Item[]) {
    return items[this.below(items.length)];
  }

  bytes(count: number) {
    return Buffer.from(range(count).map(() => this.below(256)));
  }
}

export const range = (count: number) => Array.from({ length: count }, (_, index) => index);
