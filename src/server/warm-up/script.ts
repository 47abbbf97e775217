/**
 * The made-up requests of the warm-up: the common modes, on a narrow table and on one with a field of each common type.
 */

const TYPES: [type: string, sample: (row: number) => unknown][] = [
  ['varchar:200', (row) => `${scatter(row)} `.padEnd(20 + (row % 40), 'text')],
  ['int', (row) => scatter(row) % 100_000],
  ['varchar:2000', (row) => 'word '.repeat(row % 20)],
  ['byte', (row) => row % 256],
  ['short', (row) => -(row % 1000)],
  ['long', (row) => row * 1e9],
  ['double', (row) => row / 8],
  ['numeric:12,2', (row) => (row % 2 === 0 ? row * 1000.25 : `${row}.10`)],
  ['bool', (row) => row % 3 === 0],
  ['date', (row) => `${2000 + (row % 30)}0131`],
  ['datetime', () => '20000131235900'],
  ['varchar:20', (row) => `group ${row % 50}`],
];
const WIDE = { object: 'wide', fields: TYPES.map(([type], id) => `f${id}:${type}`), indexes: ['f0', 'f1', 'f9'] };
const NARROW = { object: 'narrow', fields: ['text:varchar:200', 'count:long'] };
/** Enough for trees of two levels, and for scans that go by blocks. */
const ROWS = 4800;
/** Enough for a line that the workers parse. */
const BULK_ROWS = 1200;
const LOADS = 3;
const ROUNDS = 90;
const REHEARSED_ROUNDS = 3;
const REPEATS = 20;
const AGGREGATES = [
  { fn: 'count' },
  { fn: 'sum', field: 'f4' },
  { fn: 'avg', field: 'f6' },
  { fn: 'max', field: 'f7' },
];

export const SCRIPT_DIR = 'sample';

/** Each step is a few milliseconds of work, to be sent at once. */
export type Script = Generator<object[], void>;

/** Code that is optimised before it has met every kind of request, and an engine's end, is soon thrown away. */
export function* rehearsal(): Script {
  yield* loading(1);
  for (let round = 0; round < REHEARSED_ROUNDS; round++) yield* [...pointSteps(round), ...querySteps(round)];
}

/** The commonest first. */
export function* practice(): Script {
  yield* loading(LOADS);
  for (let round = 0; round < ROUNDS; round++) yield* pointSteps(round);
  // Most of a small query's functions run once, and need thousands of them.
  for (let round = 0; round < 3 * ROUNDS; round++) yield* querySteps(round);
}

function* loading(loads: number): Script {
  yield [WIDE, NARROW].map((table) => ({ mode: 'create-object', splits: 16, ...table }));
  for (let load = 0; load < loads; load++) {
    for (let first = 0; first < ROWS; first += BULK_ROWS) {
      const rows = times(BULK_ROWS, (row) => first + row);
      yield [{ mode: 'bulk-insert', object: 'narrow', records: rows.map(narrowRecord) }];
      if (load === 0) yield [{ mode: 'bulk-insert', object: 'wide', records: rows.map(wideRecord) }];
    }
  }
}

function rowsOf(round: number): number[] {
  return times(REPEATS, (place) => round * REPEATS + place);
}

/** Writes go a few at a time, for the sake of the code that runs once for each group of them. */
function pointSteps(round: number): object[][] {
  return [
    ...rowsOf(round).map(writes),
    rowsOf(round).flatMap(gets),
    rowsOf(round).flatMap(inserts),
    rowsOf(round).flatMap(updates),
  ];
}

function querySteps(round: number): object[][] {
  return [rowsOf(round).flatMap(lookups), scans(round)];
}

function times<Item>(count: number, make: (place: number) => Item): Item[] {
  return Array.from({ length: count }, (_, place) => make(place));
}

function scatter(row: number): number {
  return Math.imul(row + 1, 0x9e3779b1) >>> 0;
}

function keyOf(row: number): string {
  return `${scatter(row)}`.padEnd(8 + (row % 16), 'key');
}

