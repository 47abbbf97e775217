import { expect, test } from 'vitest';
import { keysFound, lettered, numbered, objectMaker } from '../support/objects.js';
import { Random, range, SEED } from '../support/random.js';

const make = objectMaker();
const makeWithSmallBuffer = objectMaker({ QUERY_BUFFER_MB: 1, WORKERS: 1 });

test.each([['x'], ['x+y']])('a sort by several fields, with a cursor on the index %s', async (index) => {
  const client = await make(
    ['x:int', 'y:int'],
    { a: { x: 1, y: 1 }, b: { x: 1, y: 2 }, c: { x: 0, y: 0 }, d: { x: 10, y: 5 } },
    { indexes: [index] },
  );
  const request = { criteria: [], order_by: ['x:asc', 'y:desc'] };
  expect(await keysFound(client, [], request)).toBe('cbad');
  const first = await client.run('find', { ...request, cursor: null, limit: 2, total: true });
  expect(first).toMatchObject({ cursor: { x: '1', y: '2', key: 'b' }, total: 4 });
  expect(await client.run('find', { ...request, cursor: first.cursor, format: 'rows' })).toEqual({
    rows: [
      ['a', '1', '1'],
      ['d', '10', '5'],
    ],
    cursor: null,
  });
  expect(await client.ask('find', { criteria: [], order_by: ['y', 'x'], cursor: null })).toMatchObject({
    code: 'invalid_cursor',
  });
});

test('total counts all matches, or all groups, whatever the page', async () => {
  const client = await make(['v:int'], lettered([1, 2, 2, 3]));
  const request = { criteria: { field: 'v', op: '>', value: 1 }, order_by: 'v:desc', limit: 1, total: true };
  expect(await client.run('find', request)).toEqual({ rows: [{ key: 'd', value: { v: 3 } }], total: 3 });
  expect(await client.run('find', { ...request, format: 'dict' })).toEqual({ rows: { d: { v: 3 } }, total: 3 });
  expect(await client.run('find', { ...request, format: 'rows' })).toEqual({
    columns: ['key', 'v'],
    rows: [['d', '3']],
    total: 3,
  });
  expect(await client.run('aggregate', { ...request, aggregates: [{ fn: 'count' }], group_by: ['v'] })).toEqual({
    rows: [{ v: '3', count: 1 }],
    total: 2,
  });
  expect(await client.ask('find', { ...request, format: 'csv' })).toMatchObject({ code: 'invalid_request' });
});

test('explain names the indexes used and the rows expected', async () => {
  const client = await make(
    ['n:int', 'm:int'],
    numbered(20_000, (n) => ({ n, m: n })),
    { indexes: ['n'] },
  );
  const criteria = { field: 'n', op: 'between', value: [0, 39] };
  for (const mode of ['find', 'count', 'aggregate']) {
    const aggregates = mode === 'aggregate' ? [{ fn: 'count' }] : undefined;
    const { plan } = await client.run(mode, { criteria, aggregates, explain: true });
    expect(plan).toMatchObject({ access: 'index_lookup', indexes: ['n'], total_rows: 20_000 });
    expect(plan.expected_rows).toBeLessThan(400);
  }
  expect(await client.run('count', { criteria: { m: 1 }, explain: true })).toEqual({
    plan: { access: 'scan', indexes: [], expected_rows: 20_000, total_rows: 20_000 },
  });
  expect((await client.run('find', { criteria: [], order_by: 'n', limit: 5, explain: true })).plan).toMatchObject({
    access: 'index_walk',
    indexes: ['n'],
  });
});

test('escape_formulas keeps text as text, and leaves numbers alone', async () => {
  const client = await make(['t:varchar:20', 'n:int'], { '=k': { t: '@SUM(1,2)', n: -5 } });
  const csv = { format: 'csv', escape_formulas: true };
  for (const [mode, more] of [
    ['find', { criteria: [] }],
    ['fetch', {}],
    ['get', { keys: ['=k'] }],
  ]) {
    expect(await client.text(mode, { ...csv, ...more })).toBe(`key,t,n\n'=k,"'@SUM(1,2)",-5`);
  }
  expect(
    await client.text('aggregate', { ...csv, group_by: ['t'], aggregates: [{ fn: 'min', field: 'n', alias: '+m' }] }),
  ).toBe(`t,'+m\n"'@SUM(1,2)",-5`);
  expect(await client.text('fetch', { format: 'csv' })).toBe('key,t,n\n=k,"@SUM(1,2)",-5');
});

