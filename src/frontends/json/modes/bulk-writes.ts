/** bulk-insert, bulk-update and bulk-delete. Each request is one atomic commit. */

import { ByteWriter, NO_BYTES } from '../../../base/bytes.js';
import { assert, ShardwellError } from '../../../base/errors.js';
import type { Schema } from '../../../catalog/schema.js';
import type { BulkOutcome } from '../../../engine/commit/bulk-commit.js';
import { keyOf, Operation, writeMutation } from '../../../engine/commit/mutation.js';
import type { BulkChange } from '../../../engine/threads/messages.js';
import { EVERYTHING, isEverything } from '../../../plan/plan.js';
import type { RowBuilder } from '../../../types/row.js';
import { type Call, type Mode, writeAgain } from '../call.js';
import { conditionOf } from '../parameters/conditions.js';
import { parseCriteria } from '../parameters/criteria.js';
import { KeyFields } from '../parameters/key-fields.js';
import { encodeRecords, type RecordTotals, totalsOf } from '../records/bulk-records.js';
import { expectedBytesOf, MAX_LISTED_REJECTIONS } from '../records/bulk-sorter.js';
import { RecordEncoder } from '../records/record-encoder.js';
import { delimiterOf } from '../replies/page.js';
import { ErrorReply, type Reply } from '../reply.js';
import { type JsonSource, missing } from '../request.js';
import { readServerText } from '../server-file.js';
import { checkMayExpire, replacingIn } from './single-writes.js';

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
  if (given[0] !== 'file' && call.request.has('encoding')) {
    throw new ShardwellError('invalid_request', `"encoding" goes with "file", not with "${given[0]}"`);
  }
  return given[0];
}

async function readSource(call: Call, name: string): Promise<JsonSource> {
  const { request, engine } = call;
  if (name === 'file')
    return readServerText(request.text('file') ?? '', request.text('encoding'), engine.options.queryBufferBytes);
  const text = name === 'data' ? request.scalar(name) : undefined;
  const source =
    text === undefined ? request.source(name) : { bytes: text.text, start: text.textStart, end: text.textEnd };
  assert(source !== undefined, 'the source is given');
  return source;
}

interface RecordsWrite {
  readonly sourceName: string;
  readonly delimiter?: number | undefined;
  readonly operation: Operation;
  readonly dryRun: boolean;
  readonly replyTo: (outcome: RecordsOutcome) => Reply;
}

type RecordsOutcome = RecordTotals & { readonly written: BulkOutcome };

function generatesKeys({ definition, fields }: Schema): boolean {
  const { autoKey, primaryKey } = definition;
  return autoKey !== undefined || fields.some(({ id, fill }) => fill !== undefined && primaryKey?.includes(id));
}

function writeRecords(call: Call, write: RecordsWrite): Promise<Reply> {
  const expectedBytes = expectedBytesOf(call.request.byteLength);
  return call.engine.bulkRooms.lend(expectedBytes, (room) => writeRecordsIn(room, call, write));
}

function writeRecordsIn(room: Buffer | undefined, call: Call, write: RecordsWrite): Promise<Reply> {
  const { sourceName, delimiter, operation, dryRun, replyTo } = write;
  const { table } = call;
  checkMayExpire(call);
  const makesKeys = generatesKeys(table.schema);
  const needsPlaces = makesKeys || table.uniquesTouchedBy(operation).length > 0;
  return call.inOrder(
    async () =>
      encodeRecords(
        call,
        table,
        { source: await readSource(call, sourceName), delimiter, needsPlaces, room },
        operation,
      ),
    async (pieces) => {
      if (!call.catalog.has(table) || !call.mayWriteTo(table)) {
        call.recheck('rw');
        return writeAgain(call);
      }
      const uniques = table.uniquesTouchedBy(operation);
      const totals = totalsOf(pieces);
      const isPlain = operation === Operation.put && totals.generatedKeys.length === 0;
      const changes = call.engine.links.map(
        (_, worker): BulkChange => ({
          kind: 'records',
          mutations: pieces.map(({ mutations }) => mutations[worker]),
          isPlain,
        }),
      );
      const dropsViolators = operation !== Operation.update;
      return replyTo({ ...totals, written: await call.writeBulk(table, { changes, dryRun, uniques, dropsViolators }) });
    },
  );
}

function writeWhere(
  call: Call,
  operation: Operation,
  readRow: () => RowBuilder | undefined,
  dryRun: boolean,
): Promise<BulkOutcome> {
  const { request, table } = call;
  const filter = parseCriteria(request.json('criteria'), table.schema);
  if (isEverything(filter)) throw missing('Missing criteria');
  const condition = conditionOf(call, table) ?? EVERYTHING;
  const [mutation, row] = [new ByteWriter(), readRow()];
  writeMutation(mutation, operation, keyOf(NO_BYTES, 0, 0), row);
  // No default limit: a change that stopped at GLOBAL_LIMIT would leave the rest undone without a word.
  const change: BulkChange = {
    kind: 'where',
    filter,
    condition,
    mutation: mutation.take(),
    limit: call.givenLimit ?? Number.POSITIVE_INFINITY,
  };
  const changes = call.engine.links.map(() => change);
  return call.writeBulk(table, {
    changes,
    dryRun,
    uniques: table.uniquesTouchedBy(operation, row),
    dropsViolators: false,
  });
}

