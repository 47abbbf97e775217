/**
 * A scan's filter, in two parts. The ranges of numbers that every row must meet are judged for a whole block as bits,
 * before any selection is made; the rest narrows that selection.
 */
import type { Vector } from '../storage/vector.js';
import type { Selection } from './batch.js';
import type { BlockLoops } from './block/loops.js';
import type { Inputs } from './context.js';
import { keepInRange } from './kernels.js';
import type { Filter } from './plan.js';
import { compileFilter, type Predicate, withRangesJoined } from './predicate.js';

/** Any more are cheaper on the few rows that these leave. */
const MAX_MASKED_RANGES = 4;

export class ScanFilter {
  readonly #ranges: { readonly input: number; readonly low: number; readonly high: number }[] = [];
  readonly #rest: Predicate;

  constructor(filter: Filter, inputs: Inputs) {
    const parts = withRangesJoined(filter.kind === 'and' ? filter.filters : [filter]);
    this.#rest = compileFilter(
      { kind: 'and', filters: parts.filter((part) => !this.#tryAddRange(part, inputs)) },
      inputs,
    );
  }

  keep(vectors: readonly Vector[], selection: Selection, count: number): number {
    let left = count;
    for (let i = 0; i < this.#ranges.length && left > 0; i++) {
      const { input, low, high } = this.#ranges[i];
      left = keepInRange(vectors[input], low, high, selection, left);
    }
    return left === 0 ? 0 : this.#rest(vectors, selection, left);
  }

  /** Fills the arena's selection from `count` rows of a block, from `firstRow` on. `bits` says which may pass. */
  select(loops: BlockLoops, vectors: readonly Vector[], bits: Uint8Array, firstRow: number, count: number): number {
    const { filters, rows } = loops;
    filters.startMask(bits);
    for (let i = 0; i < this.#ranges.length; i++) {
      const { input, low, high } = this.#ranges[i];
      if (vectors[input].arena === undefined)
        return this.keep(vectors, rows.selection, filters.select(firstRow, count));
      filters.narrowMask(vectors[input], low, high, firstRow, count);
    }
    const left = filters.select(firstRow, count);
    return left === 0 ? 0 : this.#rest(vectors, rows.selection, left);
  }

  #tryAddRange(filter: Filter, inputs: Inputs): boolean {
    if (filter.kind !== 'test' || filter.negated || filter.test.kind !== 'numberRange') return false;
    const { low, high } = filter.test;
    if (typeof low === 'bigint' || typeof high === 'bigint' || this.#ranges.length === MAX_MASKED_RANGES) return false;
    this.#ranges.push({ input: inputs.add(filter.operand), low, high });
    return true;
  }
}
