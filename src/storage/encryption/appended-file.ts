/**
 * An encrypted shard file. It grows by small appends, and a unit is written once: each write begins a new unit, so a
 * torn one cannot harm what was synced before it.
 *   unit: start u48 | length u16 | crc u32 | nonce | tag | content | zeros, up to one sector
 * `start` is where the content lies in the plain file. The crc covers the two numbers, so that a search can trust them
 * without the cipher, which authenticates them along with the unit's number.
 *
 * Invariant: starts never fall, and rise by at most CAPACITY from one unit to the next. Where two units overlap, the
 * later one counts; that is how the file is cut in the middle of a unit.
 */
import { readInt32, readUint48, writeInt32, writeUint48 } from '../../base/bytes.js';
import { assert } from '../../base/errors.js';
import { checksum } from '../checksum.js';
import type { DiskFile } from '../disk/disk.js';
import { type Cipher, SEAL_BYTES } from './cipher.js';
import { HEAD_BYTES, UNIT_BYTES, unitCountOf } from './file-head.js';

const UNIT = UNIT_BYTES.sector;
const EXTENT_BYTES = 8;
const LABEL_BYTES = EXTENT_BYTES + 4;
const CAPACITY = UNIT - LABEL_BYTES - SEAL_BYTES;
const RUN_UNITS = 512;

/** Scratch memory of this thread. */
const run = Buffer.allocUnsafeSlow(RUN_UNITS * UNIT);
const label = Buffer.alloc(LABEL_BYTES);
const context = Buffer.alloc(EXTENT_BYTES + 6);

interface Extent {
  readonly start: number;
  readonly end: number;
}

function offsetOf(number: number): number {
  return HEAD_BYTES + number * UNIT;
}

/** Nothing, for a unit that is damaged or was never written. */
function extentIn(units: Buffer, at: number): Extent | undefined {
  const [start, length] = [readUint48(units, at), units.readUInt16LE(at + 6)];
  const isSound = readInt32(units, at + EXTENT_BYTES) === checksum(units, at, at + EXTENT_BYTES);
  return isSound && length > 0 && length <= CAPACITY ? { start, end: start + length } : undefined;
}

function extentOf(file: DiskFile, number: number): Extent | undefined {
  return file.read(label, 0, LABEL_BYTES, offsetOf(number)) === LABEL_BYTES ? extentIn(label, 0) : undefined;
}

function contextOf(units: Buffer, at: number, number: number): Buffer {
  units.copy(context, 0, at, at + EXTENT_BYTES);
  writeUint48(context, EXTENT_BYTES, number);
  return context;
}

/** It needs no key. Unreadable units at the end count as full. */
export function appendedBytesOf(file: DiskFile): number {
  const count = unitCountOf(file, UNIT);
  for (let last = count - 1; last >= 0; last--) {
    const extent = extentOf(file, last);
    if (extent !== undefined) return extent.end + (count - 1 - last) * CAPACITY;
  }
  return count * CAPACITY;
}

export class AppendedFile implements DiskFile {
  constructor(
    private readonly file: DiskFile,
    private readonly cipher: Cipher,
  ) {}

  /** A unit that cannot be read gives zeros, so that the checksums of the entries in it fail, and no others. */
  read(target: Buffer, start: number, length: number, position: number): number {
    const wanted = target.subarray(start, start + length).fill(0);
    let filled = 0;
    for (let first = this.#locate(position), size = Math.ceil(length / CAPACITY) + 2; ; size *= 2) {
      const asked = Math.min(size, RUN_UNITS);
      const count = Math.floor(this.file.read(run, 0, asked * UNIT, offsetOf(first)) / UNIT);
      for (let number = first, at = 0; number < first + count; number++, at += UNIT) {
        const extent = extentIn(run, at);
        if (extent === undefined) continue;
        const from = extent.start - position;
        if (from >= length) return length;
        if (from < filled) wanted.fill(0, Math.max(0, from), filled);
        const content = extent.end > position ? this.#open(at, number, extent) : undefined;
        content?.copy(wanted, Math.max(0, from), Math.max(0, -from));
        filled = Math.min(length, extent.end - position);
      }
      if (count < asked) return Math.max(0, Math.min(length, this.size() - position));
      first += count;
    }
  }

