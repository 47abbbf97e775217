import { expect, test } from 'vitest';
import { toExact } from '../../../dist/base/numbers.js';
import { parseFieldSpec } from '../../../dist/catalog/field-spec.js';
import { STATE_WIDTH } from '../../../dist/exec/aggregate/accumulators.js';
import { Aggregator } from '../../../dist/exec/aggregate/aggregate.js';
import { resultSchema } from '../../../dist/exec/aggregate/aggregate-result.js';
import { loopsOf } from '../../../dist/exec/block/loops.js';
import { sieveOf } from '../../../dist/exec/block/texts.js';
import { Budget } from '../../../dist/exec/budget.js';
import { Inputs } from '../../../dist/exec/context.js';
import { compileFilter } from '../../../dist/exec/filter/predicate.js';
import { ScanFilter } from '../../../dist/exec/filter/scan-filter.js';
import { compileRegex, compileTextTest } from '../../../dist/exec/filter/text-matchers.js';
import { Arena } from '../../../dist/storage/cache/arena.js';
import { VECTOR_ROWS, VectorBuilder } from '../../../dist/storage/columns/vector.js';
import { placementOf } from '../../../dist/storage/columns/vector-placement.js';
import { Random, range, SEED } from '../../support/random.js';

const random = new Random(SEED);
const [LONG, DOUBLE, TEXT, OTHER_LONG] = range(4);
const schema = resultSchema(
  ['a:long', 'b:double', 'c:text', 'd:long'].map((spec, id) => ({ ...parseFieldSpec(spec, id), presence: 'nullable' })),
);
const COLUMN_BYTES = 2 ** 20;
/** Two, as on a thread that hosts the warm-up. What earlier owners have left in the frames must not matter. */
const arenas = range(2).map(() => new Arena(4 * COLUMN_BYTES));
for (const { buffer } of arenas) Buffer.from(buffer, 0, 4 * COLUMN_BYTES).fill(random.bytes(999));

const near = (edge: number) => random.pick([1, -1]) * (edge - random.below(3)) + 0;
const INTEGERS = [
  () => random.below(3),
  () => random.below(600) - 300,
  () => near(2 ** 15 - 1),
  () => near(2 ** 15),
  () => near(2 ** 31 - 1),
  () => near(2 ** 31),
  () => random.below(1e6),
  () => near(2 ** 52),
  () => 2n ** 62n + BigInt(random.below(3)),
];
const DOUBLES = [...INTEGERS.slice(0, 4), () => (random.below(800) - 400) / 8, () => near(2 ** 60) + random.below(2)];
/** Beside letters, the bytes that differ from one, or from each other, as the two cases of a letter do. */
const word = (length: number) =>
  range(length)
    .map(() => random.pick([...'aaaaAb@`\xc1\xe1\xff\0']))
    .join('');
const WORDS = range(3000).map(() => word(random.pick([0, 1, 2, 3, 5, 15, 16, 17, 31, 32, 33, 70])));
const TEXTS = [1, 5, 300, WORDS.length].map((distinct) => () => WORDS[random.below(distinct)]);

/** The same rows twice: in an arena with its selection, and as plain vectors with a plain one. */
function randomBlock(arena = random.pick(arenas)) {
  const size = random.pick([1, 2, 7, 8, 9, 100, 100, 1001, 1001, VECTOR_ROWS]);
  const cells = [INTEGERS, DOUBLES, TEXTS, INTEGERS].map((kinds) => {
    const [make, nullShare] = [random.pick<() => unknown>(kinds), random.pick([0, 0, 0.3, 0.3, 1])];
    return range(size).map(() => (random.chance(nullShare) ? null : make()));
  });
  const builders = cells.map((column) => {
    const builder = new VectorBuilder(size, random.chance(0.7));
    for (const cell of column) builder.addCell(cell);
    return builder;
  });
  const share = random.pick([1, 1, 0.9, 0.05]);
  const rows = range(size).filter((row) => row === size >> 1 || random.chance(share));
  const bits = new Uint8Array(Math.ceil(size / 8));
  for (const row of rows) bits[row >> 3] |= 1 << (row & 7);
  const loops = loopsOf(arena);
  const placed = builders.map((builder, id) =>
    placementOf(builder, id === TEXT ? 'text' : 'double').copyTo(arena, id * COLUMN_BYTES),
  );
  const plain = builders.map((builder) => builder.finish());
  const selectRows = () => {
    loops.filters.startMask(bits);
    return loops.filters.select(0, size);
  };
  const forms = ({ readers }: Inputs) => [
    [readers.map(({ operand }) => placed[operand]), loops.rows.selection, selectRows()],
    [readers.map(({ operand }) => plain[operand]), Uint16Array.from(rows), rows.length],
  ];
  return { cells, placed, plain, forms, loops, bits, rows };
}

