import { expect, test } from 'vitest';
import { keysFound, lettered, objectMaker } from '../support/objects.js';

const make = objectMaker();

/** Each value is the JSON that is sent and, if that differs, the JSON that comes back. They stand in rising order. */
const TYPES = {
  tinyint: { values: [['-128'], ['0'], ['"127"', '127']], bad: ['128', '1.5'] },
  float: {
    values: [['-1.5'], ['0'], ['0.1'], ['16777217', '16777216'], ['3.4e38', '3.4e+38']],
    bad: ['1e39', '1e-50', '"nan"'],
  },
  text: {
    values: [['""'], ['5', '"5"'], [`"${'é'.repeat(70_000)}"`]],
    bad: [`"${'x'.repeat(4 * 2 ** 20 + 1)}"`, '[]'],
  },
  varchar: { values: [['""'], [`"${'x'.repeat(70_000)}"`]], bad: ['{}'] },
  timestamp: {
    values: [
      ['"0001-01-01"', '-62135596800000'],
      ['0'],
      ['"1700000000000"', '1700000000000'],
      ['"2024-02-29T12:00:00.5+02:00"', '1709200800500'],
      ['"2024-02-29 12:00"', '1709208000000'],
    ],
    bad: ['1.5', '"2023-02-29"', '"2024-01-01T00:00:00.0001Z"', '1e18', '"2024-01-01T00:00+25:00"'],
  },
  datetimems: {
    values: [
      ['"0099-12-31"', '"00991231000000000"'],
      ['"20240229235959"', '"20240229235959000"'],
      ['20240229235959001', '"20240229235959001"'],
      ['"2024-02-29T23:59:59.25Z"', '"20240229235959250"'],
    ],
    bad: ['"2024-02-30"', '"2024-01-01T00:00:00+02:00"', '"2024022923595"'],
  },
  time: {
    values: [['"00:00"', '"00:00:00"'], ['"09:05:01"'], ['"23:59:59"']],
    bad: ['"24:00:00"', '"9:5"', '"10:00:00.5"'],
  },
  'timestamp:6': {
    values: [
      ['"0001-01-01T00:00:00.000001Z"', '-62135596799999.999'],
      ['-0.5', '-0.500'],
      ['1700000000000'],
      ['"2024-02-29T12:00:00.123456+02:00"', '1709200800123.456'],
      ['253402300799999.998'],
      ['253402300799999.999'],
    ],
    bad: ['1.0005', '"2024-01-01T00:00:00.0000001Z"', '1e18'],
  },
  timeus: {
    values: [['"00:00"', '"00:00:00"'], ['"00:00:00.000001"'], ['"09:05:01.5"', '"09:05:01.500"']],
    bad: ['"24:00:00"', '"10:00:00.0000005"'],
  },
  decimal: {
    values: [
      ['-1e30', `-1${'0'.repeat(30)}`],
      ['-1.55'],
      ['-1.5'],
      ['0'],
      ['"0.000000000000000000000000000001"', '0.000000000000000000000000000001'],
      ['12345678901234567890.5'],
    ],
    bad: ['"x"', '"NaN"', 'true'],
  },
  'decimal:25,2': { values: [['-3'], ['1.5', '1.50'], ['99999999999999999999999.99']], bad: ['1.005', '1e23'] },
  interval: {
    values: [
      ['"-P1DT0.5S"'],
      ['"-PT0.000001S"'],
      ['"P0D"', '"PT0S"'],
      ['"PT0.000999S"'],
      ['"PT90M"', '"PT1H30M"'],
      ['"P1M-1D"'],
      ['"P5W"', '"P35D"'],
      ['"P14M"', '"P1Y2M"'],
    ],
    bad: ['"P"', '"1 day"', '"PT0.0000001S"', '"P99999Y"'],
  },
  uuid: {
    values: [
      ['"0123456789ABCDEF0123456789abcdef"', '"01234567-89ab-cdef-0123-456789abcdef"'],
      ['"ffffffff-0000-4000-8000-000000000000"'],
    ],
    bad: ['"0123"', '"g1234567-89ab-cdef-0123-456789abcdef"'],
  },
  ipv4: { values: [['"9.0.0.1"'], ['"10.0.0.0"'], ['"255.255.255.255"']], bad: ['"::1"', '"1.2.3.256"', '"01.2.3.4"'] },
  ipv6: {
    values: [['"::"'], ['"::ffff:1.2.3.4"'], ['"2001:DB8:0:0:0:0:0:1"', '"2001:db8::1"'], ['"fe80::"']],
    bad: ['"1.2.3.4"', '"fe80::1%eth0"'],
  },
  ip: { values: [['"9.0.0.1"'], ['"10.0.0.0"'], ['"::1"']], bad: ['"host"'] },
  'enum(low,a:b,"hi")': { values: [['"low"'], ['"a:b"'], ['"\\"hi\\""']], bad: ['"LOW"', '0'] },
  blob: { values: [['""'], ['"AAE"', '"AAE="'], ['"/w=="']], bad: ['"a b"', '"A"', '"AA=A"'] },
  'blob:2': { values: [['"AAE="']], bad: ['"AAEC"'] },
  json: {
    values: [
      ['""'],
      ['"text"'],
      ['12345678901234567890.10'],
      ['[ 1, null ]', '[1,null]'],
      ['{"b":{"\\u00e9":true},"a":"\\u0000"}', '{"b":{"é":true},"a":"\\u0000"}'],
    ],
    bad: ['{"a":1,"a":2}'],
  },
  'int[]': { values: [['["1",null]', '[1,null]'], ['"[2]"', '[2]'], ['[]']], bad: ['[1.5]', '[[1]]', '5', '{}'] },
  'varchar:2[]': { values: [['["ab",1]', '["ab","1"]']], bad: ['["abc"]'] },
  'uuid[]': {
    values: [['["0123456789abcdef0123456789abcdef"]', '["01234567-89ab-cdef-0123-456789abcdef"]']],
    bad: ['["x"]'],
  },
  point: { values: [['[1.5,-2]'], ['{"y":4,"x":3}', '[3,4]']], bad: ['[1]', '[1,2,3]', '[1,null]', '{"x":1}'] },
  'vector:3': { values: [['[0.1,2,16777217]', '[0.1,2,16777216]']], bad: ['[1,2]', '["a",1,2]'] },
};

