/** Cases that the campaign has found, each in its shortest form. */
import { expect, test } from 'vitest';
import { Random, range, SEED } from '../support/random.js';
import { FaultyDisk } from './faulty-disk.js';
import { Simulation } from './simulation.js';
import { Tally } from './tally.js';

async function started(disk: FaultyDisk, manyTenants: number) {
  const tuning = { manyTenants, maintenanceIntervalMs: 1e9 };
  const simulation = await new Simulation(disk, new Random(SEED), { tuning }).start();
  const send = simulation.connect({ dir: 'north', object: 'things' });
  return (mode: string, parameters = {}) => simulation.until(send(mode, parameters));
}

test.each([0, 200])('reads right after a recovery use the schema that it replayed (manyTenants=%i)', async (many) => {
  const disk = new FaultyDisk();
  const before = await started(disk, many);
  await before('create-object', { fields: ['old:int', 'kept:int'] });
  await before('insert', { key: 'a', value: { old: 1, kept: 2 } });
  await before('remove-field', { fields: ['old'] });
  await before('add-field', { fields: ['added:int'] });
  await before('update', { key: 'a', value: { added: 3 } });

  const after = await started(disk.afterKill(), many);
  expect(await after('find', { criteria: [], format: 'dict' })).toEqual({ a: { kept: 2, added: 3 } });
  expect(await after('count', { criteria: { kept: 2 } })).toBe(1);
});

test('a frame that a failed sync left only in the page cache does not damage the journal', async () => {
  for (const round of range(8)) {
    const [disk, random] = [new FaultyDisk(), new Random(SEED + round)];
    const first = await started(disk, 0);
    await first('create-object', { fields: ['n:int'] });
    await first('insert', { key: 'a', value: { n: 1 } });
    let killed: FaultyDisk;
    disk.messyFailures = { random, tally: new Tally() };
    disk.onStep = (action) => {
      if (disk.messyFailures.tally.of('failed syncs that dropped pages') > 0) killed ??= disk.afterKill();
      else if (action === 'sync') return 'EIO';
      return undefined;
    };
    await first('insert', { key: 'refused', value: { n: 2 } });
    await first('size');

    const second = await started(killed, 0);
    await second('insert', { key: 'b', value: { n: 3 } });
    const seen = await second('find', { criteria: [], format: 'dict' });
    const third = await started(killed.afterPowerCut(random), 0);
    expect(await third('find', { criteria: [], format: 'dict' })).toEqual(seen);
  }
});

test('an object that a disk error keeps from opening does not pass for a dropped one', async () => {
  const [disk, random] = [new FaultyDisk(), new Random(SEED)];
  const start = async () => {
    const simulation = await new Simulation(disk, random).start();
    const send = simulation.connect({ dir: 'shop', object: 'lamps' });
    return { simulation, ask: (mode: string, parameters = {}) => simulation.until(send(mode, parameters)) };
  };
  const first = await start();
  await first.ask('create-object', { fields: ['n:int'] });
  await first.ask('insert', { key: 'a', value: { n: 1 } });
  await first.simulation.stop();
  const { ask } = await start();
  disk.onStep = (action) => (action === 'sync' ? 'EIO' : undefined);
  expect(await ask('get', { key: 'a' })).toMatchObject({ code: 'unavailable' });
});

test('a stored file whose delete a kill left unsynced does not come back under the checksum of the next', async () => {
  const path = '/db/north/things/files/a';
  const put = (ask, text: string) => ask('put-file', { filename: 'a', data: btoa(text) });
  const stopAfter = (disk: FaultyDisk, step: string) => {
    const stopped = { disk: undefined, isDue: false };
    disk.onStep = (action, where) => {
      if (stopped.isDue) stopped.disk ??= disk.afterKill();
      stopped.isDue ||= `${action} ${where}` === step;
      return undefined;
    };
    return stopped;
  };
  const disk = new FaultyDisk();
  const first = await started(disk, 0);
  await first('create-object', { fields: ['n:int'] });
  await put(first, 'old');
  const deleted = stopAfter(disk, `remove ${path}`);
  await first('delete-file', { filename: 'a' });
  const second = await started(deleted.disk, 0);
  const beforeRename = stopAfter(deleted.disk, 'write /db/north/things/.draft-file');
  expect(await put(second, 'new')).not.toHaveProperty('code');
  for (const round of range(12)) {
    const third = await started(beforeRename.disk.afterPowerCut(new Random(SEED + round)), 0);
    expect(await third('get-file', { filename: 'a' })).toMatchObject({ code: 'file_not_found' });
  }
});

test('a commit does not build on a manifest that a kill left unsynced', async () => {
  for (const round of range(16)) {
    const [disk, random] = [new FaultyDisk(), new Random(SEED + round)];
    const simulation = await new Simulation(disk, random, {
      tuning: { manyTenants: 200, maintenanceIntervalMs: 1e9 },
    }).start();
    const send = simulation.connect({ dir: 'north', object: 'things' });
    await simulation.until(send('create-object', { fields: ['n:int'] }));
    // It takes a number that only the manifest will know of.
    await simulation.until(send('delete', { key: 'absent' }));
    let killed: FaultyDisk;
    let isRenamed = false;
    disk.onStep = (action, path) => {
      if (isRenamed) killed ??= disk.afterKill();
      isRenamed ||= action === 'rename' && path.endsWith('/.manifest');
    };
    await simulation.stop();

    await (await started(killed, 0))('insert', { key: 'a', value: { n: 1 } });
    const third = await started(killed.afterPowerCut(random), 0);
    expect(await third('get', { key: 'a' })).toEqual({ n: 1 });
  }
});
