import { readFileSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { Entry } from '../../dist/storage/shard/entry.js';
import { objectMaker } from '../support/objects.js';
import { Random, range, SEED } from '../support/random.js';
import { filesUnder, runCli, startInProcess, startProcess, temporaryFolder, until } from '../support/servers.js';

const make = objectMaker({ WORKERS: 2 });
const TENANT = { object: undefined };
const everything = (client, more = {}) => client.ask('find', { criteria: [], format: 'dict', ...more });
const latest = async (client) => (await client.run('changes', { after: 'now' })).next;

let tenants = 0;
async function ownTenant(fields: string[], more = {}) {
  const client = await make.connect({ dir: `t${++tenants}`, object: 'o' });
  await client.run('create-object', { fields, ...more });
  return client;
}

test('as_of, diff, history and pages of changes agree with a model, through restarts, compaction and a new field', async () => {
  const [random, folder] = [new Random(SEED), temporaryFolder()];
  const start = (HISTORY_RETAIN) =>
    startInProcess(
      folder,
      { WORKERS: 1 + random.below(3), HISTORY_RETAIN, SYNC: 'none' },
      { maintenanceIntervalMs: 20, minCompactionBytes: 1000, minUnsavedKeysBytes: 1000 },
    );
  let server = await start('1h');
  let client = await server.connect({ dir: 'lab', object: 'o' });
  await client.run('create-object', { fields: ['n:int', 'pad:varchar:900'], indexes: ['n'] });
  const commits = [{ commit: 1, state: {}, changes: [] }];
  const write = async (count: number) => {
    for (const _ of range(count)) {
      const { state } = commits.at(-1);
      const keys = [...new Set(range(1 + random.below(30)).map(() => `k${random.below(150)}`))];
      const changes = keys.map((key) => [
        key,
        key in state && random.chance(0.3) ? null : { n: random.below(9), pad: 'x'.repeat(1 + random.below(900)) },
      ]);
      const { commit } = await client.run('batch', {
        ops: changes.map(([key, value]) => (value ? { mode: 'insert', key, value } : { mode: 'delete', key })),
      });
      commits.push({
        commit,
        changes,
        state: Object.fromEntries(
          Object.entries({ ...state, ...Object.fromEntries(changes) }).filter(([, value]) => value),
        ),
      });
    }
  };
  const check = async () => {
    const { oldest, commits: listed } = await client.run('history');
    const kept = commits.filter(({ commit }) => commit >= oldest);
    const written = kept.filter(({ commit, changes }) => commit > oldest && changes.length > 0).reverse();
    expect(listed.filter(({ commit }) => commit > oldest).map(({ commit, changes }) => [commit, changes])).toEqual(
      written.map(({ commit, changes }) => [commit, changes.length]),
    );
    expect((await client.run('history', { limit: 7 })).commits).toEqual(listed.slice(0, 7));
    for (const _ of range(12)) {
      const [{ commit, state }, other, n] = [random.pick(kept), random.pick(kept), random.below(9)];
      expect(await everything(client, { as_of: commit })).toEqual(state);
      expect(await client.run('count', { as_of: commit, criteria: { n } })).toBe(
        Object.values(state).filter((value) => value.n === n).length,
      );
      const differences = Object.keys({ ...state, ...other.state })
        .sort()
        .map((key) => ({ object: 'o', key, before: state[key] ?? null, after: other.state[key] ?? null }));
      expect((await client.run('diff', { from: commit, to: other.commit })).changes).toEqual(
        differences.filter(({ before, after }) => JSON.stringify(before) !== JSON.stringify(after)),
      );
      const key = `k${random.below(150)}`;
      const versions = written.flatMap(({ commit, changes }) =>
        changes.filter(([changed]) => changed === key).map(([, value]) => [commit, value]),
      );
      expect(
        (await client.run('history', { key })).commits
          .filter(({ commit }) => commit > oldest)
          .map(({ commit, value }) => [commit, value]),
      ).toEqual(versions);
    }
    const fed = new Map();
    for (let after = oldest, limit = 1; after < commits.at(-1).commit; limit = 1 + random.below(120)) {
      const { changes, next } = await client.run('changes', { after, limit });
      expect(changes.length <= limit || changes[0].commit === changes.at(-1).commit).toBe(true);
      for (const { commit, key, value } of changes) fed.set(commit, { ...fed.get(commit), [key]: value });
      after = next;
    }
    expect([...fed].reverse()).toEqual(written.map(({ commit, changes }) => [commit, Object.fromEntries(changes)]));
    expect(await client.run('verify')).toMatchObject({ status: 'ok', hash: expect.stringMatching(/^[0-9a-f]{64}$/) });
    return { oldest, listed };
  };
  const restart = async (retain: string) => {
    await server.stop();
    server = await start(retain);
    client = await server.connect(client.defaults);
  };
  await write(120);
  const { listed } = await check();
  await restart('1h');
  await client.run('add-field', { fields: ['spare:long'] });
  await client.run('vacuum', { keep_history: true });
  expect(await check()).toEqual({ oldest: 0, listed });

  await restart('0');
  await client.run('size');
  await until(() => server.log().match(/compacted/g)?.length >= 8);
  await restart('1h');
  await write(40);
  const { oldest } = await check();
  expect(oldest).toBeGreaterThan(100);
  for (const [mode, request] of [
    ['get', { key: 'k1', as_of: oldest - 1 }],
    ['changes', { after: oldest - 1 }],
    ['diff', { from: oldest, to: 1 }],
    ['revert', { ...TENANT, to: 5 }],
  ]) {
    expect(await client.ask(mode, request), mode).toMatchObject({ code: 'history_unavailable' });
  }
});

test('as_of takes a time, shows joins as they were, and says when the past is gone or not yet made', async () => {
  const client = await ownTenant(['to:varchar:5', 'old:int']);
  const times = [];
  for (const [key, to] of [
    ['a', 'b'],
    ['b', 'one'],
    ['b', 'two'],
  ]) {
    await client.run('insert', { key, value: { to } });
    times.push((await client.run('history', { limit: 1 })).commits[0].at);
    await sleep(3);
  }
  await client.run('remove-field', { fields: ['old'] });
  await client.run('rename-field', { old: 'to', new: 'next' });
  const joined = async (asOf, local = 'to') =>
    (await client.run('find', { join: [{ object: 'o', as: 'far', local, remote: 'key' }], as_of: asOf })).rows;
  expect(await Promise.all(['2001-01-01', ...times].map((time) => joined(time)))).toEqual([
    [],
    [],
    [['a', 'b', 0, 'one', 0]],
    [['a', 'b', 0, 'two', 0]],
  ]);
  expect(await joined('2999-01-01T00:00+02:00', 'next')).toEqual([['a', 'b', 'two']]);
  for (const asOf of [99, -1, 1.5, 'yesterday']) {
    expect(await client.ask('size', { as_of: asOf })).toMatchObject({ code: 'invalid_request' });
  }
  expect(await client.ask('insert', { key: 'c', value: {}, as_of: 2 })).toMatchObject({ code: 'unsupported' });

  for (const [mode, request] of [['vacuum'], ['vacuum', { splits: 16 }]]) {
    const before = await latest(client);
    await client.run('insert', { key: 'b', value: {} });
    await client.run(mode, request);
    for (const read of [
      client.ask('size', { as_of: before }),
      client.ask('size', { as_of: times[0] }),
      client.ask('changes', { ...TENANT, after: before }),
    ]) {
      expect(await read, mode).toMatchObject({ code: 'history_unavailable' });
    }
    expect(await client.run('size', { as_of: '2999-01-01' })).toBe(
      await client.run('size', { as_of: await latest(client) }),
    );
  }
  const before = await latest(client);
  await client.run('drop-object');
  await client.run('vacuum');
  await client.run('create-object', { fields: ['n:int'] });
  await client.run('create-object', { object: 'fresh', fields: ['n:int'] });
  for (const object of ['o', undefined]) {
    expect(await client.ask('changes', { object, after: before })).toMatchObject({ code: 'history_unavailable' });
  }
  expect(await client.run('changes', { object: 'fresh', after: 0 })).toMatchObject({ changes: [] });
});

test('revert is one commit that can be reverted, and refuses what it cannot do exactly', async () => {
  const client = await ownTenant(['n:int', 'spare:int'], { indexes: ['n'] });
  await client.run('bulk-insert', { records: { a: { n: 1 }, b: { n: 1 }, c: { n: 3 } } });
  const [then, before] = [await latest(client), await everything(client)];
  await client.run('create-object', { object: 'later', fields: ['n:int'] });
  await client.run('batch', {
    ops: [
      { mode: 'delete', key: 'a' },
      { mode: 'update', key: 'b', value: { n: 2 } },
      { mode: 'insert', key: 'd', value: {} },
      { mode: 'insert', object: 'later', key: 'x', value: {} },
    ],
  });
  const [now, after] = [await latest(client), await everything(client)];
  expect(await client.run('revert', { to: then, dry_run: true })).toEqual({
    status: 'would_revert',
    to: then,
    changed: 3,
  });
  expect(await client.run('revert', { ...TENANT, to: then })).toEqual({
    status: 'reverted',
    commit: now + 1,
    changed: 4,
  });
  expect([
    await everything(client),
    await client.run('count', { criteria: { n: 1 } }),
    await client.run('size', { object: 'later' }),
  ]).toEqual([before, 2, 0]);
  await client.run('revert', { ...TENANT, to: now });
  await client.run('add-index', { field: 'n:unique' });
  expect(await client.ask('revert', { ...TENANT, to: then })).toMatchObject({
    code: 'revert_inexact',
    error: expect.stringContaining('unique'),
  });
  expect(await everything(client)).toEqual(after);
  expect(await client.ask('revert', { ...TENANT, to: then, dry_run: true })).toMatchObject({ code: 'revert_inexact' });
});

test('changes waits for a commit to its object, and not past its time or a stop', async () => {
  const server = await startProcess(temporaryFolder(), { WORKERS: 1 });
  const [follower, writer] = await Promise.all(range(2).map(() => server.connect({ dir: 'lab', object: 'o' })));
  for (const object of ['o', 'other']) await writer.run('create-object', { object, fields: ['n:int'] });
  expect(await follower.run('changes', { after: 1, wait_ms: 20 })).toEqual({ changes: [], next: 2 });
  const waiting = follower.run('changes', { after: 2, wait_ms: 200_000 });
  await writer.run('insert', { object: 'other', key: 'a', value: {} });
  await writer.run('begin');
  await writer.run('insert', { key: 'b', value: { n: 1 } });
  await writer.run('update', { key: 'b', value: { n: 2 } });
  await writer.run('commit');
  expect(await waiting).toEqual({ changes: [{ commit: 4, object: 'o', key: 'b', value: { n: 2 } }], next: 4 });
  expect(await follower.ask('changes', { after: 5 })).toMatchObject({ code: 'invalid_request' });
  const stopped = follower.run('changes', { after: 4, wait_ms: 200_000 });
  await until(async () => (await writer.run('stats')).active_threads > 0);
  await server.stop();
  expect(await stopped).toEqual({ changes: [], next: 4 });
});

test('verify and check notice an entry that was edited with its checksum mended, and nothing covers it up', async () => {
  const folder = temporaryFolder();
  let server = await startProcess(folder, { WORKERS: 1 });
  let client = await server.connect({ dir: 'lab', object: 'o' });
  const load = (tag: string) =>
    client.run('bulk-insert', {
      records: range(2000).map((key) => ({ key, value: { t: `${tag} ${key} `.padEnd(100, '.') } })),
    });
  await client.run('create-object', { fields: ['t:varchar:100'] });
  await client.run('create-object', { object: 'sound', fields: ['n:int'] });
  await load('owes');
  await server.stop();
  const [forged, flipped] = filesUnder(folder, '.shard');
  const [bytes, entry] = [readFileSync(forged), new Entry()];
  for (entry.at(bytes, 32); entry.end < bytes.length; ) entry.at(bytes, entry.end);
  bytes.write('paid', bytes.indexOf('owes', entry.start));
  entry.seal(entry.slot, entry.previous);
  writeFileSync(forged, bytes);
  expect(await runCli(folder, ['check'])).toMatchObject({ code: 1, stdout: expect.stringContaining('SHA-256') });

  server = await startProcess(folder, { WORKERS: 1 });
  client = await server.connect(client.defaults);
  await load('more');
  const defect = {
    file: forged,
    offset: entry.start - (entry.start % 16_384),
    problem: expect.stringContaining('SHA-256'),
  };
  expect(await client.ask('verify')).toMatchObject({ code: 'data_damaged', defects: [defect] });
  for (const request of [{}, { splits: 16 }]) {
    expect(await client.ask('vacuum', request)).toMatchObject({ code: 'data_damaged' });
  }
  const other = readFileSync(flipped);
  other[100] ^= 1;
  writeFileSync(flipped, other);
  expect((await client.ask('verify', TENANT)).defects).toEqual([
    defect,
    { file: flipped, offset: 32, problem: 'an entry fails its checksum' },
  ]);
  expect(await client.run('verify', { object: 'sound' })).toMatchObject({ status: 'ok' });
});
