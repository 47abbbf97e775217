#!/usr/bin/env node
// Measures how well tenants and connections are kept apart. Each part starts its own server.
//
//   isolation.mjs [--only busy|tenants|idle] [--rows 1000000] [--tenants 10000] [--seconds 30]
import { fork, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';

const option = (fallback) => ({ type: 'string', default: fallback });
const { values: flags } = parseArgs({
  options: {
    only: option(''),
    rows: option('1000000'),
    tenants: option('10000'),
    seconds: option('30'),
    batch: option('10000'),
    'hog-port': option(''),
  },
});
const [ROWS, TENANTS, SECONDS, BATCH] = [flags.rows, flags.tenants, flags.seconds, flags.batch].map(Number);
const BINARY = join(import.meta.dirname, '../../dist/shardwell.js');
const range = (count, first = 0) => Array.from({ length: count }, (_, index) => first + index);

async function start(folder, openFiles = '$(ulimit -n)') {
  const startMs = performance.now();
  const command = `ulimit -n ${openFiles} && exec "$0" "$1" server --port 0`;
  const child = spawn('bash', ['-c', command, process.execPath, BINARY], {
    cwd: folder,
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const exited = once(child, 'exit');
  const [greeting] = await Promise.race([once(child.stdout, 'data'), exited]);
  child.stdout.resume();
  const end = async (signal) => {
    child.kill(signal);
    await exited;
  };
  return { port: Number(/port (\d+)/.exec(greeting)[1]), startMs, end };
}

/** Returns a function that sends a request, or its text, and rejects on an error reply. */
async function client(port, defaults = {}) {
  const socket = connect({ host: '127.0.0.1', port, noDelay: true }).setEncoding('utf8');
  await once(socket, 'connect');
  const waiting = [];
  let rest = '';
  socket
    .on('error', () => {})
    .on('data', (text) => {
      const bodies = (rest + text).split('\n\0\n');
      rest = bodies.pop();
      for (const body of bodies) waiting.shift()(JSON.parse(body));
    });
  const send = async (request) => {
    socket.write(typeof request === 'string' ? request : `${JSON.stringify({ ...defaults, ...request })}\n`);
    const reply = await new Promise((resolve) => waiting.push(resolve));
    if (reply?.error) throw new Error(JSON.stringify(reply));
    return reply;
  };
  return Object.assign(send, { socket });
}

function check(actual, expected) {
  if (actual !== expected) throw new Error(`wrong answer: ${actual}, not ${expected}`);
}

/** A quiet tenant gets a key every 2 ms and inserts one every 10 ms, each on its own connection. */
async function measureQuietTenant(port, title) {
  const [reader, writer] = await Promise.all(range(2).map(() => client(port, { dir: 'quiet', object: 'notes' })));
  await writer({ mode: 'create-object', fields: ['n:int'], indexes: ['n'], if_not_exists: true });
  await writer({ mode: 'bulk-insert', records: Object.fromEntries(range(1000).map((n) => [`k${n}`, { n }])) });
  const endMs = performance.now() + 1000 * SECONDS;
  const time = async (name, gapMs, request) => {
    const durations = [];
    for (let n = 0; performance.now() < endMs; n++, await sleep(gapMs)) {
      const startMs = performance.now();
      await request(n);
      durations.push(performance.now() - startMs);
    }
    durations.sort((left, right) => left - right);
    const at = (share) => durations[Math.floor(share * (durations.length - 1))].toFixed(1);
    return `${name} p50 ${at(0.5)}, p99 ${at(0.99)}, most ${at(1)} ms (${durations.length})`;
  };
  const results = await Promise.all([
    time('get', 2, async (n) => check((await reader({ mode: 'get', key: `k${n % 1000}` })).n, n % 1000)),
    time('insert', 10, (n) => writer({ mode: 'insert', key: `new${n}`, value: { n } })),
  ]);
  console.log(`${title}: ${results.join('; ')}`);
  for (const { socket } of [reader, writer]) socket.destroy();
}

/** In a process of its own, so that its work does not delay the measuring client. */
async function hog(port) {
  const target = { dir: 'hog', object: 'users' };
  const [loader, scanner] = await Promise.all(range(2).map(() => client(port, target)));
  await loader({
    mode: 'create-object',
    fields: ['email:varchar:60', 'bio:varchar:120', 'age:int'],
    indexes: ['email', 'age'],
  });
  const user = (n) => ({
    email: `user${n}@mail${n % 7}.example`,
    bio: `${n} `.padEnd(80, 'likes long walks '),
    age: n % 90,
  });
  const lines = range(ROWS / BATCH).map((batch) => {
    const records = Object.fromEntries(range(BATCH, batch * BATCH).map((n) => [`u${n}`, user(n)]));
    return `${JSON.stringify({ mode: 'bulk-insert', ...target, records })}\n`;
  });
  for (const line of lines) await loader(line);
  const done = { scans: 0, rows: 0 };
  process.send('loaded');
  process.on('message', () => process.send(done, () => process.exit()));
  const scan = async () => {
    const criteria = { field: 'email', op: 'regex', value: '^user[0-9]*7@(mail|post)[0-9]\\.ex.*e$' };
    for (; ; done.scans++) check(await scanner({ mode: 'count', criteria, timeout_ms: 600_000 }), ROWS / 10);
  };
  const load = async () => {
    for (; ; done.rows += BATCH) await loader(lines[(done.rows / BATCH) % lines.length]);
  };
  await Promise.all([scan(), load()]);
}

async function busy(folder) {
  const server = await start(folder);
  const child = fork(import.meta.filename, ['--hog-port', server.port, '--rows', ROWS, '--batch', BATCH]);
  try {
    await once(child, 'message');
    await measureQuietTenant(server.port, 'beside regex scans and bulk loads');
    child.send('stop');
    const [{ scans, rows }] = await once(child, 'message');
    console.log(`  meanwhile the other tenant ran ${scans} scans and loaded ${rows} rows`);
  } finally {
    child.kill();
    await server.end('SIGKILL');
  }
}

async function tenants(folder) {
  const seconds = (sinceMs) => `${((performance.now() - sinceMs) / 1000).toFixed(1)} s`;
  const forAll = async (port, work) => {
    const numbers = range(TENANTS).values();
    const each = async (send) => {
      for (const n of numbers) await work((request) => send({ dir: `tenant${n}`, object: 'things', ...request }), n);
      send.socket.destroy();
    };
    await Promise.all(range(16).map(async () => each(await client(port))));
  };
  const verify = (round) => async (send, n) => check(await send({ mode: 'count', criteria: { n: n + round } }), 1);
  let server = await start(folder, 256);
  try {
    await forAll(server.port, (send) => send({ mode: 'create-object', fields: ['n:int'], indexes: ['n'] }));
    console.log(`${TENANTS} tenants under ulimit -n 256: created in ${seconds(server.startMs)}`);
    for (const [round, signal] of ['SIGTERM', 'SIGKILL'].entries()) {
      await forAll(server.port, (send, n) => send({ mode: 'insert', key: 'k', value: { n: n + round } }));
      const endingMs = performance.now();
      await server.end(signal);
      const ended = seconds(endingMs);
      server = await start(folder, 256);
      const send = await client(server.port, { dir: `tenant${TENANTS - 1}`, object: 'things' });
      await verify(round)(send, TENANTS - 1);
      const first = seconds(server.startMs);
      await forAll(server.port, verify(round));
      console.log(
        `  ${signal} right after a write to each: ended in ${ended}; first answer ${first} after the start, all ${seconds(server.startMs)}`,
      );
    }
  } finally {
    await server.end('SIGKILL');
  }
}

async function idle(folder) {
  const server = await start(folder);
  try {
    await measureQuietTenant(server.port, 'alone');
    const others = [];
    while (others.length < 5000) others.push(...(await Promise.all(range(100).map(() => client(server.port)))));
    const deaf = await client(server.port, { dir: 'deaf', object: 'pages' });
    await deaf({ mode: 'create-object', fields: ['text:text'] });
    await deaf({ mode: 'insert', key: 'k', value: { text: 'x'.repeat(10_000) } });
    deaf.socket.pause().write('{"mode":"get","dir":"deaf","object":"pages","key":"k"}\n'.repeat(500_000));
    await measureQuietTenant(server.port, 'beside 5,000 idle connections and one that never reads');
    check((await others[0]({ mode: 'db-dirs' })).length, 2);
    for (const { socket } of [...others, deaf]) socket.destroy();
  } finally {
    await server.end('SIGKILL');
  }
}

if (flags['hog-port'] !== '') await hog(Number(flags['hog-port']));
for (const [name, part] of Object.entries({ busy, tenants, idle })) {
  if (flags.only !== '' && flags.only !== name) continue;
  const folder = mkdtempSync(join(tmpdir(), 'shardwell-bench-'));
  await part(folder).finally(() => rmSync(folder, { recursive: true, force: true }));
}
