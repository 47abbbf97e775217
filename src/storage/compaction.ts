/**
 * Rewrites a shard without the versions that no reader at or after a horizon can see. Slots do not change, so indexes,
 * columns and running scans carry on. The new file takes effect on disk with the next checkpoint; until then a crash
 * finds the old file, and the journal brings that up to date.
 */
import { ByteWriter } from '../values/bytes.js';
import { Entry } from './entry.js';
import { FILE_HEADER_BYTES } from './file-format.js';
import { type Pace, ROWS_PER_CHECK } from './pacer.js';
import { createShardFile, type Shard } from './shard.js';
import type { ShardFile } from './shard-file.js';
import { keysPath } from './shard-open.js';
import { Slots } from './slots.js';

const copy = new ByteWriter();
const copied = new Entry();

export async function compact(shard: Shard, horizon: number, pace: Pace): Promise<void> {
  const old = shard.generation;
  const visible = await offsetsAt(shard, horizon, pace);
  const serial = shard.nextSerial++;
  const file = createShardFile(shard.owner, shard.number, serial, horizon);
  const slots = new Slots();
  try {
    slots.extendTo(old.slots.count);
    // The old file may grow at every pause; the loop ends, and the swap happens, in the step that reaches its end.
    for (let offset = FILE_HEADER_BYTES, count = 1; offset < old.file.length; count++) {
      if (count % ROWS_PER_CHECK === 0 && pace.due()) await pace.pause();
      const entry = old.file.read(offset, 'scan');
      const needed = entry.commit > horizon || (!entry.deleted && visible[entry.slot] === offset);
      offset += entry.size;
      if (needed) copyEntry(entry, file, slots);
    }
  } catch (error) {
    // No checkpoint names the new file, and if it has filled the disk, none can be written until it is gone.
    file.close();
    shard.owner.store.host.disk.remove(file.file.path);
    throw error;
  }
  shard.generation = { serial, horizon, file, slots, keysLength: 0 };
  shard.obsolete.push({ paths: [old.file.file.path, keysPath(shard.owner, shard.number, old.serial)], file: old.file });
  shard.changed = true;
  old.slots.directory.retire();
  shard.owner.onMoved(shard);
}

/** For each slot, the offset of its newest entry at the horizon. Commits never fall along a file. */
async function offsetsAt(shard: Shard, horizon: number, pace: Pace): Promise<Float64Array> {
  const { file, slots } = shard.generation;
  const offsets = new Float64Array(slots.count);
  for (let offset = FILE_HEADER_BYTES, count = 1; offset < file.length; count++) {
    const entry = file.read(offset, 'scan');
    if (entry.commit > horizon) break;
    offsets[entry.slot] = offset;
    offset += entry.size;
    if (count % ROWS_PER_CHECK === 0 && pace.due()) await pace.pause();
  }
  return offsets;
}

function copyEntry(entry: Entry, file: ShardFile, slots: Slots): void {
  copy.clear().range(entry.bytes, entry.start, entry.end);
  copied.at(copy.bytes, 0).seal(copied.slot, slots.offsetOf(copied.slot));
  const offset = file.length;
  file.append(copy.bytes, 0, copy.length);
  slots.record(copied, offset);
}
