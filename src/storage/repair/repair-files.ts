/** A stored file that fails its checksum is moved aside. One whose checksum is what is damaged gets a new one. */
import { dirname, join } from 'node:path';
import { unlessDamaged } from '../damaged-file.js';
import { type Disk, replaceFile } from '../disk/disk.js';
import { checkedFiles, checkStoredFile, encodeChecksum, readVersions, versionOfFile } from '../file-checksums.js';
import { checksumPathOf } from '../paths.js';
import type { Evidence } from './evidence.js';

export async function repairStoredFiles(disk: Disk, evidence: Evidence, root: string, tenant: string): Promise<void> {
  for (const path of checkedFiles(disk, root, tenant)) {
    const checksumPath = checksumPathOf(path);
    const hasChecksum = unlessDamaged(() => readVersions(disk, path)) !== undefined;
    if (hasChecksum && unlessDamaged(() => checkStoredFile(disk, path)) !== undefined) continue;
    const version = hasChecksum || !disk.exists(path) ? undefined : unlessDamaged(() => versionOfFile(disk, path));
    if (version === undefined) {
      await evidence.report([{ verdict: 'lost', path, text: 'the stored file is missing, or fails its checksum' }]);
      await evidence.moveAside(path);
      disk.remove(checksumPath);
      await disk.syncFolder(dirname(checksumPath));
    } else {
      await evidence.report([{ verdict: 'doubtful', path, text: 'its checksum was damaged, and is taken anew' }]);
      await evidence.copyAside(checksumPath);
      await replaceFile(disk, checksumPath, encodeChecksum(version), join(root, tenant, '.draft-checksum'));
    }
  }
}
