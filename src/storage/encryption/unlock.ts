/** Decides, before anything under DB_ROOT is changed, whether the secret fits it. */
import { ShardwellError } from '../../base/errors.js';
import type { Disk } from '../disk/disk.js';
import { listSegments } from '../journal/journal-format.js';
import { journalFolder } from '../paths.js';
import { storedTenants } from '../tenant-folder.js';
import { encryptedDisk } from './encrypted-disk.js';
import { checkKeyFitsJournal, checkKeyFitsTenants, checkNotEncrypted } from './key-fit.js';
import { type Keys, newDataKey, readKeyring, type Secret, unwrap, wrap, writeKeyring } from './keyring.js';

/** Nothing, if it has no keyring: then it is plain, or has no data yet. It only reads. */
export function keysOf(disk: Disk, root: string, secret: Secret | undefined): Keys | undefined {
  const keyring = readKeyring(disk, root);
  if (keyring === undefined) {
    checkNotEncrypted(disk, root);
    if (secret === undefined || !holdsData(disk, root)) return undefined;
    throw new ShardwellError(
      'wrong_key',
      `${root} is not encrypted, but a key is given`,
      'Run `shardwell rekey` to encrypt it.',
    );
  }
  if (keyring.isUnfinished) {
    throw new ShardwellError('wrong_key', `${root} is only partly encrypted`, 'Run the same `shardwell rekey` again.');
  }
  const data = unwrap(keyring, secret, root);
  const keys = secret && { data, secret };
  if (keys !== undefined) checkKeysFit(disk, root, keys);
  return keys;
}

/** Throws `wrong_key` if the root's files were written under another data key. */
export function checkKeysFit(disk: Disk, root: string, keys: Keys): void {
  checkKeyFitsTenants(disk, root, keys.data.id);
  checkKeyFitsJournal(encryptedDisk(disk, root, keys), root);
}

/** With a secret, a new DB_ROOT gets its keyring. The lock must be held. */
export async function unlock(disk: Disk, root: string, secret: Secret | undefined): Promise<Keys | undefined> {
  const keys = keysOf(disk, root, secret);
  if (keys !== undefined || secret === undefined) return keys;
  const data = newDataKey();
  await writeKeyring(disk, root, wrap(data, secret));
  return { data, secret };
}

function holdsData(disk: Disk, root: string): boolean {
  return storedTenants(disk, root).length > 0 || listSegments(disk, journalFolder(root)).length > 0;
}
