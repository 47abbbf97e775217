/** Makes the operator for each kind of plan node. The simple ones are here. */

import { describe } from '../plan/expressions.js';
import type { ColumnId, Plan, Shared } from '../plan/plan.js';
import { columnsIn, freeColumnsOf } from '../plan/walk.js';
import type { Row } from '../values/types.js';
import { prepareAggregate } from './aggregate.js';
import { compileAll, compileColumn, compileConditions } from './compile.js';
import { prepareInnerJoins, prepareOuterJoin } from './join-order.js';
import { prepareLock } from './lock.js';
import { prepareOrdering } from './ordering.js';
import { BATCH_ROWS, inBatches, Kept, mapBatches, type Operator, type Run } from './run.js';
import { TableScan } from './scan.js';
import { prepareDistinct, prepareSet } from './sets.js';
import { prepareWindow } from './window.js';

type Wanted = ReadonlySet<ColumnId>;

/** For what gives no way to tell. */
const GUESSED_ROWS = 100;

export async function prepare(run: Run, plan: Plan, wanted: Wanted): Promise<Operator> {
  switch (plan.kind) {
    case 'scan':
      return TableScan.of(run, plan, wanted);
    case 'values':
      return values(run, plan);
    case 'function':
      return tableFunction(run, plan);
    case 'filter':
      return filter(run, plan, wanted);
    case 'project':
      return project(run, plan, wanted);
    case 'joins':
      return prepareInnerJoins(run, plan, wanted);
    case 'outerJoin':
      return prepareOuterJoin(run, plan, wanted);
    case 'lateral':
      return lateral(run, plan, wanted);
    case 'aggregate':
      return prepareAggregate(run, plan);
    case 'window':
      return prepareWindow(run, plan, wanted);
    case 'sort':
    case 'limit':
      return prepareOrdering(run, plan, wanted);
    case 'lock':
      return prepareLock(run, plan, wanted);
    case 'distinct':
      return prepareDistinct(run, plan, wanted);
    case 'set':
      return prepareSet(run, plan);
    case 'shared':
      return { ...(await sharedOf(run, plan.shared)), columns: plan.columns };
    case 'lastRound':
      return source(plan.columns, 'Last round', 1, () => inBatches(run.lastRounds.get(plan.recursion) ?? []));
  }
}

function source(columns: readonly ColumnId[], label: string, size: number, rows: Operator['rows']): Operator {
  return { columns, inputs: [], estimate: async () => size, describe: () => label, rows };
}

function values(run: Run, { columns, rows }: Plan & { kind: 'values' }): Operator {
  let compiled: ((row: Row) => Row)[] | undefined;
  const evaluated = async (): Promise<Row[]> => {
    compiled ??= await run.map(rows, (row) => compileAll(run, row, []));
    return run.map(compiled, (evaluate) => evaluate([]));
  };
  return source(columns, 'Values', rows.length, () => batchesOf(evaluated));
}

async function* batchesOf(rowsOf: () => Promise<Row[]>): AsyncIterable<readonly Row[]> {
  const rows = await rowsOf();
  if (rows.length <= BATCH_ROWS) yield rows;
  else yield* inBatches(rows);
}

function tableFunction(
  run: Run,
  { name, source: rowSource, operands, columns }: Plan & { kind: 'function' },
): Operator {
  const argumentsOf = compileAll(run, operands, []);
  return source(columns, `Function ${name}`, GUESSED_ROWS, async function* () {
    const given = await run.evaluate(argumentsOf);
    let [batch, count]: [Row[], number] = [[], 0];
    for (const row of given.includes(null) ? [] : rowSource.rows(given)) {
      if (batch.push(columns.length > row.length ? [...row, ++count] : row) < BATCH_ROWS) continue;
      yield batch;
      batch = [];
      if (run.pace.due()) await run.pace.pause();
    }
    yield batch;
  });
}

