import { expect, test } from 'vitest';
import { requirePackage } from '../../dist/base/require.js';
import { Random, range, SEED } from '../support/random.js';
import { FaultyDisk } from './faulty-disk.js';
import { Simulation } from './simulation.js';

test('an add-field that is refused because a worker died has added no field', async () => {
  const outcomes = new Set();
  for (const delayMs of range(25).map((step) => 3 * step)) {
    const simulation = await new Simulation(new FaultyDisk(), new Random(SEED), { workers: 2 }).start();
    const send = simulation.connect({ dir: 'north', object: 'things' });
    void send('create-object', { fields: ['n:int'] });
    await simulation.until(send('insert', { key: 'a', value: { n: 1 } }));
    void simulation.sleep(delayMs).then(simulation.killers[0]);
    const { code } = await simulation.until(send('add-field', { fields: ['added:int'] }));
    await simulation.until(simulation.sleep(1000));
    const expected = code === undefined ? { n: 1, added: 0 } : { n: 1 };
    expect(await simulation.until(send('get', { key: 'a' })), `${code} after ${delayMs} ms`).toEqual(expected);
    outcomes.add(code === undefined);
  }
  expect(outcomes.size).toBe(2);
});

test('a writer does not go on waiting for an idle transaction once the engine has failed', async () => {
  const simulation = await new Simulation(new FaultyDisk(), new Random(SEED)).start();
  const [holder, waiter] = range(2).map(() => simulation.connect({ dir: 'north', object: 'things' }));
  const write = { key: 'a', value: { n: 1 } };
  void holder('create-object', { fields: ['n:int'] });
  void holder('begin');
  await simulation.until(holder('insert', write));
  void simulation.sleep(100).then(simulation.killers[0]);
  const outcome = Promise.race([waiter('insert', write), simulation.sleep(5000)]);
  expect(await simulation.until(outcome)).toMatchObject({ code: expect.stringMatching(/unavailable|write_failed/) });
});

test('a statement on a new table that is cut short by its transaction says so, and not that the table is missing', async () => {
  await requirePackage('libpg-query').loadModule();
  const simulation = await new Simulation(new FaultyDisk(), new Random(SEED)).start();
  const send = simulation.connect({ dir: 'north' });
  void send('add-dir');
  const codes = new Set();
  for (const step of range(40)) {
    void send('begin', { duration_ms: 1 + 3 * step });
    const replying = send('sql', { sql: `CREATE TABLE t (n INT); UPDATE t SET n = ${step} WHERE true` });
    await simulation.until(send('rollback'));
    codes.add((await replying).code);
  }
  expect(codes).toEqual(new Set(['transaction_aborted', undefined]));
});
