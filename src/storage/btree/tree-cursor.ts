/** Walks the keys of a tree that lie in a range, in either direction. */
import { compareBytes } from '../../base/bytes.js';
import {
  childIndexFor,
  childOf,
  countOf,
  IN_A_CIRCLE,
  keyEnd,
  keyStart,
  levelOf,
  MAX_HEIGHT,
  search,
} from './tree-page.js';

/** From `low` up to, but not including, `high`. As a literal it would share its shape with ranges of numbers. */
export class KeyRange {
  constructor(
    readonly low: Buffer,
    readonly high: Buffer,
  ) {}
}

export interface ReadableTree {
  readonly root: number;
  readonly changes: number;
  readonly pages: {
    readonly bytes: Buffer;
    page(number: number): number;
    damage(number: number, problem: string): Error;
  };
}

export class TreeCursor {
  /** Where the current key lies in `tree.pages.bytes`, until another page is loaded. */
  start = 0;
  end = 0;
  readonly #changes: number;
  readonly #step: number;
  /** The page numbers from the root to the current leaf, and the index taken in each. Empty once the walk is over. */
  readonly #numbers: number[] = [];
  readonly #indexes: number[] = [];

  constructor(
    readonly tree: ReadableTree,
    readonly range: KeyRange,
    readonly descending: boolean,
  ) {
    this.#changes = tree.changes;
    this.#step = descending ? -1 : 1;
    this.#seek(descending ? range.high : range.low);
  }

  /** A cursor cannot outlive a change to its tree; open another from the last key seen. */
  get isVoid(): boolean {
    return this.#changes !== this.tree.changes;
  }

  get placeInLeaf(): number {
    return this.#indexes[this.#indexes.length - 1];
  }

  /** Moves to the next key, or at first to the first. Returns false at the end of the range. */
  next(): boolean {
    const { pages } = this.tree;
    const { bytes } = pages;
    const numbers = this.#numbers;
    const indexes = this.#indexes;
    while (numbers.length > 0) {
      const depth = numbers.length - 1;
      const page = pages.page(numbers[depth]);
      const index = indexes[depth] + this.#step;
      indexes[depth] = index;
      if (index < 0 || index >= countOf(bytes, page)) {
        numbers.pop();
        indexes.pop();
      } else if (levelOf(bytes, page) > 0) {
        const child = childOf(bytes, page, index);
        this.#enter(child);
        indexes.push(this.descending ? countOf(bytes, pages.page(child)) : -1);
      } else {
        this.start = keyStart(bytes, page, index);
        this.end = keyEnd(bytes, page, index);
        if (this.#inRange(bytes)) return true;
        numbers.length = 0;
      }
    }
    return false;
  }

  #enter(number: number): void {
    if (this.#numbers.push(number) > MAX_HEIGHT) throw this.tree.pages.damage(number, IN_A_CIRCLE);
  }

  #inRange(bytes: Buffer): boolean {
    const bound = this.descending ? this.range.low : this.range.high;
    return compareBytes(bytes, this.start, this.end, bound, 0, bound.length) < 0 !== this.descending;
  }

  /** Stops one step short of the first key. */
  #seek(key: Buffer): void {
    const { pages } = this.tree;
    const { bytes } = pages;
    for (let number = this.tree.root; number !== 0; ) {
      const page = pages.page(number);
      this.#enter(number);
      if (levelOf(bytes, page) === 0) {
        const found = search(bytes, page, 0, key, key.length);
        this.#indexes.push((found < 0 ? ~found : found) - (this.descending ? 0 : 1));
        return;
      }
      const index = childIndexFor(bytes, page, key, key.length);
      this.#indexes.push(index);
      number = childOf(bytes, page, index);
    }
  }
}
