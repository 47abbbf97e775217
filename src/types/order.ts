/**
 * Values as bytes that sort like the values, for index keys and for ranking rows. No encoding is a prefix of another,
 * so they can be joined, and inverting their bytes reverses their order.
 *   NULL     00
 *   integer  80+n, then n bytes big-endian; if negative 7F-n, then the inverted bytes of its magnitude
 *   double   01, then 8 bytes big-endian with the sign bit set, or all inverted if negative
 *   text     01, then its bytes with 00 and 01 written as 01 01 and 01 02, then 00
 */
import { type ByteWriter, bytesOf } from '../base/bytes.js';
import { type Exact, toExact } from '../base/numbers.js';
import type { Cell, Field } from './field.js';
import { TYPES } from './types.js';

export type OrderKind = 'integer' | 'double' | 'text';

export const ORDERED_NULL = 0;
const PRESENT = 1;
const ZERO = 0x80;

export function orderKindOf(field: Field): OrderKind {
  const { storage } = TYPES[field.type];
  if (storage === 'bytes') return 'text';
  return storage === 'float64' ? 'double' : 'integer';
}

export function writeOrderedNumber(out: ByteWriter, kind: OrderKind, value: Exact | null): void {
  if (value === null) out.byte(ORDERED_NULL);
  else if (kind === 'double') writeOrderedDouble(out, Number(value));
  else writeOrderedInteger(out, value);
}

function writeOrderedInteger(out: ByteWriter, value: Exact): void {
  const start = out.length;
  if (typeof value === 'number') {
    let magnitude = Math.abs(value);
    let width = 0;
    for (let limit = 1; magnitude >= limit; limit *= 256) width++;
    out.byte(ZERO + width);
    out.reserve(width);
    for (let at = start + width; at > start; at--, magnitude = Math.floor(magnitude / 256)) out.bytes[at] = magnitude;
  } else {
    const hex = (value < 0n ? -value : value).toString(16);
    const magnitude = Buffer.from(hex.length % 2 === 0 ? hex : `0${hex}`, 'hex');
    out.byte(ZERO + magnitude.length);
    out.append(magnitude);
  }
  if (value < 0) invertFrom(out, start);
}

function writeOrderedDouble(out: ByteWriter, value: number): void {
  out.byte(PRESENT);
  const at = out.reserve(8);
  out.bytes.writeDoubleBE(value + 0, at);
  if (value < 0) invertFrom(out, at);
  else out.bytes[at] |= 0x80;
}

/** Leaves off the final 00, so that the result is a prefix of every text that starts with this one. */
export function writeOrderedPrefix(out: ByteWriter, bytes: Buffer, start: number, end: number): void {
  out.ensure(2 * (end - start) + 1);
  const target = out.bytes;
  let length = out.length;
  target[length++] = PRESENT;
  for (let at = start; at < end; at++) {
    const byte = bytes[at];
    if (byte < 2) target[length++] = 1;
    target[length++] = byte < 2 ? byte + 1 : byte;
  }
  out.length = length;
}

export function writeOrderedText(out: ByteWriter, bytes: Buffer, start: number, end: number): void {
  writeOrderedPrefix(out, bytes, start, end);
  out.byte(0);
}

export function writeOrderedCell(out: ByteWriter, kind: OrderKind, cell: Cell): void {
  if (typeof cell === 'string') writeOrderedText(out, bytesOf(cell), 0, cell.length);
  else writeOrderedNumber(out, kind, cell);
}

export function writeOrderedUint32(out: ByteWriter, value: number): void {
  const at = out.reserve(4);
  const bytes = out.bytes;
  bytes[at] = value >>> 24;
  bytes[at + 1] = value >>> 16;
  bytes[at + 2] = value >>> 8;
  bytes[at + 3] = value;
}

export function invertFrom(out: ByteWriter, start: number): void {
  for (let at = start; at < out.length; at++) out.bytes[at] ^= 0xff;
}

/** Decodes the value at `start`, and says where the next one begins. */
export function readOrdered(
  bytes: Buffer,
  start: number,
  kind: OrderKind,
  inverted: boolean,
): { cell: Cell; end: number } {
  const source = Buffer.from(bytes.subarray(start).map((byte) => (inverted ? ~byte : byte)));
  if (source[0] === ORDERED_NULL) return { cell: null, end: start + 1 };
  if (kind === 'text') {
    const length = source.indexOf(0);
    const text: number[] = [];
    for (let at = 1; at < length; at++) text.push(source[at] === 1 ? source[++at] - 1 : source[at]);
    return { cell: Buffer.from(text).toString('latin1'), end: start + length + 1 };
  }
  const negative = source[kind === 'double' ? 1 : 0] < ZERO;
  if (negative) for (let at = 0; at < source.length; at++) source[at] ^= 0xff;
  if (kind === 'double') {
    if (!negative) source[1] ^= 0x80;
    return { cell: source.readDoubleBE(1), end: start + 9 };
  }
  const width = source[0] - ZERO;
  const magnitude = BigInt(`0x0${source.toString('hex', 1, 1 + width)}`);
  return { cell: toExact(negative ? -magnitude : magnitude), end: start + 1 + width };
}

/** Orders two values of one type, NULL lowest. */
export function compareCells(left: Cell, right: Cell): number {
  if (left === null || right === null) return Number(left !== null) - Number(right !== null);
  if (left < right) return -1;
  return left > right ? 1 : 0;
}
