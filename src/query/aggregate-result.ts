/**
 * Merges the workers' partial aggregates into a small table with a column for each group operand and each function,
 * and then filters and sorts that table.
 */

import { type Pace, ROWS_PER_CHECK, sortInSlices } from '../storage/pacer.js';
import { VectorBuilder } from '../storage/vector.js';
import { ShardwellError } from '../values/errors.js';
import type { Cell, Field } from '../values/field.js';
import { divideRounded, joinParts, toExact } from '../values/numbers.js';
import { compareCells } from '../values/order.js';
import { Schema } from '../values/schema.js';
import { firstVersion } from '../values/table.js';
import { isBytes, isFloating, TYPES } from '../values/types.js';
import {
  type AccumulatorState,
  keepExtremeText,
  mergeNumbers,
  type Sign,
  STATE_WIDTH,
  signOf,
} from './accumulators.js';
import type { PartialAggregate } from './aggregate.js';
import { ROW_BATCH_ROWS, selectAll } from './batch.js';
import { Inputs } from './context.js';
import { checkGroupCount } from './grouping.js';
import { type AggregateFunction, type Filter, isEverything } from './plan.js';
import { compileFilter } from './predicate.js';

/** Averages, and sums of doubles, are rounded to this many decimals. */
const DECIMALS = 6;
/** Roughly what a merged group takes in its map and its row, and what each of the row's cells adds. */
const GROUP_BYTES = 200;
const CELL_BYTES = 16;

/** Counts memory against the request's budget, and throws once that is spent. */
type Spend = (bytes: number) => void;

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
  if (name === 'avg' && !isFloating(source)) return { ...whole, type: 'numeric', scale: DECIMALS, presence };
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

/** The result's rows. Without a sort key, and among ties, they are in the order of their group values. */
export async function finishAggregate(
  parts: readonly PartialAggregate[],
  plan: ResultPlan,
  pace: Pace,
  spend: Spend,
): Promise<Cell[][]> {
  const keyCount = plan.columns.length - plan.functions.length;
  const order = [
    ...plan.order,
    ...plan.columns.slice(0, keyCount).map(({ id }) => ({ column: id, descending: false })),
  ];
  const compare = (left: Cell[], right: Cell[]): number => {
    for (let i = 0; i < order.length; i++) {
      const difference = compareCells(left[order[i].column], right[order[i].column]);
      if (difference !== 0) return order[i].descending ? -difference : difference;
    }
    return 0;
  };
  return sortInSlices(await applyHaving(await mergeGroups(parts, plan, pace, spend), plan, pace), compare, pace);
}

/** Each group's values, and for each function its state in every group. */
export interface MergedGroups {
  readonly rows: Cell[][];
  readonly states: AccumulatorState[];
}

export async function mergeParts(
  parts: readonly PartialAggregate[],
  functions: readonly AggregateFunction[],
  pace: Pace,
  spend: Spend,
): Promise<MergedGroups> {
  const capacity = parts.reduce((total, part) => total + part.groupCount, 0);
  spend(functions.length * capacity * STATE_WIDTH * Float64Array.BYTES_PER_ELEMENT);
  const states = functions.map(
    (): AccumulatorState => ({ numbers: new Float64Array(capacity * STATE_WIDTH), texts: [] }),
  );
  const signs = functions.map(signOf);
  const groups = new Map<Cell, number>();
  const rows: Cell[][] = [];
  for (const part of parts) {
    for (let source = 0; source < part.groupCount; source++) {
      const keys = part.keys.map((column) => column[source]);
      const identity =
        keys.length === 1 ? keys[0] : JSON.stringify(keys.map((cell) => (cell === null ? null : String(cell))));
      let group = groups.get(identity);
      if (group === undefined) {
        checkGroupCount(rows.length);
        spend(bytesOfGroup(keys.length + functions.length, identity));
        group = rows.push(keys) - 1;
        groups.set(identity, group);
      }
      for (let i = 0; i < states.length; i++) {
        mergeState(signs[i], states[i], group, part.states[i], source);
      }
      if (source % ROWS_PER_CHECK === 0 && pace.due()) await pace.pause();
    }
  }
  return { rows, states };
}

function bytesOfGroup(cellCount: number, identity: Cell): number {
  return GROUP_BYTES + cellCount * CELL_BYTES + (typeof identity === 'string' ? identity.length : 0);
}

async function mergeGroups(
  parts: readonly PartialAggregate[],
  plan: ResultPlan,
  pace: Pace,
  spend: Spend,
): Promise<Cell[][]> {
  const { rows, states } = await mergeParts(
    parts,
    plan.functions.map(({ name }) => name),
    pace,
    spend,
  );
  for (let group = 0; group < rows.length; group++) {
    for (let i = 0; i < states.length; i++) rows[group].push(finalValue(plan.functions[i], states[i], group));
    if (group % ROWS_PER_CHECK === 0 && pace.due()) await pace.pause();
  }
  return rows;
}

function mergeState(sign: Sign, into: AccumulatorState, group: number, from: AccumulatorState, source: number): void {
  keepExtremeText(into.texts, group, sign, from.texts[source]);
  mergeNumbers(sign, into.numbers, group, from.numbers, source);
}

function finalValue(
  { name, source }: ResultPlan['functions'][number],
  { numbers, texts }: AccumulatorState,
  group: number,
): Cell {
  const seen = numbers[group * STATE_WIDTH];
  const high = numbers[group * STATE_WIDTH + 1];
  const low = numbers[group * STATE_WIDTH + 2];
  if (name === 'count' || source === undefined) return seen;
  const none = source.presence === 'nullable' ? null : TYPES[source.type].empty;
  if (isBytes(source)) return texts[group] ?? none;
  if (seen === 0) return none;
  if (isFloating(source)) {
    return name === 'min' || name === 'max' ? high : rounded((high + low) / (name === 'avg' ? seen : 1), source);
  }
  const exact = joinParts(high, low);
  if (name !== 'avg') return exact;
  return toExact(divideRounded(BigInt(exact) * 10n ** BigInt(DECIMALS), BigInt(seen) * 10n ** BigInt(source.scale)));
}

function rounded(value: number, source: Field): number {
  if (Number.isFinite(value)) return Number(value.toFixed(DECIMALS)) + 0;
  throw new ShardwellError('value_out_of_range', `The sum of [${source.name}] is too large for a double`);
}

async function applyHaving(rows: Cell[][], plan: ResultPlan, pace: Pace): Promise<Cell[][]> {
  if (isEverything(plan.having)) return rows;
  const inputs = new Inputs(resultSchema(plan.columns));
  const predicate = compileFilter(plan.having, inputs);
  const builders = inputs.readers.map(() => new VectorBuilder(ROW_BATCH_ROWS, false));
  const selection = new Uint16Array(ROW_BATCH_ROWS);
  const kept: Cell[][] = [];
  for (let first = 0; first < rows.length; first += ROW_BATCH_ROWS) {
    const batch = rows.slice(first, first + ROW_BATCH_ROWS);
    const vectors = builders.map((builder, input) => {
      builder.clear();
      for (const row of batch) builder.addCell(row[inputs.readers[input].field.id]);
      return builder.finish();
    });
    selectAll(selection, batch.length);
    for (const row of selection.subarray(0, predicate(vectors, selection, batch.length))) kept.push(batch[row]);
    if (pace.due()) await pace.pause();
  }
  return kept;
}
