/**
 * Encrypts the files of format 1 anew, which binds each to its place. Backups stay as they are. Each file is replaced
 * atomically and a tenant's manifest goes last, so after a crash it goes on where it was.
 */
import { basename, dirname, join } from 'node:path';
import { isOutOfRoom, ShardwellError } from '../../base/errors.js';
import { isValidName } from '../../base/names.js';
import { counted } from '../../base/text/counted.js';
import { PAGE_BYTES } from '../btree/tree-page.js';
import { unlessDamaged } from '../damaged-file.js';
import type { Disk } from '../disk/disk.js';
import { copyFile } from '../disk/file-copy.js';
import { headAt } from '../encryption/file-head.js';
import { DamageError, FILE_HEADER_BYTES } from '../file-format.js';
import type { Host } from '../host.js';
import { manifestPath, tableIdOfFolder } from '../paths.js';
import { isUnbound } from './defaults.js';
import { isUpgraded } from './unbound-files.js';

/** The lock must be held. Nothing can be replayed into a shard file of format 1, so without room there is no start. */
export async function upgradeEncryptedFiles({ disk, log }: Host, root: string): Promise<void> {
  const count = await rewriteAll(disk, root).catch((error) => {
    if (!isOutOfRoom(error)) throw error;
    throw new ShardwellError(
      'disk_error',
      `There is no room to upgrade the encrypted files of ${root}`,
      'Nothing is lost. Make room for a copy of its largest file, and start again.',
    );
  });
  if (count > 0) log('info', `encrypted ${counted(count, 'file')} of format 1 anew`);
}

/** Returns how many files it has replaced. */
async function rewriteAll(disk: Disk, root: string): Promise<number> {
  if (disk.encryption === undefined) return 0;
  const { plain, keyId } = disk.encryption;
  let count = 0;
  for (const tenant of plain.list(root).filter((name) => isValidName(name) && !isUpgraded(plain, root, name))) {
    const manifest = manifestPath(root, tenant);
    // Any name may be a stored file's, so the draft stands outside of their folders.
    const draft = join(root, tenant, '.draft-upgrade');
    const others = filesOfTenant(plain, root, tenant).filter((path) => path !== manifest);
    for (const paths of [others, [manifest]]) {
      for (const path of paths) {
        const head = headAt(plain, path, keyId);
        if (head?.keyId === keyId && isUnbound(head) && (await rewrite(disk, path, draft))) count++;
      }
      // Even if nothing was left to do: a run that was killed may not have synced its renames.
      for (const folder of new Set(paths.filter((path) => plain.exists(path)).map(dirname)))
        await plain.syncFolder(folder);
    }
  }
  return count;
}

/** All but its backups. */
function filesOfTenant(plain: Disk, root: string, tenant: string): string[] {
  const within = (folder: string): string[] => plain.list(folder).map((name) => join(folder, name));
  const ofTenant = within(join(root, tenant));
  const ofObjects = ofTenant.flatMap(within);
  const inner = ofObjects.filter((path) => /^(data-\d+|files|\.checksums)$/.test(basename(path))).flatMap(within);
  return [...ofTenant, ...ofObjects, ...inner].filter((path) => plain.sizeOf(path) !== undefined);
}

/** A file that cannot be read whole stays as it is, for `check` to find. */
async function rewrite(disk: Disk, path: string, draft: string): Promise<boolean> {
  try {
    if (isIndexFile(path)) await copyIndex(disk, path, draft);
    else await copyFile({ disk, path }, { disk, path: draft, finalPath: path });
    disk.rename(draft, path);
    return true;
  } catch (error) {
    disk.remove(draft);
    if (error instanceof DamageError) return false;
    throw error;
  }
}

function isIndexFile(path: string): boolean {
  return path.endsWith('.index') && tableIdOfFolder(basename(dirname(path))) !== undefined;
}

/** An index has gaps, which cannot be read: the rest of its header's page, and free pages that were never written. */
async function copyIndex(disk: Disk, path: string, draft: string): Promise<void> {
  const source = disk.open(path, 'read');
  try {
    const target = disk.open(draft, 'create', path);
    try {
      const [page, size] = [Buffer.alloc(PAGE_BYTES), source.size()];
      for (let offset = 0; offset < size; offset += PAGE_BYTES) {
        const bytes = unlessDamaged(() => source.read(page, 0, offset === 0 ? FILE_HEADER_BYTES : PAGE_BYTES, offset));
        if (bytes !== undefined) target.write(page, 0, bytes, offset);
      }
      await target.sync();
    } finally {
      target.close();
    }
  } finally {
    source.close();
  }
}
