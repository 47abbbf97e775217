/** The columns that SQL declares, as the JSON modes, the commands and the client see them. */
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { connect } from '../../dist/bundle/index.js';
import { servedWorkplace } from '../cli/support.js';
import { expectSound, sqlClient } from './support.js';

let place;
let sql;

beforeAll(async () => {
  place = await servedWorkplace({ WORKERS: 2 });
  sql = await sqlClient(place.server, { dir: 'shop' });
  await sql.client.run('add-dir');
});

/** Requests and replies are text, so that no digit is lost on the way. */
const send = (mode: string, object: string, members: string): Promise<string> =>
  sql.client.raw(`{"mode":"${mode}","dir":"shop","object":"${object}",${members}}`);
const write = async (mode: string, object: string, key: string, value: string) =>
  JSON.parse(await send(mode, object, `"key":"${key}","value":${value}`)).code ?? 'ok';
const rowsOf = async (query: string) => /"rows":(.*),"count"/.exec(await sql.client.text('sql', { sql: query }))[1];
const keysWhere = async (object: string, field: string, op: string, value: unknown) =>
  (await sql.client.run('find', { object, criteria: [{ field, op, value }], order_by: 'key' })).map(({ key }) => key);

async function cli(line: string, input = '') {
  const { code, stderr } = await place.cli([...line.split(' '), '--db', 'shop'], { input });
  expect(code, stderr).toBe(0);
}

test('a JSON write to a SQL table is refused where SQL would refuse it', async () => {
  await sql.run(`CREATE TABLE judged (id INT PRIMARY KEY, n INT DEFAULT 5, p DECIMAL(6,2), w DECIMAL(30,2), d DATE,
    dt DATETIME, ts TIMESTAMP(0), t TIME(1), ps DECIMAL(4,1)[], ds DATE[])`);
  const refused = {
    n: '""',
    p: '1.005',
    w: '1.005',
    d: '"2026-01-31 10:00"',
    dt: '"2026-01-31 10:00:00.5"',
    ts: '"2026-01-31T10:00:00.5Z"',
    t: '"10:00:00.25"',
    ps: '[1.25]',
    ds: '["2026-01-31 10:00"]',
  };
  const exact = '{"p":1.500,"w":"2.50","d":"2026-01-31 00:00","dt":"2026-01-31 10:00:00.000","t":"10:00:00.20"}';
  expect(await write('insert', 'judged', '1', exact)).toBe('ok');
  for (const [name, json] of Object.entries(refused)) {
    expect(await write('insert', 'judged', '2', `{"${name}":${json}}`), name).toBe('invalid_value');
    expect(await write('update', 'judged', '1', `{"${name}":${json}}`), name).toBe('invalid_value');
    expect(await send('bulk-insert', 'judged', `"records":[{"key":"2","value":{"${name}":${json}}}]`)).toMatch(
      /needs|holds/,
    );
    const literal = `'${json.replace(/^"|"$/g, '')}'`;
    expect(await sql.code(`INSERT INTO judged (id, ${name}) VALUES (2, ${literal})`), name).toBe('invalid_value');
  }
  for (const name of ['p', 'w']) {
    expect(await write('update', 'judged', '1', `{"${name}":{"$incr":0.005}}`)).toBe('invalid_value');
    expect(await write('update', 'judged', '1', `{"${name}":{"$incr":1e28}}`)).toBe('value_out_of_range');
    expect(await write('update', 'judged', '1', `{"${name}":{"$incr":-3.01}}`)).toBe('ok');
  }
  expect(await write('insert', 'judged', '2', '{"ps":[1000]}')).toBe('value_out_of_range');
  expect(await rowsOf('SELECT id, n, p, w, d, t FROM judged')).toBe('[[1,5,-1.51,-0.51,"2026-01-31","10:00:00.200"]]');

  expect(await keysWhere('judged', 'd', 'lt', '2026-01-31 10:00')).toEqual(['1']);
  expect(await keysWhere('judged', 'd', 'eq', '2026-01-31 10:00')).toEqual([]);
  expect(await keysWhere('judged', 't', 'lt', '10:00:00.25')).toEqual(['1']);
  await sql.client.run('edit-field', { object: 'judged', fields: ['p:numeric:8,2'] });
  expect(await write('update', 'judged', '1', '{"p":1.005}')).toBe('invalid_value');
});

