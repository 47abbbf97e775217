/**
 * The disk of an encrypted DB_ROOT. Whatever is written through it is encrypted, so no kind of file can be forgotten.
 * The journal alone passes as it is, and encrypts its frames whole.
 */
import { basename, dirname, join } from 'node:path';
import { systemErrorCode } from '../../values/errors.js';
import type { Disk, DiskFile, Encryption, OpenMode } from '../disk.js';
import { DamageError, FILE_HEADER_BYTES, startsAs } from '../file-format.js';
import type { Host } from '../host.js';
import { journalFolder, tableIdOfFolder } from '../paths.js';
import { Cipher } from './cipher.js';
import { discreetLog } from './discreet-log.js';
import { contentBytesOf, EncryptedFile, readHead, UNIT_BYTES, writeHead } from './encrypted-file.js';
import { type DataKey, type Keys, readKeyring, unwrap, writeKeyring } from './keyring.js';

export function withEncryption(host: Host, root: string, keys: Keys | undefined): Host {
  return keys === undefined
    ? host
    : { ...host, disk: encryptedDisk(host.disk, root, keys), log: discreetLog(host.log) };
}

export function encryptedDisk(plain: Disk, root: string, keys: Keys): Disk {
  // A repair builds the next journal in a folder beside it.
  const isJournal = (path: string): boolean => dirname(path).startsWith(journalFolder(root));
  const encryption: Encryption = {
    keyId: keys.data.id,
    plain,
    journalCipher: (salt) => new Cipher(keys.data.bytes, 'journal', salt),
    async copyKeyringTo(folder) {
      const keyring = readKeyring(plain, root);
      if (keyring?.id !== keys.data.id) throw new DamageError(root, 0, 'its keyring is missing, or has been replaced');
      await writeKeyring(plain, folder, keyring);
    },
  };
  return {
    ...plain,
    encryption,
    open(path, mode) {
      const backup = mode === 'read' ? backupHolding(path) : undefined;
      const key = backup === undefined ? keys.data : keyOfBackup(plain, backup, keys);
      return key === undefined || isJournal(path) ? plain.open(path, mode) : openEncrypted(plain, path, mode, key);
    },
    sizeOf: (path) => (plain.sizeOf(path) === undefined ? undefined : contentBytesAt(plain, path)),
  };
}

/** A file that is being made under another name takes the units of the one that it will become. */
export function openEncrypted(plain: Disk, path: string, mode: OpenMode, key: DataKey, finalPath = path): DiskFile {
  const file = plain.open(path, mode);
  try {
    const head = mode === 'create' ? writeHead(file, path, key, unitBytesFor(finalPath)) : readHead(file, path, key.id);
    if (head?.keyId !== key.id) throw new DamageError(path, 0, 'it is not encrypted with the key of its keyring');
    return new EncryptedFile(file, path, head, key);
  } catch (error) {
    file.close();
    throw error;
  }
}

function unitBytesFor(path: string): number {
  const isShard = path.endsWith('.shard') && tableIdOfFolder(basename(dirname(path))) !== undefined;
  return isShard ? UNIT_BYTES.sector : UNIT_BYTES.page;
}

/** The folder of the backup that a file may belong to, by its name; a backup may lie anywhere. */
function backupHolding(path: string): string | undefined {
  const folder = dirname(path);
  if (/^\d+\.files$/.test(basename(folder))) return dirname(folder);
  return /^(catalog|\d+\.records)$/.test(basename(path)) && !['files', '.checksums'].includes(basename(folder))
    ? folder
    : undefined;
}

/** Nothing, for a backup that is not encrypted. */
function keyOfBackup(plain: Disk, folder: string, { data, secret }: Keys): DataKey | undefined {
  const keyring = readKeyring(plain, folder);
  if (keyring === undefined) return isPlainBackup(plain, folder) ? undefined : data;
  return keyring.id === data.id ? data : unwrap(keyring, secret, folder);
}

/** Tenants, objects and stored files may bear the names of a backup's parts, but their files are never plain. */
function isPlainBackup(plain: Disk, folder: string): boolean {
  const path = join(folder, 'catalog');
  if (plain.sizeOf(path) === undefined) return false;
  const [file, magic] = [plain.open(path, 'read'), Buffer.alloc(FILE_HEADER_BYTES)];
  try {
    file.read(magic, 0, magic.length, 0);
    return startsAs('backup', magic);
  } finally {
    file.close();
  }
}

function contentBytesAt(plain: Disk, path: string): number | undefined {
  let file: DiskFile | undefined;
  try {
    file = plain.open(path, 'read');
    const head = readHead(file, path);
    return head === undefined ? file.size() : contentBytesOf(file, head);
  } catch (error) {
    if (error instanceof DamageError) return file?.size();
    if (systemErrorCode(error) === 'ENOENT') return undefined;
    throw error;
  } finally {
    file?.close();
  }
}
