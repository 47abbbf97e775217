// The same users in PostgreSQL, and its times for two scans once it is warm. Neither scan has a use for an index.
import { appendFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { timeQuery } from '../measure.mjs';
import { startPostgres } from '../postgres.mjs';
import { QUERIES, USERS_TABLE } from '../queries.mjs';

const csvPath = (folder) => join(folder, 'users.csv');

export function appendCsv(folder, records) {
  const lines = records.map(({ key, value }) => `${key},${Object.values(value)}\n`);
  appendFileSync(csvPath(folder), lines.join(''), { flush: true });
}

async function warmMs(db, name, expected) {
  const count = async (run) => Number((await db.query(QUERIES[name].sql(run))).rows[0].count);
  await count(0);
  const { figure, answers } = await timeQuery((run) => () => count(run));
  expected.check(name, answers);
  return figure.value;
}

export async function postgresScans(folder, expected) {
  const server = startPostgres(folder);
  const db = server.client();
  try {
    await db.connect();
    await db.query(`${USERS_TABLE}; COPY users FROM '${csvPath(folder)}' CSV`);
    rmSync(csvPath(folder));
    await db.query('VACUUM ANALYZE users');
    await db.query('CHECKPOINT');
    return {
      postgresScanMs: await warmMs(db, 'count_scan', expected),
      postgresContainsMs: await warmMs(db, 'count_contains', expected),
    };
  } finally {
    await db.end();
    server.stop();
  }
}
