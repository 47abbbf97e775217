/** Functions over windows. For each call the rows are sorted, and each partition is gone through in order. */

import { ShardwellError } from '../../base/errors.js';
import { sortInSlices } from '../../storage/pacer.js';
import type { ColumnId, FrameEdge, OrderKey, Plan, WindowCall } from '../plan/plan.js';
import { columnsIn, expressionsOf } from '../plan/walk.js';
import { bytesOfValue, comparerOf } from '../values/compare.js';
import type { AggregateSignature, Row, Value } from '../values/types.js';
import { compile, compileAll } from './compile.js';
import { orderOf } from './row-keys.js';
import { checkedCount, type Holding, inBatches, type Operator, type Run } from './run.js';

/** What a row takes while it is being sorted and framed. */
const ENTRY_BYTES = 200;
const ADDS_PER_CHECK = 1024;

interface Entry {
  readonly row: Row;
  /** The values of PARTITION BY, and then of ORDER BY. */
  readonly keys: Row;
  readonly operands: Row;
  readonly passes: boolean;
}

export async function prepareWindow(
  run: Run,
  plan: Plan & { kind: 'window' },
  wanted: ReadonlySet<ColumnId>,
): Promise<Operator> {
  const input = await run.prepare(plan.input, columnsIn(expressionsOf(plan), new Set(wanted)));
  return {
    columns: [...input.columns, ...plan.calls.map(({ id }) => id)],
    inputs: [input],
    estimate: () => input.estimate(),
    describe: () => `Window: ${plan.calls.map(({ name }) => name).join(', ')}`,
    async *rows() {
      const holding = run.holding();
      try {
        let rows = await run.map(await run.collect(run.rowsOf(input), holding), (row) => [...row]);
        holding.add(ENTRY_BYTES * rows.length);
        for (const call of plan.calls) rows = await withCall(run, call, rows, input.columns, holding);
        yield* inBatches(rows);
      } finally {
        holding.release();
      }
    },
  };
}

/** Adds the call's value to the end of each row. Returns the rows in the window's order. */
async function withCall(
  run: Run,
  call: WindowCall,
  rows: readonly Row[],
  layout: readonly ColumnId[],
  holding: Holding,
): Promise<Row[]> {
  const partition = call.partition.map((expression): OrderKey => ({ expression, descending: false, nullsFirst: true }));
  const keys = [...partition, ...call.order];
  const [keysOf, operandsOf] = [
    compileAll(
      run,
      keys.map(({ expression }) => expression),
      layout,
    ),
    compileAll(run, call.operands, layout),
  ];
  const filter = call.filter && compile(run, call.filter, layout);
  const [order, partitionOrder] = [orderOf(keys), orderOf(partition)];
  const unsorted = await run.map(rows, (row): Entry => {
    const passes = filter === undefined || filter(row) === true;
    return { row, keys: keysOf(row), operands: passes ? operandsOf(row) : [], passes };
  });
  const entries = await sortInSlices(unsorted, (left, right) => order(left.keys, right.keys), run.pace);
  const edges = [call.frame.start, call.frame.end].map((edge) => compileEdge(run, edge, layout));
  for (let start = 0, end = 1; start < entries.length; start = end++) {
    while (end < entries.length && partitionOrder(entries[start].keys, entries[end].keys) === 0) end++;
    await new Partition(run, call, entries.slice(start, end), order, edges).fill(holding);
  }
  return entries.map(({ row }) => row);
}

type CompiledEdge = { readonly edge: FrameEdge; readonly evaluate: (row: Row) => Row };

function compileEdge(run: Run, edge: FrameEdge, layout: readonly ColumnId[]): CompiledEdge {
  const expressions = edge.kind === 'value' ? [edge.key, edge.limit] : edge.kind === 'steps' ? [edge.count] : [];
  return { edge, evaluate: compileAll(run, expressions, layout) };
}

class Partition {
  /** For each entry, the number of its group of peers; and where each group starts, with the end after the last. */
  readonly #groups: number[] = [];
  readonly #groupStarts: number[] = [];

  constructor(
    private readonly run: Run,
    private readonly call: WindowCall,
    private readonly entries: readonly Entry[],
    order: (left: Row, right: Row) => number,
    private readonly edges: readonly CompiledEdge[],
  ) {
    for (const [place, { keys }] of entries.entries()) {
      if (place === 0 || order(entries[place - 1].keys, keys) !== 0) this.#groupStarts.push(place);
      this.#groups.push(this.#groupStarts.length - 1);
    }
    this.#groupStarts.push(entries.length);
  }

