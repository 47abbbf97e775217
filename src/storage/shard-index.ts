/** One index of one shard: a B+ tree, and how to make its keys. */
import type { OperandReader } from '../values/operand-reader.js';
import type { Cache } from './cache.js';
import type { PooledFile } from './file-pool.js';
import type { IndexState } from './manifest.js';
import { PageFile } from './page-file.js';
import type { SharedIndex } from './shared-reader.js';
import { Tree } from './tree.js';

export class ShardIndex {
  readonly tree: Tree;
  /** Once set, the tree must not be read, changed or recorded in a checkpoint. */
  closed = false;

  constructor(
    cache: Cache,
    readonly file: PooledFile,
    readonly reader: OperandReader,
    private readonly state: IndexState,
  ) {
    const { identity, tree } = state;
    this.tree = new Tree(new PageFile(cache, file, identity, tree.pageCount, tree.epoch + 1), tree);
  }

  get id(): number {
    return this.state.id;
  }

  get needsSaving(): boolean {
    return this.tree.hasUnsavedChanges || this.file.isNew;
  }

  get shared(): SharedIndex {
    return { id: this.id, cacheId: this.tree.pages.cacheId, root: this.tree.sharedRoot };
  }

  freeze(): IndexState {
    return { ...this.state, tree: this.tree.freeze() };
  }

  close(): void {
    this.closed = true;
    // No page has this number, so another thread that still knows of the tree finds nothing, not an empty tree.
    this.tree.root = -1;
    this.tree.pages.close();
  }
}
