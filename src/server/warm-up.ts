/**
 * Runs a thread's path for small finds on a small made-up table in memory, with a field of every type, until the runtime
 * has optimised it. Otherwise the first thousands of rows are served many times slower, and the code is optimised anew
 * for each type that turns up. It touches neither the disk nor the server's cache.
 */

import { Fills } from '../engine/fills.js';
import { keyOf, Operation, writeMutation } from '../engine/mutation.js';
import { parseCriteria } from '../protocol/criteria.js';
import { ARRAY, assemblePage } from '../protocol/page.js';
import { RecordEncoder } from '../protocol/record-encoder.js';
import { Budget } from '../query/budget.js';
import { findRows } from '../query/find.js';
import type { FindPlan, RowFormat } from '../query/plan.js';
import { findShared } from '../query/shared-find.js';
import { Cache } from '../storage/cache.js';
import { ColumnCache } from '../storage/column-cache.js';
import { DirectReads } from '../storage/direct-reads.js';
import { Entry } from '../storage/entry.js';
import { FilePool } from '../storage/file-pool.js';
import type { Host } from '../storage/host.js';
import type { Pace } from '../storage/pacer.js';
import { type SharedShard, sharedShardOf } from '../storage/shared-reader.js';
import { TableStore } from '../storage/table-store.js';
import { ByteWriter } from '../values/bytes.js';
import { assert, toFailure } from '../values/errors.js';
import { parseFieldSpec } from '../values/field-spec.js';
import { JsonReader } from '../values/json-reader.js';
import type { Schema } from '../values/schema.js';
import { keepShape } from '../values/shapes.js';
import { firstVersion, KEY_OPERAND } from '../values/table.js';
import { exerciseSql } from './sql-warm-up.js';

const SAMPLE: [type: string, sample: (row: number) => unknown][] = [
  ['varchar:200', (row) => `${row} `.padEnd(60, 'text')],
  ['int', (row) => row * 1000],
  ['varchar:2000', (row) => 'word '.repeat(row % 20)],
  ['byte', (row) => row % 256],
  ['short', (row) => -row],
  ['long', (row) => row * 1e9],
  ['double', (row) => row / 8],
  ['numeric:12,2', (row) => row * 1000.25],
  ['bool', (row) => row % 2 === 0],
  ['date', () => '20000131'],
  ['datetime', () => '20000131235900'],
];
/** Enough for trees of two levels. */
const ROWS = 1600;
const ROUNDS = 300;
const SQL_ROUNDS = 1200;
const PAGE_ROWS = 100;
/** A process that is stopped again at once is not worth the work. */
const DELAY_MS = 1000;
const PAUSE_MS = 1;
const CACHE_BYTES = 2 ** 21;
const NO_PAUSE: Pace = { due: () => false, pause: async () => {} };

/** Works in short rounds, between requests. Returns a function that ends it early. */
export function warmUp(host: Host, thread: 'main' | 'worker'): () => void {
  const rounds = exercise(host, thread);
  let isEnded = false;
  async function nextRound(): Promise<void> {
    try {
      const { done, value } = rounds.next();
      await value;
      if (!done && !isEnded) cancel = host.clock.after(PAUSE_MS, nextRound);
    } catch (error) {
      host.log('warn', `the warm-up failed: ${toFailure(error).message}`);
    }
  }
  let cancel = host.clock.after(DELAY_MS, nextRound);
  return () => {
    isEnded = true;
    cancel();
  };
}

