/** Statements that could be read as something else than was meant. */
import { beforeAll, expect, test } from 'vitest';
import { startProcess, temporaryFolder } from '../support/servers.js';
import { sqlClient } from './support.js';

let db;

beforeAll(async () => {
  // One of these two is on another day than UTC, whatever the hour.
  const zone = new Date().getUTCHours() < 11 ? 'Etc/GMT+12' : 'Etc/GMT-14';
  db = await sqlClient(await startProcess(temporaryFolder(), {}, { environment: { TZ: zone } }), { dir: 'desk' });
  await db.client.run('add-dir');
  await db.run(`CREATE TABLE jobs (id INT PRIMARY KEY, status TEXT); INSERT INTO jobs VALUES (1, 'open'), (2, 'done')`);
});

test.each([
  'DELETE FROM jobs WHERE "status" <> "statsu"',
  'DELETE FROM jobs WHERE status <> "statsu"',
  'UPDATE jobs SET status = "statsu" WHERE id = 1',
  'INSERT INTO jobs VALUES (3, "statsu")',
  'INSERT INTO jobs SELECT id + 2, status FROM jobs WHERE status <> "statsu"',
  'SELECT id FROM jobs WHERE "status" <> "statsu"',
  'SELECT id FROM "jobs" WHERE status IN ("statsu")',
])('a word in double quotes is a name in %s', async (sql) => {
  expect(await db.ask(sql)).toMatchObject({ code: 'unknown_field', hint: expect.stringContaining('single quotes') });
  expect(await db.rows('SELECT status FROM jobs ORDER BY id')).toEqual([['open'], ['done']]);
});

test('a query that quotes no name, and a write to documents, still take one for a text', async () => {
  expect(await db.rows('SELECT id FROM jobs WHERE status = "done"')).toEqual([[2]]);
  await db.run('INSERT INTO notes {tag: "a"}; INSERT INTO notes {tag: "b"}; DELETE FROM notes WHERE tag = "a"');
  expect(await db.rows('SELECT tag FROM notes')).toEqual([['b']]);
});

test("a column's default time is UTC, as the functions are", async () => {
  await db.run(`CREATE TABLE visits (id INT, at TIMESTAMP DEFAULT now(), second DATETIME DEFAULT current_timestamp,
    day DATE DEFAULT current_date)`);
  const before = new Date().toISOString().slice(0, 19);
  await db.run('INSERT INTO visits (id) VALUES (1)');
  const after = new Date().toISOString().slice(0, 19);
  const [[at, second, day]] = await db.rows('SELECT at, second, day FROM visits');
  for (const time of [at, second].map((text) => text.slice(0, 19)))
    expect(before <= time && time <= after, time).toBe(true);
  expect([before.slice(0, 10), after.slice(0, 10)]).toContain(day);
});

test('every escape of an E string is read, or refused', async () => {
  expect(await db.rows(String.raw`SELECT E'\U0001F600', E'\uD83D\uDE00', E'\u00e9', E'\x41\101'`)).toEqual([
    ['😀', '😀', 'é', 'AA'],
  ]);
  for (const escaped of ['\\U00110000', '\\U1F600', '\\uD83D']) {
    expect(await db.code(`SELECT E'${escaped}'`), escaped).toBe('syntax_error');
  }
});
