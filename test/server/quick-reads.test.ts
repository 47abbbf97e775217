/** Requests that the main thread serves by a shortcut, each held to the general way. Spies show that it was taken. */
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, beforeAll, describe, expect, test, vi } from 'vitest';
import { Table } from '../../dist/engine/tables/table.js';
import { GetRun } from '../../dist/frontends/json/pipelines/get-runs.js';
import { WriteRun } from '../../dist/frontends/json/pipelines/write-runs.js';
import { RemoteTask } from '../../dist/session/sql/remote-task.js';
import { nodeHost } from '../../dist/storage/host.js';
import { DirectReads } from '../../dist/storage/shard/direct-reads.js';
import type { Client } from '../support/client.js';
import { Random, range, SEED } from '../support/random.js';
import { filesUnder, startInProcess, temporaryFolder, until } from '../support/servers.js';

const random = new Random(SEED);
const SETTINGS = { WORKERS: 2, SYNC: 'none' };
const ROOT = { auth: 'token-of-root' };
let server: Awaited<ReturnType<typeof startInProcess>>;

beforeAll(async () => {
  const folder = temporaryFolder();
  mkdirSync(join(folder, 'db'));
  writeFileSync(join(folder, 'db/tokens.conf'), `${ROOT.auth}\n`);
  server = await startInProcess(folder, { ...SETTINGS, DISABLE_LOCALHOST_TRUST: 1 });
});

afterEach(() => vi.restoreAllMocks());

/** Sends the lines in as many pieces, cut anywhere. A piece waits for the replies to the whole lines before it. */
async function pipelined(client: Client, lines: string[], pieces = 1): Promise<string[]> {
  const bytes = Buffer.from(`${lines.join('\n')}\n`);
  const ends = [...range(pieces - 1).map(() => random.below(bytes.length)), bytes.length].sort((a, b) => a - b);
  const replies: string[] = [];
  for (const [place, end] of ends.entries()) {
    const piece = bytes.subarray(ends[place - 1] ?? 0, end);
    client.socket.write(piece);
    replies.push(...(await Promise.all([...piece.filter((byte) => byte === 0x0a)].map(() => client.next()))));
  }
  return replies;
}

