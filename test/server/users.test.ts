import { mkdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { Access } from '../../dist/access/access.js';
import { hashPassword } from '../../dist/access/passwords.js';
import { nodeHost } from '../../dist/storage/host.js';
import { filesUnder, runCli, startProcess, temporaryFolder } from '../support/servers.js';

const PASSWORD = 'sésame ouvre-toi';
const MINUTE_MS = 60_000;

describe('on a server', () => {
  const folder = temporaryFolder();
  const usersFile = join(folder, 'db/users.json');
  let server;
  let admin;

  async function restart() {
    await server?.kill();
    server = await startProcess(folder, { DISABLE_LOCALHOST_TRUST: 1, LOG_LEVEL: 4, WORKERS: 1 });
    admin = await server.connect({ auth: 'root-token' });
  }

  async function logIn(user: string, password = PASSWORD) {
    const { token } = await (await server.connect()).run('login', { user, password });
    return server.connect({ auth: token, dir: 'shop', object: 'lamps' });
  }

  async function newUser(user: string, role?: string, dir?: string) {
    await admin.run('add-user', { user, password: PASSWORD });
    if (role !== undefined) await admin.run('grant', { user, role, dir });
    return logIn(user);
  }

  const codeOf = async (client, mode, parameters = {}) => (await client.ask(mode, parameters)).code ?? 'ok';

  beforeAll(async () => {
    mkdirSync(join(folder, 'db'));
    writeFileSync(join(folder, 'db/tokens.conf'), 'root-token\n');
    await restart();
    for (const dir of ['shop', 'bank']) await admin.run('create-object', { dir, object: 'lamps', fields: ['n:int'] });
  });

  test.each([
    [undefined, undefined, ''],
    ['readonly', 'shop', 'read'],
    ['readonly', undefined, 'read elsewhere'],
    ['user', 'shop', 'read write create'],
    ['user', undefined, 'read write create elsewhere'],
    ['admin', 'shop', 'read write create alter drop'],
    ['admin', undefined, 'read write create alter drop elsewhere tenant users'],
  ])('the role %s on %s may: %s', async (role, dir, expected) => {
    const object = `${role}-${dir}`;
    const client = await newUser(object, role, dir);
    const attempts = {
      read: ['size'],
      write: ['insert', { key: 'a', value: {} }],
      create: ['create-object', { object, fields: ['n:int'] }],
      alter: ['add-index', { object, field: 'n' }],
      drop: ['drop-object', { object }],
      elsewhere: ['size', { dir: 'bank' }],
      tenant: ['create-object', { dir: object, fields: ['n:int'] }],
      users: ['list-users'],
    };
    const allowed = [];
    for (const [name, [mode, parameters]] of Object.entries(attempts)) {
      if ((await codeOf(client, mode, parameters)) === 'ok') allowed.push(name);
    }
    expect(allowed.join(' ')).toBe(expected);
  });

  test('each change counts at once, also for a transaction that is open', async () => {
    const client = await newUser('ada', 'user', 'shop');
    await client.run('begin');
    await client.run('insert', { key: 'late', value: {} });
    await admin.run('revoke', { user: 'ada', role: 'user', dir: 'shop' });
    expect([await codeOf(client, 'commit'), await codeOf(client, 'size')]).toEqual(['auth_failed', 'auth_failed']);
    await admin.run('grant', { user: 'ada', role: 'readonly' });
    expect(await codeOf(client, 'size')).toBe('ok');
    await admin.run('set-password', { user: 'ada', password: `${PASSWORD}2` });
    expect(await codeOf(client, 'size')).toBe('auth_failed');
    const again = await logIn('ada', `${PASSWORD}2`.normalize('NFD'));
    expect(await admin.ask('remove-user', { user: 'ada' })).toMatchObject({ status: 'user_removed' });
    expect(await admin.ask('remove-user', { user: 'ada' })).toMatchObject({ status: 'user_not_found' });
    await newUser('ada', 'admin');
    expect(await codeOf(again, 'size')).toBe('auth_failed');
  });

  test('the roles on a tenant end with it', async () => {
    await admin.run('add-dir', { dir: 'brief' });
    const client = await newUser('bo', 'admin', 'brief');
    await admin.run('remove-dir', { dir: 'brief' });
    await admin.run('add-dir', { dir: 'brief' });
    expect(await codeOf(client, 'list-objects', { dir: 'brief' })).toBe('auth_failed');
    expect(await admin.ask('list-users')).toContainEqual({ user: 'bo', roles: [] });
  });

  test('bad requests change nothing', async () => {
    const before = readFileSync(usersFile, 'utf8');
    for (const [mode, parameters, code] of [
      ['add-user', { user: 'bo', password: PASSWORD }, 'user_exists'],
      ['add-user', { user: 'a b', password: PASSWORD }, 'invalid_name'],
      ['add-user', { user: 'new', password: '' }, 'missing_parameter'],
      ['add-user', { user: 'new', password: PASSWORD.repeat(100) }, 'invalid_request'],
      ['set-password', { user: 'new', password: PASSWORD }, 'user_not_found'],
      ['grant', { user: 'new', role: 'user' }, 'user_not_found'],
      ['grant', { user: 'bo', role: 'king' }, 'invalid_request'],
      ['grant', { user: 'bo', role: 'user', dir: '' }, 'invalid_request'],
      ['grant', { user: 'bo', role: 'user', dir: 'shop', object: 'lamps' }, 'unsupported'],
      ['grant', { user: 'bo', role: 'user', dir: 'shoq' }, 'unknown_dir'],
      ['revoke', { user: 'bo', role: 'user', dir: 'shoq' }, 'unknown_dir'],
      ['add-token', { token: 'some-token', perm: 'create' }, 'invalid_request'],
      ['add-dir', { dir: 'Users.json' }, 'invalid_name'],
    ]) {
      expect(await codeOf(admin, mode, parameters), JSON.stringify(parameters)).toBe(code);
    }
    expect(readFileSync(usersFile, 'utf8')).toBe(before);
  });

  test('a command logs in with --user', async () => {
    const run = (password) =>
      runCli(folder, ['size', 'bank', 'lamps', '--user', 'ada'], { SHARDWELL_PASSWORD: password });
    expect(await run(PASSWORD)).toMatchObject({ code: 0, stdout: '{"count":0}\n' });
    expect(await run(`${PASSWORD}?`)).toMatchObject({ code: 1, stdout: expect.stringContaining('auth_failed') });
  });

  test('users outlast a kill, in a file for the owner alone, and no file holds a password', async () => {
    await admin.ask('login', { user: 'sésame', password: 'ada' });
    expect(server.log()).toMatch(/mode=create-object .* as="user user-shop" result=ok/);
    expect(server.log()).toMatch(/mode=grant dir="shop" user="ada" role="user"/);
    expect(server.log()).toMatch(/mode=login user="ada" address=127.0.0.1 result=auth_failed/);
    await restart();
    expect(await codeOf(await logIn('ada'), 'size')).toBe('ok');
    expect(statSync(usersFile).mode & 0o777).toBe(0o600);
    expect(filesUnder(folder).filter((path) => readFileSync(path).includes('sésame'))).toEqual([]);
  });

  test('SIGHUP reads the file again, and keeps the old users if it is bad or too new', async () => {
    const [client, text] = [await logIn('ada'), readFileSync(usersFile, 'utf8')];
    for (const [changed, complaint] of [
      [text.replace('"version":1', '"version":2'), 'users.json has format version 2'],
      [text.replace('"dir"', '"dri"'), 'users.json: user 2 needs'],
      [text.slice(0, 100), 'users.json: it is not JSON'],
    ]) {
      writeFileSync(usersFile, changed);
      await server.reload();
      expect(server.log()).toContain(complaint);
      expect(await codeOf(client, 'size')).toBe('ok');
    }
    writeFileSync(usersFile, text.replaceAll('"admin"', '"readonly"'));
    await server.reload();
    expect([await codeOf(client, 'size'), await codeOf(client, 'list-users')]).toEqual(['ok', 'unauthorized']);
  });
});

describe('with a clock that moves only when it is waited for', () => {
  async function setUp() {
    const clock = {
      ms: 0,
      now: () => clock.ms,
      elapsed: () => clock.ms,
      after(delayMs, action) {
        clock.ms += delayMs;
        setImmediate(action);
      },
    };
    const access = new Access({ ...nodeHost(() => {}), clock }, { root: temporaryFolder(), reservedNames: [] });
    await access.users.add('ada', await hashPassword(PASSWORD));
    await access.users.grant('ada', { role: 'readonly' });
    const attempt = (name, password, address = 'here') =>
      access.logIn(name, password, address).then(
        () => 'ok',
        ({ code }) => code,
      );
    return { clock, access, attempt, works: ({ token }) => access.allows({ address: '', token }, 'r', {}) };
  }

  test.each(['ada', 'nobody'])('failures of %s take ever longer, and the fifth locks for 30 s', async (name) => {
    const { clock, attempt } = await setUp();
    for (const delayMs of [100, 200, 400, 800, 1600]) {
      const startMs = clock.ms;
      expect([await attempt(name, 'wrong'), clock.ms - startMs]).toEqual(['auth_failed', delayMs]);
    }
    clock.ms += 29_999;
    expect(await attempt(name, PASSWORD, 'elsewhere')).toBe('account_locked');
    clock.ms += 1;
    expect(await attempt(name, PASSWORD)).toBe(name === 'ada' ? 'ok' : 'auth_failed');
  });

  test('of guesses sent together five are judged, and only so many wait', async () => {
    const { attempt } = await setUp();
    const codes = await Promise.all(Array.from({ length: 65 }, (_, n) => attempt('ada', n < 5 ? 'wrong' : PASSWORD)));
    expect(codes).toEqual([...Array(5).fill('auth_failed'), ...Array(59).fill('account_locked'), 'server_busy']);
  });

  test('a token ends after 30 idle minutes, or after 24 hours', async () => {
    const { clock, access, works } = await setUp();
    const [busy, idle] = [await access.logIn('ada', PASSWORD, ''), await access.logIn('ada', PASSWORD, '')];
    expect(busy.expiresAtMs).toBe(24 * 60 * MINUTE_MS);
    for (clock.ms = 15 * MINUTE_MS; clock.ms < busy.expiresAtMs; clock.ms += 15 * MINUTE_MS) {
      expect(works(busy)).toBe(true);
      if (clock.ms >= 30 * MINUTE_MS) expect(works(idle)).toBe(false);
    }
    expect(works(busy)).toBe(false);
  });

  test('the token unused for longest makes room', async () => {
    const { clock, access, works } = await setUp();
    const open = () => access.logins.open(access.users.find('ada'));
    const [first, second] = Array.from({ length: 1024 }, open);
    clock.ms++;
    works(first);
    expect([open(), first, second].map(works)).toEqual([true, true, false]);
  });
});
