#!/usr/bin/env node
// The cost of encryption and the gain of compression, on records of about 2 KB of JSON each.
//
//   at-rest.mjs [rows]
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { mkdirSync, mkdtempSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { user, userKey } from './dataset.mjs';
import { withShardwell } from './server.mjs';
import { openWire } from './wire.mjs';

const ROWS = Number(process.argv[2] ?? 100_000);
const [BULK_ROWS, SINGLES, FRIENDS] = [5000, 20_000, 7];
const scratch = mkdtempSync(join(tmpdir(), 'shardwell-bench-'));
const SETUPS = {
  plain: [],
  lz4: ['--compression', 'lz4'],
  zstd: ['--compression', 'zstd'],
  encrypted: ['--encryption-key-file', join(scratch, 'key')],
};

const range = (n) => Array.from({ length: n }, (_, i) => i);
const line = (request) => `${JSON.stringify({ dir: 'bench', object: 'circles', ...request })}\n`;
const recordOf = (n) => ({ key: userKey(n), value: { n, friends: range(FRIENDS).map((i) => user(n * FRIENDS + i)) } });
const bulks = range(ROWS / BULK_ROWS).map((bulk) =>
  Buffer.from(line({ mode: 'bulk-insert', records: range(BULK_ROWS).map((row) => recordOf(bulk * BULK_ROWS + row)) })),
);
const gets = range(SINGLES).map((n) => line({ mode: 'get', key: userKey((n * 7919) % ROWS) }));
const inserts = range(SINGLES).map((n) => line({ mode: 'insert', ...recordOf(ROWS + n) }));

async function seconds(work) {
  const start = performance.now();
  await work();
  return (performance.now() - start) / 1000;
}

/** Sends all the lines at once. */
async function rate(db, lines) {
  const bytes = Buffer.concat(lines.map((one) => Buffer.from(one)));
  const send = async () => assert.ok(!(await db.send(bytes, lines.length)).includes('"error"'));
  return lines.length / (await seconds(send));
}

async function measure(name, flags) {
  const folder = join(scratch, name);
  mkdirSync(folder);
  const session = (work) =>
    withShardwell(
      folder,
      async ({ port }) => {
        const db = await openWire(port);
        return work(db).finally(() => db.close());
      },
      [...flags, '--warm-up', '0'],
    );
  const loaded = await session(async (db) => {
    await db.ask(line({ mode: 'create-object', fields: ['n:int', 'friends:json'] }));
    return BULK_ROWS * (await rate(db, bulks));
  });
  const shards = readdirSync(folder, { recursive: true }).filter((path) => path.endsWith('.shard'));
  const megabytes = shards.reduce((total, path) => total + statSync(join(folder, path)).size, 0) / 1e6;
  const figures = await session(async (db) => {
    const scan = line({ mode: 'count', criteria: [{ field: 'n', op: 'gte', value: 5 }] });
    const scanMs = 1000 * (await seconds(async () => assert.equal(await db.ask(scan), ROWS - 5)));
    return [scanMs, await rate(db, gets), await rate(db, gets), await rate(db, inserts)];
  });
  return [megabytes, loaded, ...figures].map((figure) => Math.round(figure).toLocaleString('en'));
}

try {
  writeFileSync(join(scratch, 'key'), randomBytes(32).toString('hex'));
  console.log('| Setup | Shard files, MB | Bulk rows/s | First scan, ms | Cold gets/s | Cached gets/s | Inserts/s |');
  console.log(`|---${'|--:'.repeat(6)}|`);
  for (const [name, flags] of Object.entries(SETUPS))
    console.log(`| ${[name, ...(await measure(name, flags))].join(' | ')} |`);
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
