import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { filesUnder, startProcess, temporaryFolder } from '../support/servers.js';
import { sqlClient } from './support.js';

const folder = temporaryFolder();
let server;
let root;
let tokens = 0;

async function withToken(perm: string, object?: string, dir = 'firm') {
  const token = `token-number-${++tokens}`;
  await root.client.run('add-token', { token, perm, dir, object });
  return sqlClient(server, { auth: token, dir });
}

async function withRole(user: string, grant: string) {
  await root.run(`CREATE USER ${user} PASSWORD 'plain words'; GRANT ${grant} TO ${user}`);
  const { token } = await root.client.run('login', { user, password: 'plain words' });
  return sqlClient(server, { auth: token, dir: 'firm' });
}

beforeAll(async () => {
  mkdirSync(join(folder, 'db'));
  writeFileSync(join(folder, 'db/tokens.conf'), 'root-token\n');
  server = await startProcess(folder, { DISABLE_LOCALHOST_TRUST: 1, LOG_LEVEL: 4, SLOW_QUERY_MS: 1, WORKERS: 1 });
  root = await sqlClient(server, { auth: 'root-token', dir: 'firm' });
  await root.run(`CREATE DATABASE firm; CREATE DATABASE rival;
    CREATE TABLE desks (id INT PRIMARY KEY, label TEXT);
    CREATE TABLE wages (id INT PRIMARY KEY, bonus TEXT);
    INSERT INTO desks VALUES (1, 'oak gold');
    INSERT INTO wages VALUES (1, 'gold')`);
});

test.each([
  'SELECT * FROM wages',
  'SELECT 1 FROM wages WHERE false',
  'SELECT bonsu FROM wages',
  'SELECT * FROM wagse',
  'SELECT * FROM desks JOIN wages USING (id)',
  'SELECT (SELECT bonus FROM wages) FROM desks',
  'SELECT * FROM desks WHERE false AND EXISTS (SELECT FROM wages)',
  'SELECT * FROM desks ORDER BY (SELECT 1 FROM wages)',
  'SELECT id FROM desks UNION SELECT id FROM wages',
  'WITH w AS (SELECT * FROM wages) SELECT * FROM w',
  'WITH unused AS (SELECT * FROM wages) SELECT 1',
  'EXPLAIN SELECT * FROM wages',
  'GET wages 1',
  'DESCRIBE wages',
  'SHOW CREATE TABLE wages',
  'SHOW INDEXES FROM wages',
  'HISTORY wages',
  'HISTORY',
  'DIFF 1 2',
  'VERIFY',
  'ROLLBACK TO 1',
  'INSERT INTO desks SELECT id + 1, bonus FROM wages',
  'UPDATE desks SET label = bonus FROM wages WHERE true',
  'DELETE FROM desks USING wages',
  'DELETE FROM desks RETURNING (SELECT bonus FROM wages)',
  "INSERT INTO desks VALUES (1, '') ON CONFLICT (id) DO UPDATE SET label = (SELECT bonus FROM wages)",
  'ALTER TABLE desks ADD FOREIGN KEY (id) REFERENCES wages',
  'ALTER TABLE desks RENAME TO tables',
  'CREATE TABLE copy AS SELECT * FROM desks',
  'INSERT INTO fresh {n: 1}',
  'DROP TABLE wages',
  'DROP TABLE IF EXISTS absent',
])('a token for one table is refused, and told nothing, on %s', async (sql) => {
  const reply = await (await withToken('rwx', 'desks')).ask(sql);
  expect(reply.code).toEqual(expect.stringMatching(/^(auth_failed|unauthorized)$/));
  expect(`${reply.error} ${reply.hint}`).not.toMatch(/wages|bonus/);
});

test('listings, searches and hints show only what the caller may read', async () => {
  const { rows, ask } = await withToken('r', 'desks');
  expect(await rows('SHOW TABLES')).toEqual([['desks', 2, 'id', 1]]);
  expect(await rows('SHOW DATABASES')).toEqual([['firm']]);
  expect((await rows('STATS'))[0].slice(0, 3)).toEqual(['firm', 1, 1]);
  expect((await rows("SEARCH 'gold'")).map(([table]) => table)).toEqual(['desks']);
  expect(await root.rows("SEARCH 'gold'")).toHaveLength(2);
  await root.run('CREATE INDEX bonuses ON wages (bonus)');
  expect((await ask('DROP INDEX bonuse')).hint).toBe('There are no indexes.');
  expect((await ask('USE rivl')).hint).toBe('The databases are: firm, default.');
  expect((await ask('USE rival')).code).toBe('unknown_dir');
  expect((await ask('SHOW TABLES', { dir: 'rival' })).code).toBe('auth_failed');
});

const DEEDS = {
  read: (table) => `SELECT * FROM ${table}`,
  write: (table) => `UPDATE ${table} SET n = 1 WHERE false`,
  analyze: (table) => `EXPLAIN ANALYZE DELETE FROM ${table}`,
  create: (table) => `CREATE TABLE ${table}_copy AS SELECT * FROM ${table}`,
  document: (table) => `BEGIN; INSERT INTO ${table}_notes {n: 1}`,
  index: (table) => `CREATE INDEX ON ${table} (n)`,
  alter: (table) => `ALTER TABLE ${table} ADD m INT`,
  truncate: (table) => `BEGIN; TRUNCATE ${table}`,
  drop: (table) => `DROP TABLE ${table}`,
  users: () => 'SHOW USERS',
  databases: (table) => `CREATE DATABASE ${table}; DROP DATABASE ${table}`,
};
const OWNING = 'read write analyze create document index alter truncate drop';

