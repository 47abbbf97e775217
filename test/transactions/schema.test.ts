import { beforeAll, expect, test } from 'vitest';
import { range } from '../support/random.js';
import { filesUnder, runCli, startProcess, temporaryFolder, until } from '../support/servers.js';

let server;
let tenants = 0;
beforeAll(async () => {
  server = await startProcess(temporaryFolder(), { WORKERS: 2, QUERY_BUFFER_MB: 8 });
});

async function connectTo(own, dir: string) {
  const client = await own.connect({ dir });
  const sql = (text: string, more = {}) => client.run('sql', { sql: text, ...more });
  return {
    client,
    sql,
    dir,
    rows: async (text: string, more = {}) => (await sql(text, more)).rows,
    code: async (text: string, more = {}) => (await client.ask('sql', { sql: text, ...more })).code,
    latest: async () => (await client.run('history', { limit: 1 })).latest,
  };
}

async function database(script: string, own = server) {
  const db = await connectTo(own, `db${++tenants}`);
  await db.client.run('add-dir');
  await db.sql(script);
  return db;
}

const MIGRATION = `
  CREATE TABLE tags (id INT PRIMARY KEY, item INT REFERENCES items, label TEXT UNIQUE);
  INSERT INTO tags VALUES (1, 1, 'new');
  UPDATE items SET price = '7' WHERE id = 2;
  ALTER TABLE items ALTER price TYPE INT USING price::int, ADD stock INT NOT NULL DEFAULT 3;
  INSERT INTO items VALUES (3, 9, 1);
  ALTER TABLE items RENAME TO goods;
  CREATE TABLE items AS SELECT id FROM goods WHERE stock = 3;
  TRUNCATE old; DROP TABLE spare`;
const BEFORE = `CREATE TABLE items (id INT PRIMARY KEY, price TEXT); INSERT INTO items VALUES (1, '5'), (2, 'dear');
  CREATE TABLE old (n INT); INSERT INTO old VALUES (1); CREATE TABLE spare (n INT); INSERT INTO spare VALUES (8)`;
const STATE_BEFORE = {
  items: [
    [1, '5'],
    [2, 'dear'],
  ],
  old: [[1]],
  spare: [[8]],
};
const STATE_AFTER = {
  goods: [
    [1, 5, 3],
    [2, 7, 3],
    [3, 9, 1],
  ],
  items: [[1], [2]],
  old: [],
  tags: [[1, 1, 'new']],
};

async function stateOf({ rows }, more = {}) {
  const state = {};
  for (const [name] of await rows('SHOW TABLES', more))
    state[name] = await rows(`SELECT * FROM ${name} ORDER BY 1`, more);
  return state;
}

test('a migration is seen by nobody else until it commits, and is all or nothing through a kill', async () => {
  const folder = temporaryFolder();
  let own = await startProcess(folder, { WORKERS: 2 });
  let db = await database(BEFORE, own);
  const restart = async () => {
    await own.kill();
    own = await startProcess(folder, { WORKERS: 3 });
    db = await connectTo(own, db.dir);
  };
  await db.sql(`BEGIN; ${MIGRATION}`);
  expect([await stateOf(db), await stateOf(await connectTo(own, db.dir))]).toEqual([STATE_AFTER, STATE_BEFORE]);
  await db.sql('ROLLBACK');
  expect(await stateOf(db)).toEqual(STATE_BEFORE);
  await db.sql(`BEGIN; ${MIGRATION}`);
  await restart();
  expect(await stateOf(db)).toEqual(STATE_BEFORE);
  const before = await db.latest();
  await db.sql(`BEGIN; ${MIGRATION}; COMMIT`);
  for (const _ of range(2)) {
    await restart();
    expect([await stateOf(db), await stateOf(db, { as_of: before })]).toEqual([STATE_AFTER, STATE_BEFORE]);
  }
  expect(await db.code('DELETE FROM goods WHERE id = 1')).toBe('foreign_key_violation');
  await own.stop();
  expect(await runCli(folder, ['check'])).toMatchObject({ code: 0 });
});

test('a savepoint takes back a column, and the next one does not get its values', async () => {
  const db = await database(
    'CREATE TABLE t (id INT PRIMARY KEY); INSERT INTO t SELECT * FROM generate_series(1, 2000)',
  );
  await db.sql('BEGIN; SAVEPOINT s; ALTER TABLE t ADD a INT DEFAULT 1; UPDATE t SET a = 2 WHERE id = 1');
  expect(await db.rows('SELECT sum(a) FROM t')).toEqual([[2001]]);
  await db.sql('ROLLBACK TO s; ALTER TABLE t ADD b INT DEFAULT 5; COMMIT');
  expect(await db.rows('SELECT sum(b) FROM t')).toEqual([[10_000]]);
});

