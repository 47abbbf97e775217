import { expect, test } from 'vitest';
import { keysFound, objectMaker } from '../support/objects.js';

const make = objectMaker({ WORKERS: 2 });
const documents = (records = {}, fields = ['age:int'], more = {}) =>
  make(fields, records, { documents: true, ...more });
const codeOf = async (client, mode, parameters) => (await client.ask(mode, parameters)).code;
const timeless = (text: string) => text.replaceAll(/\b1\d{12}\b/g, 'T');

test('a document is printed flat and exactly, in every shape', async () => {
  const client = await documents({}, ['age:int', 'name:varchar:9']);
  const value = '{"n": 1.50e0, "big":12345678901234567890, "age":0, ":rest":{"a":[null]}, "\\u00e9":null}';
  await client.raw(`${client.line('insert', { key: 'a' }).slice(0, -1)},"value":${value}}`);
  const rest = '"n":1.50e0,"big":12345678901234567890,":rest":{"a":[null]},"é":null';
  const record = `{"_id":"a","_ver":1,"_ts":T,"age":0,${rest}}`;
  const shown = async (mode, parameters) => timeless(await client.text(mode, parameters));
  expect(await shown('get', { key: 'a' })).toBe(record);
  expect(await shown('find', { criteria: [], format: 'dict' })).toBe(`{"a":${record}}`);
  expect(JSON.parse(await client.text('fetch', { format: 'rows' })).rows[0].at(-1)).toBe(`{${rest}}`);
  const csv = await client.text('get', { keys: ['a'], format: 'csv' });
  expect(timeless(csv)).toBe(`key,_id,_ver,_ts,age,name,_rest\na,a,1,T,0,,"{${rest.replaceAll('"', '""')}}"`);
  const copy = await documents({}, ['age:int', 'name:varchar:9']);
  await copy.run('bulk-insert-delimited', { data: csv.split('\n')[1] });
  expect(timeless(await copy.text('get', { key: 'a' }))).toBe(record);
  expect(await codeOf(copy, 'bulk-update-delimited', { data: 'a,,,,,,"{""age"":1}"' })).toBe('invalid_value');
});

test('bad documents are refused', async () => {
  const client = await documents({}, ['age:int:not_null']);
  for (const value of [
    '{"age":1,"x":1,"x":2}',
    '{"age":1,"x":{"y":1,"y":2}}',
    '{"age":"old"}',
    '{}',
    '{"age":1,"_id":"b"}',
  ]) {
    const reply = await client.raw(`${client.line('insert', { key: 'a' }).slice(0, -1)},"value":${value}}`);
    expect(JSON.parse(reply).code, value).toBe('invalid_value');
  }
  expect(await client.run('size')).toBe(0);
  for (const more of [{ fields: ['_ver:int'] }, { fields: ['_rest:int'] }, { primary_key: ['_id'] }, { max_key: 8 }]) {
    expect((await client.ask('create-object', { object: 'bad', documents: true, ...more })).error).toBeDefined();
  }
});

test('_ver rises with each way of writing, and a record that was read can be written back', async () => {
  const client = await documents({ a: { n: 1, _ver: 70, _ts: 5 } });
  const read = () => client.run('get', { key: 'a' });
  const writes = [
    async () => client.run('insert', { value: await read() }),
    async () => client.run('insert', { key: 'a', value: { n: 1 }, ttl_seconds: 1000 }),
    async () => client.run('update', { key: 'a', value: await read() }),
    async () => client.run('bulk-insert', { records: [{ value: await read() }] }),
    () => client.run('bulk-update', { records: { a: {} } }),
    () => client.run('bulk-update', { criteria: { n: 1 }, value: { _ver: 'x' } }),
    () => client.run('batch', { ops: [{ mode: 'insert', key: 'a', value: { n: 1 } }] }),
    () => client.run('bulk-update-delimited', { data: 'a,a,9,9,,' }),
  ];
  for (const [done, write] of writes.entries()) {
    await write();
    const { _ts, ...others } = await read();
    expect(others).toEqual({ _id: 'a', _ver: done + 2, n: 1 });
    expect(Math.abs(_ts - Date.now())).toBeLessThan(60_000);
  }
  await client.run('delete', { key: 'a' });
  expect((await client.run('insert', { key: 'a', value: {}, return_record: true })).record._ver).toBe(1);
  const { key, record } = await client.run('insert', { value: {}, return_record: true });
  expect([key.length, record._id]).toEqual([36, key]);
});

