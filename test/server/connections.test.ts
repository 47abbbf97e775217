import { setTimeout as sleep } from 'node:timers/promises';
import { beforeAll, expect, test } from 'vitest';
import { range } from '../support/random.js';
import { startProcess, temporaryFolder } from '../support/servers.js';

const NOTES = { dir: 'desk', object: 'notes' };
const MAX_REQUEST_SIZE = 300_000;
let server;

async function withNotes(settings = {}, folder = temporaryFolder()) {
  const started = await startProcess(folder, settings);
  await (await started.connect(NOTES)).run('create-object', {
    fields: ['n:int', 'text:varchar:65535'],
    if_not_exists: true,
  });
  return started;
}

beforeAll(async () => {
  server = await withNotes({ MAX_REQUEST_SIZE, QUERY_BUFFER_MB: 8 });
});

test('pipelined requests of every kind take effect, and are answered, in order', async () => {
  const client = await server.connect({ ...NOTES, object: 'ordered' });
  const padding = 'x'.repeat(70_000);
  const steps = range(60).flatMap((n) => [
    ['create-object', { fields: ['n:int'] }, expect.objectContaining({ status: 'created' })],
    ['insert', { key: 'a', value: { n } }, { status: 'inserted', key: 'a' }],
    ['get', { key: 'a' }, { n }],
    ['get', { keys: ['a', 'b'] }, { a: { n }, b: null }],
    ['bulk-insert', { records: { b: { n } }, comment: n % 10 === 0 ? padding : '' }, { inserted: 1 }],
    ['count', { criteria: { n } }, 2],
    ['delete', { key: 'a' }, { status: 'deleted', key: 'a' }],
    ['keys', {}, ['b']],
    ['drop-object', {}, expect.objectContaining({ status: 'dropped' })],
  ]);
  expect(await Promise.all(steps.map(([mode, parameters]) => client.ask(mode, parameters)))).toEqual(
    steps.map((step) => step[2]),
  );
});

test('a request may arrive a byte at a time, and after half-close all are answered', async () => {
  const client = await server.connect(NOTES, { allowHalfOpen: true });
  const replies = [client.next(), client.next()];
  for (const byte of Buffer.from(`${client.line('insert', { key: 'é', value: { text: '😀' } })}\r\n\n`)) {
    client.socket.write(Buffer.of(byte));
    await sleep(1);
  }
  client.socket.end(client.line('get', { key: 'é' }));
  expect(await Promise.all(replies)).toEqual(['{"status":"inserted","key":"é"}', '{"n":0,"text":"😀"}']);
  await client.closed;
});

test('a line is served up to the limit, and dropped whole beyond it', async () => {
  const client = await server.connect(NOTES);
  const exists = client.line('exists', { key: 'none' });
  const tooLarge = { error: `Request too large (max ${MAX_REQUEST_SIZE - 1} bytes)`, code: 'request_too_large' };
  const lengths = [MAX_REQUEST_SIZE - 1, MAX_REQUEST_SIZE, 20 * MAX_REQUEST_SIZE, 100];
  const replies = await Promise.all(lengths.map((length) => client.raw(exists.padStart(length))));
  expect(replies.map((reply) => JSON.parse(reply))).toEqual([false, tooLarge, tooLarge, false]);
});

test.each(['quit', 'POST / HTTP/1.1\r'])(
  'the line %j closes the connection, and nothing after it runs',
  async (line) => {
    const client = await server.connect(NOTES);
    const before = client.text('exists', { key: 'late' });
    client.socket.write(`${line}\n${client.line('insert', { key: 'late', value: {} })}\n`);
    expect(await before).toBe('false');
    await client.closed;
    expect(await (await server.connect(NOTES)).ask('exists', { key: 'late' })).toBe(false);
  },
);

test('a client that does not read is no longer read from, holds up nobody, and loses nothing', async () => {
  const other = await server.connect(NOTES);
  await other.run('insert', { key: 'wide', value: { text: 'w'.repeat(60_000) } });
  const client = await server.connect(NOTES);
  client.socket.pause();
  const lengths = range(1500).map(async () => (await client.text('get', { key: 'wide' })).length);
  const last = client.ask('insert', { key: 'behind', value: {} });
  await sleep(1500);
  expect(await other.ask('exists', { key: 'behind' })).toBe(false);
  client.socket.resume();
  expect(new Set(await Promise.all(lengths))).toEqual(new Set([60_017]));
  expect(await last).toMatchObject({ status: 'inserted' });
});

