/** What only a client behind a socket meets: credentials, TLS, and connections that break. */
import { once } from 'node:events';
import { createConnection, createServer } from 'node:net';
import { beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { connect, open } from '../../dist/bundle/index.js';
import { OpenQuery } from '../../dist/frontends/json/replies/open-query.js';
import { testWith } from '../deploy/programs.js';
import { makeCertificate } from '../support/certificate.js';
import { range } from '../support/random.js';
import { onCleanup, runCli, startProcess, temporaryFolder, until, unusedPort } from '../support/servers.js';
import { codeOf, collect } from './support.js';

/** Stands between a client and the server. It can swallow replies, and cut its connections. */
async function startRelay(port: number) {
  const sockets = new Set();
  const relay = { port: 0, requests: '', swallowed: '', swallows: false, cut, alter: (bytes) => bytes };
  const listener = createServer((near) => {
    const far = createConnection({ host: '127.0.0.1', port });
    near.on('data', (bytes) => {
      relay.requests += bytes;
      far.write(relay.alter(bytes));
    });
    far.on('data', (bytes) => {
      if (relay.swallows) relay.swallowed += bytes;
      else near.write(bytes);
    });
    for (const socket of [near, far]) {
      sockets.add(socket.on('error', () => {}).on('close', () => [near.destroy(), far.destroy()]));
    }
  }).listen(0, '127.0.0.1');
  function cut() {
    for (const socket of sockets) socket.destroy();
    Object.assign(relay, { swallows: false, swallowed: '' });
  }
  await once(listener, 'listening');
  onTestFinished(() => {
    cut();
    listener.close();
  });
  relay.port = listener.address().port;
  return relay;
}

async function connected(...options) {
  const db = await connect(...options);
  onCleanup(() => db.close());
  return db;
}

let server;
let tables = 0;
beforeAll(async () => {
  server = await startProcess(temporaryFolder(), { TRANSACTION_IDLE_TIMEOUT: 2 });
});

async function throughRelay() {
  const relay = await startRelay(server.port);
  const db = await connected({ port: relay.port });
  const table = db.table(`t${++tables}`, { n: 'int' });
  await table.create();
  await table.insert('k', { n: 0 });
  /** Makes the calls, and cuts the connection once the server has answered so many. */
  const unanswered = async (replies: number, call) => {
    relay.swallows = true;
    const codes = Promise.all([call()].flat().map(codeOf));
    await until(() => relay.swallowed.split('\0').length > replies);
    relay.cut();
    return codes;
  };
  return { relay, db, table, unanswered };
}

test('a read whose reply is lost is sent again, and a write never', async () => {
  const { db, table, unanswered } = await throughRelay();
  const add = () => table.update('k', { n: { $incr: 1 } });
  expect(await unanswered(2, () => [table.get('k'), db.select(`SELECT * FROM ${table.name}`)])).toEqual([
    'no error',
    'no error',
  ]);
  expect(await unanswered(2, () => [table.get('k'), add()])).toEqual(['connection_failed', 'outcome_unknown']);
  const script = `SELECT 1\nUPDATE ${table.name} SET n = n + 1 WHERE true`;
  expect(await unanswered(1, () => db.run(script))).toEqual(['outcome_unknown']);
  expect(await add()).toEqual({ n: 3 });
});

test('a transaction does not go on over a new connection, and its commit is not repeated', async () => {
  const { relay, db, table, unanswered } = await throughRelay();
  const cutAmid = async (tx) => {
    const own = tx.table(table.name);
    expect(await unanswered(1, () => own.insert('a', {}))).toEqual(['connection_failed']);
    expect(await codeOf(own.insert('b', {}))).toBe('transaction_aborted');
  };
  expect(await codeOf(db.transaction(cutAmid))).toBe('connection_failed');
  const cutAtCommit = async (tx) => {
    await tx.table(table.name).update('k', { n: { $incr: 1 } });
    relay.swallows = true;
    void until(() => relay.swallowed.includes('committed')).then(relay.cut);
  };
  expect(await codeOf(db.transaction(cutAtCommit))).toBe('outcome_unknown');

  await db.run('BEGIN');
  await table.insert('c', {});
  expect(await unanswered(1, () => table.get('c'))).toEqual(['connection_failed']);
  expect([await codeOf(table.insert('d', {})), await db.run('ROLLBACK')]).toEqual([
    'transaction_aborted',
    'Transaction rolled back',
  ]);
  expect(await table.find()).toEqual([{ key: 'k', value: { n: 1 } }]);
});

test('a server that stays silent is given up after the time limit', async () => {
  const { relay, table } = await throughRelay();
  relay.swallows = true;
  const calls = [table.get('k', { timeoutMs: 20 }), table.insert('a', {}, { timeoutMs: 20 })];
  expect(await Promise.all(calls.map(codeOf))).toEqual(['query_timeout', 'outcome_unknown']);
  relay.swallows = false;
  expect(await table.count()).toBe(2);
});

test('rows in pages end with their connection, or when nobody asks for more', async () => {
  const { relay, db } = await throughRelay();
  const numbers = () => db.sql`SELECT n FROM generate_series(1, 5000) n`[Symbol.asyncIterator]();
  const rest = (iterator) => codeOf(collect({ [Symbol.asyncIterator]: () => iterator }));
  const cut = numbers();
  await cut.next();
  relay.cut();
  expect(await rest(cut)).toBe('connection_failed');

  const client = await server.connect();
  const page = (more = {}) =>
    client.ask('sql', {
      sql: 'SELECT * FROM generate_series(1, 3)',
      page_rows: 2,
      statement_id: 'x'.repeat(16),
      ...more,
    });
  expect(await client.ask('more')).toMatchObject({ code: 'invalid_cursor' });
  expect(await page()).toMatchObject({ rows: [[1], [2]], more: true });
  expect(await client.ask('more', { auth: 'the token of another' })).toMatchObject({ code: 'auth_failed' });
  const ended = () => until(async () => (await page({ sql: 'SELECT 1', page_rows: undefined })).error === undefined);
  await ended();
  expect(await client.ask('more')).toMatchObject({ code: 'query_timeout' });
  const first = await page({ timeout_ms: 300 });
  await ended();
  expect(first.more ? (await client.ask('more')).error : first.error).toMatch(/more than 0.3 s|query_timeout/);
  expect(await page({ sql: 'SELECT 1; SELECT 2' })).toMatchObject({ code: 'invalid_request' });
  expect(await page({ format: 'csv' })).toMatchObject({ code: 'unsupported' });
});

test('after a restart it logs in again, keeps its settings, and its feed goes on', async () => {
  const [folder, PORT] = [temporaryFolder(), await unusedPort()];
  const trusting = await startProcess(folder, { PORT, HTTP_PORT: 0 });
  const setup = await connected({ port: PORT, reconnectMs: 0 });
  await setup.run(`CREATE DATABASE "é shop"; USE "é shop"; CREATE TABLE t (id INT PRIMARY KEY)`);
  await setup.run(
    `CREATE USER app PASSWORD 'p@ss/word 1'; GRANT user ON "é shop" TO app; CREATE USER idle PASSWORD 'password 2'`,
  );
  await setup.request({ mode: 'add-token', token: 'a+b/c=0123456789abcdef', perm: 'r' });
  await trusting.stop();
  expect(await codeOf(setup.run('INSERT INTO t VALUES (9)'))).toBe('connection_failed');
  const start = () => startProcess(folder, { PORT, HTTP_PORT: 0, DISABLE_LOCALHOST_TRUST: 1 });
  const strict = await start();

  const place = `127.0.0.1:${PORT}/%C3%A9%20shop`;
  expect(await codeOf(connect(`shardwell://app:wrong@${place}`))).toBe('auth_failed');
  const reader = await connected(`${place}?token=a+b/c=0123456789abcdef`);
  expect([await reader.table('t').count(), await codeOf(reader.run('INSERT INTO t VALUES (9)'))]).toEqual([
    0,
    'auth_failed',
  ]);
  await reader.login('idle', 'password 2');
  expect(await codeOf(reader.table('t').count())).toBe('auth_failed');

  const db = await connected(`shardwell://app:${encodeURIComponent('p@ss/word 1')}@${place}`);
  const feed = db.changes()[Symbol.asyncIterator]();
  await db.run('INSERT INTO t VALUES (1); SET require_where = both');
  expect((await feed.next()).value.key).toBe('1');
  const next = feed.next();
  await strict.kill();
  const [count] = await Promise.all([db.table('t').count(), start()]);
  expect([count, await codeOf(db.run('DELETE FROM t'))]).toEqual([1, 'invalid_sql']);
  await db.transaction((tx) => tx.sql`INSERT INTO t VALUES (2)`);
  expect((await next).value.key).toBe('2');

  const relay = await startRelay(PORT);
  const lasting = await connected({ port: relay.port, database: 'é shop', user: 'app', password: 'p@ss/word 1' });
  vi.setSystemTime(Date.now() + 29 * 60_000);
  onTestFinished(() => vi.useRealTimers());
  expect(await lasting.table('t').count()).toBe(2);
  expect(relay.requests.match(/"login"/g)).toHaveLength(2);
});

test('a lost script that began a transaction keeps later writes from running outside it', async () => {
  const { db, table, unanswered } = await throughRelay();
  for (const script of ['BEGIN; SAVEPOINT a; ROLLBACK WORK TO a', `BEGIN; SELECT ';commit'`]) {
    expect(await unanswered(1, () => db.run(script))).toEqual(['outcome_unknown']);
    expect(await codeOf(table.insert('a', {}))).toBe('transaction_aborted');
    await db.run('ROLLBACK -- all of it');
  }
});

test('silence holds up neither a login, nor the calls after a USE or a SET', async () => {
  const { relay, db, table } = await throughRelay();
  await db.run('SET require_where = both');
  await table.count();
  relay.swallows = true;
  const silent = [
    connect({ port: relay.port, user: 'nobody', password: 'nothing', timeoutMs: 20 }),
    db.run('USE "default"', [], { timeoutMs: 20 }),
  ];
  expect(await Promise.all(silent.map(codeOf))).toEqual(['query_timeout', 'outcome_unknown']);
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
  onTestFinished(() => vi.useRealTimers());
  const behindSet = codeOf(table.count());
  await until(() => vi.getTimerCount() > 0);
  vi.runOnlyPendingTimers();
  expect(await behindSet).toBe('connection_failed');
  relay.swallows = false;
  expect(await table.count()).toBe(1);
});

test('a login takes its place among the calls, and new connections share one', async () => {
  const { relay, db, table } = await throughRelay();
  await db.run(`CREATE USER many PASSWORD 'password 3'; GRANT user ON "default" TO many`);
  const rows = db.sql`SELECT * FROM generate_series(1, 2001)`.stream();
  await rows.next();
  await Promise.all([table.get('before'), db.login('many', 'password 3'), table.get('after')]);
  expect(await collect(rows)).toHaveLength(2000);
  const lineOf = (key) => relay.requests.split('\n').find((line) => line.includes(`"${key}"`));
  expect([lineOf('before').includes('"auth"'), lineOf('after').includes('"auth"')]).toEqual([false, true]);
  await Promise.all(range(30).map(() => db.transaction((tx) => tx.sql`SELECT 1`)));
  expect(relay.requests.match(/"login"/g).length).toBeLessThan(15);
});

test('a connection whose commit was refused is not used again', async () => {
  const { relay, db, table } = await throughRelay();
  const insert = (key) => db.transaction((tx) => tx.table(table.name).insert(key, {}));
  relay.alter = (bytes) => String(bytes).replace('"commit"', '"comit"');
  expect(await codeOf(insert('a'))).toBe('missing_parameter');
  relay.alter = (bytes) => bytes;
  await insert('b');
  expect([await table.get('a'), await table.get('b')]).toEqual([null, { n: 0 }]);
});

test('a paged query that is ended before its first page does not wait to be asked for more', async () => {
  const [query, cancel] = [new OpenQuery(() => true, undefined, { idleMs: 0, durationMs: 0, pageMs: 0 }), vi.fn()];
  void query.start(new Promise(() => {}), cancel);
  query.end();
  await query.handOver('{}');
  expect(cancel).toHaveBeenCalledTimes(2);
});

test('a request opens with the members that the server remembers', async () => {
  const { relay, table } = await throughRelay();
  expect(relay.requests).toContain(`{"dir":"default","mode":"insert","object":"${table.name}",`);
});

testWith('openssl')('TLS checks the certificate and its name', async () => {
  const folder = temporaryFolder();
  const ca = makeCertificate(folder);
  const { port } = await startProcess(folder, { TLS_ENABLE: 1, TLS_CERT: 'cert.pem', TLS_KEY: 'key.pem' });
  const url = `shardwells://127.0.0.1:${port}`;
  expect(await (await connected(url, { tls: { ca } })).select('SELECT 1 AS n')).toEqual([{ n: 1 }]);
  await expect(connect(url)).rejects.toMatchObject({
    code: 'connection_failed',
    hint: expect.stringContaining('tls.ca'),
  });
  expect(await codeOf(connect({ port, tls: { ca, serverName: 'other.test' } }))).toBe('connection_failed');
  await expect((await connected({ port })).select('SELECT 1')).rejects.toThrow('Lost the connection');
});

test('a bad address or option is refused before anything is sent, without showing a secret', async () => {
  const place = `127.0.0.1:${server.port}`;
  for (const url of [
    `http://u:secret@${place}`,
    `u:secret@${place}/a/b`,
    `${place}?tls=secret`,
    `u:secret%@${place}`,
  ]) {
    await expect(connect(url), url).rejects.toMatchObject({
      code: 'invalid_setting',
      message: 'The URL of the server is not valid',
    });
  }
  for (const options of [
    { ssl: true },
    { user: 'u' },
    { port: 1.5 },
    { timeoutMs: 0 },
    { token: 5 },
    { tls: { ca: 5 } },
    { tls: { skipVerify: 'false' } },
    { tls: { rejectUnauthorized: false } },
  ]) {
    expect(await codeOf(connect(place, options)), JSON.stringify(options)).toBe('invalid_setting');
  }
  expect(await codeOf(connect(`shardwells://${place}`, { tls: false }))).toBe('invalid_setting');
});

test('a folder has one owner at a time, and keeps what was written', async () => {
  const folder = temporaryFolder();
  await expect(open(folder, { settings: { CACHEMB: 1 } })).rejects.toMatchObject({ hint: 'Did you mean "CACHE_MB"?' });
  for (const bad of [undefined, 5, new URL('data:,')]) expect(await codeOf(open(bad))).toBe('invalid_setting');
  const db = await open(folder);
  await db.run('CREATE TABLE t (n INT); INSERT INTO t VALUES (1)');
  expect(await codeOf(open(folder))).toBe('root_locked');
  await db.close();
  expect((await runCli(folder, ['sql', '--embedded', folder, '--format', 'csv', 'SELECT n FROM t'])).stdout).toBe(
    'n\n1\n',
  );
});
