/**
 * A change to one record on its way to the owning worker: an entry without a place in a file, whose slot
 * field holds the operation instead.
 * The row of an update holds only the fields to change, and is followed by
 *   increments: position u16, amount as two f64 | their count u16 | a bitmap of the fields that are given
 * Unless its `previous` is 0, a single write is made only on a record whose commit is below that number.
 * In a bulk write that may drop single records, the commit field holds the record's place in the request.
 */

import { ByteWriter } from '../../base/bytes.js';
import { restOf } from '../../base/numbers.js';
import { addExpiry, beginEntry, EntryFlag, endEntry } from '../../storage/shard/entry.js';
import { hashKey } from '../../storage/shard/key-hash.js';
import type { RowBuilder } from '../../types/row.js';
import { NEVER } from '../../types/row.js';

/**
 * `putNew` is for a key that the server made up: meeting a record is then a fault, not a case to skip.
 * `expire` deletes a record only if it has expired.
 * `revise` puts a record that takes something from the one it replaces: a document's `_ver`, and times of creation.
 */
export const Operation = { put: 0, putIfAbsent: 1, update: 2, delete: 3, putNew: 4, expire: 5, revise: 6 } as const;
export type Operation = (typeof Operation)[keyof typeof Operation];

/** Added to the operation of a single write. */
export const RETURNS_RECORD = 0x20;
export const DRY_RUN = 0x40;
export const CONDITIONAL = 0x80;
export const OPERATION_MASK = 0x1f;

/** Added to a `revise`, for one of the schema's `creationTimes`. Those beyond the 23rd share its bit. */
export function creationTimeBit(place: number): number {
  return 1 << Math.min(8 + place, 30);
}

export const Outcome = { inserted: 0, updated: 1, deleted: 2, notFound: 3, conditionNotMet: 4, failed: 5 } as const;

/** Whether a single write's outcome is an error, and so ends a batch. */
export function isRefusal(operation: number, outcome: number): boolean {
  return (
    outcome > Outcome.notFound || (outcome === Outcome.notFound && (operation & OPERATION_MASK) !== Operation.delete)
  );
}

/** A single write's result comes back as `outcome u8 | entry length u32 | detail length u32 | entry | detail`. */
export const RESULT_HEADER_BYTES = 9;
export const INCREMENT_BYTES = 18;

/** A record that a bulk insert leaves out. */
export interface Rejection {
  readonly index: number;
  readonly key: string | null;
  readonly error: string;
}

export interface KeyBytes {
  readonly bytes: Buffer;
  readonly start: number;
  readonly end: number;
}

export interface Key extends KeyBytes {
  readonly hash: number;
}

export function keyOf(bytes: Buffer, start: number, end: number): Key {
  return { bytes, start, end, hash: hashKey(bytes, start, end) };
}

/** `row` is absent for a delete. */
export function writeMutation(out: ByteWriter, operation: number, key: Key, row: RowBuilder | undefined): void {
  const flags = row === undefined ? EntryFlag.deleted : 0;
  const givenTimes = (operation & OPERATION_MASK) === Operation.revise ? (row?.givenTimes ?? 0) : 0;
  const start = beginEntry(
    out,
    key.hash,
    operation | givenTimes,
    row?.layout.version ?? 0,
    flags,
    key.bytes,
    key.start,
    key.end,
  );
  const isPatch = (operation & OPERATION_MASK) === Operation.update;
  if (row?.expiryMs !== undefined && (isPatch || row.expiryMs < NEVER)) addExpiry(out, start, row.expiryMs);
  row?.writeTo(out);
  if (row !== undefined && isPatch) writePatchTrailer(out, row);
  endEntry(out, start);
}

function writePatchTrailer(out: ByteWriter, row: RowBuilder): void {
  for (const { position, amount } of row.increments) {
    const at = out.reserve(INCREMENT_BYTES);
    out.bytes.writeUInt16LE(position, at);
    out.bytes.writeDoubleLE(Number(amount), at + 2);
    out.bytes.writeDoubleLE(restOf(amount), at + 10);
  }
  out.uint16(row.increments.length);
  out.append(row.given);
}

const MAX_SPARE_WRITERS = 32;
const spareWriters: ByteWriter[] = [];

/** For gathering the mutations of one message. */
export function spareWriter(): ByteWriter {
  return spareWriters.pop() ?? new ByteWriter(4096);
}

/** The writer must not be used again. */
export function takeAndSpare(writer: ByteWriter): Buffer {
  if (spareWriters.length < MAX_SPARE_WRITERS) spareWriters.push(writer);
  return writer.take();
}
