/** Thousands of random writes, schema changes, vacuums and restarts, against a plain model in memory. */
import { expect, test } from 'vitest';
import { Random, range, SEED } from '../support/random.js';
import { runCli, startInProcess, temporaryFolder } from '../support/servers.js';

const STEPS = Number(process.env.MODEL_STEPS ?? 1200);
const KEYS = range(120).map((n) => `k${n}`);
/** Each type's values in rising order, and what a field holds when it is not given. */
const TYPES = {
  int: { values: [-3, 0, 1, 2, 50], absent: 0, isNumber: true },
  'short:nullable': { values: [-1, 0, 2, 50], absent: null, isNumber: true },
  float: { values: [-0.5, 0, 2, 2.25], absent: null, isNumber: true },
  'varchar:8': { values: ['', 'k1', 'k2', 'k30', 'é'], absent: '' },
  text: { values: ['', 'k1', 'k2', 'z'], absent: null },
  'enum(z,k2,a)': { values: ['z', 'k2', 'a'], absent: null },
  ipv4: { values: ['9.0.0.1', '10.0.0.1'], absent: null },
};
const random = new Random(SEED);

class ObjectModel {
  fields = new Map([
    ['a', 'int'],
    ['b', 'varchar:8'],
  ]);
  indexes = new Set(['a']);
  records = new Map();
  #names = 0;

  constructor(readonly object: string) {}

  /** An earlier name comes up again, so that its old values could show through. */
  freeName() {
    const name = `f${this.#names++ % 5}`;
    return this.fields.has(name) ? `g${this.#names}` : name;
  }

  pickField = () => random.pick([...this.fields.keys()]);
  typeOf = (field: string) => TYPES[this.fields.get(field)];
  valueIn = (record, field: string) => (record[field] === undefined ? this.typeOf(field).absent : record[field]);
  /** Something that `<` orders as the server must, with NULL as -1. */
  rank = (field: string, value) => (value === null ? -1 : this.typeOf(field).values.indexOf(value));
  randomValue = () =>
    Object.fromEntries(
      [...this.fields.keys()]
        .filter(() => random.chance(0.7))
        .map((field) => [field, random.pick([...this.typeOf(field).values, this.typeOf(field).absent])]),
    );

  shown(record) {
    const entries = [...this.fields.keys()].map((field) => [field, this.valueIn(record, field)]);
    return Object.fromEntries(entries.filter(([field, value]) => value !== '' || this.typeOf(field).absent === null));
  }

  randomCriteria(depth = 0) {
    if (depth < 2 && random.chance(0.3)) {
      const kind = random.pick(['and', 'or', 'not']);
      return { [kind]: range(2).map(() => this.randomCriteria(depth + 1)) };
    }
    const field = this.pickField();
    return { field, op: random.pick(['=', '=', '!=', '<', '>=']), value: random.pick(this.typeOf(field).values) };
  }

  /** True, false, or null for unknown. */
  judge(criteria, record) {
    if (criteria.field === undefined) {
      const verdicts = Object.values(criteria)[0].map((part) => this.judge(part, record));
      const decisive = Boolean(criteria.or);
      const verdict = verdicts.includes(decisive) ? decisive : verdicts.includes(null) ? null : !decisive;
      return criteria.not && verdict !== null ? !verdict : verdict;
    }
    const [stored, given] = [this.valueIn(record, criteria.field), criteria.value].map((value) =>
      this.rank(criteria.field, value),
    );
    return stored < 0
      ? null
      : { '=': stored === given, '!=': stored !== given, '<': stored < given, '>=': stored >= given }[criteria.op];
  }

  matching = (criteria) => [...this.records].filter(([, record]) => this.judge(criteria, record) === true);
}

