import { beforeAll, expect, test } from 'vitest';
import { hashKey } from '../../dist/storage/shard/key-hash.js';
import { range } from '../support/random.js';
import { startProcess, temporaryFolder } from '../support/servers.js';

const folder = temporaryFolder();
let server;

beforeAll(async () => {
  server = await startProcess(folder);
});

async function create(object: string, fields: string[], more = {}) {
  const client = await server.connect({ dir: 'depot', object });
  await client.run('create-object', { fields, ...more });
  return client;
}

test('defaults fill what an insert leaves out, and an update moves only auto_update', async () => {
  const client = await create('parcels', [
    ...[
      'state:varchar:8:default=a:b',
      'kg:int:default=5',
      'ref:varchar:36:default=uuid()',
      'pin:varchar:8:default=random(4)',
    ],
    ...['made:date:auto_create', 'seen:datetime:auto_update'],
  ]);
  await client.run('insert', { key: 'a', value: { state: '', kg: 0, seen: '2001-02-03' } });
  const first = await client.run('get', { key: 'a' });
  expect(first).toEqual({
    state: 'a:b',
    kg: 0,
    ref: expect.stringMatching(/^[0-9a-f]{8}-[0-9a-f]{4}-4[0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}$/),
    pin: expect.stringMatching(/^[0-9a-f]{8}$/),
    made: expect.stringMatching(/^20[2-9]\d{5}$/),
    seen: '20010203000000',
  });
  await client.run('bulk-update', { criteria: { kg: 0 }, value: { state: '', seen: '2002-02-02' } });
  expect(await client.run('get', { key: 'a' })).toEqual({
    ...first,
    state: undefined,
    seen: expect.stringMatching(/^20[2-9]\d{11}$/),
  });
});

test('a nullable field has a real NULL, and a not_null one refuses it', async () => {
  const client = await create('strict', ['id:long:not_null', 'size:double:nullable', 'note:varchar:5:nullable']);
  await client.run('bulk-insert', { records: { a: { id: 0 }, b: { id: 1, size: 0, note: '' } } });
  expect(await client.run('get', { keys: ['a', 'b'] })).toEqual({
    a: { id: 0, size: null, note: null },
    b: { id: 1, size: 0, note: '' },
  });
  expect(await client.ask('insert', { key: 'c', value: {} })).toMatchObject({ code: 'invalid_value' });
  expect(await client.ask('update', { key: 'a', value: { id: null } })).toMatchObject({ code: 'invalid_value' });
});

test('bulk writes count and report as the protocol says', async () => {
  const client = await create('sacks', ['kg:int'], { max_key: 4 });
  const records = [
    { key: 'a', value: { kg: 1 } },
    { data: { kg: 2 }, id: 'a' },
    { value: { kg: 'x' }, key: 'b' },
    { key: 'too long', value: {} },
    7,
  ];
  expect(await client.ask('bulk-insert', { records })).toMatchObject({
    error: 'some_records_dropped',
    inserted: 1,
    errors: 3,
    rejected: [
      { index: 2, key: 'b' },
      { index: 3, key: 'too long' },
      { index: 4, key: null },
    ],
  });
  expect(await client.ask('bulk-insert', { records: { a: { kg: 9 }, c: { kg: 3 } }, if_not_exists: true })).toEqual({
    inserted: 1,
    skipped: 1,
  });
  expect(await client.ask('bulk-update', { records: { c: { kg: 4 }, z: {} }, dry_run: true })).toEqual({
    matched: 2,
    updated: 0,
    skipped: 0,
    dry_run: true,
  });
  expect(await client.ask('bulk-delete', { keys: ['a', 'a', 'z'], dry_run: true })).toMatchObject({ matched: 1 });
  expect(await client.ask('find', { criteria: [], format: 'dict' })).toEqual({ a: { kg: 2 }, c: { kg: 3 } });
  expect(await client.ask('bulk-update', { records: { c: { kg: 4 }, z: {} } })).toEqual({
    matched: 2,
    updated: 1,
    skipped: 1,
  });
  expect(await client.ask('bulk-delete', { keys: ['a', 'a', 'z'] })).toEqual({ deleted: 1 });
  expect(await client.text('find', { criteria: [], format: 'csv' })).toBe('key,kg\nc,4');
});

test('of many clients racing on one condition, exactly one wins each round', async () => {
  const client = await create('counter', ['n:int']);
  await client.run('insert', { key: 'c', value: { n: 0 } });
  const racers = await Promise.all(range(8).map(() => server.connect({ dir: 'depot', object: 'counter' })));
  for (const n of range(30)) {
    const replies = await Promise.all(
      racers.map((racer) => racer.ask('update', { key: 'c', value: { n: n + 1 }, if: { n } })),
    );
    expect(replies.map((reply) => reply.status ?? reply.current.n).sort()).toEqual([
      ...range(7).map(() => n + 1),
      'updated',
    ]);
  }
});

