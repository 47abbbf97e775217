import { expect, test } from 'vitest';
import { SEED } from '../support/random.js';
import { runSeed, type Scenario } from './campaign.js';
import { Tally } from './tally.js';
import { ROLES } from './world.js';

const MAX_SEEDS = 12;

/** Those that come so often that any few seeds meet them. */
const FAULTS = [
  'crashes by a power cut',
  'crashes by a kill',
  'crashes during recovery',
  'lost writes',
  'lost renames',
  'full disks',
  'short writes',
  'failed syncs',
  'dead workers',
  'flipped bits',
];

/** Any change to the engine gives a seed another course, so it goes on until all of `expected` has happened. */
async function expectCampaign(seeds: number, expected: string[], scenario: Scenario = {}) {
  const total = new Tally();
  const missing = () => expected.filter((name) => total.of(name) === 0);
  for (let index = 0; index < seeds || (missing().length > 0 && index < MAX_SEEDS); index++) {
    for (const [name, count] of Object.entries((await runSeed(SEED + index, scenario)).counts)) total.add(name, count);
  }
  expect(missing()).toEqual([]);
}

test('through crashes and faults of every kind, the model and `check` find nothing wrong', () =>
  expectCampaign(4, FAULTS, { release: null }));

test('migrations, reverts and their follower agree with the model', () =>
  expectCampaign(
    1,
    ['steps acknowledged: migration with commit', 'steps acknowledged: revert', 'followers that caught up'],
    {
      roles: [ROLES.migrations],
      release: null,
    },
  ));

test('so do rivals for the same rows, in a database that starts in format 1', () =>
  expectCampaign(1, ['steps acknowledged: rival transaction', 'steps lost to deadlocks'], {
    roles: [ROLES.rivals],
    release: 'plain',
    crashes: 15,
  }));

test('a seed replays step by step', async () => {
  const traces = [[], []];
  for (const lines of traces) await runSeed(SEED, { trace: (line) => lines.push(line), crashes: 5 });
  expect(traces[0].length).toBeGreaterThan(50);
  expect(traces[1]).toEqual(traces[0]);
});