test('two tables swap their names in one commit', async () => {
  const db = await database('CREATE TABLE a AS SELECT 1 AS n; CREATE TABLE b AS SELECT 2 AS n');
  await db.sql('BEGIN; ALTER TABLE a RENAME TO c; ALTER TABLE b RENAME TO a; ALTER TABLE c RENAME TO b; COMMIT');
  expect(await stateOf(db)).toEqual({ a: [[2]], b: [[1]] });
});

test('a writer waits for a change, and then writes under the new definition', async () => {
  const db = await database('CREATE TABLE t (id INT PRIMARY KEY, n INT)');
  const others = await Promise.all(range(3).map(() => connectTo(server, db.dir)));
  await db.sql('BEGIN; ALTER TABLE t ADD CHECK (n > 0), ADD z INT DEFAULT 7');
  const writes = Promise.all([
    others[0].code('INSERT INTO t (id, n) VALUES (1, 1)'),
    others[1].client.ask('insert', { object: 't', key: '2', value: { n: 0 } }),
    others[2].client.ask('bulk-insert', { object: 't', records: { 3: { n: 3, z: null } } }),
  ]);
  const watcher = await server.connect();
  await until(async () => /^shardwell_lock_waiters 3/m.test(await watcher.text('stats-prom')));
  await db.sql('COMMIT');
  expect(await writes).toMatchObject([undefined, { code: 'check_violation' }, { inserted: 1 }]);
  expect(await db.rows('SELECT * FROM t ORDER BY id')).toEqual([
    [1, 1, 7],
    [3, 3, null],
  ]);
});

test.each([
  ['ADD UNIQUE (n)', 'INSERT INTO t VALUES (2, 1)', 'unique_violation'],
  ['ADD CHECK (n < 5)', 'UPDATE t SET n = 9 WHERE id = 1', 'check_violation'],
  ['ALTER n SET NOT NULL', 'INSERT INTO t VALUES (2, NULL)', 'check_violation'],
  ['ADD FOREIGN KEY (n) REFERENCES p', 'DELETE FROM p WHERE id = 1', 'foreign_key_violation'],
  ['ALTER n TYPE SMALLINT, ADD UNIQUE (n)', 'INSERT INTO t VALUES (2, 1)', 'unique_violation'],
])('%s is tested on what a writer has changed while it worked', async (action, write, code) => {
  const db = await database('CREATE TABLE p (id INT PRIMARY KEY); CREATE TABLE t (id INT PRIMARY KEY, n INT)');
  const [writer, watcher] = [await connectTo(server, db.dir), await server.connect()];
  await writer.sql(`INSERT INTO p VALUES (1); INSERT INTO t VALUES (1, 1); BEGIN; ${write}`);
  const altering = db.code(`ALTER TABLE t ${action}`);
  await until(async () => /^shardwell_lock_waiters 1/m.test(await watcher.text('stats-prom')));
  await writer.sql('COMMIT');
  expect(await altering).toBe(code);
});

test('revert brings back tables, names, columns and types, and can be reverted in turn', async () => {
  const db = await database(BEFORE);
  const before = await db.latest();
  await db.sql(MIGRATION);
  const after = await db.latest();
  expect(await db.client.run('revert', { to: before, dry_run: true })).toMatchObject({ status: 'would_revert' });
  expect(await stateOf(db)).toEqual(STATE_AFTER);
  await db.sql('ALTER TABLE tags DROP COLUMN item');
  await db.client.run('revert', { to: before });
  expect(await stateOf(db)).toEqual({
    ...STATE_BEFORE,
    items: [
      [1, '5', 3],
      [2, 'dear', 3],
    ],
    tags: [],
  });
  await db.client.run('revert', { to: after });
  expect(await stateOf(db)).toEqual({ ...STATE_AFTER, spare: [] });
  expect(await db.code('DELETE FROM goods WHERE id = 1')).toBe('foreign_key_violation');
});

test('revert of one dropped object leaves the others, and moves no sequence back', async () => {
  const db = await database(
    'CREATE TABLE t (id SERIAL PRIMARY KEY, n INT); INSERT INTO t (n) VALUES (1); CREATE TABLE u (n INT)',
  );
  const to = await db.latest();
  await db.sql('INSERT INTO t (n) VALUES (2); INSERT INTO u VALUES (5); DROP TABLE t');
  await db.client.run('revert', { to, object: 't' });
  await db.sql('INSERT INTO t (n) VALUES (3)');
  expect(await stateOf(db)).toEqual({
    t: [
      [1, 1],
      [3, 3],
    ],
    u: [[5]],
  });
});

