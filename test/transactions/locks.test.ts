/** Writers wait for each other instead of failing, in every way of writing. */
import { beforeAll, expect, test } from 'vitest';
import { connect } from '../../dist/index.js';
import { sqlClient } from '../sql/support.js';
import { httpRequest } from '../support/http.js';
import { Random, range, SEED } from '../support/random.js';
import { onCleanup, startProcess, temporaryFolder, until, unusedPort } from '../support/servers.js';

const LEVELS = ['read_committed', 'repeatable_read', 'serializable'];
let server;
let httpPort;
let tenants = 0;

beforeAll(async () => {
  httpPort = await unusedPort();
  server = await startProcess(temporaryFolder(), { WORKERS: 2, HTTP_PORT: httpPort });
});

/** A new tenant with these tables, and so many connections to it. */
async function tenantWith(tables: string, count: number) {
  const dir = `t${++tenants}`;
  const clients = await Promise.all(range(count).map(() => sqlClient(server, { dir, object: 't' })));
  await clients[0].client.run('add-dir');
  await clients[0].run(tables);
  return clients;
}

const TWO_ROWS =
  "CREATE TABLE t (id INT PRIMARY KEY, n INT, u TEXT UNIQUE); INSERT INTO t VALUES (1, 0, 'a'), (2, 0, 'b')";

async function whenWaiting(count = 1) {
  const watcher = await server.connect();
  await until(async () => (await watcher.text('stats-prom')).includes(`\nshardwell_lock_waiters ${count}\n`));
  watcher.close();
}

async function databaseOf({ client }) {
  const db = await connect({ port: server.port, database: client.defaults.dir });
  onCleanup(() => db.close());
  return db;
}

test('at READ COMMITTED, every one of 32 writers of one row succeeds', async () => {
  const clients = await tenantWith(TWO_ROWS, 32);
  const ways = [
    ({ run }) => run('UPDATE t SET n = n + 1 WHERE id = 1'),
    ({ run }) => run("UPDATE t SET n = n + 1 WHERE u = 'a'"),
    ({ client }) => client.run('update', { key: '1', value: { n: { $incr: 1 } } }),
    ({ client }) => client.run('bulk-update', { criteria: { id: 1 }, value: { n: { $incr: 1 } } }),
    async ({ rows, run }) =>
      run(`UPDATE t SET n = ${(await rows('SELECT n FROM t WHERE id = 1 FOR UPDATE'))[0][0] + 1} WHERE id = 1`),
  ];
  await Promise.all(
    clients.map(async (own, number) => {
      for (const way of ways) {
        const isInTransaction = number % 4 > 0 || way === ways.at(-1);
        if (isInTransaction) await own.run('BEGIN ISOLATION LEVEL READ COMMITTED');
        await way(own);
        if (isInTransaction) await own.run('COMMIT');
      }
    }),
  );
  expect(await clients[0].rows('SELECT n FROM t WHERE id = 1')).toEqual([[32 * ways.length]]);
});

test.each(LEVELS)("at %s, the client's transactions on one row all end", async (isolation) => {
  const [owner] = await tenantWith(TWO_ROWS, 1);
  const db = await databaseOf(owner);
  const add = () => db.transaction((tx) => tx.run('UPDATE t SET n = n + 1 WHERE id = 1'), { isolation });
  await Promise.all(range(32).map(add));
  expect(await owner.rows('SELECT n FROM t WHERE id = 1')).toEqual([[32]]);
});

test.each(LEVELS.flatMap((level) => ['FOR UPDATE SKIP LOCKED', 'FOR UPDATE'].map((lock) => [level, lock])))(
  'at %s, consumers with %s do each job once, while a producer goes on',
  async (isolation, lock) => {
    const [producer] = await tenantWith('CREATE TABLE jobs (id INT PRIMARY KEY, done INT DEFAULT 0)', 1);
    const [db, done] = [await databaseOf(producer), []];
    const take = async (tx) => {
      const [job] = await tx.select(`SELECT id FROM jobs WHERE done = 0 ORDER BY id LIMIT 1 ${lock}`);
      if (job !== undefined) await tx.sql`UPDATE jobs SET done = done + 1 WHERE id = ${job.id}`;
      return job === undefined ? [] : [job.id];
    };
    const consume = async () => {
      while (done.length < 30) done.push(...(await db.transaction(take, { isolation })));
    };
    const produce = async () => {
      while (done.length < 30) await producer.run('INSERT INTO jobs (done) VALUES (0)');
    };
    await Promise.all([produce(), consume(), consume()]);
    expect(new Set(done).size).toBe(done.length);
    expect(await producer.rows('SELECT count(*), max(done) FROM jobs WHERE done > 0')).toEqual([[done.length, 1]]);
  },
);

