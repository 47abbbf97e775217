/** Checks one shard as far as its checkpoint covers it: every entry, the saved key directory, and the indexes. */

import { join } from 'node:path';
import { DamagedFile, unlessDamaged } from '../damaged-file.js';
import { PooledFile } from '../disk/file-pool.js';
import { FILE_HEADER_BYTES } from '../file-format.js';
import { checkNothingHeld } from '../journal/held-entries.js';
import type { ShardState } from '../manifest.js';
import { atOnce } from '../pacer.js';
import { shardFileName } from '../paths.js';
import { editedSections, sectionEdited } from '../shard/digests.js';
import { ENTRY_HEADER_BYTES, Entry } from '../shard/entry.js';
import { NO_SLOT } from '../shard/hash-chains.js';
import { hashKey, shardOf } from '../shard/key-hash.js';
import { Shard, type ShardOwner } from '../shard/shard.js';
import { ShardFile } from '../shard/shard-file.js';
import { checkShardFile, isMalformed, keysPath, readSavedSlots } from '../shard/shard-open.js';
import { Slots } from '../shard/slots.js';
import { IndexCheck } from './check-index.js';
import type { Defects } from './defects.js';

const SEARCH_BYTES = 2 ** 20;

/** Returns the number of records. */
export function checkShard(owner: ShardOwner, state: ShardState, lastCommit: number, defects: Defects): number {
  const { cache, files } = owner.store;
  const pooled = new PooledFile(files, join(owner.folder, shardFileName(state.number, state.serial, 'shard')), 'read');
  const before = defects.list.length;
  const horizon = defects.attempt(pooled.path, () => checkShardFile(owner, state, pooled)) ?? 0;
  const length = Math.min(state.length, (pooled.exists() && unlessDamaged(() => pooled.size())) || 0);
  const file = new ShardFile(cache, pooled, length);
  const shard = new Shard(
    owner,
    state.number,
    {
      serial: state.serial,
      horizon: { commit: horizon, timeMs: state.horizonMs },
      file,
      slots: new Slots(),
      keysLength: 0,
    },
    0,
  );
  const entries = new EntryCheck(shard, state, lastCommit, defects);

  const keys = keysPath(owner, state.number, state.serial);
  const keysDefects = defects.list.length;
  const saved = defects.attempt(keys, () => readSavedSlots(owner, state));
  const notOfShardFile = defects.list.length - keysDefects;
  const isSound = (): boolean => defects.list.length === before + notOfShardFile;
  entries.checkUpTo(Math.min(saved?.length ?? 0, length));
  const keysDiffer = saved !== undefined && isSound() && !sameSlots(saved.slots, shard.slots);
  entries.checkUpTo(length);
  // A defect that has a place of its own fails its section too.
  const digest = () => atOnce(editedSections(pooled, length, state.digests));
  for (const section of (isSound() && defects.attempt(pooled.path, digest)) || []) {
    const { path, offset, problem } = sectionEdited(pooled.path, section);
    defects.add(path, offset, problem);
  }
  if (isSound()) defects.attempt(pooled.path, () => checkNothingHeld(pooled.path, state));
  const sound = isSound();
  if (keysDiffer) defects.add(keys, FILE_HEADER_BYTES, 'it does not match the shard file');

  for (const definition of owner.schema.indexes) {
    const recorded = state.indexes.find(({ id }) => id === definition.id);
    const index = recorded && shard.openIndex(definition, recorded);
    if (index !== undefined) new IndexCheck(index, sound ? shard : undefined, defects).run();
    index?.close();
  }
  shard.close();
  return shard.slots.liveCount;
}

function sameSlots(saved: Slots, actual: Slots): boolean {
  for (let slot = 0; slot < Math.max(saved.count, actual.count); slot++) {
    if (saved.offsetOf(slot) !== actual.offsetOf(slot)) return false;
    if (saved.offsetOf(slot) === 0) continue;
    const [one, other] = [saved, actual].map(({ directory }) => directory.slotBytes(slot, slot + 1));
    if (Buffer.compare(one, other) !== 0) return false;
  }
  return true;
}

class EntryCheck {
  #offset = FILE_HEADER_BYTES;
  /** After a gap, chains that lead into it are part of the same defect. */
  #hasGap = false;

  constructor(
    private readonly shard: Shard,
    private readonly state: ShardState,
    private readonly lastCommit: number,
    private readonly defects: Defects,
  ) {}

  checkUpTo(end: number): void {
    const { file, slots } = this.shard.generation;
    while (this.#offset < end) {
      const offset = this.#offset;
      const read = this.defects.attempt(file.file.path, () => file.read(offset, 'scan'));
      if (read === undefined) {
        this.#hasGap = true;
        this.#offset = this.#nextGoodEntry(offset + 1);
        continue;
      }
      const entry = new Entry().at(Buffer.from(read.bytes.subarray(read.start, read.end)), 0);
      const malformed = isMalformed(entry, this.state);
      const problem = malformed ? 'an entry is malformed' : this.#problemOf(entry);
      if (problem !== undefined) this.defects.add(file.file.path, offset, problem);
      if (malformed) this.#hasGap = true;
      else slots.record(entry, offset);
      this.#offset += entry.size;
    }
  }

  #problemOf(entry: Entry): string | undefined {
    const { slots, number, owner } = this.shard;
    const { splits, versions } = owner.schema.definition;
    if (entry.hash !== hashKey(entry.bytes, entry.keyStart, entry.keyEnd)) return "an entry's hash is not its key's";
    if (shardOf(entry.hash, splits) !== number) return 'an entry belongs to another shard';
    if (entry.commit < slots.lastCommit || entry.commit > this.lastCommit) {
      return `commit ${entry.commit} is out of order`;
    }
    if (entry.schemaVersion >= versions.length) return `schema version ${entry.schemaVersion} does not exist`;
    if (!entry.hasReadableRow()) return 'a compressed record cannot be expanded';
    if (this.#hasGap) return undefined;
    if (entry.previous !== slots.offsetOf(entry.slot)) return "an entry does not follow its key's previous version";
    const keysSlot = this.shard.find(entry.hash, entry.bytes, entry.keyStart, entry.keyEnd)?.slot ?? NO_SLOT;
    return keysSlot === (entry.previous === 0 ? NO_SLOT : entry.slot) ? undefined : "an entry is not in its key's slot";
  }

  /** The offset of the next entry that passes its checksum, or the end of the file. */
  #nextGoodEntry(from: number): number {
    const reader = new DamagedFile(this.shard.owner.store.host.disk, this.shard.generation.file.file.path);
    try {
      return this.#search(reader, from);
    } finally {
      reader.close();
    }
  }

  #search(reader: DamagedFile, from: number): number {
    const { file } = this.shard.generation;
    const bytes = Buffer.allocUnsafe(SEARCH_BYTES + ENTRY_HEADER_BYTES);
    const header = new Entry();
    for (let start = from; start < file.length; start += SEARCH_BYTES) {
      const count = reader.read(bytes, 0, Math.min(bytes.length, file.length - start), start);
      for (let at = 0; at < SEARCH_BYTES && at + ENTRY_HEADER_BYTES <= count; at++) {
        const { size, commit, previous } = header.at(bytes, at);
        const plausible =
          size > ENTRY_HEADER_BYTES &&
          start + at + size <= file.length &&
          commit <= this.lastCommit &&
          previous < start + at;
        if (plausible && isReadable(file, start + at)) return start + at;
      }
    }
    return file.length;
  }
}

function isReadable(file: ShardFile, offset: number): boolean {
  try {
    file.read(offset, 'scan');
    return true;
  } catch {
    return false;
  }
}