function countsReply(verb: 'updated' | 'deleted', matched: number, changed: number, dryRun: boolean): string {
  return JSON.stringify(
    dryRun
      ? { matched, [verb]: 0, skipped: 0, dry_run: true }
      : { matched, [verb]: changed, skipped: matched - changed },
  );
}

function insertRecords(call: Call, sourceName: string, delimiter?: number): Promise<Reply> {
  const operation = call.request.flag('if_not_exists') ? Operation.putIfAbsent : replacingIn(call.table);
  return writeRecords(call, { sourceName, delimiter, operation, dryRun: false, replyTo: insertedReply });
}

function insertedReply({ written, accepted, dropped, rejected, generatedKeys }: RecordsOutcome): Reply {
  const { inserted, changed } = written;
  const [skipped, errors] = [accepted - changed - written.rejected.length, dropped + written.rejected.length];
  const refusedKeys = new Set(written.rejected.map(({ key }) => key));
  const kept = refusedKeys.size === 0 ? generatedKeys : generatedKeys.filter((key) => !refusedKeys.has(key));
  const keys = generatedKeys.length === 0 ? undefined : kept;
  if (errors === 0) return JSON.stringify({ inserted, skipped: skipped || undefined, keys });
  const listed = [...rejected, ...written.rejected]
    .sort((left, right) => left.index - right.index)
    .slice(0, MAX_LISTED_REJECTIONS);
  const code = 'some_records_dropped';
  return new ErrorReply(code, JSON.stringify({ inserted, skipped, errors, error: code, code, rejected: listed, keys }));
}

function updateRecords(call: Call, sourceName: string, delimiter?: number): Promise<Reply> {
  const dryRun = call.request.flag('dry_run');
  const replyTo = ({ accepted, written }: RecordsOutcome): Reply =>
    countsReply('updated', accepted, written.changed, dryRun);
  return writeRecords(call, { sourceName, delimiter, operation: Operation.update, dryRun, replyTo });
}

function bulkInsert(call: Call): Promise<Reply> {
  return insertRecords(call, sourceNameOf(call, 'records', 'bulk-insert requires records or file'));
}

function insertDelimited(call: Call): Promise<Reply> {
  return insertRecords(call, sourceNameOf(call, 'data', 'file is required'), delimiterOf(call.request));
}

function updateDelimited(call: Call): Promise<Reply> {
  return updateRecords(call, sourceNameOf(call, 'data', 'Missing file'), delimiterOf(call.request));
}

async function bulkUpdate(call: Call): Promise<Reply> {
  const { request, table } = call;
  const sourceName = sourceNameOf(call, 'records', 'bulk-update requires criteria+value, records, or file');
  if (sourceName !== 'criteria') return updateRecords(call, sourceName);
  checkMayExpire(call);
  const dryRun = request.flag('dry_run');
  const readPatch = (): RowBuilder => {
    const fills = call.fillsFor(table);
    const value = request.read('value');
    if (value === undefined) throw missing('Missing value');
    const patch = RecordEncoder.of(table.schema).readPatch(value, fills);
    KeyFields.of(table.schema)?.checkPatch(undefined, patch);
    return patch;
  };
  const { matched, changed } = await writeWhere(call, Operation.update, readPatch, dryRun);
  return countsReply('updated', matched, changed, dryRun);
}

async function bulkDelete(call: Call): Promise<Reply> {
  const dryRun = call.request.flag('dry_run');
  const sourceName = sourceNameOf(call, 'keys', 'bulk-delete requires criteria, keys, or file');
  if (sourceName === 'criteria') {
    const { matched, changed } = await writeWhere(call, Operation.delete, () => undefined, dryRun);
    return countsReply('deleted', matched, changed, dryRun);
  }
  const replyTo = ({ written: { matched, changed } }: RecordsOutcome): Reply =>
    dryRun ? countsReply('deleted', matched, changed, dryRun) : JSON.stringify({ deleted: changed });
  return writeRecords(call, { sourceName, operation: Operation.delete, dryRun, replyTo });
}

const BULK = { permission: 'rw', scope: 'object', turn: 'scan', isStatement: true, serverFile: 'file' } as const;
const BY_CRITERIA = ['criteria', 'if', 'limit', 'dry_run'];
const FILE = ['file', 'encoding'];
const DELIMITED = ['data', ...FILE, 'delimiter', 'ttl_seconds'];

export const BULK_WRITE_MODES: Mode[] = [
  {
    name: 'bulk-insert',
    ...BULK,
    parameters: ['records', ...FILE, 'if_not_exists', 'ttl_seconds', 'keep_versions'],
    run: bulkInsert,
  },
  {
    name: 'bulk-update',
    ...BULK,
    parameters: ['records', ...FILE, 'value', 'ttl_seconds', ...BY_CRITERIA],
    run: bulkUpdate,
  },
  { name: 'bulk-delete', ...BULK, parameters: ['keys', ...FILE, ...BY_CRITERIA], run: bulkDelete },
  { name: 'bulk-insert-delimited', ...BULK, parameters: [...DELIMITED, 'if_not_exists'], run: insertDelimited },
  { name: 'bulk-update-delimited', ...BULK, parameters: [...DELIMITED, 'dry_run'], run: updateDelimited },
];
