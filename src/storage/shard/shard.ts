/**
 * One shard in use: its file, key directory and indexes. Only the owning worker has one.
 * Invariant: the directory, and every index for the slots that it covers, describe the newest entry of each key. Older
 * versions are reached through the file alone.
 */

import { join } from 'node:path';
import { ByteWriter, compareBytes } from '../../base/bytes.js';
import { assert, toFailure } from '../../base/errors.js';
import type { Schema } from '../../catalog/schema.js';
import type { StoredIndex } from '../../catalog/table.js';
import { NEVER, RowView } from '../../types/row.js';
import { type KeyReaders, keyReadersOf, writeIndexKey } from '../btree/index-key.js';
import { EVERY_SLOT, ShardIndex } from '../btree/shard-index.js';
import { EMPTY_TREE } from '../btree/tree.js';
import type { Cache } from '../cache/cache.js';
import { type FilePool, PooledFile } from '../disk/file-pool.js';
import { encodeHeader, FILE_HEADER_BYTES } from '../file-format.js';
import type { Host } from '../host.js';
import type { IndexState } from '../manifest.js';
import { historyUnavailable, type Moment } from '../moment.js';
import { shardFileName } from '../paths.js';
import type { Compression } from './compression.js';
import type { Entry } from './entry.js';
import { NO_SLOT } from './hash-chains.js';
import { type KeyDirectory, MAX_CANDIDATES } from './key-directory.js';
import { type Access, ShardFile } from './shard-file.js';
import type { ShardNews } from './shared-reader.js';
import type { Slots } from './slots.js';
import { storedFormOf } from './stored-form.js';

/** What the shards of one worker share. */
export interface Store {
  readonly host: Host;
  readonly cache: Cache;
  readonly files: FilePool;
  readonly compression?: Compression | undefined;
  /** See `Shard.isSmall`. */
  readonly smallShardSlots?: number;
}

/** What the shards of one table share. */
export interface ShardOwner {
  readonly store: Store;
  readonly folder: string;
  readonly schema: Schema;
  /** A transaction's later definition of the table. Rows are decoded by it, so that they suit its fields too. */
  readonly proposed?: Schema | undefined;
  /** The shard has a new directory, file or index, which other threads must hear of to keep reading it. */
  onMoved(shard: Shard): void;
  onIndexLost(shard: Shard): void;
}

/** A shard file with its directory. Compaction builds a second one and swaps it in. */
export interface Generation {
  readonly serial: number;
  /** The oldest commit that can still be read. */
  readonly horizon: Moment;
  readonly file: ShardFile;
  readonly slots: Slots;
  /** How much of the file the saved key directory covers. */
  keysLength: number;
}

/** Scratch for the keys of the row that a write replaces, one per index, and for one key of the new row. */
const oldKeys: ByteWriter[] = [];
const newKey = new ByteWriter();

/** Where a query finds the records that it has picked: a shard, or a transaction's own writes. */
export interface RecordSource {
  /** Rows with no sort key come in the order of this, and then of their slots. */
  readonly number: number;
  recordAt(slot: number, snapshot: number, access: Access): Entry | undefined;
  rowOf(entry: Entry): RowView;
  hashAt(slot: number): number;
}

export class Shard implements RecordSource {
  indexes: readonly ShardIndex[] = [];
  /** Whether the next checkpoint has anything to record. */
  changed = false;
  /** No record's newest version expires before this. Absent if none ever had an expiry. */
  nextExpiryMs: number | undefined = undefined;
  /** Files that the last checkpoint may still name; they are deleted after the next. */
  readonly obsolete: { readonly paths: string[]; readonly file?: ShardFile }[] = [];
  readonly #row: RowView;

  constructor(
    readonly owner: ShardOwner,
    readonly number: number,
    public generation: Generation,
    public nextSerial: number,
  ) {
    this.#row = new RowView(owner.schema.layout);
  }

  get slots(): Slots {
    return this.generation.slots;
  }

