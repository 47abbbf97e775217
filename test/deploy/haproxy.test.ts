import { once } from 'node:events';
import { chmodSync, mkdirSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { dirname, join } from 'node:path';
import { text } from 'node:stream/consumers';
import { connect as connectTls } from 'node:tls';
import { expect, vi } from 'vitest';
import { PROJECT, runCli, startProcess, temporaryFolder } from '../support/servers.js';
import { testWith } from './programs.js';
import { daemon, edited, freePorts, PATIENTLY, SHIPPED_PORTS, succeed, textOf } from './support.js';

const test = testWith('haproxy', 'openssl');
const TOKEN = 'a-token-for-this-test';
const PER_ADDRESS = 5;
const NAME = 'db.example.com';

async function setUp() {
  const folder = temporaryFolder();
  const [port, HTTP_PORT] = await freePorts(2);
  // As the install script lays it out.
  const chroot = temporaryFolder();
  const PROXY_PORT = edited(SHIPPED_PORTS.PROXY_PORT, { '/var/lib/haproxy': chroot });
  mkdirSync(dirname(PROXY_PORT));
  if (process.getuid() === 0) await succeed('chgrp', ['haproxy', chroot, dirname(PROXY_PORT)]);
  for (const path of [chroot, dirname(PROXY_PORT)]) chmodSync(path, 0o2750);
  // Loopback trust stays on, so only the PROXY header keeps a visitor from being trusted.
  const server = await startProcess(folder, { WORKERS: 1, PROXY_PORT, HTTP_PORT });
  const local = await server.connect();
  await local.run('add-token', { token: TOKEN, perm: 'rwx' });
  await local.run('create-object', { dir: 'shop', object: 'lamps', fields: ['n:int'] });

  const [, certificateSteps] = /```sh\n(openssl req.*?)```/s.exec(textOf(PROJECT, 'docs/deployment.md'));
  await succeed('bash', ['-ec', edited(certificateSteps, { '/etc/haproxy': folder })], { cwd: folder });
  const config = edited(textOf(PROJECT, 'haproxy/haproxy.cfg'), {
    '/dev/log': join(folder, 'log'),
    '/var/lib/haproxy': chroot,
    '/run/haproxy': folder,
    '/etc/haproxy': folder,
    'bind :9200': `bind 127.0.0.1:${port}`,
    [` port ${SHIPPED_PORTS.HTTP_PORT}\n`]: ` port ${HTTP_PORT}\n`,
    'sc0_conn_cur gt 1000': `sc0_conn_cur gt ${PER_ADDRESS}`,
  });
  // Only root can change its root folder and its user.
  const unconfined = config.replace(/^ +(chroot|user|group) .*\n/gm, '').replace('unix@', `unix@${chroot}`);
  const usable = process.getuid() === 0 ? config : unconfined;
  writeFileSync(join(folder, 'haproxy.cfg'), usable);
  const haproxy = daemon('haproxy', ['-db', '-f', 'haproxy.cfg'], folder);

  const health = async () => {
    const table = await text(connect(join(folder, 'admin.sock')).end('show stat\n'));
    const [names, ...rows] = table.split('\n').map((line) => line.split(','));
    const row = rows.find(([, name]) => name === 'local');
    return ['status', 'check_status'].map((name) => row[names.indexOf(name)]).join(' ');
  };
  await haproxy.whileRunning(vi.waitFor(async () => expect(await health()).toBe('UP L7OK'), PATIENTLY));

  const open = async (options = {}) => {
    const socket = connectTls({
      host: '127.0.0.1',
      port,
      servername: NAME,
      ca: textOf(folder, 'cert.pem'),
      ...options,
    });
    await once(socket, 'secureConnect');
    return socket;
  };
  /** Sends them all, closes its sending side, and reads to the end. */
  const exchange = async (requests: object[], options = {}) => {
    const socket = await open(options);
    socket.end(requests.map((request) => `${JSON.stringify(request)}\n`).join(''));
    const replies = (await text(socket)).split('\n\0\n');
    return replies.slice(0, -1).map((reply) => JSON.parse(reply));
  };
  return { folder, port, server, local, health, open, exchange };
}

let setting;
const proxied = () => (setting ??= setUp());

test('through HAProxy a client needs a token, although HAProxy connects from trusted loopback', async () => {
  const { folder, port, local } = await proxied();
  const args = ['db-dirs', '--host=127.0.0.1', `--port=${port}`, '--tls', '--tls-ca=cert.pem'];
  const ask = (SHARDWELL_TOKEN) => runCli(folder, args, { SHARDWELL_TOKEN, TLS_SERVER_NAME: NAME });
  expect(await local.run('db-dirs')).toEqual(['shop']);
  expect(await ask('')).toMatchObject({ code: 1, stdout: expect.stringContaining('"auth_failed"') });
  expect(await ask(TOKEN)).toMatchObject({ code: 0, stdout: '["shop"]\n' });
});

test('through HAProxy a pipelining client that closes its sending side gets every reply', async () => {
  const { exchange } = await proxied();
  const keys = Array.from({ length: 2000 }, (_, n) => `k${n}`);
  const insert = { mode: 'insert', auth: TOKEN, dir: 'shop', object: 'lamps', value: { n: 1 } };
  const replies = await exchange(keys.map((key) => ({ ...insert, key })));
  expect(replies.map(({ key }) => key)).toEqual(keys);
});

test("the audit log has the address of HAProxy's client", async () => {
  const { server, exchange } = await proxied();
  const request = { mode: 'add-dir', dir: 'acme', auth: TOKEN };
  expect(await exchange([request], { localAddress: '127.0.0.2' })).toMatchObject([{ status: 'dir_added' }]);
  await vi.waitFor(() => expect(server.log()).toMatch(/AUDIT(?=.*add-dir).*127\.0\.0\.2/), PATIENTLY);
});

test('one address cannot take all the connections of HAProxy', async () => {
  const { open } = await proxied();
  const sockets = [];
  while (sockets.length < PER_ADDRESS) sockets.push(await open({ localAddress: '127.0.0.3' }));
  await expect(open({ localAddress: '127.0.0.3' })).rejects.toThrow();
  sockets.push(await open({ localAddress: '127.0.0.4' }));
  for (const socket of sockets) socket.destroy();
});

test('HAProxy refuses TLS 1.2', async () => {
  await expect((await proxied()).open({ maxVersion: 'TLSv1.2' })).rejects.toThrow(/protocol version/);
});

test("HAProxy's health check sees the server up, and then down", async () => {
  const { server, health } = await proxied();
  expect(await health()).toBe('UP L7OK');
  await server.stop();
  await vi.waitFor(async () => expect(await health()).toMatch(/^DOWN/), PATIENTLY);
});
