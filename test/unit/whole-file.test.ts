import { existsSync, fstatSync, statSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { writeWholeFile } from '../../dist/cli/whole-file.js';
import { temporaryFolder } from '../support/servers.js';

test('a written file is synced before it has its name, and its folder after', async () => {
  const folder = temporaryFolder();
  const path = join(folder, 'export');
  const handle = await open(folder);
  await handle.close();
  const synced: [number, boolean][] = [];
  vi.spyOn(Object.getPrototypeOf(handle), 'sync').mockImplementation(async function () {
    synced.push([fstatSync(this.fd).ino, existsSync(path)]);
  });
  await writeWholeFile(path, (file) => file.appendFile('rows'));
  expect(synced).toEqual([
    [statSync(path).ino, false],
    [statSync(folder).ino, true],
  ]);
});
