import { beforeAll, expect, test } from 'vitest';
import { Random, range, SEED } from '../support/random.js';
import { startProcess, temporaryFolder } from '../support/servers.js';
import { sqlClient } from './support.js';

let sql;
beforeAll(async () => {
  sql = await sqlClient(await startProcess(temporaryFolder(), { WORKERS: 2 }));
});

const series = (count: number) => `FROM generate_series(1, ${count}) n`;

test('a delete follows a chain to its end, and round a ring', async () => {
  await sql.run(`CREATE TABLE links (id INT PRIMARY KEY, up INT REFERENCES links ON DELETE CASCADE);
    CREATE TABLE tags (id INT PRIMARY KEY, link INT REFERENCES links ON DELETE SET NULL);
    CREATE TABLE pins (link INT REFERENCES links);
    INSERT INTO links SELECT n, CASE n WHEN 1 THEN 10000 WHEN 10001 THEN NULL ELSE n - 1 END ${series(20_000)};
    INSERT INTO tags SELECT n, 2 * n ${series(10_000)};
    INSERT INTO pins VALUES (19999)`);
  expect(await sql.code('DELETE FROM links WHERE id = 10005')).toBe('foreign_key_violation');
  await sql.run('DELETE FROM pins WHERE true; DELETE FROM links WHERE id IN (77, 10005)');
  expect(await sql.rows('SELECT count(*), min(id), max(id) FROM links')).toEqual([[4, 10_001, 10_004]]);
  expect(await sql.rows('SELECT count(*), count(link) FROM tags')).toEqual([[10_000, 2]]);
});

test('more parents than one lookup takes, with a key of two columns', async () => {
  await sql.run(`CREATE TABLE cells (x INT, y INT, PRIMARY KEY (x, y));
    CREATE TABLE marks (id INT PRIMARY KEY, x INT, y INT,
      FOREIGN KEY (x, y) REFERENCES cells ON DELETE CASCADE ON UPDATE CASCADE);
    INSERT INTO cells SELECT n % 100, n / 100 ${series(12_000)};
    INSERT INTO marks SELECT n, n % 100, n / 100 ${series(12_000)};
    UPDATE cells SET y = y + 1 WHERE true`);
  expect(await sql.rows('SELECT count(*) FROM marks WHERE 100 * (y - 1) + x = id')).toEqual([[12_000]]);
  await sql.run('DELETE FROM cells WHERE (x + y) % 2 = 0');
  expect(await sql.rows('SELECT count(*), min((x + y) % 2) FROM marks')).toEqual([[6000, 1]]);
});

test('graphs with several paths to a row lose what a model says', async () => {
  const random = new Random(SEED);
  await sql.run(`CREATE TABLE nodes (id INT PRIMARY KEY, a INT REFERENCES nodes ON DELETE CASCADE,
    b INT REFERENCES nodes ON DELETE CASCADE, c INT REFERENCES nodes ON DELETE SET NULL)`);
  const count = 700;
  const near = (id: number, chance: number) => (random.chance(chance) ? (id + count - random.below(3)) % count : null);
  for (let round = 0; round < 12; round++) {
    let nodes = range(count).map((id) => [
      id,
      random.chance(round % 2 === 0 ? 0.995 : 0.7) ? (id + count - 1) % count : null,
      near(id, 0.2),
      random.below(count),
    ]);
    await sql.run(`BEGIN; INSERT INTO nodes VALUES ${nodes.map((node) => `(${node.map(String)})`)}`);
    if (round % 4 < 2) await sql.run('COMMIT; BEGIN');
    const gone = new Set(range(3).map(() => random.below(count)));
    await sql.run(`DELETE FROM nodes WHERE id IN (${[...gone]})`);
    for (const id of gone) for (const [child, a, b] of nodes) if (a === id || b === id) gone.add(child);
    nodes = nodes.filter(([id]) => !gone.has(id)).map(([id, a, b, c]) => [id, a, b, gone.has(c) ? null : c]);
    expect(await sql.rows('SELECT * FROM nodes ORDER BY id')).toEqual(nodes);
    await sql.run('DELETE FROM nodes WHERE true; COMMIT');
  }
});

test('a lookup in a large transaction reads only the rows that may pass', async () => {
  await sql.run(`CREATE TABLE drafts (id INT PRIMARY KEY, kind INT, code TEXT);
    BEGIN; INSERT INTO drafts SELECT n, 1, 'c' || n ${series(5000)}`);
  const plan = await sql.rows(`EXPLAIN ANALYZE SELECT * FROM drafts WHERE kind = 1 AND code IN ('c7', 'c70', 'x')`);
  await sql.run('ROLLBACK');
  expect(plan.join()).toContain('actual rows: 2, rows read: 2)');
});

test('such lookups agree with a scan through changes and savepoints', async () => {
  const random = new Random(SEED);
  await sql.run(`CREATE TABLE notes (id INT PRIMARY KEY, n BIGINT, word TEXT, ratio DOUBLE PRECISION);
    INSERT INTO notes SELECT n, n % 40, 'w' || n % 30, n % 7 / 2.0 ${series(300)}; BEGIN; SAVEPOINT mark`);
  const some = () => `id % 17 = ${random.below(17)}`;
  for (let step = 0; step < 150; step++) {
    const [n, word] = [random.below(40), `'w${random.below(30)}'`];
    await sql.run(
      random.pick([
        `INSERT INTO notes SELECT ${1000 * (step + 1)} + n, n % 40, 'w' || n % 30, -(n % 3 / 2.0) ${series(90)}`,
        `UPDATE notes SET n = ${random.pick([n, 'NULL', 'n + 1'])}, word = ${word} WHERE ${some()}`,
        `DELETE FROM notes WHERE ${some()}`,
        random.pick(['SAVEPOINT mark', 'ROLLBACK TO mark']),
      ]),
    );
    const where = random.pick([
      `n = ${n}`,
      `word IN (${word}, 'w3')`,
      `n IN (${n}, 5) AND word = ${word}`,
      'ratio = 0',
    ]);
    const idsWhere = (condition: string) => sql.rows(`SELECT id FROM notes WHERE ${condition} ORDER BY id`);
    expect(await idsWhere(where), where).toEqual(await idsWhere(`CASE WHEN ${where} THEN 1 END = 1`));
  }
  await sql.run('ROLLBACK');
});
