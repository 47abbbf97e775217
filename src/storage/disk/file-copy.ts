import { join } from 'node:path';
import { checksumOfAll } from '../checksum.js';
import type { Pace } from '../pacer.js';
import type { Disk } from './disk.js';

const CHUNK_BYTES = 2 ** 20;

export interface CopiedFile {
  readonly name: string;
  readonly bytes: number;
  readonly checksum: number;
}

/** Copies a folder's files, durably, into a new folder. A file that is deleted meanwhile may be left out. */
export async function copyFolder(disk: Disk, from: string, to: string, pace: Pace): Promise<CopiedFile[]> {
  const copied: CopiedFile[] = [];
  disk.makeFolder(to);
  for (const name of disk.list(from).sort()) {
    if (disk.exists(join(from, name))) {
      copied.push({
        name,
        ...(await copyFile({ disk, path: join(from, name) }, { disk, path: join(to, name) }, pace)),
      });
    }
  }
  await disk.syncFolder(to);
  return copied;
}

interface FileOnDisk {
  readonly disk: Disk;
  readonly path: string;
  /** For a draft: the path that it will be renamed to. */
  readonly finalPath?: string;
}

/** The copy is synced, but not its name. */
export async function copyFile(from: FileOnDisk, to: FileOnDisk, pace?: Pace): Promise<Omit<CopiedFile, 'name'>> {
  const source = from.disk.open(from.path, 'read');
  try {
    const target = to.disk.open(to.path, 'create', to.finalPath);
    try {
      const chunk = Buffer.allocUnsafe(Math.min(CHUNK_BYTES, source.size() + 1));
      let [bytes, checksum] = [0, 0];
      for (
        let count = source.read(chunk, 0, chunk.length, 0);
        count > 0;
        count = source.read(chunk, 0, chunk.length, bytes)
      ) {
        checksum = checksumOfAll([chunk.subarray(0, count)], checksum);
        await target.writeInBackground([chunk.subarray(0, count)], bytes);
        bytes += count;
        if (pace?.due()) await pace.pause();
      }
      await target.sync();
      return { bytes, checksum };
    } finally {
      target.close();
    }
  } finally {
    source.close();
  }
}

/** The bytes of all the files in a folder, and in those within it. */
export async function measureFolder(disk: Disk, folder: string, pace: Pace): Promise<number> {
  let bytes = 0;
  for (const path of disk.list(folder).map((name) => join(folder, name))) {
    bytes += disk.sizeOf(path) ?? (await measureFolder(disk, path, pace));
    if (pace.due()) await pace.pause();
  }
  return bytes;
}
