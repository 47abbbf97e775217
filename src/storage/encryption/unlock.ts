/** Decides, before anything under DB_ROOT is changed, whether the secret fits it. */
import { ShardwellError } from '../../values/errors.js';
import { isValidName } from '../../values/names.js';
import type { Disk } from '../disk.js';
import { listSegments } from '../journal-format.js';
import { journalFolder, manifestPath } from '../paths.js';
import { storedTenants } from '../tenant-folder.js';
import { readHead } from './encrypted-file.js';
import { type Keys, keyringPath, newDataKey, readKeyring, type Secret, unwrap, wrap, writeKeyring } from './keyring.js';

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
  return secret && { data, secret };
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

/** All manifests are encrypted or none is, so the first tells. */
export function checkNotEncrypted(disk: Disk, root: string): void {
  const tenant = disk.list(root).find((name) => isValidName(name) && disk.exists(manifestPath(root, name)));
  if (tenant === undefined) return;
  const file = disk.open(manifestPath(root, tenant), 'read');
  try {
    if (readHead(file, manifestPath(root, tenant)) === undefined) return;
  } finally {
    file.close();
  }
  const hint = 'Nothing can be read without it. Each backup of this server holds a copy.';
  throw new ShardwellError('wrong_key', `${root} is encrypted, but ${keyringPath(root)} is missing`, hint);
}
