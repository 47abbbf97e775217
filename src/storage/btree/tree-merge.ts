/**
 * Writes the keys of a tree and of a sorted run into an empty tree, whose pages come out full. The old tree may change
 * between two steps: the result then has each key that it held throughout, and may have any of the others.
 */
import { copyBytes, NO_BYTES } from '../../base/bytes.js';
import { ALL_KEYS } from './index-key.js';
import type { KeyRun } from './key-run.js';
import type { Tree } from './tree.js';
import { KeyRange, TreeCursor } from './tree-cursor.js';
import {
  appendCell,
  cellAt,
  compareLeafCells,
  countOf,
  initialise,
  keyEnd,
  keyStart,
  PAGE_BYTES,
  WORD_SLACK_BYTES,
} from './tree-page.js';

const LEAVES_PER_STEP = 8;

export class TreeMerge {
  /** Copies, since a page in the cache may be moved whenever another is loaded. */
  readonly #oldLeaf = Buffer.allocUnsafeSlow(PAGE_BYTES + WORD_SLACK_BYTES);
  readonly #newLeaf = Buffer.allocUnsafeSlow(PAGE_BYTES);
  readonly #oldView = new DataView(this.#oldLeaf.buffer);
  readonly #newView = new DataView(this.#newLeaf.buffer);
  #nextOld = 0;
  #oldCount = 0;
  #nextInRun = 0;

  constructor(
    private readonly old: Tree,
    private readonly run: KeyRun,
    private readonly target: Tree,
  ) {}

  *steps(): Generator<void> {
    this.#copyOldLeaf(NO_BYTES);
    for (let leaves = 1; this.#nextOld < this.#oldCount || this.#nextInRun < this.run.count; leaves++) {
      initialise(this.#newLeaf, 0, 0);
      while (this.#fillLeaf()) this.#copyOldLeaf(this.#keyAfterOldLeaf());
      this.target.appendLeaf(this.#newLeaf);
      if (leaves % LEAVES_PER_STEP === 0) yield;
    }
  }

  /** Returns true if it has stopped because the old leaf is used up. */
  #fillLeaf(): boolean {
    const { starts, count, cells } = this.run;
    const runView = cells.dataView;
    const oldView = this.#oldView;
    const newView = this.#newView;
    while (this.#nextOld < this.#oldCount) {
      const oldCell = cellAt(oldView, this.#nextOld);
      if (this.#nextInRun < count && compareLeafCells(runView, starts[this.#nextInRun], oldView, oldCell, 0) < 0) {
        if (!appendCell(newView, runView, starts[this.#nextInRun])) return false;
        this.#nextInRun++;
      } else if (!appendCell(newView, oldView, oldCell)) return false;
      else if (++this.#nextOld === this.#oldCount) return true;
    }
    while (this.#nextInRun < count && appendCell(newView, runView, starts[this.#nextInRun])) this.#nextInRun++;
    return false;
  }

  #keyAfterOldLeaf(): Buffer {
    const leaf = this.#oldLeaf;
    const last = this.#oldCount - 1;
    return Buffer.concat([leaf.subarray(keyStart(leaf, 0, last), keyEnd(leaf, 0, last)), Buffer.of(0)]);
  }

  #copyOldLeaf(fromKey: Buffer): void {
    const cursor = new TreeCursor(this.old, new KeyRange(fromKey, ALL_KEYS.high), false);
    this.#nextOld = this.#oldCount = 0;
    if (!cursor.next()) return;
    const page = cursor.start - (cursor.start % PAGE_BYTES);
    copyBytes(this.old.pages.bytes, page, page + PAGE_BYTES, this.#oldLeaf, 0);
    this.#nextOld = cursor.placeInLeaf;
    this.#oldCount = countOf(this.#oldLeaf, 0);
  }
}
