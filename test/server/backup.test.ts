import { cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { range } from '../support/random.js';
import { runCli, startProcess, temporaryFolder } from '../support/servers.js';

const ACCOUNTS = 6000;
const folder = temporaryFolder();
let server;
let admin;

beforeAll(async () => {
  server = await startProcess(folder, { WORKERS: 3 });
  admin = await server.connect();
});

const contents = (client, target) => client.run('find', { ...target, criteria: [], format: 'dict' });

test('a backup taken under writes restores, on another server and under another name, to exactly one commit', async () => {
  const [accounts, ledger] = ['accounts', 'ledger'].map((object) => ({ dir: 'bank', object }));
  await admin.run('create-object', {
    ...accounts,
    fields: ['step:int', 'old:int', 'pad:text', 'mail:text'],
    indexes: ['step', 'mail:unique'],
    splits: 16,
  });
  await admin.run('create-object', { ...ledger, fields: ['no:int:default=seq(no)'] });
  await admin.run('bulk-insert', {
    ...accounts,
    records: Object.fromEntries(range(ACCOUNTS).map((n) => [`a${n}`, { pad: 'x'.repeat(700), mail: `m${n}` }])),
  });
  await admin.run('remove-field', { ...accounts, fields: ['old'] });
  await admin.run('put-file', { ...ledger, filename: 'é.bin', data: 'AAEC' });
  // Each step is two commits, in this order: one to keys all over the accounts, and one to the ledger.
  const keysOf = (step: number) => range(40).map((n) => `a${(37 * step + 150 * n) % ACCOUNTS}`);
  const writer = await server.connect();
  let [steps, writing] = [0, true];
  const writes = (async () => {
    while (writing) {
      const step = ++steps;
      const records = Object.fromEntries(keysOf(step).map((key) => [key, { step }]));
      await Promise.all([
        writer.run('bulk-update', { ...accounts, records }),
        writer.run('insert', { ...ledger, key: step, value: {} }),
      ]);
    }
  })();
  while (steps < 5) await admin.run('size', ledger);
  const stepsBefore = steps;
  const { path } = await admin.run('backup', { dir: 'bank' });
  writing = false;
  await writes;
  expect(path).toMatch(/\/db\/bank\/backup\/\d{8}_\d{6}$/);

  const elsewhere = temporaryFolder();
  cpSync(path, join(elsewhere, 'carried'), { recursive: true });
  let other = await startProcess(elsewhere, { WORKERS: 2 });
  expect(await (await other.connect()).run('restore', { dir: 'copy', from: join(elsewhere, 'carried') })).toMatchObject(
    { status: 'restored', objects: ['accounts', 'ledger'] },
  );
  await other.kill();
  other = await startProcess(elsewhere);
  const client = await other.connect({ dir: 'copy' });
  const restored = await contents(client, { object: 'accounts' });
  const last = Math.max(...Object.values(restored).map(({ step }) => step));
  expect([last >= stepsBefore - 1, last < steps]).toEqual([true, true]);
  const expected = Object.fromEntries(
    range(ACCOUNTS).map((n) => [`a${n}`, { step: 0, pad: 'x'.repeat(700), mail: `m${n}` }]),
  );
  for (let step = 1; step <= last; step++) for (const key of keysOf(step)) expected[key].step = step;
  expect(restored).toEqual(expected);
  const entries = Object.keys(await contents(client, { object: 'ledger' })).map(Number);
  expect([range(last), range(last - 1)].map((list) => list.map((n) => n + 1))).toContainEqual(entries);
  expect(
    (await client.run('insert', { object: 'ledger', key: 'next', value: {}, return_record: true })).record.no,
  ).toBeGreaterThan(entries.length);
  expect(await client.ask('insert', { object: 'accounts', key: 'twin', value: { mail: 'm1' } })).toMatchObject({
    code: 'unique_violation',
  });
  expect(await client.run('get-file', { object: 'ledger', filename: 'é.bin' })).toMatchObject({ data: 'AAEC' });
  await other.stop();
  expect((await runCli(elsewhere, ['check'])).stdout).toMatch(/^ok/);
});

test('restore replaces data only with force, and a damaged backup replaces nothing', async () => {
  const client = await server.connect({ dir: 'shop', object: 'lamps' });
  await client.run('create-object', { fields: ['n:int'] });
  await client.run('insert', { key: 'saved', value: { n: 1 } });
  await client.run('put-file', { filename: 'saved', data: 'AAEC' });
  const [own, whole] = [await client.run('backup'), await client.run('backup', { object: undefined })];
  await client.run('insert', { key: 'later', value: {} });
  await client.run('put-file', { filename: 'later', data: '' });
  await client.run('create-object', { object: 'extra', fields: ['n:int'] });
  const state = async (object = 'lamps') =>
    [Object.keys(await contents(client, { object })).sort(), (await client.run('list-files', { object })).files].join(
      ' ',
    );
  expect(await client.ask('restore', { from: basename(own.path) })).toMatchObject({ code: 'object_exists' });
  expect(await client.ask('restore', { from: '20010101_000000', force: true })).toMatchObject({
    code: 'backup_not_found',
  });
  for (const name of ['catalog', '0.records', '0.files/saved']) {
    const [file, bytes] = [join(own.path, name), readFileSync(join(own.path, name))];
    for (const damaged of [
      bytes.subarray(0, -1),
      Buffer.from(bytes).fill(bytes.at(-1) ^ 1, bytes.length - 1),
      undefined,
    ]) {
      damaged === undefined ? rmSync(file) : writeFileSync(file, damaged);
      expect((await client.ask('restore', { from: own.path, force: true })).code, name).toMatch(
        /^(data_damaged|backup_not_found)$/,
      );
    }
    writeFileSync(file, bytes);
  }
  expect(await state()).toBe('later,saved later,saved');
  await client.run('restore', { from: own.path, object: 'renamed' });
  expect(await state('renamed')).toBe('saved saved');
  expect(await client.run('restore', { object: undefined, from: basename(whole.path), force: true })).toMatchObject({
    dropped: ['extra', 'renamed'],
  });
  expect([await state(), (await client.run('list-objects')).objects]).toEqual(['saved saved', ['lamps']]);
});

test('a backup that fails says so, and leaves nothing', async () => {
  const client = await server.connect({ dir: 'broken', object: 'o' });
  await client.run('create-object', { fields: ['n:int'] });
  await client.run('put-file', { filename: 'f', data: '' });
  cpSync(join(folder, 'db/logs'), join(folder, 'db/broken/o/files/a folder'), { recursive: true });
  expect(await client.ask('backup')).toMatchObject({ code: 'disk_error' });
  expect(readdirSync(join(folder, 'db/broken/o/backup'))).toEqual([]);
});

test('a token restores only from the backups of what it covers', async () => {
  const strict = await startProcess(temporaryFolder());
  const local = await strict.connect();
  const paths = {};
  for (const [dir, object] of [
    ['a', 'x'],
    ['a', 'y'],
    ['b', 'x'],
  ]) {
    await local.run('create-object', { dir, object, fields: ['n:int'] });
    paths[dir + object] = (await local.run('backup', { dir, object })).path;
  }
  paths.a = (await local.run('backup', { dir: 'a' })).path;
  paths.climbing = `${paths.ax}/../../../../b/x/backup/${basename(paths.bx)}`;
  await local.run('add-token', { dir: 'a', token: 'tenant', perm: 'rwx' });
  await local.run('add-token', { dir: 'a', object: 'x', token: 'object', perm: 'rwx' });
  await strict.stop();
  const client = await (await startProcess(join(paths.a, '../../../..'), { DISABLE_LOCALHOST_TRUST: 1 })).connect({
    dir: 'a',
    object: 'x',
  });
  const allowed = async (auth: string) => {
    const replies = await Promise.all(Object.values(paths).map((from) => client.ask('restore', { auth, from })));
    expect(replies.filter(({ code }) => code !== undefined && code !== 'auth_failed')).toEqual([]);
    return Object.keys(paths).filter((_, index) => replies[index].status === 'restored');
  };
  expect([await allowed('object'), await allowed('tenant')]).toEqual([['ax'], ['ax', 'ay', 'a']]);
  for (const mode of ['backup', 'restore']) {
    expect(await client.ask(mode, { auth: 'object', object: undefined, from: paths.ax })).toMatchObject({
      code: 'auth_failed',
    });
  }
});
