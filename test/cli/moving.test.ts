/** export-schema, import-schema and migrate. */
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { MOCK_TOKEN, mockShardDb } from './mock-shard-db.js';
import { fakeServer, servedWorkplace } from './support.js';

const LEDGER = {
  dir: 'shop',
  object: 'ledger',
  splits: 16,
  max_key: 20,
  auto_key: 'seq(key)',
  fields: [
    'note:varchar:30:default=none: yet',
    'number:long:default=seq(entry)',
    'total:numeric:16,3:not_null',
    'ref:varchar:36:default=uuid()',
    'opened:datetime:auto_create',
    'changed:datetime:auto_update',
    'remark:varchar:9:default=n/a:nullable',
    'state:enum(open,shut):default=open',
    'extra:json',
  ],
  indexes: ['total', 'note+number', 'ref:unique'],
};
const ENTRIES = {
  full: '{"note":"é\\n\\"","number":9223372036854775807,"total":9007199254740.993,"opened":"20200102030405","changed":"20210102230405"}',
  empty: '{"note":null,"number":0,"total":0,"ref":null,"opened":null,"changed":null,"remark":""}',
  error: '{"total":-1.5,"remark":null,"state":null,"extra":{"n":[9007199254740993]}}',
};

let source;
beforeAll(async () => {
  source = await servedWorkplace();
  const { client } = source;
  await client.run('add-dir', { dir: 'vacant' });
  await client.run('create-object', LEDGER);
  const records = Array.from({ length: 4500 }, (_, total) => ({ key: `k${total}`, value: { total } }));
  await client.run('bulk-insert', { object: 'ledger', records: records.slice(1) });
  await client.run('insert', { object: 'ledger', value: { total: 0 } });
  for (const [key, value] of Object.entries(ENTRIES)) {
    await client.raw(`{"mode":"insert","dir":"shop","object":"ledger","key":"${key}","value":${value}}`);
  }
});

test('a schema comes back from export and import as it was declared', async () => {
  const path = join(source.folder, 'schema.json');
  expect(await source.cli(['export-schema', path])).toEqual({
    code: 0,
    stdout: '',
    stderr: `exported 1 object to ${path}\n`,
  });
  const text = readFileSync(path, 'utf8');
  expect(JSON.parse(text)).toEqual({
    version: '2026.05',
    dirs: expect.arrayContaining(['shop', 'vacant']),
    objects: [LEDGER],
  });

  const { cli, client, folder } = await servedWorkplace();
  const summary = (code, counts) => ({ code, stderr: expect.stringContaining(`import complete: ${counts}\n`) });
  writeFileSync(join(folder, 'typo.json'), JSON.stringify({ objects: [LEDGER, { ...LEDGER, indexs: [] }] }));
  expect(await cli(['import-schema', 'typo.json'])).toMatchObject({
    code: 1,
    stderr: 'shardwell: typo.json, object 2: unknown key "indexs"\nDid you mean "indexes"?\n',
  });
  expect(await cli(['import-schema', '-'], { input: '{"objects":[\n{},\n]}' })).toMatchObject({
    code: 1,
    stderr: "shardwell: stdin, line 3: invalid JSON: expected a value, near ']}'\n",
  });
  expect(await client.ask('db-dirs')).toEqual([]);
  const input = Buffer.from(`\ufeff${text}`, 'utf16le');
  expect(await cli(['import-schema', '-'], { input })).toMatchObject(summary(0, 'created=1 skipped=0 failed=0'));
  expect(await cli(['import-schema', path])).toMatchObject(summary(1, 'created=0 skipped=0 failed=1'));
  expect(await cli(['import-schema', path, '--if-not-exists'])).toMatchObject(
    summary(0, 'created=0 skipped=1 failed=0'),
  );
  const exported = JSON.parse((await cli(['export-schema'])).stdout);
  expect([exported.objects, exported.dirs.sort()]).toEqual([[LEDGER], ['shop', 'vacant']]);
});

test("migrate keeps JSON's null apart from NULL", async () => {
  const [from, to] = await Promise.all([servedWorkplace(), servedWorkplace()]);
  const sql = async ({ client }, text) => (await client.run('sql', { sql: text })).rows;
  await from.client.run('create-object', { object: 'notes', fields: ['a:json', 'b:json:not_null'] });
  await sql(from, "INSERT INTO notes (key, a, b) VALUES ('1', 'null'::json, 'null'::json), ('2', NULL, '0'::json)");
  expect(await to.cli(['migrate', '--from', `127.0.0.1:${from.server.port}`])).toMatchObject({ code: 0 });
  expect(await sql(to, 'SELECT CAST(a AS TEXT), CAST(b AS TEXT) FROM notes ORDER BY key')).toEqual([
    ['null', 'null'],
    [null, '0'],
  ]);
});

