/**
 * Where things are under DB_ROOT. The engine's own names start with a dot, which no tenant's or object's can.
 *   .journal/head, .journal/<n>.segment
 *   .damaged/, .spill/
 *   <dir>/.manifest, .manifest-copy
 *   <dir>/<object>/data-<table id>/<shard>.<serial>.shard, .keys, .index, .held
 *   <dir>/<object>/files/<name>, .checksums/<name>
 */
import { basename, dirname, join } from 'node:path';
import type { TableDefinition } from '../catalog/table.js';

export function journalFolder(root: string): string {
  return join(root, '.journal');
}

/** Where a repair writes the next journal, and where that waits once it is whole. */
export function unfinishedJournalFolders(root: string): [draft: string, whole: string] {
  return [`${journalFolder(root)}-draft`, `${journalFolder(root)}-repaired`];
}

export function manifestPath(root: string, tenant: string): string {
  return join(root, tenant, '.manifest');
}

export function manifestCopyPath(root: string, tenant: string): string {
  return join(root, tenant, '.manifest-copy');
}

export function damagedFolder(root: string): string {
  return join(root, '.damaged');
}

export function tableFolder(root: string, tenant: string, table: TableDefinition): string {
  return join(root, tenant, table.folder ?? table.name, `data-${table.id}`);
}

export function tableIdOfFolder(name: string): number | undefined {
  const match = /^data-(\d+)$/.exec(name);
  return match === null ? undefined : Number(match[1]);
}

/** Serials rise within a shard, so a new file never takes the name of one that a checkpoint refers to. */
export function shardFileName(shard: number, serial: number, kind: 'shard' | 'keys' | 'index' | 'held'): string {
  return `${String(shard).padStart(4, '0')}.${serial}.${kind}`;
}

export function shardOfFileName(name: string): number | undefined {
  const match = /^(?:\.draft-)?(\d{4})\.\d+\.(?:shard|keys|index|held)$/.exec(name);
  return match === null ? undefined : Number(match[1]);
}

export function filesFolder(root: string, tenant: string, object: string): string {
  return join(root, tenant, object, 'files');
}

export function checksumsFolderOf(files: string): string {
  return join(dirname(files), '.checksums');
}

export function checksumPathOf(storedFile: string): string {
  return join(checksumsFolderOf(dirname(storedFile)), basename(storedFile));
}

/** Where the files of a backup, and their checksums, wait for the commit that restores this table. */
export function restoredFoldersOf(files: string, tableId: number): [files: string, checksums: string] {
  const folder = join(dirname(files), `.restored-${tableId}`);
  return [folder, `${folder}.checksums`];
}

export function tableIdOfRestored(name: string): number | undefined {
  const match = /^\.restored-(\d+)(\.checksums)?$/.exec(name);
  return match === null ? undefined : Number(match[1]);
}

/** Of one object, or without one of the whole tenant. */
export function backupsFolder(root: string, tenant: string, object = ''): string {
  return join(root, tenant, object, 'backup');
}

/** Its files lose their names as soon as they are open, so it is empty unless a crash came just then. */
export function spillFolder(root: string): string {
  return join(root, '.spill');
}
