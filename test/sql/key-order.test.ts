import { beforeAll, describe, expect, test } from 'vitest';
import { Random, range, SEED } from '../support/random.js';
import { startProcess, temporaryFolder } from '../support/servers.js';
import { expectSound, sqlClient } from './support.js';

const ROWS = 12_000;
const QUERIES = Number(process.env.QUERY_STEPS ?? 30);
const LONG = 'x'.repeat(244);

/** Each makes values that rise with `n`, as SQL. */
const VALUES = {
  BIGINT: (n: number) => String(BigInt(n - 40) * 300_000_000_000_001n),
  INT: (n: number) => String(3 * n - 90),
  TEXT: (n: number) => `'k${String(n).padStart(6, '0')}é'`,
  // These reach past where an index cuts its keys, some in the middle of what tells them apart.
  'VARCHAR(400)': (n: number) => `'${LONG}${String(n).padStart(6, '0')}${'y'.repeat(n % 9)}'`,
  'VARCHAR(300)': (n: number) => `'${LONG}${'z'.repeat(9)}${String(n).padStart(6, '0')}'`,
  UUID: (n: number) => `'${(n * 300_000).toString(16).padStart(8, '0')}-0000-4000-8000-000000000000'`,
  TIMESTAMP: (n: number) => `'${new Date(Date.UTC(1969, 11, 30) + n * 3_601_000).toISOString().slice(0, 19)}'`,
};
type Type = keyof typeof VALUES;

const SHORT_KEYS: Type[][] = [
  ['INT'],
  ['BIGINT'],
  ['TEXT'],
  ['UUID'],
  ['TIMESTAMP'],
  ['INT', 'TIMESTAMP'],
  ['TEXT', 'INT', 'UUID'],
];
const LONG_KEYS: Type[][] = [['VARCHAR(300)'], ['VARCHAR(400)', 'INT'], ['INT', 'VARCHAR(400)']];
const SPREADS = [[ROWS], [20, 600], [4, 10, 300]];

let folder: string;
let server;
let sql;
beforeAll(async () => {
  folder = temporaryFolder();
  server = await startProcess(folder, { WORKERS: 2 });
  sql = await sqlClient(server, { dir: 'keys' });
  await sql.client.run('add-dir');
});

/** A table with the key, and a twin that has neither a key nor an index. */
class Tables {
  readonly name: string;
  readonly columns: string[];
  readonly spread: number[];

  constructor(readonly types: Type[]) {
    this.name = `by_${types.join('_').replace(/\W/g, '').toLowerCase()}`;
    this.columns = ['a', 'b', 'c'].slice(0, types.length);
    this.spread = SPREADS[types.length - 1];
  }

  async create() {
    const columns = `${this.columns.map((name, part) => `${name} ${this.types[part]}`)}, n INT NOT NULL`;
    await sql.run(`CREATE TABLE ${this.name} (${columns}, PRIMARY KEY (${this.columns}));
      CREATE TABLE ${this.name}_twin (${columns})`);
    await this.onBoth(`INSERT INTO @ VALUES ${range(ROWS).map((n) => `(${this.keyOf(n)}, ${n})`)}`);
  }

  value = (part: number, n: number) => VALUES[this.types[part]](n);

  keyOf(n: number) {
    const below = (part: number) => this.spread.slice(part + 1).reduce((total, count) => total * count, 1);
    return this.spread.map((count, part) => this.value(part, Math.floor(n / below(part)) % count));
  }

  async onBoth(text: string) {
    const own = await sql.rows(text.replaceAll('@', this.name));
    return [own, await sql.rows(text.replaceAll('@', `${this.name}_twin`))];
  }

  async expectSame(text: string) {
    const [own, twin] = await this.onBoth(text);
    expect(own, text).toEqual(twin);
  }

