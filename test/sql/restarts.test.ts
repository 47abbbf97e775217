import { expect, test } from 'vitest';
import { range } from '../support/random.js';
import { startProcess, temporaryFolder } from '../support/servers.js';
import { expectSound, sqlClient } from './support.js';

const SETTINGS = { WORKERS: 2 };

test.each(['stop', 'kill'])('changes to the schema last through a %s', async (end) => {
  const folder = temporaryFolder();
  let server = await startProcess(folder, SETTINGS);
  let sql = await sqlClient(server);
  await sql.run(
    'CREATE DATABASE gone; USE gone; CREATE TABLE t (id INT PRIMARY KEY); CREATE TABLE u (t INT REFERENCES t)',
  );
  await sql.client.run('add-token', { token: 'for-the-database', dir: 'gone' });
  await sql.client.run('add-token', { token: 'for-one-table', dir: 'gone', object: 't' });
  await sql.run(`INSERT INTO t VALUES (1); CREATE USER ivy PASSWORD 'p'; GRANT admin ON gone TO ivy;
    DROP DATABASE gone; CREATE DATABASE gone; USE default;
    CREATE TABLE docks (id INT PRIMARY KEY, name TEXT NOT NULL UNIQUE, old INT);
    CREATE TABLE boats (dock INT REFERENCES docks ON DELETE CASCADE, feet INT);
    CREATE TABLE scrap (n INT); CREATE TABLE tickets (id INT PRIMARY KEY);
    INSERT INTO docks (name) VALUES ('a'), ('b'); INSERT INTO boats VALUES (1, 20), (2, 30);
    INSERT INTO tickets VALUES (41); TRUNCATE tickets; DROP TABLE scrap;
    ALTER TABLE docks ADD depth INT NOT NULL DEFAULT 3 CHECK (depth > 0), DROP old, ALTER name DROP NOT NULL;
    ALTER TABLE docks RENAME depth TO fathoms; ALTER TABLE docks RENAME TO piers;
    CREATE INDEX lengths ON boats (feet); CREATE TABLE long_boats AS SELECT feet FROM boats WHERE feet > 25;
    BEGIN; INSERT INTO boats VALUES (2, 99)`);
  await server[end]();

  server = await startProcess(folder, SETTINGS);
  sql = await sqlClient(server);
  expect(
    await sql.rows('SHOW TABLES').then((rows) => rows.map(([name, , , count]) => `${name} ${count}`).sort()),
  ).toEqual(['boats 2', 'long_boats 1', 'piers 2', 'tickets 0']);
  expect(await sql.rows('INSERT INTO piers DEFAULT VALUES RETURNING *')).toEqual([[3, null, 3]]);
  expect(await sql.rows('INSERT INTO tickets DEFAULT VALUES RETURNING id')).toEqual([[42]]);
  expect(await sql.code('INSERT INTO piers (fathoms) VALUES (0)')).toBe('check_violation');
  expect(await sql.code("INSERT INTO piers (name) VALUES ('a')")).toBe('unique_violation');
  expect(await sql.rows('DELETE FROM piers WHERE id = 1; SELECT * FROM boats WHERE feet > 0')).toEqual([[2, 30]]);
  expect(await sql.rows('SHOW INDEXES FROM boats')).toContainEqual(['lengths', 'feet', false]);
  expect([await sql.rows('USE gone; SHOW TABLES'), await sql.rows('SHOW USERS')]).toEqual([[], [['ivy', '']]]);
  expect(await sql.client.run('list-tokens')).toEqual([]);
  await server.stop();
  await expectSound(folder);
});

test('records from before a not_null field keep its empty value once it is nullable', async () => {
  const folder = temporaryFolder();
  let server = await startProcess(folder, SETTINGS);
  let sql = await sqlClient(server, { dir: 'default' });
  const expectEmptyValues = async () => {
    expect(await sql.rows('SELECT * FROM t')).toEqual([[1, 0, '']]);
    expect(await sql.rows("SELECT count(*) FROM t WHERE n = 0 AND s = ''")).toEqual([[1]]);
  };
  await sql.run('CREATE TABLE t (id INT PRIMARY KEY); INSERT INTO t VALUES (1)');
  await sql.client.run('add-field', { object: 't', fields: ['n:int:not_null', 's:text:not_null'] });
  await expectEmptyValues();
  await sql.run('CREATE INDEX ON t (n); ALTER TABLE t ALTER n DROP NOT NULL, ALTER s DROP NOT NULL');
  await expectEmptyValues();
  await server.stop();
  await expectSound(folder);

  server = await startProcess(folder, SETTINGS);
  sql = await sqlClient(server, { dir: 'default' });
  await expectEmptyValues();
  await server.stop();
});