test('revert of a tenant that has no table changes nothing', async () => {
  const db = await database('SELECT 1');
  expect(await db.client.run('revert', { to: 0 })).toMatchObject({ changed: 0 });
});

test('revert keeps a renamed column whose new name belongs to one that returns', async () => {
  const db = await database('CREATE TABLE t (id INT PRIMARY KEY, a INT, b INT); INSERT INTO t VALUES (1, 2, 3)');
  const to = await db.latest();
  await db.sql('ALTER TABLE t DROP a; ALTER TABLE t RENAME b TO a');
  await db.client.run('revert', { to });
  expect(await db.rows('SELECT a, b FROM t')).toEqual([[2, 3]]);
});

test('a table that revert brings back reuses no number and no column of its later days', async () => {
  const db = await database('CREATE TABLE t (id SERIAL PRIMARY KEY, n INT); INSERT INTO t (n) VALUES (1)');
  const early = await db.latest();
  await db.sql('ALTER TABLE t ALTER n TYPE SMALLINT, ADD b INT DEFAULT 5; INSERT INTO t (n) VALUES (2)');
  const late = await db.latest();
  await db.sql('DROP TABLE t');
  await db.client.run('revert', { to: early });
  expect(await db.rows('INSERT INTO t (n) VALUES (3) RETURNING id')).toEqual([[3]]);
  await db.sql('ALTER TABLE t ADD c INT DEFAULT 6');
  await db.client.run('revert', { to: late });
  expect(await db.rows('SELECT b, c FROM t WHERE id = 1')).toEqual([[5, 6]]);
});

test("revert takes back a restore of another table's backup, with its columns", async () => {
  const db = await database(`CREATE TABLE t (id INT PRIMARY KEY, age INT); INSERT INTO t VALUES (1, 40);
    CREATE TABLE u (id INT PRIMARY KEY, price INT); INSERT INTO u VALUES (2, 9)`);
  const [to, { path }] = [await db.latest(), await db.client.run('backup', { object: 'u' })];
  await db.client.run('restore', { object: 't', from: path, force: true });
  await db.client.run('revert', { to, object: 't' });
  expect(await db.sql('SELECT * FROM t')).toMatchObject({ columns: ['id', 'age'], rows: [[1, 40]] });
});

test.each(['', 'ALTER TABLE t ALTER n TYPE SMALLINT'])(
  'at REPEATABLE READ, owning a table lets no update be lost: %s',
  async (more) => {
    const db = await database('CREATE TABLE t (id INT PRIMARY KEY, n INT); INSERT INTO t VALUES (1, 10)');
    await db.sql('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT n FROM t');
    await (await connectTo(server, db.dir)).sql(`UPDATE t SET n = n + 5 WHERE id = 1; ${more}`);
    expect(await db.code('ALTER TABLE t ADD z INT; UPDATE t SET n = 11 WHERE id = 1; COMMIT')).toBe(
      'transaction_conflict',
    );
  },
);

test('a serializable transaction does not lose to its own copy of a table', async () => {
  const db = await database('CREATE TABLE t (id INT PRIMARY KEY, n INT); INSERT INTO t VALUES (1, 10)');
  await db.sql('BEGIN ISOLATION LEVEL SERIALIZABLE; SELECT * FROM t; ALTER TABLE t ALTER n TYPE SMALLINT');
  await db.sql('SAVEPOINT s; UPDATE t SET n = 11 WHERE id = 1; ROLLBACK TO s');
  expect(await db.code('COMMIT')).toBeUndefined();
});

test("a conversion cannot take a tenant beyond its quota, with a transaction's rows or with longer values", async () => {
  const db = await database("CREATE TABLE t AS SELECT n, 'x' AS s FROM generate_series(1, 1000) n");
  await db.client.run('set-dir', { max_bytes: 2_000_000 });
  await db.sql("BEGIN; UPDATE t SET s = repeat('x', 1100) WHERE true; CREATE TABLE u AS SELECT * FROM t");
  await db.sql('ALTER TABLE t ALTER n TYPE SMALLINT; ALTER TABLE u ALTER n TYPE SMALLINT');
  expect(await db.code('COMMIT')).toBe('quota_exceeded');
  expect(await db.code('BEGIN; ALTER TABLE t ALTER s TYPE TEXT USING repeat(s, 3000)')).toBe('quota_exceeded');
});

