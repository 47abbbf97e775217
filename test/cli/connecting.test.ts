import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { createServer as createTlsServer } from 'node:tls';
import { beforeAll, expect, test } from 'vitest';
import { Connection } from '../../dist/client/connection.js';
import { testWith } from '../deploy/programs.js';
import { BINARY, PROJECT, unusedPort } from '../support/servers.js';
import { fakeServer, launch, listen, servedWorkplace, workplace } from './support.js';

let place;
beforeAll(async () => {
  place = await servedWorkplace();
});

test('a failure to connect says what was tried, where that came from, and what to do', async () => {
  const { folder, cli } = workplace();
  const port = await unusedPort();
  writeFileSync(join(folder, 'db.env'), `PORT=${port}\n`);
  expect(await cli(['db-dirs'])).toEqual({
    code: 1,
    stdout: '',
    stderr:
      `shardwell: Cannot connect to 127.0.0.1 port ${port}: nothing is listening there (ECONNREFUSED)\n` +
      `The port comes from ${folder}/db.env, line 1. Start the server with \`shardwell start\`, or give --host and --port.\n`,
  });
});

test('a connection that is lost leaves the outcome open, and an error without a code is still one', async () => {
  const port = await fakeServer(({ mode }) => (mode === 'get' ? '{"error":"Not found"}' : undefined));
  expect(await place.cli(['delete', 'd', 'o', 'k', '--port', port])).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/Lost the connection to 127.0.0.1 port \d+.*\n.*may or may not have taken effect/),
  });
  expect(await place.cli(['get', 'd', 'o', 'k', '--host', '127.0.0.1', `--port=${port}`])).toMatchObject({
    code: 1,
    stdout: '{"error":"Not found"}\n',
  });
});

test("the token comes from the flag, else the environment, and never replaces a request's own", async () => {
  const port = await fakeServer(({ auth }) => JSON.stringify([auth]));
  const sent = async (...args) =>
    (await place.cli([...args, '--port', port], { env: { SHARDWELL_TOKEN: 'from-env' } })).stdout;
  expect(await sent('db-dirs')).toBe('["from-env"]\n');
  expect(await sent('query', '{ }', '--token', '-"quoted')).toBe('["-\\"quoted"]\n');
  expect(await sent('query', '{"auth":"own"}')).toBe('["own"]\n');
});

testWith('openssl')('--tls demands TLS 1.3 and a trusted certificate with the right name', async () => {
  const { folder, cli } = workplace();
  const request = 'req -x509 -newkey ed25519 -nodes -keyout key.pem -out ca.pem -days 2 -subj /CN=test';
  const names = 'subjectAltName=DNS:localhost,DNS:db.test';
  execFileSync('openssl', [...request.split(' '), '-addext', names], { cwd: folder, stdio: 'ignore' });
  const [key, cert] = ['key.pem', 'ca.pem'].map((name) => readFileSync(join(folder, name)));
  const proxy = (maxVersion) =>
    listen(
      createTlsServer({ key, cert, maxVersion }, (socket) => {
        const server = connect(place.server.port, '127.0.0.1');
        socket.on('error', () => {}).on('close', () => server.destroy());
        socket.pipe(server).pipe(socket);
      }),
    );
  const [port, oldPort] = [await proxy('TLSv1.3'), await proxy('TLSv1.2')];
  const attempt = (args, env = {}) => cli(['db-dirs', '--port', port, ...args], { env });
  const [answered, trusting] = [{ code: 0, stdout: '[]\n' }, ['--tls', '--tls-ca', 'ca.pem']];
  const refused = (reason) => ({ code: 1, stdout: '', stderr: expect.stringMatching(reason) });

  expect(await attempt(trusting)).toMatchObject(answered);
  expect(await attempt(['--tls'])).toEqual(refused(/with TLS: self.signed certificate.*\n.*TLS_CA/));
  expect(await attempt(['--tls'], { SHARDWELL_TLS_SKIP_VERIFY: '1' })).toMatchObject(answered);
  expect(await attempt([...trusting, '--host', '127.0.0.1'])).toEqual(refused(/ALTNAME/));
  expect(await attempt([...trusting, '--host', '127.0.0.1'], { TLS_SERVER_NAME: 'db.test' })).toMatchObject(answered);
  expect(await attempt([...trusting, '--port', oldPort])).toEqual(refused(/protocol version/));
  expect(await attempt([])).toEqual(refused(/expects TLS/));
  writeFileSync(join(folder, 'db.env'), 'export TLS_ENABLE=1\nexport TLS_CA="ca.pem"\nexport TLS_SKIP_VERIFY=0\n');
  expect(await attempt([])).toMatchObject(answered);
});

