/** What the operator does to the files of a server that was killed. */
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { startProcess, temporaryFolder } from '../support/servers.js';

test('a recovery brings back a stored file from the journal, and no user or token that was removed by hand', async () => {
  const [folder, lamps] = [temporaryFolder(), { dir: 'shop', object: 'lamps' }];
  const killed = await startProcess(folder);
  const before = await killed.connect();
  await before.run('create-object', { ...lamps, fields: ['n:int'] });
  await before.run('put-file', { ...lamps, filename: 'manual', data: btoa('Plug it in.') });
  await before.run('add-token', { ...lamps, token: 'a-token-to-remove' });
  for (const user of ['ada', 'eve']) await before.run('add-user', { user, password: 'a long phrase' });
  await killed.kill();

  const [users, manual] = [join(folder, 'db/users.json'), join(folder, 'db/shop/lamps/files/manual')];
  const { version, users: all } = JSON.parse(readFileSync(users, 'utf8'));
  writeFileSync(users, JSON.stringify({ version, users: all.slice(0, 1) }));
  for (const path of [join(folder, 'db/shop/lamps/tokens.conf'), manual]) rmSync(path);

  const after = await (await startProcess(folder)).connect();
  expect(await after.run('list-users')).toEqual([{ user: 'ada', roles: [] }]);
  expect(await after.run('list-tokens')).toEqual([]);
  expect(existsSync(manual) && readFileSync(manual, 'utf8')).toBe('Plug it in.');
});