function wideRecord(row: number): object {
  return { key: keyOf(row), value: Object.fromEntries(TYPES.map(([, sample], id) => [`f${id}`, sample(row)])) };
}

function narrowRecord(row: number): object {
  return { key: keyOf(row), value: { text: 'text '.repeat(row % 30), count: row } };
}

function where(id: number, op: string, value: unknown): object[] {
  return [{ field: `f${id}`, op, value: String(value) }];
}

function writes(row: number): object[] {
  const add = (key: string, amount: number): object => ({
    mode: 'update',
    object: 'narrow',
    key,
    value: { count: { $incr: amount } },
  });
  return [
    { mode: 'insert', object: 'narrow', ...narrowRecord(ROWS + row) },
    { mode: 'update', object: 'wide', key: keyOf(row), value: { f1: row }, if: where(3, 'eq', row % 256) },
    { mode: 'batch', ops: [add(keyOf(row), -row), add(keyOf(row + 1), row)] },
  ].filter((_, kind) => kind === row % 2 || kind === 2);
}

function inserts(row: number): object[] {
  return times(3, (place) => ({ mode: 'insert', object: 'narrow', ...narrowRecord(2 * ROWS + 3 * row + place) }));
}

function updates(row: number): object[] {
  const condition = where(3, 'eq', row % 256);
  return times(3, (place) => ({
    mode: 'update',
    object: 'wide',
    key: keyOf(row),
    value: { f1: row + place },
    if: condition,
  }));
}

function gets(row: number): object[] {
  return times(8, (place) => ({
    mode: 'get',
    object: place < 3 && row % 2 === place % 2 ? 'wide' : 'narrow',
    key: keyOf(row + place),
  }));
}

function lookups(row: number): object[] {
  const text = TYPES[0][1](row);
  const criteria = row % 4 === 0 ? where(1, 'eq', row) : where(0, 'eq', text);
  const order = { order_by: row % 3 === 0 ? 'f1' : 'f0', order: row % 5 === 0 ? 'desc' : undefined };
  return [
    { mode: 'find', object: 'wide', criteria, limit: 5 },
    {
      mode: 'find',
      object: 'wide',
      criteria: where(3, 'gte', row % 50),
      ...order,
      limit: row % 8 === 0 ? 100 : 8,
      cursor: null,
    },
    { mode: 'sql', sql: `SELECT * FROM wide WHERE f0 = '${text}' LIMIT 5` },
    ...(row % 2 === 0 ? [{ mode: 'sql', sql: `SELECT f1, f2 FROM wide WHERE f0 = '${text}' AND f7 >= ${row}` }] : []),
  ];
}

function scans(round: number): object[] {
  const criteria = where(3, 'gte', round % 50);
  const requests = [
    { mode: 'count', criteria: [] },
    { mode: 'count', criteria: where(6, 'gt', round) },
    { mode: 'count', criteria: [...where(1, 'lt', 500 * round), ...where(8, 'eq', false)] },
    { mode: 'count', criteria: [{ field: 'f1', op: 'between', value: '10', value2: `${500 * round}` }] },
    { mode: 'count', criteria: where(2, 'contains', 'word word') },
    { mode: 'find', criteria, order_by: 'f6', order: 'desc', limit: 10 },
    { mode: 'aggregate', criteria, aggregates: AGGREGATES },
    { mode: 'aggregate', criteria, group_by: ['f11'], aggregates: AGGREGATES },
    { mode: 'sql', sql: `SELECT f0, f7 AS price FROM wide WHERE f3 IN (1, ${round}) ORDER BY f0 LIMIT 50` },
    { mode: 'sql', sql: `SELECT count(*) FROM wide WHERE f5 BETWEEN 0 AND ${round} AND NOT f8 AND f2 LIKE 'w%'` },
    { mode: 'sql', sql: `SELECT f11, count(*), sum(f4), avg(f6) FROM wide WHERE f3 >= ${round} GROUP BY f11` },
  ];
  return requests.map((request) => (request.mode === 'sql' ? request : { object: 'wide', ...request }));
}
