/**
 * One version of one record, as it stands in a shard file and in the journal:
 *   crc u32 | size u32 | key hash u32 | slot u32 | commit u48 | time u48 | previous u48 |
 *   schema version u16 | flags u16 | key length u16 | key | row
 * The crc covers all that follows it, and `size` counts the whole entry. `previous` is the offset of this key's
 * version before this one, or 0: that chain is the key's history. A delete is an entry with no row.
 */
import {
  type ByteWriter,
  NO_BYTES,
  readInt32,
  readUint16,
  readUint32,
  readUint48,
  sameBytes,
  writeInt32,
  writeUint16,
  writeUint48,
} from '../values/bytes.js';
import type { RowView } from '../values/row.js';
import type { Schema } from '../values/schema.js';
import { checksum } from './checksum.js';

export const ENTRY_HEADER_BYTES = 40;
export const MAX_ENTRY_BYTES = 2 ** 30;

const SIZE = 4;
const HASH = 8;
const SLOT = 12;
const COMMIT = 16;
const TIME = 22;
const PREVIOUS = 28;
const SCHEMA_VERSION = 34;
const FLAGS = 36;
const KEY_LENGTH = 38;

/** An entry with a flag that the reader cannot honour is refused, never read as if the flag were not there. */
export const EntryFlag = { deleted: 1, compressed: 2, encrypted: 4 };
const READABLE_FLAGS = EntryFlag.deleted;

/** Starts an entry that has no place in a file yet. Append its row, then call `endEntry`. */
export function beginEntry(
  out: ByteWriter,
  hash: number,
  schemaVersion: number,
  flags: number,
  key: Buffer,
  keyStart: number,
  keyEnd: number,
): number {
  const start = out.reserve(ENTRY_HEADER_BYTES);
  const bytes = out.bytes;
  for (let at = start; at < start + SCHEMA_VERSION; at++) bytes[at] = 0;
  writeInt32(bytes, start + HASH, hash);
  writeUint16(bytes, start + SCHEMA_VERSION, schemaVersion);
  writeUint16(bytes, start + FLAGS, flags);
  writeUint16(bytes, start + KEY_LENGTH, keyEnd - keyStart);
  out.range(key, keyStart, keyEnd);
  return start;
}

export function endEntry(out: ByteWriter, start: number): void {
  writeInt32(out.bytes, start + SIZE, out.length - start);
}

export function entrySize(bytes: Buffer, start: number): number {
  return readUint32(bytes, start + SIZE);
}

/** A movable view of an entry in some buffer. */
export class Entry {
  bytes: Buffer = NO_BYTES;
  start = 0;

  at(bytes: Buffer, start: number): this {
    this.bytes = bytes;
    this.start = start;
    return this;
  }

  get size(): number {
    return entrySize(this.bytes, this.start);
  }

  get end(): number {
    return this.start + this.size;
  }

  get hash(): number {
    return readInt32(this.bytes, this.start + HASH);
  }

  get slot(): number {
    return readInt32(this.bytes, this.start + SLOT);
  }

  get commit(): number {
    return readUint48(this.bytes, this.start + COMMIT);
  }

  get timeMs(): number {
    return readUint48(this.bytes, this.start + TIME);
  }

  get previous(): number {
    return readUint48(this.bytes, this.start + PREVIOUS);
  }

  get schemaVersion(): number {
    return readUint16(this.bytes, this.start + SCHEMA_VERSION);
  }

  get deleted(): boolean {
    return (this.bytes[this.start + FLAGS] & EntryFlag.deleted) !== 0;
  }

  get keyStart(): number {
    return this.start + ENTRY_HEADER_BYTES;
  }

  get keyEnd(): number {
    return this.keyStart + readUint16(this.bytes, this.start + KEY_LENGTH);
  }

  hasKey(key: Buffer, start: number, end: number): boolean {
    return this.keyEnd - this.keyStart === end - start && sameBytes(this.bytes, this.keyStart, key, start, end - start);
  }

  loadInto(row: RowView, schema: Schema): RowView {
    const keyEnd = this.keyEnd;
    return row.load(schema.layoutOf(this.schemaVersion), this.bytes, this.keyStart, keyEnd, keyEnd);
  }

  stamp(commit: number, timeMs: number): void {
    writeUint48(this.bytes, this.start + COMMIT, commit);
    writeUint48(this.bytes, this.start + TIME, timeMs);
  }

  /** Gives the entry its place in a shard, and its checksum. */
  seal(slot: number, previous: number): void {
    writeInt32(this.bytes, this.start + SLOT, slot);
    writeUint48(this.bytes, this.start + PREVIOUS, previous);
    writeInt32(this.bytes, this.start, checksum(this.bytes, this.start + SIZE, this.end));
  }

  /** What is wrong with the entry, if anything. All `size` bytes of it must be in the buffer. */
  problem(): string | undefined {
    const { bytes, start } = this;
    if (readInt32(bytes, start) !== checksum(bytes, start + SIZE, this.end)) return 'an entry fails its checksum';
    return readUint16(bytes, start + FLAGS) & ~READABLE_FLAGS
      ? 'an entry has flags that this release cannot read'
      : undefined;
  }
}
