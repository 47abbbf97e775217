/** TLS, the PROXY port, reloading, the slowing of strangers, and what the logs say of it all. */

import { once } from 'node:events';
import { mkdirSync, readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { Duplex } from 'node:stream';
import { connect as connectTls } from 'node:tls';
import { expect, test } from 'vitest';
import { FailureBrake } from '../../dist/access/failures.js';
import { testWith } from '../deploy/programs.js';
import { makeCertificate } from '../support/certificate.js';
import { Client } from '../support/client.js';
import { httpRequest } from '../support/http.js';
import { range } from '../support/random.js';
import { filesUnder, runCli, startProcess, temporaryFolder, until, unusedPort } from '../support/servers.js';

async function secureClient(port: number, options: object) {
  const socket = connectTls({ host: '127.0.0.1', port, ...options });
  await once(socket, 'secureConnect');
  return new Client(socket, {});
}

testWith('openssl')(
  'both ports speak TLS 1.3 alone, and SIGHUP swaps the certificate under open connections',
  async () => {
    const [folder, httpPort] = [temporaryFolder(), await unusedPort()];
    const settings = { TLS_ENABLE: 1, TLS_CERT: 'cert.pem', TLS_KEY: 'key.pem', HTTP_PORT: httpPort };
    await expect(startProcess(folder, settings)).rejects.toThrow('Cannot use TLS_CERT');
    const first = makeCertificate(folder);
    const server = await startProcess(folder, settings);
    expect(server.log()).toContain('tls=on');
    const open = await secureClient(server.port, { ca: first });
    for (const port of [server.port, httpPort]) {
      await expect(secureClient(port, { ca: first, maxVersion: 'TLSv1.2' })).rejects.toThrow();
    }
    await expect((await server.connect()).ask('db-dirs')).rejects.toThrow('closed');
    expect(await runCli(folder, ['db-dirs', '--tls', '--tls-ca', 'cert.pem'])).toMatchObject({
      code: 0,
      stdout: '[]\n',
    });
    expect((await runCli(folder, ['db-dirs', '--tls'])).code).toBe(1);
    const second = makeCertificate(folder);
    await server.reload(2);
    writeFileSync(join(folder, 'cert.pem'), first);
    await server.reload(2);
    expect(server.log()).toMatch(/could not reload the certificate.*the key is not the certificate's/);
    expect(await open.run('db-dirs')).toEqual([]);
    expect((await httpRequest(httpPort, '/metrics', { ca: second })).text).toMatch(
      /^shardwell_last_reload_successful 0\n.*^shardwell_tls_certificate_expiry\w+ \d+/ms,
    );
    const halfClosing = await secureClient(server.port, { ca: second, allowHalfOpen: true });
    halfClosing.socket.end('{"mode":"add-dir","dir":"last"}');
    expect(await halfClosing.next()).toContain('dir_added');
    expect(await server.stop()).toBe(0);
  },
);

testWith('openssl')('a connection that sends a damaged TLS record is closed', async () => {
  const folder = temporaryFolder();
  const ca = makeCertificate(folder);
  const server = await startProcess(folder, { TLS_ENABLE: 1, TLS_CERT: 'cert.pem', TLS_KEY: 'key.pem' });
  const plain = connect({ host: '127.0.0.1', port: server.port });
  // The client's TLS is kept from hearing the server's alert, or it would be the one to close.
  const relay = new Duplex({ read() {}, write: (chunk, _, done) => plain.write(chunk, done) });
  plain.on('data', (chunk) => relay.push(chunk)).on('error', () => {});
  expect(await (await secureClient(server.port, { ca, socket: relay })).run('db-dirs')).toEqual([]);
  plain.removeAllListeners('data');
  plain.write(Buffer.concat([Buffer.from('1703030020', 'hex'), Buffer.alloc(32)]));
  await until(() => plain.destroyed);
});

const V2 = Buffer.from('\r\n\r\n\0\r\nQUIT\n');
const version2 = (command: number, family: number, ...rest: number[]) =>
  Buffer.concat([V2, Buffer.of(command, family, 0, rest.length, ...rest)]);

test('the PROXY port judges the real address, and never trusts loopback', async () => {
  const proxyPort = await unusedPort();
  const server = await startProcess(temporaryFolder(), {
    PROXY_PORT: proxyPort,
    PROXY_FROM: '127.0.0.1, 127.0.1.0/24',
  });
  const admin = await server.connect();
  for (const ip of ['192.0.2.0/24', '2001:db8::1', '127.0.0.1']) await admin.run('add-ip', { ip });
  await admin.run('add-token', { token: 'admin-token', perm: 'rwx' });
  const through = async (header: string | Buffer, request = {}, options = {}) => {
    const client = await Client.connect(proxyPort, {}, options);
    const bytes = Buffer.from(header);
    for (const byte of bytes.subarray(0, -1)) {
      await new Promise((resolve) => client.socket.write(Buffer.of(byte), resolve));
    }
    const reply = await client
      .raw(Buffer.concat([bytes.subarray(-1), Buffer.from(client.line('db-dirs', request))]))
      .catch(() => '{"code":"closed"}');
    client.close();
    return JSON.parse(reply).code ?? 'served';
  };
  const [inside, outside, ports] = [
    [192, 0, 2, 7],
    [198, 51, 100, 7],
    [1, 1, 1, 1],
  ];
  const sixInside = [0x20, 0x01, 0x0d, 0xb8, ...range(11).fill(0), 1];
  const outcomes = {
    served: [
      'PROXY TCP4 192.0.2.7 10.0.0.1 1 9200\r\n',
      'PROXY TCP6 2001:DB8:0::1 ::1 1 9200\r\n',
      version2(0x21, 0x11, ...inside, ...outside, ...ports, 4, 0, 1, 0),
      version2(0x21, 0x21, ...sixInside, ...sixInside, ...ports),
    ],
    auth_failed: [
      'PROXY TCP4 198.51.100.7 192.0.2.7 1 9200\r\n',
      'PROXY TCP4 127.0.0.1 127.0.0.1 1 9200\r\n',
      'PROXY TCP6 ::ffff:127.0.0.1 ::1 1 9200\r\n',
      'PROXY UNKNOWN 192.0.2.7\r\n',
      version2(0x21, 0x11, ...outside, ...inside, ...ports),
      version2(0x20, 0x11, ...inside, ...inside, ...ports),
    ],
    closed: [
      '',
      'PROXY TCP4 nope 10.0.0.1 1 1\r\n',
      'PROXY TCP4 192.0.2.7 10.0.0.1 99999 1\r\n',
      'PROXY TCP6 192.0.2.7 10.0.0.1 1 1\r\n',
      'PROXY TCP4 192.0.2.7 10.0.0.1 1 1\n',
      version2(0x21, 0x11, ...inside),
      version2(0x31, 0x11, ...inside, ...inside, ...ports),
      version2(0x21, 0x41, ...inside, ...inside, ...ports),
    ],
  };
  for (const [outcome, headers] of Object.entries(outcomes)) {
    for (const header of headers) expect(await through(header), JSON.stringify(String(header))).toBe(outcome);
  }
  expect(await through(outcomes.auth_failed[0], { auth: 'admin-token' })).toBe('served');
  expect([
    await through(outcomes.served[0], {}, { localAddress: '127.0.1.5' }),
    await through(outcomes.served[0], {}, { localAddress: '127.0.2.5' }),
  ]).toEqual(['served', 'closed']);
  expect(await admin.raw(outcomes.served[0].trim())).toContain('Unknown command');
});

test('SIGHUP reloads tokens, addresses and tenants for open connections, and a bad file keeps the old state', async () => {
  const folder = temporaryFolder();
  const conf = (name: string, text: string) => writeFileSync(join(folder, 'db', name), text);
  mkdirSync(join(folder, 'db/fresh'), { recursive: true });
  conf('tokens.conf', 'old-token\n');
  const server = await startProcess(folder, { DISABLE_LOCALHOST_TRUST: 1 });
  const [client, other] = [await server.connect(), await server.connect({}, { localAddress: '127.0.0.9' })];
  const state = async () =>
    [
      ...(await Promise.all(
        ['old-token', 'new-token', 'fresh-token'].map((auth) => client.ask('list-objects', { dir: 'fresh', auth })),
      )),
      await other.ask('list-objects', { dir: 'fresh' }),
    ].map(({ code }) => code ?? 'served');
  const before = ['unknown_dir', 'auth_failed', 'auth_failed', 'auth_failed'];
  expect(await state()).toEqual(before);
  conf('tokens.conf', 'new-token\n');
  conf('dirs.conf', 'fresh\n');
  conf('allowed_ips.conf', '127.0.0.9\n');
  conf('fresh/tokens.conf', 'fresh-token:read\n');
  await server.reload();
  expect(server.log()).toMatch(/could not reload .*fresh\/tokens.conf, line 1/);
  expect(await state()).toEqual(before);
  conf('fresh/tokens.conf', 'fresh-token:r\n');
  await server.reload();
  expect(await state()).toEqual(['auth_failed', 'served', 'served', 'served']);
  expect(server.log()).not.toContain('-token');
});

test('the delay grows with each failure of an address, is shared by its connections, and is forgotten', () => {
  let nowMs = 0;
  const brake = new FailureBrake({ elapsed: () => nowMs }, () => {});
  const inTurn = (address: string, token) =>
    range(200).map((n) => {
      const delayMs = brake.delayMs(address, token(n));
      nowMs += delayMs;
      return delayMs;
    });
  const [repeats, guesses] = [inTurn('stale', () => 'same'), inTurn('guesser', (n) => `guess${n}`)];
  expect([guesses.slice(0, 7), guesses.at(-1), repeats.at(-1)]).toEqual([[0, 0, 0, 0, 0, 10, 20], 1000, 50]);
  expect(range(3).map((n) => brake.delayMs('guesser', `at once ${n}`))).toEqual([1000, 2000, 3000]);
  nowMs += 64_000;
  expect(brake.delayMs('guesser', 'later')).toBe(0);
});

test('a guesser waits while others from its address are served, and the logs tell of admin actions and no secret', async () => {
  const folder = temporaryFolder();
  mkdirSync(join(folder, 'db/logs'), { recursive: true });
  writeFileSync(join(folder, 'db/tokens.conf'), 'SECRET-root-token\n');
  for (const name of ['2001-01-01-audit.log', 'slow-2001-01-01.log', 'notes.log']) {
    writeFileSync(join(folder, 'db/logs', name), '');
  }
  const server = await startProcess(folder, { DISABLE_LOCALHOST_TRUST: 1, SLOW_QUERY_MS: 1, LOG_LEVEL: 4 });
  const [admin, guesser] = [
    await server.connect({ auth: 'SECRET-root-token', dir: 'lab', object: 'o' }),
    await server.connect(),
  ];
  let answered = 0;
  for (const n of range(300)) {
    guesser.ask('add-token', { auth: `SECRET-guess-${n}` }).then(
      () => answered++,
      () => {},
    );
  }
  await until(() => server.log().includes('slowing the refusals of 127.0.0.1'));
  await admin.run('create-object', { fields: ['t:varchar:20:default=SECRET'] });
  const log = (ending: string) =>
    filesUnder(join(folder, 'db/logs'), ending)
      .map((path) => readFileSync(path, 'utf8'))
      .join('');
  truncateSync(filesUnder(join(folder, 'db/logs'), '-audit.log')[0]);
  await admin.run('add-token', { token: 'SECRET-reader', perm: 'r' });
  await admin.ask('drop-object', { auth: 'SECRET-reader' });
  await admin.ask('add-index', { field: 'x\n2001-01-01 00:00:00 [AUDIT] forged' });
  await admin.run('bulk-insert', {
    records: Object.fromEntries(range(5000).map((n) => [`SECRET${n}`, { t: 'SECRET' }])),
  });
  await admin.ask('add-index', { field: 't:unique' });
  await admin.run('list-tokens');
  expect(answered).toBeLessThan(150);
  guesser.close();
  expect(
    log('-audit.log')
      .replace(/^[\d :-]+ \[AUDIT\] /gm, '')
      .trim()
      .split('\n'),
  ).toEqual([
    'mode=add-token dir="lab" object="o" perm="r" address=127.0.0.1 as="token global:rwx" result=ok',
    'mode=drop-object dir="lab" object="o" address=127.0.0.1 as="token lab/o:r" result=auth_failed',
    expect.stringMatching(/^mode=add-index .*field="x\\n2001.* result=invalid_schema$/),
    expect.stringMatching(/result=unique_violation$/),
  ]);
  expect(log('.log')).toMatch(/\[SLOW\] \d+ ms mode=bulk-insert dir="lab" object="o"/);
  expect(log('.log') + server.log()).not.toContain('SECRET');
  expect(
    filesUnder(join(folder, 'db/logs'), '.log').map((path) => path.replace(/.*\/|2\d[1-9]\d-\d\d-\d\d/g, '')),
  ).toEqual(['-audit.log', '-info.log', 'notes.log', 'slow-.log']);
});
