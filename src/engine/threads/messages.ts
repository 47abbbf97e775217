/**
 * What the main thread and a worker say to each other. Messages arrive in the order that they were sent, and a worker
 * applies a tenant's writes in that order, so a worker never sees a commit before an earlier one.
 */

import type { ByteString } from '../../base/bytes.js';
import type { Failure } from '../../base/errors.js';
import type { Operand, TableDefinition } from '../../catalog/table.js';
import type { PartialAggregate } from '../../exec/aggregate/aggregate.js';
import type { ColumnPage, ColumnsPlan, StagedPlan } from '../../exec/columns.js';
import type { ExplainPlan, Explanation } from '../../exec/explain.js';
import type { ChangesPlan, CommitPiece, PiecePlan } from '../../exec/history/changes.js';
import type { TallyPlan } from '../../exec/history/commit-tally.js';
import type { DifferencesPlan, Located, Version, VersionsPlan } from '../../exec/history/history.js';
import type {
  AggregatePlan,
  DriverPlan,
  FetchPlan,
  Filter,
  FindPlan,
  LookupPlan,
  RankedRows,
  RemotePlan,
  SlotPosition,
} from '../../plan/plan.js';
import type { CacheReport } from '../../storage/cache/cache.js';
import type { SharedFrames } from '../../storage/cache/frame-table.js';
import type { LogLevel } from '../../storage/host.js';
import type { ShardState } from '../../storage/manifest.js';
import type { Moment } from '../../storage/moment.js';
import type { ShardNews } from '../../storage/shard/shared-reader.js';
import type { SentCondition } from '../commit/condition-slots.js';
import type { Rejection } from '../commit/mutation.js';
import type { HoldersPlan, StoredClaimsPlan } from '../commit/unique.js';
import type { EngineOptions } from '../options.js';

export interface TableAddress {
  readonly tenant: string;
  readonly tableId: number;
}

/** Marks a call as a transaction's. */
export interface Ticket {
  readonly id: number;
  /** Rises with each of its statements. */
  readonly step: number;
  /** Whether what this call reads must still hold when the transaction commits. */
  readonly notesReads: boolean;
  /** For a table that the transaction has to itself: the commit of its newest state, which it reads instead. */
  readonly snapshot?: number | undefined;
  /** It fails once it has written more than this in one worker. */
  readonly maxBytes?: number | undefined;
}

export interface Reading extends TableAddress {
  readonly snapshot: number;
  /** What the plan was made with, unless that is the last definition that the worker has been sent. */
  readonly definition: TableDefinition | 'proposed' | undefined;
  /** Whether the worker may still have commits up to the snapshot, or the table's opening, in its queue. */
  readonly queued: boolean;
  readonly nowMs: number;
  readonly timeoutMs: number;
  readonly ticket?: Ticket | undefined;
}

export interface Read<Plan> extends Reading {
  readonly plan: Plan;
}

/** Whose prepared write is meant: a transaction's statement, or else the one that holds the tenant's queue. */
export interface Holder {
  readonly tenant: string;
  readonly transaction?: number | undefined;
}

interface TransactionAddress {
  readonly tenant: string;
  readonly transaction: number;
}

interface Committing extends TransactionAddress, Moment {
  /** Those to validate, and whether their writes count. */
  readonly tables: Map<number, boolean>;
  readonly isExclusive: boolean;
}

/** A worker's writes of a group of batches, in order. Each is stamped with its batch's commit. */
export interface BatchShare {
  readonly tenant: string;
  readonly mutations: Uint8Array;
  /** One element for each write. */
  readonly tableIds: readonly number[];
  readonly conditions: readonly (Filter | undefined)[];
}

export interface BatchProgress {
  /** The results are those of the share's writes from this one on. */
  readonly first: number;
  readonly results: Uint8Array;
  /** The commit of the batch that the last of them fails, if it does. */
  readonly failed: number | undefined;
}

export type BulkChange =
  /** `isPlain` says that every mutation is a `put`, to be written whatever is stored. */
  | { readonly kind: 'records'; readonly mutations: readonly Uint8Array[]; readonly isPlain: boolean }
  | { readonly kind: 'single'; readonly mutation: Uint8Array; readonly condition: Filter | undefined }
  | {
      readonly kind: 'where';
      readonly filter: Filter;
      /** Matching records that fail this are counted, and left as they are. */
      readonly condition: Filter;
      /** An update or a delete, with an empty key, to apply to each record. */
      readonly mutation: Uint8Array;
      readonly limit: number;
    };

type BulkRead = Read<{ readonly change: BulkChange; readonly uniques: readonly Operand[] }>;