  /** Some parts are fixed, and the next has a range. */
  drawCondition(random: Random, fixed: number) {
    const any = (part: number) => this.value(part, random.below(this.spread[part]));
    const [name, near] = [this.columns[fixed], random.below(this.spread[fixed])];
    const last = random.pick([
      'true',
      `${name} ${random.pick(['<', '<=', '>', '>='])} ${any(fixed)}`,
      `${name} BETWEEN ${this.value(fixed, near)} AND ${this.value(fixed, near + random.below(20))}`,
      `${name} > ${this.value(fixed, near)} AND ${name} < ${this.value(fixed, near + random.below(4))}`,
      `${name} IN (${any(fixed)}, ${any(fixed)})`,
      `(${this.columns}) ${random.pick(['<', '<=', '>', '>='])} (${this.keyOf(random.below(ROWS))})`,
    ]);
    const equal = range(fixed).map((part) =>
      random.chance(0.8)
        ? `${this.columns[part]} = ${any(part)}`
        : `${this.columns[part]} IN (${any(part)}, ${any(part)})`,
    );
    return [...equal, last, ...(random.chance(0.2) ? [`n > ${random.below(ROWS)}`] : [])].join(' AND ');
  }

  drawQuery(random: Random) {
    const fixed = random.below(this.columns.length);
    const from = `FROM @ WHERE ${this.drawCondition(random, fixed)}`;
    if (random.chance(0.15)) return `SELECT count(*), sum(n) ${from}`;
    if (random.chance(0.2) && this.types[fixed] !== 'UUID') {
      return `SELECT min(${this.columns[fixed]}), max(${this.columns[fixed]}) ${from}`;
    }
    const first = random.pick([0, fixed]);
    const sorted = this.columns.slice(first, first + 1 + random.below(3));
    const direction = random.pick(['ASC', 'DESC']);
    const order = sorted.map((name) => `${name} ${random.chance(0.9) ? direction : 'DESC'}`);
    const shown = random.chance(0.3) ? [...sorted, 'n'] : sorted;
    const tieBreak = shown.includes('n') ? ', n' : '';
    return `SELECT ${shown} ${from} ORDER BY ${order}${tieBreak} LIMIT ${1 + random.below(12)} OFFSET ${random.below(3)}`;
  }

  async change(random: Random) {
    const first = random.below(ROWS - 40);
    const back = range(5).map((step) => `(${this.keyOf(first + 7 * step)}, ${first + 7 * step})`);
    await this.onBoth(`DELETE FROM @ WHERE n BETWEEN ${first} AND ${first + 39}; INSERT INTO @ VALUES ${back}`);
  }

  async rowsRead(query: string) {
    const plan = (await sql.rows(`EXPLAIN ANALYZE ${query.replace('@', this.name)}`)).join('\n');
    expect(plan, query).toContain('using the primary key');
    return Number(/rows read: (\d+)/.exec(plan)?.[1]);
  }
}

