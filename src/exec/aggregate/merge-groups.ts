/** Merges the workers' partial aggregates. */

import type { AggregateFunction } from '../../plan/plan.js';
import type { Pace } from '../../storage/pacer.js';
import type { Cell } from '../../types/field.js';
import {
  type AccumulatorState,
  addToSum,
  keepExtremeText,
  mergeNumbers,
  type Sign,
  STATE_WIDTH,
  signOf,
} from './accumulators.js';
import type { PartialAggregate } from './aggregate.js';
import { Grouping, type Spend } from './grouping.js';

/** Roughly what the row that is made of a group takes, and what each of its cells adds. */
const ROW_BYTES = 100;
const CELL_BYTES = 16;
const GROUPS_PER_STEP = 512;

const mergedGroups = new Int32Array(GROUPS_PER_STEP);

export type MergedGroups = Omit<PartialAggregate, 'rowCount' | 'rowsRead'>;

/** There is at least one part. */
export async function mergeGroups(
  parts: readonly PartialAggregate[],
  functions: readonly AggregateFunction[],
  pace: Pace,
  spend: Spend,
): Promise<MergedGroups> {
  const capacity = parts.reduce((total, part) => total + part.groupCount, 0);
  spend(functions.length * capacity * STATE_WIDTH * Float64Array.BYTES_PER_ELEMENT);
  const states = functions.map(
    (): AccumulatorState => ({ numbers: new Float64Array(capacity * STATE_WIDTH), texts: [], sums: [] }),
  );
  const signs = functions.map(signOf);
  const keyCount = parts[0].keys.length;
  const grouping = new Grouping(keyCount, spend);
  for (const part of parts) {
    for (let first = 0; first < part.groupCount; first += GROUPS_PER_STEP) {
      const count = Math.min(GROUPS_PER_STEP, part.groupCount - first);
      grouping.assignCells(part.keys, first, count, mergedGroups);
      for (let i = 0; i < states.length; i++) mergeStates(signs[i], states[i], part.states[i], first, count);
      if (pace.due()) await pace.pause();
    }
  }
  const { groupCount } = grouping;
  spend(groupCount * (ROW_BYTES + (keyCount + functions.length) * CELL_BYTES));
  return { groupCount, keys: grouping.keys(), states };
}

export function keysOfGroup({ keys }: MergedGroups, group: number): Cell[] {
  return keys.map((column) => column[group]);
}

/** Adds some of a part's groups to those in `mergedGroups`. */
function mergeStates(sign: Sign, into: AccumulatorState, from: AccumulatorState, first: number, count: number): void {
  for (let i = 0; i < count; i++) mergeNumbers(sign, into.numbers, mergedGroups[i], from.numbers, first + i);
  for (let i = 0; i < count && from.sums.length > 0; i++) addToSum(into.sums, mergedGroups[i], from.sums[first + i]);
  if (from.texts.length === 0) return;
  for (let i = 0; i < count; i++) keepExtremeText(into.texts, mergedGroups[i], sign, from.texts[first + i]);
}
