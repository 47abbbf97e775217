/** `sql`, `init`, and the shell on a pipe, with `.backup` and `.restore`. */
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { statementsOf } from '../../dist/cli/shell/statements.js';
import { servedWorkplace, workplace } from './support.js';

let place;
const pathOf = (name: string) => join(place.folder, name);
const sql = (args: string[], input = '') => place.cli(['sql', ...args], { input });
const shell = (input: string) => place.cli(['shell'], { input, env: { HOME: place.folder } });

beforeAll(async () => {
  place = await servedWorkplace();
});

test('init makes a db.env and a DB_ROOT, and replaces nothing', async () => {
  const { folder, cli } = workplace();
  expect((await cli(['init'])).stdout).toMatch(/^Created db.env\nCreated .*\/db\n/);
  expect(readdirSync(join(folder, 'db'))).toEqual([]);
  writeFileSync(join(folder, 'db.env'), 'DB_ROOT=./db # mine\n');
  expect((await cli(['init'])).stdout).toMatch(/^Kept db.env\nKept /);
  expect(readFileSync(join(folder, 'db.env'), 'utf8')).toContain('mine');
});

test.each([
  ['SELECT 1;\n# note\nSELECT\n2', ['SELECT 1;', 'SELECT\n2;']],
  ['INSERT INTO t VALUES (1,\n2)\n-- note\nSELECT 1', ['INSERT INTO t VALUES (1,\n2);', 'SELECT 1;']],
  ['-- nothing', []],
  ...[
    'DELETE FROM t\nWHERE a',
    'INSERT INTO t\nSELECT 1',
    'INSERT INTO t\nVALUES (1)',
    'UPDATE t\nSET a = 1',
    'SELECT 1 UNION\nSELECT 2',
    'SELECT a FROM t ORDER BY a\nDESC',
    'ALTER TABLE t\nDROP a',
  ].map((script) => [script, [script]]),
])('%j is sent as %j', (script, expected) => {
  expect(statementsOf(script).map((statement) => statement.sql)).toEqual(expected);
});

test('each format keeps every digit, and tells NULL from the empty text', async () => {
  const text = `SELECT 9007199254740993 AS n, 1.10 AS d, NULL AS z, '' AS e, 'a,"b"' AS t`;
  const [csv, json] = await Promise.all([sql([text, '--format', 'csv']), sql(['--format', 'json'], text)]);
  expect(csv).toEqual({ code: 0, stdout: 'n,d,z,e,t\n9007199254740993,1.10,,"","a,""b"""\n', stderr: '' });
  expect(json.stdout).toContain('"rows":[[9007199254740993,1.10,null,"","a,\\"b\\""]]');
});

test('a script in UTF-16 with CRLF shows each result, and stops at the line of its first error', async () => {
  const script = `\ufeffCREATE TABLE t (a TEXT);\r\nINSERT INTO t\r\nVALUES ('é');\r\nSELECT a FROM t; SELECT a,\r\n b FROM t;\r\nDROP TABLE t;\r\n`;
  writeFileSync(pathOf('script.sql'), Buffer.from(script, 'utf16le'));
  expect(await sql(['-f', 'script.sql'])).toEqual({
    code: 1,
    stdout: expect.stringMatching(/│ é │\n└───┘\n1 row\n$/),
    stderr: expect.stringMatching(/^Error in script.sql, line 5: .*\n {3}b FROM t;\n {3}\^\nHint: /),
  });
  const { stdout } = await sql(['--format=json', 'SELECT a FROM t;\nSELECT 1; SELECT b FROM t']);
  expect(JSON.parse(stdout.trim().split('\n')[2])).toMatchObject({ line: 2, column: 18 });
});

test('what cannot be run as meant is refused', async () => {
  writeFileSync(pathOf('latin.sql'), Buffer.from(`DROP TABLE t;\nSELECT 'é';`, 'latin1'));
  const cases = [
    [['sql', '-f', 'latin.sql'], 'latin.sql, line 2: this is not UTF-8'],
    [['sql', 'BEGIN; DELETE FROM t'], 'left a transaction open'],
    [['sql', 'SELECT 1', '--format', 'xml'], 'table, json or csv'],
    [['tables', '--embedded', 'x', '--token', 'y'], '--token has no meaning'],
    [['drop', 't', ''], 'Missing'],
  ];
  for (const [at, { code, stdout, stderr }] of (await Promise.all(cases.map(([args]) => place.cli(args)))).entries()) {
    expect([code, stdout + stderr]).toEqual([1, expect.stringContaining(cases[at][1])]);
  }
  expect(await place.client.ask('size', { dir: 'default', object: 't' })).toBe(1);
});

const SHOP = String.raw`
CREATE DATABASE shop; USE shop;
CREATE TABLE staff (id INT PRIMARY KEY, boss INT REFERENCES staff ON DELETE CASCADE, name VARCHAR(9) NOT NULL UNIQUE,
  pay DECIMAL(18,2) DEFAULT 5 CHECK (pay >= 0));
CREATE TABLE awards (winner INT REFERENCES staff, year INT, big BIGINT, at TIMESTAMP, extra JSON, PRIMARY KEY (winner, year));
CREATE TABLE loose (a, b);
CREATE INDEX by_year ON awards (year);
INSERT INTO staff VALUES (1, NULL, 'Ida', 9999999999999999.99), (2, 1, '', NULL), (3, 2, E'a\n''', 0), (9, 1, 'gone', 1);
DELETE FROM staff WHERE id = 9;
INSERT INTO awards VALUES (2, 2020, -9223372036854775807, '2020-01-02 03:04:05.678', '{"n":1.10}');
INSERT INTO loose VALUES (1, '1'), (1, '1');
INSERT INTO docs {name: "Arc", specs: {n: 12345678901234567890, tags: [null]}};
UPDATE docs SET {name: "Bulb"} WHERE true;
{"mode":"create-object","object":"plain","fields":["n:long:default=7","s:varchar:5:default=x"],"indexes":["n"]}
{"mode":"insert","object":"plain","key":"k","value":{"n":0,"s":null}}
{"mode":"create-object","object":"mixed","max_key":9,"fields":["n:int","s:varchar:5"],"indexes":["s"]}
CREATE UNIQUE INDEX mixed_by_n ON mixed (n); ALTER TABLE mixed ADD CHECK (n > 0), ADD FOREIGN KEY (n) REFERENCES staff;
{"mode":"insert","object":"mixed","key":"k","value":{"n":1}}
{"mode":"put-file","object":"plain","filename":"f.bin","data":"AP8="}
.backup 'the shop.json'
`;

