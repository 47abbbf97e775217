#!/usr/bin/env node
// Measures what many small SQL tables cost in resident memory, beside a server that has the same rows in one table, and
// how long CREATE TABLE takes as their number grows. Each table has a primary key and two indexes. Memory is read after a
// checkpoint and some idle seconds, and again after a restart and a read of all tables. Linux only.
//
//   many-tables.mjs [--tables 1000] [--rows 1,50] [--idle 30]
import assert from 'node:assert/strict';
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { scratchFolder } from './cleanup.mjs';
import { wholeNumber } from './flags.mjs';
import { printTable, showBytes, showCount, showMs } from './format.mjs';
import { startShardwell } from './server.mjs';
import { memoryOf } from './usage.mjs';
import { openWire } from './wire.mjs';

const { values: flags } = parseArgs({
  options: {
    tables: { type: 'string', default: '1000' },
    rows: { type: 'string', default: '1,50' },
    idle: { type: 'string', default: '30' },
  },
});
const TABLES = wholeNumber(flags, 'tables', 100);
const ROW_COUNTS = flags.rows.split(',').map((rows) => wholeNumber({ rows }, 'rows'));
const IDLE_MS = 1000 * wholeNumber(flags, 'idle', 0);
const TIMED_CREATES = 20;

const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

async function ask(wire, request) {
  const reply = await wire.ask(`${JSON.stringify({ dir: 'bench', ...request })}\n`);
  assert.equal(reply.error, undefined, JSON.stringify(reply));
  return reply;
}

const sql = (wire, text) => ask(wire, { mode: 'sql', sql: text });

/** The tables, and the ids of each one's rows. With one table, it has them all. */
const partsOf = (tables, rows) =>
  Array.from({ length: TABLES }, (_, part) => ({
    table: `t${part % tables}`,
    first: part * rows + 1,
    last: (part + 1) * rows,
  }));

/** Returns how long each CREATE TABLE took. */
async function createTables(wire, tables) {
  const timesMs = [];
  for (let table = 0; table < tables; table++) {
    const startMs = performance.now();
    await sql(wire, `CREATE TABLE t${table} (id INT PRIMARY KEY, email TEXT UNIQUE, age INT, note TEXT)`);
    timesMs.push(performance.now() - startMs);
    await sql(wire, `CREATE INDEX ON t${table} (age)`);
  }
  return timesMs;
}

async function fill({ wire, parts }) {
  for (const { table, first, last } of parts) {
    const values = `n, n || '@example.com', n % 90, 'a note on row ' || n`;
    await sql(wire, `INSERT INTO ${table} SELECT ${values} FROM generate_series(${first}, ${last}) n`);
  }
}

/** By key, by index and by a scan. */
async function readAll({ wire, parts }) {
  for (const { table, first, last } of parts) {
    const count = async (where) => (await sql(wire, `SELECT * FROM ${table} WHERE ${where}`)).rows.length;
    assert.equal(await count(`id = ${first}`), 1);
    assert.equal(await count(`email = '${last}@example.com'`), 1);
    assert.equal(await count(`id BETWEEN ${first} AND ${last} AND note LIKE '%row%'`), last - first + 1);
  }
}

/** Resident memory, less what the cache holds. */
async function besideCache({ wire, pid }) {
  const stats = await ask(wire, { mode: 'stats' });
  return memoryOf(pid).residentBytes - stats.ucache.bytes - stats.bt_cache.bytes - stats.column_cache.bytes;
}

async function nextCheckpoint({ folder }) {
  const writtenMs = () => statSync(join(folder, 'db/bench/.manifest'), { throwIfNoEntry: false })?.mtimeMs;
  for (const beforeMs = writtenMs(); writtenMs() === beforeMs; ) await sleep(200);
}

async function start(folder, parts) {
  const server = await startShardwell(folder);
  return { ...server, folder, parts, wire: await openWire(server.port) };
}

/** The first server has the many tables, and the second the one. */
async function weighAndStop(servers) {
  await sleep(IDLE_MS);
  const [many, one] = [await besideCache(servers[0]), await besideCache(servers[1])];
  for (const { wire } of servers) wire.close();
  await Promise.all(servers.map(({ stop }) => stop()));
  return { oneBytes: one, addedBytes: many - one };
}

async function measure(rows) {
  const servers = await Promise.all([TABLES, 1].map((tables) => start(scratchFolder().path, partsOf(tables, rows))));
  for (const { wire } of servers) await ask(wire, { mode: 'add-dir' });
  await createTables(servers[1].wire, 1);
  const createsMs = await createTables(servers[0].wire, TABLES);
  await Promise.all(
    servers.map(async (server) => {
      await fill(server);
      await Promise.all([readAll(server), nextCheckpoint(server)]);
    }),
  );
  const filled = await weighAndStop(servers);
  const restarted = await Promise.all(servers.map(({ folder, parts }) => start(folder, parts)));
  await Promise.all(restarted.map(readAll));
  return { rows, createsMs, filled, restarted: await weighAndStop(restarted) };
}

const results = [];
for (const rows of ROW_COUNTS) results.push(await measure(rows));
const createMsAt = (count, { createsMs }) => showMs(median(createsMs.slice(count - TIMED_CREATES, count)));
printTable(
  {
    'Rows in each': ({ rows }) => showCount(rows),
    'One table': ({ filled }) => showBytes(filled.oneBytes),
    [`${showCount(TABLES)} tables add`]: ({ filled }) => showBytes(filled.addedBytes),
    'One, restarted': ({ restarted }) => showBytes(restarted.oneBytes),
    'They add': ({ restarted }) => showBytes(restarted.addedBytes),
    'CREATE at 100': (result) => createMsAt(100, result),
    [`CREATE at ${showCount(TABLES)}`]: (result) => createMsAt(TABLES, result),
  },
  results,
);
