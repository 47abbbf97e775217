import { dirname } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { readWholeFile } from '../../dist/storage/disk/disk.js';
import { DamageError } from '../../dist/storage/file-format.js';
import { repairRoot } from '../../dist/storage/repair/repair-root.js';
import { FaultyDisk } from '../simulation/faulty-disk.js';
import { Simulation } from '../simulation/simulation.js';
import { Random, range, SEED } from '../support/random.js';

const ROUNDS = Number(process.env.ROUNDS ?? 30);
const ITEMS = { dir: 'shop', object: 'items' };
const CALM = { checkpointBytes: 2 ** 30, checkpointIntervalMs: 1e9, minCompactionBytes: 2 ** 30, manyTenants: 200 };
const DAMAGED = { code: 'data_damaged' };
const KEYS = range(64).map((n) => `k${n}`);
const CONTENT = Buffer.from('the stored file').toString('base64');

/** Killed, with commits in the journal. `plain` has no index and no saved key directory to tell what was lost. */
const worlds = {};
const model = {};

async function start(disk: FaultyDisk, tuning = {}) {
  const options = { historyRetainMs: 1e9, tuning: { ...CALM, ...tuning } };
  const simulation = await new Simulation(disk, new Random(SEED), options).start();
  const send = simulation.connect(ITEMS);
  return { simulation, ask: (mode: string, parameters = {}) => simulation.until(send(mode, parameters)) };
}

async function build(indexes: string[], minUnsavedKeysBytes: number) {
  const disk = new FaultyDisk();
  let { simulation, ask } = await start(disk, { minUnsavedKeysBytes });
  const write = (keys: string[], word: string) => {
    for (const key of keys) model[key] = { text: `${word}-${key}-end` };
    return ask('bulk-insert', { records: Object.fromEntries(keys.map((key) => [key, model[key]])) });
  };
  for (const dir of ['shop', 'other']) await ask('create-object', { dir, fields: ['text:varchar:40'], indexes });
  await write(KEYS, 'first');
  await write(KEYS.slice(0, 20), 'second');
  await ask('bulk-delete', { keys: KEYS.slice(15, 30) });
  for (const key of KEYS.slice(15, 30)) delete model[key];
  await ask('put-file', { filename: 'note', data: CONTENT });
  await simulation.stop();
  ({ simulation, ask } = await start(disk));
  for (const key of ['k0', 'k40', 'k41']) await write([key], 'journalled');
  await ask('insert', { dir: 'other', key: 'last', value: { text: 'last-frame' } });
  return disk;
}

beforeAll(async () => {
  worlds.indexed = await build(['text'], 1);
  worlds.plain = await build([], 2 ** 30);
});

const accessTo = (disk: FaultyDisk) => disk.connect(queueMicrotask);
const contentOf = (disk: FaultyDisk, path: string) => readWholeFile(accessTo(disk), path);

function filesOf(disk: FaultyDisk, folder = '/db') {
  const access = accessTo(disk);
  return access
    .list(folder)
    .map((name) => `${folder}/${name}`)
    .flatMap((path) => (access.sizeOf(path) === undefined ? filesOf(disk, path) : [path]));
}

async function rewrite(disk: FaultyDisk, path: string, change: (bytes: Buffer) => Buffer) {
  const bytes = change(contentOf(disk, path));
  const file = accessTo(disk).open(path, 'create');
  file.write(bytes, 0, bytes.length, 0);
  await file.sync();
}

const flip = (disk: FaultyDisk, path: string, offset: number, mask = 0x10) =>
  rewrite(disk, path, (bytes) => bytes.fill(bytes[offset] ^ mask, offset, offset + 1));

async function spoil(disk: FaultyDisk, ending: string, text: string) {
  const path = filesOf(disk).find((one) => one.endsWith(ending) && contentOf(disk, one).includes(text));
  await flip(disk, path, contentOf(disk, path).lastIndexOf(text));
  return path;
}

async function repair(disk: FaultyDisk, access = accessTo(disk)) {
  const findings = [];
  const host = {
    disk: access,
    clock: { now: () => 1_800_000_100_000 },
    randomBytes: (count: number) => new Random(SEED).bytes(count),
  };
  await repairRoot(host, '/db', (finding) => findings.push(finding));
  expect(new Simulation(disk, new Random(SEED)).defects()).toEqual([]);
  return findings;
}

const keysOf = (findings) => findings.filter(({ key }) => key).map(({ verdict, key }) => `${verdict} ${key}`);

/** The keys that are not as they were written, by a server that then stops with nothing for `check` to find. */
async function changedKeys(disk: FaultyDisk) {
  const { simulation, ask } = await start(disk);
  const found = Object.fromEntries((await ask('find', { criteria: [] })).map(({ key, value }) => [key, value]));
  await simulation.stop();
  expect(simulation.defects()).toEqual([]);
  return KEYS.filter((key) => found[key]?.text !== model[key]?.text);
}

