#!/usr/bin/env node
// Other types and other shapes of query than those of the main table, as the same SQL on Shardwell and on DuckDB.
// An answer that differs ends the run with exit code 1.
//
//   orders.mjs [--rows 1000000] [--peers FOLDER]
import assert from 'node:assert/strict';
import { appendFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { scratchFolder } from './cleanup.mjs';
import { mix } from './dataset.mjs';
import { DUCKDB_NEEDS, hasDuckdb, openDuckdb } from './duckdb.mjs';
import { refuse, wholeNumber } from './flags.mjs';
import { printTable, showMs, showRatio } from './format.mjs';
import { range, timeQuery } from './measure.mjs';
import { withShardwell } from './server.mjs';
import { bulksOf, line } from './tables.mjs';
import { checkReplies } from './throughput.mjs';
import { withWire } from './wire.mjs';

const { values: flags } = parseArgs({
  options: { rows: { type: 'string', default: '1000000' }, peers: { type: 'string', default: '.' } },
});
const ROWS = wholeNumber(flags, 'rows', 1000);
/** For the server's warm-up, which a server that has run for a while has behind it. */
const IDLE_MS = 12_000;
const STATUSES = ['new', 'paid', 'shipped', 'returned', 'lost'];
const TABLE = `CREATE TABLE orders (id INT PRIMARY KEY, customer INT NOT NULL, product TEXT NOT NULL,
  status TEXT NOT NULL, units INT NOT NULL, amount DECIMAL(10,2) NOT NULL, weight FLOAT8 NOT NULL,
  code TEXT NOT NULL, nanos BIGINT NOT NULL)`;

function record(row) {
  const pick = (salt, count) => mix(row, salt) % count;
  const value = {
    id: row,
    customer: pick(1, 100_000),
    product: `sku-${pick(2, 5000)}`,
    status: STATUSES[pick(3, STATUSES.length)],
    units: 1 + pick(4, 20),
    amount: (pick(5, 1e6) / 100).toFixed(2),
    weight: pick(6, 1e7) / 997,
    code: `R${mix(row, 7).toString(36)}-${mix(row, 8).toString(36)}`,
    nanos: String(2n ** 60n + BigInt(mix(row, 9))),
  };
  return { value };
}

const count = (condition) => `SELECT count(*) FROM orders WHERE ${condition}`;
const grouped = (keys, run, ending) =>
  `SELECT ${keys}, count(*), sum(amount) AS total FROM orders WHERE units > ${run} GROUP BY ${keys} ${ending}`;
const first = (order, run) => `SELECT id, code FROM orders WHERE units > ${run} ORDER BY ${order} LIMIT 20`;

const QUERIES = {
  'Either of two conditions': (run) => count(`units = ${1 + run} OR weight < 500`),
  'One of 20 texts': (run) => count(`product IN (${range(20, run).map((n) => `'sku-${n}'`)})`),
  'A prefix': (run) => count(`code LIKE 'R1${run}%'`),
  'A regular expression': (run) => count(`code ~ '^R[a-c]+${run}.*z$'`),
  'Integers beyond 2^53': (run) => count(`nanos > ${2n ** 60n + BigInt(run * 1e8)}`),
  'Extremes and a sum': (run) => `SELECT min(amount), max(weight), sum(amount) FROM orders WHERE units > ${run}`,
  '5 groups': (run) => grouped('status', run, 'ORDER BY 1'),
  '100 groups, by two columns': (run) => grouped('status, units', run, 'ORDER BY 1, 2'),
  'The top 10 of 5,000 groups': (run) => grouped('product', run, 'ORDER BY total DESC, 1 LIMIT 10'),
  'The top 10 of 100,000 groups': (run) => grouped('customer', run, 'ORDER BY total DESC, 1 LIMIT 10'),
  'The top 20 by a number': (run) => first('amount DESC, id', run),
  'The top 20 by a text': (run) => first('code', run),
};

async function sql(db, text) {
  const reply = await db.ask(line(undefined, 'sql', { sql: text }));
  assert.equal(reply.error, undefined);
  return reply.rows;
}

async function load(db, duckdb, folder) {
  const csv = join(folder, 'orders.csv');
  await db.ask(line(undefined, 'add-dir'));
  await sql(db, TABLE);
  for (const records of bulksOf({ record }, ROWS)) {
    checkReplies([await db.send(line('orders', 'bulk-insert', { records }))], () => 'inserted');
    appendFileSync(csv, records.map(({ value }) => `${Object.values(value)}\n`).join(''));
  }
  await duckdb.run(`${TABLE}; COPY orders FROM '${csv}' (HEADER false); CHECKPOINT`);
}

/** The two give numbers in different forms. */
const plain = (answers) => answers.flat(2).map((cell) => (Number.isNaN(Number(`${cell}`)) ? cell : Number(`${cell}`)));

async function compare(db, duckdb) {
  const rows = [];
  for (const [name, textOf] of Object.entries(QUERIES)) {
    const own = await timeQuery((run) => () => sql(db, textOf(run)));
    const peer = await timeQuery((run) => async () => (await duckdb.runAndReadAll(textOf(run))).getRows());
    assert.deepEqual(plain(own.answers), plain(peer.answers), name);
    rows.push({ name, own: own.figure, peer: peer.figure });
  }
  return rows;
}

if (!hasDuckdb(flags.peers)) refuse(`This needs ${DUCKDB_NEEDS}`);
const folder = scratchFolder().path;
const duckdb = await openDuckdb(flags.peers, join(folder, 'orders.duckdb'));
const rows = await withShardwell(folder, ({ port }) =>
  withWire(port, async (db) => {
    await load(db, duckdb, folder);
    await sleep(IDLE_MS);
    return compare(db, duckdb);
  }),
);
printTable(
  {
    Query: ({ name }) => name,
    Shardwell: ({ own }) => showMs(own.value),
    First: ({ own }) => showMs(own.firstMs),
    DuckDB: ({ peer }) => showMs(peer.value),
    Ratio: ({ own, peer }) => showRatio(peer.value / own.value),
  },
  rows,
);