describe('pipelined gets', () => {
  const KEYS = ['a', 'b', 'ab', '7', 'é', 'q"', 'q\\', '\x7f', 'x'.repeat(12)];
  const PLAIN = ['"a"', '"b"', '"ab"', '"7"', '"absent"', `"${'x'.repeat(12)}"`];
  const ODD = [
    '""',
    '7',
    'null',
    '"é"',
    '"\\u0061"',
    '"q\\""',
    '"q\\\\"',
    '"q\\"',
    '"\x7f"',
    '"\t"',
    '"a',
    '"a" ',
    '"a","key":"b"',
    `"${'x'.repeat(13)}"`,
  ];
  const ENDINGS = [
    '}',
    '}',
    '}\r',
    ' } ',
    ',"timeout_ms":900}',
    ',"fields":"n"}',
    ',"auth":"token-of-gets"}',
    ',"auth":"token-of-else"}',
    '}}',
  ];
  const get = (key: string, ending = '}', dir = 'gets') =>
    `{"mode":"get","dir":"${dir}","object":"o",${ending.includes('auth') ? '' : `"auth":"${ROOT.auth}",`}"key":${key}${ending}`;

  async function filled(dir: string) {
    const client = await server.connect({ ...ROOT, dir, object: 'o' });
    await client.run('create-object', { fields: ['n:int', 'error:int'], max_key: 12, if_not_exists: true });
    await client.run('bulk-insert', { records: KEYS.map((key, n) => ({ key, value: { n } })) });
    return client;
  }

  function someLines(client: Client, mayAbort: boolean): string[] {
    const ending = random.pick(ENDINGS);
    const gets = range(random.pick([1, 5, 40])).map(() =>
      get(random.pick(random.chance(0.1) ? ODD : PLAIN), random.chance(0.05) ? random.pick(ENDINGS) : ending),
    );
    const key = random.pick(KEYS);
    const insert = client.line('insert', { key, value: { n: random.below(99) } });
    const write = random.pick([insert, client.line('delete', { key })]);
    const inTransaction = mayAbort
      ? [insert, ...gets]
      : [client.line('insert', { key: 'a', value: { n: 1 } }), get('"a"'), get('"a"')];
    return random.pick([
      ...range(6).map(() => gets),
      [write, ...gets],
      [client.line('begin', { object: undefined }), ...inTransaction, client.line('rollback', { object: undefined })],
    ]);
  }

  async function counts(client: Client): Promise<number[]> {
    const text = await client.text('stats-prom', { dir: undefined, object: undefined });
    const figures = [
      'seconds_count{mode="get"}',
      'errors_total{mode="get",code="not_found"}',
      'requests_total{tenant="gets"}',
      'received_bytes_total{tenant="gets"}',
    ];
    return figures.map((name) => Number(text.split(`${name} `)[1]?.split('\n')[0] ?? 0));
  }

  async function outcomeOf(send: (client: Client) => Promise<string[]>) {
    const client = await filled('gets');
    const before = await counts(client);
    const replies = (await send(client)).map((reply) => reply.replace(/"(snapshot|commit|transaction)":\d+/g, ''));
    return { replies, counts: (await counts(client)).map((count, place) => count - before[place]) };
  }

  // A get that overlaps the failure of its transaction has run, and is counted so.
  test.each([
    ['are answered and counted as those sent one at a time', false],
    ['are answered as those sent one at a time in a transaction that fails', true],
  ])('%s', async (_, mayAbort) => {
    const step = vi.spyOn(GetRun.prototype, 'step').mockClear();
    const admin = await filled('gets');
    await admin.run('add-token', { token: 'token-of-gets', perm: 'r' });
    await (await filled('else')).run('add-token', { token: 'token-of-else', perm: 'r' });
    const lines = range(50).flatMap(() => someLines(admin, mayAbort));
    const alone = await outcomeOf(async (client) => {
      const replies: string[] = [];
      for (const line of lines) replies.push(await client.raw(line));
      return replies;
    });
    expect(step).not.toHaveBeenCalled();
    expect(alone.replies.join()).toContain('auth_failed');
    expect(Math.min(...alone.counts)).toBeGreaterThan(0);
    const together = await outcomeOf((client) => pipelined(client, lines, 100));
    expect(together.replies).toEqual(alone.replies);
    if (!mayAbort) expect(together.counts).toEqual(alone.counts);
    expect(step.mock.calls.length).toBeGreaterThan(10);
  });

  test('see every kind of write before them, and wait only for those that may touch their key', async () => {
    const client = await filled('mixed');
    const lookUp = vi.spyOn(Table.prototype, 'lookUp');
    const [lines, expected, model] = [[], [], new Map()];
    for (const n of range(1500)) {
      const [key, other] = [`k${random.below(400)}`, `k${random.below(400)}`];
      const insert = { mode: 'insert', key, value: { n } };
      const write = random.pick([
        ...range(200).fill(insert),
        { mode: 'batch', object: undefined, ops: [{ ...insert, object: 'o' }] },
        { mode: 'bulk-insert', records: [{ key, value: { n } }] },
      ]);
      const asked = random.chance(0.2) ? key : other;
      lines.push(client.line(write.mode, write), client.line('get', { key: asked }));
      expected.push(model.set(key, n).get(asked));
    }
    const replies = (await pipelined(client, lines, 5)).filter((_, place) => place % 2 === 1);
    expect(replies.map((reply) => JSON.parse(reply).n)).toEqual(expected);

    lookUp.mockClear();
    const [write, read] = [client.line('insert', { key: 'k1', value: { n: 1 } }), client.line('get', { key: 'a' })];
    await pipelined(client, [write, read]);
    expect(lookUp).not.toHaveBeenCalled();
  });

  test('are held to expiry and to a rate limit', async () => {
    const client = await filled('ruled');
    const codesOf = async (lines: string[]) => (await pipelined(client, lines)).map((reply) => JSON.parse(reply).code);
    await client.run('insert', { key: 'brief', value: {}, ttl_seconds: 60 });
    const gets = ['"a"', '"brief"', '"b"'].map((key) => get(key, '}', 'ruled'));
    expect(await codesOf(gets)).toEqual([undefined, undefined, undefined]);
    const now = vi.spyOn(nodeHost(() => {}).clock, 'now').mockReturnValue(Date.now() + 61_000);
    expect(await codesOf(gets)).toEqual([undefined, 'not_found', undefined]);
    now.mockRestore();
    await client.run('set-dir', { object: undefined, max_requests_per_second: 1 });
    expect(await codesOf(range(20).map(() => gets[0]))).toContain('rate_limited');
  });
});