  async fill(holding: Holding): Promise<void> {
    const { run, call, entries } = this;
    const [starts, ends] = [await this.#bounds(this.edges[0], 0), await this.#bounds(this.edges[1], 1)];
    if (call.aggregate !== undefined) return this.#aggregate(call.aggregate, starts, ends, holding);
    await run.forEach(entries, ({ row }, place) => void row.push(this.#valueAt(place, starts[place], ends[place])));
  }

  /** For each entry, where its frame starts; or with `past` 1, where it has ended. */
  async #bounds({ edge, evaluate }: CompiledEdge, past: number): Promise<number[]> {
    const { run, entries } = this;
    if (edge.kind === 'unbounded') return entries.map(() => past * entries.length);
    if (edge.kind === 'value') return this.#valueBounds(edge, await run.map(entries, ({ row }) => evaluate(row)), past);
    const steps =
      edge.kind === 'steps' ? edge.sign * checkedCount((await run.evaluate(evaluate))[0], "A frame's offset") : 0;
    const within = (place: number, most: number): number => Math.max(0, Math.min(most, place + steps + past));
    if (this.call.frame.countsRows) return entries.map((_, place) => within(place, entries.length));
    return this.#groups.map((group) => this.#groupStarts[within(group, this.#groupStarts.length - 1)]);
  }

  /** The frame of a row whose key is NULL is its peers. */
  #valueBounds({ key, sign }: FrameEdge & { kind: 'value' }, pairs: readonly Row[], past: number): number[] {
    const [compare, { descending, nullsFirst }] = [comparerOf(key.type), this.call.order[0]];
    return pairs.map(([own, limit], place) => {
      if (own === null) return this.#groupStarts[this.#groups[place] + past];
      if (limit === null) throw new ShardwellError('invalid_value', "A frame's offset must not be NULL");
      if (compare(limit, own) * sign * (descending ? -1 : 1) < 0) {
        throw new ShardwellError('invalid_value', "A frame's offset must not be negative");
      }
      let [low, high] = [0, pairs.length];
      while (low < high) {
        const middle = (low + high) >> 1;
        const [value] = pairs[middle];
        const isBefore = value === null ? nullsFirst : Math.sign(compare(value, limit)) * (descending ? -1 : 1) < past;
        if (isBefore) low = middle + 1;
        else high = middle;
      }
      return low;
    });
  }

  /** A frame that only grows at its end is added to; any other is gone through anew. */
  async #aggregate(
    signature: AggregateSignature,
    starts: readonly number[],
    ends: readonly number[],
    holding: Holding,
  ): Promise<void> {
    const { run, entries } = this;
    let [accumulator, start, end, adds] = [signature.start(), 0, 0, 0];
    let result: Value | undefined;
    for (const [place, { row }] of entries.entries()) {
      if (starts[place] !== start || ends[place] < end) {
        [accumulator, start, end, result] = [signature.start(), starts[place], starts[place], undefined];
      }
      for (; end < ends[place]; end++, result = undefined) {
        const { operands, passes } = entries[end];
        if (passes && (operands[0] !== null || signature.takesNulls)) accumulator.add(operands);
        if (++adds % ADDS_PER_CHECK === 0 && run.pace.due()) await run.pace.pause();
      }
      if (result === undefined) {
        result = accumulator.result();
        holding.add(bytesOfValue(result));
      }
      row.push(result);
    }
  }

  #valueAt(place: number, start: number, end: number): Value {
    const { entries, call } = this;
    const [group, [, count, fallback]] = [this.#groups[place], entries[place].operands];
    const firstOperandAt = (other: number, isWithin: boolean): Value => (isWithin ? entries[other].operands[0] : null);
    switch (call.name) {
      case 'row_number':
        return place + 1;
      case 'rank':
        return this.#groupStarts[group] + 1;
      case 'dense_rank':
        return group + 1;
      case 'percent_rank':
        return this.#groupStarts[group] / Math.max(1, entries.length - 1);
      case 'cume_dist':
        return this.#groupStarts[group + 1] / entries.length;
      case 'ntile':
        return entries[0].operands[0] === null
          ? null
          : tileOf(place, entries.length, positive(entries[0].operands[0], 'ntile'));
      case 'first_value':
        return firstOperandAt(start, start < end);
      case 'last_value':
        return firstOperandAt(end - 1, start < end);
      case 'nth_value':
        return count === null
          ? null
          : firstOperandAt(start + Number(count) - 1, start + positive(count, 'nth_value') <= end);
      default: {
        const other = place + (call.name === 'lag' ? -1 : 1) * Number(count);
        if (count === null) return null;
        return other >= 0 && other < entries.length ? entries[other].operands[0] : fallback;
      }
    }
  }
}

function positive(value: Value, name: string): number {
  if (Number(value) >= 1) return Number(value);
  throw new ShardwellError('invalid_value', `The count of ${name} must be 1 or more`);
}

/** The first tiles have one row more than the others. */
function tileOf(place: number, rows: number, tiles: number): number {
  const [size, larger] = [Math.floor(rows / tiles), rows % tiles];
  const inLarger = larger * (size + 1);
  return 1 + (place < inLarger ? Math.floor(place / (size + 1)) : larger + Math.floor((place - inLarger) / size));
}
