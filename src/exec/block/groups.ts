/**
 * Aggregates the selected rows of one block by group. The block's groups have numbers of their own, which are small
 * whatever the query's are, so only one row and one state for each group are left for JavaScript to handle.
 */
import { MAX_CODES, VECTOR_ROWS, type Vector } from '../../storage/columns/vector.js';
import { loadWasm } from '../../storage/wasm.js';
import { type Sign, STATE_WIDTH } from '../aggregate/accumulators.js';
import type { Selection } from '../batch.js';
import type { BlockRows } from './rows.js';

type Numbering = [keys: number, selection: number, count: number, groups: number, table: number];
type Accumulating = [values: number, selection: number, count: number, states: number, groups: number];

interface Loops {
  numberShorts(...numbering: Numbering): number;
  numberDoubles(...numbering: [...Numbering, known: number]): number;
  countByGroup(
    groups: number,
    selection: number,
    count: number,
    sizes: number,
    firstRows: number,
    found: number,
  ): number;
  startStates(found: number, groupCount: number, states: number, high: number): void;
  sumShortsByGroup(...accumulating: Accumulating): void;
  sumIntegersByGroup(...accumulating: Accumulating): void;
  sumDoublesByGroup(...accumulating: Accumulating): void;
  extremeByGroup(...accumulating: [...Accumulating, sign: number]): void;
}

const SHORT_KEYS = 2 ** 16;

export class BlockGroups {
  /** These are set by `number`. */
  groupCount = 0;
  /** The groups that come up, and the first row of each. */
  readonly found: Uint16Array;
  readonly firstRows: Selection;
  /** By group. */
  readonly sizes: Int32Array;
  /** By row, for the selected ones. */
  groups: Uint16Array;
  readonly #loops: Loops;
  readonly #states: Float64Array;
  readonly #table: Uint16Array;
  readonly #numbered: Uint16Array;
  readonly #nextNumbered: Uint16Array;
  readonly #shortPairs: Uint16Array;
  readonly #doublePairs: Float64Array;

  constructor(private readonly rows: BlockRows) {
    this.#loops = loadWasm<Loops>('exec/block/groups', rows.arena);
    this.found = rows.reserve(Uint16Array, VECTOR_ROWS);
    this.firstRows = rows.reserve(Uint16Array, VECTOR_ROWS);
    this.sizes = rows.reserve(Int32Array, MAX_CODES);
    this.#states = rows.reserve(Float64Array, MAX_CODES * STATE_WIDTH);
    this.#table = rows.reserve(Uint16Array, SHORT_KEYS);
    this.#numbered = rows.reserve(Uint16Array, VECTOR_ROWS);
    this.#nextNumbered = rows.reserve(Uint16Array, VECTOR_ROWS);
    this.#shortPairs = rows.reserve(Uint16Array, VECTOR_ROWS);
    this.#doublePairs = rows.reserve(Float64Array, VECTOR_ROWS);
    this.groups = this.#numbered;
  }

  /** Rows of equal keys may end up in several groups, as equal texts may have several codes. */
  number(keys: readonly Vector[], count: number): void {
    // The codes of a text serve as they are.
    let limit = keys[0].codeCount || this.#numberValues(keys[0], this.#numbered, count);
    this.groups = keys[0].codeCount > 0 ? keys[0].codes : this.#numbered;
    for (let position = 1; position < keys.length; position++) limit = this.#split(limit, keys[position], count);
    const sizes = this.rows.fill(this.sizes, 0, limit);
    this.groupCount = this.#loops.countByGroup(
      this.groups.byteOffset,
      this.rows.selectionOffset,
      count,
      sizes,
      this.firstRows.byteOffset,
      this.found.byteOffset,
    );
  }

  /** The state of each group, until the next call. Its count lacks the group's size. */
  accumulate(sign: Sign, operand: Vector, count: number): Float64Array {
    const { values } = operand;
    const selection = this.rows.selectionOffset;
    const states = this.#states.byteOffset;
    const groups = this.groups.byteOffset;
    const loops = this.#loops;
    const width = values.BYTES_PER_ELEMENT;
    loops.startStates(
      this.found.byteOffset,
      this.groupCount,
      states,
      sign === 0 ? 0 : -sign * Number.POSITIVE_INFINITY,
    );
    if (sign !== 0) loops.extremeByGroup(this.rows.asDoubles(values, count), selection, count, states, groups, sign);
    else if (width === 2) loops.sumShortsByGroup(values.byteOffset, selection, count, states, groups);
    else if (width === 4) loops.sumIntegersByGroup(values.byteOffset, selection, count, states, groups);
    else loops.sumDoublesByGroup(values.byteOffset, selection, count, states, groups);
    return this.#states;
  }

  /** Splits the groups, which are all below `limit`, by another key. This and the next three return the new limit. */
  #split(limit: number, key: Vector, count: number): number {
    const nextLimit = key.codeCount || this.#numberValues(key, this.#nextNumbered, count);
    const next = key.codeCount > 0 ? key.codes : this.#nextNumbered;
    const { groups } = this;
    const { selection } = this.rows;
    const pairLimit = limit * nextLimit;
    const pairs = pairLimit <= SHORT_KEYS ? this.#shortPairs : this.#doublePairs;
    for (let i = 0; i < count; i++) {
      const row = selection[i];
      pairs[row] = groups[row] * nextLimit + next[row];
    }
    this.groups = this.#numbered;
    return pairLimit <= SHORT_KEYS
      ? this.#numberShorts(pairs.byteOffset, pairLimit, this.groups, count)
      : this.#numberDoubles(pairs.byteOffset, this.groups, count);
  }

  #numberValues({ values }: Vector, groups: Uint16Array, count: number): number {
    if (values.BYTES_PER_ELEMENT === 2) return this.#numberShorts(values.byteOffset, SHORT_KEYS, groups, count);
    return this.#numberDoubles(this.rows.asDoubles(values, count), groups, count);
  }

  #numberShorts(keys: number, keyLimit: number, groups: Uint16Array, count: number): number {
    const table = this.rows.fill(this.#table, 0, keyLimit);
    return 1 + this.#loops.numberShorts(keys, this.rows.selectionOffset, count, groups.byteOffset, table);
  }

  #numberDoubles(keys: number, groups: Uint16Array, count: number): number {
    const table = this.rows.fill(this.#table, 0);
    // No state is worked out until the groups are numbered, so their memory is free to hold the known keys.
    const known = this.#states.byteOffset;
    return 1 + this.#loops.numberDoubles(keys, this.rows.selectionOffset, count, groups.byteOffset, table, known);
  }
}