  /**
   * Reading all its rows costs no more than using a tree or a column would. So it is given neither, and a small table
   * takes no files, pages or memory for them.
   */
  get isSmall(): boolean {
    return this.slots.count <= this.#smallSlots;
  }

  /** The bytes of entries that have been replaced or deleted. */
  get deadBytes(): number {
    return this.generation.file.length - FILE_HEADER_BYTES - this.slots.liveBytes;
  }

  get news(): ShardNews {
    const { file, slots } = this.generation;
    return {
      number: this.number,
      directory: slots.directory.shared,
      path: file.file.path,
      cacheId: file.cacheId,
      indexes: this.indexes.map(({ shared }) => shared),
    };
  }

  /** The newest entry of a key, which may be a delete. Like every entry, it is valid until the next read. */
  find(hash: number, key: Buffer, start: number, end: number): Entry | undefined {
    const { directory } = this.slots;
    for (let slot = directory.candidate(hash); slot !== NO_SLOT; slot = directory.candidate(hash, slot)) {
      const entry = this.#newest(directory, slot, 'lookup');
      if (entry.hasKey(key, start, end)) return entry;
    }
    return directory.overflow && this.#findOverflown(hash, key, start, end);
  }

  /** The slots that may be the key's. */
  candidates(hash: number, key: Buffer, start: number, end: number): number[] {
    const { directory } = this.slots;
    const slots: number[] = [];
    for (let slot = directory.candidate(hash); slot !== NO_SLOT; slot = directory.candidate(hash, slot))
      slots.push(slot);
    if (slots.length < MAX_CANDIDATES || directory.overflow === undefined) return slots;
    return directory.overflow
      .candidates(key, start, end, (slot) => this.#newest(directory, slot, 'scan'))
      .concat(slots);
  }

  /** The record that a slot held at a commit, if any. */
  recordAt(slot: number, snapshot: number, access: Access): Entry | undefined {
    if (this.slots.offsetOf(slot) === 0) return undefined;
    return this.versionAt(this.#newest(this.slots.directory, slot, access), snapshot, access);
  }

  /** The record that a slot holds now, if any, for a scan. */
  newestRecord(slot: number): Entry | undefined {
    return this.slots.isLive(slot) ? this.recordAt(slot, Number.POSITIVE_INFINITY, 'scan') : undefined;
  }

  newestRow(slot: number): RowView | undefined {
    const entry = this.newestRecord(slot);
    return entry && this.rowOf(entry);
  }

  /** Follows a key's chain back from its newest entry. */
  versionAt(newest: Entry, snapshot: number, access: Access): Entry | undefined {
    this.checkHorizon(snapshot);
    let entry = newest;
    while (entry.commit > snapshot) {
      if (entry.previous === 0) return undefined;
      entry = this.generation.file.read(entry.previous, access);
    }
    return entry.deleted ? undefined : entry;
  }

  checkHorizon(commit: number): void {
    const { horizon } = this.generation;
    if (commit < horizon.commit) throw historyUnavailable(this.owner.schema.definition.name, commit, horizon.commit);
  }

  hashAt(slot: number): number {
    return this.slots.directory.hash(slot);
  }

  /** A view that is valid for as long as the entry is, and until the next call. */
  rowOf(entry: Entry): RowView {
    return entry.loadInto(this.#row, this.owner.proposed ?? this.owner.schema);
  }

  /** Appends an entry that lies in the caller's own buffer. `replaced` is what `find` has just returned for its key. */
  append(entry: Entry, replaced: Entry | undefined): void {
    const { slots, file } = this.generation;
    assert(entry.commit >= slots.lastCommit, 'commits apply in order');
    const slot = replaced === undefined ? slots.freeSlot() : replaced.slot;
    if (slot === this.#smallSlots && this.isSmall) this.addMissingIndexes();
    const wasLive = replaced !== undefined && !replaced.deleted;
    const isIndexed = this.#isIndexed(slot);
    if (wasLive && isIndexed) this.#noteOldKeys(replaced);
    const { directory } = slots;
    const offset = file.length;
    this.changed = true;
    entry.seal(slot, slots.offsetOf(slot));
    const stored = storedFormOf(entry, this.owner.store.compression);
    if (stored !== entry) stored.seal(slot, entry.previous);
    file.append(stored.bytes, stored.start, stored.end);
    slots.record(stored, offset);
    if (entry.expires) this.nextExpiryMs = Math.min(this.nextExpiryMs ?? NEVER, entry.expiryMs);
    if (slots.directory !== directory) this.owner.onMoved(this);
    if (isIndexed) this.#updateIndexes(entry, wasLive);
  }

  /** Only if it is complete. */
  indexById(id: number): ShardIndex | undefined {
    return this.indexes.find((index) => index.id === id && index.isComplete);
  }

  /** An empty index, or the one that a checkpoint recorded. It is not in use until it is added. */
  openIndex(definition: StoredIndex, saved?: IndexState): ShardIndex {
    return this.#openIndex(definition.id, keyReadersOf(this.owner.schema, definition), saved);
  }

  /** For a small shard that is about to grow. */
  addMissingIndexes(): void {
    const missing = this.owner.schema.indexes.filter(({ id }) => !this.indexes.some((index) => index.id === id));
    for (const definition of missing) {
      const index = this.openIndex(definition);
      this.addIndex(index);
      try {
        for (let slot = 0; slot < this.slots.count; slot++) this.insertInto(index, slot);
      } catch (error) {
        this.loseIndex(index, error);
      }
    }
    if (missing.length > 0) this.owner.onMoved(this);
  }

  /** Enters a slot's record, if it has one, in an index that lacks it. */
  insertInto({ readers, tree }: ShardIndex, slot: number): void {
    const entry = this.newestRecord(slot);
    if (entry === undefined) return;
    writeIndexKey(newKey.clear(), readers, this.rowOf(entry), entry.hash, slot);
    assert(tree.insert(newKey.bytes, newKey.length), 'an index holds a row once');
  }

  /** Adds an index that covers no slot yet. */
  beginIndex(definition: StoredIndex): void {
    const index = this.openIndex(definition);
    index.isBeingBuilt = true;
    index.coveredSlots = 0;
    this.addIndex(index);
  }

  /** An empty index, to be filled and then put in the other's place. */
  successorOf({ id, readers, isBeingBuilt }: ShardIndex): ShardIndex {
    const index = this.#openIndex(id, readers);
    index.isBeingBuilt = isBeingBuilt;
    return index;
  }

  replaceIndex(old: ShardIndex, successor: ShardIndex, coveredSlots: number): void {
    // Closed first, since other threads may now be told of the indexes, and would keep to the old one.
    this.#closeIndex(old);
    this.addIndex(successor);
    this.setCoverage(successor, coveredSlots);
    this.#discardFileOf(old);
  }

  /** The index has caught up so far. */
  setCoverage(index: ShardIndex, coveredSlots: number): void {
    index.coveredSlots = coveredSlots < this.slots.count ? coveredSlots : EVERY_SLOT;
    index.isBeingBuilt &&= !index.isComplete;
    this.changed = true;
    if (index.isComplete) this.owner.onMoved(this);
  }

  addIndex(index: ShardIndex): void {
    this.indexes = this.indexes.concat(index);
    this.changed ||= index.needsSaving;
  }

  removeIndex(index: ShardIndex): void {
    if (index.closed) return;
    index.isLost = true;
    this.#closeIndex(index);
    this.obsolete.push({ paths: [index.file.path] });
  }

  discardIndex(index: ShardIndex): void {
    this.#closeIndex(index);
    this.#discardFileOf(index);
  }

  /** An index is only a cache of the shard file, so one that fails in any way is thrown away and built again. */
  loseIndex(index: ShardIndex, error: unknown): void {
    if (index.closed) return;
    this.owner.store.host.log('warn', `rebuilding index ${index.file.path}: ${toFailure(error).message}`);
    this.removeIndex(index);
    this.owner.onIndexLost(this);
  }

  close(): void {
    for (const index of this.indexes) index.close();
    for (const { file } of this.obsolete) file?.close();
    this.generation.file.close();
    this.slots.directory.retire();
  }

  get #smallSlots(): number {
    return this.owner.store.smallShardSlots ?? 0;
  }

  #findOverflown(hash: number, key: Buffer, start: number, end: number): Entry | undefined {
    for (const slot of this.candidates(hash, key, start, end)) {
      const entry = this.#newest(this.slots.directory, slot, 'lookup');
      if (entry.hasKey(key, start, end)) return entry;
    }
    return undefined;
  }

  #newest(directory: KeyDirectory, slot: number, access: Access): Entry {
    return this.generation.file.read(directory.offset(slot), access, directory.size(slot));
  }

  #openIndex(id: number, readers: KeyReaders, saved?: IndexState): ShardIndex {
    const { store, folder } = this.owner;
    const state = saved ?? {
      id,
      serial: this.nextSerial++,
      identity: store.host.randomBytes(6).readUIntLE(0, 6),
      tree: EMPTY_TREE,
    };
    const path = join(folder, shardFileName(this.number, state.serial, 'index'));
    const file = new PooledFile(store.files, path, saved === undefined ? 'create' : 'write');
    return new ShardIndex(store.cache, file, readers, state);
  }

