#!/usr/bin/env node
// Runs wire-bench.mjs on a fresh Shardwell and peer-bench.mjs on the peers, and prints each row's ratio.
//
//   compare.mjs [--rows 1000000] [--peers FOLDER]
//
// FOLDER is where `@duckdb/node-api` is installed. The exit code is 1 if an answer was wrong.
import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { withShardwell } from './server.mjs';

const { values: flags } = parseArgs({
  options: { rows: { type: 'string', default: '1000000' }, peers: { type: 'string', default: '.' } },
});
const here = (name) => join(import.meta.dirname, name);
const readJson = (path) => JSON.parse(readFileSync(path, 'utf8'));
const scratch = mkdtempSync(join(tmpdir(), 'shardwell-bench-'));

function run(script, ...args) {
  const results = join(scratch, `${script}.json`);
  execFileSync(process.execPath, [here(script), '--rows', flags.rows, '--json', results, ...args], {
    cwd: flags.peers,
    stdio: 'inherit',
  });
  return readJson(results);
}

const shown = ({ value, unit }) =>
  unit === 'ms' ? `${value.toFixed(2)} ms` : `${Math.round(value).toLocaleString('en')}/s`;

try {
  const ours = await withShardwell(scratch, ({ port }) => run('wire-bench.mjs', '--port', `${port}`));
  const theirs = run('peer-bench.mjs');
  console.log('\n| Row | Shardwell | Peer | Its figure | Ratio | Goal |\n|---|--:|---|--:|--:|--:|');
  for (const [row, { peer, peerRow = row, ratio: goal }] of Object.entries(readJson(here('targets.json')))) {
    const [own, other] = [ours[row], theirs[peer][peerRow]];
    const ratio = own.unit === 'ms' ? other.value / own.value : own.value / other.value;
    console.log(`| ${row} | ${shown(own)} | ${peer} | ${shown(other)} | ${ratio.toFixed(2)} | ${goal} |`);
  }
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
