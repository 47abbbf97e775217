/**
 * A scan's filter, in two parts. The conditions that are a range of numbers, or any of a few, are judged for a whole
 * block as bits, before any selection is made; the rest narrows that selection.
 */

import type { Filter } from '../../plan/plan.js';
import type { Vector } from '../../storage/columns/vector.js';
import type { Selection } from '../batch.js';
import type { BlockLoops } from '../block/loops.js';
import type { Inputs } from '../context.js';
import { compileFilter, type Predicate, withRangesJoined } from './predicate.js';

/** Any more are cheaper on the few rows that these leave. */
const MAX_MASKED_CONDITIONS = 4;
const MAX_ALTERNATIVES = 16;

interface Range {
  readonly input: number;
  readonly low: number;
  readonly high: number;
}

export class ScanFilter {
  /** A row must lie in some range of each list. */
  readonly #alternatives: Range[][] = [];
  /** The same, for vectors outside the arena. */
  readonly #masked: Predicate;
  readonly #rest: Predicate;

  constructor(filter: Filter, inputs: Inputs) {
    const [masked, rest]: Filter[][] = [[], []];
    for (const part of withRangesJoined(filter.kind === 'and' ? filter.filters : [filter])) {
      const ranges = masked.length < MAX_MASKED_CONDITIONS ? rangesOf(part, inputs) : undefined;
      (ranges === undefined ? rest : masked).push(part);
      if (ranges !== undefined) this.#alternatives.push(ranges);
    }
    this.#masked = compileFilter({ kind: 'and', filters: masked }, inputs);
    this.#rest = compileFilter({ kind: 'and', filters: rest }, inputs);
  }

  keep(vectors: readonly Vector[], selection: Selection, count: number): number {
    const left = count === 0 ? 0 : this.#masked(vectors, selection, count);
    return left === 0 ? 0 : this.#rest(vectors, selection, left);
  }

  /** Fills the arena's selection from `count` rows of a block, from `firstRow` on. `bits` says which may pass. */
  select(loops: BlockLoops, vectors: readonly Vector[], bits: Uint8Array, firstRow: number, count: number): number {
    const { filters, rows } = loops;
    filters.startMask(bits);
    for (const ranges of this.#alternatives) {
      filters.startAlternatives();
      for (const { input, low, high } of ranges) {
        if (vectors[input].arena === undefined) {
          return this.keep(vectors, rows.selection, filters.select(firstRow, count));
        }
        filters.addAlternative(vectors[input], low, high, firstRow, count);
      }
      filters.narrowMask(count);
    }
    const left = filters.select(firstRow, count);
    return left === 0 ? 0 : this.#rest(vectors, rows.selection, left);
  }
}

function rangesOf(filter: Filter, inputs: Inputs): Range[] | undefined {
  const leaves = filter.kind === 'or' ? filter.filters : [filter];
  const ranges = leaves.length > MAX_ALTERNATIVES ? [] : leaves.flatMap((leaf) => rangeOf(leaf, inputs) ?? []);
  return ranges.length === leaves.length ? ranges : undefined;
}

function rangeOf(filter: Filter, inputs: Inputs): Range | undefined {
  if (filter.kind !== 'test' || filter.negated || filter.test.kind !== 'numberRange') return undefined;
  const { low, high } = filter.test;
  if (typeof low === 'bigint' || typeof high === 'bigint') return undefined;
  return { input: inputs.add(filter.operand), low, high };
}
