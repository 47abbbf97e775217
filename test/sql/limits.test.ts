import { setTimeout as sleep } from 'node:timers/promises';
import { beforeAll, expect, test } from 'vitest';
import { range } from '../support/random.js';
import { startProcess, temporaryFolder, until } from '../support/servers.js';
import { sqlClient } from './support.js';

let [roomy, tight, other] = [];

async function serverWithRows(settings) {
  const server = await startProcess(temporaryFolder(), { WORKERS: 2, ...settings });
  const sql = await sqlClient(server);
  await sql.run(`CREATE TABLE t (id INT PRIMARY KEY, pad TEXT);
    INSERT INTO t SELECT n, repeat('x', 100) FROM generate_series(1, 1000) AS n`);
  return { ...sql, server };
}

beforeAll(async () => {
  [roomy, tight] = await Promise.all([serverWithRows({}), serverWithRows({ QUERY_BUFFER_MB: 4 })]);
  other = await sqlClient(roomy.server);
});

const PRODUCT = '(SELECT a.id * b.id + c.id AS n, a.pad || b.id AS pad FROM t a, t b, t c)';
const ENDLESS = {
  join: 'SELECT count(*) FROM t a, t b, t c, t d WHERE a.id + b.id + c.id + d.id < 0',
  sort: `SELECT n FROM ${PRODUCT} p ORDER BY n % 7, pad OFFSET 999999999`,
  window: `SELECT max(r) FROM (SELECT rank() OVER (ORDER BY n) AS r FROM ${PRODUCT} p) ranks`,
  recursion: 'WITH RECURSIVE r (n) AS (SELECT 1 UNION SELECT n + 1 FROM r) SELECT count(*) FROM r',
  subquery: 'SELECT count(*) FROM t a, t b WHERE (SELECT count(*) FROM t c WHERE c.id + a.id < b.id) < 0',
  update: `UPDATE t SET pad = '' WHERE id < (SELECT max(n) FROM ${PRODUCT} p)`,
  'table from a query': `CREATE TABLE made AS SELECT max(n) FROM ${PRODUCT} p`,
};

test.each(Object.entries(ENDLESS))('a long %s ends at its timeout or when cancelled', async (_, sql) => {
  expect(await roomy.code(sql, { timeout_ms: 60 })).toBe('query_timeout');
  const id = { statement_id: 'an id of sixteen or more characters' };
  const running = roomy.code(sql, id);
  await sleep(40);
  await until(async () => (await other.client.run('cancel', id)).status === 'cancelled');
  expect(await running).toBe('cancelled');
  expect(await roomy.rows("SELECT count(*) FROM t WHERE pad <> ''")).toEqual([[1000]]);
  expect(await roomy.rows('SHOW TABLES')).toHaveLength(1);
});

test.each([
  "SELECT regexp_replace(repeat('a', 1000000), 'a*b|a', '', 'g')",
  "SELECT regexp_replace(repeat('a', 1000000), 'a', repeat('\\9', 100000), 'g')",
  "SELECT repeat('a', 16000000) LIKE '%' || repeat('a_', 2000) || 'b%'",
])('the timeout ends the work on one value: %s', async (sql) => {
  expect(await roomy.code(sql, { timeout_ms: 60 })).toBe('query_timeout');
});

test.each(
  Object.entries({
    join: `SELECT count(*) FROM ${PRODUCT} p FULL JOIN ${PRODUCT} q USING (n)`,
    sort: ENDLESS.sort,
    window: ENDLESS.window,
    recursion: ENDLESS.recursion,
    grouping: `SELECT count(*) FROM (SELECT pad, n FROM ${PRODUCT} p GROUP BY 1, 2) groups`,
    reply: `SELECT * FROM ${PRODUCT} p`,
  }),
)('a large %s stops at QUERY_BUFFER_MB, and gives its memory back', async (_, sql) => {
  expect((await tight.ask(sql)).error).toMatch(/buffer|QUERY_BUFFER_MB/i);
  expect(await tight.rows('SELECT * FROM t a JOIN t b USING (id) ORDER BY a.pad')).toHaveLength(1000);
});

