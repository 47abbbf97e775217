/** Reads a backup into staged tables, which then take their objects' places in one commit. */

import { join } from 'node:path';
import { ByteWriter, readInt32, readUint32 } from '../../base/bytes.js';
import { ShardwellError } from '../../base/errors.js';
import {
  countUpTo,
  isCount,
  isFlag,
  isNumber,
  isText,
  listOf,
  objectOf,
  oneOf,
  optional,
} from '../../base/json/json-shape.js';
import type { TableDefinition } from '../../catalog/table.js';
import { isTableDefinition } from '../../catalog/table-shape.js';
import { EVERYTHING } from '../../plan/plan.js';
import { checksumOfAll } from '../../storage/checksum.js';
import type { Disk } from '../../storage/disk/disk.js';
import type { CopiedFile } from '../../storage/disk/file-copy.js';
import { DamageError, FILE_HEADER_BYTES, readHeader, readSealedJson } from '../../storage/file-format.js';
import { timeOfRecords } from '../../storage/format1/defaults.js';
import { isSequences } from '../../storage/manifest-shape.js';
import { restoredFoldersOf } from '../../storage/paths.js';
import { Entry } from '../../storage/shard/entry.js';
import { isRunOfEntries } from '../../storage/shard/entry-run.js';
import { shardOf } from '../../storage/shard/key-hash.js';
import { ownerOf } from '../options.js';
import { inheritSequences, parentsOf, type SchemaChange, withParentsRenamed } from '../schema/schema-change.js';
import { fill, unhurried } from '../schema/table-copy.js';
import { type Constraints, onlyReferences } from '../schema/validation.js';
import type { Catalog } from '../tables/catalog.js';
import type { Table } from '../tables/table.js';
import type { Tenant } from '../tenant.js';
import { ALWAYS_ON_A_WORKER, type Job } from '../threads/job.js';
import { type BackedUpObject, type BackupCatalog, copyFiles, MAKERS, PIECE_HEADER_BYTES } from './backup.js';
import { retiredUnder } from './vacuum.js';

export interface Restoring {
  readonly path: string;
  readonly catalog: BackupCatalog;
  /** For each object to restore: its number in the backup, and the name that it gets. */
  readonly objects: readonly { readonly number: number; readonly name: string }[];
  readonly force: boolean;
  /** Whether the tenant's other objects are dropped in the same commit. */
  readonly dropsOthers: boolean;
}

const isBackedUpObject = objectOf<BackedUpObject>({
  definition: isTableDefinition,
  sequences: isSequences,
  records: isCount,
  bytes: isCount,
  files: listOf(objectOf<CopiedFile>({ name: isText, bytes: isCount, checksum: isNumber })),
});

const isCatalog = objectOf<BackupCatalog>({
  madeBy: optional(oneOf(...MAKERS)),
  commit: isCount,
  timeMs: countUpTo(2 ** 48 - 1),
  isWholeTenant: isFlag,
  objects: listOf(isBackedUpObject),
});

export function readBackupCatalog(disk: Disk, path: string): BackupCatalog | undefined {
  return readSealedJson(disk, join(path, 'catalog'), 'backup', isCatalog);
}

interface PieceInput {
  readonly path: string;
  readonly offset: number;
  readonly commit: number;
  readonly timeMs: number;
  readonly tableId: number;
  readonly splits: number;
  readonly workers: number;
}

export const readPiece: Job<PieceInput, { mutations: Uint8Array[]; count: number; end: number }> = {
  name: 'readPiece',
  async run({ path, offset, commit, timeMs, tableId, splits, workers }, _pace, { disk }) {
    const file = disk.open(path, 'read');
    try {
      const [ownCommit, ownTimeMs] = readHeader('backup records', path, file);
      if (ownCommit !== commit || timeOfRecords(ownTimeMs, timeMs) !== timeMs)
        throw new DamageError(path, 0, 'it belongs to another backup');
      const header = Buffer.alloc(PIECE_HEADER_BYTES);
      file.read(header, 0, header.length, offset);
      const end = offset + header.length + readUint32(header, 0);
      if (end > file.size()) throw new DamageError(path, offset, 'a piece runs past the end of the file');
      const entries = Buffer.allocUnsafe(end - offset - header.length);
      file.read(entries, 0, entries.length, offset + header.length);
      if (checksumOfAll([entries]) !== readInt32(header, 4)) {
        throw new DamageError(path, offset, 'a piece fails its checksum');
      }
      if (!isRunOfEntries(entries, 0, entries.length)) throw new DamageError(path, offset, 'a piece is malformed');
      const [entry, writers] = [new Entry(), Array.from({ length: workers }, () => new ByteWriter())];
      let count = 0;
      for (let at = 0; at < entries.length; at = entry.end, count++) {
        writers[ownerOf(tableId, shardOf(entry.at(entries, at).hash, splits), workers)].range(entries, at, entry.end);
      }
      return { mutations: writers.map((writer) => writer.take()), count, end };
    } finally {
      file.close();
    }
  },
};

