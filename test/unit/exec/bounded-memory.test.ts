import { expect, test } from 'vitest';
import { Budget } from '../../../dist/exec/budget.js';
import { ReadSet } from '../../../dist/exec/overlay/read-set.js';
import { EVERYTHING } from '../../../dist/plan/plan.js';
import { FILE_HEADER_BYTES } from '../../../dist/storage/file-format.js';
import { Timeline } from '../../../dist/storage/shard/timeline.js';

test('the versions of one busy key are walked backwards in short stretches', async () => {
  const size = 64;
  const newest = FILE_HEADER_BYTES + 100_000 * size;
  const file = { length: newest + size, read: () => ({ size }) };
  const shard = { generation: { file, slots: { count: 1, offsetOf: () => newest } } };
  const timeline = await Timeline.of(shard, { due: () => false });
  expect(newest - (await timeline.startNear(newest))).toBeLessThan(1000 * size);
});

test("the long texts of a transaction's criteria count against its memory", () => {
  const reads = new ReadSet(new Budget(15_000));
  const filter = { kind: 'test', operand: 0, test: { kind: 'textSet', values: ['x'.repeat(10_000)] }, negated: false };
  reads.addFilter(filter);
  expect(reads.filters).toEqual([filter]);
  reads.addFilter(filter);
  expect(reads.filters).toEqual([EVERYTHING]);
});