const itemsOf = (name: string) =>
  readFileSync(pathOf(name), 'utf8')
    .replace(/"database":"\w+"/, '')
    .split(/,?\n/)
    .sort();

test('.restore brings back all that .backup saw, with constraints, documents, files and counters', async () => {
  expect(await shell(SHOP)).toMatchObject({
    code: 0,
    stderr: '',
    stdout: expect.stringContaining('6 tables with 9 rows'),
  });
  const restored = await shell(`CREATE DATABASE copy; USE copy;\n.RESTORE 'the shop.json';\n.BACKUP copy.json`);
  expect(restored).toMatchObject({ code: 0, stderr: '' });
  expect(itemsOf('copy.json')).toEqual(itemsOf('the shop.json'));
  expect(JSON.parse(readFileSync(pathOf('copy.json'), 'utf8'))[0]).toMatchObject({ version: 1 });
  const ask = (text: string) => place.client.ask('sql', { dir: 'copy', sql: text });
  expect((await ask(`INSERT INTO staff (name) VALUES ('new') RETURNING id`)).rows).toEqual([[10]]);
  expect((await ask(`INSERT INTO staff (name, pay) VALUES ('x', -1)`)).code).toBe('check_violation');
  expect((await ask(`INSERT INTO staff (name) VALUES ('Ida')`)).code).toBe('unique_violation');
  expect((await ask(`INSERT INTO awards (winner, year) VALUES (77, 1)`)).code).toBe('foreign_key_violation');
});

test('.restore replaces tables only when told to, and a bad file leaves nothing', async () => {
  const good = readFileSync(pathOf('copy.json'), 'utf8');
  const files = {
    'cut.json': good.slice(0, -20),
    'new.json': good.replace('"version":1', '"version":2'),
    'sly.json': good.replace('"sql":[', `"sql":["CREATE USER eve PASSWORD 'x'",`),
    'bad.json': good.replace('"year":2020', '"year":"soon"'),
  };
  for (const [name, text] of Object.entries(files)) writeFileSync(pathOf(name), text);
  const restores = Object.keys(files).map((name) => `.restore ${name}`);
  const { code, stderr } = await shell(
    [
      'CREATE DATABASE empty; USE empty;',
      ...restores,
      'USE copy;',
      '.restore copy.json',
      '.restore copy.json replace',
    ].join('\n'),
  );
  expect([code, ...stderr.match(/^Error.*/gm)]).toEqual([
    1,
    ...['invalid JSON', 'format version 2', 'does not make that table', 'was refused', 'already has'].map((part) =>
      expect.stringContaining(part),
    ),
  ]);
  expect((await place.client.ask('list-objects', { dir: 'empty' })).objects).toEqual([]);
  expect(await place.client.ask('size', { dir: 'copy', object: 'staff' })).toBe(3);
});

test('.restore REPLACE is all or nothing', async () => {
  const good = readFileSync(pathOf('copy.json'), 'utf8');
  const orphan = good.replace('"winner":2', '"winner":77');
  expect(orphan).not.toBe(good);
  writeFileSync(pathOf('orphan.json'), orphan);
  const { code, stderr } = await shell(
    'USE copy;\n.backup before.json\n.restore orphan.json REPLACE\n.backup after.json',
  );
  expect([code, stderr]).toEqual([1, expect.stringContaining('77')]);
  expect(itemsOf('after.json')).toEqual(itemsOf('before.json'));
  expect(await place.client.ask('size', { dir: 'copy', object: 'staff' })).toBe(3);
});

test('a request that the shell cannot read aborts the transaction', async () => {
  const { code } = await shell(
    [
      'CREATE DATABASE till; USE till; CREATE TABLE sums (n INT);',
      'BEGIN;',
      '{"mode":"insert","object":"sums","value":{"n":-100,}}',
      'INSERT INTO sums VALUES (100);',
      'COMMIT;',
    ].join('\n'),
  );
  expect([code, await place.client.ask('size', { dir: 'till', object: 'sums' })]).toEqual([1, 0]);
});

test('a check with a text in double quotes is restored, from a file of this release or of 0.1.0', async () => {
  await shell('CREATE DATABASE said; USE said; CREATE TABLE words (s TEXT CHECK (s <> "bad"));\n.backup said.json');
  const saved = readFileSync(pathOf('said.json'), 'utf8');
  expect(saved).toContain("s <> 'bad'");
  writeFileSync(pathOf('older.json'), saved.replace("s <> 'bad'", String.raw`\"s\" <> \"bad\"`));
  const { stdout, stderr } = await shell("USE said;\n.restore older.json REPLACE\nINSERT INTO words VALUES ('bad');");
  expect([stdout, stderr]).toEqual([expect.stringContaining('Restored 1 table'), expect.stringContaining('breaks')]);
});
