import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { lettered, objectMaker } from '../support/objects.js';
import { Random, range, SEED } from '../support/random.js';

const make = objectMaker({ WORKERS: 3 });
const all = (client) => client.run('find', { criteria: [], format: 'dict' });

test('return_record gives the record as written, as it would be, or as it was', async () => {
  const client = await make(['n:int', 't:varchar:8:default=x']);
  const ask = (mode: string, more = {}) => client.run(mode, { key: 'k', return_record: true, ...more });
  expect(await ask('insert', { value: { n: 1 } })).toEqual({ status: 'inserted', key: 'k', record: { n: 1, t: 'x' } });
  expect(await ask('update', { value: { n: 2 }, dry_run: true })).toMatchObject({
    status: 'would_update',
    record: { n: 2, t: 'x' },
  });
  expect(await ask('delete')).toMatchObject({ status: 'deleted', record: { n: 1, t: 'x' } });
  expect(await ask('delete')).toEqual({ status: 'not_found', key: 'k' });
});

test('$incr is exact and atomic, and a sum out of range writes nothing', async () => {
  const client = await make(['b:byte', 'big:long', 'price:numeric:8,2', 'f:float', 't:text'], {
    k: { b: 200, big: '9007199254740992' },
    other: {},
  });
  const others = await Promise.all(range(4).map(() => make.connect(client.defaults)));
  await Promise.all(
    others.flatMap((other) =>
      range(25).map(() =>
        other.run('update', {
          key: 'k',
          value: { b: { $incr: -1 }, big: { $incr: 1 }, price: { $incr: '0.01' }, f: { $incr: 0.5 } },
        }),
      ),
    ),
  );
  const expected = '{"b":100,"big":9007199254741092,"price":1,"f":50,"t":null}';
  expect(await client.text('get', { key: 'k' })).toBe(expected);
  const value = { b: { $incr: 156 } };
  for (const [mode, request] of [
    ['update', { key: 'k', value }],
    ['bulk-update', { records: { other: value, k: value } }],
    ['bulk-update', { criteria: { field: 'b', op: 'exists' }, value }],
  ]) {
    expect(await client.ask(mode, request)).toMatchObject({ code: 'value_out_of_range' });
  }
  for (const [mode, wrong] of [
    ['insert', value],
    ['update', { t: { $incr: 1 } }],
    ['update', { b: { $incr: 0.5 } }],
    ['update', { b: { $incr: 1, by: 2 } }],
    ['update', { b: { $incr: '' } }],
  ]) {
    expect(await client.ask(mode, { key: 'k', value: wrong })).toMatchObject({ code: 'invalid_value' });
  }
  expect(await client.text('get', { key: 'k' })).toBe(expected);
  await client.run('bulk-update', { records: range(3).map(() => ({ key: 'other', value: { b: { $incr: 2 } } })) });
  expect(await client.run('get', { key: 'other' })).toMatchObject({ b: 6 });
});

test('auto_key makes the keys that are left out, and never overwrites with one', async () => {
  const client = await make(['n:int'], { 3: { n: 30 } }, { auto_key: 'seq(id)' });
  expect(await client.run('insert', { value: { n: 1 } })).toEqual({ status: 'inserted', key: '1' });
  expect(
    await client.ask('bulk-insert', {
      records: [{ value: { n: 2 } }, { value: { n: 3 } }, { key: 'x', value: {} }, { value: { n: 4 } }],
    }),
  ).toMatchObject({ inserted: 3, errors: 1, rejected: [{ index: 1, key: '3' }], keys: ['2', '4'] });
  expect(await client.run('bulk-insert-delimited', { data: ',5\n' })).toEqual({ inserted: 1, keys: ['5'] });
  expect(await all(client)).toEqual({ 1: { n: 1 }, 2: { n: 2 }, 3: { n: 30 }, 4: { n: 4 }, 5: { n: 5 }, x: { n: 0 } });
  expect(await client.run('describe-object')).toMatchObject({ auto_key: 'seq(id)' });
  const random = await make(['n:int'], {}, { auto_key: 'uuid' });
  expect((await random.run('insert', { value: {} })).key).toMatch(/^[0-9a-f]{8}-[0-9a-f]{4}-4/);
  expect(
    await random.ask('create-object', { object: 'never', fields: ['n:int'], auto_key: 'uuid', max_key: 8 }),
  ).toMatchObject({ code: 'invalid_request' });
});

