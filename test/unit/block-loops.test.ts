import { expect, test } from 'vitest';
import { countByGroup, STATE_WIDTH, sumAll, sumByGroup } from '../../dist/query/accumulators.js';
import { isBlock, translateBlock } from '../../dist/query/block-loops.js';
import { keepInRange } from '../../dist/query/kernels.js';
import { Random, range, SEED } from '../support/random.js';

test('the WebAssembly loops agree with plain ones, at every size and density', () => {
  const random = new Random(SEED);
  let blocks = 0;
  for (let round = 0; round < 120; round++) {
    const values = Float64Array.from(range(random.pick([1, 511, 512, 513, 3000, 8192])), () =>
      random.pick([Number.NaN, 0, random.below(100) - 50, 2 ** 52 + random.below(9)]),
    );
    const share = random.pick([1, 0.9, 0.2, 0.1]);
    const rows = range(values.length).filter(() => random.chance(share));
    const [selection, count] = [Uint16Array.from(rows), rows.length];
    blocks += Number(isBlock(selection, count));

    const groupCount = random.pick([1, 7, 2730, 2731]);
    const groups = Int32Array.from(rows, () => random.below(groupCount));
    const expected = range(groupCount).map(() => ({ size: 0, seen: 0, sum: 0n }));
    for (const [i, row] of rows.entries()) {
      expected[groups[i]].size++;
      if (Number.isNaN(values[row])) continue;
      expected[groups[i]].seen++;
      expected[groups[i]].sum += BigInt(values[row]);
    }
    const [sizes, sums, total] = range(3).map(() => new Float64Array(groupCount * STATE_WIDTH));
    countByGroup(sizes, groups, count);
    sumByGroup({ numbers: sums }, { values }, selection, groups, count);
    sumAll({ numbers: total }, { values }, selection, new Int32Array(count), count);
    const sumAt = (numbers, at) => BigInt(numbers[at + 1]) + BigInt(numbers[at + 2]);
    const found = range(groupCount).map((group) => group * STATE_WIDTH);
    expect(found.map((at) => ({ size: sizes[at], seen: sums[at], sum: sumAt(sums, at) }))).toEqual(expected);
    expect(sumAt(total, 0)).toBe(expected.reduce((all, { sum }) => all + sum, 0n));
    expect(total[0]).toBe(expected.reduce((all, { seen }) => all + seen, 0));

    if (isBlock(selection, count)) {
      const codes = Uint16Array.from(values, () => random.below(8193));
      const asked = [];
      translateBlock(codes, 8193, (code) => asked.push(code) && 3 * code, selection, count, groups);
      expect([...groups]).toEqual(rows.map((row) => 3 * codes[row]));
      expect(asked).toEqual([...new Set(rows.map((row) => codes[row]))].sort((one, other) => one - other));
    }

    const [low, high] = [random.pick([-Infinity, -10, 0]), random.pick([0, 20, Infinity])];
    const kept = keepInRange(values, low, high, selection, count);
    expect([...selection.subarray(0, kept)]).toEqual(rows.filter((row) => values[row] >= low && values[row] <= high));
  }
  expect(blocks).toBeGreaterThan(20);
});