const DOUBLE = { value: { n: { $incr: 10 } } };

test.each([
  ['update', { key: '1', ...DOUBLE }, 11],
  ['update', { key: '1', value: { n: { $incr: 10 }, u: 'c' } }, 11],
  ['insert', { key: '1', value: { n: 7 } }, 7],
  ['bulk-insert', { records: { 1: { n: 7 } } }, 7],
  ['bulk-update', { records: { 1: DOUBLE.value } }, 11],
  ['bulk-update', { criteria: { id: 1 }, ...DOUBLE }, 11],
  ['batch', { ops: ['2', '1'].map((key) => ({ mode: 'update', key, ...DOUBLE })) }, 11],
  ['delete', { key: '1' }, undefined],
  ['bulk-delete', { keys: ['1'] }, undefined],
])('%s %j waits for a locked row, and the requests behind it keep their order', async (mode, request, n) => {
  const [holder, { client }] = await tenantWith(TWO_ROWS, 2);
  await holder.run('BEGIN; SELECT n FROM t WHERE id = 1 FOR UPDATE');
  await client.run('update', { key: '2', value: { n: 1 } });
  const [written, read] = [client.run(mode, request), client.ask('get', { key: '1' })];
  await whenWaiting();
  await holder.run('UPDATE t SET n = 1 WHERE id = 1; COMMIT');
  await written;
  expect((await read).n).toBe(n);
});

test('an insert that has to wait takes one number of its sequence', async () => {
  const [holder, waiter] = await tenantWith('CREATE TABLE t (id SERIAL PRIMARY KEY, u TEXT UNIQUE)', 2);
  await holder.run("BEGIN; INSERT INTO t (u) VALUES ('a')");
  const inserted = waiter.rows("INSERT INTO t (u) VALUES ('a') RETURNING id");
  await whenWaiting();
  await holder.run('ROLLBACK');
  expect(await inserted).toEqual([[2]]);
});

test('a run of pipelined writes stops at a locked row, and goes on in order', async () => {
  const [holder, { client }] = await tenantWith('SELECT 1', 2);
  await client.run('create-object', { fields: ['n:int'] });
  await holder.run("BEGIN; INSERT INTO t VALUES ('k5', -1)");
  const replies = range(20).map((n) => client.run('insert', { key: `k${n % 10}`, value: { n } }));
  await whenWaiting();
  await holder.run('COMMIT');
  expect((await Promise.all(replies)).map(({ status }) => status[0]).join('')).toBe('iiiiiuiiiiuuuuuuuuuu');
  expect(await holder.rows('SELECT sum(n) FROM t')).toEqual([[145]]);
});

test('a wait ends with its time limit, a cancel, or the connection of the holder', async () => {
  const [holder, waiter, other] = await tenantWith(TWO_ROWS, 3);
  await holder.run('BEGIN; DELETE FROM t WHERE id = 1; SELECT pg_advisory_lock(5)');
  const [update, statement_id] = ['UPDATE t SET n = 1 WHERE id = 1', 'a-statement-that-waits'];
  const late = { code: 'query_timeout', hint: expect.stringContaining('a row of [t]') };
  expect(await waiter.ask(update, { timeout_ms: 50 })).toMatchObject(late);
  expect(await waiter.client.ask('delete', { key: '1', timeout_ms: 50 })).toMatchObject(late);
  expect(await waiter.code(`SET lock_timeout = 20; ${update}`)).toBe('lock_not_available');
  expect(await waiter.rows('SET lock_timeout TO DEFAULT; SHOW lock_timeout')).toEqual([['0ms']]);

  const cancelled = waiter.code(update, { statement_id });
  await whenWaiting();
  await other.client.run('cancel', { statement_id });
  expect(await cancelled).toBe('cancelled');

  const freed = [waiter.run(update), other.run('SELECT pg_advisory_lock(5)')];
  await whenWaiting(2);
  holder.client.close();
  expect((await Promise.all(freed))[0].count).toBe(1);
});

