/** The limits on what a tenant, a transaction or an aggregate holds at once: at each, one beyond, and far beyond. */
import { expect, test } from 'vitest';
import { nodeThreads } from '../../dist/engine/threads/node-threads.js';
import { checkGroupCount } from '../../dist/exec/aggregate/grouping.js';
import type { Client } from '../support/client.js';
import { peakMegabytes, RUNS_SLOW_LIMITS } from '../support/limits.js';
import { range } from '../support/random.js';
import { startInProcess, startProcess, temporaryFolder, until, WORKER_ENTRY } from '../support/servers.js';
import { allowMegabytes } from '../support/watchdog.js';

const TARGET = { dir: 'lab', object: 'o' };
const SETTINGS = { WORKERS: 1, SYNC: 'none', CACHE_MB: 64 };
const MAX_GROUPS = 2 ** 23;
const GROUPING_MB = 4000;

/** Left out rather than skipped, since a skip says that a program is missing. */
const slowTest = RUNS_SLOW_LIMITS ? test : () => {};
const codeOf = (reply): string => reply?.code ?? 'ok';

/** While it holds, only `stats` reaches a worker, so requests stay in progress for as long as the test needs. */
function holdableWorkers() {
  const spawn = nodeThreads(WORKER_ENTRY);
  let held: (() => void)[] | undefined;
  return {
    spawn(setup, listener) {
      const thread = spawn(setup, listener);
      const send = (calls, transfer) => {
        if (held === undefined) return thread.send(calls, transfer);
        const reports = calls.filter(({ name }) => name === 'reportCache');
        const others = calls.filter((call) => !reports.includes(call));
        thread.send(reports, []);
        held.push(() => thread.send(others, transfer));
      };
      return { ...thread, send };
    },
    hold() {
      held = [];
    },
    release() {
      for (const send of held ?? []) send();
      held = undefined;
    },
  };
}

async function tryTenantCap(most: number, perConnection: number, ask: (client: Client) => Promise<unknown>) {
  const workers = holdableWorkers();
  const server = await startInProcess(temporaryFolder(), SETTINGS, {}, workers.spawn);
  const [extra, neighbour] = [await server.connect(TARGET), await server.connect({ ...TARGET, dir: 'other' })];
  const observer = await server.connect();
  // `stats` counts itself.
  const untilRunning = (count: number) => until(async () => (await observer.run('stats')).active_threads === count + 1);
  for (const client of [extra, neighbour]) await client.run('create-object', { fields: ['n:int'] });
  const clients = await Promise.all(range(most / perConnection).map(() => server.connect(TARGET)));
  workers.hold();
  const admitted = clients.flatMap((client) => range(perConnection).map(() => ask(client)));
  await untilRunning(most);
  const refused = await Promise.all(range(2 * most).map(() => ask(extra)));
  admitted.push(ask(neighbour));
  await untilRunning(most + 1);
  workers.release();
  expect(new Set(refused.map(codeOf))).toEqual(new Set(['server_busy']));
  expect(new Set((await Promise.all(admitted)).map(codeOf))).toEqual(new Set(['ok']));
  expect(codeOf(await ask(extra))).toBe('ok');
}

slowTest("a tenant's scans in progress: at most 512", () =>
  tryTenantCap(512, 2, (client) => client.ask('count', { criteria: { n: 1 } })),
);

slowTest("a tenant's requests in progress: at most 32,768", () =>
  tryTenantCap(32_768, 512, (client) => client.ask('insert', { key: 'k', value: { n: 1 } })),
);

