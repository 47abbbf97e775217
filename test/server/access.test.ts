import { mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { Agent } from 'node:http';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { MODES } from '../../dist/frontends/json/modes.js';
import { httpRequest } from '../support/http.js';
import { filesUnder, runCli, startProcess, temporaryFolder, unusedPort } from '../support/servers.js';

const ROOT_TOKEN = 'root-secret-0123456789';
const STRICT = { DISABLE_LOCALHOST_TRUST: 1, LOG_LEVEL: 4 };
const SCOPES = { global: {}, tenant: { dir: 'bank' }, object: { dir: 'bank', object: 'loans' } };

/** What each mode needs, as the protocol states it, written out again so that the mode table is held to it. */
const NEEDS = {
  R: [
    'get',
    'exists',
    'not-exists',
    'size',
    'count',
    'keys',
    'find',
    'aggregate',
    'describe-object',
    'fetch',
    'orphaned',
    'get-file',
    'get-file-path',
    'list-files',
    'history',
    'diff',
    'verify',
    'changes',
  ],
  anyPart: ['begin', 'commit', 'rollback', 'savepoint', 'batch', 'sql', 'more', 'cancel', 'whoami'],
  W: [
    'insert',
    'update',
    'delete',
    'bulk-insert',
    'bulk-update',
    'bulk-delete',
    'sequence',
    'bulk-insert-delimited',
    'bulk-update-delimited',
    'put-file',
    'delete-file',
  ],
  X: [
    'add-index',
    'remove-index',
    'drop-object',
    'add-field',
    'edit-field',
    'remove-field',
    'rename-field',
    'truncate',
    'vacuum',
    'recount',
    'backup',
    'list-backups',
    'delete-backup',
    'restore',
  ],
  anyone: ['login', 'logout'],
  tenantR: ['list-objects'],
  T: ['create-object', 'revert'],
  S: ['db-dirs', 'reindex', 'vacuum-check', 'shard-stats', 'stats', 'stats-prom'],
  A: [
    'set-dir',
    'add-dir',
    'remove-dir',
    'add-token',
    'remove-token',
    'list-tokens',
    'add-ip',
    'remove-ip',
    'list-ips',
    'add-user',
    'remove-user',
    'list-users',
    'set-password',
    'grant',
    'revoke',
  ],
};

const folder = temporaryFolder();
let server;
let admin;
let httpPort;

async function restart() {
  await server?.stop();
  httpPort = await unusedPort();
  server = await startProcess(folder, { ...STRICT, HTTP_PORT: httpPort });
  admin = await server.connect({ auth: ROOT_TOKEN });
}

const size = async (auth, target = SCOPES.object) => admin.ask('size', { ...target, auth });

beforeAll(async () => {
  mkdirSync(join(folder, 'db'), { mode: 0o700 });
  writeFileSync(join(folder, 'db/tokens.conf'), `\ufeff# The operator's own\r\n ${ROOT_TOKEN} \r\n`);
  await restart();
  for (const [dir, object] of [
    ['bank', 'loans'],
    ['bank', 'vault'],
    ['shop', 'loans'],
  ]) {
    await admin.run('create-object', { dir, object, fields: ['n:int'], indexes: ['n'] });
  }
  for (const [name, scope] of Object.entries(SCOPES)) {
    for (const perm of ['r', 'rw', 'rwx']) {
      await admin.run('add-token', { ...scope, perm, token: `${name}-secret-${perm}-token` });
    }
  }
  await restart();
});

/** Strangers are slowed by address, so each of their requests comes from a new one. */
let strangers = 0;
const newAddress = () => `127.9.${Math.floor(++strangers / 250)}.${1 + (strangers % 250)}`;

async function askOnce(send, localAddress: string) {
  const client = await server.connect({}, { localAddress });
  return send(client).finally(() => client.close());
}

const TRANSPORTS = {
  TCP: (mode, request, isStranger) =>
    isStranger ? askOnce((client) => client.ask(mode, request), newAddress()) : admin.ask(mode, request),
  async HTTP(mode, { auth, ...request }, isStranger) {
    const headers = auth === undefined ? {} : { authorization: `Bearer ${auth}` };
    const route = isStranger ? { localAddress: newAddress() } : { agent };
    return (await httpRequest(httpPort, '/query', { body: { mode, ...request }, headers, ...route })).json;
  },
};
const agent = new Agent({ keepAlive: true });

test('the legacy line, which has no token, is refused for every mode, and served once the address is trusted', async () => {
  const line = (mode: string, address: string) =>
    askOnce((client) => client.raw(`${mode}\x1fbank\x1fnothing`), address);
  for (const mode of MODES.keys()) {
    expect(JSON.parse(await line(mode, newAddress())), mode).toMatchObject({ code: 'auth_failed' });
  }
  await admin.run('add-ip', { ip: '127.8.0.1' });
  for (const mode of MODES.keys()) expect(await line(mode, '127.8.0.1'), mode).not.toContain('auth');
  await admin.run('remove-ip', { ip: '127.8.0.1' });
});

test.each(Object.keys(TRANSPORTS))(
  'over %s, every mode, with every kind of token, on every target, is allowed or refused as specified',
  async (transport) => {
    expect(Object.values(NEEDS).flat().sort()).toEqual([...MODES.keys()].sort());
    const tokens = [
      ['none', ''],
      ['wrong', 'rwx'],
      ...Object.keys(SCOPES).flatMap((scope) => ['r', 'rw', 'rwx'].map((perm) => [scope, perm])),
    ];
    for (const [need, modes] of Object.entries(NEEDS)) {
      for (const [scope, perm] of tokens) {
        for (const [dir, object] of [
          ['bank', 'loans'],
          ['bank', 'vault'],
          ['shop', 'loans'],
        ]) {
          const inTenant = scope === 'global' || (scope === 'tenant' && dir === 'bank');
          const inObject = inTenant || (scope === 'object' && dir === 'bank' && object === 'loans');
          const covered =
            {
              R: inObject,
              W: inObject,
              X: inObject,
              tenantR: inTenant,
              T: inTenant,
              anyPart: inTenant || (scope === 'object' && dir === 'bank'),
            }[need] ?? scope === 'global';
          const allowed =
            need === 'anyone' || (covered && perm.length >= ({ R: 1, tenantR: 1, anyPart: 1, W: 2 }[need] ?? 3));
          const auth = scope === 'none' ? undefined : `${scope}-secret-${perm}-token`;
          // A bad timeout is noticed right after authorisation, so an allowed request changes nothing either.
          const replies = await Promise.all(
            modes.map((mode) =>
              TRANSPORTS[transport](mode, { dir, object, auth, timeout_ms: -1 }, scope === 'none' || scope === 'wrong'),
            ),
          );
          const expected = allowed ? '"timeout_ms" must be 0 or more' : need === 'A' ? 'unauthorized' : 'auth failed';
          expect(
            replies.map(({ error }) => error),
            `${auth} on ${dir}/${object}: ${modes}`,
          ).toEqual(modes.map(() => expected));
        }
      }
    }
  },
);

test('whoami tells a caller its own rights', async () => {
  expect(await admin.ask('whoami')).toEqual({ trusted: false, rights: [{ perm: 'rwx' }] });
  expect(await admin.ask('whoami', { auth: 'object-secret-r-token' })).toEqual({
    trusted: false,
    rights: [{ perm: 'r', ...SCOPES.object }],
  });
});

test('a refused request writes nothing, and learns nothing of what exists', async () => {
  expect(
    await admin.ask('insert', { ...SCOPES.object, auth: 'object-secret-r-token', key: 'a', value: {} }),
  ).toMatchObject({ code: 'auth_failed' });
  expect(await size('object-secret-r-token')).toBe(0);
  expect(
    await admin.ask('insert', { ...SCOPES.object, auth: 'object-secret-rw-token', key: 'a', value: {} }),
  ).toMatchObject({ status: 'inserted' });
  for (const target of [
    { dir: 'bank', object: 'vaul' },
    { dir: 'nowhere', object: 'loans' },
    { dir: 'bank', object: '../shop/loans' },
  ]) {
    expect(await size('object-secret-rwx-token', target)).toEqual({
      error: 'auth failed',
      code: 'auth_failed',
      hint: 'The token is valid, but lacks the right: this needs r on the object, and it has rwx on [bank/loans].',
    });
  }
  expect(
    await admin.ask('drop-object', { dir: 'bank', object: '../shop/loans', auth: 'tenant-secret-rwx-token' }),
  ).toMatchObject({ code: 'invalid_name' });
  expect(JSON.parse(await admin.raw('get\x1fbank\x1floans\x1fa'))).toMatchObject({ code: 'auth_failed' });
  const twice = '{"mode":"size","dir":"bank","object":"loans","auth":"object-secret-r-token","\\u006fbject":"vault"}';
  expect(JSON.parse(await admin.raw(twice))).toMatchObject({ code: 'invalid_json' });
});

test('naming a file on the server takes the global rwx token', async () => {
  const file = join(folder, 'records.json');
  writeFileSync(file, '\ufeff{"from-file":{"n":1}}');
  for (const auth of ['tenant-secret-rwx-token', 'global-secret-rw-token']) {
    expect(await admin.ask('bulk-insert', { ...SCOPES.object, auth, file })).toMatchObject({ code: 'auth_failed' });
  }
  expect(await admin.ask('bulk-insert', { ...SCOPES.object, file })).toEqual({ inserted: 1 });
  expect(await admin.ask('bulk-insert', { ...SCOPES.object, file: folder })).toMatchObject({
    error: 'Cannot open file',
  });
});

test('the allowlist trusts just its addresses, at once and after a restart', async () => {
  const from = (localAddress: string) => server.connect(SCOPES.object, { localAddress });
  const trusted = async (...clients) =>
    Promise.all(clients.map(async (client) => typeof (await client.ask('size')) === 'number'));
  const clients = [await from('127.0.0.2'), await from('127.0.1.9'), await from('127.0.0.3')];
  expect(await trusted(...clients)).toEqual([false, false, false]);
  for (const ip of ['127.0.0.2', '127.0.1.0/24']) await admin.run('add-ip', { ip });
  expect(await trusted(...clients)).toEqual([true, true, false]);
  expect(await admin.ask('remove-ip', { ip: '::ffff:127.0.0.2' })).toEqual({ status: 'ip_removed' });
  expect(await trusted(...clients)).toEqual([false, true, false]);
  for (const ip of ['the office', '127.0.0.1/33', '1.2.3']) {
    expect(await admin.ask('add-ip', { ip })).toMatchObject({ code: 'invalid_request' });
  }
  await restart();
  expect(await admin.ask('list-ips')).toEqual(['127.0.1.0/24']);
  expect(await trusted(await from('127.0.0.2'), await from('127.0.1.9'))).toEqual([false, true]);
});

test('tokens are replaced and removed for good, and end with their object', async () => {
  const { token } = await admin.run('add-token');
  expect(await size(token, { dir: 'shop', object: 'loans' })).toBe(0);
  await admin.run('add-token', { token, dir: 'bank', object: 'vault', perm: 'r' });
  expect(await size(token, { dir: 'shop', object: 'loans' })).toMatchObject({ code: 'auth_failed' });
  await admin.run('drop-object', { dir: 'bank', object: 'vault' });
  await admin.run('create-object', { dir: 'bank', object: 'vault', fields: ['n:int'] });

  expect(await admin.ask('remove-token', { fingerprint: 'tena...oken' })).toMatchObject({ code: 'invalid_request' });
  await admin.run('add-token', { token: 'shop-secret-1234', dir: 'shop' });
  expect(await admin.ask('remove-dir', { dir: 'shop' })).toMatchObject({ code: 'dir_not_empty' });
  await admin.run('remove-dir', { dir: 'shop', check_empty: false });
  expect(await size('shop-secret-1234', { dir: 'shop', object: 'loans' })).toMatchObject({ code: 'auth_failed' });
  expect(await admin.ask('remove-token', { fingerprint: 'shop...1234' })).toEqual({ status: 'token_removed' });
  for (const dir of ['shop', 'caf\ufffd']) await admin.run('add-dir', { dir });

  await restart();
  expect(await admin.ask('db-dirs')).toEqual(['bank', 'shop', 'caf\ufffd']);
  expect(await size(token, { dir: 'bank', object: 'vault' })).toMatchObject({ code: 'auth_failed' });
  expect(await size('shop-secret-1234', { dir: 'shop', object: 'loans' })).toMatchObject({ code: 'auth_failed' });
  expect(await size(ROOT_TOKEN, { dir: 'shop', object: 'loans' })).toBe(0);
  expect(readFileSync(join(folder, 'db/tokens.conf'), 'utf8')).toContain("# The operator's own");
  for (const bad of [{ token: 'a:b' }, { token: 'a\nb' }, { perm: 'w' }, { dir: '' }, { object: 'loans' }]) {
    expect(await admin.ask('add-token', bad)).toMatchObject({ code: 'invalid_request' });
  }
});

test('no token is listed or logged, and all files are for the owner alone', async () => {
  const logs = filesUnder(join(folder, 'db/logs')).map((path) => readFileSync(path, 'utf8'));
  expect([await admin.text('list-tokens'), ...logs].join()).not.toMatch(/secret/);
  const paths = readdirSync(join(folder, 'db'), { recursive: true }).map((name) => join(folder, 'db', name));
  expect(paths.filter((path) => statSync(path).mode & 0o077)).toEqual([]);
});

test('a bad line in a .conf file stops the start, and is named without being shown', async () => {
  const other = temporaryFolder();
  mkdirSync(join(other, 'db'));
  writeFileSync(join(other, 'db/tokens.conf'), 'fine\nsecret:admin\n');
  const { code, stderr } = await runCli(other, ['server', '--port', '0']);
  expect(code).toBe(1);
  expect(stderr).toMatch(/tokens.conf, line 2/);
  expect(stderr).not.toMatch(/secret/);
});
