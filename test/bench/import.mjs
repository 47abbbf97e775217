// Imports a generated CSV file into a new table, exports it again, and prints the rate and the command's peak memory.
//   node test/bench/import.mjs [rows]
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { appendFileSync, mkdtempSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { withShardwell } from './server.mjs';

const PROGRAM = join(import.meta.dirname, '../../dist/shardwell.js');
const ROWS = Number(process.argv[2] ?? 1_000_000);
const CITIES = ['London', 'Zürich', 'São Paulo', '"Washington, D.C."', 'Osaka'];
/** Loaded into the command, so that it reports on itself as it ends. */
const REPORTER = `data:text/javascript,import { writeSync } from 'node:fs';
  process.on('exit', () => writeSync(3, JSON.stringify(process.resourceUsage())));`;

function lineOf(id) {
  const joined = new Date(Date.UTC(2015, 0, 1 + (id % 3650))).toISOString().slice(0, 10);
  const [zip, balance] = [String((id * 7919) % 100_000).padStart(5, '0'), (((id * 104_729) % 1e7) / 100).toFixed(2)];
  return `${id},User ${id},user${id}@example.com,${CITIES[id % CITIES.length]},${zip},${balance},${joined},${id % 3 > 0}\n`;
}

function writeRows(path) {
  appendFileSync(path, 'id,name,email,city,zip,balance,joined,active\n');
  for (let first = 1; first <= ROWS; first += 10_000) {
    const count = Math.min(10_000, ROWS - first + 1);
    appendFileSync(path, Array.from({ length: count }, (_, offset) => lineOf(first + offset)).join(''));
  }
}

async function measure(folder, port, words) {
  const startMs = performance.now();
  const command = spawn(process.execPath, ['--import', REPORTER, PROGRAM, ...words, '--port', String(port)], {
    cwd: folder,
    stdio: ['ignore', 'ignore', 'pipe', 'pipe'],
  });
  const [errors, report, [code]] = await Promise.all([
    text(command.stderr),
    text(command.stdio[3]),
    once(command, 'exit'),
  ]);
  if (code !== 0) throw new Error(errors);
  const seconds = (performance.now() - startMs) / 1000;
  const { maxRSS, userCPUTime, systemCPUTime } = JSON.parse(report);
  return {
    command: words.join(' '),
    seconds: Number(seconds.toFixed(1)),
    'rows/s': Math.round(ROWS / seconds),
    'CPU seconds': Number(((userCPUTime + systemCPUTime) / 1e6).toFixed(1)),
    'peak RSS, MB': Math.round((maxRSS * 1024) / 1e6),
  };
}

const folder = mkdtempSync(join(tmpdir(), 'shardwell-bench-'));
try {
  writeRows(join(folder, 'users.csv'));
  console.log(`${ROWS} rows of 8 columns, ${Math.round(statSync(join(folder, 'users.csv')).size / 1e6)} MB`);
  await withShardwell(folder, async ({ port }) => {
    console.table([
      await measure(folder, port, ['import', 'users.csv']),
      await measure(folder, port, ['import', 'users.csv', '--table', 'keyed', '--key', 'id']),
      await measure(folder, port, ['export', 'users', 'copy.csv']),
    ]);
  });
} finally {
  rmSync(folder, { recursive: true, force: true });
}
