/** The shell, in a real pseudo-terminal. */
import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect } from 'vitest';
import { testWith } from '../deploy/programs.js';
import { startProcess } from '../support/servers.js';
import { servedWorkplace, workplace } from './support.js';
import { inTerminal, KEYS } from './terminal.js';

const test = testWith('script');
let place;
let shell;

async function openShell(commandLine: string, folder = place.folder) {
  const terminal = inTerminal(folder, commandLine);
  await terminal.press('', /\]> $/);
  return terminal;
}

beforeAll(async () => {
  place = await servedWorkplace();
});

test('a statement may span lines, and its rows come aligned, with a count and a time', async () => {
  shell = await openShell('shardwell query');
  await shell.enter('CREATE DATABASE shop;');
  expect(await shell.enter('USE shop;')).toMatch(/\nshardwell \[shop\]> $/);
  expect(await shell.enter('CREATE TABLE lamps ( -- not yet;')).toMatch(/\n +\.\.\.> $/);
  await shell.enter('id BIGINT PRIMARY KEY, label TEXT);');
  await shell.enter(`INSERT INTO lamps VALUES (1, '灯;'), (9007199254740993, NULL);`);
  expect(
    (await shell.enter('SELECT * FROM lamps ORDER BY id;'))
      .replace(/[\d.]+ ms/, 'T ms')
      .split('\n')
      .slice(1),
  ).toEqual([
    '┌──────────────────┬───────┐',
    '│ id               │ label │',
    '├──────────────────┼───────┤',
    '│                1 │ 灯;   │',
    '│ 9007199254740993 │ NULL  │',
    '└──────────────────┴───────┘',
    '2 rows (T ms)',
    'shardwell [shop]> ',
  ]);
});

test('an error has a caret and a hint', async () => {
  expect(await shell.enter(`SELECT 1; SELECT '灯', lable FROM lamps;`)).toMatch(
    /1 row .*\nError: .*lable.*\n {2}SELECT 1; SELECT '灯', lable FROM lamps;\n {25}\^\nHint: Did you mean "label"/,
  );
  expect(await shell.enter('.tabels')).toContain('Hint: Did you mean ".tables"?');
});

test('Tab completes keywords, tables, columns and commands', async () => {
  await shell.press(`sele${KEYS.tab}`, /select$/);
  await shell.press(' * FROM lam', /lam$/);
  await shell.press(KEYS.tab, /ps$/);
  await shell.press(' WHERE lab', /lab$/);
  await shell.press(KEYS.tab, /el$/);
  expect(await shell.enter(' IS NULL;')).toContain('1 row');
  await shell.press(`.desc${KEYS.tab}`, /\.describe$/);
  expect(await shell.enter(' LAMPS')).toMatch(/│ label .*lamps holds 2 rows/s);
});

test('Ctrl-C cancels a running statement and so aborts the transaction; at the prompt it drops the text', async () => {
  expect(await shell.enter('BEGIN;')).toMatch(/\[shop\]\*> $/);
  await shell.enter('DELETE FROM lamps WHERE id = 1;');
  await shell.press(
    'SELECT count(*) FROM generate_series(1, 100000) a, generate_series(1, 100000) b WHERE a + b < 0;\r',
    /\n/,
  );
  expect(await shell.press(KEYS.interrupt, /\*> $/)).toMatch(/Error: .*cancel/i);
  expect(await shell.enter('SELECT id FROM lamps;')).toContain('The transaction is aborted');
  expect(await shell.enter('ROLLBACK;')).toMatch(/\[shop\]> $/);
  await shell.enter('DELETE FROM lamps');
  await shell.press(KEYS.interrupt, /\^C\n.*\[shop\]> $/);
  expect(await shell.enter('; SELECT id FROM lamps;')).toContain('2 rows');
});

test('it takes JSON requests, and stored text cannot steer the terminal', async () => {
  await shell.enter('{"mode":"insert","object":"lamps","key":"3",');
  expect(await shell.enter('"value":{"label":"\\u001b]0;x\\u0007\\u009b2J}"}}')).toContain('"inserted"');
  for (const line of ['SELECT label FROM lamps;', '{"mode":"get","object":"lamps","key":"3"}']) {
    expect(await shell.enter(line)).toContain('\\u001b]0;x\\u0007\\u009b2J');
  }
  await shell.enter('SELECT label::int FROM lamps WHERE id = 3;');
  expect(['\x1b]', '\x07', '\x9b'].filter((sequence) => shell.raw().includes(sequence))).toEqual([]);
  expect(await shell.enter('{"mode":"begin","dir":"shop"}')).toMatch(/\*> $/);
  expect(await shell.enter('{"mode":"rollback"}')).toMatch(/\]> $/);
});