async function filter(run: Run, plan: Plan & { kind: 'filter' }, wanted: Wanted): Promise<Operator> {
  const input = await run.prepare(plan.input, columnsIn(plan.conditions, new Set(wanted)));
  const passes = compileConditions(run, plan.conditions, input.columns);
  return {
    columns: input.columns,
    inputs: [input],
    estimate: async () => (await input.estimate()) / 3,
    describe: () => `Filter: ${plan.conditions.map(describe).join(' AND ')}`,
    rows: () => mapBatches(run.rowsOf(input), (batch) => run.filter(batch, passes)),
  };
}

/** Its columns are those wanted, in the order of its outputs. */
async function project(run: Run, plan: Plan & { kind: 'project' }, wanted: Wanted): Promise<Operator> {
  const outputs = plan.outputs.filter(({ id }) => wanted.has(id));
  const expressions = outputs.map(({ expression }) => expression);
  const input = await run.prepare(plan.input, columnsIn(expressions));
  const changesNothing =
    expressions.length === input.columns.length &&
    expressions.every((part, place) => part.kind === 'column' && part.id === input.columns[place]);
  const evaluate = compileAll(run, expressions, input.columns);
  return {
    columns: outputs.map(({ id }) => id),
    inputs: [input],
    estimate: () => input.estimate(),
    describe: () => '',
    rows: () =>
      changesNothing ? run.rowsOf(input) : mapBatches(run.rowsOf(input), (batch) => run.map(batch, evaluate)),
  };
}

async function lateral(run: Run, plan: Plan & { kind: 'lateral' }, wanted: Wanted): Promise<Operator> {
  const free = [...freeColumnsOf(plan.right)];
  const left = await run.prepare(plan.left, [...wanted, ...free]);
  const right = await run.prepare(plan.right, wanted);
  const passed = free
    .filter((id) => left.columns.includes(id))
    .map((id) => ({ id, read: compileColumn(run, id, left.columns) }));
  async function* matchesOf(row: Row): AsyncIterable<readonly Row[]> {
    for (const { id, read } of passed) run.outer[id] = read(row);
    let count = 0;
    for await (const batch of run.rowsOf(right)) {
      count += batch.length;
      yield batch.map((other) => [...row, ...other]);
    }
    if (count === 0 && plan.keepsLeft) yield [[...row, ...right.columns.map(() => null)]];
    if (run.pace.due()) await run.pace.pause();
  }
  return {
    columns: [...left.columns, ...right.columns],
    inputs: [left, right],
    estimate: () => left.estimate(),
    describe: () => `Lateral${plan.keepsLeft ? ' outer' : ''} join`,
    async *rows() {
      for await (const batch of run.rowsOf(left)) for (const row of batch) yield* matchesOf(row);
    },
  };
}

const sharedByRun = new WeakMap<Run, Map<Shared, Operator>>();

/** Its rows have the shared query's columns, in order. */
async function sharedOf(run: Run, shared: Shared): Promise<Operator> {
  const known = sharedByRun.get(run) ?? new Map<Shared, Operator>();
  sharedByRun.set(run, known);
  const earlier = known.get(shared);
  if (earlier !== undefined) return { ...earlier, inputs: [] };
  const input = await run.prepare(shared.plan, shared.columns);
  const [kept, places] = [
    new Kept<Row[]>(run, freeColumnsOf(shared.plan)),
    shared.columns.map((id) => input.columns.indexOf(id)),
  ];
  const operator: Operator = {
    columns: shared.columns,
    inputs: [input],
    estimate: () => input.estimate(),
    describe: () => `With ${shared.name}`,
    async *rows() {
      yield* inBatches(
        await kept.get(async (holding) =>
          run.map(await run.collect(run.rowsOf(input), holding), (row) => places.map((place) => row[place])),
        ),
      );
    },
  };
  known.set(shared, operator);
  return operator;
}
