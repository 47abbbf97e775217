#!/usr/bin/env node
// Times single-row SQL statements, a hot row and a queue of jobs beside PostgreSQL, both with every commit synced. The
// two sides take turns, and the tables are compared with what the clients have counted.
//
//   statements.mjs [--seconds 3] [--rounds 3] [--only NAME]
import assert from 'node:assert/strict';
import { chmodSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { startPostgres } from './postgres.mjs';
import { withShardwell } from './server.mjs';
import { openWire } from './wire.mjs';

const { values: flags } = parseArgs({
  options: {
    seconds: { type: 'string', default: '3' },
    rounds: { type: 'string', default: '3' },
    only: { type: 'string' },
  },
});
const ROWS = 100_000;
const SETUP = [
  'CREATE TABLE accounts (id INT PRIMARY KEY, name TEXT, cents BIGINT)',
  `INSERT INTO accounts SELECT n, 'owner ' || n, 0 FROM generate_series(1, ${ROWS}) n`,
  'CREATE TABLE events (id BIGINT PRIMARY KEY, note TEXT)',
  'CREATE TABLE hot (id INT PRIMARY KEY, n INT)',
  'INSERT INTO hot VALUES (1, 0)',
  'CREATE TABLE jobs (id BIGINT PRIMARY KEY)',
];
const BEGIN = 'BEGIN ISOLATION LEVEL READ COMMITTED';

const range = (n) => Array.from({ length: n }, (_, i) => i);
const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
const anyId = () => 1 + Math.floor(Math.random() * ROWS);
let lastId = 0;

/** `run` does one unit of work with `sql`, which resolves to rows. `total` is a query that counts the units done. */
const WORKLOADS = {
  insert: {
    clients: 16,
    run: (sql) => sql('INSERT INTO events VALUES ($1, $2)', [++lastId, 'something happened']),
    total: 'SELECT count(*) FROM events',
  },
  update: {
    clients: 16,
    run: (sql) => sql('UPDATE accounts SET cents = cents + 1 WHERE id = $1', [anyId()]),
    total: 'SELECT sum(cents) FROM accounts',
  },
  select: {
    clients: 16,
    run: async (sql) =>
      assert.equal((await sql('SELECT name, cents FROM accounts WHERE id = $1', [anyId()])).length, 1),
  },
  hot_row: {
    clients: 32,
    async run(sql) {
      for (const text of [BEGIN, 'UPDATE hot SET n = n + 1 WHERE id = 1', 'COMMIT']) await sql(text);
    },
    total: 'SELECT n FROM hot',
  },
  queue: {
    clients: 4,
    async run(sql) {
      await sql('INSERT INTO jobs VALUES ($1)', [++lastId]);
      await sql(BEGIN);
      for (const [id] of await sql('SELECT id FROM jobs ORDER BY id LIMIT 1 FOR UPDATE SKIP LOCKED')) {
        await sql('DELETE FROM jobs WHERE id = $1', [id]);
      }
      await sql('COMMIT');
    },
  },
};

async function connectToShardwell(port) {
  const wire = await openWire(port);
  const sql = async (text, params) => {
    const reply = await wire.ask(`${JSON.stringify({ mode: 'sql', sql: text, params })}\n`);
    assert.equal(reply.error, undefined);
    return reply.rows;
  };
  return { sql, close: wire.close };
}

async function connectToPostgres(postgres) {
  const client = postgres.client();
  await client.connect();
  const sql = async (text, values) => (await client.query({ text, values, rowMode: 'array' })).rows;
  return { sql, close: () => client.end() };
}

/** Resolves to the units that were done. */
async function drive(connect, { clients, run }, seconds) {
  const connections = await Promise.all(range(clients).map(connect));
  const startMs = performance.now();
  let count = 0;
  await Promise.all(
    connections.map(async ({ sql }) => {
      for (; performance.now() < startMs + 1000 * seconds; count++) await run(sql);
    }),
  );
  const rate = (1000 * count) / (performance.now() - startMs);
  await Promise.all(connections.map(({ close }) => close()));
  return { count, rate };
}

async function compare(sides) {
  const admins = await Promise.all(sides.map((connect) => connect()));
  for (const { sql } of admins) for (const text of SETUP) await sql(text);
  console.log('| Workload | Clients | Shardwell, /s | PostgreSQL, /s | Ratio | Range |\n|---|--:|--:|--:|--:|--:|');
  for (const [name, workload] of Object.entries(WORKLOADS).filter(([name]) => name === (flags.only ?? name))) {
    const runs = [[], []];
    // The first round warms both up.
    for (const _ of range(1 + Number(flags.rounds))) {
      for (const side of [0, 1]) runs[side].push(await drive(sides[side], workload, Number(flags.seconds)));
    }
    for (const side of workload.total === undefined ? [] : [0, 1]) {
      const done = runs[side].reduce((total, { count }) => total + count, 0);
      assert.equal(Number((await admins[side].sql(workload.total))[0][0]), done);
    }
    const [ours, theirs] = runs.map((own) => own.slice(1).map(({ rate }) => rate));
    const ratios = ours.map((rate, round) => rate / theirs[round]);
    const [ratio, low, high] = [median(ratios), Math.min(...ratios), Math.max(...ratios)].map((one) => one.toFixed(2));
    const rates = [ours, theirs].map((own) => Math.round(median(own)).toLocaleString('en'));
    console.log(`| ${name} | ${workload.clients} | ${rates.join(' | ')} | ${ratio} | ${low} to ${high} |`);
  }
  await Promise.all(admins.map(({ close }) => close()));
}

const scratch = mkdtempSync(join(tmpdir(), 'shardwell-bench-'));
chmodSync(scratch, 0o777);
const postgres = startPostgres(scratch);
try {
  await withShardwell(scratch, ({ port }) =>
    compare([() => connectToShardwell(port), () => connectToPostgres(postgres)]),
  );
} finally {
  postgres.stop();
  rmSync(scratch, { recursive: true });
}
