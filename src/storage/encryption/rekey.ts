/** Encrypts a DB_ROOT, or wraps its data key anew. Each file is replaced atomically, so after a crash it just runs again. */

import { basename, dirname, join } from 'node:path';
import { assert, ShardwellError } from '../../values/errors.js';
import type { Disk } from '../disk.js';
import { damagedFolder } from '../paths.js';
import { storedTenants } from '../tenant-folder.js';
import { openEncrypted } from './encrypted-disk.js';
import { readHead } from './encrypted-file.js';
import {
  type DataKey,
  type Keyring,
  newDataKey,
  readKeyring,
  type Secret,
  unwrap,
  wrap,
  writeKeyring,
} from './keyring.js';
import { checkNotEncrypted } from './key-fit.js';

const CHUNK_BYTES = 2 ** 20;

/** The journal must have no segments. Returns the number of files that it has encrypted. */
export async function encryptRoot(disk: Disk, root: string, secret: Secret): Promise<number> {
  const begun = readKeyring(disk, root);
  assert(begun === undefined || begun.isUnfinished, 'it is not encrypted yet');
  if (begun === undefined) checkNotEncrypted(disk, root);
  const key = begun === undefined ? newDataKey() : unwrap(begun, secret, root);
  const keyring = { ...(begun ?? wrap(key, secret)), isUnfinished: undefined };
  await writeKeyring(disk, root, { ...keyring, isUnfinished: true });
  const walk = new Encrypting(disk, key, keyring);
  for (const tenant of storedTenants(disk, root)) await walk.folder(join(root, tenant), 0);
  if (disk.exists(damagedFolder(root))) await walk.folder(damagedFolder(root), 2);
  await writeKeyring(disk, root, keyring);
  return walk.count;
}

/** The root's keyring goes last, so that until then the old secret runs this again. Returns the number of backups. */
export async function rewrap(disk: Disk, root: string, key: DataKey, secret: Secret): Promise<number> {
  const keyring = wrap(key, secret);
  const own = backupsUnder(disk, root).filter((folder) => readKeyring(disk, folder)?.id === key.id);
  for (const folder of [...own, root]) await writeKeyring(disk, folder, keyring);
  return own.length;
}

function backupsUnder(disk: Disk, root: string): string[] {
  const within = (folder: string): string[] => disk.list(folder).map((name) => join(folder, name));
  const tenants = storedTenants(disk, root).map((tenant) => join(root, tenant));
  return [...tenants, ...tenants.flatMap(within)]
    .flatMap((owner) => within(join(owner, 'backup')))
    .filter((folder) => isBackup(disk, folder));
}

function isBackup(disk: Disk, folder: string): boolean {
  return (
    !/^(files|\.checksums|\.restored-files|\d+\.files)$/.test(basename(folder)) &&
    disk.sizeOf(join(folder, 'catalog')) !== undefined
  );
}

class Encrypting {
  count = 0;

  constructor(
    private readonly disk: Disk,
    private readonly key: DataKey,
    private readonly keyring: Keyring,
  ) {}

  /** At depth 0 is the tenant's folder, and at 1 an object's; the files of tokens there stay as they are. */
  async folder(folder: string, depth: number): Promise<void> {
    const { disk, keyring } = this;
    const holdsBackup = depth > 1 && isBackup(disk, folder);
    if (holdsBackup && (readKeyring(disk, folder) ?? keyring).id !== keyring.id) return;
    if (holdsBackup) await writeKeyring(disk, folder, keyring);
    // Any name may be a stored file's, but none that holds the id of a new key.
    const draft = join(folder, `.draft-${keyring.id}`);
    disk.remove(draft);
    for (const name of disk.list(folder)) {
      const path = join(folder, name);
      const staysPlain = holdsBackup ? name === '.keyring' : depth <= 1 && name === 'tokens.conf';
      if (disk.sizeOf(path) === undefined) await this.folder(path, depth + 1);
      else if (!staysPlain && !this.#isDone(path)) await this.#encrypt(path, draft);
    }
  }

  /** The key is new, so no file that a user has stored can bear its id. */
  #isDone(path: string): boolean {
    const file = this.disk.open(path, 'read');
    try {
      return readHead(file, path)?.keyId === this.key.id;
    } catch (error) {
      if (error instanceof ShardwellError) return false;
      throw error;
    } finally {
      file.close();
    }
  }

  async #encrypt(path: string, draft: string): Promise<void> {
    const { disk } = this;
    const [source, target] = [disk.open(path, 'read'), openEncrypted(disk, draft, 'create', this.key, path)];
    try {
      const chunk = Buffer.allocUnsafe(Math.min(CHUNK_BYTES, source.size()));
      for (let at = 0, size = source.size(); at < size; at += chunk.length) {
        target.write(chunk, 0, source.read(chunk, 0, chunk.length, at), at);
      }
      await target.sync();
    } finally {
      source.close();
      target.close();
    }
    disk.rename(draft, path);
    await disk.syncFolder(dirname(path));
    this.count++;
  }
}