test('keys with the same hash stay apart, in lookups and in a cursor walk', async () => {
  const byHash = new Map();
  let keys: string[] | undefined;
  for (let serial = 0; keys === undefined; serial++) {
    const key = Buffer.from(`key-${serial * 7919}`);
    const hash = hashKey(key, 0, key.length);
    if (byHash.has(hash)) keys = [byHash.get(hash), String(key)].sort();
    byHash.set(hash, String(key));
  }
  const client = await create('twins', ['n:int', 'own:varchar:40'], { indexes: ['n'] });
  await client.run('insert', { key: keys[1], value: { own: keys[1] } });
  expect(await client.ask('exists', { key: keys[0] })).toBe(false);
  await client.run('insert', { key: keys[0], value: { own: keys[0] } });
  for (const key of keys) expect(await client.ask('get', { key })).toEqual({ n: 0, own: key });
  const first = await client.run('find', { criteria: [], order_by: 'n', limit: 1, cursor: null });
  const second = await client.run('find', { criteria: [], order_by: 'n', limit: 5, cursor: first.cursor });
  expect([...first.rows, ...second.rows].map(({ key }) => key)).toEqual(keys);
});

test('a sequence gives no value twice, to racing bulk inserts or after SIGKILL', async () => {
  const target = { dir: 'depot', object: 'tickets' };
  await create('tickets', ['no:long:default=seq(ticket)']);
  const load = async (prefix: string) => {
    const client = await server.connect(target);
    await client.run('bulk-insert', { records: range(4000).map((n) => ({ key: `${prefix}${n}`, value: {} })) });
    await client.run('insert', { key: prefix, value: {} });
  };
  await Promise.all(['a', 'b', 'c'].map(load));
  await server.kill();
  server = await startProcess(folder);
  await load('d');
  const client = await server.connect(target);
  const numbers = (await client.run('find', { criteria: [], order_by: 'no' })).map(({ value }) => value.no);
  expect(numbers).toEqual(range(16_004).map((n) => n + 1));
  expect(await client.ask('sequence', { name: 'ticket', action: 'next', batch: 2 })).toEqual({
    sequence: 'ticket',
    start: 16_005,
    end: 16_006,
    count: 2,
  });
});

test.each(['array', 'object'])(
  'a bulk insert that several workers encode acts as one, given as an %s',
  async (form) => {
    const client = await create(`large-${form}`, ['n:int', 'text:varchar:200']);
    const pairs = range(9000).map((n) => [`k${n % 8000}`, { n: n % 2500 === 7 ? 'bad' : n, text: '],"{'.repeat(20) }]);
    const items = pairs.map(([key, value]) =>
      form === 'array' ? JSON.stringify({ key, value }) : `"${key}":${JSON.stringify(value)}`,
    );
    const [open, close] = form === 'array' ? '[]' : '{}';
    const reply = JSON.parse(
      await client.raw(`${client.line('bulk-insert').slice(0, -1)},"records":${open}${items.join(' , ')}${close}}`),
    );
    expect(reply).toMatchObject({
      inserted: 7997,
      errors: 4,
      rejected: [7, 2507, 5007, 7507].map((index) => ({ index, key: `k${index}` })),
    });
    expect(await client.ask('get', { key: 'k5', fields: 'n' })).toEqual({ key: 'k5', value: { n: '8005' } });
  },
);

test('reads from shared memory stay right while the workers evict and rewrite under them', async () => {
  const busy = await startProcess(temporaryFolder(), { CACHE_MB: 2, WORKERS: 2, HISTORY_RETAIN: 0 });
  const [reader, churner] = await Promise.all(['still', 'churned'].map((dir) => busy.connect({ dir, object: 'rows' })));
  const recordOf = (n: number, text: string) => ({ n, text: `${n}`.padEnd(300, text) });
  const load = (client, text: string) =>
    client.run('bulk-insert', { records: range(3000).map((n) => ({ key: `k${n}`, value: recordOf(n, text) })) });
  for (const client of [reader, churner]) {
    await client.run('create-object', { fields: ['n:int', 'text:varchar:300'], indexes: ['n'] });
  }
  await load(reader, 'a');
  let churning = true;
  const churn = async () => {
    for (const _ of range(12)) {
      await load(churner, 'b');
      await churner.run('count', { criteria: { text: 'none' } });
    }
    churning = false;
  };
  const read = async () => {
    const pair = (n: number) => ({ key: `k${n}`, value: recordOf(n, 'a') });
    for (let n = 0; churning; n = (n + 1) % 20) {
      const replies = await Promise.all([
        reader.ask('get', { key: `k${n}` }),
        reader.ask('find', { criteria: { n } }),
        reader.ask('find', { criteria: [{ field: 'n', op: 'gte', value: n }], order_by: 'n', limit: 2 }),
      ]);
      expect(replies).toEqual([recordOf(n, 'a'), [pair(n)], [pair(n), pair(n + 1)]]);
    }
  };
  await Promise.all([churn(), read()]);
  expect(busy.log()).not.toMatch(/WARN|ERROR/);
});
