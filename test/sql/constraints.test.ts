import { beforeAll, expect, test } from 'vitest';
import { startProcess, temporaryFolder } from '../support/servers.js';
import { sqlClient } from './support.js';

let server;
beforeAll(async () => {
  server = await startProcess(temporaryFolder(), { WORKERS: 2 });
});

async function orchard(dir: string) {
  const sql = await sqlClient(server, { dir });
  await sql.client.run('add-dir');
  await sql.run(`CREATE TABLE plots (id INT PRIMARY KEY);
    CREATE TABLE trees (id INT PRIMARY KEY, plot INT REFERENCES plots ON DELETE CASCADE, spot INT CHECK (spot > 0),
      UNIQUE (plot, spot));
    CREATE TABLE nests (id INT PRIMARY KEY, tree INT REFERENCES trees);
    INSERT INTO plots VALUES (1), (2), (3);
    INSERT INTO trees VALUES (1, 1, 1), (2, 1, 2), (3, 2, 1);
    INSERT INTO nests VALUES (1, 3)`);
  return sql;
}

const WRITES = {
  insert: (value) => ({ key: '9', value }),
  update: (value) => ({ key: '2', value }),
  'bulk-insert': (value) => ({ records: { 9: value } }),
  'bulk-update': (value) => ({ criteria: { spot: 2 }, value }),
  'bulk-insert-delimited': ({ plot, spot }) => ({ data: `9,9,${plot},${spot}\n` }),
  'bulk-update-delimited': ({ plot, spot }) => ({ data: `2,2,${plot},${spot}\n` }),
  batch: (value) => ({
    ops: [
      { mode: 'insert', key: '8', value: { plot: 3, spot: 1 } },
      { mode: 'insert', key: '9', value },
    ],
  }),
};

test.each(Object.keys(WRITES))('constraints bind %s', async (mode) => {
  const { client, rows } = await orchard(mode);
  const write = (value) => client.ask(mode, { object: 'trees', ...WRITES[mode](value) });
  const before = await rows('SELECT * FROM trees ORDER BY id');
  expect((await write({ plot: 1, spot: 0 })).code).toBe('check_violation');
  expect((await write({ plot: 7, spot: 5 })).code).toBe('foreign_key_violation');
  expect(JSON.stringify(await write({ plot: 1, spot: 1 }))).toContain('must be unique');
  expect(await rows('SELECT * FROM trees ORDER BY id')).toEqual(before);
  await write({ plot: 2, spot: 5 });
  expect(await rows('SELECT plot FROM trees WHERE spot = 5')).toEqual([[2]]);
});

test.each([
  ['delete', (key) => ({ key })],
  ['bulk-delete', (key) => ({ keys: [key] })],
  ['bulk-delete', (key) => ({ criteria: { id: key } })],
  ['batch', (key) => ({ ops: [{ mode: 'delete', key }] })],
])('%s cascades, and stops where a cascade meets a restriction', async (mode, parameters) => {
  const { client, rows } = await orchard(`${mode}-${Object.keys(parameters(''))}`);
  expect((await client.ask(mode, { object: 'plots', ...parameters('2') })).code).toBe('foreign_key_violation');
  await client.run(mode, { object: 'plots', ...parameters('1') });
  expect(await rows('SELECT id FROM plots UNION ALL SELECT -id FROM trees ORDER BY 1')).toEqual([[-3], [2], [3]]);
});

test('a write that is refused in a transaction leaves those before a savepoint', async () => {
  const { client, run, rows } = await orchard('staged');
  await run('BEGIN; INSERT INTO plots VALUES (4)');
  await client.run('insert', { object: 'trees', key: '4', value: { plot: 4, spot: 1 } });
  await run('SAVEPOINT sound');
  const records = { 5: { plot: 4, spot: 2 }, 6: { plot: 5, spot: 1 } };
  expect((await client.ask('bulk-insert', { object: 'trees', records })).code).toBe('foreign_key_violation');
  await run('ROLLBACK TO sound; COMMIT');
  expect(await rows('SELECT id FROM trees WHERE id > 3')).toEqual([[4]]);
});

const ROUNDS = 20;

test('writers that race leave no orphan, no twin and no lost update', async () => {
  const { run, rows } = await orchard('races');
  await run('CREATE TABLE tally (id INT PRIMARY KEY, n INT CHECK (n <= 30)); INSERT INTO tally VALUES (1, 0)');
  const [one, two, three, four] = await Promise.all([1, 2, 3, 4].map(() => sqlClient(server, { dir: 'races' })));
  const count = 'UPDATE tally SET n = n + 1 WHERE id = 1';
  let counted = 0;
  for (let plot = 10; plot < 10 + ROUNDS; plot++) {
    await run(`INSERT INTO plots VALUES (${plot})`);
    const felling = plot % 2 === 0 ? [three.client.run('delete', { object: 'plots', key: String(plot) })] : [];
    const planted = await Promise.all([
      one.ask(`INSERT INTO trees (plot, spot) VALUES (${plot}, 1)`),
      two.client.ask('insert', { object: 'trees', value: { plot, spot: 1 } }),
      ...felling,
    ]);
    const codes = planted.flatMap(({ code }) => code ?? []);
    expect(codes.join()).toMatch(felling.length > 0 ? /^((unique|foreign_key)_violation,?)*$/ : /^unique_violation$/);
    const counts = await Promise.all([one.code(count), four.code(count)]);
    counted += counts.filter((code) => code === 'ok').length;
  }
  expect(await rows('SELECT count(*), count(DISTINCT plot), min(plot % 2) FROM trees WHERE plot >= 10')).toEqual([
    [ROUNDS / 2, ROUNDS / 2, 1],
  ]);
  expect([counted, await rows('SELECT n FROM tally')]).toEqual([30, [[30]]]);
});

test.each([
  ['CHECK (n > 0)', 'n <= 0'],
  ['FOREIGN KEY (n) REFERENCES plots', 'n NOT IN (SELECT id FROM plots)'],
])('of ADD %s and a write that breaks it, only one succeeds', async (constraint, breaks) => {
  const dir = `adding-${constraint[0]}`;
  const [{ run, code, rows }, writer] = [await orchard(dir), await server.connect({ dir })];
  for (let round = 0; round < 12; round++) {
    await run('DROP TABLE marks; CREATE TABLE marks (n INT)');
    const adding = code(`ALTER TABLE marks ADD ${constraint}`);
    for (let delay = 0; delay < round; delay++) await writer.run('size', { object: 'plots' });
    const written = await writer.ask('insert', { object: 'marks', value: { n: 0 } });
    const [isAdded, [[broken]]] = [(await adding) === 'ok', await rows(`SELECT count(*) FROM marks WHERE ${breaks}`)];
    expect([written.code === undefined, broken]).toEqual(isAdded ? [false, 0] : [true, 1]);
  }
});

test('on a table with constraints too, a condition that fails ends its batch', async () => {
  const { client, rows } = await orchard('guarded');
  const ops = [
    { mode: 'update', key: '1', value: { spot: 7 } },
    { mode: 'update', key: '2', value: { spot: 8 }, if: { spot: 99 } },
  ];
  expect(await client.ask('batch', { object: 'trees', ops })).toMatchObject({ code: 'condition_not_met', op: 1 });
  expect(await rows('SELECT max(spot) FROM trees')).toEqual([[2]]);
});