function randomNumberTest(cells) {
  const sample = () =>
    random.chance(0.7) ? Number(random.pick(cells)) : random.pick([-0.5, 2.5, 2 ** 16, -(2 ** 15), -(2 ** 31)]);
  if (random.chance(0.4)) return { kind: 'numberSet', values: range(random.pick([0, 1, 4, 5, 40])).map(sample) };
  const [low, high] = [-Infinity, Infinity].map((open) => (random.chance(0.3) ? open : sample()));
  return { kind: 'numberRange', low, high };
}

function randomTextTest(cells) {
  const whole = () => random.pick<string>(cells) ?? '';
  const part = () => whole().slice(random.pick([0, 0, 1, 20]), random.pick([1, 2, 17, 32, 33, 99, 99]));
  if (random.chance(0.1)) return { kind: 'length', low: 2, high: 16 };
  if (random.chance(0.2)) return { kind: 'textSet', values: range(random.pick([1, 3, 9])).map(whole) };
  const shape = random.pick([[whole], [part, ''], ['', part], ['', part, ''], ['', part, ''], [part, part, '', part]]);
  return { kind: 'pattern', parts: shape.map((make) => (make === '' ? make : make())), foldCase: random.chance(0.5) };
}

function randomFilter(cells, depth = 0) {
  if (depth < 2 && random.chance(0.25)) {
    return { kind: random.pick(['and', 'or']), filters: range(3).map(() => randomFilter(cells, depth + 1)) };
  }
  const [operand, negated] = [random.pick([LONG, DOUBLE, TEXT, TEXT]), random.chance(0.3)];
  if (random.chance(0.1)) return { kind: 'exists', operand, negated };
  return {
    kind: 'test',
    operand,
    negated,
    test: (operand === TEXT ? randomTextTest : randomNumberTest)(cells[operand]),
  };
}

test('a block in the arena holds the values that it was built from, and filters as plain vectors do', () => {
  const widths = new Set();
  for (const _ of range(120)) {
    const { cells, placed, plain, forms } = randomBlock();
    widths.add(placed[LONG].values.BYTES_PER_ELEMENT);
    const valuesOf = (vectors) => cells[LONG].map((_, row) => vectors[LONG].cell('integer', row)).join();
    expect(valuesOf(placed)).toBe(valuesOf(plain));
    for (const filter of range(20).map(() => randomFilter(cells))) {
      const inputs = new Inputs(schema);
      const predicate = compileFilter(filter, inputs);
      const [fast, slow] = forms(inputs).map(([vectors, selection, count]) =>
        Buffer.from(selection.slice(0, predicate(vectors, selection, count)).buffer),
      );
      expect(fast.equals(slow), JSON.stringify(filter)).toBe(true);
    }
  }
  expect(widths).toEqual(new Set([2, 4, 8]));
});

test("a scan's filter selects from a part of a block what the plain predicate does, wherever its vectors lie", () => {
  for (const _ of range(200)) {
    const { cells, placed, plain, loops, bits, rows } = randomBlock();
    const inRange = (operand: number) => ({
      kind: 'test',
      operand,
      negated: false,
      test: randomNumberTest(cells[operand]),
    });
    const someRanges = (count: number) => range(random.below(count)).map(() => inRange(random.pick([LONG, DOUBLE])));
    const filters = [{ kind: 'or', filters: someRanges(4) }, ...someRanges(6), randomFilter(cells)];
    const [filter, inputs] = [{ kind: 'and', filters: filters.filter(() => random.chance(0.6)) }, new Inputs(schema)];
    const [predicate, scanFilter] = [compileFilter(filter, inputs), new ScanFilter(filter, inputs)];
    const size = cells[LONG].length;
    const firstRow = size > 512 ? random.pick([0, 256]) : 0;
    const expected = Uint16Array.from(rows.filter((row) => row >= firstRow));
    const vectorsOf = (pick: () => unknown[]) => inputs.readers.map(({ operand }) => pick()[operand]);
    const expectedCount = predicate(
      vectorsOf(() => plain),
      expected,
      expected.length,
    );
    const vectors = vectorsOf(() => (random.chance(0.8) ? placed : plain));
    const count = scanFilter.select(loops, vectors, bits.subarray(firstRow / 8), firstRow, size - firstRow);
    expect(loops.rows.selection.subarray(0, count).join()).toBe(expected.subarray(0, expectedCount).join());
  }
});

