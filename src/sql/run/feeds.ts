/** Gives the rows of each group to one aggregate call. */

import { sortInSlices } from '../../storage/pacer.js';
import type { AggregateCall, ColumnId } from '../plan/plan.js';
import type { Accumulator, Row, Value } from '../values/types.js';
import { compileValues, type ForBatch } from './batch-values.js';
import { compile, compileAll } from './compile.js';
import { compileKey, orderOf, type RowKey } from './row-keys.js';
import type { Holding, Run } from './run.js';

export const GROUP_BYTES = 96;

export interface Feed {
  /** `groups` has the number of each row's group. */
  add(batch: readonly Row[], groups: Int32Array): Promise<void>;
  finish(): Promise<void>;
}

/** The accumulators are those of the groups, by number. A group has one before its first row is added. */
export type StartFeed = (accumulators: readonly Accumulator[], holding: Holding) => Feed;

export function compileFeed(run: Run, call: AggregateCall, layout: readonly ColumnId[]): StartFeed {
  const { operands, filter, isDistinct, order } = call;
  const isPlain = operands.length <= 1 && filter === undefined && !isDistinct && order.length === 0;
  return (isPlain ? compilePlainFeed : compileAnyFeed)(run, call, layout);
}

function compilePlainFeed(run: Run, { operands, signature }: AggregateCall, layout: readonly ColumnId[]): StartFeed {
  const valuesOf: ForBatch<Value> | undefined =
    operands.length === 0 ? undefined : compileValues(run, operands[0], layout);
  return (accumulators, holding) => ({
    async add(batch, groups) {
      const values = await valuesOf?.(batch);
      holding.add(addAll(accumulators, groups, batch.length, values, signature.takesNulls === true));
    },
    finish: async () => {},
  });
}

/** Returns the bytes that the accumulators have grown by. */
function addAll(
  accumulators: readonly Accumulator[],
  groups: Int32Array,
  count: number,
  values: readonly Value[] | undefined,
  takesNulls: boolean,
): number {
  const given: Value[] = [null];
  let bytes = 0;
  for (let row = 0; row < count; row++) {
    if (values !== undefined) {
      given[0] = values[row];
      if (given[0] === null && !takesNulls) continue;
    }
    bytes += accumulators[groups[row]].add(given);
  }
  return bytes;
}

function compileAnyFeed(run: Run, call: AggregateCall, layout: readonly ColumnId[]): StartFeed {
  const { operands, isDistinct, order, signature } = call;
  const valuesOf = compileAll(run, operands, layout);
  const filter = call.filter && compile(run, call.filter, layout);
  const distinctKeyOf = isDistinct ? compileKey(run, operands, layout, true) : undefined;
  const sortValuesOf = compileAll(
    run,
    order.map(({ expression }) => expression),
    layout,
  );
  return (accumulators, holding) => {
    /** By group. With ORDER BY, the rows wait until all are there. */
    const [seen, waiting]: [Set<RowKey>[], Row[][]] = [[], []];
    const addRow = (row: Row, group: number): void => {
      if (filter !== undefined && filter(row) !== true) return;
      const [values, key, sortValues] = [valuesOf(row), distinctKeyOf?.(row), sortValuesOf(row)];
      if (values[0] === null && !signature.takesNulls) return;
      if (key !== undefined) {
        seen[group] ??= new Set();
        if (seen[group].has(key)) return;
        seen[group].add(key);
      }
      if (isDistinct || order.length > 0) holding.addRows([values]);
      if (order.length > 0) {
        waiting[group] ??= [];
        waiting[group].push([...sortValues, ...values]);
      }
      holding.add(order.length > 0 ? GROUP_BYTES : accumulators[group].add(values));
    };
    return {
      add: (batch, groups) => run.forEach(batch, (row, place) => addRow(row, groups[place])),
      async finish() {
        for (const [group, rows = []] of waiting.entries()) {
          const sorted = await sortInSlices(rows, orderOf(order), run.pace);
          await run.forEach(sorted, (values) => void accumulators[group].add(values.slice(order.length)));
        }
      },
    };
  };
}