test('revert refuses to take away a column that a foreign key refers to', async () => {
  const db = await database('CREATE TABLE p (id INT PRIMARY KEY, a INT)');
  const to = await db.latest();
  await db.sql('ALTER TABLE p DROP a, ADD a INT UNIQUE; CREATE TABLE d (a INT REFERENCES p (a))');
  expect(await db.client.ask('revert', { to })).toMatchObject({ code: 'revert_inexact' });
});

test("a change of a child that keeps its foreign keys does not make the parent's writers lose", async () => {
  const db = await database(`CREATE TABLE p (id INT PRIMARY KEY, n INT); CREATE TABLE c (p INT REFERENCES p);
    INSERT INTO p VALUES (1, 0)`);
  const [holder, other] = await Promise.all(range(2).map(() => connectTo(server, db.dir)));
  const watcher = await server.connect();
  await holder.sql('BEGIN; UPDATE p SET n = 1 WHERE id = 1');
  await db.sql('BEGIN ISOLATION LEVEL READ COMMITTED');
  const write = db.client.ask('bulk-update', { object: 'p', criteria: { id: 1 }, value: { n: { $incr: 1 } } });
  await until(async () => /^shardwell_lock_waiters 1/m.test(await watcher.text('stats-prom')));
  await other.sql('ALTER TABLE c ADD z INT');
  await holder.sql('COMMIT');
  expect(await write).toMatchObject({ updated: 1 });
  await db.sql('COMMIT');
});

test('a transaction can alter and write a table that another has converted since it began', async () => {
  const db = await database('CREATE TABLE t (id INT PRIMARY KEY, n INT); INSERT INTO t VALUES (1, 10)');
  await db.sql('BEGIN ISOLATION LEVEL SERIALIZABLE');
  await (await connectTo(server, db.dir)).sql('ALTER TABLE t ALTER n TYPE SMALLINT');
  await db.sql('ALTER TABLE t ADD z INT; UPDATE t SET z = n WHERE id = 1; COMMIT');
  expect(await db.rows('SELECT * FROM t')).toEqual([[1, 10, 10]]);
});

test("a name's past is not taken from another table once the one that had the name is gone", async () => {
  const db = await database('CREATE TABLE t AS SELECT 1 AS n; CREATE TABLE u AS SELECT 2 AS n');
  const then = await db.latest();
  await db.sql('DROP TABLE t');
  await db.client.run('vacuum', { object: 't' });
  await db.sql('ALTER TABLE u RENAME TO t');
  expect(await db.client.ask('keys', { object: 't', as_of: then })).toMatchObject({ code: 'history_unavailable' });
  expect(await db.client.ask('revert', { object: 't', to: then })).toMatchObject({ code: 'history_unavailable' });
});

test("vacuum spares the past of a table that has left the name, and an object's token that of any other", async () => {
  const db = await database('CREATE TABLE t AS SELECT 1 AS n');
  const first = await db.latest();
  await db.sql('TRUNCATE t; ALTER TABLE t RENAME TO u; CREATE TABLE t AS SELECT 2 AS n');
  const second = await db.latest();
  await db.sql('DROP TABLE t; CREATE TABLE t (n INT)');
  const auth = 'a-token-that-vacuums';
  await db.client.run('add-token', { object: 't', perm: 'rwx', token: auth });
  await db.client.run('vacuum', { object: 't', auth });
  await db.client.run('vacuum', { object: 't', auth, splits: 16 });
  expect(await db.rows('SELECT n FROM t', { as_of: second })).toEqual([[2]]);
  await db.client.run('vacuum', { object: 't' });
  expect(await db.code('SELECT n FROM t', { as_of: second })).toBe('history_unavailable');
  expect(await db.rows('SELECT n FROM t', { as_of: first })).toEqual([[1]]);
});

test('a backup as of a commit restores the tables of that day', async () => {
  const db = await database(BEFORE);
  const before = await db.latest();
  await db.sql(MIGRATION);
  const { path, commit } = await db.client.run('backup', { as_of: before });
  expect(commit).toBe(before);
  await db.client.run('restore', { from: path, force: true });
  expect(await stateOf(db)).toEqual(STATE_BEFORE);
  expect(await db.code('DELETE FROM old WHERE true', { as_of: before })).toBe('invalid_request');
  expect(await db.code('SELECT 1', { as_of: '2001-01-01' })).toBe('history_unavailable');
});

