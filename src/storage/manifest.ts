/**
 * A tenant's checkpoint: its catalog, and exactly how much of which files holds its commits up to `commit`.
 * Replacing this file is what makes a checkpoint, and a compaction, take effect. The body is JSON.
 */

import type { TableDefinition } from '../values/table.js';
import type { Digests } from './digests.js';
import type { Disk } from './disk.js';
import { readSealedJson, writeSealedFile } from './file-format.js';
import { isManifest } from './manifest-shape.js';
import { BEGINNING, type Moment } from './moment.js';
import { manifestCopyPath, manifestPath } from './paths.js';
import type { TreeState } from './tree.js';

export interface IndexState {
  readonly id: number;
  readonly serial: number;
  readonly identity: number;
  readonly tree: TreeState;
}

export interface ShardState {
  readonly number: number;
  readonly serial: number;
  readonly length: number;
  readonly nextSerial: number;
  readonly digests: Digests;
  /** The time of the horizon that the file's header names. */
  readonly horizonMs: number;
  /** No record expires before this. Absent if none ever had an expiry. */
  readonly nextExpiryMs?: number | undefined;
  /** Of the newest entries of the records that exist. */
  readonly liveBytes: number;
  /** Every entry's slot is below this. */
  readonly slotCount?: number | undefined;
  /** An index of the table that is not listed here is built when the shard is opened. */
  readonly indexes: readonly IndexState[];
  /** Only if the shard is damaged: the commits that name its files of `held-entries.ts`. */
  readonly held?: readonly number[] | undefined;
}

/** What a table's own files cannot tell of its object's past. */
export interface TablePast {
  /** Before this, the object's records were those of a table that has been dropped or replaced. */
  readonly since: Moment;
  /** The last commit that removed a field, or 0. */
  readonly fieldRemoved: number;
}

export interface TableState {
  readonly definition: TableDefinition;
  readonly sequences: readonly (readonly [name: string, value: number])[];
  readonly past: TablePast;
  /** Only shards that have been written to. */
  readonly shards: readonly ShardState[];
}

/** What is absent has no limit, or the server's setting. */
export interface TenantLimits {
  readonly maxBytes?: number | undefined;
  readonly maxRequestsPerSecond?: number | undefined;
  readonly historyRetainMs?: number | undefined;
}

/** The objects that were dropped last, oldest first, and the last drop before those. */
export interface Drops {
  readonly recent: readonly (readonly [object: string, moment: Moment])[];
  readonly earlier: Moment;
}

/** A link of the tenant's hash chain: see `chain.ts`. */
export interface Link {
  readonly commit: number;
  readonly root: string;
  readonly hash: string;
}

export interface Chain {
  /** The hash of the link before the first that is kept. */
  readonly base: string;
  readonly links: readonly Link[];
}

export interface Manifest {
  readonly commit: number;
  readonly nextTableId: number;
  readonly limits: TenantLimits;
  readonly tables: readonly TableState[];
  readonly drops: Drops;
  readonly chain: Chain;
}

export const EMPTY_MANIFEST: Manifest = {
  commit: 0,
  nextTableId: 1,
  limits: {},
  tables: [],
  drops: { recent: [], earlier: BEGINNING },
  chain: { base: '', links: [] },
};

export function readManifest(disk: Disk, root: string, tenant: string): Manifest | undefined {
  return readManifestAt(disk, manifestPath(root, tenant));
}

export function readManifestAt(disk: Disk, path: string): Manifest | undefined {
  return readSealedJson(disk, path, 'manifest', isManifest);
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
