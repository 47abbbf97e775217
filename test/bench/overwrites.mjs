#!/usr/bin/env node
// Overwrites a loaded table without a pause, to see whether compaction keeps up and what it costs the writers.
//
//   overwrites.mjs [--minutes 10] [--rows 200000] [--clients 16] [--history-retain 10s] [--interval-seconds 20]
//
// At the end every row must hold its last value. A wrong answer gives exit code 1; a missed goal is only printed.
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { scratchFolder } from './cleanup.mjs';
import { positiveNumber, wholeNumber } from './flags.mjs';
import { showBytes, showCount, showMs, showRate, tableHead, tableLine } from './format.mjs';
import { percentiles, range } from './measure.mjs';
import { backgroundWork, unusedPort } from './overwrites/metrics.mjs';
import { verdictsOf } from './overwrites/verdicts.mjs';
import { Writers } from './overwrites/writers.mjs';
import { withShardwell } from './server.mjs';
import { dataBytes, journalBytes, memoryOf } from './usage.mjs';
import { withWire, withWires } from './wire.mjs';

const { values: flags } = parseArgs({
  options: {
    minutes: { type: 'string', default: '10' },
    rows: { type: 'string', default: '200000' },
    clients: { type: 'string', default: '16' },
    'history-retain': { type: 'string', default: '10s' },
    'interval-seconds': { type: 'string', default: '20' },
  },
});
const SECONDS = Math.ceil(60 * positiveNumber(flags, 'minutes'));
const CLIENTS = wholeNumber(flags, 'clients');
const ROWS = wholeNumber(flags, 'rows', CLIENTS);
const INTERVAL_SECONDS = wholeNumber(flags, 'interval-seconds');
const COLUMNS = {
  Second: ({ second }) => showCount(second),
  Writes: ({ rate }) => showRate(rate),
  p50: ({ p50Ms }) => showMs(p50Ms),
  p99: ({ p99Ms }) => showMs(p99Ms),
  Longest: ({ longestMs }) => showMs(longestMs),
  'Disk: data': (interval) => showBytes(interval.dataBytes),
  Journal: (interval) => showBytes(interval.journalBytes),
  Memory: ({ residentBytes }) => showBytes(residentBytes),
  Checkpoints: ({ checkpoints }) => showCount(checkpoints),
  Compactions: ({ compactions }) => showCount(compactions),
};
const WIDTHS = Object.keys(COLUMNS).map((title) => Math.max(title.length, 9));

const folder = scratchFolder().path;
const httpPort = await unusedPort();
const writers = new Writers(ROWS);

async function endInterval(second, sinceMs, sample) {
  const [timesMs, endMs] = [writers.takeTimes(), performance.now()];
  const rate = (1000 * timesMs.length) / (endMs - sinceMs);
  const interval = { second, endMs, rate, ...percentiles(timesMs), ...sample, ...(await backgroundWork(httpPort)) };
  const cells = Object.values(COLUMNS).map((cellOf) => cellOf(interval));
  console.log(tableLine(cells, WIDTHS));
  return interval;
}

/** Samples disk and memory each second, so as to see their peaks. It stops the writers at the end. */
async function watch(pid) {
  const [samples, intervals, startMs] = [[], [], performance.now()];
  for (const second of range(SECONDS, 1)) {
    await sleep(Math.max(0, startMs + 1000 * second - performance.now()));
    samples.push({ dataBytes: dataBytes(folder), journalBytes: journalBytes(folder), ...memoryOf(pid) });
    if (second % INTERVAL_SECONDS !== 0 && second !== SECONDS) continue;
    intervals.push(await endInterval(second, intervals.at(-1)?.endMs ?? startMs, samples.at(-1)));
  }
  writers.stop();
  return verdictsOf(samples, intervals);
}

async function overwrite({ port, pid }) {
  await withWire(port, (db) => writers.load(db));
  await backgroundWork(httpPort); // The first request loads code, which would delay a write.
  console.log(`${showCount(ROWS)} rows, ${CLIENTS} clients, HISTORY_RETAIN=${flags['history-retain']}`);
  console.log(tableHead(Object.keys(COLUMNS), WIDTHS));
  const [verdicts] = await withWires(port, CLIENTS, (wires) => Promise.all([watch(pid), writers.run(wires)]));
  await withWire(port, (db) => writers.checkRows(db));
  console.log(['', 'Every row holds its last value.', ...verdicts].join('\n'));
}

await withShardwell(folder, overwrite, ['--history-retain', flags['history-retain'], '--http-port', `${httpPort}`]);
