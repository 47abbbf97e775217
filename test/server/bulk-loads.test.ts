/** What only large writes meet: indexes that fall behind, and records that are encoded into memory which is used again. */
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { BulkRooms } from '../../dist/engine/commit/bulk-rooms.js';
import { Table } from '../../dist/engine/tables/table.js';
import { nodeDisk } from '../../dist/storage/disk/node-disk.js';
import { readManifest } from '../../dist/storage/manifest.js';
import { range } from '../support/random.js';
import { runCli, startInProcess, temporaryFolder, until } from '../support/servers.js';

const TABLE = { dir: 'lab', object: 'things' };
const NEVER_IDLE = { maintenanceIntervalMs: 1e6 };
const recordOf = (row: number) => ({ key: `key ${row}`, value: { n: row % 1000, text: `text ${row} `.repeat(8) } });
const where = (n: number) => [{ field: 'n', op: 'eq', value: n }];

function isBehind(folder: string) {
  const [{ shards }] = readManifest(nodeDisk, join(folder, 'db'), 'lab').tables;
  return shards.some(({ indexes }) => indexes.some(({ coveredSlots }) => coveredSlots !== undefined));
}

async function loaded() {
  const folder = temporaryFolder();
  const server = await startInProcess(folder, { WORKERS: 2 }, NEVER_IDLE);
  const client = await server.connect(TABLE);
  await client.run('create-object', { fields: ['n:int', 'text:text'], indexes: ['n', 'text'] });
  for (const first of [0, 8000, 9000]) {
    await client.run('bulk-insert', { records: range(first === 0 ? 8000 : 1000).map((row) => recordOf(first + row)) });
  }
  await client.run('delete', { key: 'key 9007' });
  await client.run('update', { key: 'key 7', value: { n: 8 } });
  await client.run('update', { key: 'key 9009', value: { n: 7 } });
  await server.stop();
  expect(isBehind(folder)).toBe(true);
  return folder;
}

test('a backlog outlasts a stop, passes check, and ends with the first query that wants an index', async () => {
  const folder = await loaded();
  expect((await runCli(folder, ['check'])).code).toBe(0);
  const client = await (await startInProcess(folder, {}, { ...NEVER_IDLE, rowCost: 1 })).connect(TABLE);
  expect(JSON.stringify(await client.run('find', { criteria: where(7), explain: true }))).toContain('index_lookup');
  const expected = [...range(8).map((row) => `key ${1007 + 1000 * row}`), 'key 9009'];
  expect((await client.run('find', { criteria: where(7) })).map(({ key }) => key).sort()).toEqual(expected);
});

test('a query that waits for a backlog keeps to its time limit', async () => {
  const client = await (await startInProcess(await loaded(), { WORKERS: 1 }, NEVER_IDLE)).connect(TABLE);
  expect((await client.ask('count', { criteria: where(7), timeout_ms: 1 })).code).toBe('query_timeout');
  expect(await client.run('count', { criteria: where(7) })).toBe(9);
});

test('a query that runs out of time leaves the rest of the backlog undone', async () => {
  const folder = await loaded();
  const server = await startInProcess(folder, { WORKERS: 1 }, NEVER_IDLE);
  const client = await server.connect(TABLE);
  expect((await client.ask('count', { criteria: where(7), timeout_ms: 1 })).code).toBe('query_timeout');
  // So that the stop records how far the indexes have come.
  await client.run('delete', { key: 'key 0' });
  await server.stop();
  expect(isBehind(folder)).toBe(true);
});

test('a backlog ends by itself once the load has, and a checkpoint records that', async () => {
  const folder = await loaded();
  const server = await startInProcess(folder, {}, { maintenanceIntervalMs: 20 });
  expect(await (await server.connect(TABLE)).run('size')).toBe(9999);
  await until(() => !isBehind(folder));
  await server.stop();
  expect((await runCli(folder, ['check'])).code).toBe(0);
});

test('an index that a merge has completed is read without asking the workers', async () => {
  const client = await (await startInProcess(temporaryFolder(), {}, NEVER_IDLE)).connect(TABLE);
  await client.run('create-object', { fields: ['n:int', 'text:text'], indexes: ['n'] });
  await client.run('bulk-insert', { records: range(2000).map(recordOf) });
  const found = await client.run('find', { criteria: where(7) });
  const read = vi.spyOn(Table.prototype, 'read');
  expect(await client.run('find', { criteria: where(7) })).toEqual(found);
  expect(read).not.toHaveBeenCalled();
  read.mockRestore();
});

test('the memory of a write that failed the engine is not lent again', async () => {
  const rooms = new BulkRooms({ takesWrites: false, whenDurable: async () => {} });
  const borrow = () => rooms.lend(2 ** 20, async (room) => room.buffer);
  const [first, second] = [await borrow(), await borrow()];
  expect(first === second).toBe(false);
});

test.each(['group', 'none'])('loads side by side reach the journal whole, with SYNC=%s', async (SYNC) => {
  const [folder, copy] = [temporaryFolder(), temporaryFolder()];
  const server = await startInProcess(folder, { WORKERS: 3, SYNC }, NEVER_IDLE);
  const clients = await Promise.all(range(5).map(() => server.connect(TABLE)));
  // With the default, the rows of every third load outgrow the memory that their text has earned.
  await clients[0].run('create-object', { fields: ['n:int', `text:varchar:400:default=${'d'.repeat(300)}`] });
  const given = (load: number, row: number) =>
    load % 3 === 0 ? { key: `key ${row}`, value: { n: row % 1000 } } : recordOf(row);
  const load = (client, number: number) =>
    client.run('bulk-insert', { records: range(3000).map((row) => given(number, 3000 * number + row)) });
  await Promise.all(clients.map((client, place) => load(client, place).then(() => load(client, 5 + place))));
  const everything = (client) => client.run('fetch', { limit: 30_000 });
  const { results } = await everything(clients[0]);
  expect(results).toHaveLength(30_000);
  const isWrong = ({ key, value }) => {
    const row = Number(key.slice(4));
    return value.n !== row % 1000 || value.text !== (given(Math.floor(row / 3000), row).value.text ?? 'd'.repeat(300));
  };
  expect(results.filter(isWrong)).toEqual([]);

  await until(async () => /^shardwell_journal_backlog_bytes 0$/m.test(await clients[0].text('stats-prom')));
  cpSync(join(folder, 'db'), join(copy, 'db'), { recursive: true });
  const recovered = await everything(await (await startInProcess(copy)).connect(TABLE));
  expect(JSON.stringify(recovered.results) === JSON.stringify(results)).toBe(true);
});
