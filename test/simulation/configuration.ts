/** The one place where a simulation gets its engine's options and the disk that its threads see. */
import { DEFAULT_TUNING } from '../../dist/engine/options.js';
import type { Random } from '../support/random.js';

export const ROOT = '/db';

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

/** What a campaign chooses once for a seed, and gives as `overrides` to every start on that disk. */
export function lastingOptions(random: Random) {
  return { historyRetainMs: random.pick([0, 0, 0, 5000]) };
}

/** Chosen anew at each start. */
export function engineOptions(random: Random, overrides) {
  return {
    root: ROOT,
    workers: 1 + random.below(3),
    sync: 'group',
    cacheBytes: 0,
    queryBufferBytes: 2 ** 28,
    historyRetainMs: 0,
    ...overrides,
    tuning: {
      ...TUNING,
      rowCost: random.pick([1, 1500]),
      manyTenants: random.pick([0, 1, 200]),
      ...overrides.tuning,
    },
  };
}

/** Each thread, and `check`, reaches the faulty disk through this. */
export function hostDisk(disk, _options) {
  return disk;
}
