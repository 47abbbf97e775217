/**
 * What a manifest holds, and whether JSON from a file is one. A checksum shows only that the bytes are those that
 * someone wrote.
 */

import {
  countUpTo,
  isCount,
  isNumber,
  isText,
  listOf,
  objectOf,
  oneOf,
  optional,
  pairOf,
} from '../base/json/json-shape.js';
import type { TableDefinition } from '../catalog/table.js';
import { isTableDefinition } from '../catalog/table-shape.js';
import type { TreeState } from './btree/tree.js';
import type { Moment } from './moment.js';
import type { Digests } from './shard/digests.js';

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

/**
 * How a table became its object. A new object is `created` empty, or `loaded` with records. One that had another table
 * before is `emptied`, `copied` with the same records, or `filled` with others. The entries that a table starts with
 * are from before that commit.
 */
export const ORIGINS = ['created', 'loaded', 'emptied', 'copied', 'filled'] as const;
export type Origin = (typeof ORIGINS)[number];

export interface EarlierDefinition {
  readonly definition: TableDefinition;
  readonly until: Moment;
}

/** What a table's own files cannot tell of its object's past. */
export interface TablePast {
  /** When the first of its definitions took effect. */
  readonly since: Moment;
  /** Absent if what came before is not known. */
  readonly origin?: Origin | undefined;
  /** Oldest first. */
  readonly earlier?: readonly EarlierDefinition[] | undefined;
  /** When it was dropped or replaced. It is kept only for its history. */
  readonly until?: Moment | undefined;
  /** The last commit that removed a field without keeping the definition before it. */
  readonly fieldRemoved?: number | undefined;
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

/** The names that a drop or a rename has freed last, oldest first, and the last such moment before those. */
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
  readonly firstCommit: number;
  readonly nextTableId: number;
  readonly limits: TenantLimits;
  readonly tables: readonly TableState[];
  readonly drops: Drops;
  /** Some table of the time before this is no longer kept. */
  readonly forgotten: Moment;
  readonly chain: Chain;
}

type Defaulted = 'firstCommit' | 'forgotten';
export type StoredManifest = Omit<Manifest, Defaulted> & Partial<Pick<Manifest, Defaulted>>;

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
  past: objectOf<TablePast>({
    since: isMoment,
    origin: optional(oneOf(...ORIGINS)),
    earlier: optional(listOf(objectOf<EarlierDefinition>({ definition: isTableDefinition, until: isMoment }))),
    until: optional(isMoment),
    fieldRemoved: optional(isCount),
  }),
  shards: listOf(isShard),
});

function isTable(value: unknown): value is TableState {
  return hasMembersOfTable(value) && value.shards.every(({ number }) => number < value.definition.splits);
}

export const isManifest = objectOf<StoredManifest>({
  commit: countUpTo(2 ** 48 - 1),
  firstCommit: optional(isCount),
  nextTableId: isInt32,
  limits: isTenantLimits,
  tables: listOf(isTable),
  drops: objectOf<Drops>({ recent: listOf(pairOf(isText, isMoment)), earlier: isMoment }),
  forgotten: optional(isMoment),
  chain: objectOf<Chain>({
    base: isText,
    links: listOf(objectOf<Link>({ commit: isCount, root: isText, hash: isText })),
  }),
});
