import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { type Disk, withFile } from './disk.js';

const PROBE_BYTES = 256 * 1024;
const LIMITS = '/proc/self/limits';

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

/** As the system words it; `prlimit` can change it while the process runs. */
export function fileSizeLimit(): string | undefined {
  return existsSync(LIMITS) ? /^Max file size +(\S+)/m.exec(readFileSync(LIMITS, 'utf8'))?.[1] : undefined;
}
