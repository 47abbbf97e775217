/** One suite, through a socket and in this process. */

import { getEventListeners } from 'node:events';
import { join } from 'node:path';
import fc from 'fast-check';
import { beforeAll, describe, expect, test } from 'vitest';
import { connect, identifier, open } from '../../dist/bundle/index.js';
import { range, SEED } from '../support/random.js';
import { onCleanup, startProcess, temporaryFolder } from '../support/servers.js';
import { codeOf, collect } from './support.js';

const SETTINGS = { GLOBAL_LIMIT: 100, QUERY_BUFFER_MB: 8 };
const WAYS = {
  connect: async () => connect(`shardwell://127.0.0.1:${(await startProcess(temporaryFolder(), SETTINGS)).port}`),
  open: () => open(join(temporaryFolder(), 'new/db'), { settings: SETTINGS }),
};
const ENDLESS = 'SELECT count(*) FROM generate_series(1, 9000000000)';

describe.each(Object.keys(WAYS))('%s', (way) => {
  let db;
  beforeAll(async () => {
    db = await WAYS[way]();
    onCleanup(() => db.close());
  });

  async function made(name: string, schema, options = {}) {
    const table = db.table(name, schema);
    expect(await table.create(options)).toBe(true);
    return table;
  }

  test('rows in pages, and a transaction, can be the first calls to a new database', async () => {
    expect(await collect(db.sql`SELECT * FROM generate_series(1, 5000)`)).toHaveLength(5000);
    expect(await db.transaction((tx) => tx.sql`SELECT 1 AS one`)).toEqual([{ one: 1 }]);
  });

  test('a table is written, read and queried', async () => {
    const lamps = await made(
      'lamps',
      { kind: 'varchar:9', price: 'numeric:8,2', stock: 'int', note: 'text' },
      { indexes: ['price'] },
    );
    expect(await lamps.create()).toBe(false);
    expect(await lamps.aggregate({ n: 'count', most: { max: 'price' } })).toEqual({ n: 0, most: null });
    expect(await lamps.insert('a', { kind: 'desk', price: 120.5, stock: 3 })).toEqual({ status: 'inserted', key: 'a' });
    expect(
      await lamps.insertMany([
        { key: 'b', value: { kind: 'desk', price: '4', stock: 80, note: 'x' } },
        { key: 7, value: {} },
      ]),
    ).toBe(2);
    expect(await lamps.get(7)).toEqual({ kind: '', price: '0.00', stock: 0, note: null });
    expect(await lamps.get('z')).toBeNull();
    expect(await lamps.update('a', { stock: { $incr: -1 } }, { if: { stock: { gte: 1 } } })).toMatchObject({
      stock: 2,
      price: '120.50',
    });
    const keys = async (where, options?) =>
      (await lamps.find(where, { orderBy: 'price', ...options })).map(({ key }) => key).join('');
    expect(await keys({ kind: 'desk' })).toBe('ba');
    expect(await keys({ price: { gt: 0, lt: '5' } })).toBe('b');
    expect(await keys({ note: null, $not: { key: '7' } })).toBe('a');
    expect(await keys({ $or: [{ stock: 0 }, { stock: { between: [50, 90] }, note: { neq: null } }] })).toBe('7b');
    expect(await keys({ stock: { in: [] } })).toBe('');
    expect(await keys([{ field: 'kind', op: 'eq', value: 'DESK', ignore_case: true }], { offset: 1, limit: 1 })).toBe(
      'a',
    );
    expect(await keys({}, { orderBy: 'stock:desc' })).toBe('ba7');
    expect(await keys({}, { limit: 0 })).toBe('');
    expect([await lamps.count(), await lamps.count({ stock: 2 })]).toEqual([3, 1]);
    const asked = { n: 'count', total: { sum: 'price' }, mean: { avg: 'stock' } };
    expect(await lamps.aggregate(asked, { where: { kind: 'desk' } })).toEqual({ n: 2, total: '124.50', mean: 41 });
    expect(
      await lamps.aggregate(asked, { groupBy: ['kind', 'stock'], having: { total: { lt: 9 } }, orderBy: 'total' }),
    ).toEqual([
      { kind: '', stock: 0, n: 1, total: '0.00', mean: 0 },
      { kind: 'desk', stock: 80, n: 1, total: '4.00', mean: 80 },
    ]);
    const { latest } = await db.request({ mode: 'history' });
    expect([await lamps.delete('b'), await lamps.delete('b')]).toEqual([true, false]);
    expect(await lamps.get('b', { asOf: latest })).toMatchObject({ stock: 80 });
  });

  test('a request makes a token with a label and an expiry, and deletes a backup', async () => {
    const expiry = new Date('2099-01-31T00:00:00Z');
    const added = await db.request({ mode: 'add-token', perm: 'r', label: 'reports', expires_at: expiry });
    expect(added).toMatchObject({ label: 'reports', expires_at: expiry.toISOString() });
    await db.request({ mode: 'remove-token', token: added.token });
    await db.sql`CREATE TABLE saved (n INT)`;
    await db.request({ mode: 'backup', object: 'saved' });
    const [{ name }] = await db.request({ mode: 'list-backups', object: 'saved' });
    await db.request({ mode: 'delete-backup', object: 'saved', name });
    expect(await db.request({ mode: 'list-backups', object: 'saved' })).toEqual([]);
  });

  test('every type comes back as it was written, as a record and as a group', async () => {
    const values = {
      long: [-(2n ** 63n), 2n ** 53n + 1n, 0n],
      'numeric:19,2': ['92233720368547758.07', '-0.10', '0.00'],
      'numeric:19,18': ['0.100000000000000000', '-1.000000000000000001', '3.000000000000000000'],
      double: [1e20, 5e-324, 0],
      float: [0.1, 1e20, null],
      bool: [true, false, true],
      'varchar:9': ['é\0"\n😀', '', '007'],
      text: ['', null, '\u2028'],
      date: ['00010101', null, '20261231'],
      datetime: ['20261231235959', null, '00990101000000'],
      timestamp: [new Date(1), new Date('1900-01-01'), null],
      blob: [Buffer.from([0, 255]), Buffer.alloc(0), null],
      'enum(a,b)': ['a', 'b', null],
      time: ['23:59:00', '00:00:00', null],
      uuid: ['00000000-0000-4000-8000-000000000001', null, null],
      'long[]': [[1n, null, 2n ** 62n], [], null],
      point: [[1.5, 1e20], [0, 0], null],
      json: [{ big: 2n ** 70n, list: [0.1, 'x', null] }, 'text', null],
    };
    const schema = Object.fromEntries(Object.keys(values).map((spec, place) => [`f${place}`, spec]));
    const table = await made('kinds', schema);
    const rows = range(3).map((row) =>
      Object.fromEntries(Object.values(values).map((all, place) => [`f${place}`, all[row]])),
    );
    await table.insertMany(rows.map((value, key) => ({ key, value })));
    expect(await Promise.all(range(3).map((key) => table.get(key)))).toEqual(rows);
    for (const name of Object.keys(schema)) {
      const groups = await table.aggregate({ n: 'count' }, { groupBy: [name], where: { key: { in: ['0', '1'] } } });
      expect(
        groups.map((group) => group[name]),
        schema[name],
      ).toEqual(expect.arrayContaining([rows[0][name], rows[1][name]]));
    }
    expect(await table.aggregate({ a: { min: 'f0' }, b: { min: 'f8' }, c: { max: 'f10' } })).toEqual({
      a: -(2n ** 63n),
      b: '00010101',
      c: new Date(1),
    });
    expect(await table.aggregate({ a: { min: 'f5' }, b: { max: 'f5' }, c: { sum: 'f5' } })).toEqual({
      a: false,
      b: true,
      c: 2,
    });
    expect(await db.table('kinds').get(0)).toMatchObject({ f0: -(2n ** 63n), f1: '92233720368547758.07', f4: 0.1 });
    expect(
      await db.sql`SELECT f0, f1, f3, f11, f15 FROM kinds WHERE f0 = ${rows[0].f0} AND f11 = ${rows[0].f11} AND f10 = ${rows[0].f10}`,
    ).toEqual([
      { f0: -(2n ** 63n), f1: '92233720368547758.07', f3: 1e20, f11: rows[0].f11, f15: [1, null, 2n ** 62n] },
    ]);
  });

  test('any JSON survives the trip', async () => {
    const table = await made('anything', { held: 'json' });
    const number = fc.oneof(
      fc.double({ noNaN: true, min: -9e15, max: 9e15 }).map((value) => value + 0),
      fc.bigInt({ min: 2n ** 53n }),
    );
    const { json } = fc.letrec((tie) => ({
      json: fc.oneof(
        { maxDepth: 3 },
        number,
        fc.string({ unit: 'binary' }),
        fc.array(tie('json')),
        fc.dictionary(fc.string(), tie('json'), { noNullPrototype: true }),
      ),
    }));
    for (const [key, held] of fc.sample(json, { seed: SEED, numRuns: 150 }).entries()) {
      const [, typed, plain] = await Promise.all([
        table.insert(key, { held }),
        table.get(key),
        db.table('anything').get(key),
      ]);
      expect([typed, plain]).toEqual([{ held }, { held }]);
    }
  });

  test('a record is never taken for an error, nor a name for a prototype', async () => {
    const log = await made('log', { error: 'text', code: 'text', ['__proto__']: 'json' });
    for (const error of ['Not found', 'x'.repeat(300_000)]) {
      await log.insert('a', { error, code: 'not_found', ['__proto__']: { isAdmin: true } });
      const [record, missing] = await Promise.all([log.get('a'), codeOf(log.update('b', { code: 'x' }))]);
      expect([record.error, missing, record.isAdmin]).toEqual([error, 'not_found', undefined]);
      expect(Object.keys(record)).toContain('__proto__');
    }
  });

  test('what cannot be sent faithfully is refused, and writes nothing', async () => {
    const table = await made('strict', { n: 'int', any: 'json' });
    const cyclic = {};
    cyclic.self = cyclic;
    for (const any of [Number.NaN, [undefined], new Map(), new Date(Number.NaN), () => {}, cyclic, Promise.resolve()]) {
      expect(await codeOf(table.insert('a', { any }))).toBe('invalid_value');
    }
    for (const where of [
      { n: undefined },
      { n: {} },
      { n: { gt: undefined } },
      { $or: [] },
      { $or: [undefined] },
      null,
      'n',
    ]) {
      expect(await codeOf(table.count(where)), JSON.stringify(where)).toBe('invalid_criteria');
    }
    expect(await codeOf(table.insert(2 ** 53, {}))).toBe('invalid_key');
    expect(await codeOf(table.insert(undefined, {}))).toBe('invalid_key');
    expect(await codeOf(table.insert('a', {}, { ifnotexists: true }))).toBe('invalid_setting');
    expect(
      await codeOf(
        table.insertMany([
          { key: 'a', value: { n: 1 } },
          { key: 'b', value: { n: 'x' } },
        ]),
      ),
    ).toBe('some_records_dropped');
    expect(await codeOf(db.sql`SELECT ${undefined}`)).toBe('invalid_value');
    for (const call of [
      () => table.insertMany({}),
      () => table.insertMany([null]),
      () => table.aggregate({ n: null }),
      () => db.transaction(),
    ])
      expect(await codeOf(call())).toBe('invalid_request');
    expect(await codeOf(table.aggregate({ n: 'count' }, { groupBy: 'n' }))).toBe('invalid_setting');
    expect(() => identifier(undefined)).toThrow('A name is a string');
    expect(() => db.sql('SELECT 1')).toThrow('tag for a template');
    expect(await table.count()).toBe(0);
    await expect(table.insert('a', { m: 1 })).rejects.toMatchObject({
      name: 'ShardwellError',
      code: 'unknown_field',
      hint: 'Did you mean "n"?',
    });
    await expect(db.run('SELECT\n  nope')).rejects.toMatchObject({ details: { line: 2, column: 3 } });
  });

  test('query, select and run give their shapes', async () => {
    expect(
      await db.query('CREATE TABLE users (id INT PRIMARY KEY, name TEXT, age INT DEFAULT 20, ok BOOL)'),
    ).toMatchObject({ message: 'Table users created' });
    expect(await db.query('INSERT INTO users (name, ok) VALUES (?, 1)', ['Ab'])).toEqual({
      message: '1 row inserted into users (id: 1)',
      inserted: { id: 1, name: 'Ab', age: 20, ok: true },
      primaryKey: 'id',
      insertedCount: 1,
      count: 1,
      rows: [],
      columns: [],
    });
    expect(await db.query(`INSERT INTO users (name) VALUES ('C'), ('D') RETURNING id`)).toMatchObject({
      insertedCount: 2,
      rows: [{ id: 2 }, { id: 3 }],
    });
    expect(await db.query('UPDATE users SET age = 23 WHERE id > $1', [1])).toMatchObject({
      updatedCount: 2,
      message: '2 rows updated in users',
    });
    expect(await db.query('DELETE FROM users WHERE id = 3')).toMatchObject({ deletedCount: 1 });
    expect(await db.query('SELECT name FROM users WHERE age > 21')).toEqual({
      rows: [{ name: 'C' }],
      count: 1,
      columns: ['name'],
    });
    expect(await db.select('SELECT a.id, b.id, 7 AS id_2 FROM users a, users b WHERE a.id < b.id')).toEqual([
      { id: 1, id_3: 2, id_2: 7 },
    ]);
    expect((await db.query('INSERT INTO notes {title: "x"}')).inserted).toMatchObject({ title: 'x', _ver: 1 });
    const sql = `SELECT name || chr(10) AS name, age, ok, 1.50 AS d FROM users`;
    expect(await db.run(sql)).toBe(
      'name  age  ok       d\n----  ---  ----  ----\nAb\\n   20  true  1.50\nC\\n    23  NULL  1.50\n(2 rows)',
    );
    expect(await db.run(sql)).toBe(await db.request({ mode: 'sql', sql, format: 'table' }));
    expect(await db.run('DELETE FROM users WHERE false')).toBe('0 rows deleted from users');
    expect(await db.request('{"mode":"sql",\n"sql":"SELECT $1 AS n","params":[9007199254740993]}')).toMatchObject({
      rows: [[2n ** 53n + 1n]],
    });
  });

  test('a template sends values as parameters, in order with other calls', async () => {
    const { sql } = db;
    const [name, hostile] = [identifier('odd"name'), "'); DROP TABLE users; --"];
    await sql`CREATE TABLE quotes (id INT PRIMARY KEY, ${name} TEXT)`;
    const [written, record] = await Promise.all([
      sql`INSERT INTO quotes VALUES (${1}, ${hostile})`,
      db.table('quotes').get(1),
    ]);
    expect([written.count, record['odd"name']]).toEqual([1, hostile]);
    await sql`INSERT INTO quotes DEFAULT VALUES`.then(() => {});
    expect(await sql`DELETE FROM quotes WHERE id > 1`).toHaveProperty('count', 1);
    void sql`INSERT INTO quotes VALUES (2, 'unawaited')`;
    expect(await sql`SELECT id FROM quotes WHERE id = ANY(${[2, 3]})`).toEqual([{ id: 2 }]);
  });

  test('calls pipeline, and take effect in order', async () => {
    const table = await made('counter', { n: 'int' });
    const calls = range(3000).flatMap((n) => [table.insert('k', { n }), table.get('k')]);
    expect((await Promise.all(calls)).filter((_, place) => place % 2 === 1)).toEqual(range(3000).map((n) => ({ n })));
  });

  test('USE holds for the calls after it, awaited or not', async () => {
    const calls = [
      db.run('CREATE DATABASE other; USE other'),
      db.run('CREATE TABLE only_here (n INT)'),
      db.table('only_here').count(),
    ];
    expect((await Promise.all(calls))[2]).toBe(0);
    expect(await db.transaction((tx) => tx.table('only_here').count())).toBe(0);
    await db.run('USE "default"');
    expect(await codeOf(db.table('only_here').count())).toBe('object_not_found');
  });

  test('results beyond the buffer and the default limit can be iterated', async () => {
    const table = await made('many', { n: 'int', pad: 'text' }, { indexes: ['n'] });
    for (const part of range(6))
      await table.insertMany(
        range(2000).map((n) => ({ key: 6 * n + part, value: { n: 6 * n + part, pad: 'x'.repeat(800) } })),
      );
    const numbers = async (entries) => (await collect(entries)).map(({ value }) => value.n);
    const ascending = (list) => list.sort((left, right) => left - right);
    expect(await codeOf(db.sql`SELECT * FROM many`)).toBe('query_buffer_exceeded');
    expect(await table.find({ n: { lt: 500 } })).toHaveLength(500);
    expect(ascending(await numbers(table.stream()))).toEqual(range(12_000));
    for (const end of [3, 2000, 5000])
      expect(ascending(await numbers(table.stream({ n: { lt: end } })))).toEqual(range(end));
    expect(await numbers(table.stream({ n: { lt: 4000 } }, { orderBy: 'n:desc' }))).toEqual(range(4000).reverse());
    const seen = [];
    for await (const { n } of db.sql`SELECT * FROM many WHERE n >= ${0}`.stream()) {
      if (seen.push(n) === 1) await db.sql`DELETE FROM many WHERE n % 50 = 0`;
    }
    expect(ascending(seen)).toEqual(range(12_000));
    for await (const row of db.sql`SELECT n FROM generate_series(1, 9000000000) n`) if (row.n === 4001) break;
    expect(await codeOf(collect(db.sql`SELECT 1 / (5000 - n) FROM generate_series(1, 9000) n`))).toBe(
      'division_by_zero',
    );
    expect(await collect(db.sql`SELECT 1 WHERE false`)).toEqual([]);
  });

  test('a write that fails before it is sent aborts its transaction too', async () => {
    await db.run('CREATE TABLE halves (n INT)');
    const failing = [
      (tx) => tx.table('halves').insert({ n: Number.NaN }),
      (tx) => tx.table('halves').insert({ n: 1 }, { signal: AbortSignal.abort() }),
      async (tx) => tx.sql`INSERT INTO halves VALUES (${undefined})`,
      (tx) => tx.request('{"mode":"insert",'),
    ];
    for (const write of failing) {
      const work = async (tx) => {
        await write(tx).catch(() => {});
        await tx.run('INSERT INTO halves VALUES (2)').catch(() => {});
      };
      await expect(db.transaction(work)).rejects.toMatchObject({ code: 'transaction_aborted' });
      await db.transaction((tx) => tx.savepoint(write).catch(() => {}));
    }
    expect(await db.select('SELECT n FROM halves')).toEqual([]);
  });

  test('transactions retry conflicts, roll back on errors, and nest savepoints', async () => {
    const tally = await made('tally', { n: 'int' });
    await tally.insert('k', { n: 0 });
    let runs = 0;
    const addOne = async (tx) => {
      runs++;
      const { n } = await tx.table('tally').get('k');
      await tx.sql`UPDATE tally SET n = ${n + 1} WHERE key = 'k'`;
      return n;
    };
    const results = await Promise.all(range(20).map(() => db.transaction(addOne)));
    expect(results.sort((left, right) => left - right)).toEqual(range(20));
    expect(runs).toBeGreaterThan(20);
    const losing = async (tx) => [await tally.update('k', { n: 100 + runs }), await addOne(tx)];
    expect(await codeOf(db.transaction(losing, { attempts: 2 }))).toBe('transaction_conflict');

    const failure = new Error('mine');
    let leaked;
    const failing = async (tx) => {
      leaked = tx;
      await tx.table('tally').insert('gone', { n: 1 });
      expect([await tx.table('tally').count(), await tally.count()]).toEqual([2, 1]);
      throw failure;
    };
    await expect(db.transaction(failing)).rejects.toBe(failure);
    expect(await codeOf(leaked.table('tally').insert('late', {}))).toBe('no_transaction');
    await db.transaction(async (tx) => {
      await expect(tx.savepoint((inner) => inner.savepoint(failing))).rejects.toBe(failure);
      expect(await codeOf(tx.run('COMMIT'))).toBe('invalid_request');
      await tx.savepoint((inner) => inner.table('tally').insert('kept', {}));
      expect(await collect(tx.sql`SELECT count(*) FROM tally`)).toEqual([{ count: 2 }]);
    });
    expect((await tally.find({}, { orderBy: 'key' })).map(({ key }) => key)).toEqual(['k', 'kept']);
  });

  test('changes start at the call, and resume after a commit', async () => {
    const table = await made('feed', { n: 'long' });
    const controller = new AbortController();
    const feed = db.changes({ table: 'feed', signal: controller.signal })[Symbol.asyncIterator]();
    await table.insertMany(['a', 'b'].map((key) => ({ key, value: { n: 2n ** 60n } })));
    const [first, second] = [(await feed.next()).value, (await feed.next()).value];
    expect([first, second]).toMatchObject([
      { table: 'feed', value: { n: 2n ** 60n }, endsCommit: false },
      { endsCommit: true },
    ]);
    const [third] = await Promise.all([feed.next(), table.delete('a')]);
    expect(third.value).toMatchObject({ key: 'a', value: null });
    const waiting = codeOf(feed.next());
    controller.abort();
    expect(await waiting).toBe('cancelled');
    for await (const change of db.changes({ table: 'feed', after: second.commit }))
      return expect(change).toEqual(third.value);
  });

  test('a signal or a time limit ends a call, and the next one runs', async () => {
    const table = await made('patient', { n: 'int' });
    expect(await codeOf(table.insert('a', {}, { signal: AbortSignal.abort() }))).toBe('cancelled');
    const [aborted, behind] = [
      db.sql`SELECT count(*) FROM generate_series(1, 9000000000)`.with({ signal: AbortSignal.timeout(30) }),
      table.count(),
    ];
    expect([await codeOf(aborted), await behind]).toEqual(['cancelled', 0]);
    expect(await codeOf(db.query(ENDLESS, [], { signal: AbortSignal.timeout(30) }))).toBe('cancelled');
    expect(await codeOf(db.query(ENDLESS, [], { timeoutMs: 30 }))).toBe('query_timeout');
    const swallowing = async (tx) => {
      await tx.table('patient').insert('a', {});
      await codeOf(tx.query(`UPDATE patient SET n = (${ENDLESS}) WHERE true`, [], { signal: AbortSignal.timeout(30) }));
    };
    expect(await codeOf(db.transaction(swallowing))).toBe('cancelled');
    expect(await table.count()).toBe(0);
  });

  test('a transaction cannot be ended from within, however that is spelt', async () => {
    const table = await made('sealed', { n: 'int' });
    const endings = ['COMMIT -- done', '/* a */ END', 'SELECT 1; ROLLBACK WORK; SELECT 2', 'SELECT 1\nABORT'];
    const others = [`SELECT ';commit;'`, 'SELECT CASE WHEN true THEN 1\nEND', 'SAVEPOINT a; ROLLBACK WORK TO a'];
    const work = async (tx) => {
      for (const sql of endings) expect(await codeOf(tx.run(sql)), sql).toBe('invalid_request');
      for (const sql of others) await tx.run(sql);
      await tx.table('sealed').insert('a', {});
      throw new Error('mine');
    };
    await expect(db.transaction(work)).rejects.toThrow('mine');
    expect(await table.count()).toBe(0);
  });

  test('a SET holds for all connections wherever it stands in a script, and not in a comment', async () => {
    await made('guarded', { n: 'int' });
    await db.run('SET require_where = both; SELECT 1');
    await db.run('DELETE FROM guarded WHERE false -- SET require_where = none');
    expect(await codeOf(db.transaction((tx) => tx.run('DELETE FROM guarded')))).toBe('invalid_sql');
    await db.run('SET require_where = update');
  });

  test('a signal is checked first, serves any number of calls, and ends waits and pages', async () => {
    const table = await made('signalled', { n: 'int' });
    expect(await codeOf(table.insert('a', {}, { signal: new AbortController() }))).toBe('invalid_setting');
    expect(await table.count()).toBe(0);
    const controller = new AbortController();
    const { signal } = controller;
    const calls = range(50).map((key) => table.insert(key, {}, { signal }));
    expect(getEventListeners(signal, 'abort')).toHaveLength(1);
    await Promise.all(calls);
    expect(getEventListeners(signal, 'abort')).toHaveLength(0);

    const streams = [table.stream({}, { signal }), db.sql`SELECT * FROM signalled`.with({ signal })];
    const iterators = streams.map((stream) => stream[Symbol.asyncIterator]());
    for (const iterator of iterators) await iterator.next();
    const blocker = new AbortController();
    const blocking = codeOf(db.run(`UPDATE signalled SET n = (${ENDLESS}) WHERE true`, [], { signal: blocker.signal }));
    const waiting = [db.transaction(() => {}, { signal }), collect(db.sql`SELECT 1`.with({ signal }))];
    controller.abort();
    const ended = [...waiting, ...iterators.map((iterator) => iterator.next())];
    expect(await Promise.all(ended.map(codeOf))).toEqual(Array(4).fill('cancelled'));
    blocker.abort();
    await blocking;
  });

  test('any number of transactions can be called for at once, also from within others', async () => {
    await Promise.all(range(700).map(() => db.transaction(() => {})));
    const nested = range(33).map((n) => db.transaction(() => db.transaction(() => n)));
    expect(await Promise.all(nested)).toEqual(range(33));
  });

  test('a feed and a stream stay in their database, and a stream takes records of any size', async () => {
    const table = await made('wide', { pad: 'text' });
    for (const part of range(3))
      await table.insertMany(range(50).map((n) => ({ key: 3 * n + part, value: { pad: 'x'.repeat(64_000) } })));
    const [feed, stream] = [db.changes({ table: 'wide' }), table.stream({ pad: { starts: 'x' } })];
    await stream.next();
    await db.run('CREATE DATABASE elsewhere; USE elsewhere');
    const changed = feed[Symbol.asyncIterator]();
    const change = changed.next();
    expect(await collect(stream)).toHaveLength(149);
    await db.run('USE "default"');
    await table.delete(0);
    expect((await change).value).toMatchObject({ key: '0', value: null });
    await changed.return();
  });

  test('a template runs once, and is no part of another', async () => {
    await db.run('CREATE TABLE once (n INT)');
    const insert = db.sql`INSERT INTO once VALUES (1) RETURNING n`;
    expect(await collect(insert)).toEqual([{ n: 1 }]);
    expect([await codeOf(insert), await codeOf(collect(insert))]).toEqual(['invalid_request', 'invalid_request']);
    expect(() => db.sql`SELECT ${db.sql`n > 1`}, ${db.sql`DELETE FROM once`}`).toThrow('value of another');
    expect(await db.table('once').count()).toBe(1);
  });

  test('close waits for calls, ends feeds, and refuses what follows', async () => {
    const table = await made('last', { n: 'int' });
    const feed = collect(db.changes({ table: 'last' }));
    const written = table.insert('a', {});
    await Promise.all([db.close(), db.close()]);
    expect(await written).toMatchObject({ status: 'inserted' });
    expect((await feed).length).toBeLessThanOrEqual(1);
    expect([await codeOf(table.get('a')), await codeOf(db.transaction(() => {}))]).toEqual(['closed', 'closed']);
  });
});