describe.each([...SHORT_KEYS, ...LONG_KEYS].map((types) => [types.join(), types] as const))(
  'a key of %s',
  (_, types) => {
    const tables = new Tables(types);
    beforeAll(() => tables.create());

    test.runIf(SHORT_KEYS.includes(types))('reads only the rows of a range or a page', async () => {
      const [key, last] = [tables.keyOf(ROWS / 2 + 100), types.length - 1];
      const name = tables.columns[last];
      const prefix = [...range(last).map((part) => `${tables.columns[part]} = ${key[part]}`), 'true'].join(' AND ');
      const between = `${name} BETWEEN ${tables.value(last, 100)} AND ${tables.value(last, 119)}`;
      expect(await tables.rowsRead(`SELECT * FROM @ WHERE ${prefix} AND ${between}`)).toBe(20);
      for (const [direction, sign] of [
        ['ASC', '>'],
        ['DESC', '<'],
      ]) {
        const whole = tables.columns.map((column) => `${column} ${direction}`);
        for (const rest of [
          `ORDER BY ${whole}`,
          `WHERE ${prefix} ORDER BY ${name} ${direction}`,
          `WHERE ${prefix} AND ${name} ${sign} ${key[last]} ORDER BY ${name} ${direction}`,
          `WHERE (${tables.columns}) ${sign} (${key}) ORDER BY ${whole}`,
        ]) {
          // Each worker gives its own first ten.
          expect(await tables.rowsRead(`SELECT * FROM @ ${rest} LIMIT 10`), rest).toBe(20);
        }
      }
      if (types[0] !== 'UUID') expect(await tables.rowsRead('SELECT min(a), max(a) FROM @')).toBeLessThan(40);
    });

    test('answers as a scan does, also over changes and within a transaction', async () => {
      const random = new Random(SEED);
      for (const step of ['', 'BEGIN', 'COMMIT']) {
        if (step !== '') await sql.run(step);
        for (let query = 0; query < QUERIES; query++) {
          if (step !== '' && query % 10 === 0) await tables.change(random);
          await tables.expectSame(tables.drawQuery(random));
        }
      }
    });

    test('pages with a cursor in either direction', async () => {
      for (const [fixed, sorted] of range(types.length).flatMap((part) => [
        [part, part + 1],
        [part, types.length],
      ])) {
        const [[...key]] = await sql.rows(`SELECT ${tables.columns} FROM ${tables.name} ORDER BY n LIMIT 1`);
        const criteria = range(fixed).map((part) => ({
          field: tables.columns[part],
          op: 'eq',
          value: String(key[part]),
        }));
        for (const order of ['asc', 'desc']) {
          const find = {
            object: tables.name,
            criteria,
            order_by: tables.columns.slice(fixed, sorted),
            order,
          };
          const whole = await sql.client.run('find', { ...find, limit: ROWS });
          const paged = [];
          for (let cursor = null; paged.length < 45 && (cursor !== null || paged.length === 0); ) {
            const page = await sql.client.run('find', { ...find, limit: 9, cursor });
            paged.push(...page.rows);
            cursor = page.cursor;
          }
          expect(paged).toEqual(whole.slice(0, 45));
        }
      }
    });
  },
);

test('the order of a key takes no name, and JSON reads use it', async () => {
  await sql.run(`CREATE TABLE plain (id INT PRIMARY KEY, n INT NOT NULL);
    INSERT INTO plain SELECT n, -n FROM generate_series(1, ${ROWS}) n`);
  expect((await sql.client.run('describe-object', { object: 'plain' })).indexes).toEqual([]);
  await sql.run('CREATE INDEX plain_id_idx ON plain (id); DROP INDEX plain_id_idx; CREATE INDEX ON plain (n)');
  const planOf = async (mode: string, more: object) =>
    (await sql.client.run(mode, { object: 'plain', criteria: [], explain: true, ...more })).plan;
  const walk = { access: 'index_walk', indexes: ['primary_key'] };
  expect(await planOf('find', { order_by: 'id', order: 'desc', limit: 5 })).toMatchObject(walk);
  expect(await planOf('aggregate', { aggregates: [{ fn: 'max', field: 'id' }] })).toMatchObject(walk);
  expect(await planOf('count', { criteria: [{ field: 'id', op: 'lt', value: '9' }] })).toMatchObject({
    access: 'index_lookup',
    indexes: ['primary_key'],
  });
  const descending = await sql.rows('EXPLAIN ANALYZE SELECT * FROM plain ORDER BY n DESC LIMIT 10');
  expect(descending.join()).toMatch(/Index walk on plain using plain_n_idx.*rows read: 20\)/);
});

test('a key that is added later is ordered too', async () => {
  await sql.run(`CREATE TABLE later (id INT); INSERT INTO later SELECT n FROM generate_series(1, ${ROWS}) n`);
  await sql.run('ALTER TABLE later ADD PRIMARY KEY (id)');
  const plan = await sql.rows('EXPLAIN ANALYZE SELECT * FROM later ORDER BY id LIMIT 10');
  expect(plan.join()).toMatch(/using the primary key.*rows read: 20\)/);
});

test('the trees of all these keys are sound', async () => {
  await server.stop();
  await expectSound(folder);
});
