/** A file for what does not fit in memory. It has no name, so it is gone once it is closed, or the process has ended. */

import { join } from 'node:path';
import { assert, isOutOfRoom, ShardwellError } from '../../base/errors.js';
import type { Host } from '../host.js';
import type { DiskFile } from './disk.js';

export class SpillFile {
  #file: DiskFile | undefined;

  constructor(
    private readonly host: Host,
    private readonly folder: string,
  ) {}

  write(bytes: Buffer, position: number): void {
    try {
      this.#file ??= this.#create();
      this.#file.write(bytes, 0, bytes.length, position);
    } catch (error) {
      if (!isOutOfRoom(error)) throw error;
      throw new ShardwellError('transaction_too_large', 'The disk has no room for the writes of the transaction');
    }
  }

  read(position: number, length: number): Buffer {
    const bytes = Buffer.allocUnsafe(length);
    assert(this.#file?.read(bytes, 0, length, position) === length, 'only what has been written is read');
    return bytes;
  }

  close(): void {
    this.#file?.close();
    this.#file = undefined;
  }

  #create(): DiskFile {
    const { disk } = this.host;
    const path = join(this.folder, this.host.randomBytes(8).toString('hex'));
    disk.makeFolder(this.folder);
    try {
      return disk.open(path, 'create');
    } finally {
      disk.remove(path);
    }
  }
}