/** What a worker has found for its part of a bulk write. */
export interface Resolved {
  /** For a change by filter, which is not resolved until `resolveBulk`: each shard's number, and its matches. */
  readonly matches: [number, number][];
  readonly matched: number;
  /** By how much the live records would grow. */
  readonly growthBytes: number;
  readonly rejected: readonly Rejection[];
  /** Of the keys that a transaction's change by filter will write. */
  readonly hashes?: Int32Array | undefined;
  /** On the unique indexes. */
  readonly claims: Uint8Array;
  /** Of a single write. */
  readonly result?: Uint8Array | undefined;
}

export interface Applied {
  readonly tableId: number;
  /** Records that were added, changed or deleted. */
  readonly changed: number;
  readonly inserted: number;
  readonly entries: Uint8Array;
  /** Of the worker's share of the table, afterwards. */
  readonly liveBytes: number;
  /** Set if this is a piece of a large commit, and `finishWrite` must be called again for the next. */
  readonly hasMore?: boolean;
}

export interface ExportPlan {
  /** Only what has changed after this commit, deletes included; with 0, every record. */
  readonly since: number;
  readonly from: SlotPosition;
  /** It has one schema version. */
  readonly target: TableDefinition;
  /** How many workers the writes are sorted out for. */
  readonly workers: number;
}

export interface ExportedPiece {
  readonly mutations: Uint8Array[];
  readonly count: number;
  readonly next: SlotPosition | undefined;
}

/** What a tenant's compactions must keep. */
export interface Retention {
  readonly tenant: string;
  readonly oldestSnapshot: number;
  readonly historyMs: number;
  /** With more dead bytes than this in one worker, history is not kept. */
  readonly maxDeadBytes: number;
}

export interface ShardReport {
  readonly shard: number;
  readonly slots: number;
  readonly records: number;
  readonly orphaned: number;
  readonly bytes: number;
}

/** The result of a call that only has an effect. */
type Done = ReturnType<() => void>;

/** Each call's argument and result. */
export interface Calls {
  start: [undefined, SharedFrames];
  openTable: [TableAddress & { definition: TableDefinition; shards: readonly ShardState[]; commit: number }, Done];
  redefineTable: [TableAddress & { definition: TableDefinition }, Done];
  /** Gives it a transaction's definition beside its own, or without one takes that back. */
  proposeTable: [TableAddress & { definition: TableDefinition | undefined }, Done];
  dropTable: [TableAddress, Done];
  /** For a table that has not been written to since the last checkpoint. */
  closeTable: [TableAddress, Done];
  buildIndexes: [TableAddress, Done];
  /** Drops all that no reader at the horizon can see. Answers with the number of deleted keys that are gone. */
  vacuum: [TableAddress & { horizon: number }, number];
  /** Each mutation is a commit of its own. `conditions` has one element for each that is marked conditional.
   * The results are followed by the live bytes of the worker's share of the table, as u48. */
  writeSingles: [TableAddress & { mutations: Uint8Array; conditions: SentCondition[] }, Uint8Array];
  /**
   * Each `prepare` call is the first half of a write that spans workers. It does all that can fail, and then holds up
   * the tenant's later writes until `finishWrite`. A bulk write is the commit after its snapshot, or a transaction's
   * step.
   */
  prepareBulk: [BulkRead, Resolved];
  /** `quotas` limits the matches to use, by shard. */
  resolveBulk: [Holder & { quotas: Map<number, number> }, Resolved];
  /** Answers with how much the live records grow. */
  prepareCommit: [Committing, number];
  /** Both halves at once, for a write that needs no word from the main thread or from other workers. */
  stageBulk: [BulkRead, [Resolved, Applied[]]];
  commitAlone: [Committing, Applied[]];
  prepareBatches: [BatchShare, BatchProgress];
  continueBatches: [{ tenant: string; failed: number }, BatchProgress];
  /** `dropped` are the places in the request of records to leave out. */
  finishWrite: [Holder & { apply: boolean; dropped: readonly number[] }, Applied[]];
  stageWrite: [Read<{ mutation: Uint8Array; condition: Filter | undefined }>, Uint8Array];
  /** Fails with a conflict if one of the keys has changed since the snapshot. */
  checkUnchanged: [Read<readonly ByteString[]>, Done];
  noteRead: [Read<Filter>, Done];
  /** Without a commit, it deletes every record. */
  stageRevert: [Read<number | undefined>, number];
  undoSteps: [TransactionAddress & { after: number }, Done];
  endTransaction: [TransactionAddress, Done];
  /** Answers with the live bytes. */
  replay: [TableAddress & { entries: Uint8Array; commit: number }, number];
  count: [Read<Filter>, number];
  find: [Read<FindPlan>, RankedRows];
  lookUp: [Read<LookupPlan>, RankedRows];
  aggregate: [Read<AggregatePlan>, PartialAggregate];
  fetch: [Read<FetchPlan>, RankedRows];
  driverRows: [Read<DriverPlan>, RankedRows];
  remoteRows: [Read<RemotePlan>, Uint8Array];
  explain: [Read<ExplainPlan>, Explanation];
  findHolders: [Read<HoldersPlan>, Uint8Array];
  storedClaims: [Read<StoredClaimsPlan>, Uint8Array];
  exportRecords: [Read<ExportPlan>, ExportedPiece];
  readColumns: [Read<ColumnsPlan>, ColumnPage];
  readStaged: [Read<StagedPlan>, ColumnPage[]];
  findExpired: [Read<number>, Uint8Array];
  locate: [Read<Moment>, Located];
  tallyCommits: [Read<TallyPlan>, { commits: Float64Array; horizon: Moment }];
  printChanges: [Read<ChangesPlan>, RankedRows[]];
  printCommitPiece: [Read<PiecePlan>, CommitPiece];
  printDifferences: [Read<DifferencesPlan>, RankedRows];
  keyVersions: [Read<VersionsPlan>, Version[]];
  reportShards: [Read<undefined>, ShardReport[]];
  cacheRecord: [TableAddress & { shard: number; slot: number }, Done];
  reportCache: [undefined, CacheReport];
  /** Syncs the tenant's files as they are at this point of its queue, and reports the shards that have changed. */
  checkpoint: [{ tenant: string; closing: boolean }, { tableId: number; shard: ShardState }[]];
  finishCheckpoint: [{ tenant: string }, Done];
  /** Starts a compaction if one is due, in any of these tenants. */
  maintain: [Retention[], Done];
  closeTenant: [{ tenant: string }, Done];
  runJob: [{ name: string; tenant: string; input: unknown; timeoutMs: number }, unknown];
}

