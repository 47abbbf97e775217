import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { beforeAll, expect, test } from 'vitest';
import { httpRequest } from '../support/http.js';
import { range } from '../support/random.js';
import { startInProcess, startProcess, temporaryFolder, until, unusedPort } from '../support/servers.js';

const TARGET = { dir: 'web', object: 'pages' };
let server;
let client;
let port;

const post = (request, options = {}) => httpRequest(port, '/query', { body: { ...TARGET, ...request }, ...options });

beforeAll(async () => {
  port = await unusedPort();
  server = await startProcess(temporaryFolder(), {
    HTTP_PORT: port,
    HTTP_HOSTS: 'DB.example',
    MAX_REQUEST_SIZE: 300_000,
    REQUEST_TIMEOUT: 1,
  });
  client = await server.connect(TARGET);
  await client.run('create-object', { fields: ['error:varchar:40', 'code:varchar:40', 'big:long'] });
  await client.run('add-token', { dir: undefined, object: undefined, token: 'scraper-é-token', perm: 'r' });
  await client.run('add-token', { object: undefined, token: 'tenant-token', perm: 'rwx' });
});

test('a query gets the reply of the data port, with a fitting status', async () => {
  const record = '{"error":"Not found","code":"not_found","big":9007199254740993}';
  const insert = `\ufeff\n{\n "mode":"insert","dir":"web","object":"pages","key":"a",\n "value":${record}}\n`;
  expect(await httpRequest(port, '/query', { body: insert })).toMatchObject({
    status: 200,
    json: { status: 'inserted' },
  });
  expect(await post({ mode: 'get', key: 'a' })).toMatchObject({ status: 200, text: `${record}\n` });
  expect(await post({ mode: 'keys', format: 'csv' })).toMatchObject({
    text: 'key\na\n',
    headers: { 'content-type': 'text/plain; charset=utf-8' },
  });
  const records = Object.fromEntries(range(9000).map((n) => [`k${n}`, { big: n }]));
  expect((await post({ mode: 'bulk-insert', records })).json).toEqual({ inserted: 9000 });
  const statuses = [
    [404, { mode: 'get', key: 'none' }],
    [404, { mode: 'update', key: 'none', value: {} }],
    [404, { mode: 'size', object: 'none' }],
    [409, { mode: 'insert', key: 'a', value: {}, if_not_exists: true }],
    [400, { mode: 'insert', key: 'a', value: { big: 'x' } }],
    [422, { mode: 'bulk-insert', records: { b: { big: 'x' } } }],
  ];
  for (const [status, request] of statuses) {
    expect(await post(request)).toMatchObject({ status, text: `${await client.text(request.mode, request)}\n` });
  }
  for (const body of ['', '[]', 'size\x1fweb\x1fpages', '{"mode":"size"}\n{"mode":"size"}']) {
    expect(await httpRequest(port, '/query', { body })).toMatchObject({ status: 400, json: { code: 'invalid_json' } });
  }
  expect(await post({ mode: 'size', padding: 'x'.repeat(300_000) })).toMatchObject({ status: 413 });
  expect(await httpRequest(port, '/query')).toMatchObject({ status: 404, json: { code: 'not_found' } });
});

test('a foreign Host or Origin, another content type, or a forwarded request writes nothing', async () => {
  const insert = { mode: 'insert', key: 'planted', value: {} };
  const refused = [
    [403, { host: 'evil.example' }],
    [403, { host: `localhost.evil.example:${port}`, authorization: 'Bearer tenant-token' }],
    [403, { origin: 'http://evil.example' }],
    [403, { origin: 'null' }],
    [403, { origin: `http://127.0.0.1:${port + 1}` }],
    [415, { 'content-type': 'text/plain' }],
    [415, { 'content-type': 'multipart/form-data; boundary=json' }],
    [415, { 'content-type': 'application/x-www-form-urlencoded' }],
    [401, { 'x-forwarded-for': '127.0.0.1' }],
    [401, { forwarded: 'for=127.0.0.1' }],
  ];
  for (const [status, headers] of refused) {
    expect((await post(insert, { headers })).status, JSON.stringify(headers)).toBe(status);
  }
  await expect(httpRequest(server.port, '/query', { body: `\n${client.line('insert', insert)}\n` })).rejects.toThrow();
  expect(await client.run('exists', { key: 'planted' })).toBe(false);
  const served = [
    { host: 'db.example:80' },
    { origin: `http://127.0.0.1:${port}` },
    { 'x-forwarded-for': '192.0.2.1', authorization: 'bearer tenant-token' },
  ];
  for (const headers of served) expect((await post(insert, { headers })).status).toBe(200);
});