test("an object's token does not reach the past of an earlier object of its name", async () => {
  const db = await database("CREATE TABLE t (id INT PRIMARY KEY, secret TEXT); INSERT INTO t VALUES (1, 'x')");
  const before = await db.latest();
  await db.sql('DROP TABLE t; CREATE TABLE t (id INT PRIMARY KEY)');
  const { token: auth } = await db.client.run('add-token', {
    object: 't',
    perm: 'rwx',
    token: 'a-token-of-one-object',
  });
  const as = { object: 't', auth: auth ?? 'a-token-of-one-object' };
  for (const [mode, parameters] of [
    ['get', { key: '1', as_of: before }],
    ['changes', { after: 0 }],
    ['diff', { from: 0, to: before }],
    ['backup', { as_of: before }],
  ]) {
    expect(await db.client.ask(mode, { ...as, ...parameters }), mode).toMatchObject({ code: 'history_unavailable' });
  }
  expect(await db.client.run('history', { ...as, key: '1' })).toMatchObject({ commits: [] });
  expect(await db.code('SELECT * FROM t', { auth: as.auth, as_of: before })).toBe('auth_failed');
  expect(await db.client.run('get', { object: 't', key: '1', as_of: before })).toMatchObject({ secret: 'x' });
});

/** Applies the feed as a follower would. Only the keys are compared, since a change of fields has no records. */
async function mirror(client, after, limit, tables = {}) {
  let partials = 0;
  for (let page = { next: after }, isEmpty = false; !isEmpty; ) {
    page = await client.run('changes', { after: page.next, limit });
    const { changes, events = [] } = page;
    partials += Number(typeof page.next === 'string');
    isEmpty = changes.length + events.length === 0;
    for (const item of [...events, ...changes].sort((left, right) => left.commit - right.commit)) {
      const { event, object, key, value, from } = item;
      if (event === 'rename') tables[object] = tables[from];
      if (event === 'drop' || event === 'rename') delete tables[from ?? object];
      else if (event === 'create' || event === 'truncate') tables[object] = new Set();
      else if (event === undefined && value === null) tables[object].delete(key);
      else if (event === undefined) tables[object].add(key);
    }
  }
  return { partials, sizes: Object.fromEntries(Object.entries(tables).map(([name, keys]) => [name, keys.size])) };
}

test('a follower keeps up through changes of the schema, a revert and commits that are larger than a page', async () => {
  const db = await database(BEFORE);
  const before = await db.latest();
  await db.sql(
    `BEGIN; ${MIGRATION}; COMMIT; CREATE TABLE scratch (n INT); INSERT INTO scratch VALUES (1); DROP TABLE scratch`,
  );
  await db.sql('CREATE TABLE wide (id INT PRIMARY KEY, body TEXT); BEGIN');
  for (const first of range(6)) {
    await db.sql(
      `INSERT INTO wide SELECT n, repeat('x', 1000) FROM generate_series(${first * 500}, ${first * 500 + 499}) n`,
    );
  }
  await db.sql('COMMIT; ALTER TABLE wide ALTER id TYPE BIGINT USING id + 1');
  await db.client.run('vacuum', { object: 'wide', splits: 16, keep_history: true });
  await db.client.run('revert', { object: 'spare', to: before });
  for (const limit of [1, 1000]) {
    const { sizes, partials } = await mirror(db.client, 0, limit);
    expect(sizes).toEqual({ goods: 3, items: 2, old: 0, tags: 1, wide: 3000, spare: 1 });
    expect(partials).toBeGreaterThan(1);
  }
});

test('changes gives the replaced record on request', async () => {
  const db = await database('CREATE TABLE t (id INT PRIMARY KEY, n INT)');
  await db.sql('INSERT INTO t VALUES (1, 1); UPDATE t SET n = 2 WHERE id = 1; DELETE FROM t WHERE id = 1');
  const { changes } = await db.client.run('changes', { after: 0, old_values: true });
  expect(changes.map(({ before, value }) => [before?.n, value?.n])).toEqual([
    [undefined, 1],
    [1, 2],
    [2, undefined],
  ]);
});

test('the files of a dropped table go once HISTORY_RETAIN has passed, or at a vacuum', async () => {
  const folder = temporaryFolder();
  const own = await startProcess(folder, { WORKERS: 1 });
  const db = await database('CREATE TABLE a AS SELECT 1 AS n; CREATE TABLE b AS SELECT 1 AS n; VERIFY', own);
  await db.sql('DROP TABLE a, b');
  await db.client.run('vacuum', { object: 'a' });
  expect(filesUnder(folder, '.shard')).toHaveLength(1);
  await db.client.run('set-dir', { history_retain: '0' });
  await until(() => filesUnder(folder, '.shard').length === 0);
  await own.stop();
});
