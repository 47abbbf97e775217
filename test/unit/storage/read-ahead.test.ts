import { writeFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { ReadAhead } from '../../../dist/storage/disk/read-ahead.js';
import { range } from '../../support/random.js';
import { temporaryFolder, until } from '../../support/servers.js';

test('a file is read through once, and only if its reads keep waiting', async () => {
  const folder = temporaryFolder();
  const [quick, slow] = [join(folder, 'quick'), join(folder, 'slow')];
  writeFileSync(quick, Buffer.alloc(5 * 2 ** 20));
  writeFileSync(slow, Buffer.alloc(2 * 2 ** 20 + 1));
  const probe = await open(quick);
  const read = vi.spyOn(Object.getPrototypeOf(probe), 'read');
  await probe.close();
  const note = (path: string, everyWait: number) => {
    const readAhead = new ReadAhead(path);
    for (const count of range(5000)) readAhead.note(0, count % everyWait === 0 ? 1 : 0.001);
  };
  note(quick, 100);
  note(join(folder, 'gone'), 1);
  note(slow, 2);
  await until(() => read.mock.calls.length >= 3);
  await new Promise((resolve) => setTimeout(resolve, 50));
  expect(read.mock.calls.map(([, , , position]) => position / 2 ** 20)).toEqual([0, 1, 2]);
});
