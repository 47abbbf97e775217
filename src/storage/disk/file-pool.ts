/**
 * Keeps the number of open descriptors bounded, however many shards and indexes there are.
 *
 * A file may be closed with unsynced writes, and synced later through a new descriptor. Linux, from 4.17, reports a
 * failed writeback to that descriptor too, but not if it has dropped the inode from memory in between. To close that
 * gap, making room would have to wait for a sync in the middle of a read or write, or descriptors go unbounded.
 */
import { dirname } from 'node:path';
import type { Disk, DiskFile, OpenMode } from './disk.js';

export class FilePool {
  /** Least recently used first. */
  readonly #open = new Map<PooledFile, DiskFile>();
  #newest: PooledFile | undefined;

  constructor(
    readonly disk: Disk,
    private readonly capacity: number,
  ) {}

  descriptorOf(file: PooledFile, mode: OpenMode): DiskFile {
    let descriptor = this.#open.get(file);
    if (descriptor !== undefined && file === this.#newest) return descriptor;
    if (descriptor === undefined) {
      this.#makeRoom();
      if (mode === 'create') this.disk.makeFolder(dirname(file.path));
      descriptor = this.disk.open(file.path, mode);
    }
    this.#open.delete(file);
    this.#open.set(file, descriptor);
    this.#newest = file;
    return descriptor;
  }

  /** Takes the descriptor out of the pool; the caller closes it. */
  release(file: PooledFile): DiskFile | undefined {
    const descriptor = this.#open.get(file);
    this.#open.delete(file);
    return descriptor;
  }

  closeAll(): void {
    for (const file of this.#open.keys()) file.close();
  }

  #makeRoom(): void {
    if (this.#open.size < this.capacity) return;
    const [oldest] = this.#open.keys();
    oldest.close();
  }
}

/** A file that is opened when it is needed. In mode `create` it does not exist until it is first written. */
export class PooledFile {
  /** Whether the file's name may still be lost in a crash. */
  isNew: boolean;
  #mode: OpenMode;

  constructor(
    private readonly pool: FilePool,
    readonly path: string,
    mode: OpenMode,
  ) {
    this.#mode = mode;
    this.isNew = mode === 'create';
  }

  read(target: Buffer, start: number, length: number, position: number): number {
    return this.#descriptor().read(target, start, length, position);
  }

  write(source: Buffer, start: number, length: number, position: number): void {
    this.#descriptor().write(source, start, length, position);
  }

  exists(): boolean {
    return this.pool.disk.exists(this.path);
  }

  size(): number {
    return this.#descriptor().size();
  }

  truncate(length: number): void {
    this.#descriptor().truncate(length);
  }

  async sync(): Promise<void> {
    // Out of the pool, the descriptor cannot be closed under the sync.
    const descriptor = this.#descriptor();
    this.pool.release(this);
    try {
      await descriptor.sync();
    } finally {
      descriptor.close();
    }
  }

  close(): void {
    this.pool.release(this)?.close();
  }

  #descriptor(): DiskFile {
    const descriptor = this.pool.descriptorOf(this, this.#mode);
    if (this.#mode === 'create') this.#mode = 'write';
    return descriptor;
  }
}