describe('pipelined writes', () => {
  const nested = (depth: number) => `{"any":${'['.repeat(depth)}${']'.repeat(depth)}}`;
  const ODD_KEYS = ['""', '7', '"é"', '"\\u0061"', '"q\\"', '"a","key":"b"', `"${'x'.repeat(13)}"`];
  const ODD_VALUES = [
    ...['null', '{}', ' {"n":1} ', '{"n":"x"}', '{"n":1,"n":2}', '{"other":1}', '{"n":1}}', '{"n":1', '[]', ''],
    ...[
      '{"n":1},"if_not_exists":true',
      '{"n":1},"value":{}',
      '{"n":{"$incr":1}}',
      '{"text":"\\ud800"}',
      '{"text":"é\\n"}',
    ],
    ...[`{"text":"${'x'.repeat(30)}"}`, nested(127), nested(128), nested(129)],
  ];
  const ODD_CONDITIONS = ['null', '[]', '[] ', '{"n":1}', '[],"dry_run":true', '[{"field":"none"}]', ''];
  const ENDINGS = ['}', '}', '}\r', ',"timeout_ms":900}', ',"timeout_ms":-1}', ',"ttl_seconds":900}', '}}'];
  const TABLES = {
    plain: { fields: ['n:int', 'text:varchar:20:default=none'], indexes: ['n'] },
    nesting: { fields: ['n:int', 'text:varchar:20', 'any:json'] },
    counted: { fields: ['n:int', 'text:varchar:20', 'id:long:default=seq(ids)'] },
  };

  function someLines(): string[] {
    const [object, ending] = [random.pick(Object.keys(TABLES)), random.pick(ENDINGS)];
    const token = random.chance(0.1) ? 'token-of-reader' : ROOT.auth;
    const head = (mode: string) => `{"mode":"${mode}","dir":"inserts","object":"${object}","auth":"${token}","key":`;
    const key = () => (random.chance(0.03) ? random.pick(ODD_KEYS) : `"k${random.below(50)}"`);
    const value = () => (random.chance(0.1) ? random.pick(ODD_VALUES) : `{"n":${random.below(1000)}}`);
    const [mode, isConditional] = [random.pick(['insert', 'update']), random.chance(0.4)];
    const test = () =>
      random.chance(0.05) ? random.pick(ODD_CONDITIONS) : `[{"field":"n","op":"lt","value":${2 * random.below(300)}}]`;
    const line = () => `${head(mode)}${key()},"value":${value()}${isConditional ? `,"if":${test()}` : ''}${ending}`;
    return [...range(random.pick([2, 8, 70])).map(line), ...range(3).map(() => `${head('get')}${key()}}`)];
  }

  async function outcomeOf(send: (client: Client) => Promise<string[]>) {
    const client = await server.connect({ ...ROOT, dir: 'inserts' });
    for (const [object, table] of Object.entries(TABLES)) {
      await client.ask('drop-object', { object });
      await client.run('create-object', { object, max_key: 12, ...table });
    }
    await client.ask('add-token', { token: 'token-of-reader', perm: 'r' });
    const figures = async () => {
      const text = await client.text('stats-prom', { dir: undefined });
      const names = [
        'seconds_count{mode="insert"}',
        'seconds_count{mode="update"}',
        'received_bytes_total{tenant="inserts"}',
      ];
      return names.map((name) => Number(text.split(`${name} `)[1]?.split('\n')[0] ?? 0));
    };
    const before = await figures();
    const replies = await send(client);
    const counts = (await figures()).map((count, place) => count - before[place]);
    const stored = await Promise.all(Object.keys(TABLES).map((object) => client.run('fetch', { object })));
    return { replies, counts, stored };
  }

  test('are answered, stored and counted as those sent one at a time', async () => {
    const step = vi.spyOn(WriteRun.prototype, 'step');
    const lines = range(120).flatMap(someLines);
    const alone = await outcomeOf(async (client) => {
      const replies: string[] = [];
      for (const line of lines) replies.push(await client.raw(line));
      return replies;
    });
    expect(step).not.toHaveBeenCalled();
    for (const code of ['auth_failed', 'condition_not_met']) expect(alone.replies.join()).toContain(code);
    expect(await outcomeOf((client) => pipelined(client, lines, 20))).toEqual(alone);
    expect(step.mock.calls.length).toBeGreaterThan(20);
  });

  test.each([
    ['max_bytes', 2000, 'quota_exceeded'],
    ['max_requests_per_second', 5, 'rate_limited'],
  ])('are held to %s', async (limit, amount, code) => {
    const client = await server.connect({ ...ROOT, dir: code, object: 'o' });
    await client.run('create-object', { fields: ['n:int'] });
    await client.run('set-dir', { object: undefined, [limit]: amount });
    const lines = range(100).map((n) => client.line('insert', { key: `k${n}`, value: { n } }));
    const codes = (await pipelined(client, lines)).map((reply) => JSON.parse(reply).code);
    expect([codes[0], codes[99]]).toEqual([undefined, code]);
  });
});

