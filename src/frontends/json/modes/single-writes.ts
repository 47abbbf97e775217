/** insert, update and delete: one record, optionally on a condition. */

import type { ByteWriter } from '../../../base/bytes.js';
import type { ErrorCode } from '../../../base/errors.js';
import { ShardwellError } from '../../../base/errors.js';
import { writeJsonString } from '../../../base/json/quoting.js';
import type { Fills } from '../../../engine/commit/fills.js';
import { type Key, Operation, Outcome } from '../../../engine/commit/mutation.js';
import type { SingleWrite, WriteResult } from '../../../engine/commit/single-batch.js';
import { checkUnreferenced } from '../../../engine/schema/references.js';
import type { Table } from '../../../engine/tables/table.js';
import type { RowBuilder } from '../../../types/row.js';
import type { Call, Mode } from '../call.js';
import { conditionOf } from '../parameters/conditions.js';
import { parseTtl } from '../parameters/definitions.js';
import { KeyFields, type MadeKey } from '../parameters/key-fields.js';
import { keyFrom, keyOfText, RecordEncoder } from '../records/record-encoder.js';
import { errorReply, type Printable, type Reply } from '../reply.js';
import { missing } from '../request.js';

export const NOT_FOUND = errorReply(new ShardwellError('not_found', 'Not found'));

export function requireKey(call: Call, table: Table, message: string): Key {
  const reader = call.request.scalar('key');
  if (reader === undefined || reader.textEnd === reader.textStart) throw missing(message);
  return keyFrom(reader, table.definition.maxKeyBytes);
}

/** Expiry would take a record away from under those that refer to it. */
export function checkMayExpire(call: Call): void {
  if (parseTtl(call.request)) checkUnreferenced(call.catalog, call.object, 'take "ttl_seconds"');
}

/** What the reply says for each outcome. An outcome that is not listed is the error "Not found". */
type Statuses = Readonly<Partial<Record<number, Buffer>>>;

function statuses(byOutcome: Partial<Record<keyof typeof Outcome, string>>): Statuses {
  const names = new Map(Object.entries(byOutcome));
  const listed = Object.entries(Outcome).filter(([name]) => names.has(name));
  return Object.fromEntries(
    listed.map(([name, outcome]) => [outcome, Buffer.from(`{"status":"${names.get(name)}","key":`)]),
  );
}

export const INSERT = statuses({ inserted: 'inserted', updated: 'updated' });
export const UPDATE = statuses({ updated: 'updated' });
const DRY_UPDATE = statuses({ updated: 'would_update' });
const DELETE = statuses({ deleted: 'deleted', notFound: 'not_found' });
const DRY_DELETE = statuses({ deleted: 'would_delete', notFound: 'not_found' });

export class WriteReply implements WriteResult, Printable {
  outcome = 0;
  detail = '';

  constructor(
    private readonly key: Key,
    private readonly statuses: Statuses,
  ) {}

  get code(): ErrorCode | undefined {
    if (this.statuses[this.outcome] !== undefined) return undefined;
    return this.outcome === Outcome.conditionNotMet ? 'condition_not_met' : 'not_found';
  }

  print(out: ByteWriter): void {
    const opening = this.statuses[this.outcome];
    if (opening !== undefined) {
      out.append(opening);
      writeJsonString(out, this.key.bytes, this.key.start, this.key.end);
      if (this.detail !== '') out.utf8(`,"record":${this.detail}`);
      out.latin1('}');
    } else if (this.outcome !== Outcome.conditionNotMet) NOT_FOUND.print(out);
    else out.utf8(`{"error":"condition_not_met","code":"condition_not_met","current":${this.detail}}`);
  }
}

