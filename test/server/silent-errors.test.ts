/** Requests whose plain reading would lose data or misreport it, without a word. */
import { expect, test } from 'vitest';
import { hashKey } from '../../dist/storage/shard/key-hash.js';
import { keysFound, lettered, numbered, objectMaker } from '../support/objects.js';
import { Random, SEED } from '../support/random.js';
import { until } from '../support/servers.js';

const GLOBAL_LIMIT = 50;
const make = objectMaker({ GLOBAL_LIMIT, SLOW_QUERY_MS: 1 });

test.each([
  ['bulk-delete', { criteria: { v: 1 }, dryRun: true }, 'dry_run'],
  ['insert', { key: 'a', value: { v: 9 }, ifNotExists: true }, 'if_not_exists'],
  ['update', { key: 'a', value: { v: 9 }, if_match: { v: 5 } }, 'It takes'],
  ['count', { critera: { v: 1 } }, 'criteria'],
  ['batch', { ops: [{ mode: 'delete', key: 'a', dryrun: true }] }, 'dry_run'],
  ['sql', { sql: 'SELECT 1', param: [] }, 'params'],
])('%s with an unknown key is refused, and writes nothing', async (mode, request, nearest) => {
  const client = await make(['v:int'], lettered([1, 2]));
  expect(await client.ask(mode, request)).toMatchObject({
    code: 'invalid_request',
    hint: expect.stringContaining(nearest),
  });
  expect(await client.run('find', { criteria: [], format: 'dict' })).toEqual(lettered([1, 2]));
});

test('an unknown key is refused within a run of pipelined requests too', async () => {
  const client = await make(['v:int'], lettered([1, 2]));
  const line = (key: string, more = {}) => client.line('insert', { key, value: { v: 9 }, ...more });
  const lines = [line('x'), line('y'), line('a', { ifNotExists: true }), line('b', { ifNotExists: true }), line('z')];
  client.socket.write(`${lines.join('\n')}\n`);
  const codes = await Promise.all(lines.map(async () => JSON.parse(await client.next()).code ?? 'ok'));
  expect(codes).toEqual(['ok', 'ok', 'invalid_request', 'invalid_request', 'ok']);
  expect(await keysFound(client, { v: 9 })).toBe('xyz');
});

test("trace, id and comment are the caller's own", async () => {
  const client = await make(['v:int'], lettered([1, 2]));
  expect(await client.ask('count', { criteria: { v: 1 }, trace: { span: 1 }, id: 7, comment: 'why' })).toBe(1);
});

test('more rows than GLOBAL_LIMIT are an error that names paging, unless there is a limit', async () => {
  const client = await make(
    ['n:int'],
    numbered(GLOBAL_LIMIT + 1, (n) => ({ n })),
  );
  const join = [{ object: client.defaults.object, as: 'twin', local: 'key', remote: 'key' }];
  const requests = [
    ['find', { criteria: [] }],
    ['find', { criteria: [], order_by: 'n' }],
    ['find', { criteria: [], format: 'csv' }],
    ['find', { criteria: [], join }],
    ['keys', {}],
    ['aggregate', { group_by: ['n'], aggregates: [{ fn: 'count' }] }],
    ['aggregate', { group_by: ['n'], aggregates: [{ fn: 'count' }], format: 'csv' }],
  ];
  for (const [mode, request] of requests) {
    const where = `${mode} ${JSON.stringify(request)}`;
    expect(await client.text(mode, request), where).toMatch(/"code":"limit_exceeded".*paging/);
    expect(await client.text(mode, { ...request, limit: 1000 }), where).toMatch(/\b(k?50)\b/);
  }
  await client.run('delete', { key: 'k0' });
  for (const [mode, request] of requests) expect(await client.text(mode, request)).not.toContain('error');
});

test('small sums keep six significant digits', async () => {
  const client = await make(['v:double'], lettered([1e-7, 3e-7]));
  const aggregates = ['sum', 'avg', 'min'].map((fn) => ({ fn, field: 'v', alias: fn }));
  expect(await client.run('aggregate', { aggregates })).toEqual({ sum: 4e-7, avg: 2e-7, min: 1e-7 });
  await client.run('insert', { key: 'c', value: { v: 1234.5678912 } });
  expect((await client.run('aggregate', { aggregates })).sum).toBe(1234.567892);
});

