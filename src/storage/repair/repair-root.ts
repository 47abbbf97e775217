/**
 * Brings a DB_ROOT that no server is using back to where `check` finds nothing: manifests first, since all else is
 * read by them, then the journal, then shards and stored files. It may be killed at any point, and run again.
 */
import { join } from 'node:path';
import { extendChain } from '../chain.js';
import { checkTable } from '../check/check-root.js';
import { Defects } from '../check/defects.js';
import { checkKeyFitsAll, checkTenantsInPlace } from '../encryption/key-fit.js';
import { upgradeEncryptedFiles } from '../format1/encrypt-anew.js';
import type { Host } from '../host.js';
import { heldPath } from '../journal/held-entries.js';
import { type Manifest, type ShardState, type TableState, writeManifest } from '../manifest.js';
import { shardFileName, tableFolder } from '../paths.js';
import { storedTenants } from '../tenant-folder.js';
import type { CommitMender } from './commit-mender.js';
import { Evidence } from './evidence.js';
import type { Finding } from './findings.js';
import { repairStoredFiles } from './repair-files.js';
import { repairJournal } from './repair-journal.js';
import { repairManifest } from './repair-manifest.js';
import { repairShard, type TableInRepair } from './repair-shard.js';

export async function repairRoot(host: Host, root: string, onFinding: (finding: Finding) => void): Promise<void> {
  const { disk } = host;
  if (disk.encryption !== undefined) {
    checkKeyFitsAll(disk.encryption.plain, root, disk.encryption.keyId);
    checkTenantsInPlace(disk.encryption.plain, root, disk.encryption.keyId);
    await upgradeEncryptedFiles(host, root);
  }
  const evidence = new Evidence(disk, root, onFinding);
  const manifests = new Map<string, Manifest>();
  for (const tenant of storedTenants(disk, root)) {
    // A killed process may have renamed the manifest, and not synced that.
    await disk.syncFolder(join(root, tenant));
    manifests.set(tenant, await repairManifest(disk, evidence, root, tenant));
  }
  const journalled = await repairJournal(host, evidence, root, manifests);
  for (const [tenant, manifest] of manifests) {
    await repairTables(host, evidence, { root, tenant, manifest }, journalled.get(tenant));
    for (const { definition } of manifest.tables) await evidence.moveMarkedAside(tableFolder(root, tenant, definition));
    await repairStoredFiles(disk, evidence, root, tenant);
  }
}

async function repairTables(
  host: Host,
  evidence: Evidence,
  { root, tenant, manifest }: { root: string; tenant: string; manifest: Manifest },
  journal: CommitMender | undefined,
): Promise<void> {
  const tables: TableState[] = [];
  const obsolete: string[] = [];
  for (const table of manifest.tables) {
    const { definition } = table;
    const folder = tableFolder(root, tenant, definition);
    const journalled = journal?.written.get(definition.id) ?? new Set();
    const inRepair = { host, evidence, folder, definition, lastCommit: manifest.commit, journalled };
    const defects = new Defects();
    checkTable(host, folder, table, manifest.commit, defects);
    const damaged = new Set(defects.list.map(({ path }) => path));
    const shards: ShardState[] = [];
    for (const state of table.shards) shards.push(await mendShard(inRepair, state, damaged, obsolete));
    tables.push({ ...table, shards });
  }
  if (obsolete.length === 0) return;
  const chain = extendChain(manifest.chain, manifest.commit, tables);
  await writeManifest(host.disk, root, tenant, { ...manifest, tables, chain });
  for (const path of obsolete) host.disk.remove(path);
}

/** Adds to `obsolete` the files that can go once the returned state is in the manifest. */
async function mendShard(
  table: TableInRepair,
  state: ShardState,
  damaged: ReadonlySet<string>,
  obsolete: string[],
): Promise<ShardState> {
  const { folder, evidence } = table;
  const { number, serial, indexes, held = [] } = state;
  const indexPath = (index: { serial: number }): string => join(folder, shardFileName(number, index.serial, 'index'));
  const derived = [join(folder, shardFileName(number, serial, 'keys')), ...indexes.map(indexPath)];
  if (damaged.has(join(folder, shardFileName(number, serial, 'shard')))) {
    obsolete.push(...derived, ...held.map((commit) => heldPath(folder, number, commit)));
    return repairShard(table, state);
  }
  for (const path of derived.filter((one) => damaged.has(one))) {
    await evidence.report([{ verdict: 'mended', path, text: 'dropped; the server builds it again' }]);
    await evidence.moveAside(path);
    obsolete.push(path);
  }
  return { ...state, indexes: indexes.filter((index) => !damaged.has(indexPath(index))) };
}
