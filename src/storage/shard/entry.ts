/**
 * One version of one record, as it stands in a shard file and in the journal:
 *   crc u32 | size u32 | key hash u32 | slot u32 | commit u48 | time u48 | previous u48 |
 *   schema version u16 | flags u16 | key length u16 | key | expiry u48, if flagged | row
 * The crc covers all that follows it, and `size` counts the whole entry. `previous` is the offset of this key's
 * version before this one, or 0: that chain is the key's history. A delete is an entry with no row.
 * Only in a shard file may the row be compressed (`compression.ts`).
 */

import type { ByteString } from '../../base/bytes.js';
import { ByteWriter, NO_BYTES, readInt32, readUint48, sameBytes, viewOf, writeInt32 } from '../../base/bytes.js';
import type { Schema } from '../../catalog/schema.js';
import type { RowView } from '../../types/row.js';
import { NEVER } from '../../types/row.js';
import { checksum } from '../checksum.js';
import { type Compression, canExpand, expandRow, isWorthTrying, tryExpandRow, writeCompressed } from './compression.js';

export const ENTRY_HEADER_BYTES = 40;
export const MAX_ENTRY_BYTES = 2 ** 30 - 1;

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
export const EntryFlag = { deleted: 1, compressed: 2, expires: 8 };
const READABLE_FLAGS = EntryFlag.deleted | EntryFlag.compressed | EntryFlag.expires;
const EXPIRY_BYTES = 6;

/** Starts an entry that has no place in a file yet. Append its row, then call `endEntry`. */
export function beginEntry(
  out: ByteWriter,
  hash: number,
  slot: number,
  schemaVersion: number,
  flags: number,
  key: Buffer,
  keyStart: number,
  keyEnd: number,
): number {
  const start = out.reserve(ENTRY_HEADER_BYTES);
  const view = viewOf(out.bytes);
  for (let at = start; at < start + SCHEMA_VERSION; at += 4) view.setInt32(at, 0);
  view.setInt32(start + HASH, hash, true);
  view.setInt32(start + SLOT, slot, true);
  view.setUint16(start + SCHEMA_VERSION, schemaVersion, true);
  view.setUint16(start + FLAGS, flags, true);
  view.setUint16(start + KEY_LENGTH, keyEnd - keyStart, true);
  out.range(key, keyStart, keyEnd);
  return start;
}

/** Call between `beginEntry` and the row. */
export function addExpiry(out: ByteWriter, start: number, expiryMs: number): void {
  out.bytes[start + FLAGS] |= EntryFlag.expires;
  out.uint48(expiryMs);
}

/** Appends the delete of an entry's key. */
export function writeDelete(out: ByteWriter, { hash, bytes, keyStart, keyEnd }: Entry, slot = 0): void {
  endEntry(out, beginEntry(out, hash, slot, 0, EntryFlag.deleted, bytes, keyStart, keyEnd));
}

export function endEntry(out: ByteWriter, start: number): void {
  writeInt32(out.bytes, start + SIZE, out.length - start);
}

export function entrySize(bytes: Buffer, start: number): number {
  return readInt32(bytes, start + SIZE);
}

/** Appends a copy of the entry whose row is not compressed. */
export function writeExpanded(out: ByteWriter, entry: Entry): void {
  const start = out.length;
  out.range(entry.bytes, entry.start, entry.compressed ? entry.rowStart : entry.end);
  if (!entry.compressed) return;
  out.append(expandRow(entry.bytes, entry.rowStart, entry.end));
  out.bytes[start + FLAGS] &= ~EntryFlag.compressed;
  endEntry(out, start);
}

/** Appends a compressed copy of an entry that is not, if that is shorter. Returns whether it has. */
export function writeShrunk(out: ByteWriter, entry: Entry, compression: Compression): boolean {
  const { bytes, rowStart, end } = entry;
  if (!isWorthTrying(compression, end - rowStart)) return false;
  const start = out.length;
  out.range(bytes, entry.start, rowStart);
  if (!writeCompressed(out, compression, bytes.subarray(rowStart, end))) {
    out.length = start;
    return false;
  }
  out.bytes[start + FLAGS] |= EntryFlag.compressed;
  endEntry(out, start);
  return true;
}

/** Each view has memory of its own for this, since two may be in use at once. */
const expansions = new WeakMap<RowView, ByteWriter>();

function expandedFor(row: RowView, entry: Entry): Entry {
  const out = expansions.get(row) ?? new ByteWriter();
  expansions.set(row, out);
  writeExpanded(out.clear(), entry);
  return new Entry().at(out.bytes, 0);
}

