/** Changes to the columns of a table that has rows. */
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { range } from '../support/random.js';
import { runCli, startProcess, temporaryFolder } from '../support/servers.js';
import { expectSound, sqlClient } from './support.js';

async function start(folder = temporaryFolder()) {
  const server = await startProcess(folder, { WORKERS: 2 });
  return { folder, server, sql: await sqlClient(server, { dir: 'default' }) };
}

let shared;
let tenants = 0;

beforeAll(async () => {
  shared = await start();
});

async function ownTenant() {
  const dir = `t${++tenants}`;
  const connect = () => sqlClient(shared.server, { dir });
  const sql = await connect();
  await sql.client.run('add-dir');
  return { dir, sql, connect };
}

const FILL = 'INSERT INTO t (id, n) SELECT g, g FROM generate_series(1, 5000) g';

describe('ALTER TABLE', () => {
  test('a default goes to the older rows, and not to a NULL that is written meanwhile', async () => {
    const { sql, connect } = await ownTenant();
    await sql.run(`CREATE TABLE t (id INT PRIMARY KEY, n INT); ${FILL}`);
    const [writer, updater] = await Promise.all(range(2).map(connect));
    let written = 0;
    const updates = new Set();
    await Promise.all([
      sql.run('ALTER TABLE t ADD z INT DEFAULT 7; ALTER TABLE t ADD w INT NOT NULL DEFAULT 1 CHECK (w > 0)'),
      (async () => {
        while (written < 60) {
          if ((await writer.code(`INSERT INTO t (id, z) VALUES (${-1 - written}, NULL)`)) === 'ok') written++;
        }
      })(),
      (async () => {
        for (const id of range(100)) updates.add(await updater.code(`UPDATE t SET n = 0 WHERE id = ${id + 1}`));
      })(),
    ]);
    expect([...updates]).toEqual(['ok']);
    expect(await sql.rows('SELECT z, w, count(*) FROM t GROUP BY z, w ORDER BY z')).toEqual([
      [null, 1, 60],
      [7, 1, 5000],
    ]);
  });

  test('a constant default, a wider type, a label and a new name write no row', async () => {
    const { folder, server, sql } = await start();
    await sql.run(
      `CREATE TABLE t (id INT PRIMARY KEY, n SMALLINT UNIQUE, s VARCHAR(3), e ENUM('a') DEFAULT 'a'); ${FILL}`,
    );
    await server.stop();
    const sizes = () =>
      readdirSync(folder, { recursive: true, encoding: 'utf8' })
        .filter((path) => path.endsWith('.shard'))
        .map((path) => `${path} ${statSync(join(folder, path)).size}`);
    const before = sizes();
    expect(before).not.toEqual([]);
    const again = await start(folder);
    await again.sql.run(`ALTER TABLE t ADD z TEXT NOT NULL DEFAULT 'x', ALTER n TYPE BIGINT, ALTER s TYPE TEXT,
      ALTER e TYPE ENUM('a', 'b'); ALTER TABLE t RENAME z TO y`);
    expect(await again.sql.rows('SELECT * FROM t WHERE n = 4321')).toEqual([[4321, 4321, null, 'a', 'x']]);
    await again.server.stop();
    expect(sizes()).toEqual(before);
    await expectSound(folder);
  });

  test.each([
    ['ADD z INT DEFAULT 1 CHECK (z > 1)', 'check_violation'],
    ['ADD z INT NOT NULL', 'check_violation'],
    ['ADD z INT DEFAULT 1 UNIQUE, DROP n', 'unique_violation'],
    ['ADD z INT DEFAULT 9 REFERENCES t, ALTER n TYPE BIGINT', 'foreign_key_violation'],
    ['ALTER n TYPE SMALLINT', 'value_out_of_range'],
    ['ALTER n TYPE INT USING 1 / (n - 5)', 'division_by_zero'],
    ['ALTER n TYPE INT USING 0', 'unique_violation'],
    ['ALTER id TYPE INT USING 0', 'unique_violation'],
    ['ALTER n TYPE SERIAL', 'invalid_sql'],
    ['ALTER n TYPE INT USING (SELECT 1)', 'invalid_sql'],
  ])('%s fails, and changes nothing', async (actions, code) => {
    const { sql } = await ownTenant();
    await sql.run('CREATE TABLE t (id INT PRIMARY KEY, n INT UNIQUE)');
    await sql.client.run('add-field', { object: 't', fields: ['at:timestamp:auto_update'] });
    await sql.run('INSERT INTO t (id, n) VALUES (1, 5), (2, 70000)');
    const state = async () => [await sql.rows('SELECT * FROM t ORDER BY id'), await sql.rows('SHOW CREATE TABLE t')];
    const before = await state();
    expect(await sql.code(`ALTER TABLE t ${actions}`)).toBe(code);
    expect(await state()).toEqual(before);
    expect(await sql.code('INSERT INTO t (id, n) VALUES (3, 5)')).toBe('unique_violation');
    expect(await sql.code('INSERT INTO t (id, n) VALUES (3, 6)')).toBe('ok');
  });

  test('a column whose older rows read as its default can get a type that could not hold that', async () => {
    const { sql } = await ownTenant();
    await sql.run("CREATE TABLE t (id INT); INSERT INTO t VALUES (1); ALTER TABLE t ADD s TEXT DEFAULT 'abc'");
    expect(await sql.code('ALTER TABLE t ALTER id TYPE TEXT, ADD n INT NOT NULL')).toBe('check_violation');
    await sql.run('ALTER TABLE t ALTER s DROP DEFAULT, ALTER s TYPE INT USING length(s)');
    expect(await sql.rows('SELECT * FROM t')).toEqual([[1, 3]]);
  });

  test('labels can be reordered, and a check can name a new one', async () => {
    const { sql } = await ownTenant();
    await sql.run(`CREATE TABLE t (e ENUM('a', 'b')); INSERT INTO t VALUES ('a'), ('b');
      ALTER TABLE t ALTER e TYPE ENUM('b', 'a'); ALTER TABLE t ALTER e TYPE ENUM('b', 'a', 'z'), ADD CHECK (e <> 'z')`);
    expect(await sql.code("INSERT INTO t VALUES ('z')")).toBe('check_violation');
    expect(await sql.code("ALTER TABLE t ALTER e TYPE ENUM('a', 'z')")).toBe('invalid_value');
    expect(await sql.rows('SELECT e FROM t ORDER BY e')).toEqual([['b'], ['a']]);
  });

  test('a new SERIAL column counts from 1, and a key that counts takes no default', async () => {
    const { sql } = await ownTenant();
    await sql.run(`CREATE TABLE t (id INT PRIMARY KEY, a INT); INSERT INTO t VALUES (1, 1); ALTER TABLE t ADD s SERIAL;
      ALTER TABLE t DROP s; ALTER TABLE t ALTER a TYPE TEXT; ALTER TABLE t ADD s SERIAL; ALTER TABLE t ALTER a TYPE INT USING 2`);
    expect(await sql.rows('INSERT INTO t (a) VALUES (3); SELECT s FROM t ORDER BY id')).toEqual([[1], [2]]);
    expect((await sql.client.ask('edit-field', { object: 't', fields: ['id:long:default=5'] })).code).toBe(
      'invalid_schema',
    );
  });

  test('no change of type leaves an index that the rows do not suit', async () => {
    const { sql } = await ownTenant();
    const ask = async (mode: string, more) => (await sql.client.ask(mode, { object: 'p', ...more })).code ?? 'ok';
    await ask('create-object', { fields: ['s:varchar:5', 'j:json'], indexes: ['s:unique', 'j.a'] });
    await ask('bulk-insert', { records: { a: {}, b: {} } });
    expect(await ask('edit-field', { fields: ['s:varchar:5:nullable'] })).toBe('unique_violation');
    expect(await sql.code('ALTER TABLE p ALTER s TYPE TEXT')).toBe('unique_violation');
    expect(await ask('edit-field', { fields: ['j:text'] })).toBe('object_in_use');
    expect(await sql.code('ALTER TABLE p ALTER j TYPE TEXT')).toBe('object_in_use');
    expect(await sql.code("ALTER TABLE p ALTER s TYPE TEXT USING nullif(s, '')")).toBe('ok');
  });

  test('no write is lost while the rows are converted', async () => {
    const { sql, connect } = await ownTenant();
    await sql.run(`CREATE TABLE t (id INT PRIMARY KEY, n INT, hits INT DEFAULT 0); ${FILL}`);
    let isDone = false;
    const write = async (first: number) => {
      const writer = await connect();
      let count = 0;
      for (; !isDone; count++) await writer.run(`UPDATE t SET hits = hits + 1 WHERE id = '${first + (count % 50)}'`);
      return count;
    };
    const counts = Promise.all([write(1), write(20)]);
    await sql
      .run(
        'ALTER TABLE t ALTER n TYPE TEXT; ALTER TABLE t ALTER id TYPE TEXT; ALTER TABLE t ALTER id TYPE INT USING id::int',
      )
      .finally(() => {
        isDone = true;
      });
    const total = (await counts).reduce((sum, count) => sum + count);
    expect(await sql.rows('SELECT count(*), sum(hits), max(n) FROM t')).toEqual([[5000, total, '999']]);
  });

  test('a table gets a primary key, which counts on from its highest', async () => {
    const { sql } = await ownTenant();
    await sql.run('CREATE TABLE t (id INT, n INT); INSERT INTO t VALUES (4, 1), (9, 1), (NULL, 2)');
    expect(await sql.code('ALTER TABLE t ADD PRIMARY KEY (id)')).toBe('check_violation');
    expect(await sql.code('DELETE FROM t WHERE n = 2; ALTER TABLE t ADD PRIMARY KEY (n)')).toBe('unique_violation');
    await sql.run('ALTER TABLE t ADD PRIMARY KEY (id)');
    expect(await sql.client.run('get', { object: 't', key: '9' })).toEqual({ id: 9, n: 1 });
    expect(await sql.rows('INSERT INTO t (n) VALUES (3) RETURNING id')).toEqual([[10]]);
    await sql.run('CREATE TABLE u (n INT); INSERT INTO u VALUES (7), (7); ALTER TABLE u ADD id SERIAL PRIMARY KEY');
    expect(await sql.rows('INSERT INTO u (n) VALUES (8); SELECT id FROM u ORDER BY id')).toEqual([[1], [2], [3]]);
  });

  test.each(['stop', 'kill'])('rows of every version read alike after a %s, a restore and a vacuum', async (end) => {
    const { folder, server, sql } = await start();
    await sql.run(`CREATE TABLE t (id INT PRIMARY KEY, n TINYINT, s VARCHAR(3)); CREATE INDEX ON t (s, n);
      INSERT INTO t VALUES (1, -5, 'a');
      ALTER TABLE t ADD d TEXT DEFAULT 'old', ALTER n TYPE INT; INSERT INTO t VALUES (2, -70000, 'b', NULL);
      ALTER TABLE t ALTER d SET DEFAULT 'new', ALTER n TYPE BIGINT, ALTER s TYPE VARCHAR(400);
      INSERT INTO t (id, n, s) VALUES (3, 5000000000, 'long')`);
    await server[end]();
    const again = await start(folder);
    const expectRows = async () => {
      expect(await again.sql.rows('SELECT * FROM t ORDER BY id')).toEqual([
        [1, -5, 'a', 'old'],
        [2, -70000, 'b', null],
        [3, 5000000000, 'long', 'new'],
      ]);
      expect(await again.sql.rows("SELECT d FROM t WHERE s = 'a' AND n = -5")).toEqual([['old']]);
      expect(await again.sql.rows('SELECT sum(n), count(d) FROM t')).toEqual([[4999929995, 2]]);
    };
    await expectRows();
    const { path } = await again.sql.client.run('backup', { object: 't' });
    await again.sql.client.run('restore', { object: 't', from: path, force: true });
    await expectRows();
    await again.sql.client.run('vacuum', { object: 't', compact: true });
    await expectRows();
    await again.server.stop();
    await expectSound(folder);
  });
});

