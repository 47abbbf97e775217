/** Answers a statement's questions about tables, each after the check of its permission. */

import type { Caller } from '../../engine/runtime.js';
import type { Table } from '../../engine/table.js';
import type { Statement } from '../../engine/transaction.js';
import type { Answerers, TableQuestions } from '../../sql/questions.js';
import { assert, ShardwellError } from '../../values/errors.js';
import type { Call } from '../call.js';
import type { CatalogCopy } from './catalog-copy.js';

export function permittedTable(
  call: Call,
  { tables }: CatalogCopy,
  tableId: number,
  permission: 'r' | 'rw' | undefined,
): Table {
  const table = tables.get(tableId);
  assert(table !== undefined, 'a statement names the tables of its catalog');
  const target = { dir: table.address.tenant, object: table.definition.name };
  if (permission !== undefined) call.access.require(call, permission, target);
  return table;
}

/** `caller` reads at the statement's snapshot. Without `statement`, nothing is written. */
export function tableAnswers(
  call: Call,
  catalog: CatalogCopy,
  caller: Caller,
  statement?: Statement,
): Answerers<TableQuestions> {
  const tableOf = (tableId: number, permission?: 'r' | 'rw'): Table =>
    permittedTable(call, catalog, tableId, permission);
  return {
    columns({ tableId, plan, worker, isForConstraint }) {
      const { links } = call.engine;
      const reader =
        isForConstraint && statement
          ? { session: caller.session, timeoutMs: caller.timeoutMs, view: statement.strictView }
          : caller;
      return tableOf(tableId, isForConstraint ? undefined : 'r').read(
        reader,
        plan,
        (link, read) => link.call('readColumns', read),
        worker === undefined ? links : [links[worker]],
      );
    },
    count: ({ tableId, filter }) => tableOf(tableId, 'r').count(caller, filter),
    aggregate: ({ tableId, plan }) => tableOf(tableId, 'r').aggregate(caller, plan),
    explain: ({ tableId, plan }) =>
      tableOf(tableId, 'r').read(caller, plan, (link, read) => link.call('explain', read)),
    staged: ({ tableId, plan }) =>
      tableOf(tableId, 'rw').read(caller, plan, (link, read) => link.call('readStaged', read)),
    size: async ({ tableId }) => tableOf(tableId, 'r').liveBytes,
    write({ tableId, mutations, isPlain, touchesUniques }) {
      assert(statement !== undefined, 'only a statement that said so writes');
      const table = tableOf(tableId, 'rw');
      call.client.transaction?.noteWrite(call.token, table.definition.name);
      const changes = mutations.map((own) => ({ kind: 'records', mutations: [own], isPlain }) as const);
      return statement.write(table, caller.timeoutMs, {
        changes,
        dryRun: false,
        uniques: touchesUniques ? table.uniques : [],
        dropsViolators: false,
      });
    },
    async reserve({ tableId, name, atLeast, count }) {
      const table = tableOf(tableId, 'rw');
      const last = Math.max(table.sequences.get(name) ?? 0, atLeast);
      if (!Number.isSafeInteger(last + count)) {
        throw new ShardwellError('limit_exceeded', `The sequence [${name}] has reached 2^53`);
      }
      table.setSequences(new Map([[name, last + count]]));
      return last;
    },
  };
}