test('migrate copies another Shardwell exactly, and replaces data only with --force', async () => {
  await source.client.run('put-file', { object: 'ledger', filename: 'scan é.bin', data: 'AP8KDQA=' });
  const target = await servedWorkplace({ MAX_REQUEST_SIZE: 100_000 });
  const migrate = (...flags) => target.cli(['migrate', '--from', `127.0.0.1:${source.server.port}`, ...flags]);
  const contentOf = ({ client }) =>
    Promise.all([
      client.text('find', { object: 'ledger', criteria: [], order_by: 'number' }),
      client.text('describe-object', { object: 'ledger' }),
      client.text('get-file', { object: 'ledger', filename: 'scan é.bin' }),
      client.text('sequence', { object: 'ledger', name: 'entry', action: 'current' }),
      client.text('sequence', { object: 'ledger', name: 'key', action: 'current' }),
      client.text('list-objects', { dir: 'vacant' }),
    ]);
  const stdout =
    'shop/ledger: 4503 of 4503 records, 1 of 1 files\nmigration complete: tenants=2 objects=1 records=4503 files=1\n';
  expect(await migrate()).toMatchObject({ code: 0, stdout });
  expect(await contentOf(target)).toEqual(await contentOf(source));

  await target.client.run('insert', { object: 'ledger', key: 'newer', value: { total: 1 } });
  expect(await migrate()).toMatchObject({ code: 1, stderr: expect.stringMatching(/data in shop\/ledger\n.*--force/) });
  expect(await target.client.ask('size', { object: 'ledger' })).toBe(4504);
  expect(await migrate('--force')).toMatchObject({ code: 0, stdout });
  expect(await contentOf(target)).toEqual(await contentOf(source));

  const before = await contentOf(source);
  expect(await migrate('--force', '--port', source.server.port)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('the same server'),
  });
  expect(await contentOf(source)).toEqual(before);
  expect(await source.client.ask('list-files', { object: 'ledger' })).toMatchObject({ total: 1 });
});

test('migrate names all that a faulty shard-db spoils, and carries the rest', async () => {
  const numbered = (count, prefix, record) =>
    Object.fromEntries(Array.from({ length: count }, (_, n) => [prefix + n, record]));
  const day = [{ name: 'day', type: 'date', size: 4 }];
  const { port, modes } = await mockShardDb({
    notes: {
      fields: [
        { name: 'text', type: 'varchar', size: 1002, default: 'blank' },
        { name: 'weight', type: 'double', size: 8 },
        { name: 'cost', type: 'numeric', size: 8, scale: 4 },
        { name: 'serial', type: 'long', size: 8, default: 'seq(serial)' },
        { name: 'seen', type: 'datetime', size: 6, default: 'auto_update' },
      ],
      indexes: ['cost'],
      records: {
        ...numbered(2100, 'k', '{"text":"fine","cost":0}'),
        long: `{"text":"${'x'.repeat(400)}","cost":0}`,
        rounded: '{"weight":1.23457e+06,"cost":922337203685477.5807}',
        nan: '{"weight":nan,"cost":0}',
        halved: '{"text":"caf\xc3","cost":0}',
        'slash\\': '{"cost":0}',
      },
      files: { 'a.txt': 'kept', 'b.txt': null },
      sequences: { serial: 41 },
    },
    refused: { fields: [{ name: 'id', type: 'int', size: 4, default: 'uuid()' }] },
    days: { fields: day, records: { ...numbered(150, 'bad', '{"day":"20230231"}'), good: '{"day":"20230228"}' } },
    gappy: { fields: day, records: numbered(3, 'k', '{}'), skipped: 'k1' },
  });
  const { cli, client } = await servedWorkplace();
  const migrate = (...flags) => cli(['migrate', '--from', `127.0.0.1:${port}`, ...flags]);
  expect(await migrate()).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/source refused: auth failed\n.*--from-token/),
  });

  const { code, stdout, stderr } = await migrate('--from-token', MOCK_TOKEN);
  expect([code, ...stdout.trim().split('\n')]).toEqual([
    1,
    'old/notes: 2101 of 2105 records, 1 of 2 files (the counts differ)',
    'old/days: 1 of 151 records, 0 of 0 files (the counts differ)',
    'old/gappy: 3 of 3 records, 0 of 0 files',
    'migration incomplete: tenants=2 objects=3 records=2105 files=1',
  ]);
  const losses = stderr.match(/(?<=^not copied: ).*/gm);
  expect(losses.filter((line) => !line.startsWith('old/days'))).toEqual([
    ...['long', 'nan', 'halved'].map((key) => `old/notes: record "${key}": it arrives as invalid JSON`),
    'old/notes: record at position 2104: its key arrives unreadable, as ["slash\\"]',
    'old/notes: file "b.txt": file not found',
    expect.stringMatching(/^object old\/refused: Invalid field/),
  ]);
  expect(losses.filter((line) => /^old\/days: record "bad\d+": .*20230231/.test(line))).toHaveLength(150);
  expect(stderr).toMatch(/^warning: old\/notes: .*6 significant digits.*weight$/m);
  expect(stderr).toMatch(/^note: tokens \(the source has 1\).*not copied/m);
  expect([...modes].filter((mode) => !/^(list-|get|db-dirs|describe|size|keys|fetch|current)/.test(mode))).toEqual([]);

  const notes = { dir: 'old', object: 'notes' };
  expect(await client.text('get', { ...notes, key: 'rounded' })).toBe('{"weight":1234570,"cost":922337203685477.5807}');
  await client.run('insert', { ...notes, key: 'next', value: {} });
  expect(await client.ask('get', { ...notes, key: 'next' })).toMatchObject({ text: 'blank', serial: 42 });
  expect(JSON.parse((await cli(['export-schema'])).stdout).objects[0]).toEqual({
    ...notes,
    splits: 16,
    max_key: 32,
    fields: [
      'text:varchar:1000:default=blank',
      'weight:double',
      'cost:numeric:18,4',
      'serial:long:default=seq(serial)',
      'seen:datetime:auto_update',
    ],
    indexes: ['cost'],
  });
});

test('migrate says so when a server goes away part-way', async () => {
  const port = await fakeServer(({ mode }) => (mode === 'db-dirs' ? '[]' : undefined));
  expect(await source.cli(['migrate', '--from', `127.0.0.1:${source.server.port}`, '--port', port])).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(
      new RegExp(`Lost the connection to 127.0.0.1 port ${port}.*\nThe copy is incomplete`),
    ),
  });
});
