/** One server for each DB_ROOT, and commands that reach that one or none. */
import { spawn } from 'node:child_process';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { sqlClient } from '../sql/support.js';
import { onCleanup, runCli, startProcess, temporaryFolder, unusedPort } from '../support/servers.js';

test('a command for a stopped DB_ROOT does not reach the server of another', async () => {
  const [stopped, running, port] = [temporaryFolder(), temporaryFolder(), await unusedPort()];
  await (await startProcess(stopped, { PORT: port })).kill();
  const other = await sqlClient(await startProcess(running, { PORT: port }));
  await other.run('CREATE TABLE t (n INT); INSERT INTO t VALUES (1)');
  for (const folder of [stopped, running]) writeFileSync(join(folder, 'db.env'), `PORT=${port}\n`);
  for (const [cwd, flags] of [
    [running, ['--db-root', join(stopped, 'db')]],
    [running, ['--db-root', join(stopped, 'db'), '--host', '127.0.0.1']],
    [stopped, []],
  ]) {
    expect(await runCli(cwd, ['sql', ...flags, 'DELETE FROM t WHERE true'])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(`No server is running on ${stopped}/db`),
    });
  }
  expect(await other.rows('SELECT n FROM t')).toEqual([[1]]);
});

test('with the lock file removed, no second server starts, and stop finds the first', async () => {
  const folder = temporaryFolder();
  await startProcess(folder);
  rmSync(join(folder, 'db/.shard-db.lock'));
  await expect(startProcess(folder)).rejects.toThrow('a server is already running');
  expect((await runCli(folder, ['check'])).stderr).toContain('a server is already running');
  expect(await runCli(folder, ['stop'])).toMatchObject({ code: 0 });
  await startProcess(folder);
});

test("stop signals the holder of the lock, and not whoever has the holder's pid of another namespace", async () => {
  const folder = temporaryFolder();
  const server = await startProcess(folder);
  const bystander = spawn('sleep', ['600']);
  onCleanup(() => bystander.kill());
  const lock = join(folder, 'db/.shard-db.lock');
  writeFileSync(lock, readFileSync(lock, 'utf8').replace(/^\d+/, `${bystander.pid}`));
  expect((await runCli(folder, ['stop'])).stdout).toContain(`pid ${server.pid}`);
  expect(bystander.signalCode).toBe(null);
});
