/** GROUP BY and aggregates: in the shards where they can do all of it, and otherwise here. */

import type { Schema } from '../../catalog/schema.js';
import { AGGREGATE_FUNCTIONS, type Aggregate, type AggregatePlan } from '../../plan/plan.js';
import { isBytes, normalizerOf } from '../../types/types.js';
import { describe } from '../plan/expressions.js';
import type { AggregateCall, Expression, Plan } from '../plan/plan.js';
import { columnsIn, expressionsOf } from '../plan/walk.js';
import type { Row } from '../values/types.js';
import { withKeys } from './filters.js';
import { Grouper } from './grouper.js';
import { inBatches, type Operator, type Run } from './run.js';
import { TableScan } from './scan.js';
import { type GroupLayout, rowsOfGroups } from './shard-groups.js';

type AggregateNode = Plan & { kind: 'aggregate' };

const ROWS_PER_GROUP = 10;

export async function prepareAggregate(run: Run, plan: AggregateNode): Promise<Operator> {
  const input = await run.prepare(plan.input, columnsIn(expressionsOf(plan)));
  const inShards = input instanceof TableScan ? shardPlanOf(plan, input) : undefined;
  if (input instanceof TableScan) input.aggregatePlan = inShards;
  const keys = plan.keys.map(({ expression }) => describe(expression)).join(', ');
  const grouper = new Grouper(run, plan, input);
  return {
    columns: [...plan.keys, ...plan.calls].map(({ id }) => id),
    inputs: [input],
    estimate: async () => (plan.keys.length === 0 ? 1 : (await input.estimate()) / ROWS_PER_GROUP),
    describe: () => `Aggregate${inShards === undefined ? '' : ' in the shards'}${keys && ` by ${keys}`}`,
    rows: () =>
      inShards !== undefined && input instanceof TableScan ? fromShards(run, plan, input, inShards) : grouper.rows(),
  };
}

export function shardPlanOf({ keys, calls }: AggregateNode, scan: TableScan): AggregatePlan | undefined {
  const filter = scan.exactFilter;
  const groupBy = keys
    .map(({ expression }) => shownOperandOf(expression, scan))
    .filter((operand) => operand !== undefined);
  const aggregates = calls.map((call) => shardAggregateOf(call, scan)).filter((aggregate) => aggregate !== undefined);
  const isWhole = filter !== undefined && groupBy.length === keys.length && aggregates.length === calls.length;
  return isWhole ? { filter: withKeys(scan.plan.schema, filter), groupBy, aggregates } : undefined;
}

/** The shards see normal forms, and would show 1.50 as 1.5. */
function shownOperandOf(expression: Expression, scan: TableScan): Aggregate['operand'] {
  const operand = scan.operandOf(expression);
  return operand === undefined || normalizerOf(scan.plan.schema.fieldOf(operand)) ? undefined : operand;
}

export function isPlainCount({ name, operands, filter }: AggregateCall): boolean {
  return name === 'count' && operands.length === 0 && filter === undefined;
}

function shardAggregateOf(
  { name, operands, isDistinct, filter, order }: AggregateCall,
  scan: TableScan,
): Aggregate | undefined {
  const known = AGGREGATE_FUNCTIONS.find((other) => other === name);
  if (known === undefined || isDistinct || filter !== undefined || order.length > 0) return undefined;
  if (operands.length === 0) return { function: known };
  const operand = known === 'count' ? scan.operandOf(operands[0]) : shownOperandOf(operands[0], scan);
  if (operand === undefined) return undefined;
  const field = scan.plan.schema.fieldOf(operand);
  // The shards pass over the empty text of a plain field, which to SQL is a value.
  if (field.presence === 'plain' && isBytes(field)) return known === 'count' ? { function: known } : undefined;
  return { function: known, operand };
}

async function* fromShards(
  run: Run,
  plan: AggregateNode,
  scan: TableScan,
  shardPlan: AggregatePlan,
): AsyncIterable<readonly Row[]> {
  const { tableId } = scan;
  const { filter, groupBy, aggregates } = shardPlan;
  if (groupBy.length === 0 && aggregates.every(({ operand }) => operand === undefined)) {
    const count = await run.rpc('count', { tableId, filter });
    return yield [aggregates.map(() => count)];
  }
  const parts = await run.rpc('aggregate', { tableId, plan: shardPlan });
  parts.forEach(scan.noteRowsRead);
  const layout = groupLayoutOf(plan, scan.plan.schema, shardPlan);
  const holding = run.holding();
  try {
    yield* inBatches(await rowsOfGroups(parts, layout, run.pace, (bytes) => holding.add(bytes)));
  } finally {
    holding.release();
  }
}

export function groupLayoutOf({ keys, calls }: AggregateNode, schema: Schema, plan: AggregatePlan): GroupLayout {
  return {
    keys: plan.groupBy.map((operand, place) => ({ field: schema.fieldOf(operand), type: keys[place].expression.type })),
    calls: plan.aggregates.map(({ function: name, operand }, place) => ({
      name,
      operand:
        operand === undefined ? undefined : { field: schema.fieldOf(operand), type: calls[place].operands[0].type },
    })),
  };
}
