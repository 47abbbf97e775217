/** The encrypting disk, held to a plain buffer and put through power cuts. */
import { expect, test } from 'vitest';
import { readWholeFile } from '../../../dist/storage/disk/disk.js';
import { withEncryption } from '../../../dist/storage/encryption/encrypted-disk.js';
import { newDataKey, readKeyring, unwrap } from '../../../dist/storage/encryption/keyring.js';
import { encryptRoot, rewrap } from '../../../dist/storage/encryption/rekey.js';
import { keysOf } from '../../../dist/storage/encryption/unlock.js';
import { encodeHeader } from '../../../dist/storage/file-format.js';
import { FaultyDisk } from '../../simulation/faulty-disk.js';
import { Random, range, SEED } from '../../support/random.js';

const SHARD = '/db/shop/lamps/data-1/0000.1.shard';
const STORED = '/db/shop/lamps/files/catalog';
const random = new Random(SEED);
const secret = { kind: 'key', bytes: random.bytes(32) };
const keys = { data: newDataKey(), secret };

const plainOf = (faulty: FaultyDisk) => faulty.connect((action) => action());
const encryptedOf = (faulty: FaultyDisk, given = keys) => withEncryption({ disk: plainOf(faulty) }, '/db', given).disk;

async function syncedFolders(folders: string[]) {
  const faulty = new FaultyDisk();
  const disk = plainOf(faulty);
  for (const folder of folders) disk.makeFolder(folder);
  const sync = async () => {
    const parents = folders.flatMap((folder) =>
      folder.split('/').map((_, end, names) => names.slice(0, end + 1).join('/')),
    );
    for (const folder of parents) await disk.syncFolder(folder || '/');
  };
  return { faulty, sync };
}

async function created(path: string) {
  const { faulty, sync } = await syncedFolders([path.replace(/\/[^/]+$/, '')]);
  const file = encryptedOf(faulty).open(path, 'create');
  await Promise.all([file.sync(), sync()]);
  return { faulty, file };
}

test.each([SHARD, STORED])('%s reads as a plain file would, and never repeats a nonce', async (path) => {
  const { faulty, file } = await created(path);
  const [unitBytes, nonceAt] = path === SHARD ? [512, 12] : [4128, 4];
  const unitsByNonce = new Map();
  let model = Buffer.alloc(0);
  for (const step of range(300)) {
    const bytes = random.bytes(random.pick([1, 472, 4096, random.below(9000), step === 280 ? 300_000 : 7]));
    const position = random.chance(0.9) ? model.length : random.below(model.length + 1);
    if (random.chance(0.5)) file.write(bytes, 0, bytes.length, position);
    else await file.writeInBackground([bytes.subarray(0, 5), bytes.subarray(5)], position);
    const rest = path === SHARD ? [] : [model.subarray(position + bytes.length)];
    model = Buffer.concat([model.subarray(0, position), bytes, ...rest]);
    const [from, target] = [random.below(model.length + 600), Buffer.alloc(3 + random.below(9000))];
    const read = target.subarray(3, 3 + file.read(target, 3, target.length - 3, from));
    expect(read.equals(model.subarray(from, from + target.length - 3))).toBe(true);
    expect([file.size(), encryptedOf(faulty).sizeOf(path)]).toEqual([model.length, model.length]);
    const stored = readWholeFile(plainOf(faulty), path);
    for (let at = 512 + nonceAt; at < stored.length; at += unitBytes) {
      const [nonce, tag] = [stored.toString('hex', at, at + 12), stored.toString('hex', at + 12, at + 28)];
      if ((unitsByNonce.get(nonce) ?? tag) !== tag) expect.fail(`the nonce ${nonce} has come back`);
      unitsByNonce.set(nonce, tag);
    }
  }
  expect(unitsByNonce.size).toBeGreaterThan(100);
  expect(readWholeFile(encryptedOf(faulty), path).equals(model)).toBe(true);
});

test('whatever becomes of the bytes that an append or a cut touches, the part of a shard file before it stays', async () => {
  const { faulty, file } = await created(SHARD);
  const stored = plainOf(faulty).open(SHARD, 'write');
  let model = Buffer.alloc(0);
  for (const _ of range(300)) {
    model = model.subarray(0, Math.max(0, model.length - random.pick([0, 0, random.below(700)])));
    file.truncate(model.length);
    const before = readWholeFile(plainOf(faulty), SHARD);
    const bytes = random.bytes(1 + random.below(1500));
    file.write(bytes, 0, bytes.length, model.length);
    const after = readWholeFile(plainOf(faulty), SHARD);
    expect(after.subarray(0, before.length).equals(before)).toBe(true);
    if (random.chance(0.5)) model = Buffer.concat([model, bytes]);
    else {
      const at = before.length + random.below(after.length - before.length);
      const torn = random.bytes(1 + random.below(600));
      stored.write(torn, 0, torn.length, at);
    }
    expect(file.size()).toBeGreaterThanOrEqual(model.length);
    expect(readWholeFile(encryptedOf(faulty), SHARD).subarray(0, model.length).equals(model)).toBe(true);
  }
});

test('a damaged unit of a shard file costs its own bytes and no others', async () => {
  const { faulty, file } = await created(SHARD);
  const pieces = range(200).map(() => Buffer.alloc(random.pick([472, 1 + random.below(472)]), 7));
  for (const piece of pieces) file.write(piece, 0, piece.length, file.size());
  const stored = plainOf(faulty).open(SHARD, 'write');
  for (const [number, piece] of pieces.entries()) {
    if (!random.chance(0.2)) continue;
    stored.write(random.bytes(8), 0, 8, 512 * (number + 1) + random.pick([0, 4, 20]));
    piece.fill(0);
  }
  const model = Buffer.concat(pieces);
  for (const _ of range(500)) {
    const from = random.below(model.length);
    const target = Buffer.alloc(Math.min(1 + random.below(2000), model.length - from), 1);
    expect(file.read(target, 0, target.length, from)).toBe(target.length);
    expect(target.equals(model.subarray(from, from + target.length))).toBe(true);
  }
});

