/** One index of one shard: a B+ tree, how to make its keys, and which slots it covers. */
import type { ByteWriter } from '../../base/bytes.js';
import { assert } from '../../base/errors.js';
import type { Cache } from '../cache/cache.js';
import type { PooledFile } from '../disk/file-pool.js';
import type { IndexState } from '../manifest.js';
import type { SharedIndex } from '../shard/shared-reader.js';
import type { KeyReaders } from './index-key.js';
import { PageFile } from './page-file.js';
import { Tree } from './tree.js';

/** More than a shard can have. */
export const EVERY_SLOT = 2 ** 30 - 1;

interface KeyChange {
  readonly key: Buffer;
  readonly isAdded: boolean;
}

const MAX_LOG_BYTES = 16 * 2 ** 20;
/** Roughly, beside its key. */
const CHANGE_BYTES = 150;

/** What writes do to the keys of the slots before `endSlot`, while new trees are being made for those. */
export class ChangeLog {
  readonly #changes = new Map<ShardIndex, KeyChange[]>();
  #bytes = 0;

  constructor(public endSlot: number) {}

  /** It then lacks changes, and the trees that are not finished must be given up. */
  get isFull(): boolean {
    return this.#bytes > MAX_LOG_BYTES;
  }

  note(index: ShardIndex, key: ByteWriter, isAdded: boolean): void {
    this.#bytes += CHANGE_BYTES + key.length;
    if (!this.isFull) this.changesTo(index).push({ key: Buffer.from(key.view()), isAdded });
  }

  changesTo(index: ShardIndex): KeyChange[] {
    const changes = this.#changes.get(index) ?? [];
    this.#changes.set(index, changes);
    return changes;
  }
}

export class ShardIndex {
  readonly tree: Tree;
  /** Once set, the tree must not be read or changed. */
  closed = false;
  /** Set if it was closed with no successor. No checkpoint may then record it. */
  isLost = false;
  /** Until it is first complete, no checkpoint records it and no query waits for it. */
  isBeingBuilt = false;
  log: ChangeLog | undefined = undefined;
  #coveredSlots = EVERY_SLOT;
  #isBeingSaved = false;
  #wasFrozen = false;

  constructor(
    cache: Cache,
    readonly file: PooledFile,
    readonly readers: KeyReaders,
    private readonly state: IndexState,
  ) {
    const { identity, tree } = state;
    this.tree = new Tree(new PageFile(cache, file, identity, tree.pageCount, tree.epoch + 1), tree);
    this.coveredSlots = state.coveredSlots ?? EVERY_SLOT;
  }

  get id(): number {
    return this.state.id;
  }

  /** The tree holds a key for each live slot before this one, and no other. */
  get coveredSlots(): number {
    return this.#coveredSlots;
  }

  set coveredSlots(count: number) {
    this.#coveredSlots = count;
    this.tree.setShared(this.isComplete);
  }

  get isComplete(): boolean {
    return this.#coveredSlots === EVERY_SLOT;
  }

  get needsSaving(): boolean {
    return this.tree.hasUnsavedChanges || this.file.isNew;
  }

  /** Whether some checkpoint may name its file. */
  get mayBeRecorded(): boolean {
    return this.#wasFrozen || !this.file.isNew;
  }

  get shared(): SharedIndex {
    return { id: this.id, cacheId: this.tree.pages.cacheId, state: this.tree.shared };
  }

  /** Whether it needs to hear of a write to this slot. */
  follows(slot: number): boolean {
    return slot < (this.log === undefined ? this.#coveredSlots : this.log.endSlot);
  }

  /** For a slot that it follows. */
  move(slot: number, oldKey: ByteWriter | undefined, newKey: ByteWriter | undefined): void {
    if (oldKey !== undefined) this.log?.note(this, oldKey, false);
    if (newKey !== undefined) this.log?.note(this, newKey, true);
    if (slot >= this.#coveredSlots) return;
    if (oldKey !== undefined) assert(this.tree.remove(oldKey.bytes, oldKey.length), 'an index holds every row');
    if (newKey !== undefined) assert(this.tree.insert(newKey.bytes, newKey.length), 'an index holds a row once');
  }

  /** The frozen tree keeps its pages until `endSaving`, even if the index is closed meanwhile. */
  freeze(): IndexState {
    this.#isBeingSaved = this.#wasFrozen = true;
    return { ...this.state, tree: this.tree.freeze(), coveredSlots: this.isComplete ? undefined : this.#coveredSlots };
  }

  endSaving(): void {
    this.#isBeingSaved = false;
    if (this.closed) this.tree.pages.close();
  }

  close(): void {
    this.closed = true;
    this.tree.setShared(false);
    if (!this.#isBeingSaved) this.tree.pages.close();
  }
}
