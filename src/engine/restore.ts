/** Reads a backup into staged tables, which then take their objects' places in one commit. */

import { dirname, join } from 'node:path';
import { EVERYTHING } from '../query/plan.js';
import { checksumOfAll } from '../storage/checksum.js';
import type { Disk } from '../storage/disk.js';
import { Entry } from '../storage/entry.js';
import { isRunOfEntries } from '../storage/entry-run.js';
import type { CopiedFile } from '../storage/file-copy.js';
import { DamageError, FILE_HEADER_BYTES, readHeader, readSealedJson } from '../storage/file-format.js';
import { shardOf } from '../storage/key-hash.js';
import { isSequences } from '../storage/manifest-shape.js';
import { filesFolder } from '../storage/paths.js';
import { ByteWriter, readInt32, readUint32 } from '../values/bytes.js';
import { ShardwellError } from '../values/errors.js';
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
} from '../values/json-shape.js';
import type { TableDefinition } from '../values/table.js';
import { isTableDefinition } from '../values/table-shape.js';
import { type BackedUpObject, type BackupCatalog, copyFiles, MAKERS, PIECE_HEADER_BYTES } from './backup.js';
import { ALWAYS_ON_A_WORKER, type Job } from './job.js';
import { ownerOf } from './options.js';
import type { Referrer } from './references.js';
import { Session } from './session.js';
import type { Table } from './table.js';
import type { Tenant } from './tenant.js';
import { fill, unstaging, withWritesHeld } from './upkeep.js';