const insertRaw = async (client, key: string, json: string) =>
  JSON.parse(await client.raw(client.line('insert', { key, value: { v: '@' } }).replace('"@"', () => json)));
const withRaw = async (client, mode: string, parameters: object, json: string) =>
  JSON.parse(await client.raw(client.line(mode, parameters).replace('"@"', () => json)));

test.each(Object.entries(TYPES))(
  '%s is stored, shown, compared, sorted and indexed, and refuses what does not fit',
  async (type, { values, bad }) => {
    const client = await make([`v:${type}`], { none: {} });
    const keys = values.map((_, index) => `k${index}`);
    for (const [index, [sent, shown = sent]] of values.entries()) {
      expect(await insertRaw(client, keys[index], sent)).toMatchObject({ status: 'inserted' });
      expect(await client.text('get', { key: keys[index] })).toBe(`{"v":${shown}}`);
    }
    for (const json of bad) {
      expect((await insertRaw(client, 'bad', json)).code, json.slice(0, 40)).toMatch(/^(invalid_value|value_)/);
    }
    expect(await client.run('get', { keys: ['none', 'bad'] })).toEqual({ none: { v: null }, bad: null });
    for (const indexed of [false, true]) {
      if (indexed) await client.run('add-index', { field: 'v' });
      expect(await keysFound(client, [], { order_by: 'v' })).toBe(['none', ...keys].join(''));
      for (const [index, [sent]] of values.entries()) {
        const count = (op: string) => withRaw(client, 'count', { criteria: { field: 'v', op, value: '@' } }, sent);
        expect([await count('eq'), await count('lt'), await count('neq')], sent.slice(0, 40)).toEqual([
          1,
          index,
          values.length - 1,
        ]);
      }
    }
    const walked = [];
    for (let cursor = null; walked.length === 0 || cursor !== null; ) {
      const page = await client.run('find', { criteria: [], order_by: 'v', order: 'desc', limit: 1, cursor });
      walked.push(...page.rows.map(({ key }) => key));
      cursor = page.cursor;
    }
    expect(walked).toEqual(['none', ...keys].reverse());
    const [sent, shown = sent] = values.at(-1);
    expect(await client.text('aggregate', { aggregates: [{ fn: 'max', field: 'v' }] })).toBe(`{"max_v":${shown}}`);
    expect(await client.run('aggregate', { aggregates: [{ fn: 'count' }], group_by: ['v'] })).toHaveLength(
      values.length + 1,
    );
  },
);