test('an object from create-object keeps its forms, until ALTER COLUMN TYPE declares a field anew', async () => {
  const fields = ['p:numeric:38,2', 'd:date', 'ts:timestamp', 't:time', 'i:interval', 'j:json'];
  await sql.client.run('create-object', { object: 'plain', fields });
  for (const field of ['i', 'j']) await sql.run(`CREATE UNIQUE INDEX ON plain (${field})`);
  const first = '{"p":1.005,"d":"2026-01-31 10:00","ts":1769857200123,"t":"10:00","i":"P1D","j":{"a":1,"b":2}}';
  expect(await write('insert', 'plain', 'a', first)).toBe('ok');
  expect(await write('insert', 'plain', 'b', '{"ts":"","i":"PT24H","j":{"b":2,"a":1}}')).toBe('ok');
  expect(await write('insert', 'plain', 'c', '{"ts":1769857200123.5}')).toBe('invalid_value');
  expect(await send('get', 'plain', '"key":"a"')).toContain(
    '{"p":1.01,"d":"20260131","ts":1769857200123,"t":"10:00:00","i":"P1D","j":{"a":1,"b":2}}',
  );

  expect(await sql.code('ALTER TABLE plain ALTER i TYPE interval')).toBe('unique_violation');
  expect(await sql.code('ALTER TABLE plain ALTER j TYPE jsonb')).toBe('unique_violation');
  await sql.run(`DELETE FROM plain WHERE key = 'b'; ALTER TABLE plain ALTER p TYPE numeric, ALTER ts TYPE timestamp,
    ALTER t TYPE time, ALTER i TYPE interval, ALTER j TYPE jsonb`);
  expect(await write('insert', 'plain', 'b', '{"i":"PT24H"}')).toBe('unique_violation');
  expect(await write('insert', 'plain', 'b', '{"j":{"b":2.0,"a":1}}')).toBe('unique_violation');
  expect(await write('insert', 'plain', 'c', '{"p":1.005,"ts":1769857200123.5,"t":"10:00:00.000001"}')).toBe('ok');
  expect(await rowsOf('SELECT p, ts, t FROM plain ORDER BY key')).toBe(
    '[[1.01,"2026-01-31T11:00:00.123Z","10:00:00"],[1.005,"2026-01-31T11:00:00.123500Z","10:00:00.000001"]]',
  );
  await sql.run('DROP TABLE plain');
});

