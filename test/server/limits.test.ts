import { setTimeout as sleep } from 'node:timers/promises';
import { beforeAll, expect, test } from 'vitest';
import { range } from '../support/random.js';
import { startInProcess, startProcess, temporaryFolder, until } from '../support/servers.js';

const value = { t: 'x'.repeat(1000) };
const numbered = (count: number, first = 0) => Object.fromEntries(range(count).map((n) => [`k${first + n}`, value]));

let usual;
beforeAll(async () => {
  usual = await startProcess(temporaryFolder());
});

async function tenantOn(server, dir: string) {
  const client = await server.connect({ dir, object: 'o' });
  await client.run('create-object', { fields: ['t:text', 'n:int'] });
  return client;
}

test('a quota refuses every kind of growth, lets reads and deletes through, and outlives a crash', async () => {
  const folder = temporaryFolder();
  let server = await startProcess(folder);
  let client = await tenantOn(server, 'small');
  const other = await tenantOn(server, 'other');
  await client.run('put-file', { filename: 'f', data: 'AAAA'.repeat(10_000) });
  expect(await client.run('set-dir', { max_bytes: 100_000 })).toMatchObject({
    status: 'dir_updated',
    stored_bytes: 30_000,
  });
  expect(await client.ask('bulk-insert', { records: numbered(70) })).toMatchObject({ code: 'quota_exceeded' });
  await client.run('bulk-insert', { records: numbered(30) });
  await Promise.all(range(100).map((n) => client.ask('insert', { key: `k${100 + n}`, value })));
  const { stored_bytes } = await client.run('set-dir');
  expect([stored_bytes > 98_000, stored_bytes <= 100_000]).toEqual([true, true]);
  await other.run('bulk-insert', { records: numbered(200) });
  for (const end of ['kill', 'stop']) {
    await server[end]();
    server = await startProcess(folder);
    client = await server.connect({ dir: 'small', object: 'o' });
    const growing = [
      ['insert', { key: 'new', value }],
      ['update', { key: 'k0', value: { t: 'x'.repeat(5000) } }],
      ['bulk-update', { criteria: { n: 0 }, value: { t: 'x'.repeat(1100) } }],
      ['bulk-insert-delimited', { data: `new,${'x'.repeat(5000)}` }],
      ['put-file', { filename: 'g', data: 'AAAA'.repeat(2000) }],
    ];
    for (const [mode, request] of growing) {
      expect(await client.ask(mode, request), `${end} ${mode}`).toMatchObject({ code: 'quota_exceeded' });
    }
    expect(await client.run('set-dir')).toMatchObject({ max_bytes: 100_000, stored_bytes });
  }
  expect(await client.run('get', { key: 'k0' })).toMatchObject(value);
  await client.run('delete', { key: 'k0' });
  await client.run('insert', { key: 'k0', value });
  await client.run('vacuum', { splits: 16 });
  await client.run('delete-file', { filename: 'f' });
  await client.run('bulk-insert', { records: numbered(25, 500) });
  await client.run('set-dir', { max_bytes: 0 });
  await client.run('bulk-insert', { records: numbered(200, 1000) });
  for (const wrong of [{ max_bytes: -1 }, { max_requests_per_second: 0.5 }, { history_retain: 'long' }]) {
    expect(await client.ask('set-dir', wrong)).toMatchObject({ code: 'invalid_request' });
  }
});

test('history is cut short for a tenant that asks, or whose old versions outgrow its quota', async () => {
  const folder = temporaryFolder();
  const server = await startInProcess(folder, {}, { maintenanceIntervalMs: 20, minCompactionBytes: 1000 });
  const settings = { usual: {}, brief: { history_retain: 0 }, bounded: { max_bytes: 200_000 } };
  for (const [dir, limits] of Object.entries(settings)) {
    const client = await tenantOn(server, dir);
    await client.run('set-dir', limits);
    for (const _ of range(10)) await client.run('bulk-insert', { records: numbered(100) });
  }
  const admin = await server.connect({ object: 'o' });
  const bytesOf = async (dir: string) => (await admin.run('shard-stats', { dir })).total_bytes;
  await until(async () => (await bytesOf('brief')) < 400_000 && (await bytesOf('bounded')) < 400_000);
  expect(await bytesOf('usual')).toBeGreaterThan(1_000_000);
});

test('a rate limit holds one tenant, and lets up again', async () => {
  const [limited, other] = [await tenantOn(usual, 'limited'), await tenantOn(usual, 'other')];
  await limited.run('set-dir', { max_requests_per_second: 5 });
  const flood = (client) => Promise.all(range(500).map((key) => client.ask('insert', { key, value: {} })));
  const replies = await flood(limited);
  const served = replies.filter(({ status }) => status).length;
  expect([served >= 5, served < 100, replies.at(-1)]).toMatchObject([
    true,
    true,
    { code: 'rate_limited', retriable: true },
  ]);
  expect(await limited.run('backup')).toMatchObject({ status: 'backed_up' });
  expect((await flood(other)).filter(({ code }) => code)).toEqual([]);
  await until(async () => (await limited.ask('size')) === served);
});

