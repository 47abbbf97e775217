/** One seed of the campaign: a database that goes from crash to crash, and is judged after each. */
import { requirePackage } from '../../dist/values/require.js';
import { tryFlippedBit } from './flips.js';
import { Life } from './life.js';
import { Tally } from './tally.js';
import { World } from './world.js';

export const CRASHES_PER_SEED = 25;
const FLIP_CHANCE = 0.15;

async function setUp(world: World) {
  // Loading it takes real time, which no seed orders.
  await requirePackage('libpg-query').loadModule();
  const simulation = await world.newProcess('group').start();
  for (const actor of world.actors) await simulation.until(actor.setUp(actor.connect(simulation)));
  // A flipped bit may tear the last commit, and the models know no state before their objects.
  await simulation.until(
    simulation.connect({ dir: 'north', object: 'unused' })('create-object', { fields: ['n:int'] }),
  );
}

/** Throws at the first broken promise. */
export async function runSeed(seed: number, trace = (_line: string) => {}, crashes = CRASHES_PER_SEED) {
  const world = new World(seed, new Tally(), trace);
  try {
    await setUp(world);
    while (world.tally.of('crashes') < crashes) {
      await new Life(world).run();
      if (world.random.chance(FLIP_CHANCE)) await tryFlippedBit(world);
    }
    await new Life(world).judgeOnly();
  } catch (cause) {
    throw new Error(`seed ${seed}, after ${world.tally.of('crashes')} crashes: ${cause.message}`, { cause });
  }
  return world.tally;
}
