#!/usr/bin/env node
// Runs the `.test` files of a folder, with that folder's `run.mjs`, on a fresh server. Each may take a minute.
//
//   sqllogictest.mjs FOLDER
import { execFileSync } from 'node:child_process';
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { withShardwell } from '../bench/server.mjs';

const TIME_LIMIT_MS = 60_000;
const folder = process.argv[2];
const files = readdirSync(folder).filter((name) => name.endsWith('.test'));
if (files.length === 0) throw new Error(`${folder} has no .test file`);
const scratch = mkdtempSync(join(tmpdir(), 'shardwell-sqllogictest-'));

try {
  await withShardwell(scratch, ({ port }) => {
    for (const file of files) {
      const start = performance.now();
      execFileSync(process.execPath, [join(folder, 'run.mjs'), '--port', `${port}`, join(folder, file)], {
        stdio: 'inherit',
        timeout: TIME_LIMIT_MS,
      });
      console.log(`${file}: ${((performance.now() - start) / 1000).toFixed(1)} s`);
    }
  });
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
