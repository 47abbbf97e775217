import { expect, test } from 'vitest';
import { Random, SEED } from '../support/random.js';
import { releasedRoot } from './released.js';
import { Halted, Simulation } from './simulation.js';

test("check does not take an upgrade's draft for the checksum of a stored file", async () => {
  const { disk, keys } = releasedRoot('encrypted');
  const simulation = new Simulation(disk, new Random(SEED), { keys });
  let killed: typeof disk;
  disk.onStep = (action, path) => {
    if (action !== 'rename' || !path.includes('.checksums/')) return;
    killed = disk.afterKill();
    simulation.halt();
  };
  await expect(simulation.start()).rejects.toThrow(Halted);
  expect(new Simulation(killed, new Random(SEED), { keys }).defects()).toEqual([]);
});
