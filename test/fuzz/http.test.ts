/** Mutants of valid HTTP requests, alone or pipelined and cut into pieces, against one real server. */
import { ok } from 'node:assert/strict';
import { once } from 'node:events';
import { connect } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { httpRequest } from '../support/http.js';
import { peakMegabytes } from '../support/limits.js';
import { type Random, range } from '../support/random.js';
import { startProcess, temporaryFolder, until, unusedPort } from '../support/servers.js';
import { campaign } from './campaign.js';
import { inPieces, mutateBytes, mutateJson } from './mutate.js';

const MAX_REQUEST_SIZE = 2 ** 18;
const MAX_PEAK_MB = 700;
const TARGET = { dir: 'lab', object: 'o' };

/** None of them names a file, or changes what the later rounds need. */
const BODIES = [
  { mode: 'get', key: 'large' },
  { mode: 'insert', key: 'k', value: { t: 'é😀' } },
  { mode: 'count', criteria: [{ field: 't', op: 'regex', value: 'x+' }] },
  { mode: 'sql', sql: 'SELECT count(*) FROM o' },
  { mode: 'begin' },
  ...[70_000, MAX_REQUEST_SIZE].map((length) => ({ mode: 'size', pad: 'x'.repeat(length) })),
].map((request) => JSON.stringify({ ...TARGET, ...request }));
const METHODS = ['GET', 'POST', 'HEAD', 'PUT', 'OPTIONS', 'TRACE', 'PROPFIND', 'QUERY', 'PRI', 'CONNECT', 'get'];
const PAGES = ['/', '/console.js', '/icon.svg', '/health', '/ready', '/metrics'];
const PATHS = [
  ...PAGES,
  ...['/query', '/query?a=1&a=%', '/query/', '//query', '/%71uery', '/%', '/%c0%af', '/%00', '/..', '/#', '/;a', '*'],
  ...['http://localhost/query', 'http://[/', 'localhost:1', '/__proto__', `/${'x'.repeat(20_000)}`],
];
const HEADERS = [
  ...['Host: other.invalid', 'Host:', 'Host: [', 'Origin: null', 'Origin: http://localhost', 'Via: 1.1 proxy'],
  ...['Authorization: Bearer é', 'Authorization: Bearer', 'Content-Type: ;', 'Content-Type: text/plain'],
  ...['0', '-1', '1e3', String(2 ** 32), '9'.repeat(30)].map((length) => `Content-Length: ${length}`),
  ...['chunked', 'gzip, chunked', 'identity'].map((coding) => `Transfer-Encoding: ${coding}`),
  ...['Content-Encoding: gzip', 'Expect: 100-continue', 'Expect: more', 'Connection: upgrade\r\nUpgrade: h2c'],
  ...['Accept-Version: 1', 'Range: bytes=5-1', '__proto__: a', ' folded', `Cookie: ${'x'.repeat(20_000)}`],
  'a: b\r\n'.repeat(2100).trim(),
];
const CHUNK_SIZES = ['0', '-1', 'ffffffff', 'f'.repeat(17), '0x5', '', `1;${'x'.repeat(20_000)}`];

function chunked(random: Random, body: Buffer, isDamaged: boolean): Buffer {
  const chunks = inPieces(random, body)
    .filter((piece) => piece.length > 0)
    .flatMap((piece) => {
      const size = isDamaged && random.chance(0.2) ? random.pick(CHUNK_SIZES) : piece.length.toString(16);
      return [Buffer.from(`${size}${random.pick(['', '', ';a=b'])}\r\n`), piece, Buffer.from('\r\n')];
    });
  return Buffer.concat([...chunks, Buffer.from(`0\r\n${random.pick(['', 'Trailing: a\r\n'])}\r\n`)]);
}

