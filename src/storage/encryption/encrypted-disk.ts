/**
 * The disk of an encrypted DB_ROOT. Whatever is written through it is encrypted, so no kind of file can be forgotten.
 * The journal alone passes as it is, and encrypts its frames whole.
 */
import { dirname, join } from 'node:path';
import { systemErrorCode } from '../../base/errors.js';
import type { Disk, DiskFile, Encryption } from '../disk/disk.js';
import { DamageError, FILE_HEADER_BYTES, startsAs } from '../file-format.js';
import { isUnbound } from '../format1/defaults.js';
import { checkUnbound } from '../format1/unbound-files.js';
import type { Host } from '../host.js';
import { journalFolder } from '../paths.js';
import { AppendedFile, appendedBytesOf } from './appended-file.js';
import { Cipher } from './cipher.js';
import { discreetLog } from './discreet-log.js';
import { cipherOf, fitsPlace, type Head, readHead, UNIT_BYTES, writeHead } from './file-head.js';
import { type DataKey, type Keys, readKeyring, unwrap, writeKeyring } from './keyring.js';
import { PagedFile, pagedBytesOf } from './paged-file.js';
import { isShardFile, type Place, placeOf } from './places.js';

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
    open(path, mode, finalPath = path) {
      if (isJournal(path)) return plain.open(path, mode);
      const place = placeOf(root, finalPath);
      const key = mode === 'read' && place.backup !== undefined ? keyOfBackup(plain, place.backup, keys) : keys.data;
      const file = plain.open(path, mode);
      try {
        if (key === undefined) return file;
        const head = mode === 'create' ? newHead(file, key, place) : checkedHead(plain, root, file, path, key, place);
        const cipher = cipherOf(head, key);
        return isAppended(head) ? new AppendedFile(file, cipher) : new PagedFile(file, path, cipher, head.unitBytes);
      } catch (error) {
        file.close();
        throw error;
      }
    },
    sizeOf: (path) => (plain.sizeOf(path) === undefined ? undefined : contentBytesAt(plain, path)),
  };
}

function newHead(file: DiskFile, key: DataKey, place: Place): Head {
  return writeHead(file, key, place.name, isShardFile(place) ? UNIT_BYTES.sector : UNIT_BYTES.page);
}

function checkedHead(plain: Disk, root: string, file: DiskFile, path: string, key: DataKey, place: Place): Head {
  const head = readHead(file, path, key.id, place.name);
  if (head?.keyId !== key.id) throw new DamageError(path, 0, 'it is not encrypted with the key of its keyring');
  if (!fitsPlace(head, place.name)) throw new DamageError(path, 0, 'it was written for another place, and moved here');
  checkUnbound(plain, root, path, head, place);
  return head;
}

function isAppended(head: Head): boolean {
  return head.unitBytes === UNIT_BYTES.sector && !isUnbound(head);
}

/** Nothing, for a backup that is not encrypted. */
function keyOfBackup(plain: Disk, folder: string, { data, secret }: Keys): DataKey | undefined {
  const keyring = readKeyring(plain, folder);
  if (keyring === undefined) return isPlainBackup(plain, folder) ? undefined : data;
  return keyring.id === data.id ? data : unwrap(keyring, secret, folder);
}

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
    if (head === undefined) return file.size();
    return isAppended(head) ? appendedBytesOf(file) : pagedBytesOf(file, head.unitBytes);
  } catch (error) {
    if (error instanceof DamageError) return file?.size();
    if (systemErrorCode(error) === 'ENOENT') return undefined;
    throw error;
  } finally {
    file?.close();
  }
}
