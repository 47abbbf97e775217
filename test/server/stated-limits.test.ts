/** The limits that the manual states, each at the limit, one beyond, and far beyond. */
import { beforeEach, describe, expect, test } from 'vitest';
import type { Client } from '../support/client.js';
import { MAX_PEAK_MB, names, peakMegabytes, RUNS_SLOW_LIMITS } from '../support/limits.js';
import { range } from '../support/random.js';
import { startProcess, temporaryFolder } from '../support/servers.js';

let server: Awaited<ReturnType<typeof startProcess>>;
let client: Client;
let objects = 0;

// One server for all cases, unless the watchdog has killed it.
beforeEach(async () => {
  if (client !== undefined && !client.socket.destroyed) return;
  server = await startProcess(temporaryFolder(), { WORKERS: 2, SYNC: 'none', CACHE_MB: 64 });
  client = await server.connect({ dir: 'lab', object: 'o' });
  const fields = ['t:text', 'tags:int[]', 'j:json', ...ints(40)];
  await client.run('create-object', { fields, max_key: 1024 });
  await client.run('insert', { key: 'k', value: { t: 'k' } });
});

const text = (length: number) => 'x'.repeat(length);
const ints = (count: number) => names(count).map((name) => `${name}:int`);
const codeOf = (reply: string): string => JSON.parse(reply)?.code ?? 'ok';
const send = async (mode: string, parameters: object) => codeOf(await client.text(mode, parameters));
const create = (more: object) => send('create-object', { object: `o${objects++}`, fields: ['n:int'], ...more });
const count = (criteria: unknown) => send('count', { criteria });
const sql = (statement: string) => send('sql', { sql: statement });
const leaves = (length: number, op: string, value: string) => range(length).map(() => ({ field: 't', op, value }));
const nested = (depth: number, open: string, core: string, close: string) =>
  open.repeat(depth) + core + close.repeat(depth);
const withRaw = async (mode: string, members: string) =>
  codeOf(await client.raw(`${client.line(mode).slice(0, -1)},${members}}`));

/** The code of the last of many requests, sent without waiting. */
async function lastOf(length: number, request: (place: number) => Promise<string>): Promise<string | undefined> {
  return (await Promise.all(range(length).map(request))).at(-1);
}

async function inTransaction(work: () => Promise<string | undefined>): Promise<string | undefined> {
  await client.run('begin');
  return work().finally(() => client.run('rollback'));
}

function indexes(length: number): Promise<string> {
  const pairs = range(length).map((place) => `f${place % 128}+f${128 + (Math.floor(place / 128) % 128)}`);
  return create({ fields: ints(256), indexes: pairs });
}

async function groupFields(length: number): Promise<string> {
  return send('aggregate', { aggregates: [{ fn: 'count' }], group_by: range(length).map((place) => `j.m${place}`) });
}

/** The line break counts. */
function requestOf(bytes: number): Promise<string> {
  return send('size', { pad: text(bytes - 1 - client.line('size', { pad: '' }).length) });
}

type Limit = [what: string, most: number, farOver: number, code: string, attempt: (size: number) => Promise<unknown>];

