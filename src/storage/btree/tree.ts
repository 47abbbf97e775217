/**
 * A B+ tree holding a set of byte strings. Keys are passed as the first `length` bytes of a buffer.
 * Pages split when full and are removed when empty; they are not merged. Keys that arrive in rising order fill each
 * page completely.
 * If a change throws, the tree may be half changed and must be thrown away.
 */
import { compareBytes, copyBytes, NO_BYTES } from '../../base/bytes.js';
import { assert } from '../../base/errors.js';
import type { PageFile } from './page-file.js';
import {
  childIndexFor,
  childOf,
  copyContent,
  countOf,
  IN_A_CIRCLE,
  insertCell,
  keyEnd,
  keyStart,
  levelOf,
  MAX_HEIGHT,
  MAX_TREE_KEY_BYTES,
  moveCells,
  numberOf,
  removeCell,
  search,
  setChild,
  splitPoint,
} from './tree-page.js';

/** What a checkpoint records of a tree. Root 0 is the empty tree. */
export interface TreeState {
  readonly root: number;
  readonly rootEpoch: number;
  readonly epoch: number;
  readonly pageCount: number;
  readonly keyCount: number;
}

export const EMPTY_TREE: TreeState = { root: 0, rootEpoch: 0, epoch: 0, pageCount: 1, keyCount: 0 };

export const SHARED_ROOT = 0;
export const IS_SHARED = 1;

/** The path of the change in progress, root first: each page, pinned, and the index taken in it. */
const pathPages = new Int32Array(MAX_HEIGHT);
const pathIndexes = new Int32Array(MAX_HEIGHT);
/** A split reads one separator while it writes the next. */
const separators = [Buffer.allocUnsafeSlow(MAX_TREE_KEY_BYTES), Buffer.allocUnsafeSlow(MAX_TREE_KEY_BYTES)];

export class Tree {
  /** For other threads: the root's page number, and whether they may read the tree. */
  readonly shared = new Int32Array(new SharedArrayBuffer(8));
  keyCount: number;
  /** Rises with every change, which is how a cursor knows that its position is void. */
  changes = 0;
  #saved: TreeState;
  #changesWhenSaved = 0;

  constructor(
    readonly pages: PageFile,
    state: TreeState,
  ) {
    this.root = state.root;
    this.keyCount = state.keyCount;
    this.#saved = state;
  }

  get root(): number {
    return this.shared[SHARED_ROOT];
  }

  set root(number: number) {
    this.shared[SHARED_ROOT] = number;
  }

  setShared(isShared: boolean): void {
    Atomics.store(this.shared, IS_SHARED, Number(isShared));
  }

  get hasUnsavedChanges(): boolean {
    return this.changes !== this.#changesWhenSaved;
  }

  /** Checks that the file is the one that the checkpoint saw, and not an older or newer copy. */
  checkFile(): void {
    this.pages.checkHeader();
    if (this.root !== 0 && this.pages.storedEpochOf(this.root) !== this.#saved.rootEpoch) {
      throw this.pages.damage(this.root, 'the root is not the one that the checkpoint recorded');
    }
  }

  /** Returns false if the key was there already. */
  insert(key: Buffer, length: number): boolean {
    assert(length <= MAX_TREE_KEY_BYTES, 'an index key fits a page');
    this.#beginChange();
    const { bytes } = this.pages;
    if (this.root === 0) this.root = numberOf(bytes, this.pages.create(0));
    const depth = this.#descend(key, length);
    const found = search(bytes, pathPages[depth], 0, key, length);
    if (found < 0) {
      pathIndexes[depth] = ~found;
      this.#insertAt(depth, ~found, key, length, 0);
      this.keyCount++;
    }
    this.#unpinPath(depth);
    return found < 0;
  }

  /** Adds a copy of a leaf whose keys come after all others. */
  appendLeaf(leaf: Buffer): void {
    this.#beginChange();
    const { bytes } = this.pages;
    const firstKey = leaf.subarray(keyStart(leaf, 0, 0), keyEnd(leaf, 0, 0));
    const depth = this.root === 0 ? -1 : this.#descend(firstKey, firstKey.length);
    const page = this.pages.create(0);
    copyContent(leaf, bytes, page);
    if (depth < 0) this.root = numberOf(bytes, page);
    else this.#adopt(depth, page);
    this.keyCount += countOf(leaf, 0);
    this.#unpinPath(depth);
  }

  /** Returns false if the key was not there. */
  remove(key: Buffer, length: number): boolean {
    if (this.root === 0) return false;
    this.#beginChange();
    const depth = this.#descend(key, length);
    const found = search(this.pages.bytes, pathPages[depth], 0, key, length);
    this.#unpinPath(depth);
    if (found < 0) return false;
    pathIndexes[depth] = found;
    this.#removeAt(depth);
    this.keyCount--;
    return true;
  }

  /** Roughly what share of the keys sort before this one, from one walk to a leaf. */
  shareBefore(key: Buffer): number {
    const { bytes } = this.pages;
    let share = 0;
    let width = 1;
    for (let number = this.root, depth = 0; number !== 0; depth++) {
      if (depth === MAX_HEIGHT) throw this.pages.damage(number, IN_A_CIRCLE);
      const page = this.pages.page(number);
      const inner = levelOf(bytes, page) > 0;
      const found = inner ? childIndexFor(bytes, page, key, key.length) : search(bytes, page, 0, key, key.length);
      width /= countOf(bytes, page);
      share += width * (found < 0 ? ~found : found);
      number = inner ? childOf(bytes, page, found) : 0;
    }
    return share;
  }

