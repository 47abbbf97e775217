import { join } from 'node:path';
import { expect, test } from 'vitest';
import { definitionOf } from '../../dist/client/catalog.js';
import { readBackupCatalog } from '../../dist/engine/history/restore.js';
import { nodeDisk } from '../../dist/storage/disk/node-disk.js';
import { writeSealedFile } from '../../dist/storage/file-format.js';
import { objectMaker } from '../support/objects.js';
import { Random, range, SEED } from '../support/random.js';

const make = objectMaker({ WORKERS: 2 });
const codeOf = async (client, mode, parameters = {}) => (await client.ask(mode, parameters)).code;

/** Gives objects what only SQL can declare, by way of a backup. */
async function redefine(client, changes) {
  const { path } = await client.run('backup', { object: null });
  const catalog = readBackupCatalog(nodeDisk, path);
  for (const { definition } of catalog.objects) changes[definition.name]?.(definition);
  await writeSealedFile(nodeDisk, join(path, 'catalog'), 'backup', [0, 0], [Buffer.from(JSON.stringify(catalog))]);
  await client.run('restore', { object: null, from: path, force: true });
  return path;
}

test('the key fills its fields, and the fields make the key', async () => {
  const client = await make(['a:int', 'b:text', 'n:int'], { '["1","x"]': { n: 1 } }, { primary_key: ['a', 'b'] });
  expect((await client.run('insert', { value: { b: 'é"', a: '02' } })).key).toBe('["2","é\\""]');
  await client.run('bulk-insert', { records: [{ value: { a: 3, b: '' } }, { value: { a: 4 }, key: '["4","y"]' }] });
  await client.run('bulk-insert-delimited', { data: ',5,z,1\n"[""6"",""z""]",,,2' });
  const found = await client.run('find', { criteria: [], order_by: 'a' });
  expect(found.map(({ value }) => value.a + value.b).join()).toBe('1x,2é",3,4y,5z,6z');
  expect(found.every(({ key, value }) => key === JSON.stringify([String(value.a), value.b]))).toBe(true);
  for (const key of [
    '["01","x"]',
    '["1", "x"]',
    '[1,"x"]',
    '["1"]',
    '["","x"]',
    '["one","x"]',
    'x',
    '["1","\\ud800"]',
  ]) {
    expect(await codeOf(client, 'insert', { key, value: {} }), key).toBe('invalid_key');
  }
  const key = '["1","x"]';
  expect(await codeOf(client, 'insert', { key, value: { a: 2 } })).toBe('invalid_value');
  expect(await codeOf(client, 'insert', { value: { a: 2 } })).toBe('missing_parameter');
  expect((await client.ask('bulk-insert', { records: { [key]: { b: 'y' } } })).errors).toBe(1);
  for (const value of [{ a: 2 }, { a: { $incr: 1 } }, { b: null }]) {
    expect(await codeOf(client, 'update', { key, value })).toBe('invalid_value');
    expect(await codeOf(client, 'bulk-update', { records: { [key]: value } })).toBe('invalid_value');
    expect(await codeOf(client, 'bulk-update', { criteria: { n: 1 }, value })).toBe('invalid_value');
  }
  await client.run('update', { key, value: { a: 1, b: 'x', n: 7 } });
  expect(await client.run('get', { key })).toEqual({ a: 1, b: 'x', n: 7 });
  expect(await codeOf(client, 'remove-field', { fields: ['b'] })).toBe('object_in_use');
});

test('an integer key counts up past those that are given', async () => {
  const client = await make(['id:long', 'n:int'], {}, { primary_key: ['id'] });
  const insert = async (parameters) => (await client.run('insert', { value: {}, ...parameters })).key;
  expect([await insert({}), await insert({ key: 10 }), await insert({}), await insert({ value: { id: 5 } })]).toEqual([
    '1',
    '10',
    '11',
    '5',
  ]);
  expect(
    (await client.run('bulk-insert', { records: [{ value: {} }, { value: { id: 20 } }, { value: {} }] })).keys,
  ).toEqual(['12', '21']);
  const other = await make.connect(client.defaults);
  const records = range(3000).map(() => ({ value: {} }));
  await Promise.all([client, other].map((one) => one.run('bulk-insert', { records })));
  expect([await client.run('size'), await insert({})]).toEqual([6007, '6022']);
  await insert({ key: Number.MAX_SAFE_INTEGER });
  expect(await codeOf(client, 'insert', { value: {} })).toBe('limit_exceeded');
});