export type CallName = keyof Calls;
export type Argument<Name extends CallName> = Calls[Name][0];
export type Result<Name extends CallName> = Calls[Name][1];

export interface Call<Name extends CallName = CallName> {
  readonly id: number;
  readonly name: Name;
  readonly argument: Argument<Name>;
}

export type Notice =
  | { readonly kind: 'result'; readonly id: number; readonly result: unknown }
  | { readonly kind: 'error'; readonly id: number; readonly failure: Failure }
  | ({ readonly kind: 'shard'; readonly shard: number; readonly news: ShardNews } & TableAddress)
  | ({ readonly kind: 'expired' } & TableAddress)
  | { readonly kind: 'compacted'; readonly reclaimedBytes: number }
  | { readonly kind: 'wantsCheckpoint'; readonly tenant: string }
  /** Indexes have changed without a commit. */
  | { readonly kind: 'caughtUp'; readonly tenant: string }
  /** The worker's memory may no longer match the journal. It takes no more writes. */
  | { readonly kind: 'broken'; readonly failure: Failure }
  | { readonly kind: 'log'; readonly level: LogLevel; readonly message: string };

export interface WorkerSetup {
  readonly index: number;
  readonly options: EngineOptions;
}

export interface WorkerThread {
  send(calls: Call[], transfer: ArrayBuffer[]): void;
  terminate(): Promise<void>;
  /** Starts a second worker on the same thread, with a scratch disk in this memory. */
  readonly addGuest?: (setup: WorkerSetup, listener: WorkerListener, disk: SharedArrayBuffer) => WorkerThread;
}

export interface WorkerListener {
  onNotices(notices: Notice[]): void;
  onExit(reason: unknown): void;
}

/** The seam for threads: tests pass one that runs every worker on the calling thread, and shuffles delivery. */
export type SpawnWorker = (setup: WorkerSetup, listener: WorkerListener) => WorkerThread;

/**
 * The first buffer that a thread hands over makes the runtime discard all its optimised code that uses typed arrays.
 * Call this as a thread starts, when there is none to lose.
 */
export function prepareForTransfers(): void {
  const buffer = new ArrayBuffer(1);
  structuredClone(buffer, { transfer: [buffer] });
}

const MIN_TRANSFER_BYTES = 32 * 1024;
/** A longer list is taken for one of rows, which hold no large buffers, unless its first item shows otherwise. */
const MAX_SEARCHED_ITEMS = 16;

/** The large buffers near the top of a value, to be moved to the other thread instead of copied. */
export function transferable(value: unknown, depth = 2): ArrayBuffer[] {
  if (ArrayBuffer.isView(value)) {
    return value.byteLength >= MIN_TRANSFER_BYTES && value.buffer instanceof ArrayBuffer ? [value.buffer] : [];
  }
  if (depth === 0 || typeof value !== 'object' || value === null) return [];
  if (Array.isArray(value) && value.length > MAX_SEARCHED_ITEMS && !holdsBytes(value[0])) return [];
  return Object.values(value).flatMap((member) => transferable(member, depth - 1));
}

function holdsBytes(item: unknown): boolean {
  if (ArrayBuffer.isView(item)) return true;
  return typeof item === 'object' && item !== null && Object.values(item).some(ArrayBuffer.isView);
}
