import { expect, test } from 'vitest';
import { Random, range, SEED } from '../support/random.js';
import { FaultyDisk } from './faulty-disk.js';
import { Simulation } from './simulation.js';
import { CREATE, randomWrite, readBack } from './workload.js';

const THINGS = { dir: 'north', object: 'things' };
const REFUSALS = ['write_failed', 'unavailable', 'disk_error'];

async function started(seed: number) {
  const random = new Random(seed);
  const disk = new FaultyDisk();
  const simulation = await new Simulation(disk, random).start();
  const send = simulation.connect(THINGS);
  await simulation.until(send(CREATE.mode, CREATE.parameters));
  return { random, disk, simulation, send };
}

/** The model takes exactly the writes that were not refused, so a refused one must leave no trace. */
async function writeThroughFaults(simulation: Simulation, send, random: Random, beforeWrite = () => {}) {
  let model = {};
  let refused = 0;
  for (let serial = 0; serial < 80; serial++) {
    const { mode, parameters, apply } = model === null ? CREATE : randomWrite(random, serial);
    const replying = send(mode, parameters);
    beforeWrite();
    const { code } = await replying;
    if (REFUSALS.includes(code)) refused++;
    else model = apply(model);
    if (REFUSALS.includes(code)) await simulation.sleep(200);
  }
  return { model, refused };
}

async function expectWhole({ random, disk, simulation, send }, model) {
  await simulation.until(simulation.sleep(12_000));
  expect(await simulation.until(readBack(send))).toEqual(model);
  const restarted = await new Simulation(disk.afterPowerCut(random), random).start();
  expect(await restarted.until(readBack(restarted.connect(THINGS)))).toEqual(model);
  await restarted.stop();
  expect(restarted.defects()).toEqual([]);
  expect([...simulation.log, ...restarted.log].filter((line) => /invariant|Error:/.test(line))).toEqual([]);
}

test('a write or sync that fails refuses its commits, and the engine recovers by itself', async () => {
  let refusals = 0;
  for (const round of range(20)) {
    const world = await started(SEED + round);
    world.disk.onStep = () => (world.random.chance(0.008) ? world.random.pick(['EIO', 'ENOSPC']) : undefined);
    const { model, refused } = await world.simulation.until(
      writeThroughFaults(world.simulation, world.send, world.random),
    );
    world.disk.onStep = () => undefined;
    refusals += refused;
    await expectWhole(world, model);
  }
  expect(refusals).toBeGreaterThan(10);
});

test('a worker that dies fails its requests, and nothing acknowledged is lost', async () => {
  let refusals = 0;
  for (const round of range(10)) {
    const world = await started(SEED + round);
    const { simulation, random } = world;
    const maybeKill = () =>
      random.chance(0.08) && simulation.sleep(random.below(8)).then(random.pick(simulation.killers.slice(-3)));
    const { model, refused } = await simulation.until(writeThroughFaults(simulation, world.send, random, maybeKill));
    refusals += refused;
    await expectWhole(world, model);
  }
  expect(refusals).toBeGreaterThan(5);
});

test('while the disk is full, writes are refused and reads go on; then writes resume', async () => {
  const { disk, simulation, send } = await started(SEED);
  const record = { n: 1, tag: 'kept' };
  await simulation.until(send('insert', { key: 'k1', value: record }));
  await simulation.until(send(CREATE.mode, { ...CREATE.parameters, object: 'others' }));
  disk.onStep = (action) => (action === 'write' ? 'ENOSPC' : undefined);
  expect(await simulation.until(send('drop-object', { object: 'others' }))).toMatchObject({ code: 'write_failed' });
  expect(await simulation.until(send('delete', { key: 'k1' }))).toMatchObject({ code: 'write_failed' });
  await simulation.until(simulation.sleep(3000));
  expect(await simulation.until(readBack(send))).toEqual({ k1: record });
  expect(await simulation.until(send('size', { object: 'others' }))).toBe(0);

  disk.onStep = () => undefined;
  await simulation.until(simulation.sleep(6000));
  expect(await simulation.until(send('size', { object: 'others' }))).toBe(0);
  expect(await simulation.until(send('delete', { key: 'k1' }))).toMatchObject({ status: 'deleted' });
});

