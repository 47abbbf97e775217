/** Holds SQL to a real PostgreSQL. SEED chooses the data and the statements, and QUERIES how many there are. */
import { readFileSync } from 'node:fs';
import { expect } from 'vitest';
import { testWith } from '../deploy/programs.js';
import { Random, range, SEED } from '../support/random.js';
import { Migrations } from './differential/migrations.js';
import { Pair } from './differential/pair.js';
import { POSTGRES } from './differential/postgres.js';
import { Queries } from './differential/queries.js';
import { LARGE_TABLES, SMALL_TABLES, statementsToFill } from './differential/tables.js';
import { Writes } from './differential/writes.js';

const QUERIES = Number(process.env.QUERIES ?? 600);
const ROUNDS_OF_WRITES = Math.ceil(QUERIES / 24);
const MAX_SHOWN = 40;

const test = testWith(POSTGRES);
let starting: Promise<Pair> | undefined;

async function startFilled() {
  const pair = await Pair.start();
  for (const sql of statementsToFill(new Random(SEED))) expect(await pair.run({ sql }), sql.slice(0, 80)).toBeDefined();
  return pair;
}

async function expectAgreement(work: (pair: Pair) => Promise<void>) {
  starting ??= startFilled();
  const pair = await starting;
  await work(pair);
  const found = pair.disagreements.splice(0).sort((left, right) => left.length - right.length);
  if (found.length > 0) {
    expect.fail(`${found.length} disagree with SEED=${SEED}:\n${found.slice(0, MAX_SHOWN).join('\n')}`);
  }
}

const statementsOf = (file: string) =>
  readFileSync(new URL(`differential/${file}`, import.meta.url), 'utf8')
    .split('\n')
    .filter((line) => line !== '' && !line.startsWith('--'));

const shareOf = (counts, holds) => counts.filter(holds).length / counts.length;

for (const [file, succeeds] of [
  ['accepted.sql', true],
  ['refused.sql', false],
] as const) {
  test(`the statements of ${file} do what they do in PostgreSQL`, async () => {
    const unexpected = [];
    await expectAgreement(async (pair) => {
      for (const sql of statementsOf(file)) {
        const count = await pair.run({ sql, isOrdered: sql.endsWith('-- ordered'), mustFailAlike: true });
        if ((count !== undefined) !== succeeds) unexpected.push(sql);
      }
    });
    expect(unexpected).toEqual([]);
  });
}

test('columns hold, compare and refuse what they do in PostgreSQL', async () => {
  const unexpected = [];
  await expectAgreement(async (pair) => {
    for (const sql of statementsOf('types.sql')) {
      const count = await pair.run({ sql, isOrdered: sql.includes('ORDER BY'), mustFailAlike: true });
      if ((count === undefined) !== sql.endsWith('-- refused')) unexpected.push(sql);
    }
  });
  expect(unexpected).toEqual([]);
});

test('what only PostgreSQL can do is refused', () =>
  expectAgreement(async (pair) => {
    for (const sql of statementsOf('unsupported.sql')) {
      await pair.run({ sql });
      expect(pair.disagreements.pop()).toMatch(/only Shardwell fails: .*"code":"(?!internal)/);
    }
  }));

test('generated queries give the names, types and rows that PostgreSQL gives', async () => {
  const [queries, counts] = [new Queries(new Random(SEED)), []];
  await expectAgreement(async (pair) => {
    for (const _ of range(QUERIES)) counts.push(await pair.run(queries.next()));
  });
  expect(shareOf(counts, (count) => count !== undefined)).toBeGreaterThan(0.97);
  expect(shareOf(counts, (count) => count > 0)).toBeGreaterThan(0.6);
});

test('generated writes leave the tables as they do in PostgreSQL, within transactions and without', async () => {
  const [random, counts] = [new Random(-SEED), []];
  const queries = new Queries(random);
  const writes = new Writes(random, queries);
  await expectAgreement(async (pair) => {
    // Once the tables differ, so does all that follows.
    for (let round = 0; round < ROUNDS_OF_WRITES && pair.disagreements.length === 0; round++) {
      const table = random.pick(random.chance(0.1) ? LARGE_TABLES : SMALL_TABLES);
      const write = async () => {
        counts.push(await pair.run({ sql: writes.next(table), ignoresScale: true, mustFailAlike: true }));
        return counts.at(-1) !== undefined;
      };
      if (random.chance(0.5)) await write();
      else {
        await pair.run({ sql: 'BEGIN' });
        for (const _ of range(3)) {
          await pair.run({ sql: 'SAVEPOINT before' });
          const isDone = (await write()) && (await pair.run(queries.next())) !== undefined;
          if (!isDone || random.chance(0.15)) await pair.run({ sql: 'ROLLBACK TO SAVEPOINT before' });
        }
        await pair.run({ sql: random.pick(['COMMIT', 'ROLLBACK']) });
      }
      await pair.run({ sql: `SELECT * FROM ${table.name}` });
    }
  });
  expect(shareOf(counts, (count) => count !== undefined)).toBeGreaterThan(0.8);
  expect(shareOf(counts, (count) => count > 0)).toBeGreaterThan(0.4);
});

test('generated migrations leave the tables as they do in PostgreSQL', async () => {
  const [random, outcomes] = [new Random(SEED + 1), []];
  await expectAgreement(async (pair) => {
    for (let round = 0; round < QUERIES / 200; round++) {
      const [migrations, known] = [new Migrations(random, `migrated${round}`), pair.disagreements.length];
      await pair.run({ sql: migrations.create() });
      for (let step = 0; step < 12 && pair.disagreements.length === known; step++) {
        for (const _ of range(3)) await pair.run({ sql: migrations.write(), mustFailAlike: true });
        const { sql, columns } = migrations.next();
        outcomes.push(await pair.run({ sql, mustFailAlike: true }));
        if (outcomes.at(-1) !== undefined) migrations.columns = columns;
        if (pair.disagreements.length === known) for (const read of migrations.reads()) await pair.run({ sql: read });
      }
    }
  });
  expect(shareOf(outcomes, (count) => count !== undefined)).toBeGreaterThan(0.5);
  expect(outcomes).toContain(undefined);
});
