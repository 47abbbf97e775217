/**
 * Whether the files of a DB_ROOT belong to its keyring. A secret opens the keyring of any root that was given the same
 * one, and under another root's data key every file would pass for damaged, and be given up by a repair.
 */
import { join } from 'node:path';
import { ShardwellError, systemErrorCode } from '../../base/errors.js';
import { isValidName } from '../../base/names.js';
import { readablePart } from '../damaged-file.js';
import type { Disk } from '../disk/disk.js';
import { FILE_HEADER_BYTES, type FileKind, startsAs, underOtherKey } from '../file-format.js';
import { checkKeyOfSegment, listSegments, segmentPath } from '../journal/journal-format.js';
import { journalFolder, manifestCopyPath, manifestPath } from '../paths.js';
import { fitsPlace, headAt } from './file-head.js';
import { keyringPath } from './keyring.js';
import { placeOf } from './places.js';

/** Whether a file is as expected; nothing, if it is too damaged to tell. */
type Witness = (path: string) => boolean | undefined;

/** One tenant that fits shows that the keyring is right; a stranger beside it is that tenant's trouble alone. */
export function checkKeyFitsTenants(plain: Disk, root: string, keyId: string): void {
  const stranger = strangerUnlessOneFits(plain, root, (path) => hasKey(plain, path, keyId));
  if (stranger !== undefined) throw underOtherKey(stranger);
}

/** For what would rewrite a stranger's files. With `mayBePlain`, a tenant that is not encrypted is none. */
export function checkKeyFitsAll(plain: Disk, root: string, keyId: string, mayBePlain = false): void {
  const witness: Witness = (path) => (mayBePlain && isOfKind(plain, path, 'manifest')) || hasKey(plain, path, keyId);
  for (const [folder, fits] of verdictsOnTenants(plain, root, witness)) if (!fits) throw underOtherKey(folder);
}

/** A repair would give up every file of a tenant whose folder has only been moved. */
export function checkTenantsInPlace(plain: Disk, root: string, keyId: string): void {
  const witness: Witness = (path) => {
    const { name } = placeOf(root, path);
    const head = headAt(plain, path, keyId, name);
    return head && fitsPlace(head, name);
  };
  for (const [folder, fits] of verdictsOnTenants(plain, root, witness)) {
    if (fits) continue;
    const hint = 'Give the folder its old name again, or move it out of DB_ROOT. To copy a tenant, restore its backup.';
    throw new ShardwellError('data_damaged', `${folder} was encrypted for a tenant of another name`, hint);
  }
}

export function checkNotEncrypted(plain: Disk, root: string): void {
  if (strangerUnlessOneFits(plain, root, (path) => isPlainManifest(plain, path)) === undefined) return;
  const hint = 'Nothing can be read without it. Each backup of this server holds a copy.';
  throw new ShardwellError('wrong_key', `${root} is encrypted, but ${keyringPath(root)} is missing`, hint);
}

/** `disk` has the key. Until its first checkpoint, a root has nothing but its journal to show. */
export function checkKeyFitsJournal(disk: Disk, root: string): void {
  const folder = journalFolder(root);
  for (const number of listSegments(disk, folder)) {
    unlessUnreadable(() => checkKeyOfSegment(disk, segmentPath(folder, number)));
  }
}

export function isOfKind(plain: Disk, path: string, kind: FileKind): boolean {
  return plain.sizeOf(path) !== undefined && startsAs(kind, readablePart(plain, path, FILE_HEADER_BYTES));
}

function strangerUnlessOneFits(plain: Disk, root: string, witness: Witness): string | undefined {
  let stranger: string | undefined;
  for (const [folder, fits] of verdictsOnTenants(plain, root, witness)) {
    if (fits) return undefined;
    stranger ??= folder;
  }
  return stranger;
}

function* verdictsOnTenants(plain: Disk, root: string, witness: Witness): Generator<[folder: string, fits: boolean]> {
  for (const tenant of plain.list(root).filter(isValidName)) {
    const paths = [manifestPath(root, tenant), manifestCopyPath(root, tenant)];
    const verdicts = paths.flatMap((path) => unlessUnreadable(() => witness(path)) ?? []);
    if (verdicts.length > 0) yield [join(root, tenant), verdicts.includes(true)];
  }
}

function isPlainManifest(plain: Disk, path: string): boolean | undefined {
  if (isOfKind(plain, path, 'manifest')) return true;
  return isOfKind(plain, path, 'encrypted') ? false : undefined;
}

function hasKey(plain: Disk, path: string, keyId: string): boolean | undefined {
  const head = headAt(plain, path, keyId);
  if (head !== undefined) return head.keyId === keyId;
  return isOfKind(plain, path, 'manifest') ? false : undefined;
}

/** Whoever needs the file reports other faults. Before the lock is taken, it may also just have been renamed. */
function unlessUnreadable<Result>(read: () => Result): Result | undefined {
  try {
    return read();
  } catch (error) {
    if (error instanceof ShardwellError ? error.code !== 'wrong_key' : systemErrorCode(error)) return undefined;
    throw error;
  }
}