test('bounds and sets beyond 2^53 are judged exactly, in the arena and outside', () => {
  for (const _ of range(150)) {
    const { cells, forms, rows } = randomBlock();
    const sample = () => toExact(BigInt(random.pick(cells[LONG]) ?? 0) + BigInt(random.below(3) - 1));
    const [low, high] = random.chance(0.5) ? [sample(), 2n ** 62n + 1n] : [-(2n ** 60n), sample()];
    const [values, negated] = [[2n ** 62n + 1n, sample(), sample()], random.chance(0.5)];
    const [test, holds] = random.chance(0.5)
      ? [{ kind: 'numberRange', low, high }, (cell) => cell >= low && cell <= high]
      : [{ kind: 'numberSet', values }, (cell) => values.includes(cell)];
    const inputs = new Inputs(schema);
    const predicate = compileFilter({ kind: 'test', operand: LONG, negated, test }, inputs);
    const expected = rows.filter((row) => cells[LONG][row] !== null && holds(cells[LONG][row]) !== negated);
    for (const [vectors, selection, count] of forms(inputs)) {
      expect(selection.subarray(0, predicate(vectors, selection, count)).join()).toBe(expected.join());
    }
  }
});

test('a test of text stays right from one block of a lineage to the next, and to another lineage', () => {
  const loops = loopsOf(arenas[0]);
  for (const _ of range(25)) {
    const [test, negated] = [randomTextTest(WORDS.slice(0, 40)), random.chance(0.5)];
    const predicate = compileFilter({ kind: 'test', operand: TEXT, negated, test }, new Inputs(schema));
    const [matches, builder] = [compileTextTest(test), new VectorBuilder(800, true)];
    for (const [first, distinct] of [
      [0, 20],
      [0, 40],
      [10, 30],
      [35, 3],
      [30, 10],
      [0, 3000],
      [0, 40],
    ]) {
      const texts = range(800).map(() => WORDS[first + random.below(distinct)]);
      builder.clear();
      for (const text of texts) builder.addCell(text);
      const count = random.pick([4, 800]);
      loops.filters.startMask(new Uint8Array(100).fill(255));
      const vector = placementOf(builder, 'text').copyTo(arenas[0], 0);
      const kept = predicate([vector], loops.rows.selection, loops.filters.select(0, count));
      const passes = (row) => matches(Buffer.from(texts[row], 'latin1'), 0, texts[row].length) !== negated;
      expect(loops.rows.selection.subarray(0, kept).join()).toBe(range(count).filter(passes).join());
    }
  }
});

test('a text that a regex matches has the needle of its sieve', () => {
  const PARTS = [
    ...'aab2,.*+?^$]}{',
    '{0}',
    '{0,2}',
    '{2}',
    '[ab]',
    '[]a]',
    '[^b]',
    '[[:alpha:]]',
    '\\x61',
    '\\pL',
    '\\Q\\E',
  ];
  const texts = range(150).map(() =>
    range(random.below(6))
      .map(() => random.pick([...'aab2,]}{']))
      .join(''),
  );
  let sifted = 0;
  for (const _ of range(4000)) {
    const source = range(1 + random.below(5))
      .map(() => random.pick(PARTS))
      .join('');
    const [needle] = sieveOf({ kind: 'regex', source, ignoresCase: false })?.needles ?? [];
    const regex = needle && regexIfValid(source);
    if (!regex) continue;
    const sought = Buffer.from(needle.bytes.subarray(0, needle.length)).toString();
    expect(
      texts.filter((text) => !text.includes(sought) && regex.test(text)),
      source,
    ).toEqual([]);
    sifted++;
  }
  expect(sifted).toBeGreaterThan(500);
});

function regexIfValid(source: string) {
  try {
    return compileRegex(source, false);
  } catch {
    return undefined;
  }
}

