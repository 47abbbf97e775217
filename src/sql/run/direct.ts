/**
 * A query that the modes `find`, `count` and `aggregate` could have asked is handed to the engine as their plan, and so
 * costs what they do: nothing comes back here.
 */

import { hasTypedCells } from '../../exec/output/typed-cells.js';
import type { AggregatePlan, Filter, FindPlan } from '../../plan/plan.js';
import type { Expression, Plan, Query, ScanPlan } from '../plan/plan.js';
import { expressionsOf, hasSubquery } from '../plan/walk.js';
import { groupLayoutOf, isPlainCount, shardPlanOf } from './aggregate.js';
import { withKeys } from './filters.js';
import { compileRange } from './ordering.js';
import type { Run } from './run.js';
import { TableScan } from './scan.js';
import type { GroupResult } from './shard-groups.js';

export type DirectRead = { readonly tableId: number } & (
  | { readonly kind: 'count'; readonly filter: Filter }
  | { readonly kind: 'find'; readonly plan: FindPlan; readonly offset: number }
  | { readonly kind: 'aggregate'; readonly plan: AggregatePlan; readonly result: GroupResult }
);

export async function directReadOf(run: Run, { plan, columns }: Query): Promise<DirectRead | undefined> {
  if (plan.kind !== 'project' || columns.length === 0) return undefined;
  const shown = columns.map(({ id }) => plan.outputs.find((output) => output.id === id)?.expression);
  if (plan.input.kind === 'aggregate') {
    return (await countOf(run, plan.input, shown)) ?? groupsOf(run, plan.input, shown, columns);
  }

  // A limit, and a sort by plain columns, have been moved below the projection.
  const limit = plan.input.kind === 'limit' ? plan.input : undefined;
  const unlimited = limit?.input ?? plan.input;
  const sort = unlimited.kind === 'sort' ? unlimited : undefined;
  const scan = await exactScanOf(run, sort?.input ?? unlimited);
  // The rows of a small table are given in the order of their keys, which the shards do not know.
  if (scan === undefined || !run.catalog.isLarge(scan.tableId) || [limit].some(readsSubquery)) return undefined;
  const projection = shown.flatMap((expression) => printedOperandOf(scan.plan, expression) ?? []);
  const order = scan.sortKeysOf(sort?.keys ?? []);
  const { start, end } = await compileRange(run, [limit?.offset, limit?.count])();
  if (scan.exactFilter === undefined || order === undefined || projection.length < shown.length || start === end) {
    return undefined;
  }
  const [filter, count] = [withKeys(scan.plan.schema, scan.exactFilter), Math.min(end, Number.MAX_SAFE_INTEGER)];
  const format = { shape: 'typed', projection } as const;
  return {
    kind: 'find',
    tableId: scan.tableId,
    offset: start,
    plan: { filter, order, format, after: undefined, count },
  };
}

async function countOf(
  run: Run,
  { input, keys, calls }: Plan & { kind: 'aggregate' },
  shown: readonly (Expression | undefined)[],
): Promise<DirectRead | undefined> {
  const [only] = shown;
  if (keys.length > 0 || calls.length !== 1 || shown.length > 1 || !isPlainCount(calls[0])) return undefined;
  const scan = only?.kind === 'column' && only.id === calls[0].id ? await exactScanOf(run, input) : undefined;
  return (
    scan?.exactFilter && { kind: 'count', tableId: scan.tableId, filter: withKeys(scan.plan.schema, scan.exactFilter) }
  );
}

async function groupsOf(
  run: Run,
  node: Plan & { kind: 'aggregate' },
  shown: readonly (Expression | undefined)[],
  columns: Query['columns'],
): Promise<DirectRead | undefined> {
  const ids = [...node.keys, ...node.calls].map(({ id }) => id);
  const places = shown.map((expression) => (expression?.kind === 'column' ? ids.indexOf(expression.id) : -1));
  const scan = places.includes(-1) ? undefined : await exactScanOf(run, node.input);
  const plan = scan && shardPlanOf(node, scan);
  if (scan === undefined || plan === undefined || plan.groupBy.length + plan.aggregates.length === 0) return undefined;
  const result = { layout: groupLayoutOf(node, scan.plan.schema, plan), places, columns };
  return { kind: 'aggregate', tableId: scan.tableId, plan, result };
}

/** A subquery would be read at another commit than the table. */
function readsSubquery(plan: Plan | undefined): boolean {
  return plan !== undefined && expressionsOf(plan).some((part) => part !== undefined && hasSubquery(part));
}

function exactScanOf(run: Run, plan: Plan): Promise<TableScan> | undefined {
  return plan.kind === 'scan' && !readsSubquery(plan) ? TableScan.of(run, plan, new Set()) : undefined;
}

function printedOperandOf({ columns }: ScanPlan, expression: Expression | undefined): number | undefined {
  const column = expression?.kind === 'column' ? columns.find(({ id }) => id === expression.id) : undefined;
  return typeof column?.operand === 'number' && hasTypedCells(column.field) ? column.operand : undefined;
}
