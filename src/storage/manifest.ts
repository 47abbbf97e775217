/**
 * A tenant's checkpoint: its catalog, and exactly how much of which files holds its commits up to `commit`.
 * Replacing this file is what makes a checkpoint, and a compaction, take effect. The body is JSON.
 */
import type { TableDefinition } from '../values/table.js';
import type { Disk } from './disk.js';
import { readSealedFile, writeSealedFile } from './file-format.js';
import { manifestPath } from './paths.js';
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
  /** Of the newest entries of the records that exist. */
  readonly liveBytes: number;
  /** An index of the table that is not listed here is built when the shard is opened. */
  readonly indexes: readonly IndexState[];
}

export interface TableState {
  readonly definition: TableDefinition;
  readonly sequences: readonly (readonly [name: string, value: number])[];
  /** Only shards that have been written to. */
  readonly shards: readonly ShardState[];
}

/** What is absent has no limit, or the server's setting. */
export interface TenantLimits {
  readonly maxBytes?: number | undefined;
  readonly maxRequestsPerSecond?: number | undefined;
  readonly historyRetainMs?: number | undefined;
}

export interface Manifest {
  readonly commit: number;
  readonly nextTableId: number;
  readonly limits: TenantLimits;
  readonly tables: readonly TableState[];
}

export const EMPTY_MANIFEST: Manifest = { commit: 0, nextTableId: 1, limits: {}, tables: [] };

export function readManifest(disk: Disk, root: string, tenant: string): Manifest | undefined {
  const file = readSealedFile(disk, manifestPath(root, tenant), 'manifest');
  return file === undefined ? undefined : JSON.parse(file.body.toString());
}

export function writeManifest(disk: Disk, root: string, tenant: string, manifest: Manifest): Promise<void> {
  return writeSealedFile(disk, manifestPath(root, tenant), 'manifest', [0, 0], [Buffer.from(JSON.stringify(manifest))]);
}