test('health and readiness need no token; metrics need a global one, and have a bounded number of series', async () => {
  const headers = { 'x-forwarded-for': '192.0.2.1' };
  const get = (path: string, token?: string) =>
    httpRequest(port, path, {
      headers: token ? { ...headers, authorization: `Bearer ${Buffer.from(token).toString('latin1')}` } : headers,
    });
  expect([(await get('/health')).json, (await get('/ready')).json]).toEqual([{ status: 'ok' }, { status: 'ready' }]);
  expect([(await get('/metrics')).status, (await get('/metrics', 'tenant-token')).status]).toEqual([401, 401]);
  await Promise.all(
    range(120).flatMap((n) => [
      client.run('add-dir', { dir: `t${n}` }),
      client.run('list-objects', { dir: `t${n}` }),
      client.ask(`mode${n}`),
      client.ask('size', { dir: `none${n}` }),
    ]),
  );
  const { status, text } = await get('/metrics', 'scraper-é-token');
  expect(status).toBe(200);
  const value = (series: string) =>
    Number(
      text
        .split('\n')
        .find((line) => line.startsWith(`${series} `))
        ?.split(' ')[1],
    );
  expect(value('shardwell_request_errors_total{mode="unknown",code="unknown_mode"}')).toBe(120);
  expect(value('shardwell_request_duration_seconds_bucket{mode="add-dir",le="+Inf"}')).toBe(120);
  for (const series of [
    'shard_db_uptime_seconds',
    'shardwell_sync_duration_seconds_sum',
    'shardwell_tenant_stored_bytes{tenant="web"}',
    'shardwell_tenant_requests_total{tenant="web"}',
    'shardwell_ready',
  ]) {
    expect(value(series), series).toBeGreaterThan(0);
  }
  expect(text.match(/^shardwell_tenant_requests_total/gm)).toHaveLength(100);
  expect(text).not.toMatch(/none\d|mode\d/);
  expect((await client.text('stats-prom')).match(/^# TYPE.*/gm)).toEqual(text.match(/^# TYPE.*/gm));
});

test('the console is served under a strict policy, to our own hosts only, and nothing beside it', async () => {
  const page = await httpRequest(port, '/', { headers: { 'x-forwarded-for': '192.0.2.1' } });
  expect(page).toMatchObject({
    status: 200,
    headers: { 'content-type': 'text/html; charset=utf-8', 'x-content-type-options': 'nosniff' },
  });
  const policy = page.headers['content-security-policy'];
  expect(policy.split('; ')).toEqual(expect.arrayContaining(["default-src 'none'", "frame-ancestors 'none'"]));
  expect(policy).not.toMatch(/unsafe|\*|https?:|data:/);
  const paths = [...page.text.matchAll(/(?:src|href)="(.*?)"/g)].map(([, name]) => `/${name}`);
  expect(paths).toHaveLength(3);
  for (const path of ['/', ...paths]) {
    expect((await httpRequest(port, path)).headers['content-security-policy'], path).toBe(policy);
    expect((await httpRequest(port, path, { headers: { host: 'evil.example' } })).status, path).toBe(403);
  }
  expect((await httpRequest(port, '/console.js')).text).toMatch(/preact\s+The MIT License.*uplot\s+The MIT License/s);
  for (const path of ['/shardwell.js', '/../shardwell.js', '/console.js/../../shardwell.js']) {
    expect((await httpRequest(port, path)).status, path).toBe(404);
  }
});

test('the modules that are not bundled find the console too', async () => {
  const own = await unusedPort();
  await startInProcess(temporaryFolder(), { HTTP_PORT: own });
  expect((await httpRequest(own, '/')).text).toContain('<title>Shardwell</title>');
});

test('a body that stops coming is refused', async () => {
  const socket = connect(port, '127.0.0.1');
  socket.write(
    'POST /query HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\nContent-Length: 99\r\n\r\n{',
  );
  expect(String(await socket.toArray())).toMatch(/^HTTP\/1.1 408 .*request_timeout/s);
});

test.each([
  ['GET /% HTTP/1.1\r\nHost: localhost\r\nConnection: close', 400, 'invalid_request'],
  ['GET / HTTP/1.1\r\nno colon', 400, 'invalid_request'],
  [`GET / HTTP/1.1\r\nCookie: ${'x'.repeat(20_000)}`, 431, 'request_too_large'],
])('malformed HTTP gets an error with a code (%#)', async (head, status, code) => {
  const socket = connect(port, '127.0.0.1');
  socket.write(`${head}\r\n\r\n`);
  expect(String(await socket.toArray())).toMatch(new RegExp(`^HTTP/1.1 ${status} .*"code":"${code}"`, 's'));
});

function queryText(request: object): string {
  const body = JSON.stringify(request);
  const head = 'POST /query HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json';
  return `${head}\r\nContent-Length: ${body.length}\r\n\r\n${body}`;
}

test('at most 128 pipelined queries wait', async () => {
  const socket = connect(port, '127.0.0.1');
  const slow = queryText({ mode: 'changes', dir: 'web', after: 'now', wait_ms: 200 });
  socket.write(`${slow}${queryText({ mode: 'db-dirs' }).repeat(129)}GET /health HTTP/1.0\r\n\r\n`);
  const statuses = Buffer.concat(await socket.toArray())
    .toString()
    .match(/(?<=^HTTP\/1.1 )\d+/gm);
  expect(statuses.indexOf('503')).toBe(129);
});

test('pipelined queries run one at a time, and hold no memory once their connection is gone', async () => {
  const bufferedBytes = async () => Number(/^shardwell_buffered_bytes (.*)/m.exec(await client.text('stats-prom'))[1]);
  const socket = connect(port, '127.0.0.1').on('error', () => {});
  socket.write(queryText({ mode: 'sql', dir: 'web', sql: "SELECT repeat('x', 8000000)" }).repeat(5));
  // `stats` counts itself.
  await until(async () => (await bufferedBytes()) > 0 && (await client.run('stats')).active_threads === 1);
  expect(await bufferedBytes()).toBeLessThan(9_000_000);
  socket.destroy();
  await until(async () => (await bufferedBytes()) === 0);
});

test('HTTP is on PORT + 1000, and only a port that was asked for stops the start if it is taken', async () => {
  const usual = await unusedPort();
  const own = await startProcess(temporaryFolder(), { PORT: usual - 1000 });
  expect((await httpRequest(usual, '/ready')).status).toBe(200);
  await own.stop();
  const other = createServer().listen(usual, '127.0.0.1');
  await once(other, 'listening');
  expect((await startProcess(temporaryFolder(), { PORT: usual - 1000 })).log()).toContain('HTTP is off');
  await expect(startProcess(temporaryFolder(), { HTTP_PORT: usual })).rejects.toThrow('another program has that port');
  other.close();
});