async function write(run, model: ObjectModel) {
  const { records } = model;
  const [key, value, criteria, roll] = [
    random.pick(KEYS),
    model.randomValue(),
    model.randomCriteria(),
    random.below(100),
  ];
  if (roll < 40) {
    expect((await run('insert', { key, value })).status).toBe(records.has(key) ? 'updated' : 'inserted');
    records.set(key, value);
  } else if (roll < 60) {
    const goesAhead = records.has(key) && model.judge(criteria, records.get(key)) === true;
    expect((await run('update', { key, value, if: criteria }, true)).status).toBe(goesAhead ? 'updated' : undefined);
    if (goesAhead) records.set(key, { ...records.get(key), ...value });
  } else if (roll < 75) {
    expect((await run('delete', { key })).status).toBe(records.delete(key) ? 'deleted' : 'not_found');
  } else if (roll < 90) {
    const list = range(12).map(() => ({ key: random.pick(KEYS), value: model.randomValue() }));
    await run('bulk-insert', { records: list });
    for (const pair of list) records.set(pair.key, pair.value);
  } else {
    const found = model.matching(criteria);
    expect(
      (await run(roll < 97 ? 'bulk-update' : 'bulk-delete', { criteria, value: roll < 97 ? value : undefined }))
        .matched,
    ).toBe(found.length);
    for (const [other, record] of found) {
      roll < 97 ? records.set(other, { ...record, ...value }) : records.delete(other);
    }
  }
}

const CHANGES = {
  async 'add-field'(run, model) {
    const [name, type] = [model.freeName(), random.pick(Object.keys(TYPES))];
    await run('add-field', { fields: [`${name}:${type}`] });
    model.fields.set(name, type);
  },
  async 'remove-field'(run, model) {
    if (model.fields.size < 4) return CHANGES['add-field'](run, model);
    const field = model.pickField();
    expect((await run('remove-field', { fields: [field] })).indexes_dropped).toBe(Number(model.indexes.delete(field)));
    model.fields.delete(field);
    for (const record of model.records.values()) delete record[field];
  },
  async 'rename-field'(run, model) {
    const [old, name] = [model.pickField(), model.freeName()];
    await run('rename-field', { old, new: name });
    const renamed = (entries) => [...entries].map(([field, value]) => [field === old ? name : field, value]);
    model.fields = new Map(renamed(model.fields));
    if (model.indexes.delete(old)) model.indexes.add(name);
    for (const [key, record] of model.records) {
      model.records.set(key, Object.fromEntries(renamed(Object.entries(record))));
    }
  },
  async index(run, model) {
    const [field, adds] = [model.pickField(), random.chance(0.75)];
    await run(adds ? 'add-index' : 'remove-index', { field });
    model.indexes[adds ? 'add' : 'delete'](field);
  },
  vacuum: (run) => run('vacuum', {}),
  rebuild: (run) => run('vacuum', { splits: random.pick([8, 16, 32]), compact: random.chance(0.5) }),
  reindex: (run) => run('reindex', {}),
  async truncate(run, model) {
    await run('truncate', {});
    model.records.clear();
  },
};

async function walk(run, mode: string, request: object) {
  const rows = [];
  let cursor = null;
  do {
    const page = await run(mode, { ...request, cursor, limit: 5 + random.below(40) });
    rows.push(...(page.rows ?? page.results));
    cursor = page.cursor;
  } while (cursor !== null);
  return rows;
}

async function compareReads(run, model: ObjectModel) {
  const criteria = model.randomCriteria();
  const found = model.matching(criteria);
  const asShown = (entries) => Object.fromEntries(entries.map(([key, record]) => [key, model.shown(record)]));
  const expectRows = (rows, entries) =>
    expect([rows.length, Object.fromEntries(rows.map(({ key, value }) => [key, value]))]).toEqual([
      entries.length,
      asShown(entries),
    ]);
  expect(await run('count', { criteria })).toBe(found.length);
  expect(await run('find', { criteria, format: 'dict' })).toEqual(asShown(found));
  expectRows(await walk(run, 'fetch', {}), [...model.records]);
  for (const field of model.indexes) {
    const sign = random.pick([1, -1]);
    const rows = await walk(run, 'find', { criteria, order_by: field, order: sign > 0 ? 'asc' : 'desc' });
    expectRows(rows, found);
    const ranks = rows.map(({ value }) => sign * model.rank(field, model.valueIn(value, field)));
    expect(ranks).toEqual(ranks.toSorted((left, right) => left - right));
  }
  const [group, summed] = [model.pickField(), [...model.fields.keys()].find((field) => model.typeOf(field).isNumber)];
  const expected = [null, ...model.typeOf(group).values].flatMap((value) => {
    const members = found.filter(([, record]) => model.valueIn(record, group) === value);
    const numbers =
      summed === undefined
        ? []
        : members.map(([, record]) => model.valueIn(record, summed)).filter((number) => number !== null);
    const sum = summed && (numbers.length === 0 ? null : numbers.reduce((total, number) => total + number));
    return members.length === 0 ? [] : [{ [group]: value === null ? null : String(value), count: members.length, sum }];
  });
  const aggregates = [{ fn: 'count' }, ...(summed === undefined ? [] : [{ fn: 'sum', field: summed, alias: 'sum' }])];
  expect(await run('aggregate', { criteria, group_by: [group], aggregates, order_by: group })).toEqual(expected);
}