test("a tenant's transactions together: at most four times QUERY_BUFFER_MB", async () => {
  const server = await startProcess(temporaryFolder(), { ...SETTINGS, QUERY_BUFFER_MB: 1 });
  const holdMost = async (dir: string, key: string) => {
    const client = await server.connect({ ...TARGET, dir });
    await client.ask('create-object', { fields: ['t:text'] });
    await client.run('begin');
    return codeOf(await client.ask('insert', { key, value: { t: 'x'.repeat(950_000) } }));
  };
  const codes = [];
  for (const n of range(12)) codes.push(await holdMost('lab', `k${n}`));
  expect(codes).toEqual([...Array(4).fill('ok'), ...Array(8).fill('server_busy')]);
  expect(await holdMost('other', 'k')).toBe('ok');
});

/**
 * For each size, how a transaction that has read so much ends, after another has written a record that it did not read.
 */
async function commitsAfterReading(sizes: number[], read: (client: Client, size: number) => Promise<unknown>) {
  const server = await startProcess(temporaryFolder(), SETTINGS);
  const [reader, writer] = [await server.connect(TARGET), await server.connect(TARGET)];
  for (const object of ['o', 'written']) await writer.run('create-object', { object, fields: ['n:int'] });
  const codes = [];
  for (const size of sizes) {
    await reader.run('begin');
    await read(reader, size);
    await reader.run('insert', { object: 'written', key: 'k', value: {} });
    await writer.run('insert', { key: 'unread', value: { n: -size } });
    codes.push(codeOf(await reader.ask('commit')));
  }
  return codes;
}

const AS_IF_ALL_WERE_READ = ['ok', 'transaction_conflict', 'transaction_conflict'];

test('conditions and listed values that a transaction notes: at most 4096', async () => {
  // Even numbers, or the list could be taken as one range. The condition itself counts too.
  const read = (client: Client, size: number) =>
    client.run('count', { criteria: { field: 'n', op: 'in', value: range(size - 1).map((n) => 2 * n) } });
  expect(await commitsAfterReading([4096, 4097, 50_000], read)).toEqual(AS_IF_ALL_WERE_READ);
});

async function inPieces(total: number, send: (numbers: number[]) => Promise<unknown>): Promise<void> {
  let earlier: Promise<unknown> | undefined;
  for (let first = 0; first < total; first += 100_000) {
    // The next piece is made while the server works on this one.
    const sent = send(range(Math.min(100_000, total - first)).map((n) => first + n));
    await earlier;
    earlier = sent;
  }
  await earlier;
}

slowTest('keys that a transaction notes: at most a million for each worker', async () => {
  const read = (client: Client, size: number) =>
    inPieces(size, (numbers) => client.run('get', { keys: numbers.map(String) }));
  expect(await commitsAfterReading([10 ** 6, 10 ** 6 + 1, 2 * 10 ** 6], read)).toEqual(AS_IF_ALL_WERE_READ);
});

test('groups: at most 8,388,608', () => {
  // It is given the number of groups before a new one.
  expect(() => checkGroupCount(MAX_GROUPS - 1)).not.toThrow();
  for (const count of [MAX_GROUPS, 2 ** 30]) expect(() => checkGroupCount(count)).toThrow('at most 8388608 groups');
});

slowTest('so many groups meet even the highest QUERY_BUFFER_MB first, and the server goes on', async () => {
  const server = await startProcess(temporaryFolder(), { ...SETTINGS, WORKERS: 2, QUERY_BUFFER_MB: 900, TIMEOUT: 0 });
  allowMegabytes(server.pid, GROUPING_MB);
  const client = await server.connect(TARGET);
  await client.run('create-object', { fields: ['n:int'] });
  await inPieces(MAX_GROUPS + 1, (numbers) =>
    client.run('bulk-insert-delimited', { data: numbers.map((n) => `${n},${n}`).join('\n') }),
  );
  const reply = await client.ask('aggregate', { aggregates: [{ fn: 'count' }], group_by: ['n'], limit: 1 });
  expect([codeOf(reply), await client.run('size')]).toEqual(['query_buffer_exceeded', MAX_GROUPS + 1]);
  if (process.platform === 'linux') console.log(`The server's memory peaked at ${peakMegabytes(server.pid)} MB`);
});
