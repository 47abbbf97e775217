#!/usr/bin/env node
// Runs wire-bench.mjs on a fresh Shardwell and peer-bench.mjs on the peers, and prints each row's ratio.
//
//   compare.mjs [--rows 1000000] [--runs 1] [--peers FOLDER] [--port N] [--chart FILE]
//
// FOLDER is where `@duckdb/node-api` is installed. With several runs, each figure and each ratio is their median.
// `--port` adds a column for another server of the protocol on 127.0.0.1: each run creates its objects in the tenant
// "bench" there, and drops them. The exit code is 1 if an answer of Shardwell's was wrong.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { parseArgs } from 'node:util';
import { chartOf } from './chart.mjs';
import { atExit, withScratchFolder } from './cleanup.mjs';
import { refuse, wholeNumber } from './flags.mjs';
import { range } from './measure.mjs';
import { printRatios, printUsage, ratiosOf } from './ratios.mjs';
import { withShardwell } from './server.mjs';
import { dataBytes, memoryOf } from './usage.mjs';
import { openWire } from './wire.mjs';

const { values: flags } = parseArgs({
  options: {
    rows: { type: 'string', default: '1000000' },
    runs: { type: 'string', default: '1' },
    peers: { type: 'string', default: '.' },
    port: { type: 'string' },
    chart: { type: 'string' },
  },
});
/** With fewer rows, some queries would not fill their page or find every city. */
const ROWS = wholeNumber(flags, 'rows', 10_000);
const RUNS = wholeNumber(flags, 'runs');
const OTHER_PORT = flags.port === undefined ? undefined : wholeNumber(flags, 'port');

/** A script that met a wrong answer still leaves its results; one that failed leaves none. */
function runScript(script, ...words) {
  return withScratchFolder(async (folder) => {
    const results = join(folder, 'results.json');
    const command = [join(import.meta.dirname, script), '--rows', ROWS, '--json', results, ...words];
    const child = spawn(process.execPath, command, { stdio: 'inherit' });
    atExit(() => child.kill());
    await once(child, 'exit');
    if (!existsSync(results)) throw new Error(`${script} failed`);
    return JSON.parse(readFileSync(results, 'utf8'));
  });
}

function runShardwell(folder) {
  return withShardwell(folder, async ({ port, pid, stop }) => {
    const results = await runScript('wire-bench.mjs', '--port', port);
    const memory = memoryOf(pid);
    assert.equal(await stop(), 0, 'Shardwell stops cleanly, and so with a checkpoint');
    return { ...results, usage: { diskBytes: dataBytes(folder), ...memory } };
  });
}

async function runAll(run) {
  console.log(`\nRun ${run} of ${RUNS}`);
  const shardwell = await withScratchFolder(runShardwell);
  const peers = await runScript('peer-bench.mjs', '--peers', flags.peers);
  if (OTHER_PORT === undefined) return { shardwell, ...peers };
  console.log(`The server on port ${OTHER_PORT}`);
  return { shardwell, ...peers, other: await runScript('wire-bench.mjs', '--port', OTHER_PORT, '--guest') };
}

if (flags.chart && !existsSync(dirname(flags.chart))) refuse(`--chart: there is no folder ${dirname(flags.chart)}`);
if (OTHER_PORT) (await openWire(OTHER_PORT).catch((error) => refuse(`--port: ${error.message}`))).close();

const runs = [];
for (const run of range(RUNS, 1)) runs.push(await runAll(run));
const rows = ratiosOf(runs);
printRatios(rows, OTHER_PORT);
printUsage(runs);
if (flags.chart) writeFileSync(flags.chart, chartOf(rows));
if (runs.some(({ shardwell }) => shardwell.wrong.length > 0)) process.exitCode = 1;
