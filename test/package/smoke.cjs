// Runs in a folder where the package is installed. It must end by itself.
const assert = require('node:assert/strict');
const { execFileSync, spawn } = require('node:child_process');
const { once } = require('node:events');
const { mkdtempSync, writeFileSync } = require('node:fs');
const { createServer } = require('node:net');
const { join, resolve } = require('node:path');
const shardwell = require('shardwell');

const BINARY = resolve('node_modules/.bin/shardwell');
const PORT_TRIES = 5;
const folder = resolve(mkdtempSync('run-'));

async function freePort() {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  return port;
}

async function writeEmbedded() {
  const db = await shardwell.open(join(folder, 'db'));
  await db.run(`CREATE TABLE t (id BIGINT PRIMARY KEY, name TEXT); CREATE USER app PASSWORD 'a long password'`);
  await db.transaction((tx) => tx.sql`INSERT INTO t VALUES (${2n ** 60n}, ${'é'})`);
  assert.equal(await db.table('t').count({ name: { regex: '^é$' } }), 1);
  await db.close();
}

async function fetchConsole(origin) {
  const page = await (await fetch(origin, { redirect: 'error' })).text();
  const paths = [...page.matchAll(/(?:src|href)="([^"]+\.(?:js|css))"/g)].map(([, path]) => path);
  assert.ok(paths.some((path) => path.endsWith('.js')));
  for (const path of paths) {
    const url = new URL(path, origin);
    assert.equal(url.origin, origin);
    const reply = await fetch(url, { redirect: 'error' });
    assert.ok(reply.ok && (await reply.text()).length > 0, path);
  }
}

/** The ports that the server itself says it holds, or nothing if it ends first. */
function announcedPorts(server) {
  let output = '';
  return new Promise((resolve) => {
    server.on('close', () => resolve(undefined));
    server.stdout.on('data', (text) => {
      output += text;
      const [, port, httpPort] = /listening on port (\d+).*serving HTTP on port (\d+)\D/s.exec(output) ?? [];
      if (port !== undefined) resolve({ port, httpPort });
    });
  });
}

/** For HTTP, 0 means off, so a port must be picked. If another program takes it first, the server refuses to start. */
async function startServer() {
  for (let tries = 0; tries < PORT_TRIES; tries++) {
    const words = ['server', '--port', '0', '--http-port', String(await freePort())];
    const server = spawn(BINARY, words, { cwd: folder, stdio: ['ignore', 'pipe', 'inherit'] });
    const exited = once(server, 'exit');
    const ports = await announcedPorts(server);
    if (ports !== undefined) return { server, exited, ...ports };
  }
  assert.fail('the server did not start');
}

async function useServer() {
  const { server, exited, port, httpPort } = await startServer();
  try {
    writeFileSync(join(folder, 't.csv'), Buffer.from('id;name\r\n1;\x80\r\n', 'latin1'));
    execFileSync(BINARY, ['import', 't.csv', '--encoding', 'windows-1252', '--port', port], { cwd: folder });
    const { connect, ShardwellError } = await import('shardwell');
    assert.equal(ShardwellError, shardwell.ShardwellError);
    const db = await connect(`127.0.0.1:${port}`);
    assert.deepEqual(await db.select('SELECT * FROM t ORDER BY id'), [
      { id: 1, name: '€' },
      { id: 2n ** 60n, name: 'é' },
    ]);
    await db.close();
    await fetchConsole(`http://127.0.0.1:${httpPort}`);
  } finally {
    server.kill();
  }
  assert.deepEqual(await exited, [0, null]);
}

void writeEmbedded()
  .then(useServer)
  .then(() => console.log(`The package from the ${process.argv[2]} source works on Node.js ${process.version}`));