function submit(
  call: Call,
  table: Table,
  write: Omit<SingleWrite, 'returnsRecord'>,
  byOutcome: Statuses,
): Promise<Reply> {
  const { operation, key, row, condition, dryRun } = write;
  const returnsRecord = call.request.flag('return_record');
  if (returnsRecord || condition !== undefined || operation === Operation.putIfAbsent) call.expectRecord(table);
  const whole = { operation, key, row, condition, dryRun, returnsRecord };
  return call.whenUnlocked(table, whole) ?? call.write(table, whole, new WriteReply(key, byOutcome));
}

/** What an insert does with a record that is there already. */
export function replacingIn({ definition, schema }: Table): Operation {
  return definition.documents === undefined && schema.creationTimes.length === 0 ? Operation.put : Operation.revise;
}

interface NewRecord extends MadeKey {
  readonly row: RowBuilder;
}

function readRow({ request }: Call, table: Table, fills: Fills): RowBuilder {
  const value = request.read('value');
  if (value === undefined) throw missing('Missing key or value');
  return RecordEncoder.of(table.schema).readRecord(value, fills);
}

function readRecord(call: Call, table: Table, fills: Fills): NewRecord {
  const { autoKey, maxKeyBytes } = table.definition;
  const keyFields = KeyFields.of(table.schema);
  if (keyFields !== undefined && !call.request.text('key')) {
    const row = readRow(call, table, fills);
    return { ...keyFields.makeKey(row, fills), row };
  }
  const isGenerated = autoKey !== undefined && !call.request.text('key');
  const key = isGenerated
    ? keyOfText(fills.next(autoKey), maxKeyBytes)
    : requireKey(call, table, 'Missing key or value');
  const row = readRow(call, table, fills);
  keyFields?.fillFrom(key, row, fills);
  return { key, isGenerated, row };
}

function insert(call: Call): Promise<Reply> {
  const { request, table } = call;
  checkMayExpire(call);
  const fills = call.fillsFor(table);
  const ifAbsent = request.flag('if_not_exists');
  const condition = conditionOf(call, table);
  const { key, isGenerated, row } = readRecord(call, table, fills);
  const operation = ifAbsent || isGenerated ? Operation.putIfAbsent : replacingIn(table);
  if (fills.taken !== undefined) table.data.setSequences(fills.taken);
  return submit(call, table, { operation, key, row, condition, dryRun: false }, INSERT);
}

function update(call: Call): Promise<Reply> {
  const { request, table } = call;
  checkMayExpire(call);
  const key = requireKey(call, table, 'Missing key or value');
  const dryRun = request.flag('dry_run');
  const condition = conditionOf(call, table);
  const fills = call.fillsFor(table);
  const value = request.read('value');
  if (value === undefined) throw missing('Missing key or value');
  const row = RecordEncoder.of(table.schema).readPatch(value, fills);
  KeyFields.of(table.schema)?.checkPatch(key, row);
  return submit(
    call,
    table,
    { operation: Operation.update, key, row, condition, dryRun },
    dryRun ? DRY_UPDATE : UPDATE,
  );
}

function remove(call: Call): Promise<Reply> {
  const { request, table } = call;
  const key = requireKey(call, table, 'Missing key');
  const dryRun = request.flag('dry_run');
  const write = { operation: Operation.delete, key, row: undefined, condition: conditionOf(call, table), dryRun };
  return submit(call, table, write, dryRun ? DRY_DELETE : DELETE);
}

const WRITE = { permission: 'rw', scope: 'object', turn: 'point', isStatement: true } as const;

export const SINGLE_WRITE_MODES: Mode[] = [
  {
    name: 'insert',
    ...WRITE,
    parameters: ['key', 'value', 'if', 'if_not_exists', 'return_record', 'ttl_seconds'],
    run: insert,
  },
  {
    name: 'update',
    ...WRITE,
    parameters: ['key', 'value', 'if', 'dry_run', 'return_record', 'ttl_seconds'],
    run: update,
  },
  { name: 'delete', ...WRITE, parameters: ['key', 'if', 'dry_run', 'return_record'], run: remove },
];
