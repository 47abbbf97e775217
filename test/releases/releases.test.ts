/** Data that a release has stored opens, whole, in every later one. */
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { nodeDisk } from '../../dist/storage/disk/node-disk.js';
import { withEncryption } from '../../dist/storage/encryption/encrypted-disk.js';
import { readManifest } from '../../dist/storage/manifest.js';
import { runCli, startProcess, temporaryFolder } from '../support/servers.js';
import { FOLDER, keysIn, OPERATOR, prepare, ROOTS } from './roots.js';

const FORMATS = readdirSync(import.meta.dirname).filter((name) => name.startsWith('format-'));
const CASES = FORMATS.flatMap((format) => Object.keys(ROOTS).map((name) => [format, name]));

test.each(CASES)('the %s DB_ROOT "%s" gives the replies that its release gave', async (format, name) => {
  const [folder, saved] = [temporaryFolder(), join(import.meta.dirname, format, name)];
  const settings = prepare(folder, name);
  execFileSync('tar', ['--no-same-owner', '-xzf', `${saved}.tar.gz`], { cwd: folder });
  const environment = Object.fromEntries(Object.entries(settings).map(([key, value]) => [`SHARDWELL_${key}`, value]));
  const check = async () => (await runCli(folder, ['check'], environment)).stdout;
  expect(await check()).toMatch(/^ok /);
  const { commit: checkpoint } = manifestOf(folder, settings);

  const server = await startProcess(folder, settings);
  const client = await server.connect({ auth: OPERATOR });
  const wire = readFileSync(`${saved}.wire`, 'utf8').replaceAll(FOLDER, folder);
  const steps = [...wire.matchAll(/^> (.*)\n< (.*)$/gm)];
  expect(steps.length).toBeGreaterThan(80);
  // The hash of commits that were only in the journal is that of the files which this release writes for them.
  const lasting = (reply: string) =>
    withoutHint(reply).replace(/"commit":(\d+),"at":"[^"]*","hash":"\w+"/g, (link, commit) =>
      Number(commit) > checkpoint ? link.replace(/\w+"$/, '"') : link,
    );
  for (const [, request, reply] of steps) {
    const { mode, ...parameters } = JSON.parse(request);
    expect(lasting(await client.text(mode, parameters)), request).toBe(lasting(reply));
  }
  for (const mode of ['verify', 'backup']) await client.run(mode, { dir: 'shop' });
  const { token } = await client.run('login', { user: 'ada', password: 'a long phrase' });
  expect((await client.run('whoami', { auth: token })).rights).toEqual([{ perm: 'r', dir: 'shop' }]);

  expect(server.log()).not.toMatch(/WARN|ERROR/);

  const everything = { dir: 'shop', object: 'lamps', criteria: [], order_by: 'key' };
  const lamps = await client.text('find', everything);
  await server.kill();
  const restarted = await startProcess(folder, settings);
  expect(await (await restarted.connect({ auth: OPERATOR })).text('find', everything)).toBe(lamps);
  await restarted.stop();
  expect(await check()).toMatch(/^ok /);
});

function manifestOf(folder: string, settings) {
  const root = join(folder, 'db');
  return readManifest(withEncryption({ disk: nodeDisk }, root, keysIn(folder, settings)).disk, root, 'shop');
}

/** A hint is for people, and may be worded anew. */
function withoutHint(reply: string) {
  return reply.startsWith('{"error":') ? JSON.stringify({ ...JSON.parse(reply), hint: undefined }) : reply;
}
