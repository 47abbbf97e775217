/** add-index and remove-index. */
import { ShardwellError } from '../../values/errors.js';
import type { Schema } from '../../values/schema.js';
import { type IndexDefinition, sameOperand, type TableDefinition } from '../../values/table.js';
import type { Call, Mode } from '../call.js';
import { missing } from '../request.js';

const MAX_INDEXES = 256;

/** The definition with these indexes added. To rebuild one that exists, it gets a new id in its old place. */
export function withIndexes(schema: Schema, names: readonly string[], rebuild: boolean): TableDefinition {
  const { definition } = schema;
  const indexes = [...definition.indexes];
  let { nextIndexId } = definition;
  for (const name of new Set(names)) {
    const operand = schema.operand(name.trim());
    const known = indexes.findIndex((index) => sameOperand(index.operand, operand));
    if (known < 0 || rebuild) indexes[known < 0 ? indexes.length : known] = { id: nextIndexId++, operand };
    if (indexes.length > MAX_INDEXES) {
      throw new ShardwellError('invalid_schema', `An object has at most ${MAX_INDEXES} indexes`);
    }
  }
  return { ...definition, indexes, nextIndexId };
}

/** `field` is absent if the request gave a list. */
function namesOf({ request }: Call): { field: string | undefined; names: string[] } {
  const [field, fields] = [request.name('field'), request.list('fields')];
  if (field !== undefined && fields !== undefined) {
    throw new ShardwellError('invalid_request', 'Give only one of field and fields');
  }
  if (field !== undefined) return { field, names: [field] };
  if (fields === undefined) throw missing('Missing field or fields');
  return { field, names: fields };
}

async function addIndex(call: Call): Promise<string> {
  const { table, tenant } = call;
  const { field, names } = namesOf(call);
  const definition = withIndexes(table.schema, names, call.request.flag('force'));
  const count = definition.nextIndexId - table.definition.nextIndexId;
  await (count > 0 ? tenant.change({ kind: 'define', definition }) : tenant.commits.whenSettled());
  await table.buildIndexes();
  if (field !== undefined) return JSON.stringify({ status: count > 0 ? 'indexed' : 'exists', field });
  return JSON.stringify(count > 0 ? { status: 'indexed', count } : { status: 'all_exist' });
}

async function removeIndex(call: Call): Promise<string> {
  const { table, tenant } = call;
  const { schema, definition } = table;
  const { field, names } = namesOf(call);
  const named = new Set(names.map((name) => name.trim()));
  const isKept = ({ operand }: IndexDefinition): boolean => !named.has(schema.fieldOf(operand).name);
  const indexes = definition.indexes.filter(isKept);
  const count = definition.indexes.length - indexes.length;
  await (count > 0
    ? tenant.change({ kind: 'define', definition: { ...definition, indexes } })
    : tenant.commits.whenSettled());
  if (field !== undefined) return JSON.stringify({ status: count > 0 ? 'removed' : 'not_indexed', field });
  return JSON.stringify({ status: 'removed', count, not_indexed: named.size - count });
}

const INDEXING = { permission: 'rwx', scope: 'object', turn: 'alone' } as const;

export const INDEX_MODES: Mode[] = [
  { name: 'add-index', ...INDEXING, parameters: ['field', 'fields', 'force'], run: addIndex },
  { name: 'remove-index', ...INDEXING, parameters: ['field', 'fields'], run: removeIndex },
];
