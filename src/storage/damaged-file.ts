import { systemErrorCode } from '../base/errors.js';
import type { Disk, DiskFile } from './disk/disk.js';
import { DamageError, decodeHeader, FILE_HEADER_BYTES, type FileKind } from './file-format.js';

const SECTOR_BYTES = 512;
const WINDOW_BYTES = 2 ** 20;

/**
 * Any other error, such as a lack of rights or of descriptors, says nothing about the file, and must end the repair.
 */
export function unlessDamaged<Result>(read: () => Result): Result | undefined {
  try {
    return read();
  } catch (error) {
    if (error instanceof DamageError || systemErrorCode(error) === 'EIO') return undefined;
    throw error;
  }
}

export function readablePart(disk: Disk, path: string, length?: number): Buffer {
  const file = new DamagedFile(disk, path);
  try {
    return Buffer.from(file.bytesAt(0, length ?? file.size));
  } finally {
    file.close();
  }
}

export class DamagedFile {
  readonly size: number;
  readonly #file: DiskFile | undefined;
  #window = Buffer.alloc(0);
  #windowStart = 0;

  constructor(
    disk: Disk,
    readonly path: string,
  ) {
    this.#file = disk.exists(path) ? unlessDamaged(() => disk.open(path, 'read')) : undefined;
    this.size = unlessDamaged(() => this.#file?.size()) ?? 0;
  }

  header(kind: FileKind): ReturnType<typeof decodeHeader> | undefined {
    return unlessDamaged(() => decodeHeader(kind, this.path, this.bytesAt(0, FILE_HEADER_BYTES)));
  }

  /** The bytes stay valid, and must not be changed. */
  bytesAt(offset: number, length: number): Buffer {
    if (offset < this.#windowStart || offset + length > this.#windowStart + this.#window.length) {
      this.#window = Buffer.alloc(Math.max(length, Math.min(WINDOW_BYTES, this.size - offset)));
      this.#windowStart = offset;
      this.#fill(offset, offset + this.#window.length);
    }
    return this.#window.subarray(offset - this.#windowStart, offset - this.#windowStart + length);
  }

  read(target: Buffer, start: number, length: number, position: number): number {
    return this.bytesAt(position, length).copy(target, start);
  }

  close(): void {
    this.#file?.close();
  }

  /** Halves a range that cannot be read, so that only its bad sectors are given up. */
  #fill(start: number, end: number): void {
    const at = start - this.#windowStart;
    if (unlessDamaged(() => this.#file?.read(this.#window, at, end - start, start) ?? 0) !== undefined) return;
    this.#window.fill(0, at, at + end - start);
    const [first, last] = [Math.floor(start / SECTOR_BYTES), Math.floor((end - 1) / SECTOR_BYTES)];
    if (first >= last) return;
    const middle = Math.ceil((first + last) / 2) * SECTOR_BYTES;
    this.#fill(start, middle);
    this.#fill(middle, end);
  }
}
