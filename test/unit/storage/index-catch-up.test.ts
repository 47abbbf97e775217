/** An index that catches up while its shard is written to at every pause ends up with the keys of the records. */
import { expect, test } from 'vitest';
import { ByteWriter } from '../../../dist/base/bytes.js';
import { Schema } from '../../../dist/catalog/schema.js';
import { Cache } from '../../../dist/storage/cache/cache.js';
import { IndexCheck } from '../../../dist/storage/check/check-index.js';
import { Defects } from '../../../dist/storage/check/defects.js';
import { FilePool } from '../../../dist/storage/disk/file-pool.js';
import { nodeHost } from '../../../dist/storage/host.js';
import { readManifest } from '../../../dist/storage/manifest.js';
import { beginEntry, Entry, EntryFlag, endEntry } from '../../../dist/storage/shard/entry.js';
import { hashOf } from '../../../dist/storage/shard/key-hash.js';
import { ShardCheckpoint } from '../../../dist/storage/shard/shard-checkpoint.js';
import { TableStore } from '../../../dist/storage/table-store.js';
import { RowBuilder } from '../../../dist/types/row.js';
import { Random, range, SEED } from '../../support/random.js';
import { filesUnder, startInProcess, temporaryFolder } from '../../support/servers.js';

const NO_PAUSE = { due: () => false };
const host = nodeHost((_, message) => expect.unreachable(message));

async function definitionOfATable() {
  const folder = temporaryFolder();
  const server = await startInProcess(folder, { WORKERS: 1 });
  const client = await server.connect({ dir: 'lab', object: 'things' });
  await client.run('create-object', { fields: ['text:varchar:400', 'n:int'], indexes: ['text', 'n', 'n+text'] });
  await server.stop();
  return readManifest(host.disk, `${folder}/db`, 'lab').tables[0].definition;
}

const definition = await definitionOfATable();

class Trial {
  readonly folder = temporaryFolder();
  readonly table;
  keyCount = 0;
  #commit = 0;

  constructor(
    readonly random: Random,
    public writesPerPause: () => number,
  ) {
    const cache = new Cache(0, (error) => expect.unreachable(String(error)));
    const store = { host, cache, files: new FilePool(host.disk, 8), bulkRows: 20, mayWrite: () => true };
    const pace = {
      due: () => random.chance(0.5),
      pause: async () => {
        for (const _ of range(this.writesPerPause())) this.write();
      },
    };
    this.table = new TableStore(
      store,
      this.folder,
      new Schema(definition),
      () => true,
      { onMoved() {}, onIndexLost() {} },
      pace,
    );
    this.write(this.keyCount++);
  }

  get shard() {
    return this.table.shards[0];
  }

  load(rows: number) {
    this.table.backlog.allow(this.shard, Math.max(20, rows));
    for (const _ of range(rows)) this.write(this.keyCount++);
  }

  write(number = this.random.chance(0.2) ? this.keyCount++ : this.random.below(this.keyCount)) {
    const { random, table } = this;
    const [key, out, row] = [Buffer.from(`key ${number}`), new ByteWriter(), new RowBuilder(table.schema.layout)];
    // All in the first shard.
    const [hash, deletes] = [hashOf(key.toString()) >>> 12, random.chance(0.15)];
    beginEntry(out, hash, 0, table.schema.layout.version, deletes ? EntryFlag.deleted : 0, key, 0, key.length);
    const ending = range(random.below(5)).map(() => random.pick(['\0', '\x01', 'a', '\xff']));
    row.setCell(table.schema.layout.places[0], 'p'.repeat(random.pick([0, 3, 40, 300])) + ending.join(''));
    row.setCell(table.schema.layout.places[1], random.below(600) - 300);
    if (!deletes) row.writeTo(out);
    endEntry(out, 0);
    const entry = new Entry().at(out.bytes, 0);
    entry.stamp(++this.#commit, 0);
    const shard = table.shardToWrite(hash);
    shard.append(entry, shard.find(hash, key, 0, key.length));
  }

  /** Of the indexes as a checkpoint records them. */
  async defects(meanwhile = async () => {}) {
    const checkpoint = new ShardCheckpoint(this.shard, false);
    await meanwhile();
    const { indexes } = await checkpoint.save(NO_PAUSE);
    await checkpoint.finish();
    expect(indexes).toHaveLength(3);
    const defects = new Defects();
    for (const state of indexes) {
      const index = this.shard.openIndex(
        this.shard.owner.schema.indexes.find(({ id }) => id === state.id),
        state,
      );
      new IndexCheck(index, this.shard, defects).run();
      index.close();
    }
    return defects.list;
  }
}

test.each(range(4))('by merges, by inserts and from nothing (%i)', async (round) => {
  const trial = new Trial(new Random(SEED + round), () => [1, 5, 20, 40][round]);
  const { backlog } = trial.table;
  for (const rows of [300, 2000, 10, 60]) {
    trial.load(rows);
    expect(trial.shard.indexById(definition.indexes[0].id)).toBeUndefined();
    expect(await trial.defects()).toEqual([]);
    await backlog.clearIfIdle();
    expect(backlog.exists).toBe(true);
    await backlog.clearIfIdle();
    expect(backlog.exists).toBe(false);
    expect(await trial.defects()).toEqual([]);
  }
  trial.shard.removeIndex(trial.shard.indexes[0]);
  await backlog.build(
    trial.shard,
    trial.table.schema.indexes.find(({ id }) => !trial.shard.indexById(id)),
  );
  expect(await trial.defects()).toEqual([]);
  expect(filesUnder(trial.folder, '.index')).toHaveLength(3);
});

test('a merge whose log of changes is full is given up, and the indexes catch up all the same', async () => {
  const trial = new Trial(new Random(SEED), () => 0);
  trial.load(4000);
  let fullLog;
  trial.writesPerPause = () => {
    const { log } = trial.shard.indexes[0];
    for (fullLog ??= log?.endSlot > 4000 ? log : undefined; fullLog?.isFull === false; )
      trial.write(trial.random.below(4000));
    return 1;
  };
  await trial.table.backlog.want();
  expect(fullLog.isFull).toBe(true);
  expect(trial.table.backlog.exists).toBe(false);
  expect(await trial.defects()).toEqual([]);
});

test('a checkpoint keeps a tree that is replaced while it is being saved', async () => {
  const trial = new Trial(new Random(SEED), () => 0);
  trial.load(500);
  await trial.table.backlog.limit(500);
  trial.load(500);
  const [replaced] = trial.shard.indexes;
  expect(await trial.defects(() => trial.table.backlog.want())).toEqual([]);
  expect(replaced.closed).toBe(true);
});

test('no backlog forms soon after a query has wanted an index', async () => {
  const trial = new Trial(new Random(SEED), () => 0);
  await trial.table.backlog.want();
  trial.load(100);
  expect(trial.table.backlog.exists).toBe(false);
});
