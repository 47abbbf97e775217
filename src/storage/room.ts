import { join } from 'node:path';
import { type Disk, withFile } from './disk.js';

const PROBE_BYTES = 256 * 1024;

/** Throws unless the disk takes a write. Only trying tells, where there are quotas and reserved blocks. */
export async function checkRoom(disk: Disk, folder: string): Promise<void> {
  const path = join(folder, '.draft-room');
  try {
    await withFile(disk, path, 'create', async (file) => {
      await file.writeInBackground([Buffer.alloc(PROBE_BYTES)], 0);
      await file.sync();
    });
  } finally {
    disk.remove(path);
  }
}
