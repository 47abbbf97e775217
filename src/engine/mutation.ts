/**
 * A change to one record on its way to the owning worker: an entry without a place in a file, whose slot
 * field holds the operation instead.
 * The row of an update holds only the fields to change, and is followed by a bitmap that says which those are.
 */

import { beginEntry, EntryFlag, endEntry } from '../storage/entry.js';
import { hashKey } from '../storage/key-hash.js';
import type { ByteWriter } from '../values/bytes.js';
import type { RowBuilder } from '../values/row.js';

export const Operation = { put: 0, putIfAbsent: 1, update: 2, delete: 3 } as const;
export type Operation = (typeof Operation)[keyof typeof Operation];

/** Added to the operation of a single write. */
export const DRY_RUN = 0x40;
export const CONDITIONAL = 0x80;
export const OPERATION_MASK = 0x3f;

export const Outcome = { inserted: 0, updated: 1, deleted: 2, notFound: 3, conditionNotMet: 4, failed: 5 } as const;

/** A single write's result comes back as `outcome u8 | length u32 | entry, current record as JSON, or failure as JSON`. */
export const RESULT_HEADER_BYTES = 5;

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
  const start = beginEntry(out, key.hash, operation, row?.layout.version ?? 0, flags, key.bytes, key.start, key.end);
  row?.writeTo(out);
  if (row !== undefined && (operation & OPERATION_MASK) === Operation.update) out.append(row.given);
  endEntry(out, start);
}
