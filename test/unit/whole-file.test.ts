import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { writeWholeFile } from '../../dist/cli/whole-file.js';
import { nodeDisk } from '../../dist/storage/node-disk.js';
import { temporaryFolder } from '../support/servers.js';

test('a written file has its folder synced once it has its name', async () => {
  const folder = temporaryFolder();
  const synced: [string, boolean][] = [];
  vi.spyOn(nodeDisk, 'syncFolder').mockImplementation(async (path) => {
    synced.push([path, existsSync(join(path, 'export'))]);
  });
  await writeWholeFile(join(folder, 'export'), (file) => file.appendFile('rows'));
  expect(synced).toEqual([[folder, true]]);
});