  /** What the file holds from `position` on is given up. */
  write(source: Buffer, start: number, length: number, position: number): void {
    for (const [units, offset] of this.#runsOf(source.subarray(start, start + length), position)) {
      this.file.write(units, 0, units.length, offset);
    }
  }

  async writeInBackground(chunks: readonly Buffer[], position: number): Promise<void> {
    for (const [units, offset] of this.#runsOf(Buffer.concat(chunks), position)) {
      await this.file.writeInBackground([units], offset);
    }
  }

  size(): number {
    return appendedBytesOf(this.file);
  }

  /** The rest of the last unit stays until the next write, so that a cut needs no room on the disk. */
  truncate(length: number): void {
    this.#cut(length);
  }

  sync(): Promise<void> {
    return this.file.sync();
  }

  close(): void {
    this.file.close();
  }

  /** Returns how many units are left. */
  #cut(length: number): number {
    const count = unitCountOf(this.file, UNIT);
    let kept = length === 0 ? 0 : this.#locate(length - 1);
    for (let reach = 0; reach < length && kept < count; kept++) {
      const extent = extentOf(this.file, kept);
      if (extent !== undefined && extent.start >= length) break;
      reach = extent?.end ?? 0;
    }
    if (kept < count) this.file.truncate(offsetOf(kept));
    return kept;
  }

  /** The last unit that is known to start at or before a position. A binary search, which the invariant shortens. */
  #locate(position: number): number {
    let high = Math.max(0, unitCountOf(this.file, UNIT) - 1);
    let low = Math.min(high, Math.floor(position / CAPACITY));
    while (low < high) {
      const middle = Math.ceil((low + high) / 2);
      let [number, extent] = [middle, extentOf(this.file, middle)];
      while (extent === undefined && number < high) extent = extentOf(this.file, ++number);
      const bound = extent === undefined ? middle - 1 : number + Math.floor((position - extent.start) / CAPACITY);
      if (extent !== undefined && extent.start <= position) low = Math.min(high, bound);
      else high = Math.max(low, Math.min(middle - 1, bound));
    }
    return low;
  }

  /** The units that take these bytes, a run at a time, each with its offset. */
  *#runsOf(bytes: Buffer, position: number): Generator<[Buffer, number]> {
    assert(position <= this.size(), 'a shard file has no holes');
    for (let number = this.#cut(position), done = 0; done < bytes.length; ) {
      const units = Buffer.alloc(Math.min(RUN_UNITS, Math.ceil((bytes.length - done) / CAPACITY)) * UNIT);
      const offset = offsetOf(number);
      for (let at = 0; at < units.length; at += UNIT, done += CAPACITY) {
        this.#seal(bytes.subarray(done, done + CAPACITY), position + done, number++, units, at);
      }
      yield [units, offset];
    }
  }

  #seal(content: Buffer, start: number, number: number, units: Buffer, at: number): void {
    writeUint48(units, at, start);
    units.writeUInt16LE(content.length, at + 6);
    writeInt32(units, at + EXTENT_BYTES, checksum(units, at, at + EXTENT_BYTES));
    const [encrypted] = this.cipher.encrypt([content], contextOf(units, at, number), units, at + LABEL_BYTES);
    units.set(encrypted, at + LABEL_BYTES + SEAL_BYTES);
  }

  #open(at: number, number: number, { start, end }: Extent): Buffer | undefined {
    const sealed = run.subarray(at + LABEL_BYTES, at + LABEL_BYTES + SEAL_BYTES + end - start);
    return this.cipher.decrypt(sealed, contextOf(run, at, number));
  }
}