test('HELP, .tables, .drop and CLEAR', async () => {
  expect(await shell.enter('help')).toMatch(/SELECT.*\.backup file.*EXIT/s);
  await shell.enter('CREATE TABLE "order" (n INT);');
  expect(await shell.enter('.tables')).toMatch(/│ lamps .*│ order /s);
  await shell.enter('.drop order');
  expect(await shell.enter('.TABLES;')).not.toContain('order');
  await shell.enter('cls');
  expect(shell.raw()).toContain('\x1b[2J');
});

test('the history outlasts the shell, with whole statements and no password', async () => {
  await shell.enter('CREATE USER ada');
  await shell.enter(`PASSWORD 'hush-hush';`);
  for (const slip of [
    `CREATE USER bo PASWORD 'hush-hush';`,
    `CREATE USER bo PASSWORD hush;`,
    `CONNECT x USER bo 'hush'`,
  ]) {
    expect((await shell.enter(slip)).replace(slip, '')).toMatch(/^(?!.*hush).*Error/s);
  }
  await shell.enter('SELECT 6 * -- half');
  await shell.enter('7 AS answer;');
  await shell.press(KEYS.end, /\n/);
  expect((await shell.ended).code).toBe(0);
  const path = join(place.folder, '.shardwell_history');
  expect([statSync(path).mode & 0o777, readFileSync(path, 'utf8').includes('hush')]).toEqual([0o600, false]);
  shell = await openShell('shardwell shell --db shop');
  await shell.press(KEYS.up, /SELECT 6 \* 7 AS answer;/);
  expect(await shell.enter('')).toContain('42');
  expect(await shell.enter('.history')).toMatch(/\d+ {2}\.drop order\n/);
});

test('CONNECT and --user log in, and ask for the password unseen', async () => {
  const strict = await servedWorkplace();
  await strict.client.run('add-user', { user: 'cy', password: 'hush' });
  await strict.client.run('grant', { user: 'cy', role: 'readonly', dir: undefined });
  await strict.client.run('create-object', { dir: 'default', object: 'far', fields: ['n:int'] });
  await strict.server.stop();
  const { port } = await startProcess(strict.folder, { WORKERS: 1, DISABLE_LOCALHOST_TRUST: 1 });
  expect(await shell.enter(`CONNECT '127.0.0.1:${port}' USER cy PASSWORD 'wrong';`)).toMatch(
    /auth failed.*\[shop\]> $/s,
  );
  await shell.press(`connect '127.0.0.1:${port}' user cy\r`, /Password for cy: $/);
  expect(await shell.enter('hush')).toMatch(/^\nConnected to .* as cy\n/);
  expect(await shell.enter('SELECT * FROM far;')).toContain('0 rows');
  expect(await shell.enter('DELETE FROM far;')).toContain('auth failed');
  await shell.press('quit\r', /\n/);
  expect((await shell.ended).code).toBe(0);
  const command = inTerminal(strict.folder, 'shardwell size default far --user cy');
  await command.press('', /Password for cy: $/);
  expect(await command.press('hush\r', /\}\n/)).toBe('\n{"count":0}\n');
});

test('after the server is lost, the shell says what became of the transaction, and finds it again', async () => {
  shell = await openShell(`shardwell shell --db shop --port ${place.server.port}`);
  await shell.enter('BEGIN;');
  await place.server.kill();
  expect(await shell.enter('SELECT 1;')).toMatch(/Lost the connection.*transaction has ended.*\[shop\]> $/s);
  await startProcess(place.folder, { WORKERS: 1, PORT: place.server.port, HTTP_PORT: 0 });
  expect(await shell.enter('SELECT id FROM lamps;')).toContain('3 rows');
});

test('--embedded needs no server, holds the lock, and keeps what was written', async () => {
  const { folder, cli } = workplace();
  const embedded = await openShell('shardwell shell --embedded data', folder);
  await embedded.enter(`INSERT INTO notes {text: "kept"};`);
  expect(await cli(['tables', '--embedded', 'data'])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('in use'),
  });
  await embedded.enter('DELETE FROM notes');
  await embedded.press('exit\r', /\n/);
  expect((await embedded.ended).code).toBe(0);
  expect(await cli(['sql', 'SELECT text FROM notes', '--embedded', 'data', '--format', 'csv'])).toEqual({
    code: 0,
    stdout: 'text\nkept\n',
    stderr: '',
  });
});
