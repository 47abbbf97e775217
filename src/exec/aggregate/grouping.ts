/** Gives each row the number of its group. Groups are numbered from 0 in the order that they are first seen. */

import { ShardwellError } from '../../base/errors.js';
import { ByteDictionary } from '../../storage/columns/byte-dictionary.js';
import { NULL_CODE, VECTOR_ROWS, type Vector } from '../../storage/columns/vector.js';
import type { Cell } from '../../types/field.js';
import type { OrderKind } from '../../types/order.js';
import type { Selection } from '../batch.js';
import { NumberDictionary } from './number-dictionary.js';

/** Below the size at which a Map fails, and small enough that two group numbers fit one double. */
const MAX_GROUPS = 2 ** 23;
/** Roughly what one key of one group takes, in its map and its list. */
const KEY_BYTES = 96;
const UNSEEN = -1;

const nextIds = new Int32Array(VECTOR_ROWS);

/** Counts memory against the request's budget, and throws once that is spent. */
export type Spend = (bytes: number) => void;

/** Numbers the distinct values of one operand. */
class ValueIds {
  readonly cells: Cell[] = [];
  /** Among numbers it has an entry for every id, so that a number's entry is its id. */
  readonly #numbers = new NumberDictionary();
  readonly #texts = new ByteDictionary();
  readonly #idByEntry: number[] = [];
  /** For the vectors of one lineage. */
  readonly #idByCode: number[] = [];
  #lineage = 0;
  /** NULL among numbers, integers beyond 2^53, and texts that come as cells. */
  readonly #idByCell = new Map<Cell, number>();

  constructor(private readonly spend: Spend) {}

  assign(vector: Vector, kind: OrderKind, selection: Selection, count: number, ids: Int32Array): void {
    if (kind === 'text') this.#assignTexts(vector, selection, count, ids);
    else this.#assignNumbers(vector, kind, selection, count, ids);
  }

  assignCells(cells: readonly Cell[], first: number, count: number, ids: Int32Array): void {
    for (let i = 0; i < count; i++) {
      const cell = cells[first + i];
      ids[i] = typeof cell === 'number' ? this.#idOfNumber(cell) : this.#idOfCell(cell);
    }
  }

  /** Looks up each distinct text of a lineage once. */
  #assignTexts(vector: Vector, selection: Selection, count: number, ids: Int32Array): void {
    const { codes, codeCount, lineage } = vector;
    const idByCode = this.#idByCode;
    if (lineage !== this.#lineage) idByCode.fill(UNSEEN);
    this.#lineage = lineage;
    while (idByCode.length < codeCount) idByCode.push(UNSEEN);
    for (let i = 0; i < count; i++) {
      const code = codes[selection[i]];
      if (idByCode[code] === UNSEEN) idByCode[code] = this.#idOfText(vector, code);
      ids[i] = idByCode[code];
    }
  }

  #idOfText(vector: Vector, code: number): number {
    const entry =
      code === NULL_CODE ? NULL_CODE : this.#texts.intern(vector.bytes, vector.starts[code], vector.starts[code + 1]);
    this.#idByEntry[entry] ??= this.#add(vector.text(code));
    return this.#idByEntry[entry];
  }

  #assignNumbers(vector: Vector, kind: OrderKind, selection: Selection, count: number, ids: Int32Array): void {
    for (let i = 0; i < count; i++) {
      const row = selection[i];
      const value = vector.number(row);
      const isExact = Math.abs(value) <= Number.MAX_SAFE_INTEGER;
      ids[i] = isExact ? this.#idOfNumber(value) : this.#idOfCell(vector.cell(kind, row));
    }
  }

  #idOfNumber(value: number): number {
    const id = this.#numbers.intern(value);
    return id === this.cells.length ? this.#add(value) : id;
  }

  #idOfCell(cell: Cell): number {
    let id = this.#idByCell.get(cell);
    if (id === undefined) {
      id = this.#add(cell);
      this.#numbers.claim();
      this.#idByCell.set(cell, id);
    }
    return id;
  }

  #add(cell: Cell): number {
    checkGroupCount(this.cells.length);
    this.spend(KEY_BYTES + (typeof cell === 'string' ? 2 * cell.length : 0));
    return this.cells.push(cell) - 1;
  }
}

export function checkGroupCount(count: number): void {
  if (count >= MAX_GROUPS) {
    throw new ShardwellError('limit_exceeded', `An aggregate may have at most ${MAX_GROUPS} groups`);
  }
}

export class Grouping {
  readonly #operands: ValueIds[];
  /** For each operand after the first: the pairs of a group so far and a value. A pair's entry is its group. */
  readonly #pairs: NumberDictionary[];

  constructor(
    operandCount: number,
    private readonly spend: Spend,
  ) {
    this.#operands = Array.from({ length: operandCount }, () => new ValueIds(spend));
    this.#pairs = this.#operands.slice(1).map(() => new NumberDictionary());
  }

  get groupCount(): number {
    return this.#pairs.at(-1)?.size ?? this.#operands.at(0)?.cells.length ?? 1;
  }

  /** Fills `ids` with a group for each selected row, in the selection's order. There is at least one operand. */
  assign(
    keys: readonly Vector[],
    kinds: readonly OrderKind[],
    selection: Selection,
    count: number,
    ids: Int32Array,
  ): void {
    for (const [position, operand] of this.#operands.entries()) {
      operand.assign(keys[position], kinds[position], selection, count, position === 0 ? ids : nextIds);
      if (position > 0) this.#refine(position - 1, count, ids);
    }
  }

  /** The same for some of the groups that another's `keys` gave. Do not mix with `assign`. */
  assignCells(keys: readonly Cell[][], first: number, count: number, ids: Int32Array): void {
    ids.fill(0, 0, count);
    for (const [position, operand] of this.#operands.entries()) {
      operand.assignCells(keys[position], first, count, position === 0 ? ids : nextIds);
      if (position > 0) this.#refine(position - 1, count, ids);
    }
  }

  /** For each operand, its value in each group. */
  keys(): Cell[][] {
    if (this.#operands.length === 1) return [this.#operands[0].cells];
    const columns: Cell[][] = [];
    let ids = Array.from({ length: this.groupCount }, (_, group) => group);
    for (let position = this.#operands.length - 1; position >= 0; position--) {
      const { cells } = this.#operands[position];
      const pairs = position === 0 ? ids : ids.map((id) => this.#pairs[position - 1].keys[id]);
      columns[position] = pairs.map((pair) => cells[pair % MAX_GROUPS]);
      ids = pairs.map((pair) => Math.floor(pair / MAX_GROUPS));
    }
    return columns;
  }

  #refine(level: number, count: number, ids: Int32Array): void {
    const pairs = this.#pairs[level];
    const known = pairs.size;
    for (let i = 0; i < count; i++) ids[i] = pairs.intern(ids[i] * MAX_GROUPS + nextIds[i]);
    checkGroupCount(pairs.size - 1);
    this.spend(KEY_BYTES * (pairs.size - known));
  }
}
