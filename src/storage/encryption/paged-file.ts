/**
 * An encrypted file of units that are all full but the last, each encrypted by itself:
 *   unit: length of its content u32 | nonce | tag | content | zeros, up to the size of a unit
 * A unit opens only at its own place in its own file. To change one is to write all of it again, with a new nonce. That
 * suits files that are synced once they are whole, and indexes, where a unit is one page. A file whose units are
 * sectors is only read: see `format1/defaults.ts`.
 */
import { NO_BYTES, readUint32, writeInt32, writeUint48 } from '../../base/bytes.js';
import { assert } from '../../base/errors.js';
import type { DiskFile } from '../disk/disk.js';
import { DamageError } from '../file-format.js';
import { type Cipher, SEAL_BYTES } from './cipher.js';
import { HEAD_BYTES, UNIT_BYTES, unitCountOf } from './file-head.js';

const LENGTH_BYTES = 4;
const UNIT_OVERHEAD = LENGTH_BYTES + SEAL_BYTES;
const RUN_BYTES = 256 * 1024;

/** Scratch memory of this thread. */
const run = Buffer.allocUnsafeSlow(RUN_BYTES);
const context = Buffer.alloc(6);

/** It needs no key. A last unit that was never written, or is damaged, counts as full. */
export function pagedBytesOf(file: DiskFile, unitBytes: number): number {
  const [count, capacity, length] = [
    unitCountOf(file, unitBytes),
    unitBytes - UNIT_OVERHEAD,
    Buffer.alloc(LENGTH_BYTES),
  ];
  if (count === 0) return 0;
  file.read(length, 0, LENGTH_BYTES, HEAD_BYTES + (count - 1) * unitBytes);
  return (count - 1) * capacity + Math.min(capacity, readUint32(length, 0) || capacity);
}

export class PagedFile implements DiskFile {
  readonly #capacity: number;

  constructor(
    private readonly file: DiskFile,
    private readonly path: string,
    private readonly cipher: Cipher,
    private readonly unitBytes: number,
  ) {
    this.#capacity = unitBytes - UNIT_OVERHEAD;
  }

  read(target: Buffer, start: number, length: number, position: number): number {
    const [capacity, unitBytes] = [this.#capacity, this.unitBytes];
    for (let done = 0; done < length; ) {
      const first = Math.floor((position + done) / capacity);
      const wanted = Math.min(Math.ceil((position + length) / capacity) - first, Math.floor(RUN_BYTES / unitBytes));
      const count = Math.floor(this.file.read(run, 0, wanted * unitBytes, this.#offsetOf(first)) / unitBytes);
      for (let number = first; number < first + count; number++) {
        const from = position + done - number * capacity;
        const end = Math.min(capacity, from + length - done);
        const content = this.#contentUpTo(end, number, this.#open(run, (number - first) * unitBytes, number));
        if (content.length > from) done += content.copy(target, start + done, from, end);
        if (content.length < end) return done;
      }
      if (count < wanted) return done;
    }
    return length;
  }

  write(source: Buffer, start: number, length: number, position: number): void {
    for (const [units, offset] of this.#runsOf(source.subarray(start, start + length), position)) {
      this.file.write(units, 0, units.length, offset);
    }
  }

  async writeInBackground(chunks: readonly Buffer[], position: number): Promise<void> {
    let at = position;
    for (const chunk of chunks) {
      for (const [units, offset] of this.#runsOf(chunk, at)) await this.file.writeInBackground([units], offset);
      at += chunk.length;
    }
  }

  size(): number {
    return pagedBytesOf(this.file, this.unitBytes);
  }

  truncate(): void {
    assert(false, 'only shard files and the journal are cut');
  }

  sync(): Promise<void> {
    return this.file.sync();
  }

  close(): void {
    this.file.close();
  }

  #offsetOf(number: number): number {
    return HEAD_BYTES + number * this.unitBytes;
  }

  /**
   * Shorter than `end` only where the file ends. A sector that cannot be read gives zeros, so that the checksums of the
   * entries in it fail, and no others in the same read.
   */
  #contentUpTo(end: number, number: number, content: Buffer | undefined): Buffer {
    if (content !== undefined && (content.length >= end || number + 1 === unitCountOf(this.file, this.unitBytes)))
      return content;
    if (this.unitBytes === UNIT_BYTES.sector) return Buffer.concat([content ?? NO_BYTES], end);
    throw new DamageError(this.path, number * this.#capacity, 'a unit fails its authentication');
  }

  /** The units that take these bytes, a run at a time, each with its offset. The one before must have been written. */
  *#runsOf(bytes: Buffer, position: number): Generator<[Buffer, number]> {
    const [capacity, unitBytes] = [this.#capacity, this.unitBytes];
    const end = Math.ceil((position + bytes.length) / capacity);
    for (let first = Math.floor(position / capacity); first < end && bytes.length > 0; ) {
      const count = Math.min(end - first, Math.floor(RUN_BYTES / unitBytes));
      const units = Buffer.alloc(count * unitBytes);
      for (let number = first; number < first + count; number++) {
        const offset = number * capacity - position;
        const part = bytes.subarray(Math.max(0, offset), offset + capacity);
        const content = part.length === capacity ? part : this.#merged(number, part, Math.max(0, -offset));
        this.#seal(content, number, units, (number - first) * unitBytes);
      }
      yield [units, this.#offsetOf(first)];
      first += count;
    }
  }

  #merged(number: number, part: Buffer, at: number): Buffer {
    const stored = this.#storedContent(number);
    const content = Buffer.concat([stored], Math.max(stored.length, at + part.length));
    part.copy(content, at);
    return content;
  }

  /** Empty, if the unit is absent or unreadable. */
  #storedContent(number: number): Buffer {
    const unit = Buffer.alloc(this.unitBytes);
    this.file.read(unit, 0, unit.length, this.#offsetOf(number));
    return this.#open(unit, 0, number) ?? NO_BYTES;
  }

  #seal(content: Buffer, number: number, units: Buffer, at: number): void {
    writeUint48(context, 0, number);
    writeInt32(units, at, content.length);
    units.set(this.cipher.encrypt([content], context, units, at + LENGTH_BYTES)[0], at + UNIT_OVERHEAD);
  }

  #open(units: Buffer, at: number, number: number): Buffer | undefined {
    const length = readUint32(units, at);
    if (length === 0 || length > this.#capacity) return undefined;
    writeUint48(context, 0, number);
    return this.cipher.decrypt(units.subarray(at + LENGTH_BYTES, at + UNIT_OVERHEAD + length), context);
  }
}