/** Returns the names of the objects that it drops. `onStaged` gets each table beside which it leaves files. */
export async function restoreObjects(
  change: SchemaChange,
  restoring: Restoring,
  onStaged: (table: TableDefinition) => void,
): Promise<string[]> {
  const [{ tenant }, { catalog, objects }] = [change, restoring];
  const names = objects.map(({ name }) => name);
  const othersOf = (): string[] =>
    restoring.dropsOthers ? change.catalog.names.filter((name) => !names.includes(name)) : [];
  await change.reserve(...names);
  await checkReplaceable(change, restoring);
  const sources = objects.map(({ number }) => catalog.objects[number]);
  const replaced = [...names, ...othersOf()].flatMap((name) => change.catalog.table(name) ?? []);
  const replacedBytes = replaced.reduce((total, { data }) => total + data.liveBytes, 0);
  tenant.allowance.checkRoom(sources.reduce((total, source) => total + storedBytesOf(source), -replacedBytes));
  const newNames = new Map(sources.map(({ definition }, place) => [definition.name, names[place]]));
  const successors: Table[] = [];
  for (const { number, name } of objects) {
    const saved = withParentsRenamed(catalog.objects[number].definition, (old) => newNames.get(old) ?? old);
    const like = { ...saved, name, lineage: tenant.tables.nextTableId };
    const { staged, successor } = await change.stage(like, change.catalog.table(name)?.definition);
    await readRecords(tenant, restoring, number, staged);
    onStaged(staged.definition);
    await readFiles(tenant, restoring, number, staged.definition);
    change.restoreFiles(staged);
    successors.push(successor);
  }
  const dropped = othersOf();
  await change.own(...names, ...dropped);
  await change.own(
    ...relativesOf(change.catalog, [...names, ...dropped]),
    ...successors.flatMap(({ definition }) => parentsOf(definition)),
  );
  await checkReplaceable(change, restoring);
  for (const name of dropped) await change.vacate(name);
  for (const [place, successor] of successors.entries()) {
    const name = names[place];
    const live = change.catalog.table(name);
    const forerunners = live === undefined ? retiredUnder(tenant, { name, reachesOthers: true }) : [live.data];
    for (const { sequences } of [sources[place], ...forerunners]) inheritSequences(successor.data, sequences);
    await change.put(successor);
  }
  await change.validate(crossingReferences(change.catalog, names));
  return dropped;
}

function relativesOf(catalog: Catalog, names: readonly string[]): string[] {
  const tables = names.flatMap((name) => catalog.table(name) ?? []);
  const children = names.flatMap((name) => catalog.referrersOf(name).map(({ table }) => table.definition.name));
  return [...children, ...tables.flatMap(({ definition }) => parentsOf(definition))];
}

/** Between the tables that the backup brings and the rest. */
function crossingReferences(catalog: Catalog, brought: readonly string[]): Constraints[] {
  return catalog.tables.map(({ definition: { id, name, references = [] } }) =>
    onlyReferences(
      id,
      references.filter(({ parent }) => brought.includes(parent) !== brought.includes(name)),
    ),
  );
}

function storedBytesOf({ bytes, files }: BackedUpObject): number {
  return files.reduce((total, file) => total + file.bytes, bytes - FILE_HEADER_BYTES);
}

async function checkReplaceable(change: SchemaChange, { force, objects }: Restoring): Promise<void> {
  const { runtime, files } = change.tenant;
  for (const table of force ? [] : objects.flatMap(({ name }) => change.catalog.table(name) ?? [])) {
    const { name } = table.definition;
    const records = await table.count(unhurried(await change.view()), EVERYTHING);
    await files.whenCurrent(name);
    if (records + runtime.host.disk.list(files.of(name).folder).length === 0) continue;
    throw new ShardwellError('object_exists', `Object [${name}] holds data`, 'Send "force":true to replace it.');
  }
}

async function readRecords(
  { runtime, name }: Tenant,
  restoring: Restoring,
  number: number,
  staged: Table,
): Promise<void> {
  const { commit, timeMs, objects } = restoring.catalog;
  const { bytes, records } = objects[number];
  const path = join(restoring.path, `${number}.records`);
  const size = runtime.host.disk.sizeOf(path) ?? 0;
  if (size !== bytes) {
    throw new DamageError(path, Math.min(size, bytes), `it should have ${bytes} bytes, and has ${size}`);
  }
  const target = {
    path,
    commit,
    timeMs,
    tableId: staged.definition.id,
    splits: staged.definition.splits,
    workers: runtime.links.length,
  };
  let count = 0;
  for (let offset = FILE_HEADER_BYTES; offset < bytes; ) {
    const piece = await runtime.runJob(readPiece, { ...target, offset }, ALWAYS_ON_A_WORKER, name);
    await fill(staged, piece.mutations);
    count += piece.count;
    offset = piece.end;
  }
  if (count !== records) throw new DamageError(path, 0, `it should hold ${records} records, and holds ${count}`);
}

async function readFiles(
  { runtime, name, files }: Tenant,
  { path, catalog }: Restoring,
  number: number,
  table: TableDefinition,
): Promise<void> {
  const stored = files.of(table.name);
  const [from, [to]] = [join(path, `${number}.files`), restoredFoldersOf(stored.folder, table.id)];
  const copied = new Map(
    (await runtime.runJob(copyFiles, { from, to }, ALWAYS_ON_A_WORKER, name)).map((file) => [file.name, file]),
  );
  for (const file of catalog.objects[number].files) {
    const copy = copied.get(file.name);
    if (copy?.bytes !== file.bytes || copy.checksum !== file.checksum) {
      throw new DamageError(join(from, file.name), 0, 'the file is missing, or fails its checksum');
    }
    copied.delete(file.name);
  }
  for (const stray of copied.keys()) throw new DamageError(join(from, stray), 0, 'the backup did not hold this file');
  await stored.sealRestored(table.id, catalog.objects[number].files);
}
