/**
 * A backup is a folder that gets its name only once it is whole and synced. It holds, for objects numbered from 0:
 *   catalog       a sealed file of JSON: see `BackupCatalog`
 *   <n>.records   a file header, then pieces: length u32 | crc u32 | entries, in schema version 0, with no commits
 *   <n>.files/    the object's stored files
 *   .keyring      if it is encrypted
 * Nothing in it depends on the server, the tenant's name or the number of workers.
 */
import { dirname, join } from 'node:path';
import { asBuffer, writeInt32 } from '../../base/bytes.js';
import { withoutPast } from '../../catalog/alterations.js';
import { objectIdOf, type TableDefinition } from '../../catalog/table.js';
import { checksumOfAll } from '../../storage/checksum.js';
import { type CopiedFile, copyFolder } from '../../storage/disk/file-copy.js';
import { checkedFilesIn, checkVersion, versionOf } from '../../storage/file-checksums.js';
import { encodeHeader, FILE_HEADER_BYTES, writeSealedFile } from '../../storage/file-format.js';
import type { Host } from '../../storage/host.js';
import { backupsFolder, filesFolder } from '../../storage/paths.js';
import { localDatetime } from '../../types/arithmetic/dates.js';
import type { View } from '../runtime.js';
import { exportPieces, unhurried } from '../schema/table-copy.js';
import type { Table } from '../tables/table.js';
import type { Tenant } from '../tenant.js';
import { ALWAYS_ON_A_WORKER, type Job } from '../threads/job.js';

export const PIECE_HEADER_BYTES = 8;

export interface BackedUpObject {
  readonly definition: TableDefinition;
  readonly sequences: readonly (readonly [string, number])[];
  readonly records: number;
  /** Of its records file. */
  readonly bytes: number;
  readonly files: readonly CopiedFile[];
}

/** `schedule` is the operator's timer. */
export const MAKERS = ['tenant', 'operator', 'schedule'] as const;
export type Maker = (typeof MAKERS)[number];

export interface BackupCatalog {
  /** Absent if that is not known. */
  readonly madeBy?: Maker | undefined;
  readonly commit: number;
  readonly timeMs: number;
  readonly isWholeTenant: boolean;
  readonly objects: readonly BackedUpObject[];
}

/** With `areStored`, the files are held to their checksums: a backup must not vouch for one that is damaged. */
export const copyFiles: Job<{ from: string; to: string; areStored?: boolean }, CopiedFile[]> = {
  name: 'copyFiles',
  async run({ from, to, areStored }, pace, { disk }) {
    disk.remove(to);
    const copied = await copyFolder(disk, from, to, pace);
    if (!areStored) return copied;
    const versions = new Map(copied.map((file) => [join(from, file.name), versionOf(file)]));
    for (const path of checkedFilesIn(disk, from)) {
      checkVersion(disk, path, versions.get(path) ?? 'absent');
      if (pace.due()) await pace.pause();
    }
    return copied;
  },
};

/** What is to be backed up. */
export interface BackupSource {
  /** Asked as the commit is chosen. */
  readonly tables: () => Table[];
  /** For a backup of the past. */
  readonly view?: View | undefined;
}

/** Of one object, or without one of the tenant; in the copy turn. */
export async function backUp(
  tenant: Tenant,
  object: string | undefined,
  source: BackupSource,
  madeBy: Maker,
): Promise<{ path: string; catalog: BackupCatalog }> {
  const { host, options } = tenant.runtime;
  const { disk } = host;
  const folder = backupsFolder(options.root, tenant.name, object);
  const draft = join(folder, '.draft');

  const path = await freePath(host, folder);
  try {
    disk.remove(draft);
    disk.makeFolder(draft);
    await disk.encryption?.copyKeyringTo(draft);
    const catalog = { ...(await writeObjects(tenant, draft, object === undefined, source)), madeBy };
    await writeSealedFile(disk, join(draft, 'catalog'), 'backup', [0, 0], [Buffer.from(JSON.stringify(catalog))]);
    disk.rename(draft, path);
    for (const parent of [folder, dirname(folder), dirname(dirname(folder))]) await disk.syncFolder(parent);
    return { path, catalog };
  } catch (error) {
    for (const unfinished of [draft, path]) disk.remove(unfinished);
    throw error;
  }
}

/** It loses its name first, so that a half-removed backup never looks whole. In the copy turn. */
export async function removeBackup({ disk }: Host, path: string): Promise<void> {
  const draft = join(dirname(path), '.draft');
  disk.remove(draft);
  disk.rename(path, draft);
  await disk.syncFolder(dirname(path));
  disk.remove(draft);
}

/** Names go by the second, so a second backup within one waits for the next. */
async function freePath({ disk, clock }: Host, folder: string): Promise<string> {
  for (;;) {
    const path = join(folder, String(localDatetime(clock.now())).replace(/^\d{8}/, '$&_'));
    if (!disk.exists(path)) return path;
    await new Promise<void>((resolve) => clock.after(1000 - (clock.now() % 1000), resolve));
  }
}

function writeObjects(
  tenant: Tenant,
  draft: string,
  isWholeTenant: boolean,
  { tables, view: past }: BackupSource,
): Promise<BackupCatalog> {
  const { runtime } = tenant;
  const timeMs = runtime.host.clock.now();
  const sources = tables().map((table) => ({
    table,
    definition: { ...withoutPast(table.definition), objectId: undefined, folder: undefined },
    sequences: [...table.data.sequences],
  }));
  return tenant.snapshots.viewFor(unhurried(past), async (view) => {
    const objects: BackedUpObject[] = [];
    for (const [number, { table, definition, sequences }] of sources.entries()) {
      const written = await writeRecords(table, view, definition, join(draft, `${number}.records`), timeMs);
      const folders = {
        from: filesFolder(runtime.options.root, tenant.name, definition.name),
        to: join(draft, `${number}.files`),
      };
      // Stored files have no history, and those under a name are its present object's.
      const present = tenant.catalog.table(definition.name)?.definition;
      const hasFiles = present !== undefined && objectIdOf(present) === objectIdOf(table.definition);
      const copy = (): Promise<CopiedFile[]> =>
        runtime.runJob(copyFiles, { ...folders, areStored: true }, ALWAYS_ON_A_WORKER, tenant.name);
      objects.push({
        definition,
        sequences,
        ...written,
        files: hasFiles ? await tenant.files.read(definition.name, copy) : [],
      });
    }
    return { commit: view.snapshot, timeMs, isWholeTenant, objects };
  });
}

async function writeRecords(
  table: Table,
  view: View,
  target: TableDefinition,
  path: string,
  timeMs: number,
): Promise<{ records: number; bytes: number }> {
  const file = table.data.runtime.host.disk.open(path, 'create');
  try {
    await file.writeInBackground([encodeHeader('backup records', [view.snapshot, timeMs, 0])], 0);
    let [records, bytes] = [0, FILE_HEADER_BYTES];
    for await (const piece of exportPieces(table, view, { since: 0, target, workers: 1 })) {
      const [header, entries] = [Buffer.alloc(PIECE_HEADER_BYTES), asBuffer(piece.mutations[0])];
      writeInt32(header, 0, entries.length);
      writeInt32(header, 4, checksumOfAll([entries]));
      await file.writeInBackground([header, entries], bytes);
      bytes += header.length + entries.length;
      records += piece.count;
    }
    await file.sync();
    return { records, bytes };
  } finally {
    file.close();
  }
}
