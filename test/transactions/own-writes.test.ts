import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { httpRequest } from '../support/http.js';
import { objectMaker } from '../support/objects.js';
import { FIELDS, randomCriteria, randomRecord } from '../support/query-model.js';
import { Random, range, SEED } from '../support/random.js';
import { startProcess, temporaryFolder, until, unusedPort } from '../support/servers.js';

const make = objectMaker({ WORKERS: 3 });

test('every kind of read gives, inside a transaction, what it gives once the same writes are made', async () => {
  const random = new Random(SEED);
  const fields = Object.entries(FIELDS).map(([name, { spec }]) => `${name}:${spec}`);
  const records = Object.fromEntries(range(600).map((n) => [`k${n}`, randomRecord(random)]));
  const [inside, plain] = [
    await make(fields, records, { indexes: ['age', 'code'] }),
    await make(fields, records, { indexes: ['age', 'code'] }),
  ];
  const key = () => `k${random.below(800)}`;
  const both = async (mode, parameters = {}, shown = (reply) => reply) => {
    const replies = await Promise.all(
      [inside, plain].map(async (client) => {
        const own = JSON.parse(JSON.stringify(parameters).replaceAll('SELF', client.defaults.object));
        return shown(JSON.parse((await client.text(mode, own)).replaceAll(`"${client.defaults.object}.`, '"')));
      }),
    );
    expect(replies[0], `${mode} ${JSON.stringify(parameters)}`).toEqual(replies[1]);
    return replies[0];
  };
  const mayFail = async (mode, parameters) => {
    await inside.run('savepoint', { name: 'before' });
    if ((await both(mode, parameters)).error !== undefined) await inside.run('rollback', { to: 'before' });
  };
  await inside.run('begin');
  for (const _ of range(25)) {
    await both('insert', { key: key(), value: randomRecord(random) });
    await mayFail('update', { key: key(), value: { age: random.below(50) }, return_record: true });
    await mayFail('delete', { key: key() });
    await both('bulk-insert', { records: range(8).map(() => ({ key: key(), value: randomRecord(random) })) });
    await both('bulk-update', { criteria: { age: random.below(200) }, value: { age: { $incr: 1 } } });
    await both('bulk-delete', random.pick([{ criteria: { age: random.below(200) } }, { keys: [key(), key()] }]));
    const criteria = randomCriteria(random, new Set());
    await both('size');
    await both('get', { keys: range(20).map(key) });
    await both('count', { criteria });
    await both('find', { criteria, format: 'dict', total: true });
    await both('keys', {}, (keys) => keys.sort());
    await both('aggregate', {
      criteria,
      group_by: ['tier'],
      aggregates: [{ fn: 'max', field: 'age' }, { fn: 'count' }],
    });
    for (const remote of ['key', 'age']) {
      const join = [{ object: 'SELF', as: 'twin', local: remote, remote, fields: ['key', 'tier'] }];
      await both('find', { criteria, fields: 'age', join }, ({ rows }) => rows.sort());
    }
  }
  for (const [mode, walk] of [
    ['fetch', {}],
    ['find', { criteria: [], order_by: 'age' }],
    ['find', { criteria: [], order_by: 'code:desc' }],
  ]) {
    for (let cursor = (await both(mode, { ...walk, limit: 7, cursor: null })).cursor; cursor !== null; ) {
      ({ cursor } = await both(mode, { ...walk, limit: 70, cursor }));
    }
  }
  expect(await (await make.connect(inside.defaults)).run('size')).toBe(600);
  await inside.run('commit');
  await both('fetch');
});

test('a batch that is too large for the main thread is atomic all the same', async () => {
  const client = await make(['n:int']);
  const ops = range(3000).map((n) => ({ mode: 'insert', key: n % 2000, value: { n } }));
  const load = { mode: 'bulk-insert', records: range(5000).map((n) => ({ key: `b${n}`, value: { n } })) };
  expect(
    await client.ask('batch', { ops: [...ops, load, { mode: 'update', key: 'none', value: {} }, ...ops] }),
  ).toMatchObject({ code: 'not_found', op: 3001 });
  expect(await client.run('size')).toBe(0);
  const [{ results }, size] = await Promise.all([client.run('batch', { ops: [...ops, load] }), client.run('size')]);
  expect([results.length, results[2999], results[3000], size]).toEqual([
    3001,
    { status: 'updated', key: '999' },
    { inserted: 5000 },
    7000,
  ]);
});

