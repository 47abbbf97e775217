/**
 * Aggregates the selected rows of one block by group. The block's groups have numbers of their own, which are small
 * whatever the query's are, so only one row and one state for each group are left for JavaScript to handle.
 */
import { VECTOR_ROWS, type Vector } from '../../storage/vector.js';
import { loadWasm } from '../../storage/wasm.js';
import { type Sign, STATE_WIDTH } from '../accumulators.js';
import type { Selection } from '../batch.js';
import type { BlockRows } from './rows.js';

type Numbering = [keys: number, selection: number, count: number, groups: number, firstRows: number, table: number];
type Accumulating = [values: number, selection: number, count: number, states: number, groups: number];

interface Loops {
  numberShorts(...numbering: Numbering): number;
  numberDoubles(...numbering: [...Numbering, known: number]): number;
  countByGroup(groups: number, count: number, sizes: number): void;
  sumNarrowByGroup(...accumulating: [...Accumulating, width: number]): void;
  sumByGroup(...accumulating: Accumulating): void;
  extremeByGroup(...accumulating: [...Accumulating, sign: number]): void;
}

const SHORT_KEYS = 2 ** 16;

export class BlockGroups {
  /** Set by `number`: how many groups there are, the group of each selected row, and the first row of each group. */
  groupCount = 0;
  readonly groups: Uint16Array;
  readonly firstRows: Selection;
  readonly #loops: Loops;
  readonly #sizes: Int32Array;
  readonly #states: Float64Array;
  readonly #table: Uint16Array;
  readonly #nextGroups: Uint16Array;
  readonly #shortPairs: Uint16Array;
  readonly #doublePairs: Float64Array;

  constructor(private readonly rows: BlockRows) {
    this.#loops = loadWasm<Loops>('query/block/groups', rows.arena);
    this.groups = rows.reserve(Uint16Array, VECTOR_ROWS);
    this.firstRows = rows.reserve(Uint16Array, VECTOR_ROWS);
    this.#sizes = rows.reserve(Int32Array, VECTOR_ROWS);
    this.#states = rows.reserve(Float64Array, VECTOR_ROWS * STATE_WIDTH);
    this.#table = rows.reserve(Uint16Array, SHORT_KEYS);
    this.#nextGroups = rows.reserve(Uint16Array, VECTOR_ROWS);
    this.#shortPairs = rows.reserve(Uint16Array, VECTOR_ROWS);
    this.#doublePairs = rows.reserve(Float64Array, VECTOR_ROWS);
  }

  /** Rows of equal keys may end up in several groups, as equal texts may have several codes. */
  number(keys: readonly Vector[], count: number): void {
    this.groupCount = this.#numberValues(keys[0], this.groups, count);
    for (let position = 1; position < keys.length; position++) {
      this.groupCount = this.#numberPairs(this.#numberValues(keys[position], this.#nextGroups, count), count);
    }
    this.#loops.countByGroup(this.groups.byteOffset, count, this.rows.fill(this.#sizes, 0, this.groupCount));
  }

  /** The state of each group, until the next call. With no operand, it only counts the rows. */
  accumulate(sign: Sign, operand: Vector | undefined, count: number): Float64Array {
    this.#startStates(sign === 0 ? 0 : -sign * Number.POSITIVE_INFINITY);
    if (operand === undefined) return this.#states;
    const { values } = operand;
    const selection = this.rows.selectionOffset;
    const states = this.#states.byteOffset;
    const groups = this.groups.byteOffset;
    const width = values.BYTES_PER_ELEMENT;
    if (sign !== 0)
      this.#loops.extremeByGroup(this.rows.asDoubles(values, count), selection, count, states, groups, sign);
    else if (width === 8) this.#loops.sumByGroup(values.byteOffset, selection, count, states, groups);
    else this.#loops.sumNarrowByGroup(values.byteOffset, selection, count, states, groups, width);
    return this.#states;
  }

  #startStates(high: number): void {
    const states = this.#states;
    const sizes = this.#sizes;
    for (let group = 0; group < this.groupCount; group++) {
      states[group * STATE_WIDTH] = sizes[group];
      states[group * STATE_WIDTH + 1] = high;
      states[group * STATE_WIDTH + 2] = 0;
    }
  }

  #numberValues({ values, codes, codeCount }: Vector, groups: Uint16Array, count: number): number {
    if (codeCount > 0) return this.#numberShorts(codes.byteOffset, codeCount, groups, count);
    if (values.BYTES_PER_ELEMENT === 2) return this.#numberShorts(values.byteOffset, SHORT_KEYS, groups, count);
    return this.#numberDoubles(this.rows.asDoubles(values, count), groups, count);
  }

  /** Splits the groups by the next ones. */
  #numberPairs(nextCount: number, count: number): number {
    const { groups } = this;
    const { selection } = this.rows;
    const next = this.#nextGroups;
    const keyCount = this.groupCount * nextCount;
    const pairs = keyCount <= SHORT_KEYS ? this.#shortPairs : this.#doublePairs;
    for (let i = 0; i < count; i++) pairs[selection[i]] = groups[i] * nextCount + next[i];
    return keyCount <= SHORT_KEYS
      ? this.#numberShorts(pairs.byteOffset, keyCount, groups, count)
      : this.#numberDoubles(pairs.byteOffset, groups, count);
  }

  #numberShorts(keys: number, keyCount: number, groups: Uint16Array, count: number): number {
    const table = this.rows.fill(this.#table, 0, keyCount);
    const firstRows = this.firstRows.byteOffset;
    return this.#loops.numberShorts(keys, this.rows.selectionOffset, count, groups.byteOffset, firstRows, table);
  }

  #numberDoubles(keys: number, groups: Uint16Array, count: number): number {
    const table = this.rows.fill(this.#table, 0);
    // No state is worked out until the groups are numbered, so their memory is free to hold the known keys.
    const [firstRows, known] = [this.firstRows.byteOffset, this.#states.byteOffset];
    return this.#loops.numberDoubles(
      keys,
      this.rows.selectionOffset,
      count,
      groups.byteOffset,
      firstRows,
      table,
      known,
    );
  }
}
