/**
 * Checks everything that the engine has stored under a DB_ROOT that no server is using, and changes nothing.
 * What a crash leaves and recovery expects is no defect: a torn last frame, and bytes or files past the checkpoint.
 */

import { Schema } from '../../catalog/schema.js';
import { Cache } from '../cache/cache.js';
import { chainProblems } from '../chain.js';
import type { Disk } from '../disk/disk.js';
import { FilePool } from '../disk/file-pool.js';
import { checkedFiles, checkStoredFile } from '../file-checksums.js';
import { FILE_HEADER_BYTES } from '../file-format.js';
import type { Host } from '../host.js';
import { checkContinuity } from '../journal/commit-record.js';
import { findJournal, readJournal, UNOBSERVED } from '../journal/journal-format.js';
import { endsCommit, WholeCommits } from '../journal/whole-commits.js';
import { readManifestAt, type TableState } from '../manifest.js';
import { journalFolder, manifestCopyPath, manifestPath, tableFolder } from '../paths.js';
import type { ShardOwner, Store } from '../shard/shard.js';
import { loadManifest, storedTenants } from '../tenant-folder.js';
import { checkShard } from './check-shard.js';
import { type Defect, Defects } from './defects.js';

const CACHE_BYTES = 64 * 2 ** 20;
const OPEN_FILES = 16;

/** One arena serves every table, of which there may be thousands. */
let sharedCache: Cache | undefined;

export interface CheckReport {
  readonly defects: readonly Defect[];
  readonly tenants: number;
  readonly objects: number;
  /** As of each tenant's last checkpoint. */
  readonly records: number;
  /** Commits that are only in the journal so far. */
  readonly journalCommits: number;
}

export function checkRoot(host: Host, root: string): CheckReport {
  const defects = new Defects();
  /** Infinite where the manifest is unreadable, so that the journal is not blamed for it too. */
  const lastCommits = new Map<string, number>();
  const totals = { objects: 0, records: 0 };
  for (const tenant of storedTenants(host.disk, root)) {
    const manifest = defects.attempt(manifestPath(root, tenant), () => loadManifest(host.disk, root, tenant));
    lastCommits.set(tenant, manifest?.commit ?? Number.POSITIVE_INFINITY);
    for (const problem of manifest === undefined ? [] : chainProblems(manifest)) {
      defects.add(manifestPath(root, tenant), FILE_HEADER_BYTES, problem);
    }
    const copyPath = manifestCopyPath(root, tenant);
    defects.attempt(copyPath, () => readManifestAt(host.disk, copyPath));
    for (const table of manifest?.tables ?? []) {
      const records = checkTable(
        host,
        tableFolder(root, tenant, table.definition),
        table,
        manifest?.commit ?? 0,
        defects,
      );
      if (table.definition.staged || table.past.until !== undefined) continue;
      totals.objects++;
      totals.records += records;
    }
    for (const path of checkedFiles(host.disk, root, tenant))
      defects.attempt(path, () => checkStoredFile(host.disk, path));
  }
  const tenants = lastCommits.size;
  const journalCommits =
    defects.attempt(journalFolder(root), () => checkJournal(host.disk, root, lastCommits, defects)) ?? 0;
  return { defects: defects.list, tenants, ...totals, journalCommits };
}

/** Returns the number of records. */
export function checkTable(
  host: Host,
  folder: string,
  table: TableState,
  lastCommit: number,
  defects: Defects,
): number {
  const readOnly: Disk = { ...host.disk, open: (path) => host.disk.open(path, 'read') };
  sharedCache ??= new Cache(CACHE_BYTES, () => {});
  const store: Store = { host, cache: sharedCache, files: new FilePool(readOnly, OPEN_FILES) };
  const owner: ShardOwner = { store, folder, schema: new Schema(table.definition), onMoved() {}, onIndexLost() {} };
  let records = 0;
  for (const state of table.shards) {
    records += defects.attempt(folder, () => checkShard(owner, state, lastCommit, defects)) ?? 0;
  }
  store.files.closeAll();
  return records;
}

function checkJournal(disk: Disk, root: string, lastCommits: Map<string, number>, defects: Defects): number {
  let damaged = false;
  let commits = 0;
  const frames = readJournal(disk, journalFolder(root), findJournal(disk, root), {
    onDamage({ path, offset, problem }) {
      damaged = true;
      defects.add(path, offset, problem);
    },
    onTornTail() {},
  });
  const whole = new WholeCommits(() => readJournal(disk, journalFolder(root), findJournal(disk, root), UNOBSERVED));
  for (const frame of frames) {
    for (const record of whole.recordsOf(frame)) {
      const lastCommit = lastCommits.get(record.tenant.toString()) ?? 0;
      if (record.commit <= lastCommit || !endsCommit(record)) continue;
      if (!damaged) defects.attempt(frame.path, () => checkContinuity(frame, record, lastCommit));
      lastCommits.set(record.tenant.toString(), record.commit);
      commits++;
    }
  }
  return commits;
}