test('limits on size and time, a dropped connection and a removed token each end or refuse as stated', async () => {
  const HTTP_PORT = await unusedPort();
  const folder = temporaryFolder();
  const server = await startProcess(folder, {
    WORKERS: 1,
    QUERY_BUFFER_MB: 1,
    TRANSACTION_IDLE_TIMEOUT: 1,
    TRANSACTION_TIMEOUT: 3,
    HTTP_PORT,
  });
  const connect = (more = {}) => server.connect({ dir: 'lab', object: 'o', ...more });
  const [admin, idle, slow, large] = await Promise.all(range(4).map(() => connect()));
  for (const object of ['o', 'secret']) await admin.run('create-object', { object, fields: ['t:text'] });
  const pad = { t: 'x'.repeat(300_000) };

  await admin.run('set-dir', { object: undefined, max_bytes: 1000 });
  await large.run('begin');
  const replies = await Promise.all(range(6).map((key) => large.ask('insert', { key, value: pad })));
  expect(replies.map(({ code }) => code).slice(3)).toEqual([undefined, 'quota_exceeded', 'transaction_aborted']);
  expect((await large.ask('commit')).code).toBe('transaction_aborted');
  await admin.run('set-dir', { object: undefined, max_bytes: 0 });
  for (const key of range(3)) await admin.run('insert', { key, value: pad, if_not_exists: true });

  // Together these hold more than the tenant may, unless each drop gives its memory back.
  for (const _ of range(8)) {
    const dropped = await connect();
    await Promise.all([
      dropped.run('begin'),
      ...range(3).map((key) => dropped.run('insert', { key: `d${key}`, value: pad })),
    ]);
    dropped.socket.end();
    await dropped.closed;
  }

  for (const client of [idle, slow]) await Promise.all([client.run('begin'), client.run('delete', { key: 0 })]);
  await until(async () => (await slow.ask('size')).code === 'transaction_aborted');
  expect((await slow.ask('commit')).error).toMatch(/open for more than TRANSACTION_TIMEOUT/);
  expect((await idle.ask('insert', { key: 'late', value: {} })).error).toMatch(
    /idle for more than TRANSACTION_IDLE_TIMEOUT/,
  );
  await idle.run('rollback');
  expect(await idle.run('size')).toBe(3);
  expect((await httpRequest(HTTP_PORT, '/query', { body: { mode: 'begin', dir: 'lab' } })).json.code).toBe(
    'unsupported',
  );

  await admin.run('add-token', { token: 'only-o-0123456789', perm: 'rw' });
  await admin.run('add-token', { token: 'reads-0123456789', perm: 'r', object: undefined });
  const ops = [
    { mode: 'delete', key: 0 },
    { mode: 'get', object: 'secret', key: 0 },
  ];
  await server.stop();
  const strict = await startProcess(folder, { WORKERS: 1, DISABLE_LOCALHOST_TRUST: 1 });
  const holder = await strict.connect({ dir: 'lab', object: 'o', auth: 'only-o-0123456789' });
  expect(await holder.ask('batch', { ops })).toMatchObject({ code: 'auth_failed', op: 1 });
  expect(await holder.ask('batch', { ops, auth: 'reads-0123456789' })).toMatchObject({ code: 'auth_failed', op: 0 });
  expect(await holder.ask('batch', { ops: [{ mode: [] }] })).toMatchObject({ code: 'invalid_request', op: 0 });
  expect(await holder.ask('changes', { object: undefined, after: 0 })).toMatchObject({ code: 'auth_failed' });
  await holder.run('begin');
  await holder.run('delete', { key: 0 });
  expect(await holder.ask('get', ops[1])).toMatchObject({ code: 'auth_failed' });
  writeFileSync(join(folder, 'db/lab/o/tokens.conf'), '');
  await strict.reload();
  expect(await holder.ask('commit')).toMatchObject({ code: 'auth_failed' });
  expect(await holder.run('size', { auth: 'reads-0123456789' })).toBe(3);
});