test('a value is changed in place only if the column can hold it exactly', () => {
  for (const _ of range(40)) {
    const vector = randomBlock().placed[DOUBLE];
    for (const value of [Number.NaN, 7, 0.5, -0, near(2 ** 15), -(2 ** 15), near(2 ** 31), -(2 ** 31), 2 ** 32]) {
      const before = vector.number(0);
      const isSet = vector.trySetNumber(0, value, 0);
      expect(vector.number(0)).toBe(isSet ? value : before);
      expect(isSet || (value !== 7 && vector.values.BYTES_PER_ELEMENT < 8)).toBe(true);
    }
  }
});

/** Every number of these tests is a multiple of an eighth, so this is exact. */
function linesOf({ groupCount, keys, states }, aggregates) {
  const stateOf = ({ numbers, texts }, index: number, group: number) => {
    const [seen, high, low] = range(STATE_WIDTH).map((part) => numbers[group * STATE_WIDTH + part]);
    return aggregates[index].function === 'count' ? seen : [seen, BigInt(8 * high) + BigInt(8 * low), texts[group]];
  };
  const lineOf = (group: number) => [
    keys.map((column) => `${typeof column[group]} ${column[group]}`),
    states.map((state, index) => stateOf(state, index, group)),
  ];
  return range(groupCount).map(lineOf).join('\n');
}

test('blocks in the arena are aggregated as plain vectors are', () => {
  const functions = (operand: number, names: string[]) => names.map((name) => ({ function: name, operand }));
  const aggregates = [
    { function: 'count' },
    ...[LONG, DOUBLE].flatMap((operand) => functions(operand, ['count', 'sum', 'min', 'max'])),
    ...functions(TEXT, ['count', 'max']),
  ];
  for (const _ of range(70)) {
    const groupBy = range(random.pick([0, 1, 1, 2, 3])).map(() => random.pick([OTHER_LONG, DOUBLE, TEXT]));
    const inputs = new Inputs(schema);
    const both = range(2).map(() => new Aggregator(new Budget(Infinity), { groupBy, aggregates }, inputs));
    for (const _ of range(2)) {
      for (const [form, [vectors, selection, count]] of randomBlock().forms(inputs).entries()) {
        both[form].take({ vectors }, selection, count);
      }
    }
    expect(linesOf(both[0].result, aggregates), `by ${groupBy}`).toBe(linesOf(both[1].result, aggregates));
  }
});

test('texts are grouped rightly by blocks that go on with the dictionary of the one before', () => {
  const plan = { groupBy: [TEXT], aggregates: [{ function: 'count' }] };
  const aggregator = new Aggregator(new Budget(Infinity), plan, new Inputs(schema));
  const [builder, loops] = [new VectorBuilder(VECTOR_ROWS, true), loopsOf(arenas[0])];
  const [expected, lineages] = [new Map(), []];
  // The third uses few of the codes before it, and the last has more codes than rows.
  for (const [block, distinct] of [3, 300, 4, 40, 5000, Infinity].entries()) {
    builder.clear();
    for (const row of range(VECTOR_ROWS)) {
      const text = distinct === Infinity ? `#${row}` : `${10 * block + random.below(distinct)}`;
      builder.addCell(text);
      expected.set(text, (expected.get(text) ?? 0) + 1);
    }
    const vector = placementOf(builder, 'text').copyTo(arenas[0], 0);
    lineages.push(vector.lineage);
    loops.filters.startMask(new Uint8Array(VECTOR_ROWS / 8).fill(255));
    aggregator.take({ vectors: [vector] }, loops.rows.selection, loops.filters.select(0, VECTOR_ROWS));
  }
  const { keys, states } = aggregator.result;
  expect(new Map(keys[0].map((text, group) => [text, states[0].numbers[group * STATE_WIDTH]]))).toEqual(expected);
  expect(lineages.map((lineage) => lineages.indexOf(lineage))).toEqual([0, 0, 0, 3, 3, 3]);
});

test('sums of integers are exact, in the arena and outside', () => {
  const plan = { groupBy: [], aggregates: [{ function: 'sum', operand: LONG }] };
  for (const _ of range(40)) {
    const { cells, forms } = randomBlock();
    const inputs = new Inputs(schema);
    const both = range(2).map(() => new Aggregator(new Budget(Infinity), plan, inputs));
    for (const [form, [vectors, selection, count]] of forms(inputs).entries()) {
      const rows = [...selection.subarray(0, count)];
      both[form].take({ vectors }, selection, count);
      const [, high, low] = both[form].result.states[0].numbers;
      expect(BigInt(high) + BigInt(low)).toBe(rows.reduce((sum, row) => sum + BigInt(cells[LONG][row] ?? 0), 0n));
    }
  }
});