/** One that is not damaged is valid HTTP, whatever its body holds. */
function requestOf(random: Random, isDamaged: boolean, isLast: boolean): Buffer {
  const spoils = () => isDamaged && random.chance(0.25);
  const isQuery = random.chance(0.7);
  const text = isQuery ? random.pick(BODIES) : '';
  const body = isQuery && random.chance(0.3) ? mutateJson(random, text) : Buffer.from(text);
  const isChunked = random.chance(0.4);
  const [method, path] = isQuery ? ['POST', '/query'] : ['GET', random.pick(PAGES)];
  const version = spoils() ? random.pick(['1.0', '0.9', '2.0', '1.1', '1.1']) : '1.1';
  const lines = [
    `${spoils() ? random.pick(METHODS) : method} ${spoils() ? random.pick(PATHS) : path} HTTP/${version}`,
    ...['Host: localhost', 'Content-Type: application/json'].filter(() => !(spoils() && spoils())),
    isChunked ? 'Transfer-Encoding: chunked' : `Content-Length: ${body.length}`,
    `Connection: ${isLast ? 'close' : 'keep-alive'}`,
  ];
  while (spoils()) lines.splice(1 + random.below(lines.length), 0, random.pick(HEADERS));
  const head = Buffer.from(`${lines.join('\r\n')}\r\n\r\n`);
  const parts = [head, isChunked ? chunked(random, body, isDamaged) : body];
  return Buffer.concat(parts.map((part) => (spoils() ? mutateBytes(random, part) : part)));
}

type Ending = 'wait' | 'end' | 'reset' | 'reset once answered';

/** All that the server sends until the connection closes. */
async function exchange(port: number, pieces: readonly Buffer[], ending: Ending): Promise<string> {
  const socket = connect({ host: '127.0.0.1', port, noDelay: true });
  const closed = new Promise((resolve) => socket.on('close', resolve));
  let received = '';
  socket.setEncoding('latin1').on('error', () => {});
  socket.on('data', (text) => {
    received += text;
    if (ending === 'reset once answered') socket.destroy();
  });
  await once(socket, 'connect');
  for (const piece of pieces) {
    await new Promise((resolve) => socket.write(piece, resolve));
    await nextTurn();
  }
  if (ending === 'end') socket.end();
  if (ending === 'reset' && !socket.destroyed && !socket.writableEnded) socket.resetAndDestroy();
  await closed;
  return received;
}

/** Returns how many there are. A body may be missing: after HEAD, or a reset. */
function checkReplies(received: string): number {
  const replies = received.split(/(?=HTTP\/1\.1 \d{3} )/).filter(Boolean);
  for (const reply of replies) {
    const status = Number(reply.slice(9, 12));
    const [, body = ''] = reply.split('\r\n\r\n');
    ok(status >= 100 && status < 500, reply);
    if (status >= 400 && /}\n?$/.test(body)) ok(/"code":"[a-z_]+"/.test(body), `no code in ${body}`);
  }
  return replies.length;
}

async function play(random: Random, port: number): Promise<void> {
  const isDamaged = random.chance(0.6);
  const count = random.pick([1, 1, 1, 2, 3, 12]);
  const requests = range(count).map((place) => requestOf(random, isDamaged, place === count - 1));
  // A damaged request may seem unfinished, and then rightly goes unanswered until REQUEST_TIMEOUT.
  const ending = random.pick<Ending>(isDamaged ? ['end', 'end', 'reset'] : ['wait', 'wait', 'reset once answered']);
  const replies = checkReplies(await exchange(port, inPieces(random, Buffer.concat(requests)), ending));
  // The refusal of a body that is too large closes the connection.
  if (ending === 'wait' && requests.every(({ length }) => length < MAX_REQUEST_SIZE)) {
    ok(replies === count, `${replies} replies to ${count} requests`);
  }
}

test('no HTTP request ends the server, goes unanswered, gets a 5xx or leaves memory held', async () => {
  const port = await unusedPort();
  const server = await startProcess(temporaryFolder(), { HTTP_PORT: port, WORKERS: 2, SYNC: 'none', MAX_REQUEST_SIZE });
  const client = await server.connect(TARGET);
  await client.run('create-object', { fields: ['t:text'] });
  await client.run('insert', { key: 'large', value: { t: 'x'.repeat(200_000) } });
  await campaign('HTTP', 60, async (random) => {
    await play(random, port);
    // If this never holds, the watchdog names the round.
    await until(async () => /^shardwell_buffered_bytes 0$/m.test(await client.text('stats-prom')));
  });
  expect((await httpRequest(port, '/ready')).status).toBe(200);
  if (process.platform === 'linux') expect(peakMegabytes(server.pid)).toBeLessThan(MAX_PEAK_MB);
  expect(await server.stop()).toBe(0);
  expect(server.log().match(/.*ERROR.*/g)).toBeNull();
});