test.each(['fetch', 'find'])(
  'a %s cursor gives each untouched record once, through writes, vacuums and resharding',
  async (mode) => {
    const random = new Random(SEED);
    const client = await make(
      ['n:int', 'note:int'],
      numbered(3000, (n) => ({ n: n % 7 })),
      { indexes: ['n'] },
    );
    const [seen, deleted] = [[], new Set()];
    const request = mode === 'find' ? { criteria: [], order_by: 'n' } : {};
    for (let [cursor, step] = [null, 0]; step === 0 || cursor !== null; step++) {
      const page = await client.run(mode, { ...request, cursor, limit: 97 });
      seen.push(...(page.rows ?? page.results).map(({ key }) => key));
      cursor = page.cursor;
      const keys = [seen.at(-1), ...range(10).map(() => `k${random.below(3000)}`)];
      for (const key of keys) deleted.add(key);
      await client.run('bulk-delete', { keys });
      await client.run('bulk-insert', {
        records: Object.fromEntries(range(10).map((n) => [`new${step}-${n}`, { n: n % 7 }])),
      });
      await client.run('bulk-update', { criteria: { n: step % 7 }, value: { note: step } });
      if (step % 6 === 3) await client.run('vacuum', step % 12 === 3 ? { splits: step % 24 === 3 ? 32 : 8 } : {});
    }
    const once = new Set(seen);
    expect(once.size).toBe(seen.length);
    expect(
      range(3000)
        .map((n) => `k${n}`)
        .filter((key) => !deleted.has(key) && !once.has(key)),
    ).toEqual([]);
  },
);

test('fetch pages by offset in the order of its cursor, and refuses a cursor that it did not give', async () => {
  const client = await make(
    ['n:int'],
    numbered(500, (n) => ({ n })),
  );
  const { results } = await client.run('fetch');
  const page = await client.run('fetch', { offset: 120, limit: 30 });
  expect(page.results).toEqual(results.slice(120, 150));
  expect((await client.run('fetch', { cursor: page.cursor, offset: 9 })).results).toEqual(results.slice(150));
  expect(await client.ask('fetch', { cursor: page.cursor.slice(0, -1) })).toMatchObject({ code: 'invalid_cursor' });
});

test('a join goes on through many pages of the driver until it has its rows', async () => {
  await make(
    ['card:numeric:8,2'],
    numbered(50, (n) => ({ card: 100 * n })),
    { object: 'owners', indexes: ['card'] },
  );
  const client = await make(
    ['card:long'],
    numbered(5000, (card) => ({ card })),
  );
  const join = [{ object: 'owners', local: 'card', remote: 'card', fields: ['key', 'card'] }];
  const all = range(50).map((n) => [`k${100 * n}`, 100 * n, `k${n}`, 100 * n]);
  expect((await client.run('find', { join, order_by: 'card:desc', offset: 5, limit: 30 })).rows).toEqual(
    all.toReversed().slice(5, 35),
  );
  const { rows, total } = await client.run('find', { join, limit: 45, total: true });
  expect([new Set(rows.map(String)).size, total]).toEqual([45, 50]);
  expect(all).toEqual(expect.arrayContaining(rows));
  expect((await client.run('find', { join, explain: true })).plan.joins).toMatchObject([
    { object: 'owners', indexes: ['card'] },
  ]);
  for (const wrong of [
    { type: 'outer' },
    { remote: undefined },
    { feilds: [] },
    { local: 'card+card', remote: 'card+card' },
  ]) {
    expect(await client.ask('find', { join: [{ ...join[0], ...wrong }] })).toMatchObject({ code: 'invalid_request' });
  }
});

test('the legacy line takes each of its commands', async () => {
  const client = await make(['n:int'], { a: { n: 1 } }, { object: 'old' });
  const line = (command: string, ...rest: string[]) => client.raw([command, 'lab', 'old', ...rest].join('\x1f'));
  expect(await line('fetch', '0', '5', 'n')).toBe('{"results":[{"key":"a","value":{"n":"1"}}],"cursor":null}');
  expect(await line('delete', 'a')).toContain('"deleted"');
  expect([await line('orphaned'), await line('vacuum'), await line('recount')]).toEqual([
    '1',
    '{"status":"vacuumed","cleaned":1}',
    '{"count":0}',
  ]);
  expect([await line('truncate'), await line('backup'), await line('get-file-path', 'f')].join()).toMatch(
    /truncated.*backed_up.*lab\/old\/files\/f"/,
  );
});

test('a join that wants one wide row does not fill the query buffer with others', async () => {
  const t = 'x'.repeat(60_000);
  const client = await makeWithSmallBuffer(['t:text'], {}, { object: 'wide' });
  for (const n of range(40)) await client.run('insert', { key: n, value: { t } });
  const join = [{ object: 'wide', as: 'same', local: 'key', remote: 'key' }];
  expect((await client.run('find', { join, limit: 1 })).rows).toEqual([[expect.any(String), t, t]]);
  expect(await client.run('find', { join, limit: 1, total: true })).toMatchObject({
    rows: [[expect.any(String), t, t]],
    total: 40,
  });
});
