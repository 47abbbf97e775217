/** Whether JSON from a file is a manifest. A checksum shows only that the bytes are those that someone wrote. */
import { countUpTo, isCount, isNumber, isText, listOf, objectOf, optional, pairOf } from '../values/json-shape.js';
import { isTableDefinition } from '../values/table-shape.js';
import type { Digests } from './digests.js';
import type {
  Chain,
  Drops,
  IndexState,
  Link,
  Manifest,
  ShardState,
  TablePast,
  TableState,
  TenantLimits,
} from './manifest.js';
import type { Moment } from './moment.js';
import type { TreeState } from './tree.js';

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
  indexes: listOf(objectOf<IndexState>({ id: isCount, serial: isCount, identity: isNumber, tree: isTree })),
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
  nextTableId: isInt32,
  limits: isTenantLimits,
  tables: listOf(isTable),
  drops: objectOf<Drops>({ recent: listOf(pairOf(isText, isMoment)), earlier: isMoment }),
  chain: objectOf<Chain>({
    base: isText,
    links: listOf(objectOf<Link>({ commit: isCount, root: isText, hash: isText })),
  }),
});
