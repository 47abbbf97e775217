/** Writes of one record each, checked and applied in one step. */
import type { Filter } from '../../query/plan.js';
import { compileRowTest } from '../../query/predicate.js';
import { RowPrinter } from '../../query/row-printer.js';
import { Entry } from '../../storage/entry.js';
import type { TableStore } from '../../storage/table-store.js';
import { ByteWriter, writeInt32 } from '../../values/bytes.js';
import { toFailure } from '../../values/errors.js';
import { CONDITIONAL, DRY_RUN, OPERATION_MASK, Operation, Outcome, RESULT_HEADER_BYTES } from '../mutation.js';
import { findFor, RowWriter } from './row-writer.js';

const results = new ByteWriter(64 * 1024);
const draft = new Entry();

/** A write that fails its checks changes nothing and gets a result of its own. Anything thrown is from applying one. */
export function writeSingles(
  table: TableStore,
  mutations: Buffer,
  conditions: readonly Filter[],
): { results: Buffer; lastCommit: number } {
  const writer = new RowWriter(table.schema, results.clear());
  let nextCondition = 0;
  for (let at = 0; at < mutations.length; at = draft.end) {
    const operation = draft.at(mutations, at).slot;
    writer.commit = draft.commit;
    writer.timeMs = draft.timeMs;
    const header = results.reserve(RESULT_HEADER_BYTES);
    const outcome = writeOne(
      table,
      writer,
      operation,
      operation & CONDITIONAL ? conditions[nextCondition++] : undefined,
    );
    results.bytes[header] = outcome;
    writeInt32(results.bytes, header + 1, results.length - header - RESULT_HEADER_BYTES);
  }
  return { results: results.take(), lastCommit: writer.commit };
}

function writeOne(table: TableStore, writer: RowWriter, flagged: number, condition: Filter | undefined): number {
  const operation = flagged & OPERATION_MASK;
  let found: Entry | undefined;
  try {
    found = findFor(table.shardFor(draft.hash), draft);
    const refusal = refusalOf(table, operation, found?.deleted ? undefined : found, condition);
    if (refusal !== undefined) return refusal;
  } catch (error) {
    results.utf8(JSON.stringify(toFailure(error)));
    return Outcome.failed;
  }
  const existed = found !== undefined && !found.deleted;
  if (!(flagged & DRY_RUN)) {
    const shard = table.shardToWrite(draft.hash);
    if (found !== undefined && operation === Operation.update) writer.update(shard, draft, found);
    else writer.put(shard, draft, found);
  }
  if (operation === Operation.delete) return Outcome.deleted;
  return existed ? Outcome.updated : Outcome.inserted;
}

function refusalOf(
  table: TableStore,
  operation: number,
  record: Entry | undefined,
  condition: Filter | undefined,
): number | undefined {
  if (record === undefined) {
    if (operation === Operation.update || operation === Operation.delete) return Outcome.notFound;
    if (condition === undefined) return undefined;
    results.latin1('null');
    return Outcome.conditionNotMet;
  }
  if (operation !== Operation.putIfAbsent && condition === undefined) return undefined;
  const row = table.shardToWrite(record.hash).rowOf(record);
  if (operation !== Operation.putIfAbsent && condition !== undefined && compileRowTest(condition, table.schema)(row)) {
    return undefined;
  }
  new RowPrinter(table.schema, { shape: 'value' }).print(results, row);
  return Outcome.conditionNotMet;
}