test('a wrong request gets an error with a code, writes nothing, and leaves the connection usable', async () => {
  const client = await server.connect({ ...NOTES, object: 'strict' });
  await client.run('create-object', {
    fields: ['n:int', 'text:varchar:60000', 'fill:varchar:60000:default=random(30000)'],
  });
  await client.run('insert', { key: 'a', value: { n: 1, fill: 'x' } });
  const insert = (value: string) => `${client.line('insert', { key: 'b' }).slice(0, -1)},"value":${value}}`;
  const largeBulk = (tail: string) =>
    `${client.line('bulk-insert').slice(0, -1)},"records":{"b":{"text":"${'x'.repeat(60_000)}"},"c":{"text":"${'x'.repeat(9000)}"},${tail}}}`;
  const cases = [
    ['  ', 'invalid_json'],
    [insert('{"n":01}'), 'invalid_json'],
    [insert('{"text":"\\ud800"}'), 'invalid_json'],
    [Buffer.from(insert('{"text":"é"}'), 'latin1'), 'invalid_json'],
    [insert(`${'['.repeat(5000)}${']'.repeat(5000)}`), 'invalid_json'],
    [largeBulk('"d":{"n":tru}'), 'invalid_json'],
    [largeBulk('"d":{"n":1]'), 'invalid_json'],
    [insert('{"n":1,"n":2}'), 'invalid_value'],
    [insert('{"n":1e10}'), 'value_out_of_range'],
    [insert('{"__proto__":1}'), 'unknown_field'],
    [client.line('insert', { key: 'k'.repeat(65), value: {} }), 'invalid_key'],
    [client.line('insert', { key: 'b', value: {}, dry_run: true }), 'unsupported'],
    [client.line('delete', { key: 'a', dry_run: 'maybe' }), 'invalid_request'],
    [client.line('bulk-update', { records: { a: { n: 2 }, b: { n: 'two' } } }), 'invalid_value'],
    [client.line('bulk-delete', { keys: ['a'], if: { n: 2 } }), 'invalid_request'],
    [client.line('bulk-delete', { criteria: [] }), 'missing_parameter'],
    [client.line('bulk-insert', { records: range(500).map((key) => ({ key, value: {} })) }), 'query_buffer_exceeded'],
    [client.line('count', { criteria: range(1025).map(() => ({ field: 'n', value: 1 })) }), 'invalid_criteria'],
    [client.line('count', { criteria: [{ field: 'text', op: 'regex', value: '(a)\\1' }] }), 'invalid_criteria'],
    [client.line('find', { criteria: [], limit: 1.5 }), 'invalid_request'],
    [client.line('create-object', { object: 'tokens.conf', fields: ['n:int'] }), 'invalid_name'],
    [client.line('create-object', { dir: 'logs', fields: ['n:int'] }), 'invalid_name'],
    [client.line('create-object', { object: 'other', fields: ['n:int:default=many'] }), 'invalid_value'],
    ['insert\x1fdesk\x1fstrict\x1fb\x1f{},"if_not_exists":true', 'invalid_json'],
  ];
  for (const [line, code] of cases) {
    expect(JSON.parse(await client.raw(line)), String(line).slice(0, 150)).toMatchObject({ code });
  }
  expect(await client.ask('find', { criteria: [] })).toEqual([{ key: 'a', value: { n: 1, fill: 'x' } }]);
  expect(await client.ask('insert', { key: 'b', value: {}, dry_run: 0 })).toMatchObject({ status: 'inserted' });
  expect(await client.ask('find', { criteria: { txet: 'a' } })).toMatchObject({ hint: 'Did you mean "text"?' });
  expect(server.log()).not.toMatch(/ERROR/);
});

test('a pattern that would make a backtracking engine run for ever is answered', async () => {
  const client = await server.connect(NOTES);
  await client.run('insert', { key: 'run', value: { text: `${'a'.repeat(60_000)}!` } });
  expect(await client.ask('count', { criteria: [{ field: 'text', op: 'regex', value: '^(a+)+$' }] })).toBe(0);
  expect(await client.ask('count', { criteria: [{ field: 'text', op: 'like', value: `${'%a'.repeat(200)}%b` }] })).toBe(
    0,
  );
});

test('SIGTERM finishes the writes that have started, and stores no others', async () => {
  const folder = temporaryFolder();
  const stopping = await withNotes({}, folder);
  const client = await stopping.connect(NOTES);
  const replies = range(20_000).map((n) =>
    client.ask('insert', { key: n, value: { n } }).catch(() => ({ code: 'closed' })),
  );
  await replies[0];
  expect(await stopping.stop()).toBe(0);
  await expect(stopping.connect()).rejects.toThrow(/ECONNREFUSED/);
  const outcomes = (await Promise.all(replies)).map((reply) => reply.status ?? reply.code);
  const written = outcomes.lastIndexOf('inserted') + 1;
  expect(new Set(outcomes.slice(0, written))).toEqual(new Set(['inserted']));
  expect(outcomes.slice(written).filter((code) => code !== 'shutting_down' && code !== 'closed')).toEqual([]);
  expect(await (await (await startProcess(folder)).connect(NOTES)).ask('size')).toBe(written);
});