describe('the JSON modes', () => {
  async function lamps() {
    const { dir } = await ownTenant();
    const client = await shared.server.connect({ dir, object: 'lamps' });
    const fields = ['name:varchar:8', 'stock:short', 'price:numeric:8,2', 'tone:enum(warm,cold)', 'kg:float'];
    await client.run('create-object', { fields, indexes: ['stock', 'tone+name'] });
    const value = { name: 'Anglepoi', stock: 300, price: '1.25', tone: 'cold', kg: 1.5 };
    await client.run('insert', { key: 'a', value });
    return { dir, client, stored: await client.run('get', { key: 'a' }) };
  }

  test('edit-field widens in place, and converts by a copy', async () => {
    const { client, stored } = await lamps();
    const wider = ['name:varchar:300', 'stock:long', 'tone:enum(warm,cold,day)'];
    expect(await client.run('edit-field', { fields: wider })).toEqual({ status: 'edited', fields: 3, rebuilt: false });
    expect(await client.run('get', { key: 'a' })).toEqual(stored);
    const fields = ['price:numeric:12,4', 'kg:double', 'stock:int'];
    expect(await client.run('edit-field', { fields, dry_run: true })).toMatchObject({ would_rebuild: true });
    expect(await client.run('get', { key: 'a' })).toEqual(stored);
    expect(await client.run('edit-field', { fields })).toMatchObject({ rebuilt: true, indexes_rebuilt: 2 });
    expect(await client.run('get', { key: 'a' })).toEqual(stored);
    expect(await client.run('count', { criteria: [{ field: 'stock', op: 'eq', value: 300 }] })).toBe(1);
  });

  test.each(['name:varchar:7', 'stock:byte', 'price:numeric:8,1', 'tone:enum(warm,day)', 'kg:int'])(
    'edit-field refuses %s, which would lose a value',
    async (spec) => {
      const { client, stored } = await lamps();
      for (const dry_run of [true, false]) {
        expect((await client.ask('edit-field', { fields: [spec], dry_run })).error).toMatch(
          /^Pre-flight failed on field/,
        );
      }
      expect(await client.run('get', { key: 'a' })).toEqual(stored);
    },
  );

  test('allow_rename gives a label another name, also in an index', async () => {
    const { dir, client } = await lamps();
    await client.run('edit-field', { fields: ['tone:enum(warm,day)'], allow_rename: true });
    const criteria = [{ field: 'tone+name', op: 'eq', value: 'dayAnglepoi' }];
    expect(await client.run('count', { criteria })).toBe(1);
    expect((await runCli(shared.folder, ['edit-field', dir, 'lamps', 'stock:long'])).stdout).toMatch(/"edited"/);
  });

  test('add-field gives each older record a value of its own where the default makes one', async () => {
    const { client } = await lamps();
    await client.run('insert', { key: 'b', value: {} });
    await client.run('add-field', { fields: ['n:long:default=seq(n)', 'id:uuid:default=uuid()'] });
    await client.run('add-field', { fields: ['note:text:default='] });
    await client.run('insert', { key: 'c', value: {} });
    const values = (await client.run('find', { criteria: [] })).map(({ value }) => value);
    expect(values.map(({ n }) => n).sort()).toEqual([1, 2, 3]);
    expect(values.map(({ note }) => note)).toEqual(['', '', '']);
    expect(new Set(values.map(({ id }) => id)).size).toBe(3);
  });
});

test('the index that a foreign key makes takes no name from the user, and outlasts the one that the user drops', async () => {
  const { sql } = await ownTenant();
  await sql.run('CREATE TABLE p (id INT PRIMARY KEY); CREATE TABLE c (p INT REFERENCES p, n INT)');
  const indexes = async () => (await sql.rows('SHOW INDEXES FROM c')).map(([name, columns]) => `${name} ${columns}`);
  await sql.run('CREATE INDEX c_p_idx ON c (p)');
  expect(await sql.code('CREATE INDEX c_p_idx ON c (n)')).toBe('invalid_schema');
  expect(await indexes()).toEqual(['c_p_idx p']);
  await sql.run('DROP INDEX c_p_idx; CREATE INDEX c_p_idx ON c (n); DROP INDEX c_p_idx');
  expect(await indexes()).toEqual(['c_p_idx p']);
});
