import { expect, test } from 'vitest';
import { FaultyDisk } from '../simulation/faulty-disk.js';
import { Simulation } from '../simulation/simulation.js';
import { objectMaker } from '../support/objects.js';
import { Random, range, SEED } from '../support/random.js';
import { until } from '../support/servers.js';

const make = objectMaker({ WORKERS: 2 });
const HOUR_MS = 3_600_000;

/** With the simulation's clock, and with no sweep unless `tuning` asks for one. */
async function started(disk: FaultyDisk, seed: number, tuning = { maintenanceIntervalMs: 1e12 }) {
  const simulation = await new Simulation(disk, new Random(seed), { tuning, historyRetainMs: 1e12 }).start();
  const send = simulation.connect({ dir: 'lab', object: 'o' });
  return {
    simulation,
    ask: (mode, parameters = {}) => simulation.until(send(mode, parameters)),
    wait: (hours) => simulation.until(simulation.sleep(hours * HOUR_MS)),
  };
}

test.each(range(3))('an expired record is gone from every read and check before it is deleted (%i)', async (round) => {
  const { ask, wait } = await started(new FaultyDisk(), SEED + round);
  await ask('create-object', { fields: ['n:int', 'tag:varchar:5'], indexes: ['n', 'tag:unique'], ttl_seconds: 7200 });
  await ask('bulk-insert', {
    records: { a: { n: 1, tag: 'a' }, b: { n: 1, tag: 'b' }, c: { n: 1 }, d: { n: 1 }, e: { n: 1 } },
  });
  await ask('insert', { key: 'ever', value: { n: 1, tag: 'e' }, ttl_seconds: 0 });
  await wait(1);
  await ask('update', { key: 'a', value: { n: 1 } });
  await ask('update', { key: 'c', value: {}, ttl_seconds: 7200 });
  await ask('bulk-update', { criteria: { key: 'd' }, value: {}, ttl_seconds: 0 });
  const { latest } = await ask('history');
  const expectLive = async (keys: string[], more = {}) => {
    const keysOf = (rows) => rows.map((row) => row.key ?? row[0]).sort();
    expect(await ask('size', more)).toBe(keys.length);
    expect(await ask('count', { criteria: { n: 1 }, ...more })).toBe(keys.length);
    expect(await ask('aggregate', { aggregates: [{ fn: 'sum', field: 'n' }], ...more })).toEqual({
      sum_n: keys.length,
    });
    expect(keysOf(await ask('find', { criteria: { n: 1 }, ...more }))).toEqual(keys);
    expect(keysOf(await ask('find', { criteria: [], order_by: 'n', limit: 9, ...more }))).toEqual(keys);
    expect(keysOf((await ask('fetch', more)).results)).toEqual(keys);
    expect(
      (await ask('find', { join: [{ object: 'o', as: 'x', local: 'n', remote: 'n', fields: ['key'] }], ...more }))
        .rows[0][3],
    ).toBe(keys[0]);
    for (const key of ['a', 'c', 'ever']) expect(await ask('exists', { key, ...more })).toBe(keys.includes(key));
  };
  await expectLive(['a', 'b', 'c', 'd', 'e', 'ever']);
  await wait(1.5);
  await expectLive(['c', 'd', 'ever']);
  await expectLive(['a', 'b', 'c', 'd', 'e', 'ever'], { as_of: latest });
  expect(await ask('orphaned')).toBe(0);

  expect(await ask('update', { key: 'a', value: {}, ttl_seconds: 0 })).toMatchObject({ code: 'not_found' });
  expect(await ask('delete', { key: 'a' })).toMatchObject({ status: 'not_found' });
  expect(await ask('batch', { ops: [{ mode: 'update', key: 'a', value: { n: 2 } }] })).toMatchObject({
    code: 'not_found',
  });
  expect(await ask('bulk-delete', { keys: ['a'] })).toEqual({ deleted: 0 });
  expect(await ask('insert', { key: 'b', value: { n: 1, tag: 'a' }, if_not_exists: true })).toMatchObject({
    status: 'inserted',
  });
  expect(await ask('bulk-insert', { records: { e: { n: 1 } } })).toEqual({ inserted: 1 });
  await ask('vacuum', { splits: 16 });
  await ask('restore', { from: (await ask('backup')).path, force: true });
  await wait(1);
  await expectLive(['b', 'd', 'e', 'ever']);
  expect(await ask('vacuum')).toMatchObject({ cleaned: 1 });
});

test('expiry outlasts a power cut, and a sweep does not make a transaction lose', async () => {
  const disk = new FaultyDisk();
  const first = await started(disk, SEED);
  await first.ask('create-object', { fields: ['n:int'] });
  await first.ask('insert', { key: 'checkpointed', value: {}, ttl_seconds: 20 });
  await first.ask('verify');
  await first.ask('insert', { key: 'journalled', value: {}, ttl_seconds: 20 });
  const { ask, simulation } = await started(disk.afterPowerCut(new Random(SEED)), SEED, {
    maintenanceIntervalMs: 30_000,
  });
  expect(await ask('size')).toBe(2);
  await simulation.until(simulation.sleep(25_000));
  await ask('begin');
  expect(await ask('size')).toBe(0);
  await ask('insert', { key: 'journalled', value: {} });
  await simulation.until(simulation.sleep(10_000));
  expect(await ask('commit')).toMatchObject({ status: 'committed' });
  expect((await ask('history', { key: 'journalled' })).commits.map(({ value }) => value)).toEqual([
    { n: 0 },
    null,
    { n: 0 },
  ]);
});

test('the real server deletes expired records, shows that in the feed, and refuses a bad life', async () => {
  const client = await make(['n:int'], {}, { ttl_seconds: 0.05 });
  const { next } = await client.run('changes', { after: 'now' });
  await client.run('bulk-insert', { records: range(12_000).map((key) => ({ key, value: {} })) });
  const feed = async () => (await client.run('changes', { after: next, limit: 24_000 })).changes;
  await until(async () => (await feed()).length >= 24_000);
  const changes = await feed();
  expect(await client.run('orphaned')).toBe(12_000);
  expect([changes.length, changes[0].expires_at, changes.at(-1).value]).toEqual([
    24_000,
    expect.stringMatching(/Z$/),
    null,
  ]);
  expect(await client.run('describe-object')).toMatchObject({ ttl_seconds: 0.05, record_count: 0 });
  for (const life of [-1, 0.0001, 'soon', 1e11]) {
    expect(await client.ask('insert', { key: 'a', value: {}, ttl_seconds: life })).toMatchObject({
      code: 'invalid_request',
    });
  }
  expect(await client.ask('delete', { key: 'a', ttl_seconds: 5 })).toMatchObject({ code: 'unsupported' });
});