test.each(Object.entries(TYPES))('%s survives its own spec, and CSV out and in', async (type, { values }) => {
  const client = await make([`v:${type}`]);
  const shown = values.filter(([sent]) => sent !== '""' || type === 'json');
  for (const [index, [sent]] of shown.entries()) await insertRaw(client, `k${index}`, sent);
  const { fields } = await client.run('describe-object');
  const copy = await make([fields[0].spec]);
  expect((await copy.run('describe-object')).fields).toEqual(fields);
  await copy.run('bulk-insert-delimited', {
    data: (await client.text('fetch', { format: 'csv' })).replace(/.*\n/, ''),
  });
  expect(await copy.text('fetch')).toBe(await client.text('fetch'));
});

test('a bad spec is refused, with the nearest type as its hint', async () => {
  const client = await make.connect({ dir: 'lab', object: 'never' });
  const specs = [
    'int:5',
    'enum',
    'enum()',
    'enum(a,a)',
    'vector',
    'vector:0',
    'json[]',
    'int[][]',
    'array',
    'variant',
    'varchar:0',
    'blob:9999999',
    'int(4)',
    'time:auto_create',
    'uuid:default=x',
    'enum(a):default=b',
    'json:default={',
  ];
  for (const spec of specs) {
    expect((await client.ask('create-object', { fields: [`v:${spec}`] })).code, spec).toMatch(
      /^invalid_(schema|value)$/,
    );
  }
  expect(await client.ask('create-object', { fields: ['v:timestmp'] })).toMatchObject({
    hint: 'Did you mean "timestamp"?',
  });
});

test('the further types take defaults, and the clock', async () => {
  const before = Date.now();
  const client = await make(
    [
      'made:timestamp:auto_create',
      'seen:timestamp:auto_update',
      'exact:datetimems:auto_create',
      'id:uuid:default=uuid()',
      'state:enum(a,b):default=b',
      'extra:json:default={"a":[1]}',
      'at:time:default=08:30:not_null',
    ],
    { k: { seen: 5 } },
  );
  const record = await client.run('get', { key: 'k' });
  expect(record).toEqual({
    made: expect.any(Number),
    seen: 5,
    exact: expect.stringMatching(/^\d{17}$/),
    id: expect.stringMatching(/^[0-9a-f-]{36}$/),
    state: 'b',
    extra: { a: [1] },
    at: '08:30:00',
  });
  expect(record.made).toBeGreaterThanOrEqual(before);
  const { record: updated } = await client.run('update', { key: 'k', value: { state: null }, return_record: true });
  expect(updated).toEqual({ ...record, state: null, seen: expect.any(Number) });
  expect(updated.seen).toBeGreaterThanOrEqual(record.made);
});

