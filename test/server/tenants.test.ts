/** A tenant has nothing of another: not of an earlier one of its name, nor of one of another spelling. */
import { basename } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { sqlClient } from '../sql/support.js';
import { range } from '../support/random.js';
import { startProcess, temporaryFolder } from '../support/servers.js';

const folder = temporaryFolder();
let server;
let operator;

async function start() {
  server = await startProcess(folder);
  operator = await sqlClient(server);
}

beforeAll(start);

const tokenFor = async (dir: string) => (await operator.client.run('add-token', { dir, perm: 'rwx' })).token;

async function oldTenant(dir: string) {
  await operator.run(`CREATE DATABASE ${dir}`);
  await operator.run("CREATE TABLE notes (body TEXT); INSERT INTO notes VALUES ('old')", { dir });
  await operator.client.run('put-file', { dir, object: 'notes', filename: 'f', data: 'b2xk' });
  await operator.client.run('set-dir', { dir, max_bytes: 5_000_000, history_retain: '1h' });
  const auth = await tokenFor(dir);
  const { path } = await operator.client.run('backup', { dir, auth });
  const { path: ofObject } = await operator.client.run('backup', { dir, auth, object: 'notes' });
  return { auth, paths: [path, ofObject] };
}

const dropDatabase = (dir: string) => operator.run(`DROP DATABASE ${dir}`);
const removeDir = (dir: string) => operator.client.run('remove-dir', { dir, check_empty: false });
const createDatabase = (dir: string) => operator.run(`CREATE DATABASE ${dir}`);
const createObject = (dir: string) => operator.client.run('create-object', { dir, object: 'first', fields: ['n:int'] });

test.each([
  ['dropped', dropDatabase, createDatabase],
  ['dropped_then_added', dropDatabase, (dir: string) => operator.client.run('add-dir', { dir })],
  ['removed', removeDir, createDatabase],
  ['removed_then_implied', removeDir, createObject],
])('the successor of the tenant "%s" starts empty, and what is left is the operator\'s', async (dir, end, begin) => {
  const old = await oldTenant(dir);
  await end(dir);
  await begin(dir);
  await server.kill();
  await start();
  const customer = await server.connect({ dir, auth: await tokenFor(dir) });

  expect((await customer.ask('list-objects', { auth: old.auth })).code).toBe('auth_failed');
  expect((await customer.ask('size', { object: 'notes' })).code).toBe('object_not_found');
  expect(await operator.client.run('set-dir', { dir })).toMatchObject({ max_bytes: 0, history_retain: 'default' });
  expect(await customer.run('list-backups')).toEqual([]);
  for (const from of [...old.paths, ...old.paths.map((path) => basename(path))]) {
    expect((await customer.ask('restore', { from, object: 'notes' })).code).toMatch(/^(auth_failed|backup_not_found)$/);
  }
  expect((await customer.ask('delete-backup', { name: basename(old.paths[0]) })).code).toBe('backup_not_found');
  await customer.run('sql', { sql: 'CREATE TABLE notes (body TEXT)' });
  expect((await customer.ask('get-file', { object: 'notes', filename: 'f' })).code).toBe('file_not_found');
  const past = [
    await customer.text('history'),
    await customer.text('changes', { after: 0 }),
    await customer.text('find', { object: 'notes', criteria: [], as_of: 3 }),
  ];
  expect(past.join()).not.toContain('"old"');

  expect(await operator.client.run('list-backups', { dir })).toContainEqual(
    expect.objectContaining({ path: old.paths[0], former: true }),
  );
  await operator.client.run('restore', { dir: `${dir}_again`, from: old.paths[0] });
  expect((await operator.run('SELECT body FROM notes', { dir: `${dir}_again` })).rows).toEqual([['old']]);
});

test('nothing that drops, grants or creates reaches a tenant of another spelling', async () => {
  await operator.run(
    `CREATE DATABASE "Acme"; CREATE USER ann PASSWORD 'a long phrase'; GRANT readonly ON "Acme" TO ann`,
  );
  await operator.run('DROP DATABASE IF EXISTS acme');
  for (const sql of ['DROP DATABASE acme', 'GRANT admin ON acme TO ann', 'REVOKE readonly ON acme FROM ann']) {
    expect(await operator.code(sql), sql).toBe('unknown_dir');
  }
  expect(await operator.client.run('list-users')).toMatchObject([{ roles: [{ role: 'readonly', dir: 'Acme' }] }]);
  await operator.run('CREATE DATABASE IF NOT EXISTS acme');
  expect(await operator.client.run('db-dirs')).toEqual(expect.arrayContaining(['Acme', 'acme']));
});

test("a tenant deletes its own backups, and not the operator's", async () => {
  const { auth, paths } = await oldTenant('tidy');
  const customer = await server.connect({ dir: 'tidy', auth });
  const nightly = basename((await operator.client.run('backup', { dir: 'tidy', scheduled: true })).path);
  expect((await customer.ask('delete-backup', { name: nightly })).code).toBe('auth_failed');
  expect((await customer.ask('delete-backup', { name: '../notes' })).code).toBe('backup_not_found');
  await customer.run('delete-backup', { name: basename(paths[0]) });
  await customer.run('delete-backup', { name: basename(paths[1]), object: 'notes' });
  expect(await customer.run('list-backups')).toMatchObject([{ name: nightly, made_by: 'schedule' }]);
  await operator.client.run('delete-backup', { dir: 'tidy', name: nightly });
  expect(await customer.run('list-backups')).toEqual([]);
});

test("a tenant's backup succeeds while its tables are dropped", async () => {
  const [client, dropper] = [await server.connect({ dir: 'busy' }), await server.connect({ dir: 'busy' })];
  const objects = range(8).map((n) => `t${n}`);
  const records = Object.fromEntries(range(2000).map((n) => [n, { n }]));
  for (const object of objects) {
    await client.run('create-object', { object, fields: ['n:int'] });
    await client.run('bulk-insert', { object, records });
  }
  const backup = client.run('backup');
  await dropper.run('size', { object: 't0' });
  for (const object of objects.toReversed()) await dropper.run('drop-object', { object });
  const { path, objects: count } = await backup;
  expect(await client.run('restore', { dir: 'busy_again', from: path })).toMatchObject({ records: count * 2000 });
});

test("an object's token does not reach the backups of an earlier object of its name", async () => {
  const { paths } = await oldTenant('reused');
  const place = { dir: 'reused', object: 'notes' };
  await operator.run('DROP TABLE notes; CREATE TABLE notes (body TEXT)', { dir: 'reused' });
  const { token } = await operator.client.run('add-token', { ...place, perm: 'rwx' });
  const owner = await server.connect({ ...place, auth: token });
  expect(await owner.run('list-backups')).toEqual([]);
  expect((await owner.ask('restore', { from: paths[1] })).code).toBe('auth_failed');
  await owner.run('backup');
  expect(await owner.run('list-backups')).toHaveLength(1);
  await dropDatabase('reused');
  expect(await operator.client.run('list-backups', { dir: 'reused' })).toHaveLength(3);
});

test.each([
  ['add-ip', { ip: '203.0.113.9', dir: 'shop' }],
  ['remove-dir', { dir: 'shop', object: 'lamps', check_empty: false }],
])('%s refuses a scope that would not narrow it', async (mode, request) => {
  expect(await operator.client.ask(mode, request)).toMatchObject({
    code: 'invalid_request',
    hint: expect.stringContaining('acts on the whole'),
  });
});
