import { expect, test } from 'vitest';
import { FaultyDisk } from '../simulation/faulty-disk.js';
import { Simulation } from '../simulation/simulation.js';
import { Random, range, SEED } from '../support/random.js';

const THINGS = { dir: 'lab', object: 'o' };

async function started(seed: number, options = {}) {
  const [random, disk] = [new Random(seed), new FaultyDisk()];
  const simulation = await new Simulation(disk, random, options).start();
  const send = simulation.connect(THINGS);
  const ask = (mode, parameters = {}) => simulation.until(send(mode, parameters));
  await ask('create-object', { fields: ['n:int', 'spare:int'] });
  await ask('insert', { key: 'a', value: { n: 1 } });
  return { random, disk, simulation, send, ask };
}

/** Sends a statement behind slow ones, and has another connection change the object meanwhile. */
async function queuedBesideChange(seed: number, statement, change) {
  const { simulation, send, ask } = await started(seed);
  await ask('create-object', { object: 'other', fields: ['n:int'] });
  await ask('begin');
  for (const _ of range(25)) void send('get', { object: 'other', key: 'a' });
  const replies = [send(...statement), send('commit'), simulation.connect(THINGS)(...change)];
  return { ask, replies: await simulation.until(Promise.all(replies)) };
}

test('a write that waits for its turn in a transaction cannot slip past a new unique index', async () => {
  for (const round of range(4)) {
    for (const write of [
      ['insert', { key: 'b', value: { n: 1 } }],
      ['bulk-insert', { records: { b: { n: 1 } } }],
    ]) {
      const { ask, replies } = await queuedBesideChange(SEED + round, write, ['add-index', { field: 'n:unique' }]);
      const isIndexed = (await ask('describe-object')).indexes.length > 0;
      expect([isIndexed, await ask('size')]).toEqual(replies[2].code === undefined ? [true, 1] : [false, 2]);
    }
  }
});

test('a statement that waits for its turn is run on the fields that it was planned for', async () => {
  for (const round of range(4)) {
    for (const statement of [
      ['count', { criteria: { spare: 0 } }],
      ['update', { key: 'a', value: { spare: 1 }, if: { spare: 0 } }],
    ]) {
      const { replies } = await queuedBesideChange(SEED + round, statement, ['remove-field', { fields: ['spare'] }]);
      expect(replies).toMatchObject([
        statement[0] === 'count' ? 1 : { status: 'updated' },
        { status: 'committed' },
        { status: 'removed' },
      ]);
    }
  }
});

test.each([
  ['changes', { after: 'now' }, 'next'],
  ['history', { object: 'other' }, 'latest'],
])('with SYNC=none, the position that %s gives outlasts a power cut', async (mode, parameters, member) => {
  for (const round of range(8)) {
    const { random, disk, send, ask } = await started(SEED + round, { sync: 'none' });
    await ask('create-object', { object: 'other', fields: ['n:int'] });
    for (const key of range(3)) void send('insert', { key, value: {} });
    const after = (await ask(mode, parameters))[member];
    const restarted = await new Simulation(disk.afterPowerCut(random), random).start();
    expect(await restarted.until(restarted.connect(THINGS)('changes', { after }))).toEqual({
      changes: [],
      next: after,
    });
  }
});

test('a transaction cannot bring back a record that others have seen expire', async () => {
  const { simulation, ask } = await started(SEED, { tuning: { maintenanceIntervalMs: 1e12 } });
  await ask('insert', { key: 'lease', value: {}, ttl_seconds: 10 });
  await ask('begin');
  await simulation.until(simulation.sleep(20_000));
  expect(await simulation.until(simulation.connect(THINGS)('exists', { key: 'lease' }))).toBe(false);
  await ask('update', { key: 'lease', value: {}, ttl_seconds: 60 });
  expect(await ask('commit')).toMatchObject({ code: 'transaction_conflict' });
  expect(await ask('exists', { key: 'lease' })).toBe(false);
});
