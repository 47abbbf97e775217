/** create-object, drop-object, describe-object and list-objects. */
import { EVERYTHING } from '../../query/plan.js';
import { excerpt, ShardwellError } from '../../values/errors.js';
import { describeFill, parseFieldSpec } from '../../values/field-spec.js';
import { checkName } from '../../values/names.js';
import { Schema } from '../../values/schema.js';
import { MAX_SPLITS, MIN_SPLITS, type TableDefinition } from '../../values/table.js';
import { type Field, reportedSize } from '../../values/types.js';
import { authFailed, type Call, type Mode } from '../call.js';
import { badParameter, missing, type Request } from '../request.js';
import { withIndexes } from './indexes.js';

const MAX_FIELDS = 256;
const MAX_KEY_BYTES = 1024;
const DEFAULT_KEY_BYTES = 64;

function parseFields(request: Request): Field[] {
  // Not as one text with commas, since `numeric:10,2` has one of its own.
  const specs = request.read('fields')?.peek() === 'array' ? request.list('fields') : undefined;
  if (specs === undefined) throw missing('Missing fields: give an array such as ["name:varchar:40","age:int"]');
  if (specs.length > MAX_FIELDS) {
    throw new ShardwellError('invalid_schema', `An object has at most ${MAX_FIELDS} fields`);
  }
  const fields = specs.map(parseFieldSpec);
  const repeated = fields.find(({ name }, index) => fields.findIndex((other) => other.name === name) < index);
  if (repeated !== undefined) {
    throw new ShardwellError('invalid_schema', `Field [${excerpt(repeated.name)}] already exists`);
  }
  return fields;
}

function parseDefinition({ request, object }: Call): TableDefinition {
  const splits = request.integer('splits') ?? MIN_SPLITS;
  if (splits < MIN_SPLITS || splits > MAX_SPLITS || (splits & (splits - 1)) !== 0) {
    throw badParameter('splits', `a power of two from ${MIN_SPLITS} to ${MAX_SPLITS}`);
  }
  const maxKeyBytes = request.integer('max_key') ?? DEFAULT_KEY_BYTES;
  if (maxKeyBytes < 1 || maxKeyBytes > MAX_KEY_BYTES) throw badParameter('max_key', `from 1 to ${MAX_KEY_BYTES}`);
  const bare = {
    id: 0,
    name: object,
    splits,
    maxKeyBytes,
    versions: [parseFields(request)],
    indexes: [],
    nextIndexId: 1,
  };
  return withIndexes(new Schema(bare), request.list('indexes') ?? [], false);
}

function valueSize(fields: readonly Field[]): number {
  return fields.reduce((total, field) => total + reportedSize(field), 0);
}

async function createObject(call: Call): Promise<string> {
  const { dir, object, access } = call;
  checkName('dir', dir);
  checkName('object', object);
  const mayExist = call.request.flag('if_not_exists');
  const definition = parseDefinition(call);
  if (!access.hasTenant(dir)) await access.changes.run(() => access.addTenant(dir));
  if (!(await call.tenant.createTable(definition))) {
    if (mayExist) return JSON.stringify({ status: 'exists', object, dir });
    throw new ShardwellError('object_exists', 'object already exists');
  }
  const { splits, maxKeyBytes, versions } = definition;
  return JSON.stringify({
    status: 'created',
    object,
    dir,
    splits,
    max_key: maxKeyBytes,
    value_size: valueSize(versions[0]),
    fields: versions[0].length,
  });
}

async function dropObject(call: Call): Promise<string> {
  const { dir, object, access } = call;
  checkName('dir', dir);
  checkName('object', object);
  const mayBeAbsent = call.request.flag('if_exists');
  const dropped = await access.changes.run(async () => {
    // While this waited its turn, the object may have been dropped, with the caller's token, and made again.
    if (!access.allows(call, 'rwx', call)) throw authFailed();
    const tenant = mayBeAbsent && !access.hasTenant(dir) ? undefined : call.tenant;
    const table = tenant?.table(object);
    if (tenant === undefined || table === undefined) return false;
    // Tokens go first: after a crash in between, an object without its tokens is the harmless half.
    await access.tokens.removeAllOf({ dir, object });
    await tenant.change({ kind: 'drop', tableId: table.definition.id });
    return true;
  });
  if (!dropped && !mayBeAbsent) throw new ShardwellError('object_not_found', 'object not found');
  return JSON.stringify({ status: dropped ? 'dropped' : 'not_found', dir, object });
}

function describeField(field: Field): object {
  const { name, type, scale, fill, presence } = field;
  return {
    name,
    type,
    size: reportedSize(field),
    scale: type === 'numeric' ? scale : undefined,
    default: fill && describeFill(fill),
    nullable: presence === 'plain' ? undefined : presence === 'nullable',
  };
}

async function describeObject(call: Call): Promise<string> {
  const { dir, object, table } = call;
  const { schema } = table;
  const { splits, maxKeyBytes, indexes } = schema.definition;
  return JSON.stringify({
    dir,
    object,
    splits,
    max_key: maxKeyBytes,
    max_value: valueSize(schema.fields),
    slot_size: maxKeyBytes + valueSize(schema.fields),
    fields: schema.fields.map(describeField),
    indexes: indexes.map(({ operand }) => schema.fieldOf(operand).name),
    record_count: await table.count(call, EVERYTHING),
  });
}

async function listObjects(call: Call): Promise<string> {
  const { dir } = call;
  if (dir === '') throw missing('dir is required');
  if (!call.access.hasTenant(dir)) throw new ShardwellError('unknown_dir', 'unknown dir');
  const { tenant } = call;
  const objects = tenant.tableNames;
  await tenant.snapshots.read(call.session, async () => {});
  return JSON.stringify({ dir, objects });
}

export const OBJECT_MODES: Mode[] = [
  {
    name: 'create-object',
    permission: 'rwx',
    scope: 'tenant',
    namesObject: true,
    turn: 'alone',
    parameters: ['fields', 'indexes', 'splits', 'max_key', 'if_not_exists'],
    run: createObject,
  },
  {
    name: 'drop-object',
    permission: 'rwx',
    scope: 'object',
    turn: 'alone',
    parameters: ['if_exists'],
    run: dropObject,
  },
  { name: 'describe-object', permission: 'r', scope: 'object', turn: 'point', parameters: [], run: describeObject },
  { name: 'list-objects', permission: 'r', scope: 'tenant', turn: 'point', parameters: [], run: listObjects },
];
