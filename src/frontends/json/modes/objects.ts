/** create-object, drop-object, describe-object and list-objects. */

import { ShardwellError } from '../../../base/errors.js';
import { checkName } from '../../../base/names.js';
import { describeFill, describeSpec } from '../../../catalog/field-spec.js';
import { Schema } from '../../../catalog/schema.js';
import { MIN_SPLITS, type TableDefinition } from '../../../catalog/table.js';
import { checkUnreferenced } from '../../../engine/schema/references.js';
import type { SchemaChange } from '../../../engine/schema/schema-change.js';
import { EVERYTHING } from '../../../plan/plan.js';
import { changeSchema, createTable, ensureTenant, requireRight } from '../../../session/schema-changes.js';
import type { Field } from '../../../types/field.js';
import { reportedSize } from '../../../types/types.js';
import type { Call, Mode } from '../call.js';
import { parseSplits, parseTtl, valueSize } from '../parameters/definitions.js';
import { parseRecordShape } from '../parameters/record-shape.js';
import { missing } from '../request.js';
import { describeIndex, withIndexes } from './indexes.js';

function parseDefinition({ request, object }: Call): TableDefinition {
  const splits = parseSplits(request) ?? MIN_SPLITS;
  const bare = {
    id: 0,
    name: object,
    splits,
    ...parseRecordShape(request),
    indexes: [],
    nextIndexId: 1,
    ttlMs: parseTtl(request) || undefined,
  };
  return withIndexes(new Schema(bare), request.list('indexes') ?? [], false);
}

async function createObject(call: Call): Promise<string> {
  const { dir, object } = call;
  checkName('dir', dir);
  checkName('object', object);
  const mayExist = call.request.flag('if_not_exists');
  const definition = parseDefinition(call);
  await ensureTenant(call, dir);
  if (!(await changeSchema(call, (change) => createTable(call, change, definition)))) {
    if (mayExist) return JSON.stringify({ status: 'exists', object, dir });
    throw new ShardwellError('object_exists', 'object already exists');
  }
  const { splits, maxKeyBytes, fields } = definition;
  return JSON.stringify({
    status: 'created',
    object,
    dir,
    splits,
    max_key: maxKeyBytes,
    value_size: valueSize(fields),
    fields: new Schema(definition).namedFields.length,
  });
}

/** Returns false if there is none. */
async function dropNamed(call: Call, change: SchemaChange): Promise<boolean> {
  const { dir, object } = call;
  await change.reserve(object);
  requireRight(call, dir, 'rwx', object);
  const table = change.catalog.table(object);
  if (table === undefined) return false;
  checkUnreferenced(change.catalog, object, 'be dropped', [object]);
  await change.drop(table);
  return true;
}

async function dropObject(call: Call): Promise<string> {
  const { dir, object, access } = call;
  checkName('dir', dir);
  checkName('object', object);
  const mayBeAbsent = call.request.flag('if_exists');
  const dropped =
    (!mayBeAbsent || access.hasTenant(dir)) && (await changeSchema(call, (change) => dropNamed(call, change)));
  if (!dropped && !mayBeAbsent) throw new ShardwellError('object_not_found', 'object not found');
  return JSON.stringify({ status: dropped ? 'dropped' : 'not_found', dir, object });
}

function describeField(field: Field): object {
  const { name, type, scale, fill, presence, element, labels, dimensions, bound } = field;
  return {
    name,
    type: type === 'array' ? `${element?.type}[]` : type,
    size: reportedSize(field),
    scale: type === 'numeric' || (type === 'decimal' && bound !== undefined) ? scale : undefined,
    bound,
    default: fill && describeFill(fill),
    nullable: presence === 'plain' ? undefined : presence === 'nullable',
    labels,
    dimensions: type === 'vector' ? dimensions : undefined,
    spec: describeSpec(field),
  };
}

/** Whether the definition holds anything that create-object cannot declare. */
function needsSql({ definition, fields }: Schema): boolean {
  const { hidesKey, checks = [], references = [], indexes } = definition;
  return (
    hidesKey === true ||
    checks.length + references.length > 0 ||
    indexes.some(({ names = [] }) => names.length > 0) ||
    fields.some(
      (field) => field.isUntyped || (field.bound !== undefined && !field.isStrict && field.type !== 'decimal'),
    ) ||
    fields.some(({ type, fill }) => type !== 'timestamp' && fill?.kind === 'auto_create' && fill.isUtc)
  );
}

async function describeObject(call: Call): Promise<string> {
  const { dir, object, table } = call;
  const { schema } = table;
  const { splits, maxKeyBytes, indexes, autoKey, ttlMs, documents, primaryKey } = schema.definition;
  return JSON.stringify({
    dir,
    object,
    splits,
    max_key: maxKeyBytes,
    max_value: valueSize(schema.fields),
    slot_size: maxKeyBytes + valueSize(schema.fields),
    fields: schema.namedFields.map(describeField),
    indexes: indexes.map((index) => describeIndex(schema, index)),
    auto_key: autoKey && (autoKey.kind === 'uuid' ? 'uuid' : describeFill(autoKey)),
    ttl_seconds: ttlMs && ttlMs / 1000,
    documents: documents && true,
    primary_key: primaryKey?.map((id) => schema.fieldById(id).name),
    sql: needsSql(schema) || undefined,
    record_count: await table.count(call, EVERYTHING),
  });
}

async function listObjects(call: Call): Promise<string> {
  const { dir } = call;
  if (dir === '') throw missing('dir is required');
  if (!call.access.hasTenant(dir)) throw new ShardwellError('unknown_dir', 'unknown dir');
  const { tenant } = call;
  const objects = call.catalog.names;
  await tenant.snapshots.read(call.session, async () => {});
  return JSON.stringify({ dir, objects });
}

export const OBJECT_MODES: Mode[] = [
  {
    name: 'create-object',
    permission: 'create',
    scope: 'tenant',
    namesObject: true,
    isStatement: true,
    turn: 'alone',
    parameters: [
      'fields',
      'indexes',
      'splits',
      'max_key',
      'auto_key',
      'primary_key',
      'documents',
      'ttl_seconds',
      'if_not_exists',
    ],
    run: createObject,
  },
  {
    name: 'drop-object',
    permission: 'rwx',
    scope: 'object',
    turn: 'alone',
    isStatement: true,
    parameters: ['if_exists'],
    run: dropObject,
  },
  { name: 'describe-object', permission: 'r', scope: 'object', turn: 'point', parameters: [], run: describeObject },
  { name: 'list-objects', permission: 'r', scope: 'tenant', turn: 'point', parameters: [], run: listObjects },
];
