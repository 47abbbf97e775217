/**
 * The seam through which all stored data passes, so that tests can put a disk here that loses power.
 * Nothing is durable until synced: a file's bytes by `sync`, its name by `syncFolder` on the folder that holds it.
 */

import { dirname, join } from 'node:path';
import { Semaphore } from '../../base/mutex.js';
import type { Cipher } from '../encryption/cipher.js';

export interface DiskFile {
  /** Fills the range, and returns fewer bytes only where the file ends. */
  read(target: Buffer, start: number, length: number, position: number): number;
  /** Writes all of the range or throws. */
  write(source: Buffer, start: number, length: number, position: number): void;
  /** Writes without holding up the thread; for data too large to write in a slice of time. */
  writeInBackground(chunks: readonly Buffer[], position: number): Promise<void>;
  size(): number;
  /** An encrypted file may keep a few bytes beyond `length`, until the next write there. */
  truncate(length: number): void;
  sync(): Promise<void>;
  close(): void;
}

/** `create` makes an empty file, replacing the content of one that exists. */
export type OpenMode = 'read' | 'write' | 'create';

export interface Encryption {
  /** Of the data key. */
  readonly keyId: string;
  /** The disk beneath, which shows the bytes as they are stored. */
  readonly plain: Disk;
  journalCipher(salt: Buffer): Cipher;
  /** A backup carries the keyring, so that another server with the same secret can read it. */
  copyKeyringTo(folder: string): Promise<void>;
}

export interface Disk {
  /** Set if it encrypts what is written through it. */
  readonly encryption?: Encryption;
  /** For a draft, `finalPath` is what it will be renamed to: an encrypted file opens only there. */
  open(path: string, mode: OpenMode, finalPath?: string): DiskFile;
  exists(path: string): boolean;
  /** Nothing, if the path is no file. */
  sizeOf(path: string): number | undefined;
  /** The names in a folder; none if there is no such folder. */
  list(folder: string): string[];
  /** Makes missing parents too. */
  makeFolder(path: string): void;
  rename(from: string, to: string): void;
  /** Removes a file, or a folder with all that it holds. It need not exist. */
  remove(path: string): void;
  syncFolder(path: string): Promise<void>;
}

const FILES_HELD_AT_ONCE = 4;
const throttles = new WeakMap<Disk, Semaphore>();

/** For a file that stays open across waits. Only a few do at once, so that no load can use up the descriptors. */
export function withFile<Result>(
  disk: Disk,
  path: string,
  mode: OpenMode,
  use: (file: DiskFile) => Promise<Result>,
  finalPath = path,
): Promise<Result> {
  const throttle = throttles.get(disk) ?? new Semaphore(FILES_HELD_AT_ONCE);
  throttles.set(disk, throttle);
  return throttle.run(async () => {
    const file = disk.open(path, mode, finalPath);
    try {
      return await use(file);
    } finally {
      file.close();
    }
  });
}

export function readWholeFile(disk: Disk, path: string): Buffer | undefined {
  if (!disk.exists(path)) return undefined;
  const file = disk.open(path, 'read');
  try {
    const bytes = Buffer.allocUnsafe(file.size());
    return bytes.subarray(0, file.read(bytes, 0, bytes.length, 0));
  } finally {
    file.close();
  }
}

/** After a crash the file holds its old content or its new, never a mix. One caller at a time per path. */
export async function replaceFile(
  disk: Disk,
  path: string,
  chunks: readonly Buffer[],
  draft = draftOf(path),
): Promise<void> {
  await writeSynced(disk, draft, chunks, path);
  disk.rename(draft, path);
  await disk.syncFolder(dirname(path));
}

/** Its content is synced, but not its name. */
export function writeSynced(disk: Disk, path: string, chunks: readonly Buffer[], finalPath = path): Promise<void> {
  const write = async (file: DiskFile): Promise<void> => {
    try {
      await file.writeInBackground(chunks, 0);
      await file.sync();
    } catch (error) {
      // It may be what has filled the disk.
      disk.remove(path);
      throw error;
    }
  };
  return withFile(disk, path, 'create', write, finalPath);
}

/** No tenant's or object's name can start with a dot, so the draft collides with none. */
export function draftOf(path: string): string {
  return join(dirname(path), `.draft-${path.slice(dirname(path).length + 1)}`);
}
