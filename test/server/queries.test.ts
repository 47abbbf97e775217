import { beforeAll, expect, test } from 'vitest';
import {
  exists,
  FIELDS,
  holds,
  JOINED,
  OPERATORS,
  randomCriteria,
  randomRecord,
  storedValue,
  thousandths,
} from '../support/query-model.js';
import { Random, range, SEED } from '../support/random.js';
import { startInProcess, temporaryFolder } from '../support/servers.js';

const INDEXES = [...Object.keys(FIELDS), ...JOINED];
const KEYS = 2500;
const STEPS = Number(process.env.QUERY_STEPS ?? 250);
const random = new Random(SEED);
const model = new Map();

/** The first is the plain one. A row cost near 0 makes the planner take any index that applies. */
const SETUPS = [
  { name: 'no index, 1 worker', indexes: [], settings: { WORKERS: 1 } },
  {
    name: 'every index, always used, 4 workers',
    indexes: INDEXES,
    settings: { WORKERS: 4 },
    tuning: { rowCost: 0.001, smallShardSlots: 0 },
  },
  {
    name: 'indexes that come and go, tiny cache',
    indexes: INDEXES.slice(0, 8),
    settings: { WORKERS: 4, CACHE_MB: 1 },
    tuning: { rowCost: 100, smallShardSlots: 0 },
  },
];
let clients;

