/** Answers a statement's requests about tables, each after the check of its permission. */

import { bytesOf } from '../../base/bytes.js';
import { assert, ShardwellError } from '../../base/errors.js';
import type { BulkWrite } from '../../engine/commit/bulk-commit.js';
import { type Key, keyOf } from '../../engine/commit/mutation.js';
import type { Viewer } from '../../engine/history/past.js';
import { unnoted, type View } from '../../engine/runtime.js';
import type { Session } from '../../engine/session.js';
import type { Table } from '../../engine/tables/table.js';
import type { Statement } from '../../engine/transactions/statement.js';
import { type ColumnPage, type ColumnsPlan, columnsOfRecord } from '../../exec/columns.js';
import { keysNamedBy } from '../../exec/paths/key-lookup.js';
import type { ColumnsRequest, Handlers, ReadRequests, WriteRequests } from '../../sql/rpc.js';
import type { Entry } from '../../storage/shard/entry.js';
import { hashOf } from '../../storage/shard/key-hash.js';
import type { Context } from '../context.js';
import type { CatalogCopy } from './catalog-copy.js';

export function permittedTable(
  context: Context,
  { tables }: CatalogCopy,
  tableId: number,
  permission: 'r' | 'rw' | undefined,
): Table {
  const table = tables.get(tableId);
  assert(table !== undefined, 'a statement names the tables of its catalog');
  const target = { dir: table.data.address.tenant, object: table.definition.name };
  if (permission !== undefined) context.access.require(context, permission, target);
  return table;
}

export function readHandlers(context: Context, catalog: CatalogCopy, caller: Viewer): Handlers<ReadRequests> {
  const tableOf = (tableId: number, permission?: 'r' | 'rw'): Table =>
    permittedTable(context, catalog, tableId, permission);
  return {
    columns: (request) => readColumns(context, tableOf(request.tableId, 'r'), caller, request),
    count: ({ tableId, filter }) => tableOf(tableId, 'r').count(caller, filter),
    aggregate: ({ tableId, plan }) => tableOf(tableId, 'r').aggregate(caller, plan),
    explain: ({ tableId, plan }) =>
      tableOf(tableId, 'r').read(caller, plan, (link, read) => link.call('explain', read)),
    noteRead: ({ tableId, filter }) =>
      tableOf(tableId, 'r').read(caller, filter, (link, read) => link.call('noteRead', read)),
    size: async ({ tableId }) => tableOf(tableId, 'r').data.liveBytes,
  };
}

/** For the test of a constraint, which shows no row, and so needs no permission. */
export function constraintHandlers(
  context: Context,
  catalog: CatalogCopy,
  caller: Viewer,
): Pick<Handlers<ReadRequests>, 'columns'> {
  return {
    columns: (request) =>
      readColumns(context, permittedTable(context, catalog, request.tableId, undefined), caller, request),
  };
}

function readColumns(context: Context, table: Table, caller: Viewer, request: ColumnsRequest): Promise<ColumnPage[]> {
  const { plan, worker, purpose } = request;
  const { session, timeoutMs, view } = caller;
  const { links } = context.engine;
  const reader = { session, timeoutMs, view: purpose === 'unnoted' ? unnoted(view) : view };
  const keys = keysNamedBy(plan.filter, table.schema);
  const only = worker ?? (keys?.length === 1 ? table.data.ownerOf({ hash: hashOf(keys[0]) }) : undefined);
  const asked = only === undefined ? links : [links[only]];
  return table.read(reader, plan, (link, read) => link.call('readColumns', read), asked);
}

/** For a read of one key, if `find` can tell its record without a trip to the worker. */
export function cachedColumns(
  { schema }: Table,
  plan: ColumnsPlan,
  find: (key: Key) => Entry | 'absent' | 'unknown',
): ColumnPage[] | undefined {
  const keys = plan.top === undefined ? keysNamedBy(plan.filter, schema) : undefined;
  const found = keys?.length === 1 ? find(keyOf(bytesOf(keys[0]), 0, keys[0].length)) : 'unknown';
  return found === 'unknown' ? undefined : [columnsOfRecord(schema, plan, found === 'absent' ? undefined : found)];
}

class StatementViewer implements Viewer {
  constructor(
    readonly session: Session,
    private readonly statement: Statement,
  ) {}

  get view(): View {
    return this.statement.view;
  }

  get timeoutMs(): number {
    return this.statement.timeoutMs;
  }
}

/** For a statement that may write and lock. */
export function statementHandlers(
  context: Context,
  catalog: CatalogCopy,
  statement: Statement,
): Handlers<ReadRequests & WriteRequests> {
  const tableOf = (tableId: number, permission?: 'r' | 'rw'): Table =>
    permittedTable(context, catalog, tableId, permission);
  const caller = new StatementViewer(context.session, statement);
  // The pages of one read must be of one state.
  let newest: View | undefined;
  return {
    ...readHandlers(context, catalog, caller),
    async columns(request) {
      const { tableId, purpose, worker } = request;
      if (purpose !== 'constraint') {
        const table = tableOf(tableId, 'r');
        return (
          cachedColumns(table, request.plan, (key) => statement.cached(table, key)) ??
          readColumns(context, table, caller, request)
        );
      }
      await statement.lockTable(tableOf(tableId));
      if (worker === undefined || newest === undefined) newest = statement.newestView();
      const reader = { session: context.session, timeoutMs: statement.timeoutMs, view: newest };
      return readColumns(context, tableOf(tableId), reader, request);
    },
    staged: ({ tableId, plan }) =>
      tableOf(tableId, 'rw').read(caller, plan, (link, read) => link.call('readStaged', read)),
    lockRows: ({ tableId, ...rows }) => statement.lockRows(tableOf(tableId, 'rw'), rows),
    lockParents: ({ tableId, keys }) => statement.lockParents(tableOf(tableId), keys),
    write(change) {
      const table = tableOf(change.tableId, 'rw');
      context.client.transaction?.noteRight(context.token, 'rw', table.definition.name);
      return statement.write(table, bulkWriteOf(table, change));
    },
    async reserve(wanted) {
      const table = tableOf(wanted.tableId, 'rw');
      // A table that takes this one's place goes on from its sequences.
      await statement.lockTable(table);
      return reserveIn(table, wanted);
    },
  };
}

export function bulkWriteOf(
  table: Table,
  { mutations, isPlain, touchesUniques }: WriteRequests['write'][0],
): BulkWrite {
  const changes = mutations.map((own) => ({ kind: 'records', mutations: [own], isPlain }) as const);
  return { changes, dryRun: false, uniques: touchesUniques ? table.uniques : [], dropsViolators: false };
}

export function reserveIn({ data }: Table, { name, atLeast, count }: WriteRequests['reserve'][0]): number {
  const last = Math.max(data.sequences.get(name) ?? 0, atLeast);
  if (!Number.isSafeInteger(last + count)) {
    throw new ShardwellError('limit_exceeded', `The sequence [${name}] has reached 2^53`);
  }
  if (last + count !== data.sequences.get(name)) data.setSequences(new Map([[name, last + count]]));
  return last;
}