/** A movable view of an entry in some buffer. */
export class Entry {
  bytes: Buffer = NO_BYTES;
  start = 0;
  #view = viewOf(NO_BYTES);

  at(bytes: Buffer, start: number): this {
    if (bytes !== this.bytes) this.#view = viewOf(bytes);
    this.bytes = bytes;
    this.start = start;
    return this;
  }

  get size(): number {
    return this.#view.getInt32(this.start + SIZE, true);
  }

  get end(): number {
    return this.start + this.size;
  }

  get hash(): number {
    return this.#view.getInt32(this.start + HASH, true);
  }

  get slot(): number {
    return this.#view.getInt32(this.start + SLOT, true);
  }

  get commit(): number {
    return this.#uint48(COMMIT);
  }

  get timeMs(): number {
    return this.#uint48(TIME);
  }

  get previous(): number {
    return this.#uint48(PREVIOUS);
  }

  get schemaVersion(): number {
    return this.#view.getUint16(this.start + SCHEMA_VERSION, true);
  }

  get deleted(): boolean {
    return (this.bytes[this.start + FLAGS] & EntryFlag.deleted) !== 0;
  }

  get compressed(): boolean {
    return (this.bytes[this.start + FLAGS] & EntryFlag.compressed) !== 0;
  }

  get expires(): boolean {
    return (this.bytes[this.start + FLAGS] & EntryFlag.expires) !== 0;
  }

  get hasReadableFlags(): boolean {
    const flags = this.#view.getUint16(this.start + FLAGS, true);
    return (flags & ~READABLE_FLAGS) === 0 && (!this.compressed || canExpand(this.bytes, this.rowStart, this.end));
  }

  get expiryMs(): number {
    return this.expires ? readUint48(this.bytes, this.keyEnd) : NEVER;
  }

  /** Whether it is a record, and has not expired by then. At the time 0 nothing has. */
  isLiveAt(timeMs: number): boolean {
    return !this.deleted && (!this.expires || this.expiryMs > timeMs);
  }

  get keyStart(): number {
    return this.start + ENTRY_HEADER_BYTES;
  }

  get keyEnd(): number {
    return this.keyStart + this.#view.getUint16(this.start + KEY_LENGTH, true);
  }

  get rowStart(): number {
    return this.expires ? this.keyEnd + EXPIRY_BYTES : this.keyEnd;
  }

  get key(): ByteString {
    return this.bytes.toString('latin1', this.keyStart, this.keyEnd);
  }

  hasKey(key: Buffer, start: number, end: number): boolean {
    return this.keyEnd - this.keyStart === end - start && sameBytes(this.bytes, this.keyStart, key, start, end - start);
  }

  loadInto(row: RowView, schema: Schema): RowView {
    if (this.compressed) return expandedFor(row, this).loadInto(row, schema);
    return row.load(
      schema.layoutOf(this.schemaVersion),
      this.bytes,
      this.keyStart,
      this.keyEnd,
      this.rowStart,
      this.end,
    );
  }

  stamp(commit: number, timeMs: number): void {
    this.#setUint48(COMMIT, commit);
    this.#setUint48(TIME, timeMs);
  }

  place(slot: number, previous: number): void {
    this.#view.setInt32(this.start + SLOT, slot, true);
    this.#setUint48(PREVIOUS, previous);
  }

  /** Gives the entry its place in a shard, and its checksum. */
  seal(slot: number, previous: number): void {
    this.place(slot, previous);
    this.#view.setInt32(this.start, checksum(this.bytes, this.start + SIZE, this.end), true);
  }

  /** What is wrong with the entry, if anything. All `size` bytes of it must be in the buffer. */
  problem(): string | undefined {
    const { bytes, start } = this;
    if (readInt32(bytes, start) !== checksum(bytes, start + SIZE, this.end)) return 'an entry fails its checksum';
    return this.hasReadableFlags ? undefined : 'an entry has flags that this release cannot read';
  }

  /** For `check` and a repair. It is too slow for `problem`, which every read from the disk asks. */
  hasReadableRow(): boolean {
    return !this.compressed || tryExpandRow(this.bytes, this.rowStart, this.end) !== undefined;
  }

  #uint48(field: number): number {
    const low = this.#view.getUint32(this.start + field, true);
    const high = this.#view.getUint16(this.start + field + 4, true);
    return high === 0 ? low : low + high * 2 ** 32;
  }

  #setUint48(field: number, value: number): void {
    this.#view.setUint32(this.start + field, value, true);
    this.#view.setUint16(this.start + field + 4, value / 2 ** 32, true);
  }
}
