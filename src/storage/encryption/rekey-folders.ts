/** Finds what `rekey` has to change under a DB_ROOT, and what it has to leave. It only reads. */
import { basename, dirname, join } from 'node:path';
import { ShardwellError } from '../../base/errors.js';
import { isValidName } from '../../base/names.js';
import { type Disk, draftOf } from '../disk/disk.js';
import { damagedFolder, journalFolder, manifestPath, unfinishedJournalFolders } from '../paths.js';
import { storedTenants } from '../tenant-folder.js';
import { isOfKind } from './key-fit.js';
import { keyringPath, readKeyring } from './keyring.js';

/** A folder that the new secret does not cover. */
export interface Left {
  readonly path: string;
  readonly reason: string;
}

export const OTHER_KEY = 'it has another data key, and keeps the secret that it had';
const DAMAGED_KEYRING = 'its keyring is damaged, and may still give the data key to the old secret';
const NOT_OURS = 'it holds files of no tenant, which stay as they are';

export interface PlainFolders {
  readonly tenants: string[];
  /** Those outside of the tenants' folders. */
  readonly backups: string[];
  readonly left: Left[];
}

/** Nothing decrypts a file that the engine does not read, so an operator's own files must stay plain. */
export function plainFolders(disk: Disk, root: string, logFolder: string | undefined): PlainFolders {
  const found: PlainFolders = { tenants: [], backups: [], left: [] };
  const stored = new Set(storedTenants(disk, root));
  const known = [journalFolder(root), damagedFolder(root), ...unfinishedJournalFolders(root), logFolder];
  for (const path of foldersIn(disk, root).filter((folder) => !known.includes(folder))) {
    const name = basename(path);
    if (!isValidName(name)) {
      if (name.startsWith('.')) found.left.push({ path, reason: NOT_OURS });
    } else if (stored.has(name) || disk.exists(draftOf(manifestPath(root, name)))) found.tenants.push(path);
    else if (gatherBackups(disk, path, found.backups)) found.left.push({ path, reason: NOT_OURS });
  }
  return found;
}

/** Returns whether there are other files too, apart from those of tokens. */
function gatherBackups(disk: Disk, folder: string, backups: string[]): boolean {
  const catalog = join(folder, 'catalog');
  if (isOfKind(disk, catalog, 'backup') || isOfKind(disk, catalog, 'encrypted')) {
    backups.push(folder);
    return false;
  }
  const within = foldersIn(disk, folder).map((inner) => gatherBackups(disk, inner, backups));
  return within.includes(true) || disk.list(folder).filter((name) => name !== 'tokens.conf').length > within.length;
}

/** The folders under the root that hold a keyring of this data key: backups, and what killed ones have left. */
export function keyringFolders(disk: Disk, root: string, keyId: string): { own: string[]; left: Left[] } {
  const tops = foldersIn(disk, root).filter((path) => isValidName(basename(path)) || path === damagedFolder(root));
  const [own, left]: [string[], Left[]] = [[], []];
  for (const path of tops.flatMap((top) => [...foldersFrom(disk, top)])) {
    if (holdsKeyring(disk, path)) {
      const id = keyIdIn(disk, path);
      if (id === keyId) own.push(path);
      else left.push({ path, reason: id === undefined ? DAMAGED_KEYRING : OTHER_KEY });
    } else if (isBackupDraft(path) && disk.exists(draftOf(keyringPath(path)))) own.push(path);
  }
  return { own, left };
}

export function isBackup(disk: Disk, folder: string): boolean {
  return !holdsStoredFiles(folder) && disk.sizeOf(join(folder, 'catalog')) !== undefined;
}

function isBackupDraft(folder: string): boolean {
  return basename(folder) === '.draft' && basename(dirname(folder)) === 'backup';
}

/** Those may have any name. */
function holdsStoredFiles(folder: string): boolean {
  return /^(files|\.checksums|\.restored-.+|\d+\.files)$/.test(basename(folder));
}

function holdsKeyring(disk: Disk, folder: string): boolean {
  return !holdsStoredFiles(folder) && disk.sizeOf(keyringPath(folder)) !== undefined;
}

function keyIdIn(disk: Disk, folder: string): string | undefined {
  try {
    return readKeyring(disk, folder)?.id;
  } catch (error) {
    if (error instanceof ShardwellError && error.code !== 'format_too_new') return undefined;
    throw error;
  }
}

function* foldersFrom(disk: Disk, folder: string): Generator<string> {
  yield folder;
  for (const inner of foldersIn(disk, folder)) yield* foldersFrom(disk, inner);
}

function foldersIn(disk: Disk, folder: string): string[] {
  return disk
    .list(folder)
    .map((name) => join(folder, name))
    .filter((path) => disk.sizeOf(path) === undefined);
}
