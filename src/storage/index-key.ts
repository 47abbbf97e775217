/**
 * An index holds one key for every live record:  ordered value | key hash u32 | slot u32  (big-endian).
 * Ties are broken by the hash, not the slot, so that a cursor can resume after a record that no longer exists.
 *
 * A long text is cut, and its hash written as 0: texts that share their first 256 bytes then tie, and the reader,
 * which judges every record on its row anyway, puts them in order.
 */
import { ByteWriter, bytesOf } from '../values/bytes.js';
import type { Cell } from '../values/field.js';
import type { OperandReader } from '../values/operand-reader.js';
import {
  ORDERED_NULL,
  type OrderKind,
  writeOrderedNumber,
  writeOrderedPrefix,
  writeOrderedText,
  writeOrderedUint32,
} from '../values/order.js';
import type { RowView } from '../values/row.js';
import { KeyRange } from './tree-cursor.js';

const MAX_TEXT_BYTES = 256;
export const SLOT_BYTES = 4;

/** No ordered value starts with FF. */
export const ALL_KEYS = new KeyRange(Buffer.of(), Buffer.of(0xff));
const AFTER_NULLS = Buffer.of(ORDERED_NULL + 1);

const scratch = new ByteWriter();

export function writeIndexKey(out: ByteWriter, reader: OperandReader, row: RowView, hash: number, slot: number): void {
  let cut = false;
  if (reader.kind !== 'text') writeOrderedNumber(out, reader.kind, reader.exact(row));
  else if (reader.text(row)) {
    cut = reader.end - reader.start >= MAX_TEXT_BYTES;
    writeOrderedText(out, reader.bytes, reader.start, cut ? reader.start + MAX_TEXT_BYTES : reader.end);
  } else out.byte(ORDERED_NULL);
  writeOrderedUint32(out, cut ? 0 : hash);
  writeOrderedUint32(out, slot);
}

export function slotOfIndexKey(bytes: Buffer, end: number): number {
  return (bytes[end - 4] << 24) | (bytes[end - 3] << 16) | (bytes[end - 2] << 8) | bytes[end - 1];
}

/** The keys of all values from `low` to `high`, both included. An absent bound is open, but leaves out NULL. */
export function valueRange(kind: OrderKind, low: Cell | undefined, high: Cell | undefined): KeyRange {
  return new KeyRange(
    low === undefined ? AFTER_NULLS : encodeBound(kind, low),
    high === undefined ? ALL_KEYS.high : successor(encodeBound(kind, high)),
  );
}

export function prefixRange(prefix: Buffer): KeyRange {
  writeOrderedPrefix(scratch.clear(), prefix, 0, Math.min(prefix.length, MAX_TEXT_BYTES));
  const low = Buffer.from(scratch.view());
  return new KeyRange(low, successor(low));
}

/** How the index key of the record with this value and hash begins: all of it but the slot. */
export function indexPosition(kind: OrderKind, value: Cell, hash: number): Buffer {
  const cut = typeof value === 'string' && value.length >= MAX_TEXT_BYTES;
  const position = Buffer.concat([encodeBound(kind, value), Buffer.alloc(4)]);
  position.writeInt32BE(cut ? 0 : hash, position.length - 4);
  return position;
}

/** The keys that a walk has still to visit from the record with this value and hash on. */
export function rangeFrom(kind: OrderKind, value: Cell, hash: number, descending: boolean): KeyRange {
  const position = indexPosition(kind, value, hash);
  return descending ? new KeyRange(ALL_KEYS.low, successor(position)) : new KeyRange(position, ALL_KEYS.high);
}

/** True of every key whose text was cut, and of a few that are merely long. */
export function isCutKey(keyBytes: number): boolean {
  return keyBytes > MAX_TEXT_BYTES;
}

/** Empty if the result's `low` is not below its `high`. */
export function intersect(left: KeyRange, right: KeyRange): KeyRange {
  return new KeyRange(
    left.low.compare(right.low) > 0 ? left.low : right.low,
    left.high.compare(right.high) < 0 ? left.high : right.high,
  );
}

function encodeBound(kind: OrderKind, value: Cell): Buffer {
  scratch.clear();
  if (typeof value !== 'string') writeOrderedNumber(scratch, kind, value);
  else writeOrderedText(scratch, bytesOf(value), 0, Math.min(value.length, MAX_TEXT_BYTES));
  return Buffer.from(scratch.view());
}

/** The lowest key above all that start with this prefix. */
function successor(prefix: Buffer): Buffer {
  const next = Buffer.from(prefix.subarray(0, prefix.findLastIndex((byte) => byte !== 0xff) + 1));
  next[next.length - 1]++;
  return next;
}