test('an update merges the top level, and adds exactly', async () => {
  const client = await documents({ a: { n: 0.1, specs: { x: 1 }, word: 'w', gone: 1 } });
  const update = (value, more = {}) => client.text('update', { key: 'a', value, return_record: true, ...more });
  const value = { fresh: { $incr: '9007199254740993' }, n: { $incr: 0.2 }, specs: { y: 2 }, gone: null, age: 3 };
  const members = '"age":3,"n":0.3,"specs":{"y":2},"word":"w","gone":null,"fresh":9007199254740993}';
  expect(await update(value, { if: { 'specs.x': 1 } })).toContain(members);
  for (const bad of [{ word: { $incr: 1 } }, { n: { $incr: 'x' } }, { n: { $incr: 1, more: 1 } }, { _id: 'b' }]) {
    expect(JSON.parse(await update(bad)).code).toBe('invalid_value');
  }
  expect(JSON.parse(await update({ n: { $incr: '1e9999' } })).code).toBe('value_out_of_range');
  expect(await update({})).toContain(members);
});

test('any other name is a path', async () => {
  const records = {
    a: { color: 'red', specs: { kg: 2 }, tags: ['x'], pal: 'b' },
    b: { color: 'red', specs: { kg: 10 }, tags: ['y'] },
    c: { age: 4 },
  };
  const client = await documents(records, ['age:int'], { indexes: ['color:btree', 'tags[0]:unique'] });
  expect(await keysFound(client, { color: 'red' }, { order_by: 'specs.kg:desc' })).toBe('ba');
  expect(await client.run('find', { criteria: { 'tags.0': 'y' }, fields: 'tags[0],specs.kg' })).toEqual([
    { key: 'b', value: { 'tags[0]': 'y', 'specs.kg': '10' } },
  ]);
  const aggregates = [{ fn: 'sum', field: 'specs.kg', alias: 'kg' }];
  expect(await client.run('aggregate', { aggregates, group_by: ['color'], having: { color: 'red' } })).toEqual([
    { color: 'red', kg: 12 },
  ]);
  const join = [{ object: client.defaults.object, as: 'pal', local: 'pal', remote: 'key' }];
  const { columns, rows } = await client.run('find', { criteria: [], fields: 'color', join });
  expect([columns.at(-1), rows[0][1], rows[0].at(-1)]).toEqual(['pal._rest', 'red', records.b]);
  expect(await codeOf(client, 'update', { key: 'b', value: { tags: ['x'] } })).toBe('unique_violation');
  for (const name of ['age.x', 'color+pal', 'a..b']) {
    expect(await codeOf(client, 'count', { criteria: { [name]: 1 } })).toBe('unknown_field');
  }
  expect((await client.run('describe-object')).indexes).toEqual(['color', 'tags[0]:unique']);
  expect((await client.run('remove-index', { field: 'tags.0' })).status).toBe('removed');
});

test('the fields that every document has cannot be changed, and documents outlive a rebuild', async () => {
  const client = await documents({ a: { age: 1, color: 'red' } });
  const { fields, documents: isDocuments, primary_key, max_key } = await client.run('describe-object');
  expect([fields.map(({ name }) => name).join(), isDocuments, primary_key, max_key]).toEqual([
    '_id,_ver,_ts,age',
    true,
    ['_id'],
    1024,
  ]);
  for (const name of ['_id', '_ver', '_ts', ':rest']) {
    expect((await client.ask('remove-field', { fields: [name] })).error).toBeDefined();
    expect(await codeOf(client, 'rename-field', { old: name, new: 'other' })).toBe('unsupported');
  }
  expect(await codeOf(client, 'add-field', { fields: ['color:text'] })).toBe('unsupported');
  await client.run('remove-field', { fields: ['age'] });
  await client.run('update', { key: 'a', value: { age: 'any' } });
  await client.run('vacuum', { splits: 16 });
  expect(timeless(await client.text('get', { key: 'a' }))).toBe(
    '{"_id":"a","_ver":2,"_ts":T,"color":"red","age":"any"}',
  );
});
