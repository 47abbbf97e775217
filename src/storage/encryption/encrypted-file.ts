/**
 * A file whose content is kept in units that are each encrypted by themselves:
 *   file: head | the same head again | units
 *   head: file header (salt of the file's key, size of a unit) | id of the data key | zeros, up to 256 bytes
 *   unit: length of its content u32 | nonce | tag | content | zeros, up to the size of a unit
 * A unit opens only at its own place in its own file. To change one is to write all of it again, with a new nonce.
 * The file is not bound to its path, since drafts, backups and repairs rename files and whole folders.
 *
 * A shard file grows within a unit that holds synced entries. So its unit is one sector, which a disk writes whole or
 * not at all. Other files never change a unit that a checkpoint needs, and have units of one page.
 */

import { randomBytes } from 'node:crypto';
import { NO_BYTES, readUint32, readUint48, writeInt32, writeUint48 } from '../../values/bytes.js';
import { assert } from '../../values/errors.js';
import { unlessDamaged } from '../damaged-file.js';
import type { DiskFile } from '../disk.js';
import { DamageError, decodeHeader, encodeHeader, FILE_HEADER_BYTES, startsAs } from '../file-format.js';
import { BLOCK_BYTES } from '../frame-table.js';
import { Cipher, SEAL_BYTES } from './cipher.js';
import { type DataKey, KEY_ID_BYTES } from './keyring.js';

const SECTOR_BYTES = 512;
const HEAD_BYTES = SECTOR_BYTES;
/** Nothing in the file can be read without its salt, so one flipped bit must not destroy that. */
const COPY_BYTES = HEAD_BYTES / 2;
const LENGTH_BYTES = 4;
const UNIT_OVERHEAD = LENGTH_BYTES + SEAL_BYTES;
export const UNIT_BYTES = { sector: SECTOR_BYTES, page: BLOCK_BYTES + UNIT_OVERHEAD };
const RUN_BYTES = 256 * 1024;

/** Scratch memory of this thread. */
const run = Buffer.allocUnsafeSlow(RUN_BYTES);
const context = Buffer.alloc(6);

export interface Head {
  readonly keyId: string;
  readonly salt: Buffer;
  readonly unitBytes: number;
}

function headOf(bytes: Buffer, path: string): Head {
  const [, , unitBytes] = decodeHeader('encrypted', path, bytes);
  if (!Object.values(UNIT_BYTES).includes(unitBytes))
    throw new DamageError(path, 0, 'its units have an impossible size');
  return {
    keyId: bytes.toString('hex', FILE_HEADER_BYTES, FILE_HEADER_BYTES + KEY_ID_BYTES),
    salt: bytes.subarray(12, 24),
    unitBytes,
  };
}

/** Nothing, if the file does not start as an encrypted one. Of the two copies, it takes one with `keyId` if it can. */
export function readHead(file: DiskFile, path: string, keyId?: string): Head | undefined {
  const bytes = Buffer.alloc(HEAD_BYTES);
  file.read(bytes, 0, bytes.length, 0);
  const copies = [bytes, bytes.subarray(COPY_BYTES)].filter((copy) => startsAs('encrypted', copy));
  const heads = copies.flatMap((copy) => unlessDamaged(() => headOf(copy, path)) ?? []);
  return (
    heads.find((head) => head.keyId === keyId) ??
    heads.at(0) ??
    (copies.length === 0 ? undefined : headOf(copies[0], path))
  );
}

export function writeHead(file: DiskFile, path: string, key: DataKey, unitBytes: number): Head {
  const salt = randomBytes(12);
  const header = encodeHeader('encrypted', [readUint48(salt, 0), readUint48(salt, 6), unitBytes]);
  const copy = Buffer.concat([header, Buffer.from(key.id, 'hex')], COPY_BYTES);
  file.write(Buffer.concat([copy, copy]), 0, HEAD_BYTES, 0);
  return headOf(copy, path);
}

function unitCountOf(file: DiskFile, unitBytes: number): number {
  return Math.max(0, Math.floor((file.size() - HEAD_BYTES) / unitBytes));
}

/** It needs no key. A last unit that was never written, or is damaged, counts as full. */
export function contentBytesOf(file: DiskFile, { unitBytes }: Head): number {
  const [count, capacity, length] = [
    unitCountOf(file, unitBytes),
    unitBytes - UNIT_OVERHEAD,
    Buffer.alloc(LENGTH_BYTES),
  ];
  if (count === 0) return 0;
  file.read(length, 0, LENGTH_BYTES, HEAD_BYTES + (count - 1) * unitBytes);
  return (count - 1) * capacity + Math.min(capacity, readUint32(length, 0) || capacity);
}

