/**
 * A loop that never yields cannot be timed out from its own thread, so this one names the round and ends the process.
 */
import { writeSync } from 'node:fs';
import { workerData } from 'node:worker_threads';

const MAX_ROUND_MS = 20_000;
const MAX_RESIDENT_BYTES = 1.5 * 2 ** 30;
const CHECK_MS = 100;

const { name, progress } = workerData;
let [lastRound, stalledMs] = [-1, 0];

function giveUp(problem) {
  writeSync(2, `${name}: FIRST_ROUND=${lastRound} ${problem}\n`);
  process.kill(process.pid, 'SIGKILL');
}

setInterval(() => {
  const round = Atomics.load(progress, 0);
  stalledMs = round === lastRound ? stalledMs + CHECK_MS : 0;
  lastRound = round;
  if (stalledMs > MAX_ROUND_MS) giveUp('hangs');
  if (process.memoryUsage.rss() > MAX_RESIDENT_BYTES) giveUp('takes too much memory');
}, CHECK_MS);
