import { expect, test, vi } from 'vitest';
import { ByteWriter, bytesOf } from '../../../dist/base/bytes.js';
import { parseFieldSpec } from '../../../dist/catalog/field-spec.js';
import { OperandReader } from '../../../dist/catalog/operand-reader.js';
import { Schema } from '../../../dist/catalog/schema.js';
import { EXPIRY_OPERAND, KEY_OPERAND } from '../../../dist/catalog/table.js';
import { Cache } from '../../../dist/storage/cache/cache.js';
import { ColumnCache } from '../../../dist/storage/columns/column-cache.js';
import { blockEnd, ColumnReader } from '../../../dist/storage/columns/column-reader.js';
import { VECTOR_ROWS } from '../../../dist/storage/columns/vector.js';
import { FilePool } from '../../../dist/storage/disk/file-pool.js';
import { nodeHost } from '../../../dist/storage/host.js';
import { addExpiry, beginEntry, Entry, EntryFlag, endEntry } from '../../../dist/storage/shard/entry.js';
import { hashOf } from '../../../dist/storage/shard/key-hash.js';
import { createShard } from '../../../dist/storage/shard/shard-open.js';
import { RowBuilder } from '../../../dist/types/row.js';
import { Random, range, SEED } from '../../support/random.js';
import { temporaryFolder } from '../../support/servers.js';

const random = new Random(SEED);
const NEVER_DUE = { due: () => false };

const SAMPLES = {
  'varchar:20': () => random.pick(['', 'a', 'sixteen letters.', 'seventeen letters']),
  byte: () => random.below(256),
  short: () => (random.chance(0.0005) ? -32_768 : random.below(65_535) - 32_767),
  'varchar:300': () => `${random.below(1e9)}`.repeat(random.pick([1, 1, 1, 30])),
  int: () => (random.chance(0.0005) ? -(2 ** 31) : random.below(100) - 50),
  long: () =>
    random.chance(0.001) ? random.pick([2n ** 63n - 1n, -(2n ** 53n) - 1n]) : random.below(2 ** 40) - 2 ** 39,
  double: () => random.below(1000) / 7,
  text: () => (random.chance(0.0002) ? 'x'.repeat(random.pick([70_000, 300_000])) : `${random.below(2000)}`),
  bool: () => random.below(2),
};
const fields = Object.keys(SAMPLES).map((type, id) => ({
  ...parseFieldSpec(`f${id}:${type}`, id),
  presence: 'nullable',
}));
const samples = Object.values(SAMPLES);
const ids = fields.map(({ id }) => id);
const definition = { id: 1, name: 'rows', splits: 8, maxKeyBytes: 16, fields, indexes: [], nextIndexId: 0 };
const schema = new Schema({ ...definition, versions: [ids.slice(1, -1), ids] });

function openShard(cacheBytes: number, compression?: object) {
  const host = nodeHost(() => {});
  const cache = new Cache(cacheBytes, (error) => expect.unreachable(String(error)));
  const store = { host, cache, compression, files: new FilePool(host.disk, 4) };
  const shard = createShard({ store, folder: temporaryFolder(), schema, onMoved() {} }, 0);
  return { shard, columns: new ColumnCache(cache) };
}

/** With no version, a delete. */
function write(shard, number: number, version?: number, cells = {}) {
  const [out, key] = [new ByteWriter(), bytesOf(`key ${number}`)];
  const hash = hashOf(`key ${number}`);
  beginEntry(out, hash, 0, version ?? 0, version === undefined ? EntryFlag.deleted : 0, key, 0, key.length);
  if (version !== undefined) {
    if (random.chance(0.1)) addExpiry(out, 0, random.below(2 ** 45));
    const row = new RowBuilder(schema.layoutOf(version));
    for (const place of row.layout.places) {
      const { id } = place.field;
      row.setCell(place, cells[id] ?? (random.chance(0.1) ? null : samples[id]()));
    }
    row.writeTo(out);
  }
  endEntry(out, 0);
  const entry = new Entry().at(out.bytes, 0);
  entry.stamp(shard.slots.lastCommit + 1, 0);
  shard.append(entry, shard.find(hash, key, 0, key.length));
}

async function vectorsOf(reader: ColumnReader, shard, block: number) {
  if (!reader.fetch(shard, block)) await reader.build(shard, block, NEVER_DUE);
  expect(reader.fetch(shard, block)).toBe(true);
  return reader.vectors;
}

