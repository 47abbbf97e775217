/** One shard's part in a checkpoint: captured in an instant, saved while writes go on, finished once it is recorded. */
import { asBuffer } from '../../base/bytes.js';
import type { ShardIndex } from '../btree/shard-index.js';
import { writeSealedFile } from '../file-format.js';
import type { IndexState, ShardState } from '../manifest.js';
import type { Pace } from '../pacer.js';
import { NO_DIGESTS } from './digests.js';
import { SLOT_BYTES } from './key-directory.js';
import type { Generation, Shard } from './shard.js';
import { keysIdentity, keysPath } from './shard-open.js';

/** The key directory is saved again when the file has grown by this share since, so saving costs a constant factor. */
const UNSAVED_SHARE = 0.25;
/** A directory is copied to be saved. Once one checkpoint has copied this much, the others wait for the next. */
const MAX_COPIED_BYTES = 16 * 2 ** 20;

/** With `closing`, no write will follow. */
export function shardsToSaveKeysOf(shards: readonly Shard[], minUnsavedBytes: number, closing: boolean): Set<Shard> {
  const unsavedBytes = ({ generation }: Shard): number => generation.file.length - generation.keysLength;
  const due = shards.filter(
    (shard) =>
      unsavedBytes(shard) > Math.max(minUnsavedBytes, closing ? 0 : UNSAVED_SHARE * shard.generation.keysLength),
  );
  const chosen = new Set<Shard>();
  let copiedBytes = 0;
  for (const shard of due.sort((one, other) => unsavedBytes(other) - unsavedBytes(one))) {
    if (closing || copiedBytes < MAX_COPIED_BYTES) chosen.add(shard);
    copiedBytes += shard.slots.count * SLOT_BYTES;
  }
  return chosen;
}

export class ShardCheckpoint {
  /** Whether a file's name has to be made durable along with its bytes. */
  readonly hasNewFiles: boolean;
  readonly #generation: Generation;
  readonly #length: number;
  readonly #liveBytes: number;
  readonly #slotCount: number;
  readonly #nextExpiryMs: number | undefined;
  #digests = NO_DIGESTS;
  readonly #indexes: { index: ShardIndex; unsaved: boolean; state: IndexState }[];
  readonly #obsolete: Shard['obsolete'];
  readonly #keys: Buffer | undefined;

  constructor(
    private readonly shard: Shard,
    saveKeys: boolean,
    closing = false,
  ) {
    const { file, slots } = shard.generation;
    this.hasNewFiles = file.file.isNew || shard.indexes.some((index) => index.file.isNew);
    this.#generation = shard.generation;
    this.#length = file.length;
    this.#liveBytes = slots.liveBytes;
    this.#slotCount = slots.count;
    this.#nextExpiryMs = shard.nextExpiryMs;
    file.captureDigests((digests) => {
      this.#digests = digests;
    });
    this.#indexes = shard.indexes
      .filter(({ isBeingBuilt }) => !isBeingBuilt)
      .map((index) => ({ index, unsaved: index.needsSaving, state: index.freeze() }));
    this.#obsolete = shard.obsolete.splice(0);
    const keys = saveKeys ? slots.directory.slotBytes(0, slots.count) : undefined;
    this.#keys = keys && (closing ? asBuffer(keys) : Buffer.from(keys));
    shard.changed = false;
  }

  async save(pace: Pace): Promise<ShardState> {
    const { file, serial, horizon } = this.#generation;
    file.writeBack();
    await file.file.sync();
    for (const { index, unsaved } of this.#indexes) {
      if (unsaved && !index.isLost) await index.tree.pages.save(pace);
      index.endSaving();
    }
    const indexes = this.#indexes.filter(({ index }) => !index.isLost).map(({ state }) => state);
    return {
      number: this.shard.number,
      serial,
      length: this.#length,
      liveBytes: this.#liveBytes,
      slotCount: this.#slotCount,
      nextSerial: this.shard.nextSerial,
      digests: this.#digests,
      horizonMs: horizon.timeMs,
      nextExpiryMs: this.#nextExpiryMs,
      indexes,
    };
  }

  /** The manifest is durable, so what only the one before it needed can go. */
  async finish(): Promise<void> {
    const { owner, number } = this.shard;
    const { disk } = owner.store.host;
    this.#generation.file.file.isNew = false;
    for (const { index } of this.#indexes) {
      index.file.isNew = false;
      index.tree.pages.release();
    }
    for (const { paths, file } of this.#obsolete) {
      file?.close();
      for (const path of paths) disk.remove(path);
    }
    if (this.#keys === undefined) return;
    // Written only now, so that a saved directory never describes bytes that recovery would cut off.
    const { serial } = this.#generation;
    const numbers = [this.#length, keysIdentity(owner, number, serial)] as const;
    await writeSealedFile(disk, keysPath(owner, number, serial), 'keys', numbers, [this.#keys]);
    this.#generation.keysLength = this.#length;
  }
}
