/** Groups rows by hash, and feeds each group's aggregates. */

import { sortInSlices } from '../../storage/pacer.js';
import type { AggregateCall, ColumnId, Expression, Plan } from '../plan/plan.js';
import type { Accumulator, Row, Value } from '../values/types.js';
import { compile, compileAll, compileKey, type Evaluate, type HashKey, orderOf } from './compile.js';
import { compileGroupNumbers } from './group-numbers.js';
import { type Holding, inBatches, type Operator, type Run } from './run.js';

const GROUP_BYTES = 96;

/** One call's arguments for the row in hand, and how a group takes them. */
class Feed {
  readonly #values: Value[];
  readonly #operands: readonly Evaluate[];
  readonly #filter: Evaluate | undefined;
  readonly #distinctKey: ((row: Row) => HashKey) | undefined;
  readonly #sortKeys: ((row: Row) => Row) | undefined;
  #passes = false;
  #key: HashKey = null;
  #sortValues: Row = [];

  constructor(
    run: Run,
    private readonly call: AggregateCall,
    layout: readonly ColumnId[],
  ) {
    const { operands, filter, isDistinct, order } = call;
    this.#values = operands.map(() => null);
    this.#operands = operands.map((operand) => compile(run, operand, layout));
    this.#filter = filter && compile(run, filter, layout);
    this.#distinctKey = isDistinct ? compileKey(run, operands, layout, true) : undefined;
    this.#sortKeys =
      order.length > 0
        ? compileAll(
            run,
            order.map(({ expression }) => expression),
            layout,
          )
        : undefined;
  }

  start(): State {
    return {
      accumulator: this.call.signature.start(),
      seen: this.#distinctKey && new Set(),
      waiting: this.#sortKeys && [],
    };
  }

  read(row: Row): void {
    const values = this.#values;
    this.#passes = this.#filter === undefined || this.#filter(row) === true;
    if (!this.#passes) return;
    for (let place = 0; place < values.length; place++) values[place] = this.#operands[place](row);
    this.#passes = values.length === 0 || values[0] !== null || this.call.signature.takesNulls === true;
    if (this.#distinctKey !== undefined) this.#key = this.#distinctKey(row);
    if (this.#sortKeys !== undefined) this.#sortValues = this.#sortKeys(row);
  }

  addTo({ accumulator, seen, waiting }: State, holding: Holding): void {
    if (!this.#passes || seen?.has(this.#key)) return;
    if (seen !== undefined || waiting !== undefined) holding.addRows([this.#values]);
    seen?.add(this.#key);
    const bytes = waiting === undefined ? accumulator.add(this.#values) : GROUP_BYTES;
    waiting?.push([...this.#sortValues, ...this.#values]);
    if (bytes > 0) holding.add(bytes);
  }

  /** For a call with ORDER BY, whose rows have waited for this. */
  async addInOrder(run: Run, { accumulator, waiting = [] }: State): Promise<void> {
    const { order } = this.call;
    await run.forEach(
      await sortInSlices(waiting, orderOf(order), run.pace),
      (values) => void accumulator.add(values.slice(order.length)),
    );
  }
}

interface State {
  readonly accumulator: Accumulator;
  readonly seen: Set<HashKey> | undefined;
  readonly waiting: Row[] | undefined;
}

export class Grouper {
  readonly #startNumbering: () => (row: Row) => number;
  readonly #valuesOf: (row: Row) => Row;
  readonly #feeds: Feed[];

  constructor(
    private readonly run: Run,
    private readonly plan: Plan & { kind: 'aggregate' },
    private readonly input: Operator,
  ) {
    const keys: Expression[] = plan.keys.map(({ expression }) => expression);
    this.#startNumbering = compileGroupNumbers(run, keys, input.columns);
    this.#valuesOf = compileAll(run, keys, input.columns);
    this.#feeds = plan.calls.map((call) => new Feed(run, call, input.columns));
  }

  async *rows(): AsyncIterable<readonly Row[]> {
    const [run, plan, feeds] = [this.run, this.plan, this.#feeds];
    const groups: { values: Row; states: State[] }[] = [];
    const [numberOf, holding] = [this.#startNumbering(), run.holding()];
    const groupOf = (row: Row): State[] => {
      const number = numberOf(row);
      if (number < groups.length) return groups[number].states;
      const group = { values: this.#valuesOf(row), states: feeds.map((feed) => feed.start()) };
      holding.add(GROUP_BYTES * (Math.max(1, plan.keys.length) + feeds.length));
      holding.addRows([group.values]);
      groups.push(group);
      return group.states;
    };
    const add = (row: Row): void => {
      for (let place = 0; place < feeds.length; place++) feeds[place].read(row);
      const states = groupOf(row);
      for (let place = 0; place < feeds.length; place++) feeds[place].addTo(states[place], holding);
    };
    try {
      if (plan.keys.length === 0) groupOf([]);
      for await (const batch of run.rowsOf(this.input)) await run.forEach(batch, add);
      for (const [place, { order }] of plan.calls.entries()) {
        for (const { states } of order.length > 0 ? groups : []) {
          await feeds[place].addInOrder(run, states[place]);
        }
      }
      yield* inBatches(
        await run.map(groups, ({ values, states }) => [
          ...values,
          ...states.map(({ accumulator }) => accumulator.result()),
        ]),
      );
    } finally {
      holding.release();
    }
  }
}
