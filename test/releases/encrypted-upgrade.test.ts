/** The first start on an encrypted DB_ROOT of format 1 encrypts its files anew. */
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { readablePart } from '../../dist/storage/damaged-file.js';
import { readWholeFile } from '../../dist/storage/disk.js';
import { encryptedDisk } from '../../dist/storage/encryption/encrypted-disk.js';
import { headAt } from '../../dist/storage/encryption/file-head.js';
import { upgradeEncryptedFiles } from '../../dist/storage/encryption/upgrade.js';
import { nodeDisk } from '../../dist/storage/node-disk.js';
import { FaultyDisk } from '../simulation/faulty-disk.js';
import { Random, SEED } from '../support/random.js';
import { filesUnder, temporaryFolder } from '../support/servers.js';
import { keysIn, prepare } from './roots.js';

const plainOf = (faulty: FaultyDisk) => faulty.connect((action) => action());

async function put(disk, path: string, bytes: Buffer) {
  disk.makeFolder(dirname(path));
  const file = disk.open(path, 'create');
  file.write(bytes, 0, bytes.length, 0);
  await file.sync();
  for (let folder = path; folder !== '/'; folder = dirname(folder)) await disk.syncFolder(dirname(folder));
}

test('it may lose power at any step, changes no content, and leaves no file that fits another place', async () => {
  const [folder, random] = [temporaryFolder(), new Random(SEED)];
  const settings = prepare(folder, 'encrypted');
  execFileSync('tar', ['--no-same-owner', '-xzf', join(import.meta.dirname, 'format-1/encrypted.tar.gz')], {
    cwd: folder,
  });
  const root = join(folder, 'db');
  const keys = keysIn(folder, settings);
  const paths = filesUnder(root).filter((path) => headAt(nodeDisk, path) !== undefined);
  const contentsOn = (plain) =>
    paths.map((path) => {
      const read = path.endsWith('.index') ? readablePart : readWholeFile;
      return read(encryptedDisk(plain, root, keys), path).toString('latin1');
    });
  const contents = contentsOn(nodeDisk);

  let faulty = new FaultyDisk();
  for (const path of filesUnder(root)) await put(plainOf(faulty), path, readFileSync(path));
  let cuts = 0;
  for (let isWhole = false; !isWhole; cuts++) {
    let steps = 1 + random.below(10 + 2 * cuts);
    faulty.onStep = () => (--steps <= 0 ? 'EIO' : undefined);
    const upgrade = upgradeEncryptedFiles(encryptedDisk(plainOf(faulty), root, keys), root);
    isWhole = await upgrade.then(
      () => true,
      () => false,
    );
    faulty = faulty.afterPowerCut(random);
    expect(contentsOn(plainOf(faulty))).toEqual(contents);
  }
  expect(cuts).toBeGreaterThan(5);

  const plain = plainOf(faulty);
  const unbound = paths.filter((path) => headAt(plain, path).placeDigest === undefined);
  expect(unbound).toEqual(paths.filter((path) => path.includes('/backup/')));
  const stored = paths.find((path) => basename(dirname(path)) === 'files');
  expect(plain.list(dirname(stored))).toEqual(nodeDisk.list(dirname(stored)));
  await put(plain, stored, readFileSync(unbound[0]));
  expect(() => contentsOn(plain)).toThrow('it has format 1, and the rest of its tenant has not');
});
