/** A worker's share of an aggregate: one state per group and function, which is all that leaves the worker. */

import type { OperandReader } from '../../catalog/operand-reader.js';
import type { Aggregate, AggregateFunction, AggregatePlan } from '../../plan/plan.js';
import { MAX_CODES, VECTOR_ROWS, type Vector } from '../../storage/columns/vector.js';
import type { Cell } from '../../types/field.js';
import type { OrderKind } from '../../types/order.js';
import type { Batch, Selection } from '../batch.js';
import type { BlockGroups } from '../block/groups.js';
import { loopsFor } from '../block/loops.js';
import { LANES } from '../block/totals.js';
import type { Budget } from '../budget.js';
import { Inputs, type QueryContext } from '../context.js';
import { findsOfExtremes, walkToFirstRows } from '../paths/extremes.js';
import { Scan, type Sink } from '../scan.js';
import {
  type Accumulate,
  type AccumulatorState,
  countByGroup,
  countPresent,
  mergeNumbers,
  numberExtreme,
  type Sign,
  STATE_WIDTH,
  signOf,
  sumByGroup,
  sumDecimalsByGroup,
  sumIntegersByGroup,
  textExtreme,
} from './accumulators.js';
import { Grouping } from './grouping.js';

export interface PartialAggregate {
  /** How many records were aggregated: all that passed the filter, or just those that hold the extremes. */
  readonly rowCount: number;
  readonly rowsRead: number;
  readonly groupCount: number;
  /** For each group operand, its value in each group. */
  readonly keys: Cell[][];
  readonly states: AccumulatorState[];
}

/** A function, with its state in every group. */
interface Accumulator {
  readonly sign: Sign;
  readonly state: AccumulatorState;
  /** Nothing for a plain count, which reads none. */
  readonly operand: { readonly input: number; readonly accumulate: Accumulate } | undefined;
}

const MAX_BLOCK_GROUPS = VECTOR_ROWS / 4;

const rowGroups = new Int32Array(VECTOR_ROWS);
/** The query's group for each of a block's own. */
const queryGroups = new Int32Array(MAX_CODES);
const ONE_GROUP = new Int32Array(VECTOR_ROWS);

export class Aggregator implements Sink {
  readonly hasEnough = false;
  readonly #grouping: Grouping;
  readonly #groupInputs: number[];
  readonly #groupKinds: OrderKind[];
  readonly #accumulators: Accumulator[];
  #rowCount = 0;
  /** Cleared once a block has had so many groups that merging their states costs more than its rows do. */
  #groupsByBlock = true;

  constructor(
    private readonly budget: Budget,
    plan: Omit<AggregatePlan, 'filter'>,
    inputs: Inputs,
  ) {
    this.#groupInputs = plan.groupBy.map((operand) => inputs.add(operand));
    this.#grouping = new Grouping(this.#groupInputs.length, (bytes) => budget.spend(bytes));
    this.#groupKinds = this.#groupInputs.map((input) => inputs.readers[input].kind);
    this.#accumulators = plan.aggregates.map((aggregate) => accumulatorOf(aggregate, inputs));
  }