function* exercise(host: Host, thread: 'main' | 'worker'): Generator<unknown, undefined> {
  const table = keepShape(emptyTable(host));
  for (let row = 0; row < ROWS; row++) {
    insert(host, table, row);
    if (row % PAGE_ROWS === 0) yield;
  }
  const [{ frames }, direct] = [table.store.cache, new DirectReads(host, 0)];
  const shards = table.shards.map(({ news }) => sharedShardOf(structuredClone(news), frames, direct));
  const columns = new ColumnCache(table.store.cache);
  const find =
    thread === 'main'
      ? (plan: FindPlan) => findOnMain(host, table.schema, shards, plan)
      : (plan: FindPlan) => findOnWorker(table, columns, plan);
  for (let round = 0; round < ROUNDS; round++) {
    const indexed = round % 2;
    const equal = { field: `f${indexed}`, op: 'eq', value: SAMPLE[indexed][1](round % 7 === 0 ? -1 : round) };
    const order = [{ operand: indexed, descending: round % 3 === 0 }];
    yield Promise.all([
      find(planOf(table.schema, equal, [])),
      find(planOf(table.schema, { field: 'f6', op: 'gte', value: round % 5 }, order, round % 4 < 2)),
    ]);
  }
  for (let round = 0; round < SQL_ROUNDS && thread === 'worker'; round++) {
    yield exerciseSql(host, NO_PAUSE, table.schema.definition, round);
  }
}

function noFiles(): never {
  throw new Error('the sample has outgrown its cache');
}

function emptyTable(host: Host): TableStore {
  const store = {
    host,
    cache: new Cache(CACHE_BYTES, noFiles),
    files: new FilePool({ ...host.disk, open: noFiles, makeFolder: noFiles }, 1),
  };
  const fields = SAMPLE.map(([type], id) => parseFieldSpec(`f${id}:${type}`, id));
  const indexes = [0, 1].map((id) => ({ id, operand: id }));
  const definition = {
    id: 0,
    name: 'sample',
    splits: 8,
    maxKeyBytes: 0,
    ...firstVersion(fields),
    indexes,
    nextIndexId: 0,
  };
  return new TableStore(store, '', definition, () => true, { onMoved() {}, onIndexLost() {} });
}

function readerOf(value: unknown): JsonReader {
  const json = Buffer.from(JSON.stringify(value));
  return new JsonReader().reset(json, 0, json.length);
}

function insert(host: Host, table: TableStore, row: number): void {
  const record = Object.fromEntries(SAMPLE.map(([, sample], id) => [`f${id}`, sample(row)]));
  const keyBytes = Buffer.from(`key-${row}`);
  const key = keyOf(keyBytes, 0, keyBytes.length);
  const out = new ByteWriter();
  writeMutation(
    out,
    Operation.put,
    key,
    RecordEncoder.of(table.schema).readRecord(readerOf(record), new Fills(host, new Map())),
  );
  table.shardToWrite(key.hash).append(new Entry().at(out.bytes, 0), undefined);
}

function planOf(schema: Schema, leaf: object, order: FindPlan['order'], isTyped = false): FindPlan {
  const filter = parseCriteria(readerOf([leaf]).readValue(), schema);
  const format: RowFormat = isTyped
    ? { shape: 'typed', projection: [KEY_OPERAND, ...SAMPLE.keys()] }
    : { shape: 'pair', projection: undefined };
  return { filter, order, format, after: undefined, count: PAGE_ROWS };
}

function findOnMain(host: Host, schema: Schema, shards: SharedShard[], plan: FindPlan): Promise<unknown> {
  const rows = findShared(schema, shards, { commit: 0, timeMs: host.clock.now() }, plan);
  assert(rows !== undefined, 'the sample is all in its cache');
  return assemblePage.run({ parts: [rows], offset: 0, limit: PAGE_ROWS, frame: ARRAY }, NO_PAUSE, host);
}

/** The plan is cloned, as one from the main thread is. At so low a row cost the indexes are used. */
function findOnWorker(table: TableStore, columns: ColumnCache, plan: FindPlan): Promise<unknown> {
  const context = {
    table,
    schema: table.schema,
    columns,
    snapshot: 0,
    nowMs: Date.now(),
    overlay: undefined,
    reads: undefined,
    pace: NO_PAUSE,
    budget: new Budget(CACHE_BYTES),
    rowCost: 1,
  };
  return findRows(context, structuredClone(plan));
}
