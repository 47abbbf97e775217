/** The one place where a simulation gets its engine's options. */

import { DEFAULT_TUNING } from '../../dist/engine/options.js';
import { loadCodecs } from '../../dist/storage/shard/compression.js';
import type { Random } from '../support/random.js';

export const ROOT = '/db';
const QUERY_BUFFER_BYTES = 2 ** 28;

/** Small enough that a few dozen writes meet checkpoints and compactions. */
const TUNING = {
  ...DEFAULT_TUNING,
  checkpointBytes: 6000,
  checkpointIntervalMs: 4000,
  maintenanceIntervalMs: 150,
  minCompactionBytes: 300,
  minUnsavedKeysBytes: 600,
  openFiles: 8,
};

await loadCodecs();
const COMPRESSIONS = [
  undefined,
  undefined,
  { method: 'lz4', level: 0, minBytes: 30 },
  { method: 'zstd', level: 1, minBytes: 60 },
];

/** What a campaign chooses once for a seed, and gives as `overrides` to every start on that disk. */
export function lastingOptions(random: Random) {
  const keys = {
    data: { id: random.bytes(8).toString('hex'), bytes: random.bytes(32) },
    secret: { kind: 'key', bytes: random.bytes(32) },
  };
  return {
    historyRetainMs: random.pick([0, 0, 0, 5000]),
    keys: random.chance(0.3) ? keys : undefined,
    compresses: true,
  };
}

/** Drawn at each start of a campaign, so that a few rows can make a large transaction. */
export function sizeTuning(random: Random) {
  return {
    pieceBytes: random.pick([1, 40, 200, DEFAULT_TUNING.pieceBytes]),
    maxRowLocks: random.pick([1, 1000, 1000]),
    feedPageShare: random.pick([200 / QUERY_BUFFER_BYTES, DEFAULT_TUNING.feedPageShare]),
  };
}

/** Chosen anew at each start. */
export function engineOptions(random: Random, overrides) {
  return {
    root: ROOT,
    workers: 1 + random.below(3),
    sync: 'group',
    cacheBytes: 0,
    queryBufferBytes: QUERY_BUFFER_BYTES,
    historyRetainMs: 0,
    compression: overrides.compresses ? random.pick(COMPRESSIONS) : undefined,
    ...overrides,
    tuning: {
      ...TUNING,
      rowCost: random.pick([1, 1500]),
      bulkRows: random.pick([1, 1, 2, 64]),
      manyTenants: random.pick([0, 1, 200]),
      smallShardSlots: random.pick([0, 0, 2, 16]),
      ...overrides.tuning,
    },
  };
}
