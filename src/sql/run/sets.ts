/** DISTINCT, the set operations, and recursion. */

import type { ColumnId, Expression, Plan, SetPlan } from '../plan/plan.js';
import { columnsIn } from '../plan/walk.js';
import type { Row } from '../values/types.js';
import { compileKey, type RowKey } from './row-keys.js';
import type { Holding, Operator, Run } from './run.js';

type Batches = AsyncIterable<readonly Row[]>;

/** Counts how often each key has come, and lets through the rows that `admits` says so of. */
class Tally {
  readonly #counts = new Map<RowKey, number>();

  constructor(
    private readonly run: Run,
    private readonly keyOf: (row: Row) => RowKey,
    private readonly holding: Holding,
  ) {}

  /** `change` gives each row's new count; `admits` gets the count as it was. */
  async *pass(batches: Batches, change: (count: number) => number, admits: (count: number) => boolean): Batches {
    for await (const batch of batches) {
      const [admitted, known]: [Row[], number] = [[], this.#counts.size];
      await this.run.forEach(batch, (row) => {
        const key = this.keyOf(row);
        const count = this.#counts.get(key) ?? 0;
        if (change(count) !== count) this.#counts.set(key, change(count));
        if (admits(count)) admitted.push(row);
      });
      this.holding.addRows(batch.slice(0, this.#counts.size - known));
      yield admitted;
    }
  }

  firsts(batches: Batches): Batches {
    return this.pass(
      batches,
      () => 1,
      (count) => count === 0,
    );
  }
}

async function* tallied(
  run: Run,
  keyOf: (row: Row) => RowKey,
  work: (tally: Tally, holding: Holding) => Batches,
): Batches {
  const holding = run.holding();
  try {
    yield* work(new Tally(run, keyOf, holding), holding);
  } finally {
    holding.release();
  }
}

export async function prepareDistinct(
  run: Run,
  plan: Plan & { kind: 'distinct' },
  wanted: ReadonlySet<ColumnId>,
): Promise<Operator> {
  const input = await run.prepare(plan.input, columnsIn(plan.keys, new Set(wanted)));
  const keyOf = compileKey(run, plan.keys, input.columns, true);
  return {
    columns: input.columns,
    inputs: [input],
    estimate: async () => (await input.estimate()) / 2,
    describe: () => 'Distinct',
    rows: () => tallied(run, keyOf, (tally) => tally.firsts(run.rowsOf(input))),
  };
}

export async function prepareSet(run: Run, plan: SetPlan): Promise<Operator> {
  const { operation, keepsDuplicates, recursion, columns } = plan;
  const inputs: Operator[] = [];
  for (const side of [plan.left, plan.right]) {
    inputs.push(
      await run.prepare(
        side,
        side.outputs.map(({ id }) => id),
      ),
    );
  }
  const [left, right] = inputs;
  const values = plan.left.outputs.map(
    ({ expression: { type } }, place): Expression => ({ kind: 'column', id: columns[place], name: '', type }),
  );
  const keyOf = compileKey(run, values, columns, true);
  return {
    columns,
    inputs,
    estimate: async () => (await left.estimate()) + (operation === 'union' ? await right.estimate() : 0),
    describe: () =>
      `${recursion === undefined ? '' : 'Recursive '}${operation.toUpperCase()}${keepsDuplicates ? ' ALL' : ''}`,
    rows: () =>
      tallied(run, keyOf, async function* (tally) {
        const fresh = (side: Operator): Batches =>
          keepsDuplicates ? run.rowsOf(side) : tally.firsts(run.rowsOf(side));
        if (recursion !== undefined) {
          yield* recurse(
            run,
            recursion,
            () => fresh(left),
            () => fresh(right),
          );
        } else if (operation === 'union') for (const side of inputs) yield* fresh(side);
        else yield* compared(tally, plan, run.rowsOf(left), run.rowsOf(right));
      }),
  };
}

async function* compared(
  tally: Tally,
  { operation, keepsDuplicates }: SetPlan,
  left: Batches,
  right: Batches,
): Batches {
  yield* tally.pass(
    right,
    (count) => count + 1,
    () => false,
  );
  const isIntersection = operation === 'intersect';
  // Without duplicates, a row that has been given is made to look like one that must not be.
  const change = keepsDuplicates ? (count: number) => Math.max(0, count - 1) : () => Number(!isIntersection);
  yield* tally.pass(left, change, (count) => count > 0 === isIntersection);
}

let rounds = 0;

async function* recurse(run: Run, recursion: ColumnId, first: () => Batches, step: () => Batches): Batches {
  let lastHolding = run.holding();
  try {
    for (let batches = first(); ; batches = step()) {
      const [added, holding]: [Row[], Holding] = [[], run.holding()];
      for await (const batch of batches) {
        holding.addRows(batch);
        for (const row of batch) added.push(row);
        yield batch;
      }
      lastHolding.release();
      lastHolding = holding;
      if (added.length === 0) return;
      run.lastRounds.set(recursion, added);
      run.outer[recursion] = ++rounds;
      if (run.pace.due()) await run.pace.pause();
    }
  } finally {
    lastHolding.release();
  }
}
