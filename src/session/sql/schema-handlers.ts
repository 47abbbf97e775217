/** Answers the statements that change the schema. Each request is one statement of their transaction. */

import type { Permission } from '../../access/tokens.js';
import { currentFieldsOf, isWidening, nextFieldId } from '../../catalog/alterations.js';
import type { TableDefinition } from '../../catalog/table.js';
import { lockIdOf } from '../../engine/locks/table-locks.js';
import { checkFieldUnused, checkIndexesSuffice, checkWidenable } from '../../engine/schema/references.js';
import { parentsOf, type SchemaChange } from '../../engine/schema/schema-change.js';
import type { Catalog } from '../../engine/tables/catalog.js';
import type { Table } from '../../engine/tables/table.js';
import { outdated } from '../../engine/transactions/conflict.js';
import type { Transaction } from '../../engine/transactions/transaction.js';
import { checkRenamable } from '../../engine/transactions/transaction-commit.js';
import type { Handlers, SchemaRequests } from '../../sql/rpc.js';
import { counterNameOf } from '../../sql/schema/columns.js';
import { convertRows } from '../../sql/schema/convert-rows.js';
import { audited } from '../audit.js';
import type { Context } from '../context.js';
import { changeIn, createTable, ensureTenant, requireRight, truncateTables } from '../schema-changes.js';
import type { CatalogCopy } from './catalog-copy.js';
import { permittedTable } from './table-handlers.js';

type Answers = Omit<Handlers<SchemaRequests>, 'statement'>;

/** Before a database exists, a statement can only make it, and must then be bound anew. */
export function handlersWithoutTenant(context: Context, dir: string): Pick<Answers, 'mayAlter' | 'create'> {
  return {
    mayAlter: async (objects) => mayAlter(context, dir, objects),
    async create({ name }) {
      context.access.require(context, 'create', { dir });
      await ensureTenant(context, dir);
      throw outdated(name);
    },
  };
}

function mayAlter(context: Context, dir: string, objects: readonly string[]): void {
  for (const object of objects) context.access.require(context, 'rwx', { dir, object });
}

export function schemaHandlers(context: Context, planned: CatalogCopy, transaction: Transaction): Answers {
  const dir = transaction.tenant.name;
  const tableOf = (tableId: number): Table => permittedTable(context, planned, tableId, undefined);
  /** Each of the tables is as it was planned with, and is kept so. The right is tested again after that wait. */
  const run = <Result>(
    mode: string,
    object: string,
    { permission, tables, related = [] }: { permission: Permission | 'each'; tables: Table[]; related?: string[] },
    work: (change: SchemaChange) => Promise<Result>,
  ): Promise<Result> => {
    const authorise = (): void => {
      if (permission !== 'each') requireRight(context, dir, permission);
      else for (const { definition } of tables) requireRight(context, dir, 'rwx', definition.name);
    };
    return audited(context, mode, { dir, object }, async () => {
      authorise();
      return changeIn(context, transaction, async (change) => {
        await change.reserveAsPlanned(...tables, ...related.flatMap((name) => planned.source.table(name) ?? []));
        authorise();
        return work(change);
      });
    });
  };
  const reserveFree = async (change: SchemaChange, name: string): Promise<void> => {
    await change.reserve(name);
    const namesakes = ({ tables }: Catalog): number => tables.filter(({ lockId }) => lockId === lockIdOf(name)).length;
    if (change.catalog !== planned.source && namesakes(change.catalog) > namesakes(planned.source))
      throw outdated(name);
  };
  /** What refers to these tables must be as it was planned with too. */
  const checkReferrers = ({ catalog }: SchemaChange, tables: readonly Table[]): void => {
    for (const { name } of tables.map(({ definition }) => definition)) {
      if (catalog.referrersOf(name).length !== planned.source.referrersOf(name).length) throw outdated(name);
    }
  };
  return {
    mayAlter: async (objects) => mayAlter(context, dir, objects),
    create: (definition) =>
      run(
        'create-object',
        definition.name,
        { permission: 'create', tables: [], related: parentsOf(definition) },
        async (change) => {
          await reserveFree(change, definition.name);
          return createTable(context, change, definition);
        },
      ),
    alter({ tableId, after, rewrite }) {
      const table = tableOf(tableId);
      const related = parentsOf(after).filter((parent) => !parentsOf(table.definition).includes(parent));
      return run('alter-table', after.name, { permission: 'each', tables: [table], related }, (change) =>
        alter(context, change, table, after, rewrite),
      );
    },
    rename({ tableId, name }) {
      const table = tableOf(tableId);
      const object = table.definition.name;
      return run('alter-table', object, { permission: 'rwx', tables: [table] }, async (change) => {
        await reserveFree(change, name);
        if (change.tenant.catalog.table(object)?.data === table.data) checkRenamable(change.tenant, object);
        await change.rename(table, name);
      });
    },
    drop({ tableIds, childIds }) {
      const [tables, children] = [tableIds.map(tableOf), childIds.map(tableOf)];
      const names = tables.map(({ definition }) => definition.name);
      return run(
        'drop-object',
        names.join(),
        { permission: 'each', tables: [...tables, ...children] },
        async (change) => {
          checkReferrers(change, tables);
          await change.own(...names);
          for (const child of children) {
            const references = child.definition.references?.filter(({ parent }) => !names.includes(parent));
            await change.alter(child, { ...child.definition, references });
          }
          for (const table of tables) await change.drop(table);
        },
      );
    },
    truncate({ tableIds, keepsSequences }) {
      const tables = tableIds.map(tableOf);
      const names = tables.map(({ definition }) => definition.name);
      return run('truncate', names.join(), { permission: 'each', tables }, (change) =>
        truncateTables(change, tables, keepsSequences),
      );
    },
  };
}

async function alter(
  { engine, timeoutMs }: Context,
  change: SchemaChange,
  table: Table,
  after: TableDefinition,
  rewrite: SchemaRequests['alter'][0]['rewrite'],
): Promise<void> {
  const { name: database, allowance } = change.tenant;
  const converted = rewrite?.conversions.map(({ id }) => id) ?? [];
  checkDependants(change.catalog, table, after, converted);
  if (after.indexes.length > table.definition.indexes.length) allowance.checkRoom(1);
  if (rewrite === undefined) return change.alter(table, after);
  const { conversions, makesKeys } = rewrite;
  const added = currentFieldsOf(after).filter(({ id }) => id >= nextFieldId(table.definition));
  await change.replace(table, after, {
    definition: after,
    converted,
    makesKeys,
    counters: added.map(({ id }) => counterNameOf(id)),
    convert: (piece) =>
      engine.runJob(convertRows, { ...piece, database, conversions }, Number.POSITIVE_INFINITY, database, timeoutMs),
  });
}

/** The references to a converted field are tested on its new values. */
function checkDependants(catalog: Catalog, table: Table, after: TableDefinition, converted: readonly number[]): void {
  const kept = new Map(currentFieldsOf(after).map((field) => [field.id, field]));
  for (const field of table.schema.fields) {
    const changed = kept.get(field.id);
    if (changed === undefined) checkFieldUnused(catalog, table, field.id, 'be removed', after);
    else if (!converted.includes(field.id) && !isWidening(changed, field))
      checkWidenable(catalog, table, changed, after);
  }
  checkIndexesSuffice(catalog, table, after.indexes);
}