  /** Ends the epoch, and returns the state that `pages.save` will make durable. */
  freeze(): TreeState {
    if (this.hasUnsavedChanges) {
      const { epoch, pageCount } = this.pages;
      // Every change makes its whole path writable, so the root is of this epoch.
      this.#saved = { root: this.root, rootEpoch: epoch, epoch, pageCount, keyCount: this.keyCount };
      this.#changesWhenSaved = this.changes;
      this.pages.freeze();
    }
    return this.#saved;
  }

  #beginChange(): void {
    if (this.changes++ > 0) return;
    const reachable = new Uint8Array(this.pages.pageCount);
    if (this.root !== 0) this.#markReachable(this.root, reachable);
    this.pages.freeAllBut(reachable);
  }

  #markReachable(number: number, reachable: Uint8Array): void {
    const { bytes } = this.pages;
    const page = this.pages.page(number);
    const level = levelOf(bytes, page);
    reachable[number] = 1;
    const children = Array.from({ length: level > 0 ? countOf(bytes, page) : 0 }, (_, i) => childOf(bytes, page, i));
    for (const child of children) {
      if (reachable[child] !== 0) throw this.pages.damage(number, 'a page names a child that cannot be its own');
      if (level > 1) this.#markReachable(child, reachable);
      else reachable[child] = 1;
    }
  }

  /** Makes the path to the key's leaf writable, and pins it. Returns the leaf's depth. */
  #descend(key: Buffer, length: number): number {
    const { pages } = this;
    const { bytes } = pages;
    for (let depth = 0, number = this.root; ; depth++) {
      if (depth === MAX_HEIGHT) throw pages.damage(number, IN_A_CIRCLE);
      const page = pages.page(number);
      pages.pin(page);
      pages.makeWritable(page);
      pathPages[depth] = page;
      if (numberOf(bytes, page) !== number) {
        if (depth === 0) this.root = numberOf(bytes, page);
        else setChild(bytes, pathPages[depth - 1], pathIndexes[depth - 1], numberOf(bytes, page));
      }
      if (levelOf(bytes, page) === 0) return depth;
      pathIndexes[depth] = childIndexFor(bytes, page, key, length);
      number = childOf(bytes, page, pathIndexes[depth]);
    }
  }

  #unpinPath(leafDepth: number): void {
    for (let depth = 0; depth <= leafDepth; depth++) this.pages.unpin(pathPages[depth]);
  }

  #insertAt(depth: number, index: number, key: Buffer, length: number, child: number): void {
    const { bytes } = this.pages;
    const page = pathPages[depth];
    if (insertCell(bytes, page, index, key, length, child)) return;

    const level = levelOf(bytes, page);
    const appending = index === countOf(bytes, page) && this.#isLastPage(depth);
    const point = appending ? index : splitPoint(bytes, page);
    const sibling = this.pages.create(level);
    if (!appending) moveCells(bytes, page, point, sibling);
    const fitted =
      index > point || appending
        ? insertCell(bytes, sibling, index - point, key, length, child)
        : insertCell(bytes, page, index, key, length, child);
    assert(fitted, 'half a page has room for any key');
    this.#adopt(depth, sibling);
  }

  /** Enters a new page to the right of the path's. */
  #adopt(depth: number, sibling: number): void {
    const { bytes } = this.pages;
    const level = levelOf(bytes, sibling);
    const separator = separators[depth & 1];
    const separatorLength = separatorBetween(bytes, pathPages[depth], sibling, separator);
    const siblingNumber = numberOf(bytes, sibling);
    if (depth > 0) this.#insertAt(depth - 1, pathIndexes[depth - 1] + 1, separator, separatorLength, siblingNumber);
    else {
      const root = this.pages.create(level + 1);
      insertCell(bytes, root, 0, NO_BYTES, 0, this.root);
      insertCell(bytes, root, 1, separator, separatorLength, siblingNumber);
      this.root = numberOf(bytes, root);
    }
  }

  #isLastPage(depth: number): boolean {
    for (let above = 0; above < depth; above++) {
      if (pathIndexes[above] !== countOf(this.pages.bytes, pathPages[above]) - 1) return false;
    }
    return true;
  }

  #removeAt(depth: number): void {
    const { bytes } = this.pages;
    const page = pathPages[depth];
    removeCell(bytes, page, pathIndexes[depth]);
    if (countOf(bytes, page) > 0) return;
    this.pages.discard(page);
    if (depth === 0) this.root = 0;
    else this.#removeAt(depth - 1);
  }
}

/** Copies out a key that sorts after all of the left page and not after the right's first. Returns its length. */
function separatorBetween(bytes: Buffer, left: number, right: number, target: Buffer): number {
  const start = keyStart(bytes, right, 0);
  let end = keyEnd(bytes, right, 0);
  if (levelOf(bytes, right) === 0) {
    const last = countOf(bytes, left) - 1;
    const [lastStart, lastEnd] = [keyStart(bytes, left, last), keyEnd(bytes, left, last)];
    assert(compareBytes(bytes, lastStart, lastEnd, bytes, start, end) < 0, 'keys rise from page to page');
    let shared = 0;
    while (lastStart + shared < lastEnd && bytes[lastStart + shared] === bytes[start + shared]) shared++;
    end = start + shared + 1;
  }
  copyBytes(bytes, start, end, target, 0);
  return end - start;
}
