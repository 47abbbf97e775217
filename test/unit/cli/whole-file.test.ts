import fs, {
  chmodSync,
  existsSync,
  fstatSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { afterEach, expect, test, vi } from 'vitest';
import { writeWholeFile } from '../../../dist/cli/whole-file.js';
import { temporaryFolder } from '../../support/servers.js';

afterEach(() => void vi.restoreAllMocks());

const writeRows = (path: string) => writeWholeFile(path, (file) => file.appendFile('rows'));

test('a written file is synced before it has its name, and its folder after', async () => {
  const folder = temporaryFolder();
  const path = join(folder, 'export');
  const handle = await open(folder);
  await handle.close();
  const synced: [number, boolean][] = [];
  vi.spyOn(Object.getPrototypeOf(handle), 'sync').mockImplementation(async function () {
    synced.push([fstatSync(this.fd).ino, existsSync(path)]);
  });
  vi.spyOn(fs, 'fsync').mockImplementation((descriptor, done) => {
    synced.push([fstatSync(descriptor).ino, existsSync(path)]);
    done(null);
  });
  await writeRows(path);
  expect(synced).toEqual([
    [statSync(path).ino, false],
    [statSync(folder).ino, true],
  ]);
});

test('a new file is private, and a replaced one keeps its mode whatever the umask', async () => {
  const path = join(temporaryFolder(), 'export');
  await writeRows(path);
  expect(statSync(path).mode & 0o777).toBe(0o600);
  chmodSync(path, 0o666);
  await writeRows(path);
  expect(statSync(path).mode & 0o777).toBe(0o666);
});

test('a link stays a link, whether its target exists, is yet to be made, or is the link itself', async () => {
  const folder = temporaryFolder();
  mkdirSync(join(folder, 'kept'));
  writeFileSync(join(folder, 'kept/old'), 'earlier');
  for (const name of ['old', 'new']) {
    symlinkSync(`kept/${name}`, join(folder, name));
    await writeRows(join(folder, name));
    expect(readlinkSync(join(folder, name))).toBe(`kept/${name}`);
    expect(readFileSync(join(folder, 'kept', name), 'utf8')).toBe('rows');
  }
  symlinkSync('loop', join(folder, 'loop'));
  await expect(writeRows(join(folder, 'loop'))).rejects.toMatchObject({ code: 'file_unreadable' });
  expect(readlinkSync(join(folder, 'loop'))).toBe('loop');
});

test('drafts do not collide, and fit beside the longest name', async () => {
  const folder = temporaryFolder();
  const names = ['export', 'x'.repeat(255)];
  for (const name of names) await writeWholeFile(join(folder, name), () => writeRows(join(folder, name)));
  expect(readdirSync(folder).sort()).toEqual(names);
});
