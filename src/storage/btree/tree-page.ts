/**
 * A B+ tree page, addressed by its offset in a buffer:
 *   crc u32 | page number u32 | epoch u32 | level u16 | count u16 | heap start u16 | cell offsets u16[count] |
 *   free space | cells
 * A cell is `key length u16 | key`, followed above the leaves (level > 0) by `child page u32`. Offsets are in key
 * order; cells lie in any order, with gaps where some were removed. The first key of an inner page is never compared.
 * The crc covers all that follows it.
 */
import { compareBytes, copyBytes, readInt32, readUint16, writeInt32, writeUint16 } from '../../base/bytes.js';
import { BLOCK_BYTES } from '../cache/frame-table.js';
import { checksum } from '../checksum.js';

export const PAGE_BYTES = BLOCK_BYTES;
/** Short enough that any page holds several keys, so that a split always makes room. */
export const MAX_TREE_KEY_BYTES = 640;
export const MAX_HEIGHT = 24;
export const IN_A_CIRCLE = 'its pages lead in a circle';

export const KEY_LENGTH_BYTES = 2;
/** `compareLeafCells` may read this far beyond a cell. */
export const WORD_SLACK_BYTES = 3;

const NUMBER = 4;
const EPOCH = 8;
const LEVEL = 12;
const COUNT = 14;
const HEAP_START = 16;
const OFFSETS = 18;

const spare = Buffer.allocUnsafeSlow(PAGE_BYTES);

export function initialise(bytes: Buffer, page: number, level: number): void {
  // The frame's last owner may have been another tenant, whose bytes must not reach this file.
  bytes.fill(0, page, page + PAGE_BYTES);
  writeUint16(bytes, page + LEVEL, level);
  writeUint16(bytes, page + HEAP_START, PAGE_BYTES);
}

export function label(bytes: Buffer, page: number, number: number, epoch: number): void {
  writeInt32(bytes, page + NUMBER, number);
  writeInt32(bytes, page + EPOCH, epoch);
}

export function seal(bytes: Buffer, page: number): void {
  writeInt32(bytes, page, checksum(bytes, page + NUMBER, page + PAGE_BYTES));
}

export function isSealed(bytes: Buffer, page: number): boolean {
  return readInt32(bytes, page) === checksum(bytes, page + NUMBER, page + PAGE_BYTES);
}

/** Whether every cell lies within the page, and the keys rise. */
export function isWellFormed(bytes: Buffer, page: number): boolean {
  const count = countOf(bytes, page);
  const heapStart = readUint16(bytes, page + HEAP_START);
  const childBytes = levelOf(bytes, page) > 0 ? 4 : 0;
  if (count === 0 || heapStart < OFFSETS + 2 * count || levelOf(bytes, page) >= MAX_HEIGHT) return false;
  let lastStart = 0;
  let lastEnd = 0;
  let cellBytes = 0;
  for (let index = 0; index < count; index++) {
    const start = keyStart(bytes, page, index);
    const end = start + readUint16(bytes, start - 2);
    if (start - 2 < page + heapStart || end + childBytes > page + PAGE_BYTES) return false;
    if (end - start > MAX_TREE_KEY_BYTES) return false;
    if (index > Math.sign(childBytes) && compareBytes(bytes, lastStart, lastEnd, bytes, start, end) >= 0) return false;
    lastStart = start;
    lastEnd = end;
    cellBytes += 2 + end - start + childBytes;
  }
  return heapStart + cellBytes <= PAGE_BYTES;
}

export function numberOf(bytes: Buffer, page: number): number {
  return readInt32(bytes, page + NUMBER);
}

export function epochOf(bytes: Buffer, page: number): number {
  return readInt32(bytes, page + EPOCH);
}

export function levelOf(bytes: Buffer, page: number): number {
  return readUint16(bytes, page + LEVEL);
}

export function countOf(bytes: Buffer, page: number): number {
  return readUint16(bytes, page + COUNT);
}

export function keyStart(bytes: Buffer, page: number, index: number): number {
  return page + readUint16(bytes, page + OFFSETS + 2 * index) + 2;
}

export function keyEnd(bytes: Buffer, page: number, index: number): number {
  const start = keyStart(bytes, page, index);
  return start + readUint16(bytes, start - 2);
}

export function childOf(bytes: Buffer, page: number, index: number): number {
  return readInt32(bytes, keyEnd(bytes, page, index));
}

export function setChild(bytes: Buffer, page: number, index: number, child: number): void {
  writeInt32(bytes, keyEnd(bytes, page, index), child);
}

/** The index of the key if it is there, or else the complement (~) of where it would go. Looks from `first` on. */
export function search(bytes: Buffer, page: number, first: number, key: Buffer, keyLength: number): number {
  let low = first;
  let high = countOf(bytes, page);
  // Every key between the bounds shares with the sought one as many leading bytes as both bounds do.
  let sharedWithLow = 0;
  let sharedWithHigh = 0;
  while (low < high) {
    const middle = (low + high) >> 1;
    const start = keyStart(bytes, page, middle);
    const length = readUint16(bytes, start - 2);
    const limit = Math.min(length, keyLength);
    let shared = Math.min(sharedWithLow, sharedWithHigh);
    while (shared < limit && bytes[start + shared] === key[shared]) shared++;
    const order = shared < limit ? bytes[start + shared] - key[shared] : length - keyLength;
    if (order === 0) return middle;
    if (order < 0) {
      low = middle + 1;
      sharedWithLow = shared;
    } else {
      high = middle;
      sharedWithHigh = shared;
    }
  }
  return ~low;
}

