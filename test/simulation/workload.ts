/** Random writes to one object, each with what it does to a plain model: an object of records, or null if dropped. */
import { type Random, range } from '../support/random.js';

const SCHEMA = { fields: ['n:int', 'tag:varchar:300'], indexes: ['n'] };
const KEYS = 24;

export const CREATE = { mode: 'create-object', parameters: SCHEMA, apply: (records) => records ?? {} };

export function randomWrite(random: Random, serial: number) {
  const key = `k${random.below(KEYS)}`;
  const record = () => ({ n: random.below(6), tag: `${serial}`.padEnd(1 + random.below(200), '.') });
  const someKeys = () => range(2 + random.below(10)).map(() => `k${random.below(KEYS)}`);
  const write = (mode: string, parameters: object, change = (_: Map<string, { n: number }>) => {}) => ({
    mode,
    parameters,
    apply(records) {
      if (records === null) return null;
      const map = new Map(Object.entries(records));
      change(map);
      return Object.fromEntries(map);
    },
  });
  const [value, n] = [record(), random.below(6)];
  const matching = (map) => [...map.keys()].filter((other) => map.get(other).n === n);
  const merge = (map, keys: string[]) =>
    keys.map((one) => map.has(one) && map.set(one, { ...map.get(one), tag: value.tag }));
  const remove = (map, keys: string[]) => keys.map((one) => map.delete(one));

  const roll = random.below(100);
  if (roll < 30) return write('insert', { key, value }, (map) => map.set(key, value));
  if (roll < 42) return write('update', { key, value: { tag: value.tag } }, (map) => merge(map, [key]));
  if (roll < 48) {
    return write('insert', { key, value, if: { n } }, (map) => map.get(key)?.n === n && map.set(key, value));
  }
  if (roll < 62) return write('delete', { key }, (map) => map.delete(key));
  if (roll < 78) {
    const records = Object.fromEntries(someKeys().map((one) => [one, record()]));
    return write('bulk-insert', { records }, (map) =>
      Object.entries(records).map(([one, fields]) => map.set(one, fields)),
    );
  }
  if (roll < 84) {
    return write('bulk-update', { criteria: { n }, value: { tag: value.tag } }, (map) => merge(map, matching(map)));
  }
  if (roll < 88) return write('bulk-delete', { criteria: { n } }, (map) => remove(map, matching(map)));
  if (roll < 91) {
    const keys = someKeys();
    return write('bulk-delete', { keys }, (map) => remove(map, keys));
  }
  if (roll < 95) {
    return write(random.pick(['add-index', 'add-index', 'remove-index']), {
      field: random.pick(['n', 'tag', 'n+tag']),
    });
  }
  return roll < 96 ? { mode: 'drop-object', parameters: {}, apply: () => null } : CREATE;
}

/** In the model, the object's one stored file stands among its records under this name. */
const FILE = '#file';

/** Ordinary writes, among the changes that replace or rewrite the object's files. */
export function randomUpkeep(random: Random, serial: number) {
  const keeping = (mode: string, parameters = {}) => ({ mode, parameters, apply: (records) => records });
  const data = Buffer.from(`${serial}`.repeat(400)).toString('base64');
  const planned = {
    3: { mode: 'put-file', parameters: { filename: 'f', data }, apply: (records) => ({ ...records, [FILE]: data }) },
    5: keeping('vacuum', { splits: 16 }),
    8: keeping('add-field', { fields: ['spare:long'] }),
    10: keeping('vacuum'),
    12: { mode: 'put-file', parameters: { filename: 'f', data }, apply: (records) => ({ ...records, [FILE]: data }) },
    13: keeping('remove-field', { fields: ['spare'] }),
    15: keeping('vacuum', { compact: true, splits: 8 }),
    17: keeping('reindex'),
    19: { mode: 'truncate', parameters: {}, apply: (records) => (FILE in records ? { [FILE]: records[FILE] } : {}) },
    22: { mode: 'drop-object', parameters: {}, apply: () => null },
  }[serial];
  if (planned !== undefined) return planned;
  const write = randomWrite(random, serial);
  return write.mode === 'drop-object' ? CREATE : write;
}

/** The object's records, or null if there is no such object. Lookups and counts must agree with them. */
export async function readBack(send) {
  const records = await send('find', { criteria: [], format: 'dict' });
  if (['object_not_found', 'unknown_dir'].includes(records.code)) return null;
  const keys = range(KEYS).map((index) => `k${index}`);
  const [byKey, ...counts] = await Promise.all([
    send('get', { keys }),
    ...range(6).map((n) => send('count', { criteria: { n } })),
  ]);
  const expected = [
    Object.fromEntries(keys.map((key) => [key, records[key] ?? null])),
    ...range(6).map((n) => Object.values(records).filter((record) => record.n === n).length),
  ];
  if (JSON.stringify([byKey, ...counts]) !== JSON.stringify(expected)) {
    throw new Error(`reads disagree: ${JSON.stringify({ records, byKey, counts })}`);
  }
  const { data } = await send('get-file', { filename: 'f' });
  return data === undefined ? records : { ...records, [FILE]: data };
}