const QUICK: Limit[] = [
  ['bytes of a key', 1024, 10 ** 5, 'invalid_key', (size) => send('insert', { key: text(size), value: {} })],
  ['max_key', 1024, 2 ** 40, 'invalid_request', (size) => create({ max_key: size })],
  ["bytes of a tenant's name", 64, 10 ** 5, 'invalid_name', (size) => create({ dir: text(size) })],
  ["bytes of an object's name", 64, 10 ** 5, 'invalid_name', (size) => create({ object: text(size) })],
  [
    "bytes of a sequence's name",
    64,
    10 ** 5,
    'invalid_name',
    (size) => send('sequence', { name: text(size), action: 'next' }),
  ],
  ["bytes of a field's name", 127, 10 ** 5, 'invalid_name', (size) => create({ fields: [`${text(size)}:int`] })],
  [
    "bytes of a file's name",
    255,
    10 ** 5,
    'invalid_name',
    (size) => send('put-file', { filename: text(size), data: 'AAAA' }),
  ],
  ['fields', 256, 20_000, 'invalid_schema', (size) => create({ fields: ints(size) })],
  [
    'joined fields',
    16,
    20_000,
    'limit_exceeded',
    (size) => create({ fields: ints(17), indexes: [names(size).join('+')] }),
  ],
  ['splits', 4096, 2 ** 30, 'invalid_request', (size) => create({ splits: size })],
  [
    'levels of a request',
    128,
    10 ** 5,
    'invalid_json',
    (size) => withRaw('size', `"comment":${nested(size, '[', '0', ']')}`),
  ],
  [
    'levels of criteria',
    16,
    120,
    'invalid_criteria',
    (size) => withRaw('count', `"criteria":${nested(size, '{"not":', '{"field":"t","value":"k"}', '}')}`),
  ],
  ['globs', 64, 1000, 'invalid_criteria', (size) => count(leaves(size, 'glob', 'a?'))],
  ['bytes of a glob', 4096, 10 ** 6, 'invalid_criteria', (size) => count(leaves(1, 'glob', text(size)))],
  [
    'bytes of a glob of brackets',
    4096,
    10 ** 6,
    'invalid_criteria',
    (size) => count(leaves(1, 'glob', '['.repeat(size))),
  ],
  ['group fields', 32, 1000, 'invalid_request', groupFields],
  [
    "bytes of a savepoint's name",
    64,
    10 ** 5,
    'invalid_name',
    (size) => inTransaction(() => send('savepoint', { name: text(size) })),
  ],
];

const SLOW: Limit[] = [
  ['indexes', 256, 16_000, 'invalid_schema', indexes],
  ['leaves', 1024, 20_000, 'invalid_criteria', (size) => count(leaves(size, 'neq', 'a'))],
  ['regexes', 64, 1000, 'invalid_criteria', (size) => count(leaves(size, 'regex', 'a'))],
  ['bytes of a regex', 4096, 10 ** 6, 'invalid_criteria', (size) => count(leaves(1, 'regex', text(size)))],
  ['bytes of a regex in SQL', 4096, 10 ** 6, 'invalid_value', (size) => sql(`SELECT 'a' ~ '${text(size)}'`)],
  [
    'values for has',
    4096,
    10 ** 5,
    'invalid_criteria',
    (size) => count({ field: 'tags', op: 'has', value: range(size) }),
  ],
  [
    'joins',
    16,
    10_000,
    'invalid_request',
    (size) =>
      send('find', { criteria: [], join: names(size).map((as) => ({ object: 'o', local: 't', remote: 'key', as })) }),
  ],
  [
    'aggregates',
    32,
    20_000,
    'invalid_request',
    (size) => send('aggregate', { aggregates: names(size, 'a').map((alias) => ({ fn: 'count', alias })) }),
  ],
  [
    'keys of a request',
    256,
    20_000,
    'limit_exceeded',
    (size) => send('size', Object.fromEntries(names(size - 3).map((name) => [name, 0]))),
  ],
  [
    'savepoints',
    1000,
    20_000,
    'limit_exceeded',
    (size) => inTransaction(() => lastOf(size, (place) => send('savepoint', { name: `s${place}` }))),
  ],
  [
    'values of a parameter',
    200_000,
    3 * 10 ** 6,
    'limit_exceeded',
    (size) => count({ field: 'f0', op: 'in', value: range(size - 3) }),
  ],
  [
    'ops of a batch',
    100_000,
    900_000,
    'limit_exceeded',
    (size) => send('batch', { ops: range(size).map(() => ({ mode: 'exists', key: 'k' })) }),
  ],
  ['bytes of a request', 2 ** 25, 2 ** 28, 'request_too_large', requestOf],
  [
    "bytes of a user's name",
    64,
    10 ** 7,
    'invalid_name',
    (size) => send('add-user', { user: `€${text(size - 3)}`, password: 'secret' }),
  ],
  ['bytes of a token', 1024, 10 ** 7, 'invalid_request', (size) => send('add-token', { token: `€${text(size - 3)}` })],
  [
    'columns',
    256,
    50_000,
    'invalid_schema',
    (size) => sql(`CREATE TABLE t${size} (${names(size).join(' INT, ')} INT)`),
  ],
  ['columns of a result', 1664, 10 ** 5, 'limit_exceeded', (size) => sql(`SELECT ${range(size)}`)],
  [
    'characters of a LIKE pattern',
    4096,
    10 ** 6,
    'limit_exceeded',
    (size) => sql(`SELECT 'a' LIKE '%${'_'.repeat(size - 1)}'`),
  ],
  [
    'tables in FROM',
    128,
    50_000,
    'limit_exceeded',
    (size) =>
      sql(
        `SELECT 1 FROM (SELECT 1) first ${names(size - 1)
          .map((name) => `CROSS JOIN (SELECT 1) ${name}`)
          .join(' ')}`,
      ),
  ],
];

