/** The client's declarations, and the programs that the README and the manual show. */
import { execFile } from 'node:child_process';
import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { testWith } from '../deploy/programs.js';
import { blocksOf } from '../support/manual.js';
import { PROJECT, runNode, startProcess, temporaryFolder } from '../support/servers.js';

/** What a program says that it prints, in comments that start with an arrow. */
const promised = (program: string) =>
  [...program.matchAll(/(?:\/\/|#) → (.*)$/gm)].map(([, line]) => `${line}\n`).join('');

test('a wrong name or type does not compile, and row types follow from a schema', async () => {
  expect(await runNode(['node_modules/typescript/bin/tsc', '-p', 'test/client/types'], PROJECT)).toMatchObject({
    code: 0,
    stdout: '',
  });
});

test.each(['README.md', 'docs/client.md'])('the program in %s prints what it says, and ends', async (page) => {
  const folder = temporaryFolder();
  mkdirSync(join(folder, 'node_modules'));
  symlinkSync(PROJECT, join(folder, 'node_modules/shardwell'));
  const program = blocksOf(join(PROJECT, page), 'js').join('\n');
  expect(promised(program)).not.toBe('');
  expect(await runNode(['--input-type=module', '-e', program], folder)).toEqual({
    code: 0,
    stdout: promised(program),
    stderr: '',
  });
});

testWith('python3')('the Python client prints what it says', async () => {
  const { port } = await startProcess(temporaryFolder());
  const [client, usage] = blocksOf(join(PROJECT, 'docs/client.md'), 'python');
  expect(client.trim().split('\n')).toHaveLength(10);
  const { stdout } = await promisify(execFile)('python3', ['-c', `${client}\n${usage.replace('9199', String(port))}`]);
  expect(stdout).toBe(promised(usage));
});