export interface Restoring {
  readonly path: string;
  readonly catalog: BackupCatalog;
  /** For each object to restore: its number in the backup, and the name that it gets. */
  readonly objects: readonly { readonly number: number; readonly name: string }[];
  readonly force: boolean;
  /** Objects that are dropped in the same commit. */
  readonly dropped: readonly string[];
  /** Called just before anything is replaced; it may refuse. */
  readonly beforeCommit: () => Promise<void>;
  /** Throws unless the reference holds among these tables. */
  readonly test: (tables: readonly Table[], referrer: Referrer) => Promise<void>;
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

/** Where an object's files wait, checked, until its records have been replaced. */
export function restoredFilesFolder(root: string, tenant: string, object: string): string {
  return join(dirname(filesFolder(root, tenant, object)), '.restored-files');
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
      // Format 1 has no time there.
      if (ownCommit !== commit || (ownTimeMs !== 0 && ownTimeMs !== timeMs))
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

/** Leaves each object's files in its `restoredFilesFolder`. */
export function restoreRecords(tenant: Tenant, restoring: Restoring): Promise<void> {
  const names = restoring.objects.map(({ name }) => name).sort();
  // Turns are always taken in one order, so two restores cannot wait for each other.
  const inTurns = (taken: number): Promise<void> =>
    taken < names.length ? tenant.inTurn(names[taken], () => inTurns(taken + 1)) : restoreInTurn(tenant, restoring);
  return inTurns(0);
}

async function restoreInTurn(tenant: Tenant, restoring: Restoring): Promise<void> {
  const { catalog, objects } = restoring;
  await checkReplaceable(tenant, restoring);
  const sources = objects.map(({ number }) => catalog.objects[number]);
  const replaced = [...existing(tenant, restoring), ...toDrop(tenant, restoring)];
  const replacedBytes = replaced.reduce((total, table) => total + table.liveBytes, 0);
  tenant.allowance.checkRoom(sources.reduce((total, source) => total + storedBytesOf(source), -replacedBytes));
  const newNames = new Map(objects.map(({ name }, place) => [sources[place].definition.name, name]));
  const stage = (staged: readonly Table[]): Promise<void> => {
    if (staged.length === objects.length) return replace(tenant, restoring, staged);
    const { number, name } = objects[staged.length];
    return tenant.withStaged(renamed(catalog.objects[number].definition, newNames), async (table) => {
      await readRecords(tenant, restoring, number, table);
      await readFiles(tenant, restoring, number, name);
      await stage([...staged, table]);
    });
  };
  await stage([]);
}

/** References follow the new names. An index that is named `<the old name>:x` becomes `x`. */
function renamed(definition: TableDefinition, newNames: ReadonlyMap<string, string>): TableDefinition {
  const nameOf = (old: string): string => newNames.get(old) ?? old;
  const prefix = `${definition.name}:`;
  const bare = (name: string): string => (name.startsWith(prefix) ? name.slice(prefix.length) : name);
  return {
    ...definition,
    name: nameOf(definition.name),
    references: definition.references?.map((reference) => ({ ...reference, parent: nameOf(reference.parent) })),
    indexes: definition.indexes.map((index) => ({
      ...index,
      names: index.names?.map(bare),
      uniqueNames: index.uniqueNames?.map(bare),
    })),
  };
}

function storedBytesOf({ bytes, files }: BackedUpObject): number {
  return files.reduce((total, file) => total + file.bytes, bytes - FILE_HEADER_BYTES);
}

function existing(tenant: Tenant, { objects }: Restoring): Table[] {
  return objects.flatMap(({ name }) => tenant.table(name) ?? []);
}

function toDrop(tenant: Tenant, { dropped }: Restoring): Table[] {
  return dropped.flatMap((name) => tenant.table(name) ?? []);
}

async function checkReplaceable(tenant: Tenant, restoring: Restoring): Promise<void> {
  const { host, options } = tenant.runtime;
  for (const table of restoring.force ? [] : existing(tenant, restoring)) {
    const { name } = table.definition;
    await tenant.commits.whenSettled();
    const records = await table.count({ session: new Session(), timeoutMs: 0 }, EVERYTHING);
    if (records + host.disk.list(filesFolder(options.root, tenant.name, name)).length === 0) continue;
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
  { runtime, name }: Tenant,
  { path, catalog }: Restoring,
  number: number,
  object: string,
): Promise<void> {
  const [from, to] = [join(path, `${number}.files`), restoredFilesFolder(runtime.options.root, name, object)];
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
}

/** The tenant's tables as the restore would leave them, and the references between those that it brings and the rest. */
function outcomeOf(
  tenant: Tenant,
  restoring: Restoring,
  staged: readonly Table[],
): { tables: Table[]; crossing: Referrer[] } {
  const gone = new Set([...existing(tenant, restoring), ...toDrop(tenant, restoring)]);
  const tables = [...tenant.tables.filter((table) => !gone.has(table)), ...staged];
  const brought = new Set(staged.map(({ definition }) => definition.name));
  const crossing = tables.flatMap((table) =>
    (table.definition.references ?? [])
      .filter(({ parent }) => brought.has(parent) !== brought.has(table.definition.name))
      .map((reference) => ({ table, reference })),
  );
  return { tables, crossing };
}

/** A number that has been given out since the backup is not given out again. */
function sequencesOf(tenant: Tenant, { catalog, objects }: Restoring, place: number): Map<string, number> {
  const sequences = new Map(tenant.table(objects[place].name)?.sequences);
  for (const [name, value] of catalog.objects[objects[place].number].sequences) {
    sequences.set(name, Math.max(value, sequences.get(name) ?? value));
  }
  return sequences;
}

async function replace(tenant: Tenant, restoring: Restoring, staged: readonly Table[]): Promise<void> {
  // No write may break a reference between its test and the commit.
  const turn = outcomeOf(tenant, restoring, staged).crossing.length > 0 ? await tenant.exclusive.acquire() : undefined;
  const held = existing(tenant, restoring);
  await withWritesHeld(held, async () => {
    await checkReplaceable(tenant, restoring);
    await tenant.commits.whenSettled();
    const { tables, crossing } = outcomeOf(tenant, restoring, staged);
    for (const referrer of crossing) await restoring.test(tables, referrer);
    const newcomer = existing(tenant, restoring).find((table) => !held.includes(table));
    if (newcomer !== undefined && !restoring.force) {
      throw new ShardwellError('object_exists', `Object [${newcomer.definition.name}] was created meanwhile`);
    }
    await restoring.beforeCommit();
    await tenant.change(
      ...toDrop(tenant, restoring).map(({ definition }) => ({ kind: 'drop', tableId: definition.id }) as const),
      ...staged.flatMap((table, place) => unstaging(table, sequencesOf(tenant, restoring, place))),
    );
  }).finally(() => turn?.end());
}
