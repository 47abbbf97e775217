import { DEFAULT_ROW_COST } from '../exec/paths/planner.js';
import type { Keys } from '../storage/encryption/keyring.js';
import type { Compression } from '../storage/shard/compression.js';
import { MIN_CAPACITY } from '../storage/shard/key-directory.js';

/** `group`: commits share a sync before their replies. `immediate`: a sync each. `none`: replies do not wait. */
export type SyncMode = 'group' | 'immediate' | 'none';

/** Thresholds that no setting exposes. Tests shrink them, to meet checkpoints and compactions with little data. */
export interface Tuning {
  /** A checkpoint starts after this much journal, which bounds the work of a recovery. */
  readonly checkpointBytes: number;
  readonly checkpointIntervalMs: number;
  readonly maintenanceIntervalMs: number;
  readonly idleTenantMs: number;
  /** With more changed tenants than this, neither a stop nor a start waits for their checkpoints. */
  readonly manyTenants: number;
  readonly minCompactionBytes: number;
  /** A key directory is not saved for less of a shard file than this; reading that much is as quick. */
  readonly minUnsavedKeysBytes: number;
  /** For all threads together. */
  readonly openFiles: number;
  readonly rowCost: number;
  /** A worker that is given this many rows in one write may leave them out of the indexes for a while. */
  readonly bulkRows: number;
  /** A shard of up to so many slots has no trees or columns. */
  readonly smallShardSlots: number;
  /** A transaction is applied, and goes to the journal, in pieces of about this size from each worker. */
  readonly pieceBytes: number;
  /** A transaction that has locked more rows of a table than this takes the whole table instead. */
  readonly maxRowLocks: number;
  /** The entries of a page of the feed may take this share of QUERY_BUFFER_MB, and the JSON of one commit's page twice that. */
  readonly feedPageShare: number;
}

export const DEFAULT_TUNING: Tuning = {
  checkpointBytes: 128 * 2 ** 20,
  checkpointIntervalMs: 60_000,
  maintenanceIntervalMs: 1000,
  idleTenantMs: 600_000,
  manyTenants: 200,
  minCompactionBytes: 64 * 1024,
  minUnsavedKeysBytes: 256 * 1024,
  openFiles: 256,
  rowCost: DEFAULT_ROW_COST,
  bulkRows: 64,
  smallShardSlots: MIN_CAPACITY,
  pieceBytes: 8 * 2 ** 20,
  maxRowLocks: 4_000_000,
  feedPageShare: 1 / 8,
};

/** Of `openFiles`, for the main thread to read from. */
export const DIRECT_FILES_SHARE = 0.25;

/** Whatever QUERY_BUFFER_MB says: a commit, and the records that it is merged with, must fit a journal frame. */
export const MAX_QUERY_BUFFER_BYTES = 900 * 2 ** 20;

export interface EngineOptions {
  readonly root: string;
  readonly workers: number;
  readonly sync: SyncMode;
  readonly cacheBytes: number;
  readonly queryBufferBytes: number;
  readonly historyRetainMs: number;
  readonly compression?: Compression | undefined;
  /** Set if DB_ROOT is encrypted. */
  readonly keys?: Keys | undefined;
  readonly tuning: Tuning;
}

/** Decided at each start, so the number of workers may change. The table's id spreads small tables over them all. */
export function ownerOf(tableId: number, shard: number, workers: number): number {
  return (tableId + shard) % workers;
}