test.each([false, true])('the JSON modes compare, sort, group and add by value (indexed: %s)', async (isIndexed) => {
  const object = `valued_${isIndexed}`;
  await sql.run(`CREATE TABLE ${object} (id INT PRIMARY KEY, n NUMERIC, w NUMERIC(38,18), i INTERVAL, j JSONB);
    INSERT INTO ${object} VALUES (1, 1.50, 1.5, '1 day', '[{"a":1,"b":2}]'), (2, 1.5, -2, '24 hours', '[{"b":2.0,"a":1}]'),
      (3, -1e30, 99999999999999999999.000000000000000001, '1 us', '[]'), (4, 10, NULL, NULL, NULL)`);
  for (const name of isIndexed ? 'nwij' : '') await sql.run(`CREATE INDEX ON ${object} (${name})`);
  for (const [field, op, value, keys] of [
    ['n', 'eq', '1.500', '1 2'],
    ['n', 'gt', '1.50', '4'],
    ['n', 'lte', '1.5', '1 2 3'],
    ['n', 'between', ['-1e31', '1.49'], '3'],
    ['n', 'eq_field', 'w', '1'],
    ['n', 'gt_field', 'id', '1 4'],
    ['id', 'gt_field', 'w', '2'],
    ['w', 'gt', '99999999999999999999.0000000000000000005', '3'],
    ['i', 'eq', 'PT1440M', '1 2'],
    ['i', 'lt', 'P1D', '3'],
    ['j', 'eq', [{ b: 2, a: 1 }], '1 2'],
    ['j', 'has', { b: 2, a: 1 }, '1 2'],
  ] as const) {
    expect((await keysWhere(object, field, op, value)).join(' '), `${field} ${op}`).toBe(keys);
  }
  if (!isIndexed) await sql.run(`CREATE INDEX ON ${object} (n)`);
  const walked = [];
  for (let cursor = {}; cursor !== null; ) {
    const page = await sql.client.run('find', { object, criteria: [], order_by: 'n', limit: 1, cursor });
    walked.push(...page.rows.map(({ key }) => key));
    cursor = page.cursor;
  }
  expect(walked.join('')).toMatch(/^3(12|21)4$/);
  expect(await send('get', object, '"key":"1"')).toContain('"n":1.50,"w":1.500000000000000000,"i":"P1D"');
  expect(await send('get', object, '"key":"2"')).toContain('"n":1.5,"w":-2,"i":"PT24H","j":[{"b":2.0,"a":1}]');

  const functions = ['sum', 'avg', 'max'].map((fn) => ({ fn, field: 'w', alias: fn }));
  const having = [{ field: 'sum', op: 'neq', value: '0' }];
  expect(await sql.client.text('aggregate', { object, aggregates: functions, group_by: ['n'], having })).toBe(
    `[{"n":"-1${'0'.repeat(30)}",${functions.map(({ fn }) => `"${fn}":99999999999999999999.000000000000000001`)}},` +
      '{"n":"1.5","sum":-0.5,"avg":-0.25,"max":1.5}]',
  );
  const counts = await sql.client.run('aggregate', { object, aggregates: [{ fn: 'count' }], group_by: ['i', 'j'] });
  expect(counts.map(({ count }) => count)).toEqual([1, 1, 2]);
});

test('a wide decimal is added to, joined, and kept by a rollback and a change of columns', async () => {
  await sql.run(`CREATE TABLE ledger (id INT PRIMARY KEY, n NUMERIC CHECK (n < 100), UNIQUE (n));
    CREATE TABLE rates (id INT PRIMARY KEY, n DECIMAL(6,2)); INSERT INTO rates VALUES (7, 2);
    INSERT INTO ledger VALUES (1, 1.50), (2, NULL); ALTER TABLE ledger ADD w NUMERIC(30,2) NOT NULL DEFAULT 1e25`);
  expect(await write('update', 'ledger', '1', '{"n":{"$incr":"0.500"},"w":{"$incr":0.01}}')).toBe('ok');
  expect(await write('update', 'ledger', '2', '{"n":{"$incr":2}}')).toBe('unique_violation');
  expect(await write('update', 'ledger', '1', '{"n":{"$incr":98}}')).toBe('check_violation');
  await sql.run('BEGIN; UPDATE ledger SET n = 3.0 WHERE id = 2');
  expect(await rowsOf('SELECT n FROM ledger WHERE n = 3')).toBe('[[3.0]]');
  await sql.run('ROLLBACK; ALTER TABLE ledger ALTER w TYPE NUMERIC(40,2)');
  expect(await rowsOf('SELECT n, w FROM ledger ORDER BY id')).toBe(
    '[[2.000,10000000000000000000000000.01],[null,10000000000000000000000000.00]]',
  );
  const join = [{ object: 'ledger', local: 'n', remote: 'n', as: 'l', fields: ['n'] }];
  expect(await sql.client.text('find', { object: 'rates', criteria: [], join })).toContain('["7",7,2,2.000]');
});

