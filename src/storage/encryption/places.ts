/**
 * An encrypted file is bound to its place: its path within DB_ROOT, or within its backup, since a backup may be copied
 * anywhere. The moves that the engine makes itself leave the place as it was.
 */
import { basename, dirname, join, relative } from 'node:path';
import { tableIdOfFolder } from '../paths.js';

export interface Place {
  readonly name: string;
  /** The folder of the backup that the file belongs to, by its name. */
  readonly backup?: string;
}

/** Tenants, objects and stored files may bear the names of a backup's parts. */
const TENANTS_OWN = /^[^./][^/]*\/(\.manifest(-copy)?|[^/]+\/(files|\.checksums)\/[^/]+)$/;

export function placeOf(root: string, path: string): Place {
  const name = relative(root, path)
    .replace(/^\.damaged\/(\.\d+\/)?/, '')
    .replace(/^([^/]+\/[^/]+)\/\.restored-\d+\//, '$1/files/')
    .replace(/^([^/]+\/[^/]+)\/\.restored-\d+\.checksums\//, '$1/.checksums/')
    .replace(/^([^/]+\/[^/]+\/data-\d+\/[^/]+)\.damaged$/, '$1');
  const backup = TENANTS_OWN.test(name) ? undefined : backupHolding(path);
  return backup === undefined ? { name } : { name: join('.backup', relative(backup, path)), backup };
}

function backupHolding(path: string): string | undefined {
  const folder = dirname(path);
  if (/^\d+\.files$/.test(basename(folder))) return dirname(folder);
  return /^(catalog|\d+\.records)$/.test(basename(path)) ? folder : undefined;
}

export function isShardFile({ name }: Place): boolean {
  return name.endsWith('.shard') && tableIdOfFolder(basename(dirname(name))) !== undefined;
}
