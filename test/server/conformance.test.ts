import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { filesUnder, PROJECT, runNode, startProcess, temporaryFolder } from '../support/servers.js';

const FOLDER = join(PROJECT, 'test/conformance');
let server;

beforeAll(async () => {
  server = await startProcess(temporaryFolder());
});

test.each(filesUnder(FOLDER, '.jsonl').map((path) => path.slice(FOLDER.length + 1)))('%s', async (name) => {
  const { code, stdout } = await runNode(['run.mjs', '--port', String(server.port), name], FOLDER);
  expect(stdout).toMatch(/^[1-9]\d* passed, 0 failed\n$/);
  expect(code).toBe(0);
});
