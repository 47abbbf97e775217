#!/usr/bin/env node
// Times the queries on users as SQL beside their JSON form, and joins with a group-by beside PostgreSQL. Answers are
// compared, and the exit code is 1 if two differ.
//
//   sql.mjs [--rows 1000000] [--runs 15] [--only queries|joins]
import assert from 'node:assert/strict';
import { chmodSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { CITY_COUNT, mix, USER_FIELDS, USER_INDEXES, user, userKey } from './dataset.mjs';
import { startPostgres } from './postgres.mjs';
import { QUERIES } from './queries.mjs';
import { withShardwell } from './server.mjs';
import { openWire } from './wire.mjs';

const { values: flags } = parseArgs({
  options: {
    rows: { type: 'string', default: '1000000' },
    runs: { type: 'string', default: '15' },
    only: { type: 'string' },
  },
});
const ROWS = Number(flags.rows);
const CUSTOMERS = ROWS / 10;
const BULK_ROWS = 50_000;
const RUNS = Number(flags.runs);
/** The queries' values go round so many variants, beyond which some would find no row. */
const VARIANTS = 15;
const scratch = mkdtempSync(join(tmpdir(), 'shardwell-bench-'));
chmodSync(scratch, 0o777);

const range = (n) => Array.from({ length: n }, (_, i) => i);
const median = (times) => times.toSorted((a, b) => a - b)[times.length >> 1];
const line = (request) => `${JSON.stringify({ dir: 'bench', ...request })}\n`;

async function ask(db, request) {
  const reply = await db.ask(line(request));
  assert.equal(reply.error, undefined);
  return reply;
}

async function load(db, object, count, record) {
  for (let first = 0; first < count; first += BULK_ROWS) {
    const records = range(Math.min(BULK_ROWS, count - first)).map((row) => record(first + row));
    await ask(db, { mode: 'bulk-insert', object, records });
  }
}

/** Runs the two in turn, and each goes first in half of the runs. Gives their median times. */
async function race(contenders, check) {
  const times = [[], []];
  for (const run of range(RUNS)) {
    const answers = [];
    for (const place of run % 2 === 0 ? [0, 1] : [1, 0]) {
      const start = performance.now();
      answers[place] = await contenders[place](run % VARIANTS);
      times[place].push(performance.now() - start);
    }
    check(...answers);
  }
  return times.map(median);
}

/** What both languages print alike: a count, the keys of rows, or the exact figures of each group. */
function assertSame(json, { rows }) {
  const listed = json.rows ?? [json].flat();
  const gist = (row) => (typeof row === 'number' ? [row] : row.key ? [row.key] : Object.values(row).slice(0, -1));
  const width = gist(listed[0]).length;
  assert.deepEqual(rows.map((row) => row.slice(0, width)).sort(), listed.map(gist).sort());
}

async function queries(db) {
  const object = 'users';
  await ask(db, { mode: 'create-object', object, splits: 16, max_key: 32, fields: USER_FIELDS, indexes: USER_INDEXES });
  await load(db, object, ROWS, (row) => ({ key: userKey(row), value: user(row) }));
  console.log('| Query | JSON, ms | SQL, ms | 1.2 times JSON + 0.2 |\n|---|--:|--:|--:|');
  for (const [name, { json, sql }] of Object.entries(QUERIES)) {
    const [asJson, asSql] = await race(
      [(run) => ask(db, { object, ...json(run) }), (run) => ask(db, { mode: 'sql', sql: sql(run) })],
      assertSame,
    );
    console.log(`| ${name} | ${[asJson, asSql, 1.2 * asJson + 0.2].map((ms) => ms.toFixed(2)).join(' | ')} |`);
  }
}

const TABLES = {
  customers: {
    columns: 'id int PRIMARY KEY, city text, segment int',
    count: CUSTOMERS,
    row: (id) => ({ id, city: `city-${mix(id, 1) % CITY_COUNT}`, segment: mix(id, 2) % 5 }),
  },
  orders: {
    columns: 'id int PRIMARY KEY, customer int, items int, amount numeric(10,2)',
    count: ROWS,
    row: (id) => ({ id, customer: mix(id, 3) % CUSTOMERS, items: mix(id, 4) % 100, amount: (mix(id, 5) % 1e5) / 100 }),
  },
};
const JOINED = 'FROM orders o JOIN customers c ON c.id = o.customer';
const JOINS = {
  by_city: (r) => `SELECT c.city, count(*), sum(o.amount) ${JOINED} WHERE o.items >= ${r} GROUP BY c.city`,
  by_both_tables: (r) =>
    `SELECT c.segment, o.items, sum(o.amount * c.segment) ${JOINED} WHERE o.items >= ${r} GROUP BY 1, 2`,
};

async function joins(db) {
  const server = startPostgres(scratch);
  const peer = server.client();
  try {
    await peer.connect();
    await ask(db, { mode: 'add-dir' });
    for (const [name, { columns, count, row }] of Object.entries(TABLES)) {
      const [sql, path] = [`CREATE TABLE ${name} (${columns})`, join(scratch, `${name}.csv`)];
      await ask(db, { mode: 'sql', sql });
      await load(db, name, count, (id) => ({ key: id, value: row(id) }));
      writeFileSync(
        path,
        range(count)
          .map((id) => `${Object.values(row(id))}\n`)
          .join(''),
      );
      await peer.query(`${sql}; COPY ${name} FROM '${path}' CSV`);
    }
    await peer.query('VACUUM ANALYZE');
    await peer.query('CHECKPOINT');
    const plain = ({ rows }) =>
      rows.map((row) => row.map((cell) => (Number.isNaN(Number(cell)) ? cell : Number(cell)))).sort();
    console.log('\n| Join | Shardwell, ms | PostgreSQL, ms |\n|---|--:|--:|');
    for (const [name, sql] of Object.entries(JOINS)) {
      const times = await race(
        [(run) => ask(db, { mode: 'sql', sql: sql(run) }), (run) => peer.query({ text: sql(run), rowMode: 'array' })],
        (ours, theirs) => assert.deepEqual(plain(ours), plain(theirs)),
      );
      console.log(`| ${name} | ${times.map((ms) => ms.toFixed(0)).join(' | ')} |`);
    }
  } finally {
    await peer.end();
    server.stop();
  }
}

try {
  await withShardwell(scratch, async ({ port }) => {
    const db = await openWire(port);
    for (const part of [queries, joins]) if ((flags.only ?? part.name) === part.name) await part(db);
    db.close();
  });
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
