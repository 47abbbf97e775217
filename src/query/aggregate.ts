/** A worker's share of an aggregate: one state per group and function, which is all that leaves the worker. */
import { VECTOR_ROWS } from '../storage/vector.js';
import type { Cell } from '../values/field.js';
import type { OperandReader } from '../values/operand-reader.js';
import { TYPES } from '../values/types.js';
import {
  type Accumulate,
  type AccumulatorState,
  countByGroup,
  countPresent,
  numberExtreme,
  STATE_WIDTH,
  sumAll,
  sumByGroup,
  sumWideByGroup,
  textExtreme,
} from './accumulators.js';
import type { Batch, Selection } from './batch.js';
import { Inputs, type QueryContext } from './context.js';
import { Grouping } from './grouping.js';
import type { Aggregate, AggregatePlan } from './plan.js';
import { Scan, type Sink } from './scan.js';

export interface PartialAggregate {
  /** How many records passed the filter. */
  readonly rowCount: number;
  readonly groupCount: number;
  /** For each group operand, its value in each group. */
  readonly keys: Cell[][];
  readonly states: AccumulatorState[];
}

const rowGroups = new Int32Array(VECTOR_ROWS);
const ONE_GROUP = new Int32Array(VECTOR_ROWS);

class Aggregator implements Sink {
  readonly hasEnough = false;
  readonly grouping: Grouping;
  rowCount = 0;
  readonly states: AccumulatorState[];
  /** Nothing for a plain count, which reads no operand. */
  readonly #functions: ({ readonly input: number; readonly accumulate: Accumulate } | undefined)[];
  readonly #grouped: boolean;

  constructor(
    private readonly context: QueryContext,
    plan: AggregatePlan,
    inputs: Inputs,
  ) {
    this.#grouped = plan.groupBy.length > 0;
    const groupInputs = plan.groupBy.map((operand) => inputs.add(operand));
    this.grouping = new Grouping(
      groupInputs.map((input) => ({ input, kind: inputs.readers[input].kind })),
      context.budget,
    );
    this.states = plan.aggregates.map(emptyState);
    this.#functions = plan.aggregates.map((aggregate) => {
      if (aggregate.operand === undefined) return undefined;
      const input = inputs.add(aggregate.operand);
      return { input, accumulate: chooseLoop(aggregate, inputs.readers[input], this.#grouped) };
    });
  }

  take({ vectors }: Batch, selection: Selection, count: number): void {
    this.rowCount += count;
    if (this.#grouped) this.grouping.assign(vectors, selection, count, rowGroups);
    const groups = this.#grouped ? rowGroups : ONE_GROUP;
    for (let index = 0; index < this.states.length; index++) {
      const aggregate = this.#functions[index];
      const state = this.#withRoom(this.states[index]);
      if (aggregate !== undefined) aggregate.accumulate(state, vectors[aggregate.input], selection, groups, count);
      else if (this.#grouped) countByGroup(state.numbers, groups, count);
      else state.numbers[0] += count;
    }
  }

  #withRoom(state: AccumulatorState): AccumulatorState {
    const needed = this.grouping.groupCount * STATE_WIDTH;
    if (needed <= state.numbers.length) return state;
    const grown = new Float64Array(2 * needed);
    this.context.budget.spend(grown.byteLength - state.numbers.byteLength);
    grown.set(state.numbers);
    state.numbers = grown;
    return state;
  }
}

function emptyState(): AccumulatorState {
  return { numbers: new Float64Array(STATE_WIDTH), texts: [] };
}

function chooseLoop(aggregate: Aggregate, { kind, field }: OperandReader, grouped: boolean): Accumulate {
  // The empty text of a plain field stands for "no value".
  const minBytes = field.presence === 'plain' ? 1 : 0;
  switch (aggregate.function) {
    case 'count':
      return countPresent(kind, minBytes);
    case 'sum':
    case 'avg':
      if (!grouped) return sumAll;
      return TYPES[field.type].storage === 'int64' ? sumWideByGroup : sumByGroup;
    case 'min':
    case 'max': {
      const sign = aggregate.function === 'max' ? 1 : -1;
      return kind === 'text' ? textExtreme(sign, minBytes) : numberExtreme(sign);
    }
  }
}

export async function aggregateRows(context: QueryContext, plan: AggregatePlan): Promise<PartialAggregate> {
  const inputs = new Inputs(context.table.schema);
  const aggregator = new Aggregator(context, plan, inputs);
  await new Scan(context, plan.filter, inputs).run(aggregator);
  const { rowCount, grouping } = aggregator;
  return { rowCount, groupCount: grouping.groupCount, keys: grouping.keys(), states: aggregator.states };
}
