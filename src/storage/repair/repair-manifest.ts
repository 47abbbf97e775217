/**
 * Puts back a tenant's manifest from its copy. Without either, nothing says what the rows in the shard files mean: they
 * are moved aside, and the tenant starts again with what the journal alone can give it.
 */
import { chainProblems, extendChain } from '../chain.js';
import { unlessDamaged } from '../damaged-file.js';
import type { Disk } from '../disk/disk.js';
import { EMPTY_MANIFEST, type Manifest, readManifestAt, writeManifest } from '../manifest.js';
import { manifestCopyPath, manifestPath } from '../paths.js';
import { tableFolders } from '../tenant-folder.js';
import type { Evidence } from './evidence.js';
import type { Finding } from './findings.js';

export async function repairManifest(disk: Disk, evidence: Evidence, root: string, tenant: string): Promise<Manifest> {
  const [path, copyPath] = [manifestPath(root, tenant), manifestCopyPath(root, tenant)];
  const [own, copy] = [path, copyPath].map((one) => unlessDamaged(() => readManifestAt(disk, one)));
  const replace = async (damaged: string, manifest: Manifest, finding: Omit<Finding, 'path'>): Promise<Manifest> => {
    await evidence.report([{ ...finding, path: damaged }]);
    await evidence.copyAside(damaged);
    await writeManifest(disk, root, tenant, manifest);
    return manifest;
  };
  if (own !== undefined && chainProblems(own).length === 0) {
    if (copy !== undefined || !disk.exists(copyPath)) return own;
    return replace(copyPath, own, { verdict: 'mended', text: 'written again from the manifest' });
  }
  if (copy !== undefined && chainProblems(copy).length === 0) {
    return replace(path, copy, { verdict: 'mended', text: `put back from its copy, as of commit ${copy.commit}` });
  }
  const edited = own ?? copy;
  if (edited === undefined) return startOver(disk, evidence, root, tenant);
  const chain = extendChain(EMPTY_MANIFEST.chain, edited.commit, edited.tables);
  return replace(
    path,
    { ...edited, chain },
    { verdict: 'doubtful', text: 'its hash chain is broken, and starts anew' },
  );
}

async function startOver(disk: Disk, evidence: Evidence, root: string, tenant: string): Promise<Manifest> {
  const path = manifestPath(root, tenant);
  const folders = tableFolders(disk, root, tenant);
  const text =
    'its fields are unknown without a manifest; unless the journal holds all of it, restore it from a backup';
  await evidence.report([
    { verdict: 'lost', path, text: "the tenant's objects and limits: neither the manifest nor its copy is readable" },
    ...folders.map((folder): Finding => ({ verdict: 'lost', path: folder.path, text })),
  ]);
  for (const damaged of [path, manifestCopyPath(root, tenant)]) await evidence.copyAside(damaged);
  for (const folder of folders) await evidence.moveAside(folder.path);
  const manifest = { ...EMPTY_MANIFEST, nextTableId: folders.reduce((next, { id }) => Math.max(next, id + 1), 1) };
  await writeManifest(disk, root, tenant, manifest);
  return manifest;
}
