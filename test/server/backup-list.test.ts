import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { startProcess, temporaryFolder } from '../support/servers.js';

test('list-backups gives those of a tenant and of its objects, dropped or damaged ones too', async () => {
  const client = await (await startProcess(temporaryFolder())).connect({ dir: 'shop' });
  for (const object of ['orders', 'backup']) await client.run('create-object', { object, fields: ['n:int'] });
  expect(await client.run('list-backups')).toEqual([]);
  await client.run('insert', { object: 'orders', key: 'a', value: { n: 1 } });
  const whole = await client.run('backup');
  const single = await client.run('backup', { object: 'orders' });
  await client.run('drop-object', { object: 'orders' });
  const ofOrders = { object: 'orders', path: single.path, commit: single.commit, objects: ['orders'], records: 1 };
  expect(await client.run('list-backups', { object: 'orders' })).toMatchObject([ofOrders]);
  expect(await client.run('list-backups', { object: 'backup' })).toEqual([]);

  writeFileSync(join(whole.path, 'catalog'), 'not a catalog');
  const all = await client.run('list-backups');
  expect(all).toHaveLength(2);
  expect(all).toContainEqual(expect.objectContaining(ofOrders));
  expect(all).toContainEqual({ name: expect.any(String), path: whole.path, error: expect.any(String) });
  expect(await client.ask('list-backups', { object: '../shop' })).toMatchObject({ code: 'invalid_name' });
  expect(await client.ask('list-backups', { dir: 'none' })).toMatchObject({ code: 'unknown_dir' });
});
