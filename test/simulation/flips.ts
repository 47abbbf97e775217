/** Flips one bit on a copy of the disk, and starts a process there. Each answer must be right, or `data_damaged`. */
import assert from 'node:assert/strict';
import type { Random } from '../support/random.js';
import type { Actor } from './actor.js';
import type { FaultyDisk } from './faulty-disk.js';
import { ReadFailure } from './roles/role.js';
import type { Simulation } from './simulation.js';
import type { World } from './world.js';

const KINDS = ['.shard', '.shard', '.shard', '.segment', '.segment', '.index', '.keys', '.manifest', '/head'];

/** Returns the file's path, or nothing if there is no file of the kind that was drawn. */
function flipSomeBit(disk: FaultyDisk, random: Random) {
  const kind = random.pick(KINDS);
  const files = disk.files().filter(({ path, content }) => path.endsWith(kind) && content.length > 0);
  if (files.length === 0) return undefined;
  const { path, content } = random.pick(files);
  // Pages and segments are mostly padding.
  let offset = random.below(content.length);
  for (let tries = 0; tries < 5 && content[offset] === 0; tries++) offset = random.below(offset);
  disk.flipBit(path, offset, random.below(8));
  return `${path} at ${offset}`;
}

function lastFrameOrNone(simulation: Simulation) {
  try {
    return simulation.lastFrame();
  } catch (error) {
    if (error.code !== 'data_damaged') throw error;
    return undefined;
  }
}

/** A start can be refused late, if it has put off a tenant's replay. */
function isLateRefusal(simulation: Simulation, code: string) {
  const hasMetDamage = simulation.log.some((line) => /writes are stopped.*damaged/i.test(line));
  return hasMetDamage && ['unavailable', 'write_failed'].includes(code);
}

async function readUndamaged(simulation: Simulation, actors: Actor[]) {
  const found = new Map<Actor, unknown>();
  for (const actor of actors) {
    try {
      found.set(actor, await simulation.until(actor.read(actor.connect(simulation))));
    } catch (error) {
      const code = error instanceof ReadFailure ? error.reply.code : undefined;
      if (code !== 'data_damaged' && !isLateRefusal(simulation, code)) throw error;
    }
  }
  return found;
}

async function outcomeOf(world: World, simulation: Simulation, isTorn: boolean) {
  try {
    await simulation.start();
  } catch (error) {
    if (error.code !== 'data_damaged') throw error;
    return 'refused the start';
  }
  const found = await readUndamaged(simulation, world.actors);
  world.expectRecovered(found, isTorn || world.mayHaveLostWrites);
  // A rewrite must not give damage a good checksum.
  await simulation.until(
    world.random.pick(world.actors).connect(simulation)('vacuum', { compact: world.random.chance(0.3) }),
  );
  world.expectRecovered(await readUndamaged(simulation, world.actors), isTorn || world.mayHaveLostWrites);
  if (found.size < world.actors.length) return 'gave data_damaged';
  return isTorn ? 'tore the last frame' : 'changed no answer';
}

export async function tryFlippedBit(world: World) {
  const disk = world.disk.afterKill();
  const simulation = world.newProcess('group', disk);
  const lastFrame = simulation.lastFrame();
  const place = flipSomeBit(disk, world.random);
  if (place === undefined) return;
  world.trace(`on a copy, a bit flips in ${place}`);
  const isTorn = lastFrameOrNone(simulation) === lastFrame - 1;
  const defects = simulation.defects();
  try {
    const outcome = await outcomeOf(world, simulation, isTorn);
    if (/refused|damaged/.test(outcome))
      assert.notDeepEqual(defects, [], 'check finds the damage that the server does');
    for (const line of simulation.log) assert.doesNotMatch(line, /invariant|Error:/);
    world.tally.add('flipped bits');
    world.tally.add(`flipped bits that ${outcome}`);
  } finally {
    for (const line of simulation.log) world.trace(`log: ${line}`);
  }
}