describe('SQL lookups', () => {
  const NUMBERS = [
    '0',
    '7',
    '007',
    '127',
    '300',
    '70000',
    '2147483648',
    '999999999999999',
    '9007199254740993',
    '-7',
    '7.0',
    '7.5',
    "'7'",
    'NULL',
    '7 OR 1 = 1',
  ];
  const TEXTS = [
    '',
    'a',
    'A',
    'a ',
    'é😀',
    'a\\',
    '?',
    '$1',
    '--',
    '"',
    "a' OR ''='",
    '7',
    'k7',
    '\n',
    'far too long for it',
  ];
  const INTEGERS = ['n', 'tiny', 'small', 'big', 'octet', 'real'];
  const quoted = (text: string) => `'${text.replaceAll("'", "''")}'`;
  let client: Client;

  const ask = async (sql: string, params?: string, asker = client) => {
    const reply = JSON.parse(
      await asker.raw(asker.line('sql', { sql }).replace(/}$/, () => (params ? `,"params":[${params}]}` : '}'))),
    );
    return (
      reply.code ?? {
        ...reply,
        rows: sql.includes('ORDER') ? reply.rows : reply.rows.map((row) => JSON.stringify(row)).sort(),
      }
    );
  };
  const run = (sql: string) => client.run('sql', { sql });

  beforeAll(async () => {
    client = await server.connect({ ...ROOT, dir: 'sql' });
    const typed = [
      'n:int',
      'tiny:tinyint',
      'small:short:nullable',
      'big:long',
      'octet:byte',
      'real:double:nullable',
      'name:varchar:12',
      'note:text:nullable',
      'pad:text',
    ];
    const recordOf = (n: number) => ({
      n,
      tiny: n % 128,
      small: random.pick([null, 0, 7, -7, 300]),
      big: random.pick(['0', '7', '2147483648', '999999999999999', '9007199254740993']),
      octet: n % 256,
      real: random.pick([null, 0, 7, 7.5, -7, 300]),
      name: TEXTS[n + 1]?.slice(0, 12) ?? `name${n}`,
      note: random.pick([null, ...TEXTS]),
      pad: 'x'.repeat(2000),
    });
    for (const [object, primaryKey] of [['keyed'], ['numbered', ['n']], ['named', ['name']]]) {
      await client.run('create-object', { object, fields: typed, indexes: ['big', 'note'], primary_key: primaryKey });
      const records = range(140).map((n) => ({
        key: primaryKey ? undefined : `k${n}`,
        value: recordOf(n),
      }));
      await client.run('bulk-insert', { object, records });
    }
    await client.run('create-object', { object: 'notes', fields: [], documents: true });
    await client.run('insert', { object: 'notes', key: 'r1', value: { n: 1 } });
  });

  /** One statement, with several values. No shard can judge the general form's second condition. */
  async function compareSome(): Promise<void> {
    const table = random.pick(['keyed', 'numbered', 'named']);
    const column = random.pick([...INTEGERS, 'n', 'name', 'name', 'note', ...(table === 'keyed' ? ['key'] : [])]);
    const [shown, ending] = random.pick([
      ['n, name', ''],
      ['count(*)', ';'],
      ['big AS b, n', 'ORDER BY n DESC LIMIT 3 OFFSET 1'],
    ]);
    const select = (condition: string) => `SELECT ${shown} FROM ${table} WHERE ${condition} ${ending}`;
    const [isInteger, hasParameter] = [INTEGERS.includes(column), random.chance(0.5)];
    const operator = random.pick(['=', '=', '=', '<>', '<', '<=', '>', '>=']);
    const more = random.pick(['', '', ' AND note IS NOT NULL', ...(hasParameter ? [] : [' AND n BETWEEN 3 AND #'])]);
    for (const place of range(5)) {
      const value = place === 0 ? '7' : random.pick(isInteger ? NUMBERS : TEXTS);
      const params = hasParameter ? (isInteger ? value : JSON.stringify(value)) : undefined;
      const literal = isInteger ? value : quoted(value);
      const condition = `${column} ${operator} ${hasParameter ? '?' : literal}${more.replace('#', `${30 * place}`)}`;
      const general = await ask(select(`(${condition}) AND abs(n) >= 0`), params);
      expect(await ask(select(condition), params), `${select(condition)} with ${params}`).toEqual(general);
    }
  }

  test('give what the general way does, in a transaction too', async () => {
    for (const round of range(Number(process.env.ROUNDS ?? 1) * 20)) {
      if (round % 20 === 14)
        await run('BEGIN; DELETE FROM numbered WHERE n = 7; UPDATE keyed SET big = 7 WHERE n < 50');
      await compareSome();
      if (round % 20 === 19) await run('ROLLBACK');
    }
  });

  test.each([
    ['SELECT n FROM numbered WHERE n = #', '8', [[8]]],
    ["SELECT n FROM named WHERE name = '#'", 'name20', [[20]]],
    ["SELECT n FROM keyed WHERE key = '#'", 'k20', [[20]]],
    ["SELECT count(*) FROM notes WHERE _id = '#'", 'r1', [[1]]],
    ['SELECT count(*) FROM notes WHERE _ver = #', '2', [[0]]],
    ['SELECT count(*) FROM keyed WHERE octet = #', '300', [[0]]],
    ['SELECT count(*) FROM keyed WHERE n BETWEEN 3 AND # AND name IS NOT NULL', '9', [[7]]],
    ['SELECT count(*) FROM keyed WHERE real > #', '300', [[0]]],
    ['SELECT n FROM keyed WHERE tiny = ? ORDER BY n LIMIT 1', '8', [[8]]],
  ])('%s needs no planning the second time', async (form, value, rows) => {
    const askFor = (given: string) => ask(form.replace('#', given), form.includes('?') ? given : undefined);
    await askFor('1');
    const start = vi.spyOn(RemoteTask.prototype, 'start');
    expect((await askFor(value)).rows.map(String)).toEqual(
      rows.map((row) => (form.includes('ORDER') ? String(row) : JSON.stringify(row))),
    );
    expect(start).not.toHaveBeenCalled();
  });

  test('give a caller nothing that another has planned on a table beyond its rights', async () => {
    const sql = 'SELECT count(*) FROM named WHERE n = 7';
    await client.run('add-token', { token: 'token-of-keyed', object: 'keyed', perm: 'r' });
    const limited = await server.connect({ auth: 'token-of-keyed', dir: 'sql' });
    const refusal = await ask(sql, undefined, limited);
    expect(refusal).toBeTypeOf('string');
    expect(await ask(sql)).toMatchObject({ rows: ['[1]'] });
    expect(await ask(sql, undefined, limited)).toBe(refusal);
  });

  test('are planned anew after a change of the schema', async () => {
    const sql = 'SELECT count(*) FROM keyed WHERE octet = 7';
    expect(await ask(sql)).toMatchObject({ rows: ['[1]'] });
    await run('ALTER TABLE keyed DROP COLUMN octet');
    expect(await ask(sql)).toBeTypeOf('string');
    await run('ALTER TABLE keyed ADD COLUMN octet INT DEFAULT 7');
    expect(await ask(sql)).toMatchObject({ rows: ['[140]'] });
  });
});

