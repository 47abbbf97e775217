/** Runs the examples of the README and the manual. */

import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { beforeAll, expect, test } from 'vitest';
import { MODES } from '../../dist/frontends/json/modes.js';
import { blocksOf } from '../support/manual.js';
import { CLEAN_ENVIRONMENT, filesUnder, PROJECT, startProcess, temporaryFolder } from '../support/servers.js';

let server;
beforeAll(async () => {
  server = await startProcess(temporaryFolder());
});

test('the quick start, pasted into a shell, prints what its comments say', async () => {
  const script = blocksOf(join(PROJECT, 'README.md'), 'sh').find((block) => block.includes('create-object'));
  const env = { ...CLEAN_ENVIRONMENT, SHARDWELL_PORT: String(server.port) };
  const { stdout } = await promisify(execFile)('bash', ['-e', '-c', script], { cwd: PROJECT, env });
  expect(stdout.trim().split('\n')).toEqual([...script.matchAll(/^# (.*)$/gm)].map(([, reply]) => reply));
});

test('in the manual, each request gets the reply shown under it', async () => {
  const client = await server.connect();
  const blocks = filesUnder(join(PROJECT, 'docs'), '.md').flatMap((path) => blocksOf(path, 'wire'));
  const exchanges = [...blocks.join('').matchAll(/^> (.*)\n< (.*)$/gm)];
  expect(exchanges.length).toBeGreaterThan(5);
  for (const [, request, reply] of exchanges) expect(await client.raw(request)).toBe(reply);
});

test('the protocol page names every mode and every error code', () => {
  const page = readFileSync(join(PROJECT, 'docs/protocol.md'), 'utf8');
  const codes = [...readFileSync(join(PROJECT, 'src/base/errors.ts'), 'utf8').matchAll(/^ {2}\| '(\w+)'/gm)].map(
    ([, code]) => code,
  );
  expect([...MODES.keys(), ...codes].filter((name) => !page.includes(`\`${name}\``))).toEqual([]);
});
