/** add-index, remove-index and reindex. */

import { didYouMean, excerpt, ShardwellError } from '../../../base/errors.js';
import type { Schema } from '../../../catalog/schema.js';
import {
  type IndexDefinition,
  isPath,
  MAX_INDEXES,
  type Operand,
  sameOperand,
  type TableDefinition,
} from '../../../catalog/table.js';
import { checkIndexesSuffice } from '../../../engine/schema/references.js';
import type { SchemaChange } from '../../../engine/schema/schema-change.js';
import type { Tenant } from '../../../engine/tenant.js';
import { alterObject, changeIn, inSchemaTransaction } from '../../../session/schema-changes.js';
import type { Call, Mode } from '../call.js';
import { objectsInScope } from '../objects-in-scope.js';
import { missing } from '../request.js';

/** All but the last give the same B+ tree. */
const INDEX_KINDS = ['btree', 'bitmap', 'trigram', 'unique'];

function splitKind(given: string): { name: string; unique: boolean } {
  const [, name = given.trim(), kind = INDEX_KINDS[0]] = /^(.*):([^:.]*)$/s.exec(given.trim()) ?? [];
  if (INDEX_KINDS.includes(kind)) return { name, unique: kind === 'unique' };
  throw new ShardwellError(
    'invalid_schema',
    `Invalid index [${excerpt(given)}]: the kind must be one of ${INDEX_KINDS.join(', ')}`,
    didYouMean(kind, INDEX_KINDS),
  );
}

export function describeIndex(schema: Schema, { operand, unique }: IndexDefinition): string {
  return schema.fieldOf(operand).name + (unique ? ':unique' : '');
}

/** The definition with these indexes added. To rebuild one that exists, it gets a new id in its old place. */
export function withIndexes(schema: Schema, names: readonly string[], rebuild: boolean): TableDefinition {
  const { definition } = schema;
  const indexes = [...definition.indexes];
  let { nextIndexId } = definition;
  for (const { name, unique } of [...new Set(names)].map(splitKind)) {
    const operand = schema.operand(name);
    const place = indexes.findIndex((index) => sameOperand(index.operand, operand));
    const known = place < 0 ? undefined : indexes[place];
    const id = known === undefined || rebuild ? nextIndexId++ : known.id;
    if (id !== known?.id || (unique && !known.unique)) {
      indexes[place < 0 ? indexes.length : place] = {
        id,
        operand,
        unique: unique || known?.unique,
        names: known?.names,
        uniqueNames: known?.uniqueNames,
      };
    }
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
  void call.table;
  const { field, names } = namesOf(call);
  const count = await alterObject(call, async (change, table) => {
    // An index does not count towards the quota, but a tenant that is at its quota adds none.
    change.tenant.allowance.checkRoom(1);
    const definition = withIndexes(table.schema, names, call.request.flag('force'));
    const added = definition.indexes.filter((index) => !table.definition.indexes.includes(index));
    if (added.length > 0) await change.alter(table, definition);
    return added.length;
  });
  // Another request may have begun to build it.
  if (call.transaction === undefined) await call.catalog.table(call.object)?.data.buildIndexes();
  if (field !== undefined) return JSON.stringify({ status: count > 0 ? 'indexed' : 'exists', field });
  return JSON.stringify(count > 0 ? { status: 'indexed', count } : { status: 'all_exist' });
}

/** The same for `tags[0]` and `tags.0`. */
function plainNameOf(schema: Schema, operand: Operand): string {
  return schema.fieldOf(isPath(operand) ? { ...operand, spelling: undefined } : operand).name;
}

function removeIndex(call: Call): Promise<string> {
  return alterObject(call, async (change, table) => {
    const { schema, definition } = table;
    const { field, names } = namesOf(call);
    const canonical = (name: string): string => {
      const path = schema.findField(name) === undefined ? schema.findPath(name) : undefined;
      return path === undefined ? name : plainNameOf(schema, path);
    };
    const named = new Set(names.map((name) => canonical(splitKind(name).name)));
    const indexes = definition.indexes.filter(({ operand }) => !named.has(plainNameOf(schema, operand)));
    checkIndexesSuffice(change.catalog, table, indexes);
    const count = definition.indexes.length - indexes.length;
    if (count > 0) await change.alter(table, { ...definition, indexes });
    if (field !== undefined) return JSON.stringify({ status: count > 0 ? 'removed' : 'not_indexed', field });
    return JSON.stringify({ status: 'removed', count, not_indexed: named.size - count });
  });
}

/** Returns the number of indexes. */
async function rebuildIndexes(call: Call, tenant: Tenant, object: string): Promise<number> {
  const renew = async (change: SchemaChange): Promise<number> => {
    await change.reserve(object);
    const table = change.catalog.table(object);
    if (table === undefined || table.definition.indexes.length === 0) return 0;
    const { indexes, nextIndexId } = table.definition;
    const renewed = indexes.map((index, place) => ({ ...index, id: nextIndexId + place }));
    await change.alter(table, { ...table.definition, indexes: renewed, nextIndexId: nextIndexId + indexes.length });
    return indexes.length;
  };
  return (await inSchemaTransaction(call, tenant, (transaction) => changeIn(call, transaction, renew))).result;
}

async function reindex(call: Call): Promise<string> {
  const { clock } = call.engine.host;
  const startMs = clock.elapsed();
  const totals = { objects: 0, skipped: 0, indexes: 0 };
  for (const { tenant, object } of objectsInScope(call)) {
    const count = await rebuildIndexes(call, tenant, object);
    totals[count > 0 ? 'objects' : 'skipped']++;
    totals.indexes += count;
  }
  return JSON.stringify({ status: 'reindexed', ...totals, duration_ms: Math.round(clock.elapsed() - startMs) });
}

const INDEXING = { permission: 'rwx', scope: 'object', turn: 'alone' } as const;

export const INDEX_MODES: Mode[] = [
  { name: 'add-index', ...INDEXING, isStatement: true, parameters: ['field', 'fields', 'force'], run: addIndex },
  { name: 'remove-index', ...INDEXING, isStatement: true, parameters: ['field', 'fields'], run: removeIndex },
  { name: 'reindex', ...INDEXING, scope: 'server', parameters: [], run: reindex },
];
