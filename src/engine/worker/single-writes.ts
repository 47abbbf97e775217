/** Writes of one record each, checked and applied in one step. */

import { ByteWriter, readUint32, writeInt32 } from '../../base/bytes.js';
import { toFailure } from '../../base/errors.js';
import type { Schema } from '../../catalog/schema.js';
import type { QueryContext, StagingContext } from '../../exec/context.js';
import { compileRowTest } from '../../exec/filter/predicate.js';
import { RowPrinter } from '../../exec/output/row-printer.js';
import { findRecordFor } from '../../exec/visible.js';
import type { Filter } from '../../plan/plan.js';
import { Entry } from '../../storage/shard/entry.js';
import type { TableStore } from '../../storage/table-store.js';
import { RowView } from '../../types/row.js';
import {
  CONDITIONAL,
  DRY_RUN,
  isRefusal,
  OPERATION_MASK,
  Operation,
  Outcome,
  RESULT_HEADER_BYTES,
  RETURNS_RECORD,
} from '../commit/mutation.js';
import { findFor, RowMerger } from './row-merger.js';
import { checkWritable } from './unchanged.js';

const results = new ByteWriter(64 * 1024);
const detail = new ByteWriter();
const tests = new WeakMap<Filter, { schema: Schema; test: (record: Entry) => boolean }>();
const draft = new Entry();
const resolved = new Entry();

/** A write that fails its checks changes nothing and gets a result of its own. Anything thrown is from applying one. */
export function writeSingles(
  table: TableStore,
  mutations: Buffer,
  conditions: readonly Filter[],
): { results: Buffer; lastCommit: number } {
  results.clear();
  let nextCondition = 0;
  for (let at = 0; at < mutations.length; at = draft.end) {
    writeOne(table, draft.at(mutations, at).slot & CONDITIONAL ? conditions[nextCondition++] : undefined);
  }
  results.uint48(table.liveBytes);
  return { results: results.take(), lastCommit: draft.commit };
}

/** The result that a write would have, with the entry that it would append. */
export function resolveSingle(context: QueryContext, mutation: Buffer, condition: Filter | undefined): Buffer {
  results.clear();
  draft.at(mutation, 0);
  writeOne(context.table, condition, context);
  return results.take();
}

/** Makes a write in the context's overlay, adds its result to `out`, and returns whether that is an error. */
export function stageSingle(
  out: ByteWriter,
  context: StagingContext,
  mutation: Entry,
  condition: Filter | undefined,
  step: number,
): boolean {
  results.clear();
  draft.at(mutation.bytes, mutation.start);
  writeOne(context.table, condition, context);
  const entryBytes = readUint32(results.bytes, 1);
  if (entryBytes > 0) {
    resolved.at(results.bytes, RESULT_HEADER_BYTES).stamp(step, draft.timeMs);
    checkWritable(context, resolved);
    context.overlay.put(resolved, step, context.snapshot);
    writeInt32(results.bytes, 1, 0);
  }
  out.range(results.bytes, 0, RESULT_HEADER_BYTES);
  out.range(results.bytes, RESULT_HEADER_BYTES + entryBytes, results.length);
  return isRefusal(draft.slot, results.bytes[0]);
}

/** With a context, the write is judged on what that sees, and is not applied. */
function writeOne(table: TableStore, condition: Filter | undefined, context?: QueryContext): void {
  const header = results.reserve(RESULT_HEADER_BYTES);
  const start = results.length;
  let found: Entry | undefined;
  let outcome: number;
  detail.clear();
  try {
    found = context === undefined ? findFor(table.shardFor(draft.hash), draft) : findRecordFor(context, draft);
    outcome = resolve(context?.schema ?? table.schema, found?.isLiveAt(draft.timeMs) ? found : undefined, condition);
  } catch (error) {
    detail.clear().utf8(JSON.stringify(toFailure(error)));
    outcome = Outcome.failed;
  }
  if (draft.slot & DRY_RUN || outcome === Outcome.failed) results.length = start;
  if (context === undefined && results.length > start) {
    resolved.at(results.bytes, start).stamp(draft.commit, draft.timeMs);
    table.shardToWrite(draft.hash).append(resolved, found);
  }
  results.bytes[header] = outcome;
  writeInt32(results.bytes, header + 1, results.length - start);
  writeInt32(results.bytes, header + 5, detail.length);
  results.range(detail.bytes, 0, detail.length);
}

/** Leaves the entry to append, if there is one, in `results`. */
function resolve(schema: Schema, record: Entry | undefined, condition: Filter | undefined): number {
  const operation = draft.slot & OPERATION_MASK;
  if (record === undefined && (operation === Operation.update || operation === Operation.delete)) {
    return Outcome.notFound;
  }
  if (!mayGoAhead(schema, operation, record, condition)) {
    showRecord(schema, record);
    return Outcome.conditionNotMet;
  }
  const start = results.length;
  if (record !== undefined && operation === Operation.update) RowMerger.of(schema).merge(results, draft, record);
  else if (record !== undefined && operation === Operation.revise) {
    RowMerger.of(schema).revise(results, draft, record);
  } else results.range(draft.bytes, draft.start, draft.end);
  if (draft.slot & RETURNS_RECORD) {
    showRecord(schema, operation === Operation.delete ? record : resolved.at(results.bytes, start));
  }
  if (operation === Operation.delete) return Outcome.deleted;
  return record === undefined ? Outcome.inserted : Outcome.updated;
}

function mayGoAhead(
  schema: Schema,
  operation: number,
  record: Entry | undefined,
  condition: Filter | undefined,
): boolean {
  if (draft.previous !== 0) return record !== undefined && record.commit < draft.previous;
  if (record === undefined) return condition === undefined;
  if (operation === Operation.putIfAbsent) return false;
  return condition === undefined || testOf(condition, schema)(record);
}

/** Writes that travel together and have the same condition share its object. */
function testOf(condition: Filter, schema: Schema): (record: Entry) => boolean {
  const known = tests.get(condition);
  if (known?.schema === schema) return known.test;
  const [passes, row] = [compileRowTest(condition, schema), new RowView(schema.layout)];
  const test = (record: Entry): boolean => passes(record.loadInto(row, schema));
  tests.set(condition, { schema, test });
  return test;
}

function showRecord(schema: Schema, record: Entry | undefined): void {
  if (record === undefined) detail.latin1('null');
  else new RowPrinter(schema, { shape: 'value' }).print(detail, record.loadInto(new RowView(schema.layout), schema));
}
