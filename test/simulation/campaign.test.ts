import { expect, test } from 'vitest';
import { range, SEED } from '../support/random.js';
import { runSeed } from './campaign.js';
import { Tally } from './tally.js';
import { ROLES } from './world.js';

const SEEDS = 4;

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

test('through crashes and faults of every kind, the model and `check` find nothing wrong', async () => {
  const total = new Tally();
  for (const index of range(SEEDS)) {
    for (const [name, count] of Object.entries((await runSeed(SEED + index)).counts)) total.add(name, count);
  }
  expect(FAULTS.filter((name) => total.of(name) === 0)).toEqual([]);
});

test.each([
  [
    'migrations',
    ['steps acknowledged: migration with commit', 'steps acknowledged: revert', 'followers that caught up'],
  ],
  ['rivals', ['steps acknowledged: rival transaction', 'steps lost to deadlocks']],
])('the %s agree with their model, in a database that starts in format 1', async (role, expected) => {
  const tally = await runSeed(SEED, {
    roles: [ROLES[role]],
    release: role === 'rivals' ? 'plain' : 'encrypted',
    crashes: 15,
  });
  expect(expected.filter((name) => tally.of(name) === 0)).toEqual([]);
});

test('a seed replays step by step', async () => {
  const traces = [[], []];
  for (const lines of traces) await runSeed(SEED, { trace: (line) => lines.push(line), crashes: 5 });
  expect(traces[0].length).toBeGreaterThan(50);
  expect(traces[1]).toEqual(traces[0]);
});