test('a large reply is read no faster than it is printed, and a reader that leaves ends it quietly', async () => {
  const block = Buffer.alloc(2 ** 20, 'row\n');
  let blocksSent = 0;
  const endless = createServer(async (socket) => {
    for (; !socket.destroyed; blocksSent++) {
      await new Promise((resolve) => socket.write(block, resolve));
    }
  });
  const port = await listen(endless);
  const { child, ended } = launch(process.execPath, [BINARY, 'keys', 'd', 'o', `--port=${port}`], place.folder);
  await once(child.stdout, 'data');
  child.stdout.pause();
  await sleep(700);
  expect(blocksSent).toBeLessThan(64);
  child.stdout.destroy();
  expect(await ended).toMatchObject({ code: 0, stderr: '' });
  expect(await place.shell(`shardwell keys d o --port ${port} | head -1`)).toEqual({
    code: 0,
    stdout: 'row\n',
    stderr: '',
  });
});

test('output that cannot be written is a failure', async () => {
  expect(await place.shell('shardwell db-dirs > /dev/full')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('no space left'),
  });
});

test('pipelined replies meet their requests wherever the bytes are cut', async () => {
  const bytes = Buffer.from('1\n\0\n[2]\n\0\n\0\n"cut');
  for (const step of [1, 2, 3, 100]) {
    const trickle = createServer({ noDelay: true }, async (socket) => {
      for (let at = 0; at < bytes.length; at += step) {
        socket.write(bytes.subarray(at, at + step));
        await sleep(2);
      }
      socket.end();
    });
    const connection = await Connection.open({ host: '127.0.0.1', port: await listen(trickle) });
    const replies = await Promise.allSettled(Array.from({ length: 5 }, () => connection.send({})));
    expect(replies.map(({ value, reason }) => value?.toString() ?? reason.code)).toEqual([
      ...['1\n', '[2]\n', ''],
      ...['connection_failed', 'connection_failed'],
    ]);
  }
});

test('a client command loads no server code', async () => {
  const loadedBy = async (args) => {
    const { stderr } = await place.cli(args, { env: { NODE_DEBUG: 'esm,module' }, input: '[]' });
    const bundled = [...new Set(stderr.match(/\/dist\/bundle\/[\w-]+\.js/g))].flatMap(
      (file) => readFileSync(join(PROJECT, file), 'utf8').match(/(?<=^\/\/ dist\/)[\w/-]+/gm) ?? [],
    );
    return [...new Set([...bundled, ...(stderr.match(/node_modules\/\w[\w-]*(?=\/)/g) ?? [])])].sort();
  };
  const settings = ['server/load-settings', 'server/root-lock', 'server/settings', 'storage/disk/file-owners'];
  const isBeyondClient = (name) => !/^(cli|client|catalog|types|base|node_modules)\//.test(name);
  const simple = await loadedBy(['db-dirs']);
  expect(simple.filter(isBeyondClient)).toEqual(settings);
  expect((await loadedBy(['bulk-insert', 'd', 'o'])).filter(isBeyondClient)).toEqual(settings);
  const lexing = (name) => name.startsWith('sql/text/');
  expect((await loadedBy(['sql', ';'])).filter((name) => isBeyondClient(name) && !lexing(name))).toEqual(settings);
  for (const words of [
    ['import', '-', '--table', 't'],
    ['export', 't'],
  ]) {
    expect((await loadedBy(words)).filter((name) => isBeyondClient(name) && !lexing(name))).toEqual(settings);
  }
});
