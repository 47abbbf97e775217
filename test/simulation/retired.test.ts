import { expect, test } from 'vitest';
import { Random, range, SEED } from '../support/random.js';
import { FaultyDisk } from './faulty-disk.js';
import { Simulation } from './simulation.js';

const ROWS = 3000;

test('a dropped table is not closed under a read that outlasts many rounds of maintenance', async () => {
  const options = { workers: 1, historyRetainMs: 1e9, tuning: { maintenanceIntervalMs: 10, checkpointIntervalMs: 50 } };
  const simulation = await new Simulation(new FaultyDisk(), new Random(SEED), options).start();
  const send = simulation.connect({ dir: 'd', object: 'o' });
  const ask = (mode: string, parameters = {}) => simulation.until(send(mode, parameters));
  await ask('create-object', { fields: ['n:int'] });
  await ask('bulk-insert', { records: Object.fromEntries(range(ROWS).map((n) => [`k${n}`, { n }])) });
  const { next: to } = await ask('changes', { after: 'now' });
  await ask('drop-object');
  await simulation.until(simulation.sleep(2000));
  const { changes, error } = await ask('diff', { from: 1, to });
  expect(error ?? changes.length).toBe(ROWS);
});
