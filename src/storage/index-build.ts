/** Builds an index of a shard while it is being read and written. */
import { ByteWriter } from '../values/bytes.js';
import { assert } from '../values/errors.js';
import type { IndexDefinition } from '../values/table.js';
import { writeIndexKey } from './index-key.js';
import { compareStrings, type Pace, ROWS_PER_CHECK, sortInSlices } from './pacer.js';
import type { Shard } from './shard.js';
import type { ShardIndex } from './shard-index.js';

/** Bounds the memory of a build. The first run fills its pages completely; later ones are merged into them. */
const RUN_KEYS = 250_000;
/** With no more changes than this left, the build catches up without pausing. */
const FINAL_CHANGES = 2000;
const MAX_CATCH_UP_ROUNDS = 8;

const key = new ByteWriter();

/**
 * `appliedCommit` gives the last commit that is wholly in the shard. The shard must not be compacted meanwhile.
 * The index is added in the same step as its last change, so it is never in use while it is behind.
 */
export async function buildIndex(
  shard: Shard,
  definition: IndexDefinition,
  appliedCommit: () => number,
  pace: Pace,
): Promise<void> {
  const index = shard.openIndex(definition);
  try {
    let covered = appliedCommit();
    for (let first = 0; first < shard.slots.count; first += RUN_KEYS) {
      await insertRun(shard, index, first, covered, pace);
    }
    for (let round = 0; round < MAX_CATCH_UP_ROUNDS; round++) {
      const [changed, next] = [shard.slots.changedSince(covered), appliedCommit()];
      if (changed.length <= FINAL_CHANGES) break;
      for (const [done, slot] of changed.entries()) {
        moveKey(shard, index, slot, covered, next);
        if (done % ROWS_PER_CHECK === 0 && pace.due()) await pace.pause();
      }
      covered = next;
    }
    for (const slot of shard.slots.changedSince(covered)) {
      moveKey(shard, index, slot, covered, Number.POSITIVE_INFINITY);
    }
    shard.addIndex(index);
    shard.owner.onMoved(shard);
  } catch (error) {
    index.close();
    shard.owner.store.host.disk.remove(index.file.path);
    throw error;
  }
}

/** Leaves the slot's index key as of a commit in `key`. Returns false if it held no record then. */
function readKey(shard: Shard, index: ShardIndex, slot: number, commit: number): boolean {
  const entry = shard.recordAt(slot, commit, 'scan');
  if (entry !== undefined) writeIndexKey(key.clear(), index.reader, shard.rowOf(entry), entry.hash, slot);
  return entry !== undefined;
}

async function insertRun(shard: Shard, index: ShardIndex, first: number, commit: number, pace: Pace): Promise<void> {
  const keys: string[] = [];
  for (let slot = first; slot < Math.min(shard.slots.count, first + RUN_KEYS); slot++) {
    if (readKey(shard, index, slot, commit)) keys.push(key.bytes.toString('latin1', 0, key.length));
    if (slot % ROWS_PER_CHECK === 0 && pace.due()) await pace.pause();
  }
  for (const [done, sorted] of (await sortInSlices(keys, compareStrings, pace)).entries()) {
    key.clear().latin1(sorted);
    index.tree.insert(key.bytes, key.length);
    if (done % ROWS_PER_CHECK === 0 && pace.due()) await pace.pause();
  }
}

function moveKey(shard: Shard, index: ShardIndex, slot: number, from: number, to: number): void {
  if (readKey(shard, index, slot, from)) assert(index.tree.remove(key.bytes, key.length), 'a build holds every row');
  if (readKey(shard, index, slot, to)) index.tree.insert(key.bytes, key.length);
}
