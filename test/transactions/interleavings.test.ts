/** Interleaved transactions wait, fail and end as they do on PostgreSQL. */
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';
import { testWith } from '../deploy/programs.js';
import { connectLike, POSTGRES, startPostgres } from '../sql/differential/postgres.js';
import { Interleaving, interleavingOn } from '../support/interleaving.js';
import { startProcess, temporaryFolder } from '../support/servers.js';

const [HEAD, ...CASES] = readFileSync(new URL('interleavings.sql', import.meta.url), 'utf8').split('\n## ');
const NAMES = ['a', 'b', 'c', 'x'];
const TABLES = ['part', 'child', 't'];
const DEADLOCK_TIMEOUT_MS = 10;
const CODES = {
  '40001': 'transaction_conflict',
  '40P01': 'deadlock',
  '55P03': 'lock_not_available',
  '23505': 'unique_violation',
  '23503': 'foreign_key_violation',
  '22012': 'division_by_zero',
  '25P02': 'transaction_aborted',
  '0A000': 'invalid_sql',
  '42P01': 'object_not_found',
};
const WRITE = /^(INSERT|UPDATE|DELETE)/;

const shown = (sql: string, count: number, rows = []) =>
  rows.length > 0 ? rows.map((row) => row.join()).join(' | ') : WRITE.test(sql) ? `${count} rows` : 'ok';

async function shardwell() {
  const server = await startProcess(temporaryFolder(), { WORKERS: 2 });
  const connect = async () => {
    const client = await server.connect();
    return async (sql: string) => {
      const { code, deadlock, count, rows } = await client.ask('sql', { sql });
      if (code === undefined)
        return shown(
          sql,
          count,
          rows?.map((row) => row.map((value) => `${value ?? ''}`.replace(/^(t)rue$|^(f)alse$/, '$1$2'))),
        );
      return deadlock ? 'deadlock' : code;
    };
  };
  return { interleaving: await interleavingOn(server), senders: await Promise.all(NAMES.map(connect)) };
}

async function postgres() {
  const watcher = await startPostgres();
  const connect = async () => {
    const client = await connectLike(watcher);
    await client.query(`SET deadlock_timeout = ${DEADLOCK_TIMEOUT_MS}`);
    return (sql: string) =>
      client.query({ text: sql, rowMode: 'array' }).then(
        ({ rowCount, rows }) => shown(sql, rowCount, rows),
        ({ code }) => CODES[code] ?? code,
      );
  };
  // A wait counts once its search for a deadlock is over, so that the one which closes a cycle fails.
  const countWaiting = async () => {
    await sleep(2 * DEADLOCK_TIMEOUT_MS);
    const settled = `NOT granted AND waitstart < clock_timestamp() - interval '${5 * DEADLOCK_TIMEOUT_MS} ms'`;
    return (await watcher.query(`SELECT FROM pg_locks WHERE ${settled}`)).rowCount;
  };
  return { interleaving: new Interleaving(countWaiting), senders: await Promise.all(NAMES.map(connect)) };
}

async function transcriptOf({ interleaving, senders }, level: string, steps: string[]) {
  const send = (name: string, sql: string) => senders[NAMES.indexOf(name)](sql);
  expect(await send('x', `${TABLES.map((table) => `DROP TABLE IF EXISTS ${table};`).join('')}\n${HEAD}`)).toBe('ok');
  // PostgreSQL takes its snapshot at the first query.
  for (const name of ['a', 'b', 'c']) await send(name, `BEGIN ISOLATION LEVEL ${level}; SELECT 1`);
  const [lines, failed] = [[], new Set()];
  for (const step of steps) {
    const [name, sql] = [step[0], step.slice(3)];
    // There the COMMIT of a failed transaction answers ROLLBACK, and here with an error.
    const reply = send(name, sql === 'COMMIT' && failed.has(name) ? 'ROLLBACK' : sql).then(async (text: string) => {
      if (Object.values(CODES).includes(text)) failed.add(name);
      return [text];
    });
    const ends = step.includes('UPDATE') && steps.some((other) => other.startsWith(`${name}: SET LOCAL lock_timeout`));
    if (ends) await reply;
    lines.push(step, ...(await interleaving.step(name, reply)).map((line: string) => `  > ${line}`));
  }
  for (const name of NAMES) for (const sql of ['ROLLBACK', 'SELECT pg_advisory_unlock_all()']) await send(name, sql);
  for (const table of TABLES) lines.push(`${table}: ${await send('x', `SELECT * FROM ${table} ORDER BY id`)}`);
  return lines.join('\n');
}

let starting: Promise<unknown[]> | undefined;

for (const level of ['read committed', 'repeatable read', 'serializable']) {
  testWith(POSTGRES)(`at ${level}, each case goes as on PostgreSQL, or differs as it says`, async () => {
    starting ??= Promise.all([shardwell(), postgres()]);
    const sides = await starting;
    const differing = [];
    for (const [title, ...lines] of CASES.map((text) => text.trim().split('\n'))) {
      const steps = lines.filter((line) => !line.startsWith('!'));
      const [ours, theirs] = await Promise.all(sides.map((side) => transcriptOf(side, level, steps)));
      if (!lines.some((line) => line.startsWith('!') && line.split(':')[0].includes(level))) {
        expect.soft(ours, title).toBe(theirs);
      } else differing.push(`## ${title}\n${ours}\n--- PostgreSQL\n${theirs}\n`);
    }
    await expect(differing.join('\n')).toMatchFileSnapshot(`scripts/${level.replace(' ', '_')}.differences`);
  });
}
