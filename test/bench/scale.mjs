#!/usr/bin/env node
// How Shardwell holds up when a table outgrows its cache. Each table is measured at a tenth of the rows and at all of
// them, each time on a fresh server that holds nothing else.
//
//   scale.mjs [--rows 10000000] [--cache-mb 512] [--only kv|users] [--postgres]
//
// A wrong answer ends the run with exit code 1; a missed goal only shows in the table. The temporary folder needs
// about 1 KB for each row, and twice that with `--postgres`.
import assert from 'node:assert/strict';
import { parseArgs } from 'node:util';
import { withScratchFolder } from './cleanup.mjs';
import { chosenParts, wholeNumber } from './flags.mjs';
import { showCount } from './format.mjs';
import { median, range } from './measure.mjs';
import { hasPostgres } from './postgres.mjs';
import { userAnswers } from './scale/answers.mjs';
import { printGoals } from './scale/goals.mjs';
import { load, writeRequests } from './scale/load.mjs';
import { appendCsv, postgresScans } from './scale/postgres-scans.mjs';
import { firstScanMs, getRates, scanTimes } from './scale/reads.mjs';
import { killAndRecover, startAndGet } from './scale/restarts.mjs';
import { withShardwell } from './server.mjs';
import { KV, USERS } from './tables.mjs';
import { dataBytes, memoryOf } from './usage.mjs';

const { values: flags } = parseArgs({
  options: {
    rows: { type: 'string', default: '10000000' },
    'cache-mb': { type: 'string', default: '512' },
    only: { type: 'string' },
    postgres: { type: 'boolean', default: false },
  },
});
const ROWS = wholeNumber(flags, 'rows', 10_000);
const CACHE_MB = wholeNumber(flags, 'cache-mb');
const FIRST_SCANS = 5;
const WITH_POSTGRES = flags.postgres && hasPostgres();

/** Prints the figures as they come, so that a long run which fails later has not been for nothing. */
async function step({ table, rows }, title, work) {
  const figures = await work();
  const shown = Object.entries(figures).map(([name, value]) => `${name} ${Number(value.toFixed(2))}`);
  console.log(`${table.name}, ${showCount(rows)} rows, ${title}: ${shown.join(', ')}`);
  return figures;
}

function prepare({ folder, table, rows, expected }) {
  return writeRequests(folder, table, rows, (records) => {
    expected?.add(records);
    if (expected && WITH_POSTGRES) appendCsv(folder, records);
  });
}

async function loadAndRead(trial, paths, { port, pid, stop }) {
  const { folder, table, rows, expected } = trial;
  const figures = {
    ...(await step(trial, 'load', () => load(port, table, rows, paths))),
    ...(expected && (await step(trial, 'scans', () => scanTimes(port, expected)))),
    ...(await step(trial, 'gets', async () => ({ ...(await getRates(port, table, rows)), ...memoryOf(pid) }))),
  };
  assert.equal(await stop(), 0, 'Shardwell stops cleanly');
  return { ...figures, diskBytes: dataBytes(folder) };
}

/** Each is its server's first request, and so opens the table too. */
async function firstScans({ folder, serverFlags, expected }) {
  const timesMs = [];
  for (const _ of range(FIRST_SCANS)) {
    timesMs.push(await withShardwell(folder, ({ port }) => firstScanMs(port, expected), serverFlags));
  }
  return { firstScanMs: median(timesMs) };
}

async function restart(trial) {
  const { server, elapsedMs } = await startAndGet(trial, trial.rows - 1);
  return { cleanStartMs: elapsedMs, ...(await killAndRecover(trial, server)) };
}

/** Only users are scanned, so only they have `expected` answers. */
function measure(table, rows) {
  return withScratchFolder(async (folder) => {
    const expected = table === USERS ? userAnswers() : undefined;
    const serverFlags = ['--cache-mb', `${CACHE_MB}`, '--timeout', '0'];
    const trial = { folder, table, rows, expected, serverFlags };
    const paths = await prepare(trial);
    return {
      ...(await withShardwell(folder, (server) => loadAndRead(trial, paths, server), serverFlags)),
      ...(expected && (await step(trial, 'first scans', () => firstScans(trial)))),
      ...(await step(trial, 'restarts', () => restart(trial))),
      ...(expected && WITH_POSTGRES && (await step(trial, 'PostgreSQL', () => postgresScans(folder, expected)))),
    };
  });
}

if (flags.postgres && !WITH_POSTGRES) console.log("The rows of postgres are left out: they need Debian's postgresql.");
const results = [];
for (const [name, table] of chosenParts(flags, { kv: KV, users: USERS })) {
  results.push({ name, tenth: await measure(table, Math.floor(ROWS / 10)), full: await measure(table, ROWS) });
}
console.log(`\n${showCount(ROWS)} rows, CACHE_MB=${CACHE_MB}. The table users has five indexes.`);
printGoals(results, { rows: ROWS, cacheBytes: CACHE_MB * 2 ** 20 });