test('a default fits its column, and SHOW CREATE TABLE declares the same table', async () => {
  await sql.run(`CREATE TABLE filled (id INT PRIMARY KEY, d DATE DEFAULT now(), ts TIMESTAMP(0) DEFAULT now(),
    fixed TIMESTAMP DEFAULT '1969-01-01 00:00:00.000001', ms TIMESTAMP(3), t TIME(0), n NUMERIC DEFAULT 1.50,
    w NUMERIC(38,18)[], m MONEY); INSERT INTO filled (id) VALUES (1); ALTER TABLE filled ADD later DATE DEFAULT now()`);
  expect(await write('insert', 'filled', '2', '{}')).toBe('ok');
  expect(await rowsOf('SELECT DISTINCT extract(microseconds FROM ts) % 1000000, fixed, n FROM filled')).toBe(
    '[[0,"1969-01-01T00:00:00.000001Z",1.50]]',
  );
  const [[statement]] = await sql.rows('SHOW CREATE TABLE filled');
  expect(statement).toMatch(/"ms" timestamp\(3\), "t" time\(0\), "n" decimal DEFAULT '1.50', "w" decimal\(38,18\)\[\]/);
  await sql.run(`DROP TABLE filled; ${statement}`);
  expect(await sql.rows('SHOW CREATE TABLE filled')).toEqual([[statement]]);
  for (const type of ['TIMESTAMP(7)', 'NUMERIC(1001)', 'NUMERIC(0)', 'VARCHAR(0)']) {
    expect(await sql.code(`CREATE TABLE bad (x ${type})`), type).toBe('invalid_schema');
  }
});

test('.restore spells keys anew, and refuses two that are equal', async () => {
  const restore = (name: string, keys: string[]) => {
    const tables = [{ name, sql: [`CREATE TABLE "${name}" (n decimal NOT NULL, PRIMARY KEY (n))`] }];
    const records = keys.map((key) => ({ table: name, record: { key, value: { n: key } } }));
    writeFileSync(
      join(place.folder, name),
      JSON.stringify([{ format: 'shardwell-backup', version: 1, tables }, ...records]),
    );
    return place.cli(['shell', '--db', 'shop'], { input: `.restore ${name}\n` });
  };
  await restore('spelled', ['1.500000', '2']);
  expect(await send('get', 'spelled', '"key":"1.5"')).toContain('1.500000');
  expect((await restore('twins', ['1.50', '1.5'])).stderr).toContain('equal in value');
  expect(await sql.code('SELECT * FROM twins')).not.toBe('ok');
});

test('export, import, backups and the client keep every digit', async () => {
  const columns = '(id INT PRIMARY KEY, n NUMERIC, w NUMERIC(38,18), ts TIMESTAMP, t TIME, i INTERVAL)';
  await sql.run(`CREATE TABLE fine ${columns}; INSERT INTO fine VALUES
    (1, 1.50, 12345678901234567890.123456789012345678, '9999-12-31 23:59:59.999999', '23:59:59.999999', '1 mon -1 us'),
    (2, -1e-30, 2, '1969-12-31 23:59:59.999001', '00:00', '24 hours')`);
  const expected = await rowsOf('SELECT * FROM fine ORDER BY id');
  for (const format of ['csv', 'json']) {
    await cli(`export fine fine.${format}`);
    await sql.run(`CREATE TABLE fine_${format} ${columns}`);
    await cli(`import fine.${format} --table fine_${format}`);
    expect(await rowsOf(`SELECT * FROM fine_${format} ORDER BY id`), format).toBe(expected);
  }
  expect(readFileSync(join(place.folder, 'fine.csv'), 'utf8')).toContain('1969-12-31T23:59:59.999001Z');
  await cli('import fine.csv --table inferred');
  const read = (table: string) => rowsOf(`SELECT w, ts, t FROM ${table} ORDER BY id`);
  expect(await read('inferred')).toBe(await read('fine'));

  await cli('shell', '.backup fine.backup\nDELETE FROM fine;\n.restore fine.backup REPLACE\n');
  expect(await rowsOf('SELECT * FROM fine ORDER BY id')).toBe(expected);
  const { path } = await sql.client.run('backup');
  await sql.run('DELETE FROM fine');
  await sql.client.run('restore', { from: path, object: 'fine', force: true });
  expect(await rowsOf('SELECT * FROM fine ORDER BY id')).toBe(expected);

  const db = await connect(`shardwell://127.0.0.1:${place.server.port}/shop`);
  const table = db.table('fine', { n: 'decimal', w: 'decimal:38,18', ts: 'timestamp:6', t: 'timeus' });
  expect(await table.get('2')).toMatchObject({
    n: `-0.${'0'.repeat(29)}1`,
    w: '2.000000000000000000',
    ts: '1969-12-31T23:59:59.999001Z',
  });
  await db.close();
  await place.server.stop();
  await expectSound(place.folder);
});
