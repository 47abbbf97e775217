/** The faults that a process lives through. Each gives a function that decides the fate of a step on the disk. */
import type { Simulation } from './simulation.js';
import type { World } from './world.js';

const NEEDS_ROOM = ['write', 'create', 'makeFolder'];

function fullDisk({ random, tally }: World, simulation: Simulation) {
  let fullUntilMs = 0;
  return (action: string) => {
    if (!NEEDS_ROOM.includes(action)) return undefined;
    if (simulation.nowMs >= fullUntilMs) {
      if (!random.chance(0.03)) return undefined;
      fullUntilMs = simulation.nowMs + random.below(400);
      tally.add('full disks');
    }
    return 'ENOSPC';
  };
}

function failing(name: string, isAffected: (action: string) => boolean) {
  return ({ random, tally }: World) =>
    (action: string) => {
      if (!isAffected(action) || !random.chance(0.04)) return undefined;
      tally.add(name);
      return 'EIO';
    };
}

function dyingWorkers({ random, tally }: World, simulation: Simulation) {
  const kill = () => random.pick(simulation.killers.slice(-simulation.options.workers))() && tally.add('dead workers');
  return () => {
    if (!random.chance(0.025)) return;
    if (random.chance(0.5)) kill();
    else void simulation.sleep(random.below(10)).then(kill);
  };
}

export const HAZARDS = [
  fullDisk,
  failing('failed syncs', (action) => action === 'sync'),
  failing('failed writes, renames and removals', (action) => action !== 'sync'),
  dyingWorkers,
];
