/** Opens a shard as a checkpoint recorded it: whatever was written after that is cut off, for the journal to redo. */

import { join } from 'node:path';
import { asBuffer } from '../../base/bytes.js';
import { PooledFile } from '../disk/file-pool.js';
import { DamageError, FILE_HEADER_BYTES, readHeader, readSealedFile } from '../file-format.js';
import { checkNothingHeld } from '../journal/held-entries.js';
import type { ShardState } from '../manifest.js';
import { BEGINNING } from '../moment.js';
import { type Pace, ROWS_PER_CHECK } from '../pacer.js';
import { shardFileName } from '../paths.js';
import type { Entry } from './entry.js';
import { KeyDirectory, SLOT_BYTES } from './key-directory.js';
import { createShardFile, Shard, type ShardOwner } from './shard.js';
import { ShardFile } from './shard-file.js';
import { Slots } from './slots.js';

/** The most that a directory's buckets can number. */
const MAX_SLOTS = 2 ** 29;

export function createShard(owner: ShardOwner, number: number): Shard {
  const file = createShardFile(owner, number, 1, 0);
  const shard = new Shard(owner, number, { serial: 1, horizon: BEGINNING, file, slots: new Slots(), keysLength: 0 }, 2);
  shard.changed = true;
  return shard;
}

export async function openShard(owner: ShardOwner, state: ShardState, pace: Pace): Promise<Shard> {
  const { cache, files } = owner.store;
  const path = join(owner.folder, shardFileName(state.number, state.serial, 'shard'));
  const file = new ShardFile(cache, new PooledFile(files, path, 'write'), state.length, state.digests);
  try {
    const horizon = { commit: checkShardFile(owner, state, file.file), timeMs: state.horizonMs };
    // A newer format is reported first, since it may be why writes are held.
    const saved = savedSlotsOrNone(owner, state);
    checkNothingHeld(path, state);
    if (file.file.size() > state.length) file.file.truncate(state.length);
    const slots = saved?.slots ?? new Slots();
    await recordEntries(file, state, slots, saved?.length ?? FILE_HEADER_BYTES, pace);
    const generation = { serial: state.serial, horizon, file, slots, keysLength: saved?.length ?? 0 };
    const shard = new Shard(owner, state.number, generation, state.nextSerial);
    shard.nextExpiryMs = state.nextExpiryMs;
    openIndexes(shard, state);
    return shard;
  } catch (error) {
    file.close();
    throw error;
  }
}

/** Returns the file's horizon. */
export function checkShardFile(owner: ShardOwner, state: ShardState, file: PooledFile): number {
  if (!file.exists()) throw new DamageError(file.path, 0, 'the file is missing');
  const [horizon, tableId, number] = readHeader('shard', file.path, file);
  if (tableId !== owner.schema.definition.id || number !== state.number) {
    throw new DamageError(file.path, 0, `the file is shard ${number} of table ${tableId}`);
  }
  if (file.size() < state.length) {
    throw new DamageError(
      file.path,
      file.size(),
      `the file ends early: it had ${state.length} bytes at the last checkpoint`,
    );
  }
  return horizon;
}

export function keysPath(owner: ShardOwner, shard: number, serial: number): string {
  return join(owner.folder, shardFileName(shard, serial, 'keys'));
}

/** What a saved key directory's header holds beside its length, to tie it to one shard file. */
export function keysIdentity(owner: ShardOwner, shard: number, serial: number): number {
  return (owner.schema.definition.id % 2 ** 20) * 2 ** 28 + shard * 2 ** 16 + (serial % 2 ** 16);
}

/** The saved key directory, and how much of the shard file it covers. */
export function readSavedSlots(owner: ShardOwner, state: ShardState): { slots: Slots; length: number } | undefined {
  const path = keysPath(owner, state.number, state.serial);
  let directory = KeyDirectory.create(0);
  // Straight into the directory, since touching fresh memory is most of the cost.
  const saved = readSealedFile(owner.store.host.disk, path, 'keys', (byteLength) => {
    if (byteLength % SLOT_BYTES !== 0) throw new DamageError(path, FILE_HEADER_BYTES, 'it ends within a slot');
    directory = KeyDirectory.create(byteLength / SLOT_BYTES);
    return asBuffer(directory.slotBytes(0, byteLength / SLOT_BYTES));
  });
  if (saved === undefined) return undefined;
  if (saved.first > state.length || saved.second !== keysIdentity(owner, state.number, state.serial)) {
    throw new DamageError(path, 0, 'it describes another shard file');
  }
  const slotCount = Math.floor(saved.body.length / SLOT_BYTES);
  const slots = Slots.restored(directory, slotCount, [FILE_HEADER_BYTES, saved.first]);
  if (saved.first < FILE_HEADER_BYTES || slots === undefined) {
    throw new DamageError(path, FILE_HEADER_BYTES, 'a slot lies outside of the shard file');
  }
  return { slots, length: saved.first };
}

function savedSlotsOrNone(owner: ShardOwner, state: ShardState): ReturnType<typeof readSavedSlots> {
  try {
    return readSavedSlots(owner, state);
  } catch (error) {
    if (!(error instanceof DamageError)) throw error;
    owner.store.host.log('warn', `rebuilding a key directory: ${error.message}`);
    owner.store.host.disk.remove(error.path);
    return undefined;
  }
}

/** A slot's number sets the size of the directory, so it is checked before it is used. */
export function isMalformed(entry: Entry, { slotCount = MAX_SLOTS }: ShardState): boolean {
  return entry.slot < 0 || entry.slot >= slotCount || entry.rowStart > entry.end;
}

async function recordEntries(
  file: ShardFile,
  state: ShardState,
  slots: Slots,
  from: number,
  pace: Pace,
): Promise<void> {
  for (let offset = from, count = 1; offset < file.length; count++) {
    const entry = file.read(offset, 'scan');
    if (isMalformed(entry, state)) {
      throw new DamageError(file.file.path, offset, 'an entry is malformed');
    }
    if (entry.previous !== slots.offsetOf(entry.slot)) {
      throw new DamageError(file.file.path, offset, "an entry does not follow its key's previous version");
    }
    slots.record(entry, offset);
    offset += entry.size;
    if (count % ROWS_PER_CHECK === 0 && pace.due()) await pace.pause();
  }
}

function openIndexes(shard: Shard, state: ShardState): void {
  for (const definition of shard.owner.schema.indexes) {
    const saved = state.indexes.find((index) => index.id === definition.id);
    if (saved === undefined) continue;
    const index = shard.openIndex(definition, saved);
    shard.addIndex(index);
    try {
      index.tree.checkFile();
    } catch (error) {
      shard.loseIndex(index, error);
    }
  }
}
