/** Names that JavaScript, JSON or a file system could take for something else. */
import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { startProcess, temporaryFolder } from '../support/servers.js';

const NAMES = [
  '__proto__',
  'constructor',
  'toString',
  'é',
  'e\u0301',
  'É',
  '名前😀',
  'Case',
  'case',
  'files',
  'backup',
  'data-1',
  '0',
];
const DOTS = ['..', '.'];

test('odd names work and stay apart, as key, field, alias, object, tenant and file, also after a restart', async () => {
  const folder = temporaryFolder();
  let server = await startProcess(folder);
  let client = await server.connect();
  const inside = [...NAMES, ...DOTS];
  const record = (mark: number) => Object.fromEntries(inside.map((name, index) => [name, mark + index]));
  for (const [mark, name] of NAMES.entries()) {
    for (const target of [
      { dir: name, object: 'o' },
      { dir: 'all', object: name },
    ]) {
      await client.run('create-object', { ...target, fields: inside.map((field) => `${field}:int`), indexes: [name] });
      await client.run('bulk-insert', {
        ...target,
        records: Object.fromEntries(inside.map((key, index) => [key, record(100 * index + mark)])),
      });
    }
  }
  for (const name of NAMES) {
    await client.run('put-file', {
      dir: 'all',
      object: 'files',
      filename: name,
      data: Buffer.from(name).toString('base64'),
    });
  }
  await server.stop();
  server = await startProcess(folder);
  client = await server.connect();
  for (const [mark, name] of NAMES.entries()) {
    for (const target of [
      { dir: name, object: 'o' },
      { dir: 'all', object: name },
    ]) {
      const stored = await client.run('get', { ...target, keys: inside });
      expect(inside.map((key) => JSON.stringify(stored[key]))).toEqual(
        inside.map((_, index) => JSON.stringify(record(100 * index + mark))),
      );
      const page = await client.run('find', { ...target, criteria: [], order_by: name, limit: 1, cursor: null });
      expect(
        (await client.run('find', { ...target, criteria: [], order_by: name, limit: 1, cursor: page.cursor })).rows[0]
          .key,
      ).toBe(inside[1]);
    }
    expect(
      Buffer.from(
        (await client.run('get-file', { dir: 'all', object: 'files', filename: name })).data,
        'base64',
      ).toString(),
    ).toBe(name);
  }
  const target = { dir: 'all', object: 'case' };
  for (const name of inside) {
    const aggregate = {
      ...target,
      aggregates: [{ fn: 'count', alias: name }],
      having: Object.fromEntries([[name, inside.length]]),
      order_by: name,
    };
    expect(await client.text('aggregate', aggregate)).toBe(`{${JSON.stringify(name)}:${inside.length}}`);
    const joined = await client.run('find', {
      ...target,
      object: 'Case',
      fields: [name],
      join: [{ object: 'case', local: 'key', remote: 'key', as: `${name}!`, fields: [name] }],
    });
    expect([joined.columns, joined.rows.length]).toEqual([
      ['Case.key', `Case.${name}`, `${name}!.${name}`],
      inside.length,
    ]);
  }
  expect(await client.run('db-dirs')).toEqual(expect.arrayContaining(NAMES));
  expect((await client.run('list-objects', { dir: 'all' })).objects).toEqual(NAMES);
  expect(await client.ask('__proto__', target)).toMatchObject({ code: 'unknown_mode' });
  expect(
    await client.ask('count', { ...target, criteria: { field: 'case', op: 'constructor', value: 1 } }),
  ).toMatchObject({ code: 'unknown_operator' });
  expect(await client.ask('create-object', { ...target, object: 'x', fields: ['v:constructor'] })).toMatchObject({
    code: 'invalid_schema',
  });
});

test('a name that would lead out of its folder is refused, and nothing is made', async () => {
  const folder = temporaryFolder();
  const client = await (await startProcess(folder)).connect({ dir: 'lab', object: 'o' });
  await client.run('create-object', { fields: ['n:int'] });
  const listing = () =>
    readdirSync(folder, { recursive: true })
      .filter((path) => !/journal|logs/.test(path))
      .sort();
  const before = listing();
  for (const name of [...DOTS, '../x', 'a/b', 'a\\b', 'a\0b', '/tmp', 'x'.repeat(256)]) {
    const requests = [
      ['create-object', { object: name, fields: ['n:int'] }],
      ['create-object', { dir: name, fields: ['n:int'] }],
      ['add-dir', { dir: name }],
      ...['backup', 'list-files', 'truncate', 'drop-object'].map((mode) => [mode, { object: name }]),
      ['put-file', { filename: name, data: '' }],
      ...['get-file', 'delete-file', 'get-file-path'].map((mode) => [mode, { filename: name }]),
      ['find', { join: [{ object: name, local: 'n', remote: 'key' }] }],
    ];
    for (const [mode, request] of requests) {
      expect(await client.ask(mode, request), `${mode} ${name}`).toMatchObject({ code: 'invalid_name' });
    }
  }
  expect(listing()).toEqual(before);
});
