/** Makes a table of an aggregate's groups, with a column for each group operand and function; filters and sorts it. */

import { ShardwellError } from '../../base/errors.js';
import { divideRounded, type Exact, joinParts, toExact } from '../../base/numbers.js';
import { Schema } from '../../catalog/schema.js';
import { firstVersion } from '../../catalog/table.js';
import { type AggregateFunction, type Filter, isEverything } from '../../plan/plan.js';
import { VectorBuilder } from '../../storage/columns/vector.js';
import { type Pace, sortInSlices } from '../../storage/pacer.js';
import { divideDecimals } from '../../types/arithmetic/decimals.js';
import { normalCellOfDecimal } from '../../types/families/decimal-type.js';
import type { Cell, Field } from '../../types/field.js';
import { asDecimal } from '../../types/narrow.js';
import { compareCells } from '../../types/order.js';
import { isBytes, isFloating, TYPES } from '../../types/types.js';
import { ROW_BATCH_ROWS, selectAll } from '../batch.js';
import { Inputs } from '../context.js';
import { compileFilter } from '../filter/predicate.js';
import { type AccumulatorState, STATE_WIDTH, sumOf } from './accumulators.js';
import type { PartialAggregate } from './aggregate.js';
import type { Spend } from './grouping.js';
import { keysOfGroup, type MergedGroups, mergeGroups } from './merge-groups.js';

/** Averages, and sums of doubles, keep this many decimals, or as many significant digits if that is more. */
const DIGITS = 6;
/** An average is at least its source's last digit divided by the count of records, which has fewer digits than this. */
const COUNT_DIGITS = 13;

export interface ResultPlan {
  /** The group operands, then the functions. A column's id is its position. */
  readonly columns: readonly Field[];
  readonly functions: readonly { readonly name: AggregateFunction; readonly source: Field | undefined }[];
  readonly having: Filter;
  readonly order: readonly { readonly column: number; readonly descending: boolean }[];
}

/**
 * The type of a function's result. With no value to work on it is the type's empty value, or NULL if the source has
 * one.
 */
export function resultField(id: number, alias: string, name: AggregateFunction, source: Field | undefined): Field {
  const whole: Field = { id, name: alias, type: 'long', length: 0, scale: 0, presence: 'not_null' };
  if (name === 'count' || source === undefined) return whole;
  const presence = source.presence === 'nullable' ? 'nullable' : 'plain';
  if (source.type === 'decimal') return { ...whole, type: 'decimal', presence };
  if (name === 'avg' && !isFloating(source))
    return { ...whole, type: 'numeric', scale: scaleOfAverage(source), presence };
  if (name === 'min' || name === 'max') return { ...source, id, name: alias, presence, fill: undefined };
  if (isFloating(source)) return { ...whole, type: 'double', presence };
  return { ...whole, type: source.type === 'numeric' ? 'numeric' : 'long', scale: source.scale, presence };
}

/** Lets criteria be bound to a result's columns as they are to an object's fields. */
export function resultSchema(columns: readonly Field[]): Schema {
  return new Schema(
    { id: 0, name: '', splits: 0, maxKeyBytes: 0, ...firstVersion(columns), indexes: [], nextIndexId: 0 },
    false,
  );
}

/**
 * The result's first rows, and how many it has in all. Without a sort key, and among ties, they are in the order of
 * their group values.
 */
export async function finishAggregate(
  parts: readonly PartialAggregate[],
  plan: ResultPlan,
  count: number,
  pace: Pace,
  spend: Spend,
): Promise<{ rows: Cell[][]; total: number }> {
  const names = plan.functions.map(({ name }) => name);
  const groups = await mergeGroups(parts, names, pace, spend);
  const [compare, having] = [comparerOf(plan), havingOf(plan)];
  let rows: Cell[][] = [];
  let cutoff: Cell[] | undefined;
  let total = 0;
  for (let first = 0; first < groups.groupCount; first += ROW_BATCH_ROWS) {
    const batch = having(rowsOf(groups, plan, first, Math.min(groups.groupCount, first + ROW_BATCH_ROWS)));
    total += batch.length;
    for (const row of batch) if (cutoff === undefined || compare(row, cutoff) < 0) rows.push(row);
    if (rows.length >= 2 * count + ROW_BATCH_ROWS) {
      rows = (await sortInSlices(rows, compare, pace)).slice(0, count);
      cutoff = rows.at(-1);
    }
    if (pace.due()) await pace.pause();
  }
  return { rows: (await sortInSlices(rows, compare, pace)).slice(0, count), total };
}

