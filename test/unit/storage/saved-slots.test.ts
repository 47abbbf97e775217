import { expect, test } from 'vitest';
import { NO_SLOT } from '../../../dist/storage/shard/hash-chains.js';
import { KeyDirectory } from '../../../dist/storage/shard/key-directory.js';
import { STRETCH_SLOTS } from '../../../dist/storage/shard/saved-slots.js';
import { readSharedKey } from '../../../dist/storage/shard/shared-reader.js';
import { Slots } from '../../../dist/storage/shard/slots.js';
import { Random, range, SEED } from '../../support/random.js';

const random = new Random(SEED);
const START = 32;
const END = 2 ** 40;

function recorded(count: number) {
  const slots = new Slots();
  slots.extendTo(count);
  for (const slot of range(count).filter((slot) => slot === 0 || random.chance(0.9))) {
    const [size, commit] = [41 + random.below(2 ** 29), 1 + random.below(2 ** 40)];
    const entry = { slot, size, commit, hash: random.below(2 ** 32) | 0, deleted: random.chance(0.2) };
    slots.record(entry, START + random.below(2 ** 39));
  }
  return slots;
}

function restored({ directory, count }, edit = (_first: Buffer) => {}) {
  const copy = KeyDirectory.create(count);
  const bytes = copy.slotBytes(0, count);
  bytes.set(directory.slotBytes(0, count));
  edit(Buffer.from(bytes.buffer, bytes.byteOffset));
  return Slots.restored(copy, count, [START, END]);
}

function summaryOf(slots) {
  const { count, liveCount, deletedCount, liveBytes, lastCommit, directory } = slots;
  return {
    totals: [count, liveCount, deletedCount, liveBytes, lastCommit],
    liveBits: [...slots.liveBits(0, count, [])],
    changed: slots.changedSince(0.998 * 2 ** 40),
    found: range(count).map((slot) => directory.candidate(directory.hash(slot))),
  };
}

test.each([0, 1, 255, 257, STRETCH_SLOTS, 2 * STRETCH_SLOTS + 9])('%i saved slots come back as recorded', (count) => {
  const slots = recorded(count);
  expect(summaryOf(restored(slots))).toEqual(summaryOf(slots));
});

test.each([
  ['an offset before the start', (slot) => slot.writeDoubleLE(START - 1, 0)],
  ['an entry past the end', (slot) => slot.writeDoubleLE(END - 40, 0)],
  ['a fraction of an offset', (slot) => slot.writeDoubleLE(START + 0.5, 0)],
  ['a commit that is no number', (slot) => slot.writeDoubleLE(Number.NaN, 8)],
  ['an endless commit', (slot) => slot.writeDoubleLE(Number.POSITIVE_INFINITY, 8)],
  ['an entry without a key', (slot) => slot.writeUInt32LE(2 ** 30 + 40, 20)],
  ['a free slot with an offset', (slot) => slot.writeUInt32LE(100, 20)],
  ['an unknown state', (slot) => slot.writeUInt32LE(3 * 2 ** 30 + 100, 20)],
])('saved slots with %s are refused', (_, edit) => {
  expect(restored(recorded(10), edit)).toBeUndefined();
});

test('another thread takes no key for absent before the owner has made the buckets', () => {
  const { directory } = restored(recorded(10));
  const lookUp = () => readSharedKey({ directory: new KeyDirectory(directory.shared) }, 0, 7, Buffer.of(1), 0, 1);
  expect(lookUp()).toBe('unknown');
  expect(directory.candidate(7)).toBe(NO_SLOT);
  expect(lookUp()).toBe('absent');
});
