/**
 * Rewrites a shard without the versions that no reader at or after a horizon can see. Slots do not change, so indexes,
 * columns and running scans carry on. The new file takes effect on disk with the next checkpoint; until then a crash
 * finds the old file, and the journal brings that up to date.
 */

import { ByteWriter } from '../../base/bytes.js';
import { FILE_HEADER_BYTES } from '../file-format.js';
import type { Moment } from '../moment.js';
import { inSlices, type Pace, ROWS_PER_CHECK } from '../pacer.js';
import { editedSections, sectionEdited } from './digests.js';
import { Entry } from './entry.js';
import { createShardFile, type Shard } from './shard.js';
import type { ShardFile } from './shard-file.js';
import { keysPath } from './shard-open.js';
import { Slots } from './slots.js';
import { storedFormOf } from './stored-form.js';

const copy = new ByteWriter();
const copied = new Entry();

export async function compact(shard: Shard, oldestRead: number, pace: Pace): Promise<void> {
  const old = shard.generation;
  const { compression } = shard.owner.store;
  const { visible, horizon } = await survey(shard, oldestRead, pace);
  await checkDigests(old.file, pace);
  const serial = shard.nextSerial++;
  const file = createShardFile(shard.owner, shard.number, serial, horizon.commit);
  const slots = new Slots();
  try {
    slots.extendTo(old.slots.count);
    // The old file may grow at every pause; the loop ends, and the swap happens, in the step that reaches its end.
    for (let offset = FILE_HEADER_BYTES, count = 1; offset < old.file.length; count++) {
      if ((count % ROWS_PER_CHECK === 0 || compression !== undefined) && pace.due()) await pace.pause();
      const entry = old.file.read(offset, 'scan');
      const needed = entry.commit > oldestRead || (!entry.deleted && visible[entry.slot] === offset);
      offset += entry.size;
      if (needed) copyEntry(storedFormOf(entry, compression), file, slots);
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

/** Whether a rewrite would compress, or expand, any of its records. */
export async function hasOtherForm(shard: Shard, pace: Pace): Promise<boolean> {
  const { file } = shard.generation;
  for (let offset = FILE_HEADER_BYTES, count = 1; offset < file.length; count++) {
    const entry = file.read(offset, 'scan');
    if (storedFormOf(entry, shard.owner.store.compression) !== entry) return true;
    offset += entry.size;
    if (count % ROWS_PER_CHECK === 0 && pace.due()) await pace.pause();
  }
  return false;
}

/**
 * For each slot, the offset of its newest entry at a commit. The new horizon is the last commit up to that one which
 * replaced or deleted anything: of those after it, nothing is lost. Commits never fall along a file.
 */
async function survey(shard: Shard, commit: number, pace: Pace): Promise<{ visible: Float64Array; horizon: Moment }> {
  const { file, slots } = shard.generation;
  const visible = new Float64Array(slots.count);
  const horizon = { ...shard.generation.horizon };
  for (let offset = FILE_HEADER_BYTES, count = 1; offset < file.length; count++) {
    const entry = file.read(offset, 'scan');
    if (entry.commit > commit) break;
    if ((entry.previous !== 0 || entry.deleted) && entry.commit > horizon.commit) {
      horizon.commit = entry.commit;
      horizon.timeMs = entry.timeMs;
    }
    visible[entry.slot] = offset;
    offset += entry.size;
    if (count % ROWS_PER_CHECK === 0 && pace.due()) await pace.pause();
  }
  return { visible, horizon };
}

/** The copy gets new digests, which must not vouch for an entry that was edited. */
async function checkDigests({ file, written }: ShardFile, pace: Pace): Promise<void> {
  const [edited] = await inSlices(editedSections(file, written.length, written.digests), pace);
  if (edited !== undefined) throw sectionEdited(file.path, edited);
}

function copyEntry(entry: Entry, file: ShardFile, slots: Slots): void {
  copy.clear().range(entry.bytes, entry.start, entry.end);
  copied.at(copy.bytes, 0).seal(copied.slot, slots.offsetOf(copied.slot));
  const offset = file.length;
  file.append(copy.bytes, 0, copy.length);
  slots.record(copied, offset);
}
