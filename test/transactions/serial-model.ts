/** Random requests on one object, and what each does and answers on a plain model: a map of records. */
import { type Random, range } from '../support/random.js';

export const CREATE = {
  fields: ['n:int', 'group:int', 'code:int:nullable', 'serial:int'],
  indexes: ['n', 'code:unique'],
};
const KEYS = 14;

const sorted = (model) => [...model].sort(([left], [right]) => (left < right ? -1 : 1));
const byKey = (rows) => Object.fromEntries(sorted(rows));
const isTaken = (model, key, code) =>
  code !== null && [...model].some(([other, record]) => other !== key && record.code === code);

/** `run` changes the model and gives the expected reply, and `shown` makes the server's reply comparable with that. */
export function randomRequest(random: Random, serial: number, kinds = Object.keys(KINDS)) {
  const key = `k${random.below(KEYS)}`;
  const record = {
    n: random.below(20),
    group: random.below(4),
    code: random.chance(0.3) ? random.below(8) : null,
    serial,
  };
  const [mode, parameters, run, shown = (reply) => reply.code ?? reply.status ?? reply] = KINDS[random.pick(kinds)]({
    key,
    record,
    random,
  });
  return { mode, parameters, run, shown };
}

const KINDS = {
  insert: ({ key, record }) => [
    'insert',
    { key, value: record },
    (model) => {
      if (isTaken(model, key, record.code)) return 'unique_violation';
      const status = model.has(key) ? 'updated' : 'inserted';
      model.set(key, record);
      return status;
    },
  ],
  increment: ({ key, record: { n, serial } }) => [
    'update',
    { key, value: { n: { $incr: 1 }, serial }, if: { field: 'n', op: 'lt', value: 10 + n } },
    (model) => {
      if (!model.has(key)) return 'not_found';
      if (model.get(key).n >= 10 + n) return 'condition_not_met';
      model.set(key, { ...model.get(key), n: model.get(key).n + 1, serial });
      return 'updated';
    },
  ],
  delete: ({ key }) => [
    'delete',
    { key },
    (model) => (model.delete(key) ? 'deleted' : 'absent'),
    (reply) => reply.status.replace('not_found', 'absent'),
  ],
  regroup: ({ record: { n, group, serial } }) => [
    'bulk-update',
    { criteria: { field: 'n', op: 'between', value: [n, n + 2] }, value: { group, serial } },
    (model) => {
      const matches = [...model].filter(([, record]) => record.n >= n && record.n <= n + 2);
      for (const [key, record] of matches) model.set(key, { ...record, group, serial });
      return matches.length;
    },
    (reply) => reply.updated,
  ],
  load: ({ record, random }) => {
    const records = Object.fromEntries(range(3).map(() => [`k${random.below(KEYS)}`, { ...record, code: null }]));
    const run = (model) =>
      Object.entries(records).filter(([key, value]) => !model.has(key) && model.set(key, value)).length;
    return ['bulk-insert', { records, if_not_exists: true }, run, (reply) => reply.inserted];
  },
  get: ({ key }) => ['get', { keys: [key] }, (model) => model.get(key) ?? null, (reply) => reply[key]],
  count: ({ record: { group } }) => [
    'count',
    { criteria: { group } },
    (model) => [...model.values()].filter((record) => record.group === group).length,
  ],
  find: ({ record: { n } }) => [
    'find',
    { criteria: { n }, format: 'dict' },
    (model) => byKey([...model].filter(([, record]) => record.n === n)),
    (reply) => reply,
  ],
  lowest: () => [
    'find',
    { criteria: [], order_by: ['n', 'key'], limit: 2 },
    (model) =>
      sorted(model)
        .sort(([, left], [, right]) => left.n - right.n)
        .slice(0, 2)
        .map(([key]) => key),
    (reply) => reply.map(({ key }) => key),
  ],
  sum: ({ record: { group } }) => [
    'aggregate',
    { criteria: { group }, aggregates: [{ fn: 'sum', field: 'n' }] },
    (model) => [...model.values()].reduce((total, record) => total + (record.group === group ? record.n : 0), 0),
    (reply) => reply.sum_n ?? 0,
  ],
  fetch: () => ['fetch', { format: 'dict' }, byKey, (reply) => reply.results],
};

export const SINGLE_WRITES = ['insert', 'increment', 'increment', 'delete'];
export const READS = ['get', 'count', 'find', 'lowest', 'sum', 'fetch'];
export const ERRORS = ['unique_violation', 'not_found', 'condition_not_met'];
