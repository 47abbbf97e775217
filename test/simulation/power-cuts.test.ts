import { expect, test } from 'vitest';
import { sampleOf } from '../support/cuts.js';
import { Random, SEED } from '../support/random.js';
import { FaultyDisk } from './faulty-disk.js';
import { Simulation } from './simulation.js';
import { CREATE, randomUpkeep, randomWrite, readBack } from './workload.js';

const CUTS = 40;
const TENANTS = ['north', 'south'];
const PLAIN = { tenants: TENANTS, count: 60, next: randomWrite };
const UPKEEP = { tenants: TENANTS.slice(0, 1), count: 26, next: randomUpkeep };

/** One pipelining connection. `states[i]` is the model after its first i writes. */
class Writer {
  states = [null];
  acknowledged = 0;

  async run(send, random: Random, { count, next }) {
    const pending = [];
    for (let serial = 0; serial < count; serial++) {
      const { mode, parameters, apply } = this.states.at(-1) === null ? CREATE : next(random, serial);
      this.states.push(apply(this.states.at(-1)));
      pending.push(send(mode, parameters).then(() => this.acknowledged++));
      if (random.chance(0.4)) await pending.at(-1);
    }
    await Promise.all(pending);
  }

  /** A crash now must leave the state after some whole write, and none earlier than the last acknowledged. */
  get allowed() {
    return this.states.slice(this.acknowledged);
  }
}

/** Runs the workload once, and returns what a crash before each step on the disk would have left. */
async function crashImages(seed: number, sync: string, workload = PLAIN) {
  const random = new Random(seed);
  const disk = new FaultyDisk();
  const writers = workload.tenants.map(() => new Writer());
  const images = [];
  disk.onStep = (action, path) => {
    images.push({
      step: `${action} ${path}`,
      disk: disk.afterKill(),
      allowed: writers.map((writer) => writer.allowed),
    });
  };
  const simulation = await new Simulation(disk, random, { sync }).start();
  await simulation.until(
    Promise.all(
      writers.map((writer, i) =>
        writer.run(simulation.connect({ dir: TENANTS[i], object: 'things' }), random, workload),
      ),
    ),
  );
  await simulation.until(simulation.sleep(500));
  await simulation.stop();
  disk.onStep('end', '');
  return { images, writers, log: simulation.log };
}

/** Starts a recovery on what a killed process left, and cuts the power at one of its steps. */
async function cutDuringRecovery(disk: FaultyDisk, random: Random) {
  const cuts = [];
  disk.onStep = () => void cuts.push(disk.afterKill());
  await new Simulation(disk, random).start();
  return random.pick(cuts).afterPowerCut(random);
}

async function expectRecovery(disk: FaultyDisk, allowed, random: Random, where: string) {
  const simulation = new Simulation(disk, random);
  expect(simulation.defects(), `check before recovery, ${where}`).toEqual([]);
  await simulation.start();
  for (const [index, dir] of TENANTS.slice(0, allowed.length).entries()) {
    const found = await simulation.until(readBack(simulation.connect({ dir, object: 'things' })));
    expect(allowed[index], `${dir}, ${where}`).toContainEqual(found);
  }
  await simulation.stop();
  expect(
    simulation.log.filter((line) => /^error|rebuilding/.test(line)),
    where,
  ).toEqual([]);
  expect(simulation.defects(), `check after recovery, ${where}`).toEqual([]);
}

test.each([
  ['group', SEED],
  ['immediate', SEED + 1000],
])('with SYNC=%s, a power cut at any step loses no acknowledged write', async (sync, seed) => {
  const { images, log } = await crashImages(seed, sync);
  const steps = images.map(({ step }) => step).join('\n');
  expect(log.join('\n')).toMatch(/compacted/);
  for (const met of [
    /sync .*\.segment/,
    /rename .*\.manifest/,
    /sync .*\.index/,
    /rename .*\.keys/,
    /remove .*\.shard/,
  ]) {
    expect(steps).toMatch(met);
  }

  for (const { index, step, disk, allowed } of sampleOf(images, CUTS, seed)) {
    const random = new Random(seed + index);
    const where = `seed ${seed}, step ${index} of ${images.length}: ${step}`;
    await expectRecovery(disk.afterPowerCut(random), allowed, random, where);
    if (index % 8 === 0) {
      await expectRecovery(await cutDuringRecovery(disk, random), allowed, random, `${where}, then in recovery`);
    }
  }
});

test('a power cut at any step of a reshard, vacuum, truncate, reindex, upload or drop leaves it done or not begun', async () => {
  const { images } = await crashImages(SEED, 'group', UPKEEP);
  const steps = images.map(({ step }) => step).join('\n');
  for (const met of [/remove .*data-[1-3]$/m, /sync .*data-[2-4].*\.shard/, /rename .*files.f$/m, /remove .*files$/m]) {
    expect(steps).toMatch(met);
  }
  for (const { index, step, disk, allowed } of sampleOf(images, CUTS, SEED)) {
    const random = new Random(SEED + index);
    await expectRecovery(disk.afterPowerCut(random), allowed, random, `step ${index} of ${images.length}: ${step}`);
  }
});

test('with SYNC=none, a power cut loses only whole commits from the end', async () => {
  const { images, writers } = await crashImages(SEED, 'none');
  const everSeen = writers.map((writer) => writer.states);
  for (const { index, disk } of sampleOf(images, CUTS, SEED)) {
    const random = new Random(SEED + index);
    await expectRecovery(disk.afterPowerCut(random), everSeen, random, `step ${index}`);
  }
  await expectRecovery(
    images.at(-1).disk.afterPowerCut(new Random(SEED)),
    images.at(-1).allowed,
    new Random(SEED),
    'after a clean stop',
  );
});