test('connections, half-sent requests and buffers are bounded, each with a clear refusal', async () => {
  const server = await startProcess(temporaryFolder(), {
    MAX_CONNECTIONS: 8,
    REQUEST_TIMEOUT: 2,
    MAX_REQUEST_SIZE: 2 ** 20,
    MAX_BUFFERED_MB: 4,
  });
  const client = await tenantOn(server, 'lab');
  const figure = async (name: string) =>
    Number(new RegExp(`^shardwell_${name} (.*)`, 'm').exec(await client.text('stats-prom'))[1]);
  const idle = await Promise.all(range(5).map(() => server.connect()));
  const stalled = await Promise.all(range(2).map(() => server.connect({}, { localAddress: '127.0.0.2' })));
  await until(async () => (await figure('connections')) === 8);
  expect(JSON.parse(await (await server.connect()).next())).toMatchObject({ code: 'too_many_connections' });
  idle.pop().close();
  await until(async () => (await figure('connections')) === 7);
  const neighbour = await server.connect({}, { localAddress: '127.0.0.2' });
  for (const { socket } of stalled) socket.write(`{"mode":"db-dirs","pad":"${'x'.repeat(1_000_000)}`);
  const timeouts = stalled.map((one) => one.next());
  await until(async () => (await figure('buffered_bytes')) === 2 * 2 ** 20);
  const large = { comment: 'x'.repeat(500_000) };
  expect([
    await neighbour.ask('db-dirs', large),
    await neighbour.ask('db-dirs'),
    await client.ask('db-dirs', large),
  ]).toMatchObject([{ code: 'server_busy' }, ['lab'], ['lab']]);
  for (const reply of timeouts) expect(JSON.parse(await reply)).toMatchObject({ code: 'request_timeout' });
  await Promise.all(stalled.map(({ closed }) => closed));
  expect([await neighbour.ask('db-dirs', large), await idle[0].ask('db-dirs'), await figure('buffered_bytes')]).toEqual(
    [['lab'], ['lab'], 0],
  );

  await client.run('insert', { key: 'big', value: { t: 'x'.repeat(900_000) } });
  idle[0].socket.pause().write(`${client.line('get', { key: 'big' })}\n`.repeat(200));
  await until(async () => (await figure('buffered_bytes')) > 4 * 2 ** 20);
  await until(async () => (await figure('buffered_bytes')) === 0);
  expect(await figure('connections')).toBe(5);
});

test('depth and patterns are bounded', async () => {
  const client = await tenantOn(usual, 'lab');
  expect(JSON.parse(await client.raw(`{"mode":"db-dirs","x":${'['.repeat(200)}${']'.repeat(200)}}`))).toMatchObject({
    code: 'invalid_json',
  });
  const regex = (pattern: string) => ({ field: 't', op: 'regex', value: pattern });
  for (const criteria of [
    regex('a'.repeat(5000)),
    regex('a{1000}'.repeat(20)),
    regex(`(?i)${'[B-\\x{1e942}]'.repeat(300)}`),
    regex(`[${'\\pL'.repeat(251)}]`),
    range(65).map(() => regex('a')),
    { field: 't', op: 'glob', value: range(65) },
  ]) {
    expect(await client.ask('count', { criteria })).toMatchObject({ code: 'invalid_criteria' });
  }
});

test('hundreds of tenants work, and recover from SIGKILL, with few descriptors to go round', async () => {
  const folder = temporaryFolder();
  const dirs = range(300).map((n) => `t${n}`);
  let server = await startProcess(folder, { WORKERS: 2 }, { ulimit: '-n 160' });
  const clients = await Promise.all(range(20).map(() => server.connect({ object: 'o' })));
  for (const [mode, request] of [
    ['create-object', { fields: ['n:int'], indexes: ['n'] }],
    ['insert', { key: 'k', value: { n: 1 } }],
  ]) {
    await Promise.all(dirs.map((dir, n) => clients[n % clients.length].run(mode, { dir, ...request })));
  }
  await server.kill();
  server = await startProcess(folder, { WORKERS: 2 }, { ulimit: '-n 160' });
  const client = await server.connect({ object: 'o' });
  const crowd = await Promise.all(range(200).map(() => server.connect()));
  expect(await Promise.all(dirs.map((dir) => client.run('count', { dir, criteria: { n: 1 } })))).toEqual(
    dirs.map(() => 1),
  );
  expect(server.log()).toMatch(/refusing connections/);
  expect(server.log()).not.toMatch(/ERROR/);
  for (const one of crowd) one.close();
});

test('when a limit on the size of files stops writes, reads go on', async () => {
  const server = await startProcess(temporaryFolder(), { WORKERS: 1, SYNC: 'group' }, { ulimit: '-f 3000' });
  const client = await server.connect({ dir: 'lab', object: 'o' });
  await client.run('create-object', { fields: ['t:text'] });
  const value = { t: 'x'.repeat(100_000) };
  let stored = 0;
  while (stored < 500 && (await client.ask('insert', { key: `k${stored}`, value })).error === undefined) stored++;
  expect([stored > 0, stored < 500]).toEqual([true, true]);
  for (const _ of range(15)) {
    await client.ask('insert', { key: 'k0', value });
    expect(await client.ask('get', { key: 'k0' })).toEqual(value);
    expect(await client.ask('size')).toBe(stored);
    await sleep(100);
  }
});