test('the past of a record from before a column keeps its NULL once that is NOT NULL', async () => {
  const server = await startProcess(temporaryFolder(), SETTINGS);
  const sql = await sqlClient(server, { dir: 'default' });
  await sql.run('CREATE TABLE t (id INT PRIMARY KEY); INSERT INTO t VALUES (1); ALTER TABLE t ADD n INT');
  const { latest } = await sql.client.run('history');
  await sql.run('UPDATE t SET n = 5 WHERE id = 1; ALTER TABLE t ALTER n SET NOT NULL');
  expect(await sql.client.run('get', { object: 't', key: '1', as_of: latest })).toEqual({ id: 1, n: null });
  await server.stop();
});

test('a NULL from before NOT NULL is walked, grouped and sorted as any other', async () => {
  const server = await startProcess(temporaryFolder(), SETTINGS);
  const sql = await sqlClient(server, { dir: 'default' });
  await sql.run(`CREATE TABLE t (id INT PRIMARY KEY); INSERT INTO t VALUES (1), (2); ALTER TABLE t ADD n INT;
    CREATE INDEX ON t (n); INSERT INTO t VALUES (3, -5), (4, 7), (5, NULL)`);
  // So many that the shards sort them.
  const records = range(5000).map((n) => ({ key: `${n + 9}`, value: { id: n + 9, n: 9 } }));
  await sql.client.run('bulk-insert', { object: 't', records });
  const { latest } = await sql.client.run('history');
  const past = { object: 't', as_of: latest };
  const first = { ...past, criteria: [], order_by: 'n', limit: 1, cursor: null };
  const { cursor } = await sql.client.run('find', first);
  const answers = async () => [
    await sql.client.run('find', { ...first, limit: 9, cursor }),
    await sql.client.run('aggregate', { ...past, group_by: ['n'], aggregates: [{ fn: 'count' }] }),
  ];
  const before = await answers();
  await sql.run('UPDATE t SET n = 1 WHERE n IS NULL; ALTER TABLE t ALTER n SET NOT NULL');
  expect(await answers()).toEqual(before);
  await server.stop();
});

test('a kill amid statements and renames leaves each whole or undone', async () => {
  const folder = temporaryFolder();
  let server = await startProcess(folder, SETTINGS);
  const [writer, renamer] = [await sqlClient(server), await sqlClient(server)];
  await writer.run(`CREATE TABLE rows_ (id INT PRIMARY KEY, n INT); CREATE TABLE name0 (id INT PRIMARY KEY);
    CREATE TABLE child (id INT REFERENCES name0);
    INSERT INTO rows_ SELECT n, 0 FROM generate_series(1, 500) AS n; INSERT INTO name0 SELECT id FROM rows_`);
  let [updates, renames] = [0, 0];
  const updating = async () => {
    for (; ; updates++) await writer.run('UPDATE rows_ SET n = n + 1 WHERE true');
  };
  const renaming = async () => {
    for (; ; renames++) {
      if (renames === 4) setTimeout(server.kill, 5);
      await renamer.run(`ALTER TABLE name${renames} RENAME TO name${renames + 1}`);
    }
  };
  const endings = await Promise.all([updating(), renaming()].map((work) => work.catch(({ message }) => message)));
  expect(endings).toEqual(['connection closed', 'connection closed']);
  await server.kill();

  server = await startProcess(folder, SETTINGS);
  const { rows, code } = await sqlClient(server);
  const [[least, most]] = await rows('SELECT min(n), max(n) FROM rows_');
  expect([least, most - updates]).toEqual([most, expect.toBeOneOf([0, 1])]);
  const renamed = (await rows('SHOW TABLES')).filter(([name]) => name.startsWith('name'));
  expect(renamed).toEqual([[expect.toBeOneOf([`name${renames}`, `name${renames + 1}`]), 1, 'id', 500]]);
  expect([await code('INSERT INTO child VALUES (500)'), await code('INSERT INTO child VALUES (501)')]).toEqual([
    'ok',
    'foreign_key_violation',
  ]);
  await server.stop();
  await expectSound(folder);
});
