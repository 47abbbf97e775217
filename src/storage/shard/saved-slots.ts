/**
 * Checks and sums up a saved key directory, a stretch at a time. This comes right after a start, when JavaScript would
 * not be optimised yet. `Slots.record` is its plain twin.
 */
import { asBuffer, copyBytes } from '../../base/bytes.js';
import { loadWasm } from '../wasm.js';
import { ENTRY_HEADER_BYTES } from './entry.js';
import { type KeyDirectory, SLOT_BYTES } from './key-directory.js';

interface Loops {
  readonly memory: { readonly buffer: ArrayBuffer };
  survey(
    ...parameters: [slots: number, count: number, ...Bounds, bits: number, commits: number, totals: number]
  ): number;
}

type Bounds = [start: number, end: number, headerBytes: number];

export const STRETCH_SLOTS = 8192;
/** Slots are summarised in groups, so that a reader can pass over runs that are unchanged. */
export const GROUP_SHIFT = 8;
const GROUP_SLOTS = 1 << GROUP_SHIFT;

/** The areas of the module's memory. */
const TOTALS = 0;
const COMMITS = TOTALS + 3 * 8;
const BITS = COMMITS + (STRETCH_SLOTS / GROUP_SLOTS) * 8;
const SLOTS = BITS + STRETCH_SLOTS / 8;

const loops = loadWasm<Loops>('storage/shard/saved-slots');
const memory = Buffer.from(loops.memory.buffer);

/** Its arrays are valid until the next survey. */
export interface SlotSurvey {
  readonly liveCount: number;
  readonly deletedCount: number;
  readonly liveBytes: number;
  readonly liveBits: Uint8Array;
  readonly groupCommits: Float64Array;
}

/** Nothing, unless every slot is empty or names an entry that could lie between the two offsets. */
export function surveySlots(
  directory: KeyDirectory,
  first: number,
  count: number,
  [start, end]: readonly [number, number],
): SlotSurvey | undefined {
  memory.fill(0, 0, SLOTS);
  copyBytes(asBuffer(directory.slotBytes(first, first + count)), 0, count * SLOT_BYTES, memory, SLOTS);
  if (loops.survey(SLOTS, count, start, end, ENTRY_HEADER_BYTES, BITS, COMMITS, TOTALS) === 0) return undefined;
  const [liveCount, deletedCount, liveBytes] = new Float64Array(memory.buffer, TOTALS, 3);
  return {
    liveCount,
    deletedCount,
    liveBytes,
    liveBits: memory.subarray(BITS, BITS + Math.ceil(count / 8)),
    groupCommits: new Float64Array(memory.buffer, COMMITS, Math.ceil(count / GROUP_SLOTS)),
  };
}