/** Which child of an inner page holds the key. */
export function childIndexFor(bytes: Buffer, page: number, key: Buffer, keyLength: number): number {
  const found = search(bytes, page, 1, key, keyLength);
  return found >= 0 ? found : ~found - 1;
}

/** Returns false, and changes nothing, if the page is too full. `child` is ignored in a leaf. */
export function insertCell(
  bytes: Buffer,
  page: number,
  index: number,
  key: Buffer,
  keyLength: number,
  child: number,
): boolean {
  const inner = levelOf(bytes, page) > 0;
  const cellBytes = 2 + keyLength + (inner ? 4 : 0);
  const count = countOf(bytes, page);
  const needed = OFFSETS + 2 * (count + 1) + cellBytes;
  if (readUint16(bytes, page + HEAP_START) < needed) {
    if (PAGE_BYTES - bytesOfCells(bytes, page, 0, count) < needed) return false;
    keepCells(bytes, page, count);
  }
  const cell = readUint16(bytes, page + HEAP_START) - cellBytes;
  writeUint16(bytes, page + cell, keyLength);
  copyBytes(key, 0, keyLength, bytes, page + cell + 2);
  if (inner) writeInt32(bytes, page + cell + 2 + keyLength, child);
  const at = page + OFFSETS + 2 * index;
  bytes.copyWithin(at + 2, at, page + OFFSETS + 2 * count);
  writeUint16(bytes, at, cell);
  writeUint16(bytes, page + COUNT, count + 1);
  writeUint16(bytes, page + HEAP_START, cell);
  return true;
}

/** Where a cell starts, in a page that begins its view. */
export function cellAt(page: DataView, index: number): number {
  return page.getUint16(OFFSETS + 2 * index, true);
}

/** For two index keys, of which neither is a prefix of the other, that have their first `shared` bytes in common. */
export function compareLeafCells(
  left: DataView,
  leftCell: number,
  right: DataView,
  rightCell: number,
  shared: number,
): number {
  const end = KEY_LENGTH_BYTES + left.getUint16(leftCell, true);
  for (let at = KEY_LENGTH_BYTES + shared; at < end; at += 4) {
    const leftWord = left.getUint32(leftCell + at);
    const rightWord = right.getUint32(rightCell + at);
    if (leftWord !== rightWord) return leftWord < rightWord ? -1 : 1;
  }
  return 0;
}

/** Adds a cell of at least four bytes to the end of a leaf that begins its view. Returns false if that is full. */
export function appendCell(leaf: DataView, source: DataView, cell: number): boolean {
  const cellBytes = KEY_LENGTH_BYTES + source.getUint16(cell, true);
  const count = leaf.getUint16(COUNT, true);
  const start = leaf.getUint16(HEAP_START, true) - cellBytes;
  if (start < OFFSETS + 2 * (count + 1)) return false;
  for (let at = cellBytes - 4; at > 0; at -= 4) leaf.setInt32(start + at, source.getInt32(cell + at, true), true);
  leaf.setInt32(start, source.getInt32(cell, true), true);
  leaf.setUint16(OFFSETS + 2 * count, start, true);
  leaf.setUint16(COUNT, count + 1, true);
  leaf.setUint16(HEAP_START, start, true);
  return true;
}

/** Gives a page the level and cells of one that begins its buffer. */
export function copyContent(source: Buffer, bytes: Buffer, page: number): void {
  copyBytes(source, LEVEL, PAGE_BYTES, bytes, page + LEVEL);
}

export function removeCell(bytes: Buffer, page: number, index: number): void {
  const count = countOf(bytes, page) - 1;
  const at = page + OFFSETS + 2 * index;
  bytes.copyWithin(at, at + 2, page + OFFSETS + 2 * (count + 1));
  writeUint16(bytes, page + COUNT, count);
}

/** The first cell of the upper half, by bytes. Both halves have at least one. */
export function splitPoint(bytes: Buffer, page: number): number {
  const count = countOf(bytes, page);
  let point = 0;
  for (let lower = 0; point < count - 1 && 2 * lower < PAGE_BYTES - OFFSETS; point++) {
    lower += 2 + bytesOfCells(bytes, page, point, point + 1);
  }
  return point;
}

/** Moves the cells from `point` on to an empty page of the same level. */
export function moveCells(bytes: Buffer, page: number, point: number, target: number): void {
  writeCells(bytes, page, point, countOf(bytes, page), bytes, target);
  keepCells(bytes, page, point);
}

function bytesOfCells(bytes: Buffer, page: number, first: number, end: number): number {
  const overhead = levelOf(bytes, page) > 0 ? 6 : 2;
  let total = 0;
  for (let index = first; index < end; index++) total += overhead + readUint16(bytes, keyStart(bytes, page, index) - 2);
  return total;
}

/** Keeps the first `count` cells, and closes the gaps between them. */
function keepCells(bytes: Buffer, page: number, count: number): void {
  copyBytes(bytes, page, page + PAGE_BYTES, spare, 0);
  writeCells(spare, 0, 0, count, bytes, page);
}

function writeCells(source: Buffer, page: number, first: number, end: number, bytes: Buffer, target: number): void {
  const childBytes = levelOf(source, page) > 0 ? 4 : 0;
  let heapStart = PAGE_BYTES;
  for (let index = first; index < end; index++) {
    const cellStart = keyStart(source, page, index) - 2;
    const cellEnd = keyEnd(source, page, index) + childBytes;
    heapStart -= cellEnd - cellStart;
    copyBytes(source, cellStart, cellEnd, bytes, target + heapStart);
    writeUint16(bytes, target + OFFSETS + 2 * (index - first), heapStart);
  }
  writeUint16(bytes, target + COUNT, end - first);
  writeUint16(bytes, target + HEAP_START, heapStart);
}