function comparerOf(plan: ResultPlan): (left: Cell[], right: Cell[]) => number {
  const keyCount = plan.columns.length - plan.functions.length;
  const order = [
    ...plan.order,
    ...plan.columns.slice(0, keyCount).map(({ id }) => ({ column: id, descending: false })),
  ];
  return (left, right) => {
    for (let i = 0; i < order.length; i++) {
      const difference = compareCells(left[order[i].column], right[order[i].column]);
      if (difference !== 0) return order[i].descending ? -difference : difference;
    }
    return 0;
  };
}

function rowsOf(groups: MergedGroups, { functions }: ResultPlan, first: number, end: number): Cell[][] {
  const rows: Cell[][] = [];
  for (let group = first; group < end; group++) {
    const row = keysOfGroup(groups, group);
    for (let i = 0; i < functions.length; i++) row.push(finalValue(functions[i], groups.states[i], group));
    rows.push(row);
  }
  return rows;
}

function finalValue(
  { name, source }: ResultPlan['functions'][number],
  { numbers, texts, sums }: AccumulatorState,
  group: number,
): Cell {
  const seen = numbers[group * STATE_WIDTH];
  const high = numbers[group * STATE_WIDTH + 1];
  const low = numbers[group * STATE_WIDTH + 2];
  if (name === 'count' || source === undefined) return seen;
  const none = source.presence === 'nullable' ? null : TYPES[source.type].empty;
  const sum = sumOf(sums, group);
  if (sum !== null) return normalCellOfDecimal(name === 'avg' ? divideDecimals(sum, asDecimal(seen)) : sum);
  if (isBytes(source)) return texts[group] ?? none;
  if (seen === 0) return none;
  if (isFloating(source)) {
    return name === 'min' || name === 'max' ? high : rounded((high + low) / (name === 'avg' ? seen : 1), source);
  }
  const exact = joinParts(high, low);
  if (name !== 'avg') return exact;
  return average(BigInt(exact), BigInt(seen), source);
}

function scaleOfAverage({ scale }: Field): number {
  return scale + COUNT_DIGITS + DIGITS;
}

function average(sum: bigint, count: bigint, source: Field): Exact {
  const scale = scaleOfAverage(source);
  const scaled = sum * 10n ** BigInt(scale - source.scale);
  const digits = String((scaled < 0n ? -scaled : scaled) / count).length;
  const unit = 10n ** BigInt(Math.max(0, Math.min(scale, digits) - DIGITS));
  return toExact(divideRounded(scaled, count * unit) * unit);
}

function rounded(value: number, source: Field): number {
  if (Number.isFinite(value))
    return Number(Math.abs(value) < 0.1 ? value.toPrecision(DIGITS) : value.toFixed(DIGITS)) + 0;
  throw new ShardwellError('value_out_of_range', `The sum of [${source.name}] is too large for a double`);
}

/** The function takes a batch of rows, and gives those that pass. */
function havingOf(plan: ResultPlan): (batch: Cell[][]) => Cell[][] {
  if (isEverything(plan.having)) return (batch) => batch;
  const inputs = new Inputs(resultSchema(plan.columns));
  const predicate = compileFilter(plan.having, inputs);
  const builders = inputs.readers.map(() => new VectorBuilder(ROW_BATCH_ROWS, false));
  const selection = new Uint16Array(ROW_BATCH_ROWS);
  return (batch) => {
    const vectors = builders.map((builder, input) => {
      builder.clear();
      for (const row of batch) builder.addCell(row[inputs.readers[input].field.id]);
      return builder.finish();
    });
    selectAll(selection, batch.length);
    return Array.from(selection.subarray(0, predicate(vectors, selection, batch.length)), (row) => batch[row]);
  };
}