test.each(['indexed', 'plain'])(
  'repair names a lost record and an older version, and keeps the files (%s)',
  async (name) => {
    const disk = worlds[name].afterKill();
    const paths = [await spoil(disk, '.shard', 'first-k50-end'), await spoil(disk, '.shard', 'second-k5-end')];
    await spoil(disk, '.shard', 'first-k6-end');
    const before = paths.map((path) => contentOf(disk, path));
    expect(keysOf(await repair(disk)).sort()).toEqual(['lost k50', 'older k5']);
    expect(await changedKeys(disk)).toEqual(['k5', 'k50']);
    expect(paths.map((path) => contentOf(disk, path.replace('/db', '/db/.damaged')))).toEqual(before);
    expect(await repair(disk)).toEqual([]);
  },
);

test.each([
  ['indexed', 'mended k20', []],
  ['plain', 'older k20', ['k20']],
])('a record whose delete is damaged stays deleted, or is listed (%s)', async (name, finding, changed) => {
  const disk = worlds[name].afterKill();
  const path = filesOf(disk).find((one) => one.endsWith('.shard') && contentOf(disk, one).includes('k20'));
  await flip(disk, path, contentOf(disk, path).lastIndexOf('k20') - 40);
  expect(keysOf(await repair(disk))).toEqual([finding]);
  expect(await changedKeys(disk)).toEqual(changed);
});

test(
  'whatever is flipped, zeroed, cut or removed, repair leaves a sound database, and lists all that changed',
  async () => {
    for (const round of range(ROUNDS)) {
      const random = new Random(SEED + round);
      const disk = random.pick(Object.values(worlds)).afterKill();
      const pattern = random.pick([/shop.*shard$/, /shop.*shard$/, /shop/, /journal|manifest/]);
      const path = random.pick(filesOf(disk).filter((one) => pattern.test(one)));
      const size = contentOf(disk, path).findLastIndex(Boolean) + 1;
      const offset = random.below(size);
      const harm = random.pick(
        path.endsWith('.segment') ? ['flip'] : ['flip', 'flip', 'flip', 'zero', 'cut', 'remove'],
      );
      if (harm === 'flip') await flip(disk, path, offset, 1 + random.below(255));
      if (harm === 'zero') await rewrite(disk, path, (bytes) => bytes.fill(0, offset, Math.min(size, offset + 150)));
      if (harm === 'cut') await rewrite(disk, path, (bytes) => bytes.subarray(0, offset));
      if (harm === 'remove') accessTo(disk).remove(path);
      const findings = await repair(disk);
      const saysLost = findings.some(({ verdict }) => verdict === 'lost');
      const { simulation, ask } = await start(disk);
      const context = `SEED=${SEED + round}: ${harm} ${path} at ${offset}`;
      const found = Object.fromEntries((await ask('find', { criteria: [] })).map(({ key, value }) => [key, value]));
      const changed = KEYS.filter((key) => found[key]?.text !== model[key]?.text);
      for (const key of changed) {
        // A key that is gone, or that a lost frame wrote, may have left no name.
        const mayBeUnnamed = found[key] === undefined || path.endsWith('.segment');
        expect(
          findings.some((finding) => finding.key === key) || (mayBeUnnamed && saysLost),
          `${context}: ${key}`,
        ).toBe(true);
      }
      if (harm === 'flip') expect(changed.length, context).toBeLessThanOrEqual(1);
      if (!saysLost) expect((await ask('get-file', { filename: 'note' })).data, context).toBe(CONTENT);
      await simulation.stop();
      expect(simulation.defects(), context).toEqual([]);
    }
  },
  1000 * ROUNDS,
);

test('a sector whose reading throws costs only the entries in it', async () => {
  const disk = worlds.indexed.afterKill();
  const path = filesOf(disk, '/db/shop').find((one) => one.endsWith('.shard') && contentOf(disk, one).length > 600);
  const access = accessTo(disk);
  const open = (opened: string, mode: string) => {
    const file = access.open(opened, mode);
    const read = (target: Buffer, start: number, length: number, position: number) => {
      if (position + length > 512) throw new DamageError(path, 512, 'the sector is unreadable');
      return file.read(target, start, length, position);
    };
    return opened === path ? { ...file, read } : file;
  };
  const findings = await repair(disk, { ...access, open });
  const starts = findings.flatMap(({ text }) => /entries from offset (\d+)/.exec(text)?.[1] ?? []).map(Number);
  expect(starts.map((start) => start > 400 && start <= 512)).toEqual([true]);
});

test('a damaged shard stays in its folder until the manifest names its successor', async () => {
  const disk = worlds.plain.afterKill();
  const path = await spoil(disk, '.shard', 'second-k5-end');
  const renamed = [];
  disk.onStep = (action, to) => void (action === 'rename' && /shard|manifest$/.test(to) && renamed.push(to));
  await repair(disk);
  expect(renamed).toEqual([`${path}.damaged`, '/db/shop/.manifest', path.replace('/db', '/db/.damaged')]);
});

