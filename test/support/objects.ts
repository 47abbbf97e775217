import { beforeAll } from 'vitest';
import { range } from './random.js';
import { startProcess, temporaryFolder } from './servers.js';

/** One real server for a test file. Returns a function that makes a new object on it, and a client bound to that. */
export function objectMaker(settings = {}) {
  const folder = temporaryFolder();
  let server;
  let count = 0;
  beforeAll(async () => {
    server = await startProcess(folder, settings);
  });
  const make = async (fields: string[], records = {}, more = {}) => {
    const client = await server.connect({
      dir: 'lab',
      object: `o${++count}`,
      ...(more.object && { object: more.object }),
    });
    await client.run('create-object', { fields, ...more });
    await client.run('bulk-insert', { records });
    return client;
  };
  return Object.assign(make, { folder, connect: (defaults = {}) => server.connect(defaults) });
}

/** Records `k0`, `k1`, `k2`..., each made from its number. */
export const numbered = (count: number, record, first = 0) =>
  Object.fromEntries(range(count).map((n) => [`k${first + n}`, record(first + n)]));

/** Records `a`, `b`, `c`... with these values in the field `v`. */
export const lettered = (values: unknown[]) =>
  Object.fromEntries(values.map((v, index) => [String.fromCharCode(97 + index), { v }]));

/** The keys that a find gives, as one text: sorted, unless the find sorts. */
export async function keysFound(client, criteria, more = {}) {
  const keys = (await client.run('find', { criteria, ...more })).map(({ key }) => key);
  return (more.order_by ? keys : keys.sort()).join('');
}