const repeated = (count: number, part: (place: number) => string, separator: string) =>
  Array.from({ length: count }, (_, place) => part(place)).join(separator);

test.each([
  ['brackets', 100, (count) => `SELECT ${'('.repeat(count)}1${')'.repeat(count)}`],
  ['subqueries', 100, (count) => `SELECT ${'(SELECT '.repeat(count)}1${')'.repeat(count)}`],
  ['calls', 100, (count) => `SELECT ${'abs('.repeat(count)}id${')'.repeat(count)} FROM t LIMIT 1`],
  ['sums', 500, (count) => `SELECT id${' + id'.repeat(count)} FROM t LIMIT 1`],
  ['casts', 500, (count) => `SELECT id${'::int'.repeat(count)} FROM t LIMIT 1`],
  ['negations', 500, (count) => `SELECT ${'NOT '.repeat(count)}true`],
  ['unions', 500, (count) => `SELECT 1${' UNION SELECT 1'.repeat(count)}`],
  ['cases', 500, (count) => `SELECT ${'CASE WHEN true THEN '.repeat(count)}1${' END'.repeat(count)}`],
])('%s may be %i deep', async (_, limit, sqlOf) => {
  const codes = [];
  for (const count of [limit, limit + 1, 10_000]) codes.push(await roomy.code(sqlOf(count)));
  expect(codes).toEqual(['ok', 'limit_exceeded', 'limit_exceeded']);
});

test('long lists are no chains', async () => {
  const [ors, list] = [repeated(2000, (id) => `id = ${id}`, ' OR '), repeated(20_000, String, ',')];
  expect(await roomy.rows(`SELECT count(*) FROM t WHERE (${ors}) AND id IN (${list})`)).toEqual([[1000]]);
});

test('a document nested without end is refused', async () => {
  const code = await roomy.code(`INSERT INTO deep ${'{a:'.repeat(50_000)}1${'}'.repeat(50_000)}`);
  expect(code).toBe('invalid_value');
});

test('a request may have 8 MiB', async () => {
  const sqlOf = (bytes: number) => `SELECT length('${'x'.repeat(bytes - 100)}')`;
  expect(await roomy.rows(sqlOf(8 * 2 ** 20))).toEqual([[8 * 2 ** 20 - 100]]);
  expect(await roomy.code(sqlOf(9 * 2 ** 20))).toBe('limit_exceeded');
});

test('a table may have 256 constraints, however they are added', async () => {
  const checks = (count: number) => repeated(count, (bound) => `CHECK (n <> ${bound})`, ', ');
  expect(await roomy.code(`CREATE TABLE strict (n INT, ${checks(5000)})`)).toBe('invalid_schema');
  await roomy.run(`CREATE TABLE strict (n INT, ${checks(256)}); INSERT INTO strict VALUES (256)`);
  expect(await roomy.code('INSERT INTO strict VALUES (255)')).toBe('check_violation');
  expect(await roomy.code('ALTER TABLE strict ADD UNIQUE (n)')).toBe('invalid_schema');
  expect(await roomy.code('CREATE INDEX ON strict (n)')).toBe('invalid_schema');
});

test('groups that fit each worker must also fit QUERY_BUFFER_MB when they are merged', async () => {
  const client = await tight.server.connect({ dir: 'merging', object: 'o' });
  await client.run('create-object', { fields: ['n:int'] });
  await client.run('bulk-insert-delimited', {
    data: range(18_000)
      .map((n) => `${n},${n}`)
      .join('\n'),
  });
  const codesFor = async (groups: number) => {
    const criteria = [{ field: 'n', op: 'lt', value: groups }];
    const sql = `SELECT n, count(*) FROM o WHERE n < ${groups} GROUP BY n LIMIT 1`;
    return [
      await client.ask('aggregate', { aggregates: [{ fn: 'count' }], group_by: ['n'], criteria, limit: 1 }),
      await client.ask('sql', { sql, object: undefined }),
    ].map(({ code }) => code ?? 'ok');
  };
  expect(await codesFor(18_000)).toEqual(['query_buffer_exceeded', 'query_buffer_exceeded']);
  expect(await codesFor(15_000)).toEqual(['ok', 'ok']);
});
