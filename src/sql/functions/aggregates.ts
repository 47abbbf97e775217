/** The aggregate functions. Over no rows, each but `count` gives NULL. */
import type { Json, JsonObject } from '../../base/json/json-reader.js';
import { asText } from '../../types/narrow.js';
import { bytesOfJson, bytesOfValue, type Comparer, comparerOf } from '../values/compare.js';
import { jsonOfValue } from '../values/json-values.js';
import { plainType } from '../values/type-names.js';
import {
  type Accumulator,
  type AggregateSignature,
  ANY,
  arrayOf,
  BOOLEAN,
  DECIMAL,
  DOUBLE,
  INTEGER,
  INTERVAL,
  JSON_TYPE,
  JsonValue,
  type SqlType,
  TEXT,
  type Value,
} from '../values/types.js';
import { type Library, open } from './forms.js';
import { inBothSpellings, namePrinterOf } from './json-functions.js';
import { checkedText, checkSize, measureJson } from './limits.js';
import { Overloads } from './overloads.js';
import {
  averageOf,
  checkedTotal,
  DoubleSum,
  DoubleVariance,
  ExactSum,
  ExactVariance,
  IntervalSum,
  type Spread,
  type Sum,
  Summing,
} from './sums.js';

export { averageOf } from './sums.js';

const SUMS: readonly { readonly type: SqlType; readonly average: SqlType; readonly start: () => Sum }[] = [
  { type: INTEGER, average: DECIMAL, start: () => new ExactSum() },
  { type: DECIMAL, average: DECIMAL, start: () => new ExactSum() },
  { type: DOUBLE, average: DOUBLE, start: () => new DoubleSum() },
  { type: INTERVAL, average: INTERVAL, start: () => new IntervalSum() },
  { type: ANY, average: DECIMAL, start: () => new ExactSum() },
];

class Count implements Accumulator {
  #count = 0;

  add(): number {
    this.#count++;
    return 0;
  }

  result(): Value {
    return this.#count;
  }
}

class Extreme implements Accumulator {
  #best: Value = null;

  constructor(
    private readonly compare: Comparer,
    private readonly direction: 1 | -1,
  ) {}

  add(values: readonly Value[]): number {
    const isFirst = this.#best === null;
    if (isFirst || this.direction * this.compare(values[0], this.#best) >= 0) this.#best = values[0];
    return isFirst ? bytesOfValue(this.#best) : 0;
  }

  result(): Value {
    return this.#best;
  }
}

function extreme(type: SqlType, direction: 1 | -1): AggregateSignature {
  const compare = comparerOf(type);
  return { parameters: [type], result: type, start: () => new Extreme(compare, direction) };
}

function variance(spread: Spread): AggregateSignature[] {
  return [
    { parameters: [DECIMAL], result: DECIMAL, start: () => new ExactVariance(spread) },
    { parameters: [DOUBLE], result: DOUBLE, start: () => new DoubleVariance(spread) },
  ];
}

function startJoining(): Accumulator {
  let joined: string | null = null;
  return {
    add(values) {
      const piece = (joined === null ? '' : asText(values[1] ?? '')) + asText(values[0]);
      joined = checkedText((joined ?? '') + piece);
      return 2 * bytesOfValue('') + piece.length;
    },
    result: () => joined,
  };
}

function startArray(): Accumulator {
  const items: Value[] = [];
  let bytes = 0;
  return {
    add(values) {
      const more = bytesOfValue(values[0]);
      bytes += more;
      checkSize(bytes);
      items.push(values[0]);
      return more;
    },
    result: () => (items.length === 0 ? null : [...items]),
  };
}

function startJsonArray(type: SqlType): Accumulator {
  const items: Json[] = [];
  let bytes = 0;
  return {
    add(values) {
      const item = jsonOfValue(type, values[0]);
      bytes += measureJson(item, 1);
      checkSize(bytes);
      items.push(item);
      return bytesOfJson(item);
    },
    result: () => (items.length === 0 ? null : new JsonValue([...items])),
  };
}

function startJsonObject(nameType: SqlType, type: SqlType): Accumulator {
  const printName = namePrinterOf(nameType);
  const members: JsonObject = new Map();
  let bytes = 0;
  return {
    add(values) {
      const [name, member] = [printName(values[0]), jsonOfValue(type, values[1])];
      if (!members.has(name)) bytes += name.length;
      bytes += measureJson(member, 1);
      checkSize(bytes);
      members.set(name, member);
      return bytesOfValue(name) + bytesOfJson(member);
    },
    result: () => (members.size === 0 ? null : new JsonValue(new Map(members))),
  };
}

function collecting(types: readonly SqlType[], result: SqlType, start: () => Accumulator): AggregateSignature {
  return { parameters: types.map(plainType), result, takesNulls: true, start };
}

function counting(...types: SqlType[]): AggregateSignature {
  return { parameters: types.map(plainType), result: INTEGER, start: () => new Count() };
}

const LIBRARY: Library<AggregateSignature> = {
  count: [counting(), open(['value'], counting)],
  sum: SUMS.map(({ type, start }) => ({
    parameters: [type],
    result: type,
    start: () => new Summing(start(), checkedTotal),
  })),
  avg: SUMS.map(({ type, average, start }) => {
    const finish = (total: Value, count: number): Value => averageOf(total, count, type);
    return { parameters: [type], result: average, start: () => new Summing(start(), finish) };
  }),
  min: [open(['value'], (type) => extreme(plainType(type), -1))],
  max: [open(['value'], (type) => extreme(plainType(type), 1))],
  'bool_and every': [extreme(BOOLEAN, -1)],
  bool_or: [extreme(BOOLEAN, 1)],
  'variance var_samp': variance({ isSample: true, takesRoot: false }),
  var_pop: variance({ isSample: false, takesRoot: false }),
  'stddev stddev_samp': variance({ isSample: true, takesRoot: true }),
  stddev_pop: variance({ isSample: false, takesRoot: true }),
  string_agg: [{ parameters: [TEXT, TEXT], result: TEXT, start: startJoining }],
  array_agg: [open(['value'], (type) => collecting([type], arrayOf(plainType(type)), startArray))],
  ...inBothSpellings<AggregateSignature>({
    agg: [open(['value'], (type) => collecting([type], JSON_TYPE, () => startJsonArray(type)))],
    object_agg: [
      open(['key', 'value'], (name, type) => collecting([name, type], JSON_TYPE, () => startJsonObject(name, type))),
    ],
  }),
};

const AGGREGATES = new Overloads('function', [LIBRARY]);

export const AGGREGATE_NAMES: readonly string[] = AGGREGATES.names();

export function isAggregateName(name: string): boolean {
  return AGGREGATES.has(name);
}

export function resolveAggregate(name: string, types: readonly SqlType[]): AggregateSignature {
  return AGGREGATES.resolve(name, types);
}
