/**
 * Runs rounds that each follow from SEED and their number alone. ROUNDS replaces the few that `npm test` runs, and
 * FIRST_ROUND skips ahead to one that has failed.
 */
import { writeSync } from 'node:fs';
import { Worker } from 'node:worker_threads';
import { expect } from 'vitest';
import { ShardwellError } from '../../dist/base/errors.js';
import { Random, SEED } from '../support/random.js';

const FIRST_ROUND = Number(process.env.FIRST_ROUND ?? 0);
const MAX_KINDS_OF_FAULT = 25;

export const IS_LONG_RUN = process.env.ROUNDS !== undefined;

/** Goes on after a fault, and in the end lists the first round of each kind. */
export async function campaign(name: string, quickRounds: number, play: (random: Random, round: number) => unknown) {
  const progress = new Int32Array(new SharedArrayBuffer(4));
  const watchdog = new Worker(new URL('./watchdog.mjs', import.meta.url), { workerData: { name, progress } });
  const faults = new Map<string, number>();
  const end = FIRST_ROUND + Number(process.env.ROUNDS ?? quickRounds);
  for (let round = FIRST_ROUND; round < end && faults.size < MAX_KINDS_OF_FAULT; round++) {
    Atomics.store(progress, 0, round);
    try {
      await play(new Random(SEED * 1_000_003 + round), round);
    } catch (error) {
      const kind = String(error).replace(/\d+/g, '').slice(0, 70);
      const account = error instanceof Error ? error.stack : error;
      if (faults.has(kind)) continue;
      faults.set(kind, round);
      // At once, since a later round may end the process.
      writeSync(2, `${`${name}: SEED=${SEED} FIRST_ROUND=${round}: ${account}`.slice(0, 900)}\n`);
    }
  }
  await watchdog.terminate();
  expect([...faults]).toEqual([]);
}

export const REFUSED = Symbol('refused');

/** A refusal has a code. Any other error is a fault. */
export function refusal(error: unknown): typeof REFUSED {
  if (error instanceof ShardwellError && error.code !== 'internal_error') return REFUSED;
  throw error;
}

export function attempt<Result>(read: () => Result): Result | typeof REFUSED {
  try {
    return read();
  } catch (error) {
    return refusal(error);
  }
}
