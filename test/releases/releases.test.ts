/** Data that a release has stored opens, whole, in every later one. */
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { runCli, startProcess, temporaryFolder } from '../support/servers.js';
import { FOLDER, OPERATOR, prepare, ROOTS } from './roots.js';

const FORMATS = readdirSync(import.meta.dirname).filter((name) => name.startsWith('format-'));
const CASES = FORMATS.flatMap((format) => Object.keys(ROOTS).map((name) => [format, name]));

test.each(CASES)('the %s DB_ROOT "%s" gives the replies that its release gave', async (format, name) => {
  const [folder, saved] = [temporaryFolder(), join(import.meta.dirname, format, name)];
  const settings = prepare(folder, name);
  execFileSync('tar', ['--no-same-owner', '-xzf', `${saved}.tar.gz`], { cwd: folder });
  const environment = Object.fromEntries(Object.entries(settings).map(([key, value]) => [`SHARDWELL_${key}`, value]));
  const check = async () => (await runCli(folder, ['check'], environment)).stdout;
  expect(await check()).toMatch(/^ok /);

  const server = await startProcess(folder, settings);
  const client = await server.connect({ auth: OPERATOR });
  const wire = readFileSync(`${saved}.wire`, 'utf8').replaceAll(FOLDER, folder);
  const steps = [...wire.matchAll(/^> (.*)\n< (.*)$/gm)];
  expect(steps.length).toBeGreaterThan(80);
  for (const [, request, reply] of steps) {
    const { mode, ...parameters } = JSON.parse(request);
    expect(withoutHint(await client.text(mode, parameters)), request).toBe(withoutHint(reply));
  }
  for (const mode of ['verify', 'backup']) await client.run(mode, { dir: 'shop' });
  const { token } = await client.run('login', { user: 'ada', password: 'a long phrase' });
  expect((await client.run('whoami', { auth: token })).rights).toEqual([{ perm: 'r', dir: 'shop' }]);

  const everything = { dir: 'shop', object: 'lamps', criteria: [], order_by: 'key' };
  const lamps = await client.text('find', everything);
  await server.kill();
  const restarted = await startProcess(folder, settings);
  expect(await (await restarted.connect({ auth: OPERATOR })).text('find', everything)).toBe(lamps);
  await restarted.stop();
  expect(await check()).toMatch(/^ok /);
});

/** A hint is for people, and may be worded anew. */
function withoutHint(reply: string) {
  return reply.startsWith('{"error":') ? JSON.stringify({ ...JSON.parse(reply), hint: undefined }) : reply;
}