test('a large write holds all its rows, and no others', async () => {
  const [holder, waiter] = await tenantWith(TWO_ROWS, 2);
  await holder.run('BEGIN; INSERT INTO t (id) SELECT n FROM generate_series(3, 20000) n');
  await waiter.run('UPDATE t SET n = 1 WHERE id = 1');
  const twin = waiter.code('INSERT INTO t (id) VALUES (19999)');
  await whenWaiting();
  await holder.run('ROLLBACK');
  expect(await twin).toBe('ok');
});

test('a row lock needs the right to write, and an advisory lock stays within its tenant and its request', async () => {
  const [[one], [other]] = [await tenantWith(TWO_ROWS, 1), await tenantWith(TWO_ROWS, 1)];
  const { token: auth } = await one.client.run('add-token', { perm: 'r' });
  expect(await one.code('SELECT n FROM t FOR SHARE', { auth })).toBe('auth_failed');
  const [sql, { dir }] = ['SELECT pg_try_advisory_lock(1)', other.client.defaults];
  expect(await other.code(sql, { auth })).toBe('auth_failed');
  expect((await httpRequest(httpPort, '/query', { body: { mode: 'sql', dir, sql } })).json.rows).toEqual([[true]]);
  expect([await one.rows(sql), await other.rows(sql)]).toEqual([[[true]], [[true]]]);
});

test('whatever races at whatever levels, no child loses its parent and no value is there twice', async () => {
  const clients = await tenantWith(
    `CREATE TABLE parents (id INT PRIMARY KEY, u INT UNIQUE, n INT);
    CREATE TABLE kept (id INT PRIMARY KEY, u INT REFERENCES parents (u));
    CREATE TABLE swept (id INT PRIMARY KEY, parent INT REFERENCES parents ON DELETE CASCADE)`,
    6,
  );
  const random = new Random(SEED);
  const few = () => 1 + random.below(4);
  const statements = [
    () => `INSERT INTO parents VALUES (${few()}, ${few()}, 0) ON CONFLICT DO NOTHING`,
    () => `INSERT INTO parents VALUES (${few()}, ${few()}, 0) ON CONFLICT (u) DO UPDATE SET n = parents.n + 1`,
    () => `UPDATE parents SET u = ${few()} WHERE id = ${few()}`,
    () => `DELETE FROM parents WHERE id = ${few()}`,
    () => `INSERT INTO kept (u) VALUES (${few()})`,
    () => `INSERT INTO swept (parent) VALUES (${few()})`,
    () => 'DELETE FROM kept WHERE true',
  ];
  const broken = `SELECT (SELECT count(*) - count(DISTINCT u) FROM parents)
    + (SELECT count(*) FROM kept WHERE u NOT IN (SELECT u FROM parents))
    + (SELECT count(*) FROM swept WHERE parent NOT IN (SELECT id FROM parents))`;
  const codes = new Set();
  await Promise.all(
    clients.map(async ({ code, run, rows }) => {
      for (const _ of range(Number(process.env.ROUNDS ?? 4) * 15)) {
        const level = random.pick([...LEVELS, LEVELS[0], undefined]);
        if (level !== undefined) await run(`BEGIN ISOLATION LEVEL ${level}`);
        for (const _ of range(few() - 1)) codes.add(await code(random.pick(statements)()));
        if (level !== undefined) codes.add(await code('COMMIT'));
        expect(await rows(broken)).toEqual([[0]]);
      }
    }),
  );
  const expected = ['foreign_key_violation', 'ok', 'transaction_aborted', 'transaction_conflict', 'unique_violation'];
  expect([...codes].sort()).toEqual(expected);
});
