/** One seed of the campaign: a database that goes from crash to crash, and is judged after each. */
import { requirePackage } from '../../dist/base/require.js';
import { ROOTS } from '../releases/roots.js';
import { type Random, range } from '../support/random.js';
import { tryFlippedBit } from './flips.js';
import { Life } from './life.js';
import type { Role } from './roles/role.js';
import { Tally } from './tally.js';
import { World } from './world.js';

export const CRASHES_PER_SEED = 25;
const FLIP_CHANCE = 0.15;
const UPGRADE_CHANCE = 0.1;
const UPGRADE_LIVES = 3;

/** What is left out here is drawn. */
export interface Scenario {
  readonly crashes?: number;
  readonly roles?: ((random: Random) => Role | Role[])[];
  /** The saved DB_ROOT to start from. Null is an empty disk. */
  readonly release?: string | null;
  readonly trace?: (line: string) => void;
}

async function upgrade(world: World, release: string) {
  world.inherit(release);
  world.tally.add('starts from format 1');
  for (const _ of range(UPGRADE_LIVES)) await new Life(world).run(true);
}

async function setUp(world: World, roles: Scenario['roles']) {
  const simulation = await world.newProcess('group').start();
  for (const actor of world.cast(roles)) await simulation.until(actor.setUp(actor.connect(simulation)));
  // A flipped bit may tear the last commit, and the models know no state before their objects.
  await simulation.until(
    simulation.connect({ dir: 'north', object: 'unused' })('create-object', { fields: ['n:int'] }),
  );
}

/** Throws at the first broken promise. */
export async function runSeed(seed: number, scenario: Scenario = {}) {
  const world = new World(seed, new Tally(), scenario.trace ?? (() => {}));
  const drawn = world.random.chance(UPGRADE_CHANCE) ? world.random.pick(Object.keys(ROOTS)) : null;
  const { crashes = CRASHES_PER_SEED, roles, release = drawn } = scenario;
  // Loading it takes real time, which no seed orders.
  await requirePackage('libpg-query').loadModule();
  try {
    if (release !== null) await upgrade(world, release);
    await setUp(world, roles);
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
