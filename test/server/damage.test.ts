import { cpSync, readFileSync, rmSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { checksum } from '../../dist/storage/checksum.js';
import { range } from '../support/random.js';
import { filesUnder, runCli, startInProcess, startProcess, temporaryFolder } from '../support/servers.js';

const ITEMS = { dir: 'shop', object: 'items' };
const ROWS = 4000;
const EAGER = { minUnsavedKeysBytes: 1, rowCost: 0.001, smallShardSlots: 0 };
const [stopped, killed] = [temporaryFolder(), temporaryFolder()];

beforeAll(async () => {
  const server = await startInProcess(stopped, {}, EAGER);
  const client = await server.connect(ITEMS);
  await client.run('create-object', { fields: ['n:int', 'text:varchar:40'], indexes: ['n'] });
  await client.run('bulk-insert', {
    records: range(ROWS).map((n) => ({ key: `k${n}`, value: { n, text: `text-${n}-end` } })),
  });
  await server.stop();
  cpSync(stopped, killed, { recursive: true });
  const process = await startProcess(killed);
  const writer = await process.connect(ITEMS);
  for (const word of ['first', 'second', 'third']) {
    await writer.run('insert', { key: word, value: { text: `${word}-journalled` } });
  }
  await process.kill();
});

function copyOf(source: string) {
  const folder = temporaryFolder();
  cpSync(source, folder, { recursive: true });
  return folder;
}

function flip(path: string, offset: number) {
  const bytes = readFileSync(path);
  bytes[offset] ^= 0x10;
  writeFileSync(path, bytes);
}

/** Flips a bit in the given text, wherever it is stored. */
function spoil(folder: string, ending: string, text: string) {
  const path = filesUnder(folder, ending).find((candidate) => readFileSync(candidate).includes(text));
  const offset = readFileSync(path).indexOf(text);
  flip(path, offset);
  return { path, offset };
}

async function defectsOf(folder: string) {
  const { code, stdout } = await runCli(folder, ['check']);
  const defects = [...stdout.matchAll(/^(.*): offset (\d+): (.*)$/gm)].map(([, path, offset, problem]) => ({
    path,
    offset: Number(offset),
    problem,
  }));
  expect(code).toBe(defects.length === 0 ? 0 : 1);
  return defects;
}

test('check lists every defect with its file and offset, and changes nothing', async () => {
  const folder = copyOf(stopped);
  const [shards, indexes, keys] = ['.shard', '.index', '.keys'].map((ending) => filesUnder(folder, ending));
  const size = statSync(shards[0]).size;
  for (const offset of [1000, size - 1000]) flip(shards[0], offset);
  truncateSync(shards[1], 32);
  rmSync(shards[2]);
  flip(indexes[3], 4096 + 100);
  rmSync(indexes[4]);
  flip(keys[5], 100);
  const contents = () => filesUnder(join(folder, 'db/shop')).map((path) => readFileSync(path, 'base64'));
  const before = contents();
  const defects = await defectsOf(folder);
  expect(defects.map(({ path }) => path)).toEqual([
    shards[0],
    shards[0],
    shards[1],
    shards[2],
    indexes[3],
    indexes[4],
    keys[5],
  ]);
  for (const [index, flipped] of [1000, size - 1000].entries()) {
    expect(Math.floor((flipped - defects[index].offset) / 80)).toBe(0);
  }
  expect(defects.slice(2).map(({ offset }) => offset)).toEqual([32, 0, 4096, 0, 32]);
  expect(contents()).toEqual(before);
});

test('check --repair lists what is lost, and finds no defect afterwards', async () => {
  const folder = copyOf(stopped);
  const { path } = spoil(folder, '.shard', 'text-77-end');
  const { code, stdout } = await runCli(folder, ['check', '--repair']);
  expect(stdout).toContain(`lost: ${path}: key "k77"`);
  expect(stdout).toContain(`ok (tenants=1, objects=1, records=${ROWS - 1},`);
  expect(code).toBe(0);
});

test('a damaged entry is an error that names its file, never data and never "not found"', async () => {
  const folder = copyOf(stopped);
  const { path } = spoil(folder, '.shard', 'text-77-end');
  const client = await (await startInProcess(folder)).connect(ITEMS);
  const damaged = { code: 'data_damaged', error: expect.stringContaining(path) };
  for (const mode of ['get', 'get', 'exists', 'delete']) {
    expect(await client.ask(mode, { key: 'k77' })).toMatchObject(damaged);
  }
  expect(await client.ask('count', { criteria: { text: 'none' } })).toMatchObject(damaged);
  expect(await client.ask('bulk-insert', { records: { fresh: {}, k77: {} } })).toMatchObject(damaged);
  expect(await client.ask('insert', { key: 'fresh', value: {} })).toMatchObject({ status: 'inserted' });
  expect(await client.ask('get', { key: 'k78' })).toEqual({ n: 78, text: 'text-78-end' });
});

test('damaged, missing and swapped indexes and key directories are rebuilt, and change no answer', async () => {
  const folder = copyOf(stopped);
  const [indexes, keys] = ['.index', '.keys'].map((ending) => filesUnder(folder, ending));
  for (const index of indexes.slice(0, 3)) flip(index, 4096 + 100);
  rmSync(indexes[3]);
  cpSync(indexes[5], indexes[4]);
  flip(keys[0], 100);
  cpSync(keys[2], keys[1]);
  const server = await startInProcess(folder, {}, EAGER);
  const client = await server.connect(ITEMS);
  const sorted = await client.run('find', { criteria: [], order_by: 'n', limit: 50 });
  expect(sorted.map(({ key }) => key)).toEqual(range(50).map((n) => `k${n}`));
  // A query that meets one damaged index scans, and so does not meet the next until that one is built again.
  for (const _ of range(4)) {
    expect(await client.ask('count', { criteria: [{ field: 'n', op: 'gte', value: 0 }] })).toBe(ROWS);
    await client.run('add-index', { field: 'n' });
  }
  await server.stop();
  expect(server.log().match(/\[WARN\] rebuilding/g)).toHaveLength(7);
  expect(await defectsOf(folder)).toEqual([]);
});

test('a bad last frame of the journal is cut, and logged', async () => {
  const folder = copyOf(killed);
  spoil(folder, '.segment', 'third-journalled');
  expect(await defectsOf(folder)).toEqual([]);
  const server = await startInProcess(folder);
  expect(await (await server.connect(ITEMS)).ask('not-exists', { keys: ['first', 'second', 'third'] })).toEqual([
    'third',
  ]);
  expect(server.log()).toMatch(/cut a torn/);
});

test('a bad frame with a good one after it stops the start, and is left as it is', async () => {
  const folder = copyOf(killed);
  const { path } = spoil(folder, '.segment', 'second-journalled');
  const before = readFileSync(path, 'base64');
  await expect(startInProcess(folder)).rejects.toMatchObject({ code: 'data_damaged', path });
  expect(await defectsOf(folder)).toMatchObject([{ path }]);
  expect(readFileSync(path, 'base64')).toBe(before);
});

test.each(['.segment', 'head'])('a missing %s is damage, not an empty database', async (ending) => {
  const folder = copyOf(killed);
  const [path] = filesUnder(folder, ending);
  rmSync(path);
  await expect(startInProcess(folder)).rejects.toMatchObject({ code: 'data_damaged', path });
  expect(await defectsOf(folder)).toMatchObject([{ path }]);
});

test.each(['.shard', '.manifest', '.keys'])('a %s file of a newer format is refused by name', async (ending) => {
  const folder = copyOf(stopped);
  const [path] = filesUnder(folder, ending);
  flip(path, 8);
  expect(await defectsOf(folder)).toContainEqual(
    expect.objectContaining({ path, problem: expect.stringMatching(/fails its checksum/) }),
  );
  // With a checksum to match, the version is no damage.
  const bytes = readFileSync(path);
  bytes.writeInt32LE(checksum(bytes, 0, 28), 28);
  writeFileSync(path, bytes);
  const client = await (await startInProcess(folder)).connect(ITEMS);
  expect(await client.ask('size')).toMatchObject({
    code: 'format_too_new',
    error: expect.stringContaining(`${path} has format version 18`),
  });
});

test('a replay that needs files of a newer format holds their writes, and goes on', async () => {
  const folder = copyOf(killed);
  const [shards, keys] = ['.shard', '.keys'].map((ending) => filesUnder(folder, ending));
  const paths = shards.map((shard, number) => (number < 4 ? shard : keys[number]));
  const originals = new Map(paths.map((path) => [path, readFileSync(path)]));
  for (const [path, original] of originals) {
    const bytes = Buffer.from(original);
    bytes[8]++;
    bytes.writeInt32LE(checksum(bytes, 0, 28), 28);
    writeFileSync(path, bytes);
  }
  // A replay that is put off until the tenant is used, and one at the start.
  for (const manyTenants of [0, 200]) {
    const server = await startInProcess(folder, { WORKERS: 1 }, { manyTenants });
    const client = await server.connect(ITEMS);
    const replies = await Promise.all(['first', 'second', 'third'].map((key) => client.ask('get', { key })));
    expect(new Set(replies.map(({ code, error }) => `${code} ${/\.(shard|keys)/.exec(error)?.[0]}`))).toEqual(
      new Set(['format_too_new .shard', 'format_too_new .keys']),
    );
    await client.run('create-object', { dir: 'other', fields: ['n:int'], if_not_exists: true });
    await server.stop();
  }
  for (const [path, original] of originals) writeFileSync(path, original);
  expect((await runCli(folder, ['check', '--repair'])).stdout).toContain(`records=${ROWS + 3},`);
});