test.each([
  ['reader', () => withToken('r'), 'read'],
  ['writer', () => withToken('rw'), 'read write analyze'],
  ['owner', () => withToken('rwx'), OWNING],
  ['keeper', () => withToken('rwx', 'keeper'), 'read write analyze index alter truncate drop'],
  ['viewer', () => withRole('viewer', 'readonly'), 'read'],
  ['clerk', () => withRole('clerk', 'user ON firm'), 'read write analyze create document'],
  ['chief', () => withRole('chief', 'admin ON firm'), OWNING],
  ['boss', () => withRole('boss', 'admin'), `${OWNING} users databases`],
  ['outsider', () => withRole('outsider', 'admin ON rival'), ''],
])('what the %s may do', async (table, connect, expected) => {
  await root.run(`CREATE TABLE ${table} (n INT)`);
  const [caller, allowed] = [await connect(), []];
  for (const [deed, sqlFor] of Object.entries(DEEDS)) {
    const code = await caller.code(sqlFor(table));
    expect(code, deed).toMatch(/^(ok|auth_failed|unauthorized)$/);
    if (code === 'ok') allowed.push(deed);
    await caller.ask('ROLLBACK');
  }
  expect(allowed.join(' ')).toBe(expected);
});

test('a foreign key is checked without a right to the other table, which is not named; a cascade needs one', async () => {
  await root.run(`CREATE TABLE rooms (id INT PRIMARY KEY); INSERT INTO rooms VALUES (1), (2), (3);
    CREATE TABLE safes (room INT REFERENCES rooms); CREATE TABLE lamps (room INT REFERENCES rooms ON DELETE CASCADE);
    INSERT INTO lamps VALUES (2)`);
  const [child, parent] = [await withToken('rw', 'safes'), await withToken('rwx', 'rooms')];
  await child.run('INSERT INTO safes VALUES (1)');
  const refusals = [
    await parent.ask('DELETE FROM rooms WHERE id = 1'),
    await parent.client.ask('delete', { object: 'rooms', key: '1' }),
    await parent.ask('DELETE FROM rooms WHERE id = 2'),
    await parent.ask('DROP TABLE rooms'),
    await parent.ask('DROP TABLE rooms CASCADE'),
  ];
  expect(refusals.map(({ code }) => code).join(' ')).toBe(
    'foreign_key_violation foreign_key_violation auth_failed object_in_use auth_failed',
  );
  expect(JSON.stringify(refusals)).not.toMatch(/safes|lamps/);
  expect((await child.ask('INSERT INTO safes VALUES (9)')).error).toMatch(/no row of the table that it refers to has$/);
  await parent.run('DELETE FROM rooms WHERE id = 3');
  expect(await root.rows('SELECT count(*) FROM rooms, lamps')).toEqual([[2]]);
});

test('a kept plan passes no check by, and does not outlive its table', async () => {
  const [read, write] = ['SELECT * FROM memos', "UPDATE memos SET body = 'b' WHERE true"];
  await root.run("CREATE TABLE memos (body TEXT); INSERT INTO memos VALUES ('a')");
  const user = await withRole('temp', 'user ON firm');
  await user.run(write);
  expect(await user.rows(read)).toEqual([['b']]);
  expect(await (await withToken('r')).code(write)).toBe('auth_failed');
  expect(await (await withToken('r', 'desks')).code(read)).toBe('auth_failed');
  expect(await root.code(read, { dir: 'rival' })).toBe('object_not_found');
  await root.run("ALTER TABLE memos ADD n INT DEFAULT 7, ADD CHECK (body <> 'c')");
  expect(await user.rows(read)).toEqual([['b', 7]]);
  await root.run('DROP TABLE memos; CREATE TABLE memos (body INT); INSERT INTO memos VALUES (1)');
  expect([await user.rows(read), await user.code(write)]).toEqual([[[1]], 'invalid_value']);
  await root.run('REVOKE user ON firm FROM temp');
  expect(await user.code(read)).toBe('auth_failed');
});

test('a password shows in no reply, statistic or file', async () => {
  const replies = [];
  for (const sql of [
    "CREATE USER ann PASSWORD 'swordfish'",
    "CREATE USER ann PASSWORD 'swordfish'",
    "ALTER USER ann PASSWORD 'swordfish'",
    'CREATE USER bo PASSWORD swordfish',
    'CREATE USER bo PASSWROD "swordfish"',
    "CREATE USER bo PASSWORD 'sword' swordfish",
    "CREATE USER bo PASSWORD 'swordfish",
    "CREATE USER bo IDENTIFIED BY 'swordfish'",
    'CREAT USER bo PASSWORD swordfish',
    'CREATE USR bo PASSWORD swordfish',
    "CREATE ROLE bo PASSWORD 'swordfish'",
    "EXPLAIN CREATE USER bo PASSWORD 'swordfish'",
    "CONNECT '127.0.0.1:1' USER bo PASSWORD 'swordfish'",
    `CREATE USER bo PASSWORD '${'swordfish'.repeat(200)}'`,
    'SELECT 1\nCREATE USER bo PASSWORD swordfish',
  ]) {
    replies.push(await root.ask(sql));
  }
  replies.push(await root.ask('CREATE USER cy PASSWORD $1', { params: ['swordfish'] }));
  expect(replies.filter(({ status }) => status === 'ok')).toHaveLength(3);
  replies.push(await root.client.ask('stats'));
  await server.stop();
  const texts = [
    JSON.stringify(replies),
    server.log(),
    ...filesUnder(folder).map((file) => readFileSync(file, 'latin1')),
  ];
  expect(texts.join()).toMatch(/slow.*sql/);
  expect(texts.filter((text) => text.includes('swordfish'))).toEqual([]);
});
