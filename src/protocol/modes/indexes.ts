/** add-index, remove-index and reindex. */
import { checkIndexesSuffice } from '../../engine/references.js';
import type { Table } from '../../engine/table.js';
import type { Tenant } from '../../engine/tenant.js';
import { checkUnique } from '../../engine/upkeep.js';
import { didYouMean, excerpt, ShardwellError } from '../../values/errors.js';
import type { Schema } from '../../values/schema.js';
import {
  type IndexDefinition,
  isPath,
  MAX_INDEXES,
  type Operand,
  sameOperand,
  type TableDefinition,
} from '../../values/table.js';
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

function isUniqueIn({ indexes }: TableDefinition, operand: Operand): boolean {
  return indexes.some((index) => index.unique && sameOperand(index.operand, operand));
}

/**
 * An index is declared unique only once the records are known to be, so a crash on the way leaves a plain one.
 * Until then, writes are held to it from memory.
 */
export async function defineIndexes(tenant: Tenant, table: Table, definition: TableDefinition): Promise<void> {
  const before = table.definition;
  const unproven = definition.indexes.filter(({ operand, unique }) => unique && !isUniqueIn(before, operand));
  if (unproven.length > 0) {
    const indexes = definition.indexes.map((index) =>
      unproven.includes(index) ? { ...index, unique: undefined } : index,
    );
    await tenant.redefine(table, { ...definition, indexes });
    try {
      await table.buildIndexes();
      table.enforceUnique(unproven.map(({ operand }) => operand));
      for (const { operand } of unproven) await checkUnique(tenant, table, operand);
    } catch (error) {
      const kept = indexes.filter(({ operand }) => before.indexes.some((index) => sameOperand(index.operand, operand)));
      await tenant.redefine(table, { ...definition, indexes: kept });
      throw error;
    }
  }
  await tenant.redefine(table, definition);
}

/** The build runs outside of the object's turn. A table that takes its place meanwhile has the same indexes. */
export async function whenBuilt(tenant: Tenant, table: Table): Promise<void> {
  try {
    await table.buildIndexes();
  } catch (error) {
    if (!table.isReplaced) throw error;
    const successor = tenant.table(table.definition.name);
    if (successor !== undefined) await whenBuilt(tenant, successor);
  }
}

async function addIndex(call: Call): Promise<string> {
  const { tenant } = call;
  const { table, field, count } = await call.altering(async (table) => {
    const { field, names } = namesOf(call);
    // An index does not count towards the quota, but a tenant that is at its quota adds none.
    tenant.allowance.checkRoom(1);
    const definition = withIndexes(table.schema, names, call.request.flag('force'));
    const count = definition.indexes.filter((index) => !table.definition.indexes.includes(index)).length;
    await (count > 0 ? defineIndexes(tenant, table, definition) : tenant.commits.whenSettled());
    return { table, field, count };
  });
  await whenBuilt(tenant, table);
  if (field !== undefined) return JSON.stringify({ status: count > 0 ? 'indexed' : 'exists', field });
  return JSON.stringify(count > 0 ? { status: 'indexed', count } : { status: 'all_exist' });
}

/** The same for `tags[0]` and `tags.0`. */
function plainNameOf(schema: Schema, operand: Operand): string {
  return schema.fieldOf(isPath(operand) ? { ...operand, spelling: undefined } : operand).name;
}

function removeIndex(call: Call): Promise<string> {
  return call.altering(async (table) => {
    const { schema, definition } = table;
    const { field, names } = namesOf(call);
    const canonical = (name: string): string => {
      const path = schema.findField(name) === undefined ? schema.findPath(name) : undefined;
      return path === undefined ? name : plainNameOf(schema, path);
    };
    const named = new Set(names.map((name) => canonical(splitKind(name).name)));
    const indexes = definition.indexes.filter(({ operand }) => !named.has(plainNameOf(schema, operand)));
    checkIndexesSuffice(call.tenant, table, indexes);
    const count = definition.indexes.length - indexes.length;
    await (count > 0 ? call.tenant.redefine(table, { ...definition, indexes }) : call.tenant.commits.whenSettled());
    if (field !== undefined) return JSON.stringify({ status: count > 0 ? 'removed' : 'not_indexed', field });
    return JSON.stringify({ status: 'removed', count, not_indexed: named.size - count });
  });
}

/** Returns the number of indexes. */
async function rebuildIndexes(tenant: Tenant, object: string): Promise<number> {
  const table = await tenant.inTurn(object, async () => {
    const table = tenant.table(object);
    if (table === undefined || table.definition.indexes.length === 0) return undefined;
    const { indexes, nextIndexId } = table.definition;
    const renewed = indexes.map((index, place) => ({ ...index, id: nextIndexId + place }));
    await tenant.redefine(table, { ...table.definition, indexes: renewed, nextIndexId: nextIndexId + indexes.length });
    return table;
  });
  if (table !== undefined) await whenBuilt(tenant, table);
  return table?.definition.indexes.length ?? 0;
}

async function reindex(call: Call): Promise<string> {
  const { clock } = call.engine.host;
  const startMs = clock.elapsed();
  const totals = { objects: 0, skipped: 0, indexes: 0 };
  for (const { tenant, object } of objectsInScope(call)) {
    const count = await rebuildIndexes(tenant, object);
    totals[count > 0 ? 'objects' : 'skipped']++;
    totals.indexes += count;
  }
  return JSON.stringify({ status: 'reindexed', ...totals, duration_ms: Math.round(clock.elapsed() - startMs) });
}

const INDEXING = { permission: 'rwx', scope: 'object', turn: 'alone' } as const;

export const INDEX_MODES: Mode[] = [
  { name: 'add-index', ...INDEXING, parameters: ['field', 'fields', 'force'], run: addIndex },
  { name: 'remove-index', ...INDEXING, parameters: ['field', 'fields'], run: removeIndex },
  { name: 'reindex', ...INDEXING, scope: 'server', parameters: [], run: reindex },
];
