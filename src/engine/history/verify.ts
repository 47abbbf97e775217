/** Checks a tenant's hash chain, and its shard files against the chain's last link, as they are on disk. */

import { join } from 'node:path';
import type { TableDefinition } from '../../catalog/table.js';
import { chainProblems } from '../../storage/chain.js';
import { checkDigests, type DigestedFile } from '../../storage/check/check-digests.js';
import { type Defect, Defects } from '../../storage/check/defects.js';
import { FILE_HEADER_BYTES } from '../../storage/file-format.js';
import { EMPTY_MANIFEST, type Manifest, readManifest, type ShardState } from '../../storage/manifest.js';
import { manifestPath, shardFileName, tableFolder } from '../../storage/paths.js';
import { unwrap } from '../snapshots.js';
import type { Tenant } from '../tenant.js';
import { ALWAYS_ON_A_WORKER, type Job } from '../threads/job.js';

export interface Verdict {
  readonly manifest: Manifest;
  readonly files: number;
  readonly bytes: number;
  readonly defects: readonly Defect[];
}

export const verifyFile: Job<DigestedFile, Defect[]> = {
  name: 'verifyFile',
  run: (file, pace, { disk }) => checkDigests(disk, file, pace),
};

/** Resolves when the chain covers the commit, or cannot because the disk takes no writes. */
export async function coverByChain(tenant: Tenant, commit: number): Promise<void> {
  if (commit > tenant.checkpointed) await tenant.runtime.checkpoint(tenant.name, commit);
}

/** Of one object, or without one of them all. */
export async function verify(tenant: Tenant, object: string | undefined): Promise<Verdict> {
  await coverByChain(tenant, tenant.commits.lastChange);
  const defects = new Defects();
  const manifest = checkedManifest(tenant, defects);
  const tables = manifest.tables.filter(
    ({ definition, past }) =>
      !definition.staged && past.until === undefined && definition.name === (object ?? definition.name),
  );
  for (const { definition, shards } of tables) {
    for (const shard of shards) {
      for (const defect of await verifyShard(tenant, definition, shard)) defects.list.push(defect);
    }
  }
  const lengths = tables.flatMap(({ shards }) => shards.map(({ length }) => length));
  return {
    manifest,
    files: lengths.length,
    bytes: lengths.reduce((total, length) => total + length, 0),
    defects: defects.list,
  };
}

function checkedManifest({ runtime, name, chain }: Tenant, defects: Defects): Manifest {
  const path = manifestPath(runtime.options.root, name);
  const manifest = defects.attempt(
    path,
    () => readManifest(runtime.host.disk, runtime.options.root, name) ?? EMPTY_MANIFEST,
  );
  if (manifest === undefined) return EMPTY_MANIFEST;
  const known = chain.links.at(-1);
  const holdsKnown = known === undefined || manifest.chain.links.some(({ hash }) => hash === known.hash);
  const problems = [
    ...chainProblems(manifest),
    ...(holdsKnown ? [] : ['the chain is not the one that this server has written']),
  ];
  for (const problem of problems) defects.add(path, FILE_HEADER_BYTES, problem);
  return manifest;
}

/** A file may be deleted meanwhile, because the shard has been compacted or its table is gone. */
async function verifyShard(
  tenant: Tenant,
  definition: TableDefinition,
  { number, serial, length, digests }: ShardState,
): Promise<Defect[]> {
  const { runtime, name } = tenant;
  const path = join(tableFolder(runtime.options.root, name, definition), shardFileName(number, serial, 'shard'));
  const [outcome] = await Promise.allSettled([
    runtime.runJob(verifyFile, { path, length, digests }, ALWAYS_ON_A_WORKER, name),
  ]);
  if (outcome.status === 'fulfilled' && outcome.value.length === 0) return [];
  const current = tenant.tables.byId(definition.id)?.shardStates.get(number);
  if (current?.serial === serial) return unwrap(outcome);
  return current === undefined ? [] : verifyShard(tenant, definition, current);
}
