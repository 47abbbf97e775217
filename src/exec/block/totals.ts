/** Aggregates the selected rows of one block as one group. */
import type { Vector } from '../../storage/columns/vector.js';
import { loadWasm } from '../../storage/wasm.js';
import { type Sign, STATE_WIDTH } from '../aggregate/accumulators.js';
import type { BlockRows } from './rows.js';

interface Loops {
  sumNarrow(packed: number, width: number, count: number, states: number): void;
  sumDoubles(values: number, selection: number, count: number, states: number): void;
  extreme(values: number, selection: number, count: number, states: number, sign: number): void;
}

/** Each lane of a SIMD register has a state of its own. */
export const LANES = 2;

export class BlockTotals {
  readonly #loops: Loops;
  readonly #states: Float64Array;

  constructor(private readonly rows: BlockRows) {
    this.#loops = loadWasm<Loops>('exec/block/totals', rows.arena);
    this.#states = rows.reserve(Float64Array, LANES * STATE_WIDTH);
  }

  /** The state of each lane, until the next call. */
  accumulate(sign: Sign, { values }: Vector, count: number): Float64Array {
    const { rows } = this;
    const states = this.#states.byteOffset;
    const width = values.BYTES_PER_ELEMENT;
    if (sign !== 0) this.#loops.extreme(rows.asDoubles(values, count), rows.selectionOffset, count, states, sign);
    else if (width === 8) this.#loops.sumDoubles(values.byteOffset, rows.selectionOffset, count, states);
    else this.#loops.sumNarrow(rows.pack(values, count), width, count, states);
    return this.#states;
  }
}
