/** The index keys of a run of records, gathered in any order and then sorted. Each lies as a leaf's cell does. */
import { ByteWriter, writeUint16 } from '../../base/bytes.js';
import type { RowView } from '../../types/row.js';
import { type KeyReaders, writeIndexKey } from './index-key.js';
import { compareLeafCells, KEY_LENGTH_BYTES, WORD_SLACK_BYTES } from './tree-page.js';

/** Fewer keys are sorted by insertion. */
const MIN_RADIX_KEYS = 20;
const KEYS_PER_STEP = 8192;

const bucketEnds = new Int32Array(256);

export class KeyRun {
  readonly cells = new ByteWriter();
  /** Where each cell starts. */
  starts = new Int32Array(0);
  count = 0;
  #spare = new Int32Array(0);
  #digits = new Uint8Array(0);
  /** What is left to sort: the first place, the end, and how many leading bytes those keys share. */
  readonly #unsorted: number[] = [];

  /** Empties it, and keeps its memory. */
  reset(capacity: number): this {
    if (capacity > this.starts.length) {
      this.starts = new Int32Array(capacity);
      this.#spare = new Int32Array(capacity);
      this.#digits = new Uint8Array(capacity);
    }
    this.count = this.cells.length = this.#unsorted.length = 0;
    return this;
  }

  add(readers: KeyReaders, row: RowView, hash: number, slot: number): void {
    const { cells } = this;
    const start = cells.reserve(KEY_LENGTH_BYTES);
    writeIndexKey(cells, readers, row, hash, slot);
    writeUint16(cells.bytes, start, cells.length - start - KEY_LENGTH_BYTES);
    this.starts[this.count++] = start;
  }

  /** A radix sort from the first byte on. No key is a prefix of another, so none ends while it still ties. */
  *sort(): Generator<void> {
    this.cells.ensure(WORD_SLACK_BYTES);
    this.#sortLater(0, this.count, 0);
    while (this.#unsorted.length > 0) yield this.#sortSome();
  }

  #sortSome(): void {
    const unsorted = this.#unsorted;
    for (let work = 0; work < KEYS_PER_STEP && unsorted.length > 0; ) {
      const shared = unsorted.pop() ?? 0;
      const end = unsorted.pop() ?? 0;
      const first = unsorted.pop() ?? 0;
      if (end - first < MIN_RADIX_KEYS) this.#sortByInsertion(first, end, shared);
      else this.#splitByByte(first, end, shared);
      work += end - first;
    }
  }

  #sortLater(first: number, end: number, shared: number): void {
    if (end - first > 1) this.#unsorted.push(first, end, shared);
  }

  #splitByByte(first: number, end: number, shared: number): void {
    const { starts } = this;
    const { bytes } = this.cells;
    const digits = this.#digits;
    const spare = this.#spare;
    let lowest = 255;
    let highest = 0;
    for (let place = first; place < end; place++) {
      const digit = bytes[starts[place] + KEY_LENGTH_BYTES + shared];
      digits[place] = digit;
      bucketEnds[digit]++;
      if (digit < lowest) lowest = digit;
      if (digit > highest) highest = digit;
    }
    for (let digit = lowest, at = first; digit <= highest; digit++) {
      this.#sortLater(at, at + bucketEnds[digit], shared + 1);
      at += bucketEnds[digit];
      bucketEnds[digit] = at;
    }
    if (lowest < highest) {
      for (let place = first; place < end; place++) spare[--bucketEnds[digits[place]]] = starts[place];
      for (let place = first; place < end; place++) starts[place] = spare[place];
    }
    for (let digit = lowest; digit <= highest; digit++) bucketEnds[digit] = 0;
  }

  #sortByInsertion(first: number, end: number, shared: number): void {
    const { starts } = this;
    const view = this.cells.dataView;
    for (let next = first + 1; next < end; next++) {
      const start = starts[next];
      let place = next;
      for (; place > first && compareLeafCells(view, start, view, starts[place - 1], shared) < 0; place--) {
        starts[place] = starts[place - 1];
      }
      starts[place] = start;
    }
  }
}