test.each([
  ['icontains', 'überweisung', 'ab'],
  ['istarts', 'ÜBER', 'a'],
  ['iends', 'ΟΔΌΣ', 'c'],
  ['ilike', '%BERWEISUNG%', 'ab'],
])('%s "%s" folds the case of every alphabet', async (op, value, keys) => {
  const client = await make(['v:varchar:40'], lettered(['Überweisung', 'DIE ÜBERWEISUNG', 'η οδός', 'Uber']));
  expect(await keysFound(client, [{ field: 'v', op, value }])).toBe(keys);
});

test('an insert that replaces a record keeps its time of creation', async () => {
  const client = await make(['n:int', 'made:timestamp:auto_create', 'changed:timestamp:auto_update']);
  await client.run('insert', { key: 'a', value: { n: 1 } });
  const first = await client.run('get', { key: 'a' });
  const stampMs = (stamp) => new Date(stamp).getTime();
  await until(() => Date.now() > stampMs(first.changed) + 1);
  await client.run('insert', { key: 'a', value: { n: 2 } });
  await client.run('bulk-insert', { records: { a: { n: 3 } } });
  const last = await client.run('get', { key: 'a' });
  expect(last).toMatchObject({ n: 3, made: first.made });
  expect(stampMs(last.changed)).toBeGreaterThan(stampMs(first.changed));
});

test('a slow statement is shown without its values', async () => {
  const client = await make(['v:int']);
  const sql = "SELECT count(*) FROM generate_series(1, 300000) n WHERE n::text <> 'a secret' -- for Ann";
  await client.run('sql', { sql });
  const stats = await client.text('stats');
  expect(stats).toContain('"sql":"SELECT count(*) FROM generate_series(?, ?) n WHERE n::text <> ?"');
  expect(stats).not.toMatch(/secret|Ann/);
});

/** Keys of twelve letters with one xxHash32. The last four undo whatever the first eight have done to its state. */
function collidingKeys(count: number) {
  const [random, keys] = [new Random(SEED), new Set<string>()];
  const [PRIME_3, PRIME_4, PRIME_5, INVERSE_OF_PRIME_3] = [0xc2b2ae3d, 0x27d4eb2f, 0x165667b1, 0xa89ed915];
  const round = (state: number, word: number) => {
    const sum = (state + Math.imul(word, PRIME_3)) | 0;
    return Math.imul((sum << 17) | (sum >>> 15), PRIME_4);
  };
  const key = Buffer.alloc(12);
  while (keys.size < count) {
    for (let at = 0; at < 8; at++) key[at] = 97 + random.below(26);
    const state = round(round(PRIME_5 + 12, key.readInt32LE(0)), key.readInt32LE(4));
    key.writeInt32LE(Math.imul(-state, INVERSE_OF_PRIME_3), 8);
    if (key.every((byte) => byte > 34 && byte < 127 && byte !== 92)) keys.add(key.toString());
  }
  return [...keys];
}

test('keys that share one hash cost a few reads each, and stay apart', async () => {
  const keys = collidingKeys(1000);
  expect(new Set(keys.map((key) => hashKey(Buffer.from(key), 0, 12))).size).toBe(1);
  const client = await make(['n:int'], {}, { indexes: ['n'] });
  const blockReads = async () => Number(/^\w*ucache_hits_total (\d+)/m.exec(await client.text('stats-prom'))[1]);
  const before = await blockReads();
  await client.run('bulk-insert', { records: Object.fromEntries(keys.map((key, n) => [key, { n }])) });
  await client.run('bulk-delete', { keys: keys.slice(500) });
  const replies = await Promise.all(keys.map((key) => client.ask('get', { key })));
  expect(replies.map(({ n, code }) => n ?? code)).toEqual(keys.map((_, n) => (n < 500 ? n : 'not_found')));
  expect(await keysFound(client, { n: 321 })).toBe(keys[321]);
  expect((await blockReads()) - before).toBeLessThan(100 * keys.length);
});
