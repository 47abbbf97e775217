/**
 * What a manifest holds, and whether JSON from a file is one. A checksum shows only that the bytes are those that
 * someone wrote.
 */

import { countUpTo, isCount, isNumber, isText, listOf, objectOf, optional, pairOf } from '../values/json-shape.js';
import type { TableDefinition } from '../values/table.js';
import { isTableDefinition } from '../values/table-shape.js';
import type { Digests } from './digests.js';
import type { Moment } from './moment.js';
import type { TreeState } from './tree.js';

export interface IndexState {
  readonly id: number;
  readonly serial: number;
  readonly identity: number;
  readonly tree: TreeState;
  /** Only if the tree lacks the slots from this one on. */
  readonly coveredSlots?: number | undefined;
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
  /** Commits before this one were those of an earlier tenant of this name. */
  readonly firstCommit?: number | undefined;
  readonly nextTableId: number;
  readonly limits: TenantLimits;
  readonly tables: readonly TableState[];
  readonly drops: Drops;
  readonly chain: Chain;
}

const isMoment = objectOf<Moment>({ commit: isCount, timeMs: isNumber });
const isInt32 = countUpTo(2 ** 31 - 1);

export const isSequences = listOf(pairOf(isText, isNumber));

export const isTenantLimits = objectOf<TenantLimits>({
  maxBytes: optional(isNumber),
  maxRequestsPerSecond: optional(isNumber),
  historyRetainMs: optional(isNumber),
});

const isTree = objectOf<TreeState>({
  root: isInt32,
  rootEpoch: isInt32,
  epoch: isInt32,
  pageCount: isInt32,
  keyCount: isCount,
});

const isShard = objectOf<ShardState>({
  number: isCount,
  serial: isCount,
  length: isCount,
  nextSerial: isCount,
  digests: objectOf<Digests>({ sections: listOf(isText), stem: isText }),
  horizonMs: isNumber,
  nextExpiryMs: optional(isNumber),
  liveBytes: isNumber,
  slotCount: optional(isInt32),
  held: optional(listOf(isCount)),
  indexes: listOf(
    objectOf<IndexState>({
      id: isCount,
      serial: isCount,
      identity: isNumber,
      tree: isTree,
      coveredSlots: optional(isCount),
    }),
  ),
});

const hasMembersOfTable = objectOf<TableState>({
  definition: isTableDefinition,
  sequences: isSequences,
  past: objectOf<TablePast>({ since: isMoment, fieldRemoved: isCount }),
  shards: listOf(isShard),
});

function isTable(value: unknown): value is TableState {
  return hasMembersOfTable(value) && value.shards.every(({ number }) => number < value.definition.splits);
}

export const isManifest = objectOf<Manifest>({
  commit: countUpTo(2 ** 48 - 1),
  firstCommit: optional(isCount),
  nextTableId: isInt32,
  limits: isTenantLimits,
  tables: listOf(isTable),
  drops: objectOf<Drops>({ recent: listOf(pairOf(isText, isMoment)), earlier: isMoment }),
  chain: objectOf<Chain>({
    base: isText,
    links: listOf(objectOf<Link>({ commit: isCount, root: isText, hash: isText })),
  }),
});