test('an exported definition makes the same object again', async () => {
  for (const more of [{ primary_key: ['id'] }, { primary_key: ['n', 'id'] }, { documents: true }]) {
    const client = await make(['id:int', 'n:text'], {}, more);
    const description = await client.run('describe-object');
    await client.run('drop-object');
    await client.run('create-object', definitionOf(description));
    expect(await client.run('describe-object')).toEqual(description);
    for (const primary_key of [['x'], ['id', 'id'], ['j']]) {
      expect(
        (await client.ask('create-object', { object: 'bad', fields: ['id:int', 'j:json'], primary_key })).error,
      ).toBeDefined();
    }
  }
});

test('bounds, untyped fields and references bind the JSON modes', async () => {
  const [parent, child] = await Promise.all(
    ['parent', 'child'].map((object) => make.connect({ dir: 'bound', object })),
  );
  await parent.run('create-object', {
    fields: ['id:text', 'code:text', 'price:numeric:4,2', 'any:json'],
    primary_key: ['id'],
    indexes: ['code:unique'],
  });
  await child.run('create-object', { fields: ['code:text', 'boss:text', 'n:int'] });
  const reference = (name, field, to, parentField) => ({
    name,
    fields: [field],
    parent: to,
    parentFields: [parentField],
    onDelete: 'restrict',
    onUpdate: 'restrict',
  });
  const path = await redefine(parent, {
    parent({ fields, indexes }) {
      Object.assign(fields[0], { type: 'json', isUntyped: true });
      [fields[1].bound, fields[2].bound, fields[3].isUntyped, indexes[0].names] = [2, 4, true, ['by_code']];
    },
    child(definition) {
      definition.references = [reference('to_code', 0, 'parent', 1), reference('to_boss', 1, 'child', -1)];
      definition.checks = [{ name: 'positive', sql: 'n > 0', columns: [['n', 2]] }];
    },
  });
  const insert = (key, value) => parent.ask('insert', { key, value, return_record: true });
  expect((await insert('1', { code: 'é😀', price: 99.99, any: 'x' })).record.id).toBe(1);
  expect([(await insert('01', {})).record.id, (await insert('2', { id: '2' })).record.id]).toEqual(['01', '2']);
  const refused = await Promise.all(
    [{ code: 'abc' }, { price: -100 }, { any: [] }, { any: {} }].map((value) => insert('3', value)),
  );
  expect(refused.map(({ code }) => code)).toEqual([
    'value_too_long',
    'value_out_of_range',
    'invalid_value',
    'invalid_value',
  ]);
  expect(await codeOf(parent, 'update', { key: '1', value: { price: { $incr: 0.01 } } })).toBe('value_out_of_range');
  expect(await parent.run('describe-object')).toMatchObject({
    sql: true,
    fields: [{}, { bound: 2 }, { bound: 4 }, {}],
  });

  for (const [mode, parameters] of [
    ['add-index', { field: 'code', force: true }],
    ['reindex'],
    ['vacuum', { splits: 16 }],
  ]) {
    await parent.run(mode, parameters);
  }
  const { objects } = readBackupCatalog(nodeDisk, (await parent.run('backup')).path);
  expect(objects[0].definition.indexes[0].names).toEqual(['by_code']);
  await child.run('truncate');
  await child.run('restore', { object: 'twin', from: (await child.run('backup')).path });
  for (const [client, name, mode, parameters] of [
    [parent, 'to_code', 'drop-object'],
    [parent, 'to_code', 'truncate'],
    [parent, 'to_code', 'remove-field', { fields: ['code'] }],
    [parent, 'to_code', 'remove-index', { field: 'code' }],
    [parent, 'to_code', 'insert', { key: 'k', value: {}, ttl_seconds: 5 }],
    [parent, 'to_code', 'update', { key: '1', value: {}, ttl_seconds: 5 }],
    [parent, 'to_code', 'bulk-insert', { records: {}, ttl_seconds: 5 }],
    [parent, 'to_code', 'bulk-update', { criteria: { price: 1 }, value: {}, ttl_seconds: 5 }],
    [child, 'to_code', 'remove-field', { fields: ['code'] }],
    [child, 'positive', 'remove-field', { fields: ['n'] }],
    [child, 'to_boss] of [twin', 'insert', { object: 'twin', key: 'k', value: {}, ttl_seconds: 5 }],
  ]) {
    expect(await client.ask(mode, parameters), mode).toMatchObject({
      code: 'object_in_use',
      error: expect.stringContaining(name),
    });
  }
  const empty = await make.connect({ dir: 'empty' });
  await empty.run('add-dir');
  const { dropped } = await parent.run('restore', {
    object: null,
    from: (await empty.run('backup')).path,
    force: true,
  });
  expect(dropped.sort()).toEqual(['child', 'parent', 'twin']);
  await parent.run('restore', { object: null, from: path });
  await child.run('drop-object');
  await parent.run('drop-object');
});