test('every kind of index is accepted, and is the same tree', async () => {
  const client = await make(['a:int', 'b:bool', 'c:varchar:8'], {}, { indexes: ['a:btree', 'b:bitmap'] });
  expect(await client.run('add-index', { fields: ['a', 'c:trigram'] })).toEqual({ status: 'indexed', count: 1 });
  expect(await client.run('remove-index', { field: 'b:bitmap' })).toMatchObject({ status: 'removed' });
  expect((await client.run('describe-object')).indexes).toEqual(['a', 'c']);
  expect(await client.ask('add-index', { field: 'a:uniq' })).toMatchObject({
    code: 'invalid_schema',
    hint: 'Did you mean "unique"?',
  });
});

test('a unique index refuses a second holder through every kind of write', async () => {
  const client = await make(['v:varchar:8', 'n:int'], lettered(['x', 'y', '', '']), { indexes: ['v:unique'] });
  const before = await all(client);
  const refused = [
    ['insert', { key: 'new', value: { v: 'x' } }],
    ['update', { key: 'b', value: { v: 'x' } }],
    ['update', { key: 'b', value: { v: 'x' }, dry_run: true }],
    ['bulk-update', { records: { c: { v: 'z' }, d: { v: 'z' } } }],
    ['bulk-update', { criteria: { v: '' }, value: { v: 'z' } }],
    ['bulk-update-delimited', { data: 'c,y' }],
  ];
  for (const [mode, request] of refused) {
    expect(await client.ask(mode, request), mode).toMatchObject({ code: 'unique_violation' });
  }
  expect(await client.ask('insert', { key: 'a', value: { v: 'q' }, if_not_exists: true })).toMatchObject({
    code: 'condition_not_met',
    current: before.a,
  });
  expect(await all(client)).toEqual(before);
  await client.run('insert', { key: 'a', value: { v: 'x', n: 1 } });
  await client.run('bulk-update', { records: { a: { v: 'y' }, b: { v: 'x' } } });
  const records = [
    ['e', 'x'],
    ['f', 'new'],
    ['g', 'new'],
    ['b', 'freed'],
    ['h', 'x'],
  ].map(([key, v]) => ({ key, value: { v } }));
  expect(await client.ask('bulk-insert', { records })).toMatchObject({
    inserted: 2,
    skipped: 0,
    errors: 2,
    rejected: [
      { index: 0, key: 'e' },
      { index: 2, key: 'g' },
    ],
  });
  expect(
    Object.entries(await all(client))
      .map(([key, { v }]) => key + (v ?? ''))
      .sort(),
  ).toEqual(['ay', 'bfreed', 'c', 'd', 'fnew', 'hx']);
});

test('a unique index on a+b compares part by part, and is not added over records that break it', async () => {
  const client = await make(['a:varchar:4', 'b:varchar:4'], {
    one: { a: 'ab', b: 'c' },
    two: { a: 'a', b: 'bc' },
    three: { a: 'a', b: 'x' },
  });
  await client.run('add-index', { field: 'a+b:unique' });
  expect(await client.ask('insert', { key: 'four', value: { a: 'a', b: 'bc' } })).toMatchObject({
    code: 'unique_violation',
  });
  expect(await client.ask('add-index', { field: 'a:unique' })).toMatchObject({ code: 'unique_violation' });
  expect((await client.run('describe-object')).indexes).toEqual(['a+b:unique']);
  await client.run('insert', { key: 'four', value: { a: 'a' } });
  await client.run('vacuum', { splits: 16 });
  expect(await client.ask('update', { key: 'four', value: { b: 'x' } })).toMatchObject({ code: 'unique_violation' });
});

