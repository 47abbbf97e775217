/**
 * An index holds one key for every live record:  ordered values | key hash u32 | slot u32  (big-endian).
 * Ties are broken by the hash, not the slot, so that a cursor can resume after a record that no longer exists.
 *
 * A long text is cut, and its hash written as 0: texts that share their first 256 bytes then tie, and the reader,
 * which judges every record on its row anyway, puts them in order. Several values are cut together, at 256 of their
 * ordered bytes.
 */
import { type ByteString, ByteWriter, bytesOf } from '../../base/bytes.js';
import { OperandReader } from '../../catalog/operand-reader.js';
import type { Schema } from '../../catalog/schema.js';
import type { StoredIndex } from '../../catalog/table.js';
import type { Cell } from '../../types/field.js';
import {
  ORDERED_NULL,
  type OrderKind,
  readOrdered,
  writeOrderedNumber,
  writeOrderedPrefix,
  writeOrderedText,
  writeOrderedUint32,
} from '../../types/order.js';
import type { RowView } from '../../types/row.js';
import { KeyRange } from './tree-cursor.js';

const MAX_TEXT_BYTES = 256;
const MAX_TUPLE_BYTES = 256;
export const HASH_BYTES = 4;
export const SLOT_BYTES = 4;

/** No ordered value starts with FF. */
export const ALL_KEYS = new KeyRange(Buffer.of(), Buffer.of(0xff));
const AFTER_NULLS = Buffer.of(ORDERED_NULL + 1);

const scratch = new ByteWriter();

/** One for each of an index's parts. */
export type KeyReaders = readonly OperandReader[];

/** All shards of a table on this thread share them. */
const knownReaders = new WeakMap<StoredIndex, KeyReaders>();

export function keyReadersOf(schema: Schema, index: StoredIndex): KeyReaders {
  const readers = knownReaders.get(index) ?? index.parts.map((part) => new OperandReader(schema, part));
  knownReaders.set(index, readers);
  return readers;
}

export function writeIndexKey(out: ByteWriter, readers: KeyReaders, row: RowView, hash: number, slot: number): void {
  const isCut = readers.length === 1 ? writeValue(out, readers[0], row) : writeTuple(out, readers, row);
  writeOrderedUint32(out, isCut ? 0 : hash);
  writeOrderedUint32(out, slot);
}

/** Returns whether it was cut. */
function writeValue(out: ByteWriter, reader: OperandReader, row: RowView): boolean {
  let isCut = false;
  if (reader.kind !== 'text') writeOrderedNumber(out, reader.kind, reader.exact(row));
  else if (reader.text(row)) {
    isCut = reader.end - reader.start >= MAX_TEXT_BYTES;
    writeOrderedText(out, reader.bytes, reader.start, isCut ? reader.start + MAX_TEXT_BYTES : reader.end);
  } else out.byte(ORDERED_NULL);
  return isCut;
}

function writeTuple(out: ByteWriter, readers: KeyReaders, row: RowView): boolean {
  const limit = out.length + MAX_TUPLE_BYTES;
  for (const reader of readers) writeValue(out, reader, row);
  out.length = Math.min(out.length, limit);
  return out.length === limit;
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

/** As `valueRange`, but without the bounds that are left out. A text that is cut shares its keys, so those stay in. */
export function textRange(
  low: ByteString | undefined,
  high: ByteString | undefined,
  leftOut: { low: boolean; high: boolean },
): KeyRange {
  const range = valueRange('text', low, high);
  return new KeyRange(
    leftOut.low && isWhole(low) ? successor(range.low) : range.low,
    leftOut.high && isWhole(high) ? encodeBound('text', high) : range.high,
  );
}

function isWhole(text: ByteString | undefined): text is ByteString {
  return text !== undefined && text.length < MAX_TEXT_BYTES;
}

/** The tuples that start with this value, and go on within the range. */
export function rangeAfterValue(kind: OrderKind, value: Cell, { low, high }: KeyRange): KeyRange {
  const prefix = encodeBound(kind, value);
  return new KeyRange(Buffer.concat([prefix, low]), Buffer.concat([prefix, high]));
}

/** The keys of a range of tuples. */
export function cutTupleRange({ low, high }: KeyRange): KeyRange {
  return new KeyRange(
    low.subarray(0, MAX_TUPLE_BYTES),
    high.length > MAX_TUPLE_BYTES ? successor(high.subarray(0, MAX_TUPLE_BYTES)) : high,
  );
}

/**
 * How the keys with these first values begin, in an index with parts of these kinds. With all values and a hash, it is
 * all of one record's key but the slot.
 */
export function indexPosition(kinds: readonly OrderKind[], values: readonly Cell[], hash?: number): Buffer {
  const encoded = Buffer.concat(values.map((value, part) => encodeBound(kinds[part], value)));
  const isTuple = kinds.length > 1;
  const prefix = isTuple ? encoded.subarray(0, MAX_TUPLE_BYTES) : encoded;
  if (hash === undefined) return prefix;
  const [first] = values;
  const isCut = isTuple
    ? prefix.length === MAX_TUPLE_BYTES
    : typeof first === 'string' && first.length >= MAX_TEXT_BYTES;
  const position = Buffer.concat([prefix, Buffer.alloc(HASH_BYTES)]);
  position.writeInt32BE(isCut ? 0 : hash, prefix.length);
  return position;
}

/** The keys that a walk has still to visit from a position on. */
export function rangeFrom(position: Buffer, descending: boolean): KeyRange {
  return descending ? new KeyRange(ALL_KEYS.low, successor(position)) : new KeyRange(position, ALL_KEYS.high);
}

/** How many bytes of a key hold its first values, which are of these kinds. */
export function lengthOfValues(key: Buffer, kinds: readonly OrderKind[]): number {
  const most = key.length - HASH_BYTES - SLOT_BYTES;
  return kinds.reduce((at, kind) => (at < most ? Math.min(most, readOrdered(key, at, kind, false).end) : most), 0);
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

/** The least range that holds them all. */
export function hullOf(ranges: readonly KeyRange[]): KeyRange {
  let { low: high, high: low } = ALL_KEYS;
  for (const range of ranges) {
    if (range.low.compare(low) < 0) low = range.low;
    if (range.high.compare(high) > 0) high = range.high;
  }
  return new KeyRange(low, high);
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
