/**
 * Format 1 removed a dropped object's stored files after the drop's commit. Before that commit it left the mark
 * `<object>/.dropped`, by which the files were kept from the next object of that name.
 */
import { join } from 'node:path';
import { ShardwellError } from '../../base/errors.js';
import { isValidName } from '../../base/names.js';
import type { Disk } from '../disk/disk.js';
import { filesFolder } from '../paths.js';
import { StoredFiles } from '../stored-files.js';

type IsObject = (tenant: string, name: string) => boolean;

/** Once what was replayed is durable, and before any commit. It needs no room, and may be repeated. */
export async function finishDrops(disk: Disk, root: string, isObject: IsObject): Promise<void> {
  for (const tenant of disk.list(root).filter(isValidName)) {
    for (const object of disk.list(join(root, tenant)).filter(isValidName)) {
      const mark = join(root, tenant, object, '.dropped');
      const isThere = disk.exists(mark) ? unlessOutOfService(() => isObject(tenant, object)) : undefined;
      if (isThere === undefined) continue;
      if (!isThere) await new StoredFiles(disk, filesFolder(root, tenant, object)).removeAll();
      disk.remove(mark);
    }
  }
}

/** The mark of a tenant that cannot be opened waits for the start after its repair. */
function unlessOutOfService(ask: () => boolean): boolean | undefined {
  try {
    return ask();
  } catch (error) {
    if (error instanceof ShardwellError) return undefined;
    throw error;
  }
}
