/** GROUP BY and aggregates: in the shards where they can do all of it, and otherwise here. */

import type { AccumulatorState } from '../../query/accumulators.js';
import { STATE_WIDTH } from '../../query/accumulators.js';
import { type MergedGroups, mergeParts } from '../../query/aggregate-result.js';
import type { Aggregate, AggregateFunction, AggregatePlan } from '../../query/plan.js';
import { ShardwellError } from '../../values/errors.js';
import type { Cell, Field } from '../../values/field.js';
import { joinParts } from '../../values/numbers.js';
import type { Schema } from '../../values/schema.js';
import { isBytes, isFloating } from '../../values/types.js';
import { averageOf } from '../functions/aggregates.js';
import { describe } from '../plan/expressions.js';
import type { AggregateCall, Plan } from '../plan/plan.js';
import { columnsIn, expressionsOf } from '../plan/walk.js';
import { valueReaderOf } from '../values/fields.js';
import { Decimal, type Row, type Value } from '../values/types.js';
import { orderOf } from './compile.js';
import { withKeys } from './filters.js';
import { Grouper } from './grouper.js';
import { inBatches, type Operator, type Run } from './run.js';
import { TableScan } from './scan.js';

type AggregateNode = Plan & { kind: 'aggregate' };

const SHARD_FUNCTIONS: readonly AggregateFunction[] = ['count', 'sum', 'avg', 'min', 'max'];
const ROWS_PER_GROUP = 10;
/** Up to so many groups from the shards are put in order, since theirs depends on the workers. */
const MAX_ORDERED_GROUPS = 1024;

export async function prepareAggregate(run: Run, plan: AggregateNode): Promise<Operator> {
  const input = await run.prepare(plan.input, columnsIn(expressionsOf(plan)));
  const inShards = input instanceof TableScan ? shardPlanOf(plan, input) : undefined;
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

function shardPlanOf({ keys, calls }: AggregateNode, scan: TableScan): AggregatePlan | undefined {
  const filter = scan.exactFilter;
  const groupBy = keys.map(({ expression }) => scan.operandOf(expression)).filter((operand) => operand !== undefined);
  const aggregates = calls.map((call) => shardAggregateOf(call, scan)).filter((aggregate) => aggregate !== undefined);
  const isWhole = filter !== undefined && groupBy.length === keys.length && aggregates.length === calls.length;
  return isWhole ? { filter: withKeys(scan.plan.schema, filter), groupBy, aggregates } : undefined;
}

export function isPlainCount({ name, operands, filter }: AggregateCall): boolean {
  return name === 'count' && operands.length === 0 && filter === undefined;
}

function shardAggregateOf(
  { name, operands, isDistinct, filter, order }: AggregateCall,
  scan: TableScan,
): Aggregate | undefined {
  const known = SHARD_FUNCTIONS.find((other) => other === name);
  if (known === undefined || isDistinct || filter !== undefined || order.length > 0) return undefined;
  if (operands.length === 0) return { function: known };
  const operand = scan.operandOf(operands[0]);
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
    const count = await run.ask('count', { tableId, filter });
    return yield [aggregates.map(() => count)];
  }
  const parts = await run.ask('aggregate', { tableId, plan: shardPlan });
  const functions = aggregates.map((aggregate) => aggregate.function);
  const holding = run.holding();
  try {
    const merged = await mergeParts(parts, functions, run.pace, (bytes) => holding.add(bytes));
    yield* inBatches(await rowsOfGroups(run, plan, scan.plan.schema, shardPlan, merged));
  } finally {
    holding.release();
  }
}

async function rowsOfGroups(
  run: Run,
  plan: AggregateNode,
  schema: Schema,
  { groupBy, aggregates }: AggregatePlan,
  { rows: groups, states }: MergedGroups,
): Promise<Row[]> {
  const readers = groupBy.map((operand) => cellReaderOf(schema.fieldOf(operand)));
  const finishers = aggregates.map(({ function: name, operand }, place) =>
    finisherOf(name, operand === undefined ? undefined : schema.fieldOf(operand), plan.calls[place], states[place]),
  );
  const rows: Row[] = [];
  await run.forEach(
    groups,
    (cells, group) =>
      void rows.push([
        ...cells.map((cell, place) => readers[place](cell)),
        ...finishers.map((finish) => finish(group)),
      ]),
  );
  const order = orderOf(plan.keys.map(({ expression }) => ({ expression, descending: false, nullsFirst: true })));
  return rows.length <= MAX_ORDERED_GROUPS ? rows.sort(order) : rows;
}

export function cellReaderOf(field: Field): (cell: Cell) => Value {
  const read = valueReaderOf(field);
  return (cell) => (cell === null || read === undefined ? cell : read(cell));
}

function finisherOf(
  name: AggregateFunction,
  field: Field | undefined,
  { operands }: AggregateCall,
  { numbers, texts }: AccumulatorState,
): (group: number) => Value {
  if (name === 'count' || field === undefined) return (group) => numbers[group * STATE_WIDTH];
  const read = cellReaderOf(field);
  if (isBytes(field)) return (group) => read(texts[group] ?? null);
  const isExtreme = name === 'min' || name === 'max';
  return (group) => {
    const [seen, high, low] = numbers.subarray(group * STATE_WIDTH);
    if (seen === 0) return null;
    const total = isFloating(field) ? high + (isExtreme ? 0 : low) : joinParts(high, low);
    if (isExtreme) return read(total);
    const isDecimal = operands[0].type.kind === 'decimal';
    const fits =
      typeof total === 'number'
        ? Number.isFinite(total)
        : isDecimal || name === 'avg' || BigInt.asIntN(64, total) === total;
    if (!fits) {
      throw new ShardwellError(
        'value_out_of_range',
        `The sum of [${field.name}] is out of range`,
        'Cast it to DECIMAL first.',
      );
    }
    const sum = isDecimal ? new Decimal(total, field.scale) : total;
    return name === 'sum' ? sum : averageOf(sum, seen, operands[0].type);
  };
}
