/** A tenant's folder as a whole: what it must hold, and what can go. */
import { join } from 'node:path';
import { isValidName } from '../base/names.js';
import type { Disk } from './disk/disk.js';
import { DamageError } from './file-format.js';
import { type Manifest, readManifest } from './manifest.js';
import { manifestCopyPath, manifestPath, tableIdOfFolder, tableIdOfRestored } from './paths.js';

export function tableFolders(
  disk: Disk,
  root: string,
  tenant: string,
  idOf = tableIdOfFolder,
): { path: string; object: string; id: number }[] {
  return disk.list(join(root, tenant)).flatMap((object) =>
    disk.list(join(root, tenant, object)).flatMap((name) => {
      const id = idOf(name);
      return id === undefined ? [] : [{ path: join(root, tenant, object, name), object, id }];
    }),
  );
}

function hasStoredData(disk: Disk, root: string, tenant: string): boolean {
  return disk.exists(manifestCopyPath(root, tenant)) || tableFolders(disk, root, tenant).length > 0;
}

/** Nothing, for a tenant that has never stored anything. */
export function loadManifest(disk: Disk, root: string, tenant: string): Manifest | undefined {
  const manifest = readManifest(disk, root, tenant);
  if (manifest === undefined && hasStoredData(disk, root, tenant)) {
    throw new DamageError(manifestPath(root, tenant), 0, 'the file is missing, although the tenant has other files');
  }
  return manifest;
}

/** The manifest must be durable. Ids are not reused, so one that it has passed and does not list is gone. */
export function removeDroppedTables(
  disk: Disk,
  root: string,
  tenant: string,
  manifest: Manifest,
  unlisted: readonly number[],
): void {
  const kept = new Set(
    manifest.tables.map(({ definition }) => `${definition.folder ?? definition.name}/${definition.id}`),
  );
  const idOf = (name: string): number | undefined => tableIdOfFolder(name) ?? tableIdOfRestored(name);
  for (const { path, object, id } of tableFolders(disk, root, tenant, idOf)) {
    if (id >= manifest.nextTableId || kept.has(`${object}/${id}`) || unlisted.includes(id)) continue;
    disk.remove(path);
  }
}

/** The folders under DB_ROOT that hold a tenant's data, whether or not the tenant is registered. */
export function storedTenants(disk: Disk, root: string): string[] {
  return disk
    .list(root)
    .filter(isValidName)
    .filter((name) => disk.exists(manifestPath(root, name)) || hasStoredData(disk, root, name));
}
