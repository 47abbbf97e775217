/** Groups rows by hash, a batch at a time, and feeds each group's aggregates. */

import type { Plan } from '../plan/plan.js';
import type { Accumulator, Row } from '../values/types.js';
import { compileAll } from './compile.js';
import { compileFeed, GROUP_BYTES, type StartFeed } from './feeds.js';
import { compileGroupNumbers } from './group-numbers.js';
import { inBatches, type Operator, type Run } from './run.js';

export class Grouper {
  readonly #startNumbering: ReturnType<typeof compileGroupNumbers>;
  readonly #keyValuesOf: (row: Row) => Row;
  readonly #feeds: readonly StartFeed[];

  constructor(
    private readonly run: Run,
    private readonly plan: Plan & { kind: 'aggregate' },
    private readonly input: Operator,
  ) {
    const keys = plan.keys.map(({ expression }) => expression);
    this.#startNumbering = compileGroupNumbers(run, keys, input.columns);
    this.#keyValuesOf = compileAll(run, keys, input.columns);
    this.#feeds = plan.calls.map((call) => compileFeed(run, call, input.columns));
  }

  async *rows(): AsyncIterable<readonly Row[]> {
    const [run, { keys, calls }] = [this.run, this.plan];
    const [numbersOf, holding] = [this.#startNumbering(), run.holding()];
    const groups: Row[] = [];
    const accumulators = calls.map((): Accumulator[] => []);
    const feeds = this.#feeds.map((start, place) => start(accumulators[place], holding));
    const addGroup = (row: Row): void => {
      const values = this.#keyValuesOf(row);
      holding.add(GROUP_BYTES * (Math.max(1, keys.length) + calls.length));
      holding.addRows([values]);
      groups.push(values);
      for (const [place, { signature }] of calls.entries()) accumulators[place].push(signature.start());
    };
    try {
      if (keys.length === 0) addGroup([]);
      for await (const batch of run.fleetingRowsOf(this.input)) {
        const numbers = await numbersOf(batch);
        await run.forEach(firstsOfNewGroups(batch, numbers, groups.length), addGroup);
        for (const feed of feeds) await feed.add(batch, numbers);
        if (run.pace.due()) await run.pace.pause();
      }
      for (const feed of feeds) await feed.finish();
      const finished = (values: Row, group: number): Row => [
        ...values,
        ...accumulators.map((all) => all[group].result()),
      ];
      yield* inBatches(await run.map(groups, finished));
    } finally {
      holding.release();
    }
  }
}

function firstsOfNewGroups(batch: readonly Row[], numbers: Int32Array, known: number): Row[] {
  const firsts: Row[] = [];
  for (let row = 0; row < batch.length; row++) if (numbers[row] === known + firsts.length) firsts.push(batch[row]);
  return firsts;
}
