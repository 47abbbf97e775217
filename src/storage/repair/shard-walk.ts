/** Divides a damaged shard file into the entries that can be trusted, and the stretches between them. */

import { MAX_KEY_BYTES, type TableDefinition } from '../../catalog/table.js';
import type { DamagedFile } from '../damaged-file.js';
import { FILE_HEADER_BYTES } from '../file-format.js';
import { ENTRY_HEADER_BYTES, Entry, entrySize } from '../shard/entry.js';
import { hashKey, shardOf } from '../shard/key-hash.js';

const SIZE_FIELD = 4;

export interface Stretch {
  readonly start: number;
  readonly end: number;
  /** Absent where the bytes are bad. */
  readonly entry?: Entry;
}

export interface ShardBounds {
  readonly definition: TableDefinition;
  readonly number: number;
  /** What follows is not part of the checkpoint. */
  readonly length: number;
  readonly lastCommit: number;
}

export function hasOwnHash(entry: Entry): boolean {
  return entry.keyEnd <= entry.bytes.length && entry.hash === hashKey(entry.bytes, entry.keyStart, entry.keyEnd);
}

export class ShardWalk {
  #commit = 0;

  constructor(
    private readonly file: DamagedFile,
    private readonly bounds: ShardBounds,
  ) {}

  *stretches(): Generator<Stretch> {
    this.#commit = 0;
    for (let start = FILE_HEADER_BYTES; start < this.bounds.length; ) {
      const entry = this.#entryAt(start);
      const end = entry === undefined ? this.#endOfDamage(start) : start + entry.size;
      const mended = entry ?? this.#resized(start, end);
      this.#commit = mended?.commit ?? this.#commit;
      yield mended === undefined ? { start, end } : { start, end, entry: mended };
      start = end;
    }
  }

  /** The header and key that stand at an offset, whatever state they are in. */
  remnantAt(offset: number): Entry {
    return new Entry().at(this.file.bytesAt(offset, ENTRY_HEADER_BYTES + MAX_KEY_BYTES), 0);
  }

  /** A value may hold bytes that look like an entry, so a size that leads to a good entry is preferred to a search. */
  #endOfDamage(start: number): number {
    const { length } = this.bounds;
    const found = this.#search(start + 1);
    const remnant = this.remnantAt(start);
    const claimed = start + remnant.size;
    if (claimed <= found || !hasOwnHash(remnant) || this.#resized(start, found) !== undefined) return found;
    return claimed === length || this.#entryAt(claimed) !== undefined ? claimed : found;
  }

  #search(from: number): number {
    const end = Math.min(this.bounds.length, this.file.size);
    for (let offset = from; offset < end; offset++) if (this.#entryAt(offset) !== undefined) return offset;
    return this.bounds.length;
  }

  #entryAt(offset: number): Entry | undefined {
    const room = Math.min(this.bounds.length, this.file.size) - offset;
    if (room <= ENTRY_HEADER_BYTES) return undefined;
    const size = entrySize(this.file.bytesAt(offset, ENTRY_HEADER_BYTES), 0);
    if (size <= ENTRY_HEADER_BYTES || size > room || !this.#belongs(this.remnantAt(offset), offset)) return undefined;
    const entry = new Entry().at(this.file.bytesAt(offset, size), 0);
    return entry.problem() === undefined && entry.hasReadableRow() ? entry : undefined;
  }

  /** The stretch as one entry, if its checksum shows that nothing but its size was damaged. */
  #resized(start: number, end: number): Entry | undefined {
    const size = end - start;
    if (size <= ENTRY_HEADER_BYTES || end > this.file.size || size >= 2 ** 30) return undefined;
    if (!this.#belongs(this.remnantAt(start), start)) return undefined;
    const bytes = Buffer.from(this.file.bytesAt(start, size));
    bytes.writeInt32LE(size, SIZE_FIELD);
    const entry = new Entry().at(bytes, 0);
    return entry.problem() === undefined && entry.hasReadableRow() ? entry : undefined;
  }

  #belongs(entry: Entry, offset: number): boolean {
    const { definition, number, lastCommit } = this.bounds;
    return (
      entry.commit >= this.#commit &&
      entry.commit <= lastCommit &&
      entry.previous < offset &&
      entry.schemaVersion < definition.versions.length &&
      shardOf(entry.hash, definition.splits) === number &&
      hasOwnHash(entry)
    );
  }
}
