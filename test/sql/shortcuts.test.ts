import { expect, test } from 'vitest';
import { parseFieldSpec } from '../../dist/catalog/field-spec.js';
import { firstVersion } from '../../dist/catalog/table.js';
import { Budget } from '../../dist/exec/budget.js';
import { runTask } from '../../dist/sql/statement/task.js';
import { objectMaker } from '../support/objects.js';
import { Random, range, SEED } from '../support/random.js';

const make = objectMaker();
const random = new Random(SEED);
const VALUES = {
  'varchar:40': ['', 'a', 'né "x"\\\n\u0001', '😀 '],
  byte: [0, 255],
  int: [-(2 ** 31), 0, 7],
  long: ['-9223372036854775808', '9007199254740993', 0, 12],
  'numeric:19,2': [0, 4, -0.05, 120.5, '92233720368547758.00', '-92233720368547758.07'],
  'numeric:19,18': [0, 1, '-0.000000000000000001'],
  'numeric:5,0': [-3, 40],
  float: [0.1, -3],
  double: [0, 1e21, 1e-7, -2.5],
  bool: [true, false],
  date: ['0001-01-01', '2026-12-31'],
  datetime: ['0099-02-03 00:00:00', '2026-12-31 23:59:09'],
};
const FIELDS = Object.keys(VALUES).flatMap((type, place) => [
  { name: `plain${place}`, spec: type, values: VALUES[type] },
  { name: `maybe${place}`, spec: `${type}:nullable`, values: VALUES[type] },
]);
const recordOf = (n: number) => ({
  n,
  ...Object.fromEntries(FIELDS.filter(() => random.chance(0.8)).map(({ name, values }) => [name, random.pick(values)])),
});
const rowsIn = (text: string) => text.slice(text.indexOf('"columns"'));

test('a query that the shards answer alone gives the very text that the general way does', async () => {
  const client = await make(
    ['n:int', ...FIELDS.map(({ name, spec }) => `${name}:${spec}`)],
    range(3000).map((n) => ({ key: `"é${n}`, value: recordOf(n) })),
    { object: 'wide', indexes: ['n', 'maybe2'] },
  );
  const sql = (text: string, params?) => client.text('sql', { object: undefined, sql: text, params });
  const name = () => random.pick(FIELDS).name;
  for (const round of range(150)) {
    if (round === 100) await sql('BEGIN; DELETE FROM wide WHERE n % 3 = 0; UPDATE wide SET maybe2 = 7 WHERE n < 900');
    const low = random.below(3000);
    const [where, params] = random.pick([
      [`n = ${low}`, [low]],
      [`n BETWEEN ${low} AND ${low + 200}`, [low, low + 200]],
      [`maybe2 IN (7, 0) AND n > ${low}`, [7, 0, low]],
    ]);
    const ending = `ORDER BY ${random.pick(['', `${name()},`, `${name()} DESC,`])} n ${random.pick(['', 'DESC'])}
      ${random.pick(['', 'LIMIT 0', 'LIMIT 7', 'LIMIT 30 OFFSET 190', 'OFFSET 5'])}`;
    const [columns, rest] = random.pick([
      ['*', ending],
      [`${name()} AS x, key, n`, ending],
      ['count(*)', ''],
      [`max(${name().replace(/9$/, '1')}), avg(plain2), count(${name()}), sum(maybe1)`, ''],
      ['sum(n) AS total, maybe2, count(*)', `GROUP BY ${name()}, maybe2`],
    ]);
    // No shard can judge the second condition, and a statement with parameters is planned from its own text.
    const general = `SELECT ${columns} FROM wide WHERE ${where.replace(/\b\d+/g, '?')} AND abs(n) >= 0 ${rest}`;
    const quick = `SELECT ${columns} FROM wide WHERE ${where} ${rest}`;
    // Without ORDER BY, groups may come in any order.
    const gist = (text: string) =>
      rest.startsWith('GROUP') ? rowsIn(text).split(/[[\]]/).sort().join() : rowsIn(text);
    expect(gist(await sql(quick)), quick).toBe(gist(await sql(general, params)));
    expect(JSON.parse(await sql(quick)).error).toBeUndefined();
  }
});