test('looking keys up gives what a scan gives, in the same order', async () => {
  const random = new Random(SEED);
  const records = Object.fromEntries(range(2000).map((id) => [id, { n: id % 7 }]));
  const client = await make(['id:int', 'n:int'], records, { primary_key: ['id'], indexes: ['n'] });
  const key = () => String(random.below(2300));
  const compare = async (more = {}) => {
    const value = range(random.pick([0, 1, 5, 300, 3000])).map(key);
    const named = { field: random.pick(['key', 'id']), op: 'in', value };
    const other = { field: 'n', op: 'gte', value: random.below(4) };
    const join = [{ object: client.defaults.object, as: 'twin', local: 'n', remote: 'key' }];
    const page = random.pick([{}, { limit: 3, offset: 2 }, { order_by: 'n', limit: 9 }, { join, limit: 100 }]);
    const [lookup, scan] = [named, { or: [named, { field: 'key', op: 'len_eq', value: 0 }] }].map((one) => ({
      criteria: [one, other],
      ...more,
    }));
    expect(await client.run('find', { ...lookup, ...page })).toEqual(await client.run('find', { ...scan, ...page }));
    expect(await client.run('count', lookup)).toBe(await client.run('count', scan));
    const plans = await Promise.all([lookup, scan].map((query) => client.run('count', { ...query, explain: true })));
    expect(plans.map(({ plan }) => plan.access === 'key_lookup')).toEqual([true, false]);
  };
  const write = async () => {
    await client.run('bulk-delete', { keys: range(40).map(key) });
    await client.run('bulk-insert', { records: range(40).map(() => ({ key: key(), value: { n: random.below(7) } })) });
  };
  const { commit } = await client.run('batch', { ops: [{ mode: 'delete', key: '9' }] });
  await client.run('bulk-update', { criteria: { n: 3 }, value: {}, ttl_seconds: 0.001 });
  for (const _ of range(8)) {
    await write();
    await compare();
    await compare({ as_of: commit });
  }
  await client.run('begin');
  for (const _ of range(8)) {
    await write();
    await compare();
  }
  await client.run('rollback');
});

test('a serializable transaction notes the keys that it looks up, found or not', async () => {
  const client = await make(['n:int'], { a: { n: 1 } });
  const other = await make.connect(client.defaults);
  for (const [written, code] of [
    ['c', undefined],
    ['a', 'transaction_conflict'],
    ['b', 'transaction_conflict'],
  ]) {
    await client.run('begin', { isolation: 'serializable' });
    // So many values would make a filter count as having read everything.
    await client.run('count', { criteria: { field: 'key', op: 'in', value: ['a', 'b', ...range(5000)] } });
    await client.run('insert', { key: 'own', value: {} });
    await other.run('insert', { key: written, value: { n: 2 } });
    expect(await codeOf(client, 'commit')).toBe(code);
  }
});