test('a repair that loses power at any step can run again', async () => {
  const damaged = worlds.indexed.afterKill();
  await spoil(damaged, '.shard', 'second-k5-end');
  await spoil(damaged, '.segment', 'journalled-k40');
  await spoil(damaged, 'shop/.manifest', 'items');
  await spoil(damaged, 'files/note', 'stored');
  const random = new Random(SEED);
  const cuts = [];
  damaged.onStep = () => void cuts.push(damaged.afterPowerCut(random));
  await repair(damaged);
  expect(cuts.length).toBeGreaterThan(50);
  const shardsOf = (disk: FaultyDisk) =>
    filesOf(disk, '/db/shop')
      .filter((path) => path.endsWith('.shard'))
      .map((path) => contentOf(disk, path).toString('hex'));
  for (const [step, disk] of cuts.entries()) {
    if (step % 3 !== SEED % 3 && process.env.ROUNDS === undefined) continue;
    await repair(disk);
    const reports = filesOf(disk, '/db/.damaged/.reports').map((path) => contentOf(disk, path));
    expect(reports.join('')).toMatch(/older: .*key "k5"/);
    expect(shardsOf(disk)).toEqual(expect.arrayContaining(shardsOf(damaged)));
    expect(await changedKeys(disk)).toEqual(['k5', 'k40']);
  }
});

test.each(['indexed', 'plain'])(
  'a shard that replay finds damaged stops alone, and its writes are kept (%s)',
  async (name) => {
    const disk = worlds[name].afterKill();
    const path = await spoil(disk, '.shard', 'first-k40-end');
    const elsewhere = KEYS.slice(42).find((key) => !contentOf(disk, path).includes(key));
    for (const _ of range(2)) {
      const { simulation, ask } = await start(disk);
      expect(await ask('get', { key: 'k40' })).toMatchObject({ ...DAMAGED, error: expect.stringContaining(path) });
      expect(await ask('count', { criteria: [] })).toMatchObject(DAMAGED);
      expect(await ask('update', { key: elsewhere, value: model[elsewhere] })).toMatchObject({ status: 'updated' });
      await simulation.stop();
    }
    expect(keysOf(await repair(disk))).toEqual([]);
    expect(await changedKeys(disk)).toEqual([]);
  },
);

test('a tenant without its manifest stops alone, and its commits outlast checkpoints and restarts', async () => {
  const disk = worlds.indexed.afterKill();
  accessTo(disk).remove('/db/shop/.manifest');
  for (const key of ['one', 'two']) {
    const { simulation, ask } = await start(disk, { checkpointBytes: 1 });
    expect(await ask('get', { key: 'k1' })).toMatchObject({ ...DAMAGED, error: expect.stringContaining('.manifest') });
    expect(await ask('insert', { dir: 'other', key, value: {} })).toMatchObject({ status: 'inserted' });
    await simulation.until(simulation.sleep(1000));
    await simulation.stop();
  }
  expect(filesOf(disk)).not.toContain(filesOf(worlds.indexed).find((path) => path.endsWith('.segment')));
  expect(await repair(disk)).toMatchObject([{ verdict: 'mended' }]);
  expect(await changedKeys(disk)).toEqual([]);
});

test('without a manifest or its copy, the shard files are kept aside and the tenant starts empty', async () => {
  const disk = worlds.plain.afterKill();
  const shard = filesOf(disk, '/db/shop').find((path) => path.endsWith('.shard'));
  for (const name of ['.manifest', '.manifest-copy']) await spoil(disk, `shop/${name}`, 'items');
  expect(await repair(disk)).toContainEqual(expect.objectContaining({ verdict: 'lost', path: dirname(shard) }));
  expect(filesOf(disk)).toContain(shard.replace('/db', '/db/.damaged'));
  const { ask } = await start(disk);
  expect(await ask('size')).toMatchObject({ code: 'object_not_found' });
  expect(await ask('size', { dir: 'other' })).toBe(1);
});

test('a damaged or missing stored file is an error, also after a restore, and is not backed up', async () => {
  const disk = worlds.plain.afterKill();
  const { simulation, ask } = await start(disk);
  await ask('restore', { from: (await ask('backup')).path, force: true });
  const path = await spoil(disk, 'items/files/note', 'stored');
  const damaged = { ...DAMAGED, error: expect.stringContaining(path) };
  expect(await ask('get-file', { filename: 'note' })).toMatchObject(damaged);
  expect(await ask('backup')).toMatchObject(damaged);
  expect(simulation.defects()).toMatchObject([{ path }]);
  accessTo(disk).remove(path);
  expect(await ask('get-file', { filename: 'note' })).toMatchObject(damaged);
  expect(await ask('delete-file', { filename: 'note' })).toMatchObject({ status: 'deleted' });
  expect(await ask('get-file', { filename: 'note' })).toMatchObject({ code: 'file_not_found' });
});

test('a power cut while a stored file is replaced leaves one that passes its checksum', async () => {
  const disk = worlds.plain.afterKill();
  const { ask } = await start(disk);
  const random = new Random(SEED);
  const cuts = [];
  disk.onStep = () => void cuts.push(disk.afterPowerCut(random));
  for (const filename of ['note', 'new']) await ask('put-file', { filename, data: 'bmV3' });
  await ask('delete-file', { filename: 'note' });
  expect(cuts.length).toBeGreaterThan(20);
  for (const cut of cuts) expect(new Simulation(cut, random).defects()).toEqual([]);
});