  get result(): Omit<PartialAggregate, 'rowsRead'> {
    const { groupCount } = this.#grouping;
    const states = this.#accumulators.map(({ state: { numbers, texts, sums } }) => ({
      numbers: numbers.slice(0, groupCount * STATE_WIDTH),
      texts,
      sums,
    }));
    return { rowCount: this.#rowCount, groupCount, keys: this.#grouping.keys(), states };
  }

  take({ vectors }: Batch, selection: Selection, count: number): void {
    this.#rowCount += count;
    if (this.#groupInputs.length === 0) {
      this.#takeUngrouped(vectors, selection, count);
      return;
    }
    const keys = this.#groupInputs.map((input) => vectors[input]);
    const isInPlace = keys.every((key) => key.arena !== undefined && key.rests === undefined);
    const block = isInPlace && this.#groupsByBlock ? loopsFor(keys[0], selection)?.groups : undefined;
    if (block === undefined) {
      this.#takeRows(keys, vectors, selection, count);
      return;
    }
    block.number(keys, count);
    this.#groupsByBlock = block.groupCount <= MAX_BLOCK_GROUPS;
    this.#takeBlock(block, keys, vectors, selection, count);
  }

  #takeUngrouped(vectors: readonly Vector[], selection: Selection, count: number): void {
    for (const { sign, state, operand } of this.#accumulators) {
      if (operand === undefined) {
        state.numbers[0] += count;
        continue;
      }
      const vector = vectors[operand.input];
      const totals = hasPlainNumbers(vector) ? loopsFor(vector, selection)?.totals : undefined;
      if (totals === undefined) operand.accumulate(state, vector, selection, ONE_GROUP, count);
      else mergeLanes(sign, state, totals.accumulate(sign, vector, count));
    }
  }

  #takeRows(keys: readonly Vector[], vectors: readonly Vector[], selection: Selection, count: number): void {
    this.#grouping.assign(keys, this.#groupKinds, selection, count, rowGroups);
    for (const { state, operand } of this.#accumulators) {
      this.#makeRoom(state);
      if (operand === undefined) countByGroup(state.numbers, rowGroups, count);
      else operand.accumulate(state, vectors[operand.input], selection, rowGroups, count);
    }
  }

  #takeBlock(
    block: BlockGroups,
    keys: readonly Vector[],
    vectors: readonly Vector[],
    selection: Selection,
    count: number,
  ): void {
    const { groups, found, firstRows, groupCount } = block;
    this.#grouping.assign(keys, this.#groupKinds, firstRows, groupCount, rowGroups);
    for (let i = 0; i < groupCount; i++) queryGroups[found[i]] = rowGroups[i];
    for (const { sign, state, operand } of this.#accumulators) {
      this.#makeRoom(state);
      if (operand === undefined) countBlock(state, block);
      else if (hasPlainNumbers(vectors[operand.input])) {
        mergeBlock(sign, state, block, block.accumulate(sign, vectors[operand.input], count));
      } else {
        for (let i = 0; i < count; i++) rowGroups[i] = queryGroups[groups[selection[i]]];
        operand.accumulate(state, vectors[operand.input], selection, rowGroups, count);
      }
    }
  }

  #makeRoom(state: AccumulatorState): void {
    const needed = this.#grouping.groupCount * STATE_WIDTH;
    if (needed <= state.numbers.length) return;
    const grown = new Float64Array(2 * needed);
    this.budget.spend(grown.byteLength - state.numbers.byteLength);
    grown.set(state.numbers);
    state.numbers = grown;
  }
}

/** Whether the loops of a block can aggregate it. */
function hasPlainNumbers({ arena, codeCount, rests }: Vector): boolean {
  return arena !== undefined && codeCount === 0 && rests === undefined;
}

function mergeLanes(sign: Sign, { numbers }: AccumulatorState, states: Float64Array): void {
  for (let lane = 0; lane < LANES; lane++) mergeNumbers(sign, numbers, 0, states, lane);
}

function mergeBlock(sign: Sign, { numbers }: AccumulatorState, block: BlockGroups, states: Float64Array): void {
  const { found, sizes, groupCount } = block;
  for (let i = 0; i < groupCount; i++) {
    const group = found[i];
    states[group * STATE_WIDTH] += sizes[group];
    mergeNumbers(sign, numbers, queryGroups[group], states, group);
  }
}

function countBlock({ numbers }: AccumulatorState, { found, sizes, groupCount }: BlockGroups): void {
  for (let i = 0; i < groupCount; i++) numbers[queryGroups[found[i]] * STATE_WIDTH] += sizes[found[i]];
}

function accumulatorOf({ function: name, operand }: Aggregate, inputs: Inputs): Accumulator {
  const state = { numbers: new Float64Array(STATE_WIDTH), texts: [], sums: [] };
  const sign = signOf(name);
  if (operand === undefined) return { sign, state, operand };
  const input = inputs.add(operand);
  return { sign, state, operand: { input, accumulate: chooseLoop(name, inputs.readers[input]) } };
}

function chooseLoop(name: AggregateFunction, { kind, field }: OperandReader): Accumulate {
  // The empty text of a plain field stands for "no value".
  const minBytes = field.presence === 'plain' ? 1 : 0;
  switch (name) {
    case 'count':
      return countPresent(kind, minBytes);
    case 'sum':
    case 'avg':
      if (kind === 'text') return sumDecimalsByGroup(field);
      return kind === 'integer' ? sumIntegersByGroup : sumByGroup;
    case 'min':
    case 'max':
      return kind === 'text' ? textExtreme(signOf(name), minBytes) : numberExtreme(signOf(name));
  }
}

export async function aggregateRows(context: QueryContext, plan: AggregatePlan): Promise<PartialAggregate> {
  const inputs = new Inputs(context.schema);
  const aggregator = new Aggregator(context.budget, plan, inputs);
  const finds = findsOfExtremes(context.schema, plan);
  const scan = await Scan.open(context, plan.filter, inputs, finds.at(0)?.order);
  const extremes = finds.length === 0 ? undefined : await walkToFirstRows(scan, finds, inputs);
  await (extremes === undefined ? scan.run(aggregator) : scan.judge(extremes, 'lookup', aggregator));
  return { ...aggregator.result, rowsRead: scan.rowsRead };
}