test('under racing writers, a unique index that was added holds', async () => {
  const random = new Random(SEED);
  const client = await make(['v:int'], Object.fromEntries(range(3000).map((n) => [`k${n}`, { v: 1000 + n }])));
  const writers = await Promise.all(range(4).map(() => make.connect(client.defaults)));
  const adding = client.ask('add-index', { field: 'v:unique' });
  const race = async (writer) => {
    for (const _ of range(60)) {
      await writer.ask('insert', { key: `k${random.below(40)}`, value: { v: random.below(60) } });
    }
  };
  await Promise.all(writers.map(race));
  const twins = () =>
    client.run('aggregate', {
      group_by: ['v'],
      aggregates: [{ fn: 'count' }],
      having: { field: 'count', op: '>', value: 1 },
    });
  if ((await adding).code === 'unique_violation') {
    await client.run('bulk-delete', { criteria: { field: 'v', op: '<', value: 1000 } });
    await client.run('add-index', { field: 'v:unique' });
    await Promise.all(writers.map(race));
  }
  expect(await twins()).toEqual([]);
});

test('the delimited modes take inline data, and list what they drop', async () => {
  const client = await make(['t:varchar:12', 'n:int:default=7']);
  const data = '\ufeffKey,T,N\r\na,"x,""y""\nz",1\r\n,,\r\nb,5" nail\nc,t,many\nd,t,1,extra\n,t,1\n';
  const reply = await client.ask('bulk-insert-delimited', { data });
  expect(reply).toMatchObject({ inserted: 2, errors: 4, code: 'some_records_dropped' });
  expect(reply.rejected.map(({ index, key }) => [index, key])).toEqual([
    [0, 'Key'],
    [3, 'c'],
    [4, 'd'],
    [5, ''],
  ]);
  const stored = { a: { t: 'x,"y"\nz', n: 1 }, b: { t: '5" nail', n: 7 } };
  expect(await all(client)).toEqual(stored);
  expect(await client.ask('bulk-update-delimited', { data: 'a,new\n\nb,,many' })).toMatchObject({
    error: expect.stringContaining('line 3, key "b"'),
  });
  expect(await client.ask('bulk-insert-delimited', { data: 'e,t,1\nf,"open' })).toMatchObject({
    code: 'invalid_request',
  });
  expect(await client.ask('bulk-insert-delimited', { data: 'e;t;1' })).toMatchObject({
    hint: expect.stringContaining('"delimiter":";"'),
  });
  expect(await all(client)).toEqual(stored);
});

test('a large delimited file in UTF-16 is read whole, and only its first 100 faults are listed', async () => {
  const client = await make(['t:varchar:12', 'n:byte']);
  const file = join(make.folder, 'rows.tsv');
  writeFileSync(
    file,
    `\ufeff${range(20_000)
      .map((n) => `k${n}\té${n}\t${n % 300}`)
      .join('\r\n')}`,
    'utf16le',
  );
  const reply = await client.ask('bulk-insert-delimited', { file, delimiter: '\t' });
  const errors = range(20_000).filter((n) => n % 300 > 255).length;
  expect([reply.inserted, reply.errors, reply.rejected.length, reply.rejected[0].index]).toEqual([
    20_000 - errors,
    errors,
    100,
    256,
  ]);
  expect(await client.run('get', { key: 'k19999' })).toEqual({ t: 'é19999', n: 199 });
});

test('a quote left open does not swallow the delimited lines up to the next one', async () => {
  const client = await make(['t:text', 'n:int']);
  expect(
    await client.ask('bulk-insert-delimited', { data: 'a,"open,1\nb,two,2\nc,"three",3\nd,four,4\n' }),
  ).toMatchObject({
    code: 'invalid_request',
    error: expect.stringContaining('line 1: a quote is not closed'),
  });
  expect(await all(client)).toEqual({});
  const sound = range(3000).map((n) => `k${n},"""é"", ${n}\r\nthen",1`);
  const data = `\ufeff${sound.join('\r\n\r\n')}`;
  expect(await client.run('bulk-insert-delimited', { data })).toEqual({ inserted: 3000 });
  expect(await client.run('get', { key: 'k7' })).toEqual({ t: '"é", 7\r\nthen', n: 1 });
});

test('$incr on a json field is refused, rather than stored over its value', async () => {
  const client = await make(['j:json'], { k: { j: 5 }, literal: { j: { $incr: 1 } } });
  expect(await client.ask('update', { key: 'k', value: { j: { $incr: 1 } } })).toMatchObject({ code: 'invalid_value' });
  expect(await all(client)).toEqual({ k: { j: 5 }, literal: { j: { $incr: 1 } } });
});