/** Values meet if they read the same; of several matches, the lowest key is used. Returns how many rows had a match. */
async function compareJoin(run, model: ObjectModel, other: ObjectModel) {
  const [criteria, local, remote] = [model.randomCriteria(), model.pickField(), random.pick(['key', ...other.indexes])];
  const [type, shownField] = [random.pick(['inner', 'left']), other.pickField()];
  const textIn = (owner: ObjectModel, record, field: string) => {
    const value = owner.valueIn(record, field);
    return value === null || (value === '' && owner.typeOf(field).absent === '') ? undefined : String(value);
  };
  const expected = model.matching(criteria).flatMap(([key, record]) => {
    const wanted = textIn(model, record, local);
    const match = [...other.records.keys()]
      .sort()
      .find(
        (candidate) =>
          wanted !== undefined &&
          wanted === (remote === 'key' ? candidate : textIn(other, other.records.get(candidate), remote)),
      );
    const own = [key, model.valueIn(record, local)];
    if (match === undefined) return type === 'left' ? [[...own, null, null]] : [];
    return [[...own, match, other.valueIn(other.records.get(match), shownField)]];
  });
  const join = [{ object: other.object, as: 'r', local, remote, type, fields: ['key', shownField] }];
  expect((await run('find', { criteria, fields: [local], join })).rows.sort()).toEqual(expected.sort());
  return expected.filter((row) => row[2] !== null).length;
}

const INDEXING = [
  { bulkRows: 1, smallShardSlots: 0 },
  { bulkRows: 64, smallShardSlots: 4 },
];

test('find, count, aggregate, joins and cursor walks agree with the model', async () => {
  const folder = temporaryFolder();
  const tuning = { checkpointBytes: 200_000, maintenanceIntervalMs: 100, minCompactionBytes: 2000 };
  const start = () =>
    startInProcess(
      folder,
      { WORKERS: 1 + random.below(3), SYNC: 'none', HISTORY_RETAIN: 0, CACHE_MB: 2 },
      { ...tuning, rowCost: random.pick([1, 1500]), ...random.pick(INDEXING) },
    );
  let server = await start();
  let client = await server.connect({ dir: 'lab' });
  const models = ['left', 'right'].map((object) => new ObjectModel(object));
  for (const { object } of models) {
    await client.run('create-object', { object, fields: ['a:int', 'b:varchar:8'], indexes: ['a'] });
  }
  const met = { joined: 0, changes: new Set() };
  let last = '';
  try {
    for (const step of range(STEPS)) {
      const model = random.pick(models);
      const run = (mode: string, request: object, mayFail = false) => {
        last = `step ${step}: ${client.line(mode, { object: model.object, ...request })}`;
        return client[mayFail ? 'ask' : 'run'](mode, { object: model.object, ...request });
      };
      await write(run, model);
      if (step % 25 === 0) {
        const change = random.pick(Object.keys(CHANGES));
        met.changes.add(change);
        await CHANGES[change](run, model);
      }
      if (step % 600 === 599) {
        await server.stop();
        server = await start();
        client = await server.connect({ dir: 'lab' });
      }
      if (step % 20 === 0) await compareReads(run, model);
      if (step % 10 === 0) met.joined += await compareJoin(run, model, random.pick(models));
    }
  } catch (error) {
    error.message = `seed ${SEED}, ${last}\n${error.message}`;
    throw error;
  }
  expect([met.changes.size, met.joined > 500]).toEqual([Object.keys(CHANGES).length, true]);
  await server.stop();
  expect((await runCli(folder, ['check'])).stdout).toMatch(/^ok/);
});
