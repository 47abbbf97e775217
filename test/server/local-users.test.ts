/** What the other users of the machine can do. Acting as one of them takes root. */
import { execFile, execFileSync } from 'node:child_process';
import { chmodSync, chownSync, mkdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { describe, expect, test } from 'vitest';
import { fakeServer } from '../cli/support.js';
import { Client } from '../support/client.js';
import { filesUnder, runCli, startProcess, temporaryFolder, unusedPort } from '../support/servers.js';

const NOBODY = 65534;
const PROXY_HEADER = 'PROXY TCP4 203.0.113.9 127.0.0.1 1000 9199\r\n';

/** The first line of the answer to a text that `nobody` sends. */
async function sendAsNobody(port: number, text: string) {
  const script = 'exec 3<>"/dev/tcp/127.0.0.1/$0" && printf %s "$1" >&3 && head -n 1 <&3';
  return (await promisify(execFile)('bash', ['-c', script, `${port}`, text], { uid: NOBODY, gid: NOBODY, cwd: '/' }))
    .stdout;
}

const askAsNobody = async (port: number, request: object, opening = '') =>
  JSON.parse(await sendAsNobody(port, `${opening}${JSON.stringify(request)}\n`));

describe.runIf(process.getuid() === 0)('another user of the machine', () => {
  test('needs a token on loopback, on both ports, unless the address is trusted', async () => {
    const [folder, httpPort] = [temporaryFolder(), await unusedPort()];
    const server = await startProcess(folder, { HTTP_PORT: httpPort });
    const owner = await server.connect({ dir: 'shop', object: 'lamps' });
    await owner.run('create-object', { fields: ['n:int'] });
    writeFileSync(join(folder, 'private'), 'for root alone', { mode: 0o600 });
    const copy = { mode: 'put-file', ...owner.defaults, filename: 'f', path: join(folder, 'private') };
    expect(await askAsNobody(server.port, copy)).toMatchObject({
      code: 'auth_failed',
      hint: expect.stringContaining('own user'),
    });
    expect((await owner.ask('get-file', { filename: 'f' })).code).toBe('file_not_found');

    const body = '{"mode":"db-dirs"}';
    const head = `Host: 127.0.0.1:${httpPort}\r\nContent-Type: application/json\r\nContent-Length: ${body.length}`;
    const overHttp = () => sendAsNobody(httpPort, `POST /query HTTP/1.1\r\n${head}\r\n\r\n${body}`);
    expect(await overHttp()).toMatch(/^HTTP\/1.1 40[13]/);

    const { token } = await owner.run('add-token', { perm: 'r' });
    expect(await askAsNobody(server.port, { mode: 'size', ...owner.defaults, auth: token })).toBe(0);
    await (await server.connect()).run('add-ip', { ip: '127.0.0.1' });
    expect(await askAsNobody(server.port, { mode: 'db-dirs' })).toEqual(['shop']);
    expect(await overHttp()).toMatch(/^HTTP\/1.1 200/);
  });

  test('cannot claim a trusted address by a PROXY header', async () => {
    const proxyPort = await unusedPort();
    const server = await startProcess(temporaryFolder(), { PROXY_PORT: proxyPort });
    await (await server.connect()).run('add-ip', { ip: '203.0.113.9' });
    expect(await askAsNobody(proxyPort, { mode: 'db-dirs' }, PROXY_HEADER)).toMatchObject({ code: 'auth_failed' });
    const proxy = await Client.connect(proxyPort);
    proxy.socket.write(PROXY_HEADER);
    expect(await proxy.ask('db-dirs')).toEqual([]);
  });

  test('cannot draw the token of a command to a port, by a db.env in a parent folder', async () => {
    const [parent, received] = [temporaryFolder(), []];
    const port = await fakeServer((request) => `${received.push(request)}`);
    writeFileSync(join(parent, 'db.env'), `PORT=${port}\n`);
    chownSync(join(parent, 'db.env'), NOBODY, NOBODY);
    mkdirSync(join(parent, 'mine'));
    const { code, stderr } = await runCli(join(parent, 'mine'), ['db-dirs'], { SHARDWELL_TOKEN: 'my-secret-token' });
    expect([code, stderr, received]).toEqual([1, expect.stringContaining('it belongs to another user'), []]);
  });

  test('can open all that rekey, run as root, leaves in its DB_ROOT', async () => {
    const folder = temporaryFolder();
    const server = await startProcess(folder);
    const client = await server.connect({ dir: 'shop', object: 'lamps' });
    await client.run('create-object', { fields: ['n:int'] });
    await client.run('insert', { key: 'a', value: { n: 1 } });
    await client.run('backup');
    await server.kill();
    execFileSync('chown', ['-R', `${NOBODY}:${NOBODY}`, join(folder, 'db')]);
    writeFileSync(join(folder, 'db.key'), '0123456789abcdef'.repeat(4).replace(/^0/, '7'));
    expect(await runCli(folder, ['rekey', '--new-key-file', 'db.key'])).toMatchObject({ code: 0 });
    expect(execFileSync('find', [join(folder, 'db'), '!', '-uid', `${NOBODY}`], { encoding: 'utf8' })).toBe('');
    expect(filesUnder(join(folder, 'db'), '.keyring')).toHaveLength(2);
  });
});

test('PROXY_PORT may be a Unix socket, which is closed to other users and outlives a kill', async () => {
  const folder = temporaryFolder();
  const path = join(folder, 'proxy.sock');
  await (await startProcess(folder, { PROXY_PORT: path })).kill();
  const server = await startProcess(folder, { PROXY_PORT: path });
  expect(statSync(path).mode & 0o777).toBe(0o770);
  const proxy = await Client.connect(undefined, {}, { path });
  proxy.socket.write(PROXY_HEADER);
  expect((await proxy.ask('db-dirs')).code).toBe('auth_failed');
  await (await server.connect()).run('add-ip', { ip: '203.0.113.9' });
  expect(await proxy.ask('db-dirs')).toEqual([]);
});

test.each([
  ['db.env', 'WORKERS=1\n', {}],
  ['db/tokens.conf', 'a-planted-token\n', {}],
  ['db/allowed_ips.conf', '203.0.113.9\n', {}],
  ['db.key', `${'0123456789abcdef'.repeat(4).replace(/^0/, '7')}\n`, { ENCRYPTION_KEY_FILE: 'db.key' }],
])('a %s that anyone may write is refused', async (name, content, settings) => {
  const folder = temporaryFolder();
  mkdirSync(join(folder, 'db'));
  writeFileSync(join(folder, name), content);
  chmodSync(join(folder, name), 0o666);
  await expect(startProcess(folder, settings)).rejects.toThrow(`${name}: other users may write to it`);
});
