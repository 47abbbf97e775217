/**
 * A stored file is a plain file, so its checksum stands beside it, in `.checksums/<name>`: a sealed file that lists, as
 * JSON, the versions that the file may have. This release lists one. A file with no checksum is served unchecked.
 */
import { join } from 'node:path';
import { isText, listOf } from '../base/json/json-shape.js';
import { isValidName } from '../base/names.js';
import { checksumOfAll } from './checksum.js';
import type { Disk } from './disk/disk.js';
import type { CopiedFile } from './disk/file-copy.js';
import { DamageError, encodeHeader, readSealedJson } from './file-format.js';
import { checksumPathOf, checksumsFolderOf, filesFolder } from './paths.js';

const CHUNK_BYTES = 2 ** 20;

export type FileVersion = 'absent' | 'unchecked' | `${number} bytes, crc ${number}`;

export function versionOf({ bytes, checksum }: Omit<CopiedFile, 'name'>): FileVersion {
  return `${bytes} bytes, crc ${checksum}`;
}

function isVersion(value: unknown): value is FileVersion {
  return isText(value) && /^(absent|unchecked|\d+ bytes, crc -?\d+)$/.test(value);
}

export function readVersions(disk: Disk, path: string): readonly FileVersion[] {
  return readSealedJson(disk, checksumPathOf(path), 'file checksum', listOf(isVersion)) ?? ['unchecked'];
}

/** The content of a checksum's file. */
export function encodeChecksum(version: FileVersion): Buffer[] {
  const body = Buffer.from(JSON.stringify([version]));
  return [encodeHeader('file checksum', [0, 0, checksumOfAll([body])]), body];
}

/** A change that came between the reading of the file and this can make it throw. */
export function checkVersion(disk: Disk, path: string, found: FileVersion): void {
  const versions = readVersions(disk, path);
  if (versions.includes(found) || versions.includes('unchecked')) return;
  throw new DamageError(path, 0, found === 'absent' ? 'the file is missing' : 'the file fails its checksum');
}

export function versionOfFile(disk: Disk, path: string): FileVersion {
  if (!disk.exists(path)) return 'absent';
  const file = disk.open(path, 'read');
  try {
    const bytes = file.size();
    const chunk = Buffer.allocUnsafe(Math.min(bytes, CHUNK_BYTES));
    let checksum = 0;
    for (let at = 0; at < bytes; at += CHUNK_BYTES) {
      checksum = checksumOfAll([chunk.subarray(0, file.read(chunk, 0, chunk.length, at))], checksum);
    }
    return versionOf({ bytes, checksum });
  } finally {
    file.close();
  }
}

export function checkStoredFile(disk: Disk, path: string): FileVersion {
  const found = versionOfFile(disk, path);
  checkVersion(disk, path, found);
  return found;
}

/** The paths of the files of one folder that have a checksum, whether or not they exist. */
export function checkedFilesIn(disk: Disk, folder: string): string[] {
  return disk.list(checksumsFolderOf(folder)).map((name) => join(folder, name));
}

/** The same for a tenant. */
export function checkedFiles(disk: Disk, root: string, tenant: string): string[] {
  return disk
    .list(join(root, tenant))
    .filter(isValidName)
    .flatMap((object) => checkedFilesIn(disk, filesFolder(root, tenant, object)));
}
