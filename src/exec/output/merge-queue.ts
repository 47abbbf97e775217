import type { ByteString } from '../../base/bytes.js';

interface Keyed {
  readonly key: ByteString;
}

export function byRisingKey(left: Keyed, right: Keyed): boolean {
  return left.key < right.key;
}

export function byFallingKey(left: Keyed, right: Keyed): boolean {
  return left.key > right.key;
}

/** A binary heap of sorted sources, by where each is at. */
export class MergeQueue<Source> {
  readonly #heap: Source[] = [];

  constructor(private readonly precedes: (left: Source, right: Source) => boolean) {}

  get first(): Source | undefined {
    return this.#heap.length === 0 ? undefined : this.#heap[0];
  }

  add(source: Source): void {
    const heap = this.#heap;
    let at = heap.push(source) - 1;
    for (; at > 0 && this.precedes(source, heap[(at - 1) >> 1]); at = (at - 1) >> 1) heap[at] = heap[(at - 1) >> 1];
    heap[at] = source;
  }

  /** Call after moving the first source on; it leaves the queue if it has no more. */
  advanceFirst(hasMore: boolean): void {
    const heap = this.#heap;
    const source = hasMore ? heap[0] : heap.pop();
    if (source === undefined || heap.length === 0) return;
    let at = 0;
    for (let child = 1; child < heap.length; child = 2 * at + 1) {
      if (child + 1 < heap.length && this.precedes(heap[child + 1], heap[child])) child++;
      if (!this.precedes(heap[child], source)) break;
      heap[at] = heap[child];
      at = child;
    }
    heap[at] = source;
  }
}
