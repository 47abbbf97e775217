import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { numbered, objectMaker } from '../support/objects.js';
import { Random, range, SEED } from '../support/random.js';
import { filesUnder, runCli, startProcess, temporaryFolder } from '../support/servers.js';

const make = objectMaker({ QUERY_BUFFER_MB: 8, SLOW_QUERY_MS: 1 });
const storedText = (object: string) =>
  filesUnder(join(make.folder, 'db/lab', object), '.shard')
    .map((path) => readFileSync(path, 'latin1'))
    .join();

test('reads and writes go on, and none is lost, while an object is resharded, vacuumed, reindexed and changed', async () => {
  const random = new Random(SEED);
  const model = numbered(20_000, (n) => ({ n }));
  const client = await make(['n:int'], model, { indexes: ['n'] });
  let working = true;
  const write = async (share: number) => {
    const writer = await make.connect(client.defaults);
    let done = 0;
    for (; working; done++) {
      const [key, other] = range(2).map(() => `k${3 * random.below(8000) + share}`);
      const value = { n: random.below(1e6) };
      const [mode, request] = random.pick([
        ['insert', { key, value }],
        ['bulk-insert', { records: { [key]: value } }],
      ]);
      const [, , , record] = await Promise.all([
        writer.run('delete', { key: other }),
        writer.run(mode, request),
        writer.run('update', { key, value: { n: { $incr: 1 } } }),
        writer.run('get', { key }),
      ]);
      delete model[other];
      model[key] = { n: value.n + 1 };
      expect(record).toEqual(model[key]);
    }
    return done;
  };
  const writers = Promise.all(range(3).map(write));
  const steps = [
    ['vacuum', { splits: 64 }],
    ['add-field', { fields: ['t:varchar:8'] }],
    ['reindex', {}],
    ['vacuum', {}],
    ['remove-field', { fields: ['t'] }],
    ['vacuum', { splits: 8, compact: true }],
    ['backup', {}],
  ];
  for (const [mode, request] of steps) await client.run(mode, request);
  working = false;
  expect(Math.min(...(await writers))).toBeGreaterThan(steps.length);
  expect(await client.run('find', { criteria: [], format: 'dict' })).toEqual(model);
});

test('SIGKILL during a reshard loses nothing, and the half-made copy is cleared away', async () => {
  const folder = temporaryFolder();
  let server = await startProcess(folder);
  let client = await server.connect({ dir: 'lab', object: 'big' });
  await client.run('create-object', { fields: ['n:int', 't:text'], indexes: ['n'] });
  await client.run('bulk-insert', { records: numbered(60_000, (n) => ({ n, t: 'x'.repeat(100) })) });
  const copy = join(folder, 'db/lab/big/data-2');
  const resharding = client.ask('vacuum', { splits: 16 }).catch(() => 'killed');
  while (!existsSync(copy)) await sleep(2);
  await server.kill();
  server = await startProcess(folder);
  client = await server.connect({ dir: 'lab', object: 'big' });
  const { splits, record_count } = await client.run('describe-object');
  expect([record_count, await client.run('count', { criteria: { field: 'n', op: '<', value: 10 } })]).toEqual([
    60_000, 10,
  ]);
  if ((await resharding) !== 'killed') expect(splits).toBe(16);
  while (existsSync(join(folder, `db/lab/big/data-${splits === 8 ? 2 : 1}`))) await sleep(50);
  await server.stop();
  expect((await runCli(folder, ['check'])).stdout).toMatch(/^ok .*objects=1, records=60000/);
});

test('vacuum takes deleted records off the disk, and compact the values of removed fields', async () => {
  const client = await make(
    ['t:text', 'gone:text'],
    numbered(3000, (n) => ({ t: n < 1200 ? 'DELETED' : 'KEPT', gone: 'REMOVED' })),
    { object: 'waste' },
  );
  await client.run('bulk-delete', { criteria: { t: 'DELETED' } });
  expect(await client.run('vacuum-check')).toEqual([
    { dir: 'lab', object: 'waste', count: 1800, orphaned: 1200, vacuum: true },
  ]);
  expect([await client.run('vacuum'), await client.run('orphaned')]).toEqual([
    { status: 'vacuumed', cleaned: 1200 },
    0,
  ]);
  expect(['DELETED', 'KEPT', 'REMOVED'].filter((text) => storedText('waste').includes(text))).toEqual([
    'KEPT',
    'REMOVED',
  ]);
  await client.run('remove-field', { fields: ['gone'] });
  await client.run('add-field', { fields: ['gone:int'] });
  expect(await client.run('vacuum', { compact: true })).toMatchObject({ purged: true });
  await client.run('vacuum');
  expect(['KEPT', 'REMOVED'].filter((text) => storedText('waste').includes(text))).toEqual(['KEPT']);
  expect(await client.run('get', { key: 'k2999' })).toEqual({ t: 'KEPT', gone: 0 });
  expect(await client.run('shard-stats')).toMatchObject({ splits: 8, shards_on_disk: 8, total_records: 1800 });
  expect(await client.text('shard-stats', { format: 'table' })).toMatch(
    /^lab\/waste: splits=8 records=1800 .*\nshard +slots +records/,
  );
});