test('NULL fails a comparison and its negation, is found by nexists, and is skipped by aggregates', async () => {
  const client = await make(['v:tinyint'], lettered([null, 0, 4]));
  const leaf = { field: 'v', op: 'gt', value: 1 };
  expect([
    await keysFound(client, leaf),
    await keysFound(client, { not: leaf }),
    await keysFound(client, { field: 'v', op: 'nexists' }),
  ]).toEqual(['c', 'b', 'a']);
  expect(await keysFound(client, { not: { ...leaf, value: null } })).toBe('');
  expect(
    await client.run('aggregate', { aggregates: ['avg', 'count', 'min'].map((fn) => ({ fn, field: 'v' })) }),
  ).toEqual({ avg_v: 2, count_v: 2, min_v: 0 });
});

test.each([false, true])(
  'a path into JSON is filtered, sorted, grouped, summed and shown (indexed: %s)',
  async (indexed) => {
    const values = [10, 9.5, '10', 'red', true, null, [1, 'x'], -1e30, 'Red', 1e1].map((n) => ({
      n,
      deep: { list: [{ n }] },
    }));
    const client = await make(
      ['v:json'],
      { ...lettered(values), z: { v: 'no object' } },
      { indexes: indexed ? ['v.n'] : [] },
    );
    const found = (op: string, value?, more = {}) => keysFound(client, { field: 'v.n', op, value, ...more });
    expect([
      await found('eq', 10),
      await found('eq', '10'),
      await found('eq', true),
      await found('eq', [1, 'x']),
    ]).toEqual(['aj', 'acj', 'e', 'g']);
    expect([
      await found('gt', 9.5),
      await found('lt', 10),
      await found('gte', 'a'),
      await found('between', [9, 9.75]),
    ]).toEqual(['aj', 'bh', 'd', 'b']);
    expect([
      await found('nexists'),
      await found('starts', 'r'),
      await found('eq', 'RED', { ignore_case: true }),
      await found('has', 'x'),
    ]).toEqual(['fz', 'd', 'di', 'g']);
    expect(await keysFound(client, { 'v.deep.list[0].n': 9.5 })).toBe('b');
    expect(await keysFound(client, { field: 'v.n', op: 'exists' }, { order_by: 'v.n', excludedKeys: 'j' })).toBe(
      'ehbacidg',
    );
    expect(await client.run('find', { criteria: { key: 'h' }, fields: 'v.n' })).toEqual([
      { key: 'h', value: { 'v.n': '-1e+30' } },
    ]);
    const criteria = { field: 'v.n', op: 'gt', value: 0 };
    expect(
      await client.run('aggregate', {
        criteria,
        group_by: ['v.n'],
        aggregates: [{ fn: 'sum', field: 'v.n', alias: 's' }],
      }),
    ).toEqual([
      { 'v.n': '9.5', s: 9.5 },
      { 'v.n': '10', s: 20 },
    ]);
    if (!indexed) return;
    const walked = [];
    for (let cursor = null; walked.length === 0 || cursor !== null; ) {
      const page = await client.run('find', { criteria: [], order_by: 'v.n', limit: 1, cursor });
      walked.push(...page.rows.map(({ key }) => key));
      cursor = page.cursor;
    }
    expect(walked.join('')).toBe(await keysFound(client, [], { order_by: 'v.n' }));
    expect((await client.run('describe-object')).indexes).toEqual(['v.n']);
  },
);

test('arrays and points have paths too, and other types none', async () => {
  const client = await make(['at:point', 'tags:text[]', 'n:int'], {
    a: { at: [1, 5], tags: ['x'] },
    b: { at: [2, 3], tags: ['y', 'x'] },
  });
  expect([await keysFound(client, { 'at.y': 3 }), await keysFound(client, { 'tags.0': 'x' })]).toEqual(['b', 'a']);
  for (const field of ['n.x', 'at.z', 'tags.first']) {
    expect(await client.ask('count', { criteria: { [field]: 1 } })).toMatchObject({ code: 'unknown_field' });
  }
});
