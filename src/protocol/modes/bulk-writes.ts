/** bulk-insert, bulk-update and bulk-delete. Each request is one atomic commit. */
import type { BulkChange, BulkCounts } from '../../engine/messages.js';
import { keyOf, Operation, writeMutation } from '../../engine/mutation.js';
import { EVERYTHING, isEverything } from '../../query/plan.js';
import { ByteWriter, NO_BYTES } from '../../values/bytes.js';
import { ShardwellError } from '../../values/errors.js';
import type { RowBuilder } from '../../values/row.js';
import { encodeRecords, type RecordTotals, totalsOf } from '../bulk-records.js';
import type { Call, Mode } from '../call.js';
import { parseCriteria } from '../criteria.js';
import { Fills } from '../fills.js';
import { RecordEncoder } from '../record-encoder.js';
import { type JsonSource, missing } from '../request.js';
import { readServerFile } from '../server-file.js';
import { conditionOf } from './single-writes.js';

/** The one source of records that the request gives, among `criteria`, its inline parameter and `file`. */
function sourceNameOf(call: Call, inline: string, message: string): string {
  const given = ['criteria', inline, 'file'].filter((name) => call.request.has(name));
  if (given.length === 0) throw missing(message);
  if (given.length > 1) throw new ShardwellError('invalid_request', `Give only one of ${given.join(' and ')}`);
  const stray = ['if', 'limit', 'value'].find(
    (name) => call.request.has(name) && (name !== 'limit' || call.givenLimit !== undefined),
  );
  if (given[0] !== 'criteria' && stray !== undefined) {
    throw new ShardwellError('invalid_request', `"${stray}" goes with "criteria", not with "${given[0]}"`);
  }
  return given[0];
}

async function readSource(call: Call, name: string): Promise<JsonSource> {
  const inline = name === 'file' ? undefined : call.request.source(name);
  return inline ?? readServerFile(call.request.text('file') ?? '', call.engine.options.queryBufferBytes);
}

async function writeRecords(
  call: Call,
  sourceName: string,
  operation: Operation,
  dryRun: boolean,
): Promise<RecordTotals & BulkCounts> {
  const { table } = call;
  return call.inOrder(
    async () => encodeRecords(call, table, await readSource(call, sourceName), operation),
    async (pieces) => {
      const changes = call.engine.links.map(
        (_, worker): BulkChange => ({ kind: 'records', mutations: pieces.map(({ mutations }) => mutations[worker]) }),
      );
      return { ...totalsOf(pieces), ...(await table.writeBulk(call, changes, dryRun)) };
    },
  );
}

function writeWhere(
  call: Call,
  operation: Operation,
  readRow: () => RowBuilder | undefined,
  dryRun: boolean,
): Promise<BulkCounts> {
  const { request, table } = call;
  const filter = parseCriteria(request.json('criteria'), table.schema);
  if (isEverything(filter)) throw missing('Missing criteria');
  const condition = conditionOf(call, table) ?? EVERYTHING;
  const mutation = new ByteWriter();
  writeMutation(mutation, operation, keyOf(NO_BYTES, 0, 0), readRow());
  // No default limit: a change that stopped at GLOBAL_LIMIT would leave the rest undone without a word.
  const change: BulkChange = {
    kind: 'where',
    filter,
    condition,
    mutation: mutation.take(),
    limit: call.givenLimit ?? Number.POSITIVE_INFINITY,
  };
  return table.writeBulk(
    call,
    call.engine.links.map(() => change),
    dryRun,
  );
}

function countsReply(verb: 'updated' | 'deleted', matched: number, changed: number, dryRun: boolean): string {
  return JSON.stringify(
    dryRun
      ? { matched, [verb]: 0, skipped: 0, dry_run: true }
      : { matched, [verb]: changed, skipped: matched - changed },
  );
}

async function bulkInsert(call: Call): Promise<string> {
  void call.table;
  const operation = call.request.flag('if_not_exists') ? Operation.putIfAbsent : Operation.put;
  const sourceName = sourceNameOf(call, 'records', 'bulk-insert requires records or file');
  const { inserted, accepted, changed, dropped, rejected } = await writeRecords(call, sourceName, operation, false);
  const skipped = accepted - changed;
  if (dropped === 0) return JSON.stringify({ inserted, skipped: skipped || undefined });
  return JSON.stringify({
    inserted,
    skipped,
    errors: dropped,
    error: 'some_records_dropped',
    code: 'some_records_dropped',
    rejected,
  });
}

async function bulkUpdate(call: Call): Promise<string> {
  const { request, table } = call;
  const dryRun = request.flag('dry_run');
  const sourceName = sourceNameOf(call, 'records', 'bulk-update requires criteria+value, records, or file');
  if (sourceName !== 'criteria') {
    const { accepted, changed } = await writeRecords(call, sourceName, Operation.update, dryRun);
    return countsReply('updated', accepted, changed, dryRun);
  }
  const readPatch = (): RowBuilder => {
    const value = request.read('value');
    if (value === undefined) throw missing('Missing value');
    return RecordEncoder.of(table.schema).readPatch(value, new Fills(call.engine.host, table.sequences));
  };
  const { matched, changed } = await writeWhere(call, Operation.update, readPatch, dryRun);
  return countsReply('updated', matched, changed, dryRun);
}

async function bulkDelete(call: Call): Promise<string> {
  void call.table;
  const dryRun = call.request.flag('dry_run');
  const sourceName = sourceNameOf(call, 'keys', 'bulk-delete requires criteria, keys, or file');
  const byCriteria = sourceName === 'criteria';
  const { matched, changed } = await (byCriteria
    ? writeWhere(call, Operation.delete, () => undefined, dryRun)
    : writeRecords(call, sourceName, Operation.delete, dryRun));
  return byCriteria || dryRun ? countsReply('deleted', matched, changed, dryRun) : JSON.stringify({ deleted: changed });
}

const BULK = { permission: 'rw', scope: 'object', turn: 'scan' } as const;
const BY_CRITERIA = ['criteria', 'if', 'limit', 'dry_run'];

export const BULK_WRITE_MODES: Mode[] = [
  { name: 'bulk-insert', ...BULK, parameters: ['records', 'file', 'if_not_exists'], run: bulkInsert },
  { name: 'bulk-update', ...BULK, parameters: ['records', 'file', 'value', ...BY_CRITERIA], run: bulkUpdate },
  { name: 'bulk-delete', ...BULK, parameters: ['keys', 'file', ...BY_CRITERIA], run: bulkDelete },
];