test('a pipeline of indexed finds leaves the rest to the workers once it has had its share of a turn', async () => {
  const client = await server.connect({ ...ROOT, dir: 'turns', object: 'o' });
  await client.run('create-object', { fields: ['n:int'], indexes: ['n'] });
  await client.run('bulk-insert', { records: range(300).map((n) => ({ key: `k${n}`, value: { n } })) });
  const find = { criteria: [], order_by: 'n', offset: 3, limit: 150 };
  await client.run('find', find); // The index catches up with the load.
  const inWorkers = vi.spyOn(Table.prototype, 'find');
  const page = await client.text('find', find);
  expect(JSON.parse(page).map(({ value }) => value.n)).toEqual(range(153).slice(3));
  expect(inWorkers).not.toHaveBeenCalled();
  expect(new Set(await pipelined(client, range(60).fill(client.line('find', find))))).toEqual(new Set([page]));
  expect(inWorkers).toHaveBeenCalled();
  expect(inWorkers.mock.calls.length).toBeLessThan(45);
});

describe('evicted entries', () => {
  /** So many that even their compressed form outgrows the cache. */
  const ROWS = 2800;
  const textOf = (n: number, life: number) =>
    `<${life}-${n}>`.padEnd(n % 2 === 0 ? 2000 : 900, Math.sqrt(n + 2).toString(36));
  const load = (client: Client, life: number, numbers = range(ROWS)) =>
    client.run('bulk-insert', { records: numbers.map((n) => ({ key: `k${n}`, value: { text: textOf(n, life) } })) });
  const read = async (client: Client, numbers: number[]) =>
    (
      await pipelined(
        client,
        numbers.map((n) => client.line('get', { key: `k${n}` })),
      )
    ).map((reply) => JSON.parse(reply));

  async function expectLife(client: Client, life: number): Promise<void> {
    const numbers = range(150).map(() => random.below(ROWS));
    const replies = await read(client, numbers);
    expect(numbers.filter((n, place) => replies[place].text !== textOf(n, life))).toEqual([]);
  }

  async function started(settings: object) {
    const folder = temporaryFolder();
    writeFileSync(join(folder, 'db.key'), random.bytes(32));
    const small = await startInProcess(folder, { ...SETTINGS, WORKERS: 1, CACHE_MB: 1, ...settings });
    const client = await small.connect({ dir: 'cold', object: 'o' });
    await client.run('create-object', { fields: ['text:text'] });
    await load(client, 0);
    return { folder, client, other: await small.connect(client.defaults) };
  }

  test.each([
    ['plain', {}],
    [
      'encrypted and partly compressed',
      { ENCRYPTION_KEY_FILE: 'db.key', COMPRESSION: 'lz4', COMPRESSION_MIN_BYTES: 1500 },
    ],
  ])('are right through compaction, a drop and damage: %s', async (_, settings) => {
    const direct = vi.spyOn(DirectReads.prototype, 'read');
    const { folder, client, other } = await started({ ...settings, HISTORY_RETAIN: 0 });
    await load(client, 1);
    await expectLife(client, 1);
    await Promise.all([other.run('vacuum'), expectLife(client, 1)]);
    await expectLife(client, 1);
    await client.run('drop-object');
    await client.run('create-object', { fields: ['text:text'] });
    await load(client, 2);
    await expectLife(client, 2);
    expect(direct).toHaveReturnedWith(true);

    for (const path of filesUnder(folder, '.shard')) {
      const bytes = readFileSync(path);
      for (let at = 1000; at < bytes.length; at += 3000) bytes[at] ^= 1;
      writeFileSync(path, bytes);
    }
    const numbers = range(300).map(() => random.below(ROWS));
    const outcomes = (await read(client, numbers)).map(
      ({ code, text }, place) => code ?? text === textOf(numbers[place], 2),
    );
    expect(new Set(outcomes)).toEqual(new Set([true, 'data_damaged']));
  });

  test('a record that is read often comes back into the cache', async () => {
    const { client } = await started({});
    await load(client, 1);
    const direct = vi.spyOn(DirectReads.prototype, 'read');
    let evicted = -1;
    while (direct.mock.calls.length === 0) await read(client, [++evicted % ROWS]);
    await until(async () => {
      direct.mockClear();
      await read(client, range(20).fill(evicted));
      return direct.mock.calls.length === 0;
    });
  });
});