test('a start on a full disk serves reads, says why it refuses writes, and takes them once there is room', async () => {
  const { random, disk, simulation, send } = await started(SEED);
  const record = { n: 1, tag: 'kept' };
  await simulation.until(send('insert', { key: 'k1', value: record }));
  const full = disk.afterKill();
  full.onStep = (action) => (action === 'write' ? 'ENOSPC' : undefined);
  const restarted = await new Simulation(full, random).start();
  const ask = restarted.connect(THINGS);
  const expectOnlyReads = async () => {
    await restarted.until(restarted.sleep(6000));
    expect(await restarted.until(readBack(ask))).toEqual({ k1: record });
    expect(await restarted.until(ask('delete', { key: 'k1' }))).toMatchObject({
      code: 'write_failed',
      error: expect.stringContaining('the disk is full'),
    });
  };
  await expectOnlyReads();
  // There is room to begin a recovery, and none to end it.
  full.onStep = (action, path) => (action === 'write' && /shard|manifest/.test(path) ? 'ENOSPC' : undefined);
  await expectOnlyReads();

  full.onStep = () => undefined;
  await restarted.until(restarted.sleep(6000));
  expect(await restarted.until(ask('insert', { key: 'k2', value: record }))).toMatchObject({ status: 'inserted' });
  await expectWhole({ random, disk: full, simulation: restarted, send: ask }, { k1: record, k2: record });
});

test('a replay that a full disk does not take is read from memory', async () => {
  const [random, disk] = [new Random(SEED), new FaultyDisk()];
  const options = { cacheBytes: 2 ** 24, tuning: { checkpointBytes: 2 ** 30, minCompactionBytes: 2 ** 30 } };
  const simulation = await new Simulation(disk, random, options).start();
  const send = simulation.connect(THINGS);
  await simulation.until(send('create-object', { fields: ['n:int', 'text:varchar:60000'] }));
  for (const n of range(6))
    await simulation.until(send('insert', { key: 'k', value: { n, text: 'x'.repeat(60_000) } }));
  await simulation.until(send('add-index', { field: 'n' }));
  const full = disk.afterKill();
  full.onStep = (action) => (action === 'write' ? 'ENOSPC' : undefined);
  const restarted = await new Simulation(full, random, options).start();
  expect(await restarted.until(restarted.connect(THINGS)('get', { key: 'k' }))).toMatchObject({ n: 5 });
});

test('a vacuum that finds no room gives up, and writes go on', async () => {
  const options = { cacheBytes: 2 ** 24, tuning: { minCompactionBytes: 2 ** 30 } };
  const simulation = await new Simulation(new FaultyDisk(), new Random(SEED), options).start();
  const send = simulation.connect(THINGS);
  const names = [...'abcde'];
  const value = Object.fromEntries(names.map((name) => [name, 'x'.repeat(60_000)]));
  await simulation.until(send('create-object', { fields: names.map((name) => `${name}:varchar:60000`) }));
  for (const _ of range(2)) await simulation.until(send('insert', { key: 'k', value }));
  simulation.disk.onStep = (action, path) => (action === 'write' && path.endsWith('.2.shard') ? 'ENOSPC' : undefined);
  expect(await simulation.until(send('vacuum'))).toMatchObject({ code: 'disk_error' });
  expect(await simulation.until(send('delete', { key: 'k' }))).toMatchObject({ status: 'deleted' });
  expect(simulation.log.filter((line) => line.includes('writes are stopped'))).toEqual([]);
});

test('an idle tenant is closed, and opens again with all that it had', async () => {
  const simulation = await new Simulation(new FaultyDisk(), new Random(SEED), {
    tuning: { idleTenantMs: 1000 },
  }).start();
  const send = simulation.connect(THINGS);
  const opened = [];
  await simulation.until(send(CREATE.mode, CREATE.parameters));
  for (const n of range(3)) {
    await simulation.until(send('insert', { key: `k${n}`, value: { n } }));
    await simulation.until(simulation.sleep(10_000));
    // Opening a table that has files begins by syncing its tenant's folder.
    simulation.disk.onStep = (_action, path) => void (path === '/db/north' && opened.push(n));
    expect(Object.keys(await simulation.until(readBack(send)))).toHaveLength(n + 1);
    simulation.disk.onStep = () => undefined;
  }
  expect(new Set(opened).size).toBe(3);
  await simulation.stop();
  expect(simulation.defects()).toEqual([]);
});