  #closeIndex(index: ShardIndex): void {
    this.indexes = this.indexes.filter((other) => other !== index);
    index.close();
    this.changed = true;
  }

  /** A file that no checkpoint names goes at once: a load makes many, and one may have filled the disk. */
  #discardFileOf(index: ShardIndex): void {
    if (index.mayBeRecorded) this.obsolete.push({ paths: [index.file.path] });
    else this.owner.store.host.disk.remove(index.file.path);
  }

  #isIndexed(slot: number): boolean {
    for (let i = 0; i < this.indexes.length; i++) if (this.indexes[i].follows(slot)) return true;
    return false;
  }

  #noteOldKeys(replaced: Entry): void {
    const { indexes } = this;
    const row = this.rowOf(replaced);
    while (oldKeys.length < indexes.length) oldKeys.push(new ByteWriter());
    for (let i = 0; i < indexes.length; i++) {
      writeIndexKey(oldKeys[i].clear(), indexes[i].readers, row, replaced.hash, replaced.slot);
    }
  }

  #updateIndexes(entry: Entry, wasLive: boolean): void {
    const { indexes } = this;
    const { hash, slot } = entry;
    const row = entry.deleted ? undefined : this.rowOf(entry);
    for (let i = 0; i < indexes.length; i++) {
      const index = indexes[i];
      if (!index.follows(slot)) continue;
      newKey.clear();
      if (row !== undefined) writeIndexKey(newKey, index.readers, row, hash, slot);
      const oldKey = wasLive ? oldKeys[i] : undefined;
      if (oldKey !== undefined && compareBytes(oldKey.bytes, 0, oldKey.length, newKey.bytes, 0, newKey.length) === 0) {
        continue;
      }
      try {
        index.move(slot, oldKey, row === undefined ? undefined : newKey);
      } catch (error) {
        this.loseIndex(index, error);
      }
    }
  }
}

/** A shard file that holds only its header so far. */
export function createShardFile(owner: ShardOwner, shard: number, serial: number, horizon: number): ShardFile {
  const { store, folder, schema } = owner;
  const path = join(folder, shardFileName(shard, serial, 'shard'));
  const file = new ShardFile(store.cache, new PooledFile(store.files, path, 'create'), 0);
  file.append(encodeHeader('shard', [horizon, schema.definition.id, shard]), 0, FILE_HEADER_BYTES);
  return file;
}
