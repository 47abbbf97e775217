/** Encrypts a DB_ROOT, or wraps its data key anew. Files are replaced atomically, so it can run again after a crash. */

import { join } from 'node:path';
import { assert, ShardwellError } from '../../base/errors.js';
import type { Disk } from '../disk/disk.js';
import { copyFile } from '../disk/file-copy.js';
import { damagedFolder, journalFolder, unfinishedJournalFolders } from '../paths.js';
import { Evidence } from '../repair/evidence.js';
import { encryptedDisk } from './encrypted-disk.js';
import { readHead } from './file-head.js';
import { checkKeyFitsAll, checkNotEncrypted } from './key-fit.js';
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
import { isBackup, keyringFolders, type Left, OTHER_KEY, plainFolders } from './rekey-folders.js';
import { checkKeysFit } from './unlock.js';

export interface Rekeyed {
  readonly count: number;
  readonly left: readonly Left[];
}

/** The journal must have no segments. Counts the files that it has encrypted. */
export async function encryptRoot(disk: Disk, root: string, secret: Secret, logFolder?: string): Promise<Rekeyed> {
  const begun = readKeyring(disk, root);
  assert(begun === undefined || begun.isUnfinished, 'it is not encrypted yet');
  checkNoRepairWaits(disk, root);
  if (begun === undefined) checkNotEncrypted(disk, root);
  const key = begun === undefined ? newDataKey() : unwrap(begun, secret, root);
  checkKeyFitsAll(disk, root, key.id, true);
  const { tenants, backups, left } = plainFolders(disk, root, logFolder);
  const keyring = { ...(begun ?? wrap(key, secret)), isUnfinished: undefined };
  await writeKeyring(disk, root, { ...keyring, isUnfinished: true });
  // Nothing will replay these, and among the damaged files they are encrypted like any other.
  for (const folder of unfinishedJournalFolders(root)) await new Evidence(disk, root, () => {}).moveAside(folder);
  const walk = new Encrypting(disk, encryptedDisk(disk, root, { data: key, secret }), keyring);
  for (const folder of tenants) await walk.folder(folder, 0);
  for (const folder of [...backups, damagedFolder(root)]) await walk.folder(folder, 2);
  await writeKeyring(disk, root, keyring);
  return { count: walk.count, left: [...left, ...walk.left] };
}

function checkNoRepairWaits(disk: Disk, root: string): void {
  const [, whole] = unfinishedJournalFolders(root);
  if (disk.exists(journalFolder(root)) || !disk.exists(whole)) return;
  throw new ShardwellError(
    'data_damaged',
    `A repair of ${root} was cut short`,
    'Run `shardwell check --repair` first.',
  );
}

/** The root's keyring goes last, so that until then the old secret runs this again. Counts the backups. */
export async function rewrap(disk: Disk, root: string, key: DataKey, secret: Secret): Promise<Rekeyed> {
  checkKeysFit(disk, root, { data: key, secret });
  const keyring = wrap(key, secret);
  const { own, left } = keyringFolders(disk, root, key.id);
  for (const folder of [...own, root]) await writeKeyring(disk, folder, keyring);
  return { count: own.filter((folder) => isBackup(disk, folder)).length, left };
}

class Encrypting {
  count = 0;
  readonly left: Left[] = [];

  constructor(
    private readonly disk: Disk,
    private readonly encrypted: Disk,
    private readonly keyring: Keyring,
  ) {}

  /** At depth 0 is the tenant's folder, and at 1 an object's; the files of tokens there stay as they are. */
  async folder(folder: string, depth: number): Promise<void> {
    const { disk, keyring } = this;
    if (!disk.exists(folder)) return;
    const holdsBackup = depth > 1 && isBackup(disk, folder);
    if (holdsBackup && (readKeyring(disk, folder) ?? keyring).id !== keyring.id) {
      this.left.push({ path: folder, reason: OTHER_KEY });
      return;
    }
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
    // Even if nothing was left to do: a run that was killed may not have synced its renames.
    await disk.syncFolder(folder);
  }

  /** The key is new, so no file that a user has stored can bear its id. */
  #isDone(path: string): boolean {
    const file = this.disk.open(path, 'read');
    try {
      return readHead(file, path)?.keyId === this.keyring.id;
    } catch (error) {
      if (error instanceof ShardwellError) return false;
      throw error;
    } finally {
      file.close();
    }
  }

  async #encrypt(path: string, draft: string): Promise<void> {
    const { disk } = this;
    await copyFile({ disk, path }, { disk: this.encrypted, path: draft, finalPath: path });
    disk.rename(draft, path);
    this.count++;
  }
}
