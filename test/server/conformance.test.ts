import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { filesUnder, PROJECT, runNode, startProcess, temporaryFolder } from '../support/servers.js';

const FOLDER = join(PROJECT, 'test/conformance');
const NAMES = filesUnder(FOLDER, '.jsonl').map((path) => path.slice(FOLDER.length + 1));
let servers;
let passed = 0;

beforeAll(async () => {
  const strict = temporaryFolder();
  mkdirSync(join(strict, 'db'));
  writeFileSync(join(strict, 'db/tokens.conf'), 'root-token-0123456789\n');
  servers = {
    plain: await startProcess(temporaryFolder()),
    strict: await startProcess(strict, { DISABLE_LOCALHOST_TRUST: 1 }),
  };
});

test.each(NAMES)('%s', async (name) => {
  const { port } = servers[name.includes('.strict.') ? 'strict' : 'plain'];
  const { code, stdout } = await runNode(['run.mjs', '--port', String(port), name], FOLDER);
  expect(stdout).toMatch(/^[1-9]\d* passed, 0 failed\n$/);
  expect(code).toBe(0);
  passed += Number.parseInt(stdout, 10);
});

test('that was every step', () => expect(passed).toBe(555));
