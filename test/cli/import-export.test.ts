/** `import` and `export` through the real binary, against a real server. */
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import fc from 'fast-check';
import { beforeAll, describe, expect, test } from 'vitest';
import { BINARY, PROJECT } from '../support/servers.js';
import { launch, listen, servedWorkplace } from './support.js';
import { inTerminal } from './terminal.js';

let place;
beforeAll(async () => {
  place = await servedWorkplace();
  await sql('CREATE DATABASE shop');
});

const write = (name, content) => writeFileSync(join(place.folder, name), content);
const cli = (line, options = {}) => place.cli([...line.split(' '), '--db', 'shop'], options);
const tables = async () => (await place.client.ask('list-objects', {})).objects;
const lines = (count, lineOf) => Array.from({ length: count }, (_, at) => `${lineOf(at + 1)}\n`).join('');

async function sql(text) {
  const reply = await place.client.ask('sql', { sql: text });
  expect(reply.error).toBeUndefined();
  return reply.rows;
}

/** As the server sends them, so that no digit is lost in the comparison. */
async function recordsOf(object, withKeys = true) {
  const body = await place.client.text('fetch', { object });
  const records = body
    .replace(/^\{"results":\[\{"key":|\],"cursor":null\}\s*$/g, '')
    .split(/,\{"key":(?=.*?"value":\{)/);
  return records.map((record) => (withKeys ? record : record.replace(/^"\d+"/, ''))).sort();
}

test("the manual's examples", async () => {
  const script = [...readFileSync(join(PROJECT, 'docs/import-export.md'), 'utf8').matchAll(/```sh\n(.*?)```/gs)]
    .map(([, block]) => block)
    .join('');
  const stdout = [...script.matchAll(/^# (.*\n)/gm)].map(([, line]) => line).join('');
  expect(await place.shell(`set -e\n${script}`)).toMatchObject({ code: 0, stdout });
});

describe('export and then import', () => {
  const TRAPS = [
    '',
    ' ',
    '007',
    '12',
    '1e3',
    '-0',
    'true',
    'NULL',
    '\\N',
    '2024-01-31',
    '01/02/2024',
    'Total',
    '=1+1',
    "'=1",
    '[1]',
  ];
  const unit = fc.constantFrom(...'a1,;|\t"\'\\\r\n =-é\0\ufeff😀');
  const text = fc
    .oneof(fc.constantFrom(...TRAPS), fc.string({ unit, maxLength: 6 }))
    .map((value) => JSON.stringify(value));
  const moment = fc.date({ min: new Date('0001-01-01Z'), max: new Date('9999-12-31Z'), noInvalidDate: true });
  const iso = (length) => moment.map((date) => `"${date.toISOString().slice(0, length)}"`);
  const int64 = fc.bigInt({ min: -(2n ** 63n), max: 2n ** 63n - 1n }).map(String);
  const oneOf = (...values) => fc.constantFrom(...values);
  const INFERRED = {
    text,
    'long:nullable': int64,
    'numeric:18,4:nullable': fc.bigInt({ min: 1n - 10n ** 18n, max: 10n ** 18n - 1n }).map((digits) => `${digits}e-4`),
    'double:nullable': fc.double({ noNaN: true, noDefaultInfinity: true }).map(String),
    'bool:nullable': fc.boolean().map(String),
    'date:nullable': iso(10),
    timestamp: iso(24),
  };
  const DECLARED = {
    ...INFERRED,
    'varchar:40:default=x': text,
    'text:default=x': text,
    'long:default=5': oneOf('0', '7'),
    'date:auto_create': iso(10),
    'timestamp:auto_update': iso(24),
    byte: oneOf('0', '255'),
    tinyint: oneOf('-128'),
    short: oneOf('-32768'),
    int: fc.integer().map(String),
    float: fc.float({ noNaN: true, noDefaultInfinity: true }).map(String),
    datetime: iso(19),
    datetimems: iso(23),
    time: oneOf('"00:00:00"', '"23:59:59"'),
    interval: oneOf('"P1D"', '"PT24H"', '"-P1M"'),
    uuid: fc.uuid().map((uuid) => `"${uuid}"`),
    ip: oneOf('"100.100.100.100"', '"::1"'),
    'enum(1,true,=a)': oneOf('"1"', '"true"', '"=a"'),
    blob: oneOf('""', '"1234"', '"+w=="'),
    json: fc.oneof(text, int64, oneOf('{"a":[1.10,null,"\\n"]}', 'true', '[]')),
    'text[]': text.map((item) => `[${item},null]`),
    'date[]': oneOf('["2024-01-31"]', '[]'),
    point: oneOf('[1.5,-2]'),
    'vector:2': oneOf('[0.1,3]'),
  };
  const fieldsOf = (types) => Object.keys(types).map((type, at) => `f${at}:${type}`);

  async function fill(object, types, keyOf) {
    const row = fc.tuple(...Object.values(types).map((value) => fc.option(value, { nil: 'null' })));
    const rows = [...fc.sample(row, { seed: 20_240_131, numRuns: 300 }), Object.keys(types).map(() => 'null')];
    const records = rows.map((cells, at) => `{${keyOf(at)}"value":{${cells.map((cell, id) => `"f${id}":${cell}`)}}}`);
    const request = `{"mode":"bulk-insert","dir":"shop","object":"${object}","records":[${records}]}`;
    expect(await place.client.raw(request)).toMatch(/^\{"inserted":301[,}]/);
  }

  async function copy(from, to, format, flags = '') {
    const script = `shardwell export ${from} --db shop --format ${format} ${flags} | shardwell import - --db shop --table ${to} ${flags}`;
    expect(await place.shell(script)).toMatchObject({ code: 0 });
  }

  beforeAll(async () => {
    await place.client.run('create-object', { object: 'every', fields: fieldsOf(DECLARED) });
    await fill('every', DECLARED, (at) => `"key":${JSON.stringify(TRAPS[at + 1] ?? `k,"${at}\n`)},`);
    await sql('CREATE TABLE plain (f0 TEXT, f1 BIGINT, f2 DECIMAL(18,4), f3 FLOAT, f4 BOOL, f5 DATE, f6 TIMESTAMP)');
    await fill('plain', INFERRED, () => '');
  });

  test.each([
    ['csv', ''],
    ['tsv', ''],
    ['psv', ''],
    ['json', ''],
    ['jsonl', ''],
    ['csv', '--spreadsheet'],
  ])('as %s %s keeps every type and key', async (format, flags) => {
    const object = `every_${format}${flags}`;
    await place.client.run('create-object', { object, fields: fieldsOf(DECLARED) });
    await copy('every', object, format, flags);
    expect(await recordsOf(object)).toEqual(await recordsOf('every'));
  });

  test.each(['csv', 'json'])('as %s makes a table with the same types and rows', async (format) => {
    await copy('plain', `plain_${format}`, format);
    expect(await sql(`DESCRIBE plain_${format}`)).toEqual(await sql('DESCRIBE plain'));
    expect(await recordsOf(`plain_${format}`, false)).toEqual(await recordsOf('plain', false));
  });

  test.each(['csv', 'jsonl'])('as %s keeps documents, with their versions', async (format) => {
    const name = `notes_${format}`;
    await sql(
      `INSERT INTO ${name} {_id: "007", a: {b: [1.50]}, "odd name": null, A: "1"}; UPDATE ${name} SET n = 9007199254740993 WHERE _id = '007'`,
    );
    await copy(name, `${name}_copy`, format);
    expect(await recordsOf(`${name}_copy`)).toEqual(await recordsOf(name));
  });

  test('keeps the kinds of a column without a type, and a lone column that must be quoted', async () => {
    await sql(
      `CREATE TABLE loose (total); CREATE TABLE loose_copy (total); INSERT INTO loose VALUES (1), ('1'), (''), ('a'), (true), (NULL)`,
    );
    await copy('loose', 'loose_copy', 'csv');
    expect(await recordsOf('loose_copy', false)).toEqual(await recordsOf('loose', false));
  });
});

describe('rows that only the server can judge', () => {
  beforeAll(async () => {
    await sql(`CREATE TABLE towns (id INT PRIMARY KEY); INSERT INTO towns VALUES (1);
      CREATE TABLE shops (id INT PRIMARY KEY, name VARCHAR(5) UNIQUE, staff INT CHECK (staff > 0), town INT REFERENCES towns);
      INSERT INTO shops VALUES (1, 'old', 1, 1)`);
    write(
      'shops.csv',
      'ID,Name,Staff,Town\n2,a,1,1\n1,b,1,1\n3,old,1,1\n4,c,0,1\n5,d,1,9\n2,e,1,1\n6,too long,1,1\n4,f,1,1\n',
    );
  });
  const REPORT =
    /line 3: the key "1".*\n.*line 4: .*name.*\n.*line 5: .*CHECK.*\n.*line 6: .*towns.*\n.*line 7: the key "2".*\n.*line 8: .*5 characters.*\n(?!.*line)/;

  test('are named by line, and nothing is imported', async () => {
    const { code, stdout, stderr } = await cli('import shops.csv');
    expect([code, stdout, stderr]).toEqual([1, '', expect.stringMatching(REPORT)]);
    expect(stderr).toMatch(/6 bad rows\nNothing was imported.\n.*--skip-bad-rows/);
    expect(await sql('SELECT id FROM shops')).toEqual([[1]]);
  });

  test('are left out with --skip-bad-rows', async () => {
    const stdout = 'Imported 2 rows into shops, skipping 6 bad rows\n';
    expect(await cli('import shops.csv --skip-bad-rows')).toEqual({
      code: 0,
      stdout,
      stderr: expect.stringMatching(REPORT),
    });
    expect(await sql('SELECT id, name FROM shops ORDER BY id')).toEqual([
      [1, 'old'],
      [2, 'a'],
      [4, 'f'],
    ]);
  });

  test('are all listed, though a reply names only 100', async () => {
    write('twins.csv', `id,name\n${lines(250, (n) => `${100 + n},twin`)}`);
    const { stdout, stderr } = await cli('import twins.csv --table shops --skip-bad-rows');
    expect([stdout, stderr.match(/line \d+/g).length]).toEqual([
      'Imported 1 row into shops, skipping 249 bad rows\n',
      249,
    ]);
  });

  test('leave no new table behind', async () => {
    write('twice.jsonl', '{"a":1,"b":"x"}\n{"a":1,"b":"y"}\n{"a":1,"b":"x"}\n');
    expect(await cli('import twice.jsonl --key a,b')).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/^twice.jsonl, line 3: the key/),
    });
    expect(await tables()).not.toContain('twice');
  });

  test('do not include one that comes before the row that it refers to', async () => {
    await sql('CREATE TABLE staff (id INT PRIMARY KEY, boss INT REFERENCES staff)');
    write('staff.csv', 'id,boss\n1,2\n2,3\n9,99\n3,\n');
    expect(await cli('import staff.csv --skip-bad-rows')).toMatchObject({
      stderr: expect.stringMatching(/^staff.csv, line 4: .*\n$/),
    });
    expect(await sql('SELECT id FROM staff ORDER BY id')).toEqual([[1], [2], [3]]);
  });
});

test('an object takes its keys from --key, with a token for it alone', async () => {
  await place.client.run('create-object', { object: 'lamps', fields: ['stock:int:default=5'] });
  const { token } = await place.client.ask('add-token', {
    object: 'lamps',
    perm: 'rw',
  });
  write('lamps.csv', 'Sku,Stock\n007,\n');
  expect((await cli('import lamps.csv --skip-columns sku')).stderr).toMatch(/makes no keys.*--key/s);
  expect(await cli(`import lamps.csv --key sku --token ${token}`)).toMatchObject({
    code: 0,
  });
  expect(await cli('export LAMPS')).toEqual({ code: 0, stdout: 'key,stock\n007,5\n', stderr: '' });
});

test('a spreadsheet gets formulas as text, and numbers as numbers', async () => {
  await sql(`CREATE TABLE sums (a TEXT, n INT); INSERT INTO sums VALUES ('=cmd()', -1)`);
  await cli('export sums sums.csv --spreadsheet');
  expect(readFileSync(join(place.folder, 'sums.csv'), 'utf8')).toBe("\ufeffa,n\r\n'=cmd(),-1\r\n");
});

test('--embedded needs no server, and --dry-run makes no table', async () => {
  write('pets.tsv', 'name\tkg\nRex\t31.5\n');
  const script =
    'shardwell import pets.tsv --embedded own --dry-run | tail -1; shardwell import pets.tsv --embedded own; shardwell export pets --embedded own';
  const stdout =
    '-- Would import 1 row into the new table pets\nImported 1 row into the new table pets\nname,kg\nRex,31.5\n';
  expect(await place.shell(script)).toMatchObject({ code: 0, stdout });
});

test.each([
  ['import -', /Give --table/],
  ['import absent.csv', /Cannot read absent.csv/],
  ['import shops.csv --date-order dym', /dmy, mdy or ymd/],
  ['import shops.csv --key name', /--key does not fit shops/],
  ['export shops shops.xlsx', /--format/],
  ['export shops --format json --spreadsheet', /no meaning for JSON/],
  ['export absent', /absent.*object_not_found/],
])('%s is refused on stderr', async (line, message) => {
  expect(await cli(line)).toEqual({ code: 1, stdout: '', stderr: expect.stringMatching(message) });
});

test('a terminal gets a progress bar', async () => {
  write('bar.csv', 'a\n1\n');
  const terminal = inTerminal(place.folder, 'shardwell import bar.csv');
  await terminal.ended;
  expect(terminal.raw()).toMatch(/Reading \[.*Importing \[.*Imported 1 row/s);
});

describe('a transfer that is disturbed', () => {
  /** Runs a command through a relay, which calls `disturb` before it passes on the nth request of a mode. */
  async function disturbed(line, mode, nth, disturb) {
    let seen = 0;
    const relay = createServer(async (near) => {
      const far = connect(place.server.port, '127.0.0.1').on('error', () => {});
      far.pipe(near).on('close', () => far.destroy());
      near.on('data', async (bytes) => {
        near.pause();
        if (bytes.includes(`"mode":"${mode}"`) && ++seen === nth) await disturb(command.child, near);
        if (!near.destroyed) far.write(bytes, () => near.resume());
      });
    });
    const port = await listen(relay);
    const command = launch(
      process.execPath,
      [BINARY, ...line.split(' '), '--db', 'shop', '--port', String(port)],
      place.folder,
    );
    return command.ended;
  }
  const interrupt = (child) => child.kill('SIGINT');
  const cut = (_, socket) => socket.destroy();

  beforeAll(() => write('long.csv', `id,text\n${lines(5000, (n) => `${n},${'x'.repeat(1000)}`)}`));

  test.each([
    ['Ctrl-C', interrupt, 130],
    ['a lost connection', cut, 1],
  ])('by %s imports nothing', async (_, disturb, code) => {
    const stderr = expect.stringMatching(/\nNothing was imported.\n$/);
    expect(await disturbed('import long.csv', 'bulk-insert', 2, disturb)).toEqual({ code, stdout: '', stderr });
    expect(await tables()).not.toContain('long');
  });

  test('at its commit says that the outcome is unknown', async () => {
    expect((await disturbed('import bar.csv', 'commit', 1, cut)).stderr).toMatch(/all its rows were imported, or none/);
  });

  test('by a write exports the rows of one commit', async () => {
    await cli('import - --table moving', { input: `n\n${lines(100, String)}` });
    const { stdout } = await disturbed('export moving', 'fetch', 2, () => sql('UPDATE moving SET n = 0 WHERE true'));
    expect(stdout.trim().split('\n').slice(1).sort()).toEqual(lines(100, String).trim().split('\n').sort());
  });

  test.each([
    ['Ctrl-C', interrupt, 130],
    ['a renamed column', () => sql('ALTER TABLE moving RENAME n TO m'), 1],
  ])('by %s leaves an earlier export as it was', async (_, disturb, code) => {
    write('kept.csv', 'earlier');
    expect(await disturbed('export moving kept.csv', 'fetch', 1, disturb)).toMatchObject({ code });
    expect(readFileSync(join(place.folder, 'kept.csv'), 'utf8')).toBe('earlier');
    expect(readdirSync(place.folder).filter((name) => name.endsWith('.draft'))).toEqual([]);
  });
});

test('more than QUERY_BUFFER_MB or a request holds goes into a new table, and into an old one', async () => {
  const small = await servedWorkplace({ QUERY_BUFFER_MB: 6, MAX_REQUEST_SIZE: 2 ** 21 });
  const input = `id,text\n${lines(700, (n) => `${n},${'x'.repeat(10_000)}`)}`;
  const run = (...flags) => small.cli(['import', '-', '--table', 'wide', '--db', 'shop', ...flags], { input });
  expect(await run()).toMatchObject({ code: 0, stdout: 'Imported 700 rows into the new table wide\n' });
  expect(await run()).toMatchObject({ code: 0 });
  expect(await run('--in-pieces')).toMatchObject({ code: 0 });
  expect((await small.client.ask('list-objects', {})).objects).toEqual(['wide']);
  expect(await small.client.ask('size', { object: 'wide' })).toBe(2100);
});