test('a plan that queries share does not hide a bad value, even if there is no row', async () => {
  const client = await make(['n:int', 'day:date'], {}, { object: 'bare' });
  const sql = (text: string) => client.ask('sql', { object: undefined, sql: text });
  expect(await sql(`SELECT n FROM bare WHERE n = '1' OR day < '2026-01-31'`)).toMatchObject({ rows: [] });
  expect(await sql(`SELECT n FROM bare WHERE n = '1' OR day < '2026-01-32'`)).toMatchObject({
    code: 'invalid_value',
    column: 41,
  });
  expect(await sql(`SELECT n FROM bare WHERE n = 'one' OR day < '2026-01-31'`)).toMatchObject({
    code: 'invalid_value',
  });
  expect(await sql(`SELECT n FROM bare WHERE n = 123456 AND nn = 2`)).toMatchObject({ column: 41 });
});

test.each([
  ['SELECT * FROM t WHERE a = 1', 'find'],
  ['SELECT b FROM t WHERE a = 1 LIMIT 5', 'find'],
  ['SELECT b AS c FROM t ORDER BY a DESC, c LIMIT 5 OFFSET 2', 'find'],
  ['SELECT count(*) FROM t WHERE a BETWEEN 1 AND 2', 'count'],
  ['SELECT sum(a), b FROM t WHERE a > 1 GROUP BY b', 'aggregate'],
  ['SELECT sum(a) + 1 FROM t', 'general'],
  ['SELECT a + 1 FROM t LIMIT 5', 'general'],
])('%s is answered the %s way', async (text, way) => {
  const fields = firstVersion(['a:int', 'b:int'].map(parseFieldSpec));
  const table = { id: 0, name: 't', splits: 8, maxKeyBytes: 9, ...fields, indexes: [], nextIndexId: 0 };
  const task = {
    work: { kind: 'statement', text, whereRule: 'update', format: { kind: 'json' } },
    view: { database: '', exists: true, large: [0] },
    workers: 1,
  };
  const taken = await new Promise((resolve, reject) => {
    const rpc = () => new Promise(() => resolve('general'));
    const means = { rpc, intend() {}, pace: { due: () => false }, budget: new Budget(1e6), host: { clock: Date } };
    runTask(task, { version: 'one', tables: [table] }, means).then(({ read }) => resolve(read.kind), reject);
  });
  expect(taken).toBe(way);
});

test('writes of one row give the same replies and rows by the short cut as by the general way', async () => {
  const client = await make(['n:int']);
  const [id, number, text] = [
    () => random.below(8),
    () => random.pick(['0', '7', '-3', '1.5', '2147483647', "'12'", "'x'", 'NULL']),
    () => random.pick(["'a'", "'b'", "'too long'", "'it''s'", "''", '5', 'NULL']),
  ];
  const writes = [
    () => `INSERT INTO # VALUES (${id()}, ${number()}, ${text()}) ^`,
    () => `INSERT INTO # VALUES (${id()}, ${number()}, ${text()}) ON CONFLICT DO NOTHING ^`,
    () => `INSERT INTO # VALUES (${id()}, 1, ${text()}) ON CONFLICT (id) DO UPDATE SET n = #.n + ${number()} ^`,
    () => `UPDATE # SET n = n + ${number()} WHERE id = ${id()} ^`,
    () => `UPDATE # SET n = ${number()}, u = ${text()} WHERE id = ${id()} AND n <> ${number()} ^`,
    () => `UPDATE # SET id = ${id()} WHERE id = ${id()} ^`,
    () => `DELETE FROM # WHERE id = ${id()} AND n >= ${number()} ^`,
  ];
  // A comment that long keeps a statement from being small, and from sharing a plan.
  const padding = `/*${' '.repeat(3000)}*/`;
  const ask = async (table: string, sql: string) =>
    (await client.text('sql', { sql: sql.replaceAll('#', table) + (table === 'slow' ? padding : '') })).replaceAll(
      table,
      '#',
    );
  const both = async (sql: string) => {
    const reply = await ask('fast', sql);
    expect(reply, sql).toBe(await ask('slow', sql));
    return reply;
  };
  for (const unique of ['', 'UNIQUE']) {
    await both(`DROP TABLE IF EXISTS #; CREATE TABLE # (id INT PRIMARY KEY, n INT NOT NULL, u VARCHAR(4) ${unique})`);
    let changed = 0;
    for (const _ of range(Number(process.env.ROUNDS ?? 4) * 50)) {
      const reply = await both(
        random
          .pick(writes)()
          .replace('^', random.pick(['', 'RETURNING *'])),
      );
      if (reply.includes('"count":1')) changed++;
    }
    await both('SELECT * FROM # ORDER BY id');
    expect(changed).toBeGreaterThan(30);
  }
});