export class EncryptedFile implements DiskFile {
  readonly #cipher: Cipher;
  readonly #unitBytes: number;
  readonly #capacity: number;

  constructor(
    private readonly file: DiskFile,
    private readonly path: string,
    private readonly head: Head,
    key: DataKey,
  ) {
    this.#cipher = new Cipher(key.bytes, 'file', head.salt);
    this.#unitBytes = head.unitBytes;
    this.#capacity = head.unitBytes - UNIT_OVERHEAD;
  }

  read(target: Buffer, start: number, length: number, position: number): number {
    const [capacity, unitBytes] = [this.#capacity, this.#unitBytes];
    for (let done = 0; done < length; ) {
      const first = Math.floor((position + done) / capacity);
      const wanted = Math.min(Math.ceil((position + length) / capacity) - first, Math.floor(RUN_BYTES / unitBytes));
      const count = Math.floor(this.file.read(run, 0, wanted * unitBytes, this.#placeOf(first)) / unitBytes);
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
    for (const [units, place] of this.#runsOf(source.subarray(start, start + length), position)) {
      this.file.write(units, 0, units.length, place);
    }
  }

  async writeInBackground(chunks: readonly Buffer[], position: number): Promise<void> {
    let at = position;
    for (const chunk of chunks) {
      for (const [units, place] of this.#runsOf(chunk, at)) await this.file.writeInBackground([units], place);
      at += chunk.length;
    }
  }

  size(): number {
    return contentBytesOf(this.file, this.head);
  }

  /** Whichever of its two steps a crash undoes, the bytes before `length` stay. */
  truncate(length: number): void {
    assert(length <= this.size(), 'an encrypted file is only ever shortened');
    const [last, keptBytes] = [Math.floor(length / this.#capacity), length % this.#capacity];
    if (keptBytes > 0) {
      const unit = Buffer.alloc(this.#unitBytes);
      this.#seal(Buffer.concat([this.#storedContent(last)], keptBytes), last, unit, 0);
      this.file.write(unit, 0, unit.length, this.#placeOf(last));
    }
    this.file.truncate(this.#placeOf(Math.ceil(length / this.#capacity)));
  }

  sync(): Promise<void> {
    return this.file.sync();
  }

  close(): void {
    this.file.close();
  }

  #placeOf(number: number): number {
    return HEAD_BYTES + number * this.#unitBytes;
  }

  /**
   * Shorter than `end` only where the file ends. A sector that cannot be read gives zeros, so that the checksums of the
   * entries in it fail, and no others in the same read.
   */
  #contentUpTo(end: number, number: number, content: Buffer | undefined): Buffer {
    if (content !== undefined && (content.length >= end || number + 1 === unitCountOf(this.file, this.#unitBytes)))
      return content;
    if (this.#unitBytes === SECTOR_BYTES) return Buffer.concat([content ?? NO_BYTES], end);
    throw new DamageError(this.path, number * this.#capacity, 'a unit fails its authentication');
  }

  /** The units that take these bytes, a run at a time, each with its place. The one before must have been written. */
  *#runsOf(bytes: Buffer, position: number): Generator<[Buffer, number]> {
    const [capacity, unitBytes] = [this.#capacity, this.#unitBytes];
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
      yield [units, this.#placeOf(first)];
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
    const unit = Buffer.alloc(this.#unitBytes);
    this.file.read(unit, 0, unit.length, this.#placeOf(number));
    return this.#open(unit, 0, number) ?? NO_BYTES;
  }

  #seal(content: Buffer, number: number, units: Buffer, at: number): void {
    writeUint48(context, 0, number);
    writeInt32(units, at, content.length);
    units.set(this.#cipher.encrypt([content], context, units, at + LENGTH_BYTES)[0], at + UNIT_OVERHEAD);
  }

  #open(units: Buffer, at: number, number: number): Buffer | undefined {
    const length = readUint32(units, at);
    if (length === 0 || length > this.#capacity) return undefined;
    writeUint48(context, 0, number);
    return this.#cipher.decrypt(units.subarray(at + LENGTH_BYTES, at + UNIT_OVERHEAD + length), context);
  }
}