test('a power cut amid appends and cuts leaves the synced part of a shard file', async () => {
  let { faulty, file } = await created(SHARD);
  let synced = Buffer.alloc(0);
  for (const _ of range(150)) {
    let written = synced;
    for (const _ of range(random.below(4))) {
      const bytes = random.bytes(random.below(400));
      file.write(bytes, 0, bytes.length, written.length);
      written = Buffer.concat([written, bytes]);
      if (random.chance(0.3)) synced = await file.sync().then(() => written);
    }
    faulty = faulty.afterPowerCut(random);
    expect(readWholeFile(encryptedOf(faulty), SHARD).subarray(0, synced.length).equals(synced)).toBe(true);
    file = encryptedOf(faulty).open(SHARD, 'write');
    file.truncate(synced.length);
  }
});

test('a unit that is changed, or moved, is not read', async () => {
  const content = Buffer.alloc(3 * 4096, 7);
  const tampered = async (path: string, tamper) => {
    const { faulty, file } = await created(path);
    file.write(content, 0, content.length, 0);
    const stored = readWholeFile(plainOf(faulty), path);
    tamper(stored);
    plainOf(faulty).open(path, 'write').write(stored, 0, stored.length, 0);
    return () => readWholeFile(encryptedOf(faulty), path);
  };
  const flip = (at: number) => (stored) => stored.writeUInt8(stored[at] ^ 1, at);
  for (const at of [0, 12, 33]) expect((await tampered(STORED, flip(at)))().equals(content)).toBe(true);
  for (const at of [513, 516, 530, 544, 4639]) expect(await tampered(STORED, flip(at))).toThrow('is damaged');
  expect(await tampered(STORED, (stored) => stored.copy(stored, 512, 4640, 8768))).toThrow('fails its authentication');
  expect((await tampered(SHARD, flip(1100)))().equals(Buffer.from(content).fill(0, 472, 944))).toBe(true);
});

test('encrypting a root can lose power at any step, and is then run again', async () => {
  const files = {
    '/db/shop/.manifest': random.bytes(100),
    [SHARD]: random.bytes(3000),
    [STORED]: Buffer.concat([encodeHeader('encrypted', [1, 2, 512]), random.bytes(5000)]),
    '/db/shop/lamps/files/tokens.conf': Buffer.alloc(0),
    '/db/shop/backup/1/catalog': encodeHeader('backup', [0, 0, 0]),
    '/db/shop/backup/1/0.files/.keyring': random.bytes(9),
  };
  const conf = { '/db/shop/lamps/tokens.conf': Buffer.from('token:r\n') };
  for (let lastStep = 1, isWhole = false; !isWhole; lastStep++) {
    const { faulty, sync } = await syncedFolders(Object.keys(files).map((path) => path.replace(/\/[^/]+$/, '')));
    for (const [path, bytes] of Object.entries({ ...files, ...conf })) {
      const file = plainOf(faulty).open(path, 'create');
      await file.writeInBackground([bytes], 0).then(file.sync).then(sync);
    }
    let steps = 0;
    faulty.onStep = () => (++steps >= lastStep ? 'EIO' : undefined);
    isWhole = await encryptRoot(plainOf(faulty), '/db', secret).then(Boolean, () => false);
    const after = faulty.afterPowerCut(random);
    const unlocked = () => keysOf(plainOf(after), '/db', secret);
    try {
      unlocked();
    } catch (error) {
      expect([isWhole, error.hint]).toEqual([false, expect.stringContaining('shardwell rekey')]);
      await encryptRoot(plainOf(after), '/db', secret);
    }
    for (const [path, bytes] of Object.entries(files)) {
      expect(readWholeFile(encryptedOf(after, unlocked()), path).equals(bytes), path).toBe(true);
      expect(readWholeFile(plainOf(after), path).length).toBeGreaterThan(bytes.length);
    }
    expect(readWholeFile(plainOf(after), Object.keys(conf)[0])).toEqual(Object.values(conf)[0]);
    expect(plainOf(after).list('/db/shop/lamps/files')).toEqual(['catalog', 'tokens.conf']);
  }
});

test('encrypting a root can be killed at any step, run again, and then lose power', async () => {
  const paths = ['/db/shop/.manifest', SHARD, STORED];
  for (let lastStep = 1, isWhole = false; !isWhole; lastStep++) {
    const { faulty, sync } = await syncedFolders(paths.map((path) => path.replace(/\/[^/]+$/, '')));
    for (const path of paths) {
      const file = plainOf(faulty).open(path, 'create');
      await file
        .writeInBackground([Buffer.from(path)], 0)
        .then(file.sync)
        .then(sync);
    }
    let steps = 0;
    faulty.onStep = () => (++steps >= lastStep ? 'EIO' : undefined);
    isWhole = await encryptRoot(plainOf(faulty), '/db', secret).then(Boolean, () => false);
    const killed = faulty.afterKill();
    const keyring = readKeyring(plainOf(killed), '/db');
    if (keyring === undefined || keyring.isUnfinished) await encryptRoot(plainOf(killed), '/db', secret);
    else await rewrap(plainOf(killed), '/db', unwrap(keyring, secret, '/db'), secret);
    for (const after of range(8).map(() => killed.afterPowerCut(random))) {
      const disk = encryptedOf(after, keysOf(plainOf(after), '/db', secret));
      expect(paths.map((path) => String(readWholeFile(disk, path)))).toEqual(paths);
    }
  }
});