/** Left out rather than skipped, since a skip says that a program is missing. */
const [slowTest, slowGroup] = RUNS_SLOW_LIMITS ? [test, describe] : [() => {}, () => {}];

test.each(RUNS_SLOW_LIMITS ? [...QUICK, ...SLOW] : QUICK)('%s: at most %i', async (_, most, farOver, code, attempt) => {
  expect([await attempt(most), await attempt(most + 1), await attempt(farOver)]).toEqual(['ok', code, code]);
});

slowTest('changes of fields: at most 1023', async () => {
  const object = 'changing';
  await create({ object });
  const change = (place: number) =>
    place % 2 === 0
      ? send('add-field', { object, fields: ['x:int'] })
      : send('remove-field', { object, fields: ['x'] });
  const codes = await Promise.all(range(1024).map(change));
  expect([codes.lastIndexOf('ok'), codes.indexOf('limit_exceeded')]).toEqual([1022, 1023]);
  await client.run('vacuum', { object, compact: true });
  expect(await change(1023)).toBe('ok');
});

slowTest('requests in progress: a flood on one connection is answered in full', async () => {
  const codes = await Promise.all(range(100_000).map((key) => send('insert', { key: key % 100, value: {} })));
  expect(new Set(codes)).toEqual(new Set(['ok']));
});

slowTest('instructions of regexes: at most 10,000 together', async () => {
  const codeFor = (thousands: number) => count(leaves(thousands, 'regex', 'a{990}'));
  expect([await codeFor(10), await codeFor(11), await codeFor(64)]).toEqual([
    'ok',
    'invalid_criteria',
    'invalid_criteria',
  ]);
});

test('classes of regexes: at most 250 such as \\pL together', async () => {
  // The estimate is the same for each such class, and this one is quick to build.
  const codeFor = (regexes: number) => count(leaves(regexes, 'regex', '\\p{Ogham}'.repeat(50)));
  expect([await codeFor(5), await codeFor(6), await codeFor(64)]).toEqual([
    'ok',
    'invalid_criteria',
    'invalid_criteria',
  ]);
});

slowGroup('one token that fills an SQL request', () => {
  const fill = (part: string) => part.repeat(8_000_000 / Buffer.byteLength(JSON.stringify(part).slice(1, -1)));
  test.each([
    ['word', 'SELECT ', 'é', ''],
    ['word of astral letters', 'SELECT ', '𐐀', ''],
    ['ASCII word after a wide one', "SELECT '€', ", 'x', ''],
    ['number', 'SELECT ', '9', ''],
    ['number that runs into a letter', 'SELECT ', '9', 'x'],
    ['parameter', 'SELECT $', '9', ''],
    ['run of blanks', 'SELECT', ' ', '1'],
    ['comment', 'SELECT 1 ', '/*', ''],
    ['escaped string', "SELECT E'", '\\n', "'"],
    ['dollar tag', 'SELECT $', 'x', ''],
    ['name in a document', "SELECT '€', {", 'x', ': 1}'],
    ['name in a list of fields', 'CREATE TABLE long_name {"€": int, ', 'x', ': int}'],
    ['type in a list of fields', 'CREATE TABLE long_type {"€": ', 'x', '}'],
    ['digits in a document', "SELECT '€', {a: ", '9', '}'],
    ['digits of a size in a document', "SELECT '€', {a: char(", '9', ')}'],
    ['run of blanks in a document', "SELECT '€', {", ' ', '}'],
  ])('%s', async (_, start, part, end) => {
    expect(await sql(start + fill(part) + end)).not.toMatch(/internal_error|unavailable/);
  });
});

test('none of that has logged an error, or taken too much memory', () => {
  expect(server.log()).not.toMatch(/ERROR/);
  if (process.platform !== 'linux') return;
  if (RUNS_SLOW_LIMITS) console.log(`The server's memory peaked at ${peakMegabytes(server.pid)} MB`);
  expect(peakMegabytes(server.pid)).toBeLessThan(MAX_PEAK_MB);
});
