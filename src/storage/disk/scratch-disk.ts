/**
 * A disk for an engine whose data is not wanted. It keeps a few small shard and index files in memory that threads
 * share, so that what leaves a cache can be read again. All other files are lost at once, and no folder ever holds
 * anything.
 *   for each file: hash of its path i32 | length i32;  then each file's bytes
 */
import { copyBytes } from '../../base/bytes.js';
import { assert } from '../../base/errors.js';
import { hashOf } from '../shard/key-hash.js';
import type { Disk, DiskFile } from './disk.js';

const MAX_FILES = 256;
const FILE_BYTES = 2 ** 20;
const TABLE_BYTES = 8 * MAX_FILES;

export function scratchMemory(): SharedArrayBuffer {
  return new SharedArrayBuffer(TABLE_BYTES + MAX_FILES * FILE_BYTES);
}

/** Positions are made true integers, as in `frame-table.ts`. */
class ScratchFile implements DiskFile {
  /** Without a number, it keeps nothing. */
  constructor(
    private readonly table: Int32Array,
    private readonly bytes: Buffer,
    private readonly number: number | undefined,
  ) {}

  read(target: Buffer, start: number, length: number, position: number): number {
    const count = Math.max(0, Math.min(length, this.size() - position)) | 0;
    const from = ((this.number ?? 0) * FILE_BYTES + position) | 0;
    copyBytes(this.bytes, from, from + count, target, start);
    return count;
  }

  write(source: Buffer, start: number, length: number, position: number): void {
    if (this.number === undefined) return;
    assert(position + length <= FILE_BYTES, 'a scratch file is small');
    copyBytes(source, start, start + length, this.bytes, (this.number * FILE_BYTES + position) | 0);
    this.truncate(Math.max(this.size(), position + length));
  }

  /** No shard or index file is written this way. */
  async writeInBackground(): Promise<void> {}

  size(): number {
    return this.number === undefined ? 0 : Atomics.load(this.table, 2 * this.number + 1);
  }

  truncate(length: number): void {
    if (this.number !== undefined) Atomics.store(this.table, 2 * this.number + 1, length);
  }

  async sync(): Promise<void> {}

  close(): void {}
}

export function scratchDisk(memory: SharedArrayBuffer): Disk {
  const [table, bytes] = [new Int32Array(memory, 0, 2 * MAX_FILES), Buffer.from(memory, TABLE_BYTES)];
  return {
    open: (path) => new ScratchFile(table, bytes, /\.(shard|index)$/.test(path) ? numberOf(table, path) : undefined),
    exists: () => false,
    sizeOf: () => undefined,
    list: () => [],
    makeFolder(): void {},
    rename(): void {},
    remove(): void {},
    async syncFolder(): Promise<void> {},
  };
}

function numberOf(table: Int32Array, path: string): number {
  const hash = hashOf(path) | 1;
  for (let number = 0; number < MAX_FILES; number++) {
    const holder = Atomics.compareExchange(table, 2 * number, 0, hash);
    if (holder === 0 || holder === hash) return number;
  }
  assert(false, 'scratch files are few');
}
