/** insert, update and delete: one record, optionally on a condition. */
import { type Key, Operation, Outcome } from '../../engine/mutation.js';
import type { WriteResult } from '../../engine/single-batch.js';
import type { Table } from '../../engine/table.js';
import type { Filter } from '../../query/plan.js';
import { ShardwellError } from '../../values/errors.js';
import type { Call, Mode } from '../call.js';
import { parseCriteria } from '../criteria.js';
import { Fills } from '../fills.js';
import { keyFrom, RecordEncoder } from '../record-encoder.js';
import { errorReply } from '../reply.js';
import { missing } from '../request.js';

export const NOT_FOUND = errorReply(new ShardwellError('not_found', 'Not found'));

export function requireKey(call: Call, table: Table, message: string): Key {
  const reader = call.request.scalar('key');
  if (reader === undefined || reader.textEnd === reader.textStart) throw missing(message);
  return keyFrom(reader, table.definition.maxKeyBytes);
}

export function conditionOf(call: Call, table: Table): Filter | undefined {
  const condition = call.request.json('if');
  return condition === undefined ? undefined : parseCriteria(condition, table.schema);
}

function replyWith(key: Key, statusOf: (outcome: number) => string | undefined): (result: WriteResult) => string {
  // The request's bytes may be reused before the write is done.
  const keyJson = JSON.stringify(key.bytes.toString('utf8', key.start, key.end));
  return ({ outcome, detail }) => {
    if (outcome === Outcome.conditionNotMet)
      return `{"error":"condition_not_met","code":"condition_not_met","current":${detail}}`;
    const status = statusOf(outcome);
    return status === undefined ? NOT_FOUND : `{"status":"${status}","key":${keyJson}}`;
  };
}

function insert(call: Call): Promise<string> {
  const { request, table } = call;
  const key = requireKey(call, table, 'Missing key or value');
  const operation = request.flag('if_not_exists') ? Operation.putIfAbsent : Operation.put;
  const condition = conditionOf(call, table);
  const value = request.read('value');
  if (value === undefined) throw missing('Missing key or value');
  const fills = new Fills(call.engine.host, table.sequences);
  const row = RecordEncoder.of(table.schema).readRecord(value, fills);
  table.setSequences(fills.taken);
  return table
    .write(call.session, { operation, key, row, condition, dryRun: false })
    .then(replyWith(key, insertStatus));
}

function insertStatus(outcome: number): string {
  return outcome === Outcome.inserted ? 'inserted' : 'updated';
}

function update(call: Call): Promise<string> {
  const { request, table } = call;
  const key = requireKey(call, table, 'Missing key or value');
  const [dryRun, condition] = [request.flag('dry_run'), conditionOf(call, table)];
  const value = request.read('value');
  if (value === undefined) throw missing('Missing key or value');
  const row = RecordEncoder.of(table.schema).readPatch(value, new Fills(call.engine.host, table.sequences));
  const done = dryRun ? 'would_update' : 'updated';
  return table
    .write(call.session, { operation: Operation.update, key, row, condition, dryRun })
    .then(replyWith(key, (outcome) => (outcome === Outcome.notFound ? undefined : done)));
}

function remove(call: Call): Promise<string> {
  const { request, table } = call;
  const key = requireKey(call, table, 'Missing key');
  const [dryRun, condition] = [request.flag('dry_run'), conditionOf(call, table)];
  const done = dryRun ? 'would_delete' : 'deleted';
  return table
    .write(call.session, { operation: Operation.delete, key, row: undefined, condition, dryRun })
    .then(replyWith(key, (outcome) => (outcome === Outcome.notFound ? 'not_found' : done)));
}

const WRITE = { permission: 'rw', scope: 'object', turn: 'point' } as const;

export const SINGLE_WRITE_MODES: Mode[] = [
  { name: 'insert', ...WRITE, parameters: ['key', 'value', 'if', 'if_not_exists'], run: insert },
  { name: 'update', ...WRITE, parameters: ['key', 'value', 'if', 'dry_run'], run: update },
  { name: 'delete', ...WRITE, parameters: ['key', 'if', 'dry_run'], run: remove },
];
