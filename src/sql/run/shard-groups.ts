/** Makes rows of the groups that the shards have gathered. All that it needs is plain data, so any thread can do it. */

import { ShardwellError } from '../../base/errors.js';
import { joinParts } from '../../base/numbers.js';
import type { Job } from '../../engine/threads/job.js';
import { type AccumulatorState, STATE_WIDTH, sumOf } from '../../exec/aggregate/accumulators.js';
import type { PartialAggregate } from '../../exec/aggregate/aggregate.js';
import { keysOfGroup, mergeGroups } from '../../exec/aggregate/merge-groups.js';
import { Budget } from '../../exec/budget.js';
import type { AggregateFunction } from '../../plan/plan.js';
import { type Pace, ROWS_PER_CHECK } from '../../storage/pacer.js';
import type { Cell, Field } from '../../types/field.js';
import { isBytes, isFloating } from '../../types/types.js';
import { averageOf } from '../functions/aggregates.js';
import { render } from '../render.js';
import type { ResultColumn } from '../result.js';
import type { Rendered } from '../rpc.js';
import { valueReaderOf } from '../values/fields.js';
import { Decimal, type Row, type SqlType, type Value } from '../values/types.js';
import { orderOf } from './row-keys.js';
import { inBatches } from './run.js';

/** Up to so many groups are put in order, since theirs depends on the workers. */
const MAX_ORDERED_GROUPS = 1024;

interface Operand {
  readonly field: Field;
  readonly type: SqlType;
}

/** A row has the keys, and then the calls. */
export interface GroupLayout {
  readonly keys: readonly Operand[];
  readonly calls: readonly { readonly name: AggregateFunction; readonly operand: Operand | undefined }[];
}

export async function rowsOfGroups(
  parts: readonly PartialAggregate[],
  { keys, calls }: GroupLayout,
  pace: Pace,
  spend: (bytes: number) => void,
): Promise<Row[]> {
  const functions = calls.map(({ name }) => name);
  const groups = await mergeGroups(parts, functions, pace, spend);
  const readers = keys.map(({ field }) => cellReaderOf(field));
  const finishers = calls.map(({ name, operand }, place) => finisherOf(name, operand, groups.states[place]));
  const rows: Row[] = [];
  for (let group = 0; group < groups.groupCount; group++) {
    const row: Value[] = keysOfGroup(groups, group).map((cell, place) => readers[place](cell));
    for (const finish of finishers) row.push(finish(group));
    if (rows.push(row) % ROWS_PER_CHECK === 0 && pace.due()) await pace.pause();
  }
  const order = orderOf(keys.map((expression) => ({ expression, descending: false, nullsFirst: true })));
  return rows.length <= MAX_ORDERED_GROUPS ? rows.sort(order) : rows;
}

/** A result that shows some of each group's keys and calls. */
export interface GroupResult {
  readonly layout: GroupLayout;
  /** For each column, its place in a group's row. */
  readonly places: readonly number[];
  readonly columns: readonly ResultColumn[];
}

export const renderGroups: Job<GroupResult & { parts: readonly PartialAggregate[]; maxBytes: number }, Rendered> = {
  name: 'renderGroups',
  async run({ parts, layout, places, columns, maxBytes }, pace) {
    const budget = new Budget(maxBytes);
    const rows = await rowsOfGroups(parts, layout, pace, (bytes) => budget.spend(bytes));
    async function* batches(): AsyncIterable<Row[]> {
      for await (const batch of inBatches(rows)) yield batch.map((row) => places.map((place) => row[place]));
    }
    return render({ rows: { columns, batches: batches() } }, { kind: 'json' }, budget, pace);
  },
};

export function cellReaderOf(field: Field): (cell: Cell) => Value {
  const read = valueReaderOf(field);
  return (cell) => (cell === null || read === undefined ? cell : read(cell));
}

function finisherOf(
  name: AggregateFunction,
  operand: Operand | undefined,
  { numbers, texts, sums }: AccumulatorState,
): (group: number) => Value {
  if (name === 'count' || operand === undefined) return (group) => numbers[group * STATE_WIDTH];
  const { field, type } = operand;
  const read = cellReaderOf(field);
  const isExtreme = name === 'min' || name === 'max';
  if (isBytes(field) && isExtreme) return (group) => read(texts[group] ?? null);
  if (isBytes(field)) {
    return (group) => {
      const sum = sumOf(sums, group);
      return name === 'sum' ? sum : averageOf(sum, numbers[group * STATE_WIDTH], type);
    };
  }
  return (group) => {
    const at = group * STATE_WIDTH;
    const [seen, high, low] = [numbers[at], numbers[at + 1], numbers[at + 2]];
    if (seen === 0) return null;
    const total = isFloating(field) ? high + (isExtreme ? 0 : low) : joinParts(high, low);
    if (isExtreme) return read(total);
    const isDecimal = type.kind === 'decimal';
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
    return name === 'sum' ? sum : averageOf(sum, seen, type);
  };
}