async function expectColumnsToMatchRows({ shard, columns }, operands: number[]) {
  const readers = operands.map((operand) => new OperandReader(schema, operand));
  const reader = new ColumnReader(columns, readers, shard.slots.lastCommit);
  for (const block of range(Math.ceil(shard.slots.count / VECTOR_ROWS))) {
    const vectors = await vectorsOf(reader, shard, block);
    const [first, end] = [block * VECTOR_ROWS, blockEnd(shard, block)];
    const bits = shard.slots.liveBits(first, end, []);
    const wrong = range(end - first).filter((place) => {
      const entry = shard.recordAt(first + place, Infinity, 'scan');
      if ((entry !== undefined) !== Boolean(bits[place >> 3] & (1 << (place & 7)))) return true;
      const row = entry && shard.rowOf(entry);
      return row && readers.some((one, input) => one.cell(row) !== vectors[input].cell(one.kind, place));
    });
    expect(wrong, `operands ${operands}`).toEqual([]);
  }
}

test.each([
  ['a cache with no room for them', 0, undefined],
  ['a cache that holds some of the rows', 2 ** 20, undefined],
  ['a cache that holds all', 2 ** 24, undefined],
  ['compressed rows', 2 ** 21, { method: 'lz4', level: 0, minBytes: 200 }],
])('columns hold what the rows do, through every kind of change, with %s', async (_, cacheBytes, compression) => {
  const table = openShard(cacheBytes, compression);
  let keyCount = 0;
  for (; keyCount < VECTOR_ROWS + 1500; keyCount++) write(table.shard, keyCount, keyCount < 1500 ? 0 : 1);
  for (const changes of [0, 3, 200, 3000]) {
    for (const _ of range(changes)) {
      write(table.shard, random.chance(0.2) ? keyCount++ : random.below(keyCount), random.pick([undefined, 1, 1]));
    }
    await expectColumnsToMatchRows(table, ids);
    await expectColumnsToMatchRows(table, [KEY_OPERAND, EXPIRY_OPERAND, random.pick(ids)]);
  }
  table.shard.close();
});

test.each([
  ['texts that have grown since their column was built', 1, 500_000, 30],
  ['many operands that each repeat a text', 200, 10_000, 60],
])('a scan soon gives up on its columns, with %s', async (_, operandCount, length, maxRowsRead) => {
  const TEXT = 7;
  const { shard, columns } = openShard(2 ** 24, { method: 'lz4', level: 0, minBytes: 200 });
  const readers = range(operandCount).map((n) => new OperandReader(schema, [TEXT, n & 3, (n >> 2) & 7, n >> 5]));
  const newReader = () => new ColumnReader(columns, readers, shard.slots.lastCommit);
  for (const number of range(100)) write(shard, number, 1, { [TEXT]: '' });
  await vectorsOf(newReader(), shard, 0);
  for (const number of range(100)) write(shard, number, 1, { [TEXT]: `${number}`.padEnd(length, 'x') });

  const [reader, read] = [newReader(), vi.spyOn(OperandReader.prototype, 'text')];
  await reader.build(shard, 0, NEVER_DUE);
  expect(read.mock.calls.length / operandCount).toBeLessThan(maxRowsRead);
  read.mockRestore();
  expect(reader.fetch(shard, 0)).toBe(false);
  shard.close();
});

test.each([1, 20, 1500])('a flipped bit in any of %i entries is reported with its place', async (count) => {
  const { shard, columns } = openShard(2 ** 22);
  for (const number of range(count)) write(shard, number, 1);
  for (const number of range(count >> 3)) write(shard, 1 + 7 * number, random.pick([undefined, 1]));
  const { file, slots } = shard.generation;
  file.writeBack();
  for (const block of range(Math.ceil(file.length / 4096))) shard.owner.store.cache.drop(file.cacheId, block);
  const flip = (position: number, bit: number) => {
    const byte = Buffer.alloc(1);
    file.file.read(byte, 0, 1, position);
    file.file.write(Buffer.of(byte[0] ^ (1 << bit)), 0, 1, position);
  };
  const other = openShard(0).shard;
  for (const number of range(5000)) write(other, number, 1);
  const scan = () => {
    // Moves the thread's read-ahead off this file.
    for (const slot of [0, 1]) other.recordAt(slot, Infinity, 'scan');
    columns.forget(shard);
    return vectorsOf(new ColumnReader(columns, [new OperandReader(schema, 1)], slots.lastCommit), shard, 0);
  };

  // A sound run must pass as one piece, and not only once its entries are read singly.
  const read = vi.spyOn(file, 'read');
  await scan();
  expect(read.mock.calls.filter(([, , size]) => size < 2 ** 18)).toEqual([]);
  read.mockRestore();

  const live = range(count).filter((slot) => slots.isLive(slot));
  for (const _ of range(150)) {
    const slot = random.pick([live[0], live.at(-1), random.pick(live), random.pick(live)]);
    const [offset, size] = [slots.directory.offset(slot), slots.directory.size(slot)];
    const [position, bit] = [offset + random.pick([random.below(8), size - 1, random.below(size)]), random.below(8)];
    flip(position, bit);
    await expect(scan()).rejects.toMatchObject({ code: 'data_damaged', offset });
    flip(position, bit);
  }
  for (const each of [shard, other]) each.close();
});