test('a field change that cannot be made is refused, and changes nothing', async () => {
  const client = await make(['a:int', 'b:int']);
  const before = await client.run('describe-object');
  const wrong = [
    ['add-field', { fields: ['c:int', 'a:int'] }],
    ['add-field', { fields: ['c:uuid:not_null'] }],
    ['remove-field', { fields: ['a', 'c'] }],
    ['remove-field', { fields: ['a', 'b'] }],
    ['rename-field', { old: 'a', new: 'a' }],
    ['rename-field', { old: 'a', new: 'x y' }],
    ['vacuum', { splits: 12 }],
  ];
  for (const [mode, request] of wrong) {
    expect(await client.ask(mode, request), JSON.stringify(request)).toHaveProperty('code');
  }
  expect(await client.run('describe-object')).toEqual(before);
});

test('a large file round-trips, is replaced whole, outlives a truncate, and ends with its object', async () => {
  const client = await make(['n:int'], {}, { object: 'media' });
  const versions = [1, 2].map((byte) => Buffer.alloc(1_000_000 + byte, byte).toString('base64'));
  await client.run('put-file', { filename: '.x', data: versions[0].replace(/.{76}/g, '$&\n') });
  const reader = await make.connect(client.defaults);
  const [, reads] = await Promise.all([
    Promise.all(range(6).map((n) => client.run('put-file', { filename: '.x', data: versions[n % 2] }))),
    Promise.all(range(12).map(() => reader.run('get-file', { filename: '.x' }))),
  ]);
  expect(reads.filter(({ data }) => !versions.includes(data))).toEqual([]);
  await client.run('truncate');
  expect(readFileSync((await client.run('get-file-path', { filename: '.x' })).path, 'base64')).toBe(versions[1]);
  expect((await client.run('list-files')).files).toEqual(['.x']);
  await client.run('drop-object');
  await client.run('create-object', { fields: ['n:int'] });
  expect((await client.run('list-files')).files).toEqual([]);
});

test('a reply past the buffer, or a query past its time, is refused, and the server goes on', async () => {
  const client = await make(['t:text', 'n:int'], {}, { object: 'wide', indexes: ['n'] });
  for (const first of [0, 5000, 10_000, 15_000]) {
    await client.run('bulk-insert', { records: numbered(5000, (n) => ({ t: `${n}`.padEnd(600, 'ab'), n }), first) });
  }
  await client.run('put-file', { filename: 'f', data: 'AAAA'.repeat(2_200_000) });
  const join = [{ object: 'wide', local: 'n', remote: 'n', as: 'self' }];
  const large = [
    ['fetch', {}],
    ['find', { criteria: [], format: 'csv' }],
    ['find', { join }],
    ['get', { keys: range(20_000).map((n) => `k${n}`) }],
    ['aggregate', { group_by: ['t'], aggregates: [{ fn: 'count' }] }],
    ['get-file', { filename: 'f' }],
  ];
  for (const [mode, request] of large) {
    expect((await client.ask(mode, request)).code, mode).toBe('query_buffer_exceeded');
  }
  const criteria = { field: 't', op: 'regex', value: '(a|b)+c' };
  for (const request of [{ criteria }, { criteria, join }]) {
    expect(await client.ask('find', { ...request, timeout_ms: 1 })).toMatchObject({ error: 'query_timeout' });
  }
  expect((await client.run('find', { join, limit: 3, offset: 19_998 })).rows).toHaveLength(2);
  const { slow_query, ucache } = await client.run('stats');
  expect(slow_query.recent).toContainEqual(expect.objectContaining({ mode: 'find', dir: 'lab', object: 'wide' }));
  expect(ucache.hits).toBeGreaterThan(0);
  expect(await client.text('stats', { format: 'table' })).toMatch(/\nslow_query_total +[1-9]/);
});
