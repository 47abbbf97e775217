/**
 * A tenant's checkpoint: its catalog, and exactly how much of which files holds its commits up to `commit`.
 * Replacing this file is what makes a checkpoint, and a compaction, take effect. The body is JSON.
 */

import type { Disk } from './disk/disk.js';
import { readSealedJson, writeSealedFile } from './file-format.js';
import { withManifestDefaults } from './format1/defaults.js';
import { isManifest, type Manifest } from './manifest-shape.js';
import { BEGINNING } from './moment.js';
import { manifestCopyPath, manifestPath } from './paths.js';

export type * from './manifest-shape.js';

export const EMPTY_MANIFEST: Manifest = {
  commit: 0,
  firstCommit: 0,
  nextTableId: 1,
  limits: {},
  tables: [],
  drops: { recent: [], earlier: BEGINNING },
  forgotten: BEGINNING,
  chain: { base: '', links: [] },
};

export function readManifest(disk: Disk, root: string, tenant: string): Manifest | undefined {
  return readManifestAt(disk, manifestPath(root, tenant));
}

export function readManifestAt(disk: Disk, path: string): Manifest | undefined {
  const stored = readSealedJson(disk, path, 'manifest', isManifest);
  return stored && withManifestDefaults(stored);
}

/** Nothing else says what the rows mean, so a copy follows, for `check --repair`. */
export async function writeManifest(disk: Disk, root: string, tenant: string, manifest: Manifest): Promise<void> {
  const body = [Buffer.from(JSON.stringify(manifest))];
  for (const path of [manifestPath(root, tenant), manifestCopyPath(root, tenant)]) {
    await writeSealedFile(disk, path, 'manifest', [0, 0], body);
  }
}

/** It is not after a crash between the two writes, or if it is damaged. */
export function isCopyCurrent(disk: Disk, root: string, tenant: string, manifest: Manifest): boolean {
  try {
    return JSON.stringify(readManifestAt(disk, manifestCopyPath(root, tenant))) === JSON.stringify(manifest);
  } catch {
    return false;
  }
}
