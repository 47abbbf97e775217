/** The real disk. Everything it creates is for the owner alone. */

import fs from 'node:fs';
import { dirname } from 'node:path';
import { promisify } from 'node:util';
import { isMainThread } from 'node:worker_threads';
import { systemErrorCode } from '../../base/errors.js';
import { syncFolder } from '../../base/folder-sync.js';
import { Semaphore } from '../../base/mutex.js';
import type { Disk, DiskFile, OpenMode } from './disk.js';
import { FILE_MODE, FOLDER_MODE, giveToOwnerOfFolder } from './file-owners.js';
import { ReadAhead } from './read-ahead.js';

const { O_RDONLY, O_RDWR, O_CREAT, O_TRUNC, O_NOFOLLOW, O_NOATIME = 0 } = fs.constants;
const FLAGS: Record<OpenMode, number> = {
  read: O_RDONLY,
  write: O_RDWR,
  create: O_RDWR | O_CREAT | O_TRUNC | O_NOFOLLOW,
};
const fdatasync = promisify(fs.fdatasync);
const write = promisify(fs.write);

/** Each holds a descriptor, and the runtime has only this many threads for them. */
const folderSyncs = new Semaphore(4);

/** Node takes the length of one read or write as a signed 32-bit number. */
const MAX_CALL_BYTES = 2 ** 30;
const capped = (bytes: number): number => Math.min(bytes, MAX_CALL_BYTES);
const MAX_SMALL_READ_BYTES = 16 * 1024;

class NodeFile implements DiskFile {
  constructor(
    readonly descriptor: number,
    private readonly readAhead: ReadAhead | undefined,
  ) {}

  read(target: Buffer, start: number, length: number, position: number): number {
    if (this.readAhead === undefined || length > MAX_SMALL_READ_BYTES)
      return this.#read(target, start, length, position);
    const startMs = performance.now();
    const count = this.#read(target, start, length, position);
    this.readAhead.note(startMs, performance.now());
    return count;
  }

  #read(target: Buffer, start: number, length: number, position: number): number {
    let done = 0;
    while (done < length) {
      const count = fs.readSync(this.descriptor, target, start + done, capped(length - done), position + done);
      if (count === 0) break;
      done += count;
    }
    return done;
  }

  write(source: Buffer, start: number, length: number, position: number): void {
    for (let done = 0; done < length; ) {
      done += fs.writeSync(this.descriptor, source, start + done, capped(length - done), position + done);
    }
  }

  async writeInBackground(chunks: readonly Buffer[], position: number): Promise<void> {
    let at = position;
    for (const chunk of chunks) {
      for (let done = 0; done < chunk.length; ) {
        done += (await write(this.descriptor, chunk, done, capped(chunk.length - done), at + done)).bytesWritten;
      }
      at += chunk.length;
    }
  }

  size(): number {
    return fs.fstatSync(this.descriptor).size;
  }

  truncate(length: number): void {
    fs.ftruncateSync(this.descriptor, length);
  }

  sync(): Promise<void> {
    return fdatasync(this.descriptor);
  }

  close(): void {
    fs.closeSync(this.descriptor);
  }
}

/** Only "there is no such path" gives the fallback: a path that cannot be read must not pass for an absent one. */
function unlessAbsent<Result>(read: () => Result, fallback: Result): Result {
  try {
    return read();
  } catch (error) {
    const code = systemErrorCode(error);
    if (code === 'ENOENT' || code === 'ENOTDIR') return fallback;
    throw error;
  }
}

/** Noting the time of access slows the first read after a write. Only a file's owner may skip it. */
function openDescriptor(path: string, flags: number): number {
  try {
    return fs.openSync(path, flags | O_NOATIME, FILE_MODE);
  } catch (error) {
    if (systemErrorCode(error) !== 'EPERM') throw error;
    return fs.openSync(path, flags, FILE_MODE);
  }
}

function makeFolder(path: string): void {
  const first = fs.mkdirSync(path, { recursive: true, mode: FOLDER_MODE });
  const made: string[] = [];
  for (let folder = path; first !== undefined && folder.length >= first.length; folder = dirname(folder))
    made.unshift(folder);
  made.forEach(giveToOwnerOfFolder);
}

export const nodeDisk: Disk = {
  open(path, mode) {
    const descriptor = openDescriptor(path, FLAGS[mode]);
    if (mode === 'create') giveToOwnerOfFolder(path);
    // Only workers read ahead: the main thread leaves slow reads to them.
    return new NodeFile(descriptor, isMainThread ? undefined : new ReadAhead(path));
  },
  exists: (path) => unlessAbsent(() => fs.statSync(path, { throwIfNoEntry: false }) !== undefined, false),
  sizeOf(path) {
    const status = unlessAbsent(() => fs.statSync(path, { throwIfNoEntry: false }), undefined);
    return status?.isFile() ? status.size : undefined;
  },
  list: (folder) => unlessAbsent(() => fs.readdirSync(folder), []),
  makeFolder,
  rename: (from, to) => fs.renameSync(from, to),
  remove: (path) => fs.rmSync(path, { recursive: true, force: true }),
  syncFolder: (path) => folderSyncs.run(() => syncFolder(path)),
};