/** Every server must give the very same text, order among ties included. */
async function askAll(mode: string, parameters: object) {
  const [plain, ...others] = await Promise.all(clients.map((client) => client.text(mode, parameters)));
  for (const [index, text] of others.entries()) {
    expect(text, `${SETUPS[index + 1].name}: ${mode} ${JSON.stringify(parameters)}`).toBe(plain);
  }
  expect(plain, JSON.stringify(parameters)).not.toMatch(/^\{"error"/);
  // Bare numbers become texts, to keep their digits.
  return JSON.parse(plain.replace(/("(?:[^"\\]|\\.)*")|(-?\d[\d.e+]*)/g, (_, text, number) => text ?? `"${number}"`));
}

const matching = (criteria) => [...model].filter(([, record]) => holds(criteria, record));
const compare = (left, right) => (left === right ? 0 : left === null || (right !== null && left < right) ? -1 : 1);

async function insert(count: number) {
  const records = Object.fromEntries(range(count).map(() => [`k${random.below(KEYS)}`, randomRecord(random)]));
  await askAll('bulk-insert', { records });
  for (const [key, record] of Object.entries(records)) model.set(key, record);
}

async function change(used: Set<string>) {
  await insert(random.pick([3, 300]));
  const criteria = { and: [randomCriteria(random, used), { field: 'tier', op: 'eq', value: '1' }] };
  const [field, found] = [random.pick(Object.keys(FIELDS)), matching(criteria)];
  const value = random.chance(0.6) ? { [field]: random.pick(FIELDS[field].values) } : undefined;
  expect(await askAll(value ? 'bulk-update' : 'bulk-delete', { criteria, value })).toMatchObject({
    matched: String(found.length),
  });
  for (const [key, record] of found) value ? model.set(key, { ...record, ...value }) : model.delete(key);
  await clients[2].run(random.pick(['add-index', 'remove-index']), { field: random.pick(INDEXES) });
}

beforeAll(async () => {
  const fields = Object.entries(FIELDS).map(([name, { spec }]) => `${name}:${spec}`);
  clients = await Promise.all(
    SETUPS.map(async ({ indexes, settings, tuning }) => {
      const client = await (await startInProcess(temporaryFolder(), settings, tuning)).connect({
        dir: 'lab',
        object: 'rows',
      });
      await client.run('create-object', { fields, indexes });
      return client;
    }),
  );
  await insert(2 * KEYS);
});

test('count and find agree with the model for all 38 operators, whatever the indexes, workers and cache', async () => {
  const used = new Set<string>();
  for (const step of range(STEPS)) {
    if (step % 20 === 0) await change(used);
    const criteria = randomCriteria(random, used);
    const expected = matching(criteria);
    const why = JSON.stringify(criteria);
    expect(await askAll('count', { criteria }), why).toBe(String(expected.length));

    const [field, sign] = [random.pick([undefined, ...INDEXES]), random.pick([1, -1])];
    const [offset, limit] = [random.pick([0, 0, 7]), random.pick([1, 10, 60, step % 10 === 0 ? KEYS : 5])];
    const found = await askAll('find', {
      criteria,
      order_by: field,
      order: sign > 0 ? 'asc' : 'desc',
      offset,
      limit,
      fields: 'tier',
    });
    const keys = found.map(({ key }) => key);
    const sortValue = (record) => (field === undefined ? 0 : storedValue(record, field));
    const sorted = expected.map(([, record]) => sortValue(record)).sort((left, right) => sign * compare(left, right));
    expect(
      keys.map((key) => sortValue(model.get(key))),
      why,
    ).toEqual(sorted.slice(offset, offset + limit));
    expect(new Set(keys.filter((key) => holds(criteria, model.get(key)))).size, why).toBe(keys.length);
  }
  expect([...used].sort()).toEqual(OPERATORS.toSorted());
  expect(OPERATORS).toHaveLength(38);
});

test('aggregates are exact, and agree with the model', async () => {
  for (const step of range(80)) {
    if (step % 20 === 0) await change(new Set());
    const criteria = randomCriteria(random, new Set());
    const groupBy = random.pick([[], ['code'], ['big'], ['note', 'maybe'], ['born', 'active', 'score'], ['code+tier']]);
    const [number, counted] = [
      random.pick(['age', 'maybe', 'big', 'price', 'score']),
      random.pick(Object.keys(FIELDS)),
    ];
    const aggregates = [
      { fn: 'count', alias: 'n' },
      { fn: 'count', field: counted, alias: 'present' },
      ...['sum', 'min', 'max', 'avg'].map((fn) => ({ fn, field: number, alias: fn })),
    ];
    const groups = new Map();
    for (const [, record] of matching(criteria)) {
      const group = groupBy.map((field) => String(storedValue(record, field))).join('|');
      groups.set(group, [...(groups.get(group) ?? []), record]);
    }
    const expected = [...groups.values()].map((records) => {
      const values = records
        .map((record) => storedValue(record, number))
        .filter((value) => value !== null)
        .sort(compare);
      const sum = values.length === 0 ? null : values.reduce((total, value) => total + value);
      return [
        records.length,
        records.filter((record) => exists(record, counted)).length,
        sum,
        values[0] ?? null,
        values.at(-1) ?? null,
      ].join();
    });
    const rows = [await askAll('aggregate', { criteria, aggregates, group_by: groupBy })].flat();
    const got = rows.map(({ n, present, sum, min, max }) =>
      [n, present, ...[sum, min, max].map((text) => text && thousandths(text))].join(),
    );
    expect(got.sort(), JSON.stringify({ criteria, groupBy, number })).toEqual(expected.sort());
  }
});

test('a page of many groups is that part of all of them in order, and the total counts them all', async () => {
  const request = {
    group_by: ['code', 'note', 'age', 'maybe', 'big'],
    aggregates: [
      { fn: 'count', alias: 'n' },
      { fn: 'max', field: 'price', alias: 'top' },
    ],
    total: true,
  };
  for (const rest of [{}, { order_by: 'top', order: 'desc' }, { order_by: 'n', having: { n: 1 } }]) {
    const all = await askAll('aggregate', { ...request, ...rest, limit: KEYS });
    expect(all.rows.length).toBeGreaterThan(1000);
    expect(await askAll('aggregate', { ...request, ...rest, offset: 30, limit: 9 })).toEqual({
      rows: all.rows.slice(30, 39),
      total: String(all.rows.length),
    });
  }
});

test('a cursor walk gives every match once, in the order of a plain sorted find', async () => {
  for (const field of INDEXES) {
    const request = {
      criteria: [randomCriteria(random, new Set())],
      order_by: field,
      order: random.pick(['asc', 'desc']),
      fields: 'tier',
    };
    const expected = await askAll('find', request);
    await clients[2].run('add-index', { field });
    for (const client of clients.slice(1)) {
      const walked = [];
      let cursor = null;
      do {
        const page = await client.run('find', { ...request, cursor, limit: 50 + random.below(200) });
        walked.push(...page.rows);
        cursor = page.cursor;
      } while (cursor !== null);
      expect(walked, JSON.stringify(request)).toEqual(expected);
    }
  }
});

test('a limit on a bulk change takes the same records on every server', async () => {
  const reply = await askAll('bulk-delete', { criteria: { active: true }, if: { tier: 0 }, limit: 400 });
  expect(reply.matched).toBe('400');
  expect(await askAll('keys', {})).toHaveLength(model.size - Number(reply.deleted));
});
