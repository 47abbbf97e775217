/** What a token gives, how it is stored, and how it ends. */
import { lstatSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { httpRequest } from '../support/http.js';
import { filesUnder, startProcess, temporaryFolder, until, unusedPort } from '../support/servers.js';

const LAMPS = { dir: 'shop', object: 'lamps' };
const PLAIN = 'the-plain-token-of-the-operator';
const WRITE = { key: 'a', value: { n: 1 } };
const folder = temporaryFolder();
let server;
let client;
let httpPort;

async function start() {
  httpPort = await unusedPort();
  server = await startProcess(folder, { HTTP_PORT: httpPort, TIMEOUT: 1 });
  client = await server.connect(LAMPS);
}

beforeAll(async () => {
  mkdirSync(join(folder, 'db'));
  writeFileSync(join(folder, 'kept-elsewhere.conf'), `# Mine\n${PLAIN}:r\n`);
  symlinkSync('../kept-elsewhere.conf', join(folder, 'db/tokens.conf'));
  await start();
  await client.run('create-object', { fields: ['n:int'] });
});

test('a token that is sent sets the rights, also from a trusted address', async () => {
  const { token } = await client.run('add-token', { perm: 'r' });
  expect(await client.ask('insert', { ...WRITE, auth: token })).toMatchObject({
    code: 'auth_failed',
    hint: expect.stringContaining('The token is valid, but lacks the right: this needs rw'),
  });
  expect((await client.ask('sql', { sql: 'DELETE FROM lamps', auth: token })).code).toBe('auth_failed');
  for (const authorization of [`Bearer ${token}`, `Token ${token}`, token]) {
    const body = { mode: 'insert', ...LAMPS, ...WRITE };
    expect((await httpRequest(httpPort, '/query', { body, headers: { authorization } })).json.code).toBe('auth_failed');
  }
  expect(await client.ask('size', { auth: token })).toBe(0);

  await client.run('remove-token', { token });
  for (const [mode, request] of [['insert', WRITE], ['size']]) {
    expect((await client.ask(mode, { ...request, auth: token })).code).toBe('auth_failed');
  }
  expect(await client.ask('size')).toBe(0);
});

test("tokens are stored as digests, through a symbolic link, beside the operator's plain lines", async () => {
  const scopes = [{ dir: undefined, object: undefined }, { object: undefined }, {}];
  const tokens = [];
  for (const scope of scopes) tokens.push((await client.run('add-token', { ...scope, label: 'the till' })).token);
  await server.stop();
  const stored = filesUnder(folder)
    .map((path) => readFileSync(path, 'latin1'))
    .join();
  expect(tokens.filter((token) => stored.includes(token))).toEqual([]);
  expect(lstatSync(join(folder, 'db/tokens.conf')).isSymbolicLink()).toBe(true);
  expect(readFileSync(join(folder, 'kept-elsewhere.conf'), 'utf8')).toMatch(/^# Mine\nthe-plain.*:r\n\{"sha256":/);

  await start();
  for (const auth of [PLAIN, ...tokens]) expect(await client.ask('size', { auth })).toBe(0);
  const [digest] = /[\da-f]{64}/.exec(stored);
  expect((await client.ask('size', { auth: digest })).code).toBe('auth_failed');
  expect((await client.run('list-tokens')).filter(({ label }) => label === 'the till')).toHaveLength(3);
});

test('a token ends at its expiry', async () => {
  expect((await client.ask('add-token', { expires_at: '2001-01-01T00:00:00Z' })).code).toBe('invalid_request');
  const lasting = await client.run('add-token', { expires_at: '2999-01-01T00:00:00Z' });
  const { token: auth, expires_at } = await client.run('add-token', { ttl_seconds: 1, label: 'brief' });
  await until(() => Date.now() > Date.parse(expires_at));
  expect(await client.ask('size', { auth })).toMatchObject({
    code: 'auth_failed',
    hint: `The token expired at ${expires_at}.`,
  });
  expect(await client.run('list-tokens')).toContainEqual(expect.objectContaining({ label: 'brief', expired: true }));
  expect(await client.ask('size', { auth: lasting.token })).toBe(0);
});

test('logout ends a login, and no other', async () => {
  const user = { user: 'ann', password: 'a long phrase' };
  await client.run('add-user', user);
  await client.run('grant', { user: 'ann', role: 'user', object: undefined });
  const [one, other] = [(await client.run('login', user)).token, (await client.run('login', user)).token];
  expect(await client.run('logout', { auth: one })).toEqual({ status: 'logged_out' });
  expect((await client.ask('size', { auth: one })).code).toBe('auth_failed');
  expect(await client.ask('size', { auth: other })).toBe(0);
  expect(await client.run('logout', { auth: PLAIN })).toEqual({ status: 'not_a_login' });
});

test("a tenant's token cannot raise TIMEOUT", async () => {
  const { token: auth } = await client.run('add-token', { perm: 'r', object: undefined });
  const sql = 'SELECT count(*) FROM generate_series(1, 1000000) a, generate_series(1, 1000000) b WHERE a + b < 0';
  for (const more of [{}, { page_rows: 10 }]) {
    expect((await client.ask('sql', { sql, auth, timeout_ms: 86_400_000, ...more })).code).toBe('query_timeout');
  }
});
