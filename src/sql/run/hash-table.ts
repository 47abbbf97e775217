import type { ColumnId, Expression } from '../plan/plan.js';
import { columnsIn, isVolatile } from '../plan/walk.js';
import type { Row, Value } from '../values/types.js';
import { compileKey, type RowKey } from './row-keys.js';
import type { Holding, Run } from './run.js';

/** A condition `own = other`, where only `own` reads one side's columns. */
export interface Equality {
  readonly own: Expression;
  readonly other: Expression;
}

export const NO_ROW = -1;
const ENTRY_BYTES = 48;

/** `own` must read nothing but `own` columns. With `others`, the other side of an equality must read some of those. */
export function equalitiesOf(
  conditions: readonly Expression[],
  own: readonly ColumnId[],
  others: readonly ColumnId[] | undefined,
): { equalities: Equality[]; residual: Expression[] } {
  const [equalities, residual]: [Equality[], Expression[]] = [[], []];
  for (const condition of conditions) {
    const sides =
      condition.kind === 'compare' && condition.comparison === 'eq' && !isVolatile(condition) ? condition.operands : [];
    const reads = sides.map((side) => [...columnsIn([side])]);
    const isOther = (ids: readonly ColumnId[]): boolean =>
      !ids.some((id) => own.includes(id)) && (others === undefined || ids.some((id) => others.includes(id)));
    const place = reads.findIndex(
      (ids, side) => ids.length > 0 && ids.every((id) => own.includes(id)) && isOther(reads[1 - side]),
    );
    if (place < 0) residual.push(condition);
    else equalities.push({ own: sides[place], other: sides[1 - place] });
  }
  return { equalities, residual };
}

/** Whole numbers are looked up in an array if it would be no more than this many times as long as the table. */
const MAX_SPREAD = 8;
const MAX_SHARED_TEXTS = 4096;

/**
 * Rows by the values of their side of some equalities. With none, every row matches. A probe is bound by the misses of
 * the processor's cache, so it is led through as few objects as can be.
 */
export class HashTable {
  /** The first row of each key: in the array, from the lowest key on, or else in the map. */
  readonly #dense: Int32Array | undefined;
  readonly #sparse = new Map<RowKey, number>();
  readonly #lowest: number;
  /** Absent while no key has two rows. */
  #next: Int32Array | undefined;
  readonly #columns: (readonly Value[])[] = [];

  /** `layout` is that of the rows, and `probeLayout` that of the rows which will look for their matches. */
  static async of(
    run: Run,
    rows: readonly Row[],
    equalities: readonly Equality[],
    layout: readonly ColumnId[],
    probeLayout: readonly ColumnId[],
    holding: Holding,
  ): Promise<HashTable> {
    holding.add(ENTRY_BYTES * rows.length);
    const [owns, others] = [equalities.map(({ own }) => own), equalities.map(({ other }) => other)];
    const keys = await run.map(rows, compileKey(run, owns, layout, false));
    const table = new HashTable(rows, compileKey(run, others, probeLayout, false), keys);
    // From the last, so that each chain is in the order of the rows.
    await run.forEach(keys, (_, done) => table.#add(keys[keys.length - 1 - done], keys.length - 1 - done));
    return table;
  }

  private constructor(
    readonly rows: readonly Row[],
    readonly probeKey: (row: Row) => RowKey,
    keys: readonly RowKey[],
  ) {
    const { lowest, highest } = wholeRangeOf(keys);
    const isDense = highest >= lowest && highest - lowest < MAX_SPREAD * keys.length;
    this.#lowest = lowest;
    this.#dense = isDense ? new Int32Array(highest - lowest + 1).fill(NO_ROW) : undefined;
  }

  #add(key: RowKey, place: number): void {
    if (key === null) return;
    const next = this.firstOf(key);
    if (next !== NO_ROW) {
      this.#next ??= new Int32Array(this.rows.length).fill(NO_ROW);
      this.#next[place] = next;
    }
    if (this.#dense === undefined) this.#sparse.set(key, place);
    else this.#dense[Number(key) - this.#lowest] = place;
  }

  firstOf(key: RowKey): number {
    const dense = this.#dense;
    if (dense === undefined) return this.#sparse.get(key) ?? NO_ROW;
    if (!isInt32(key)) return NO_ROW;
    const at = key - this.#lowest;
    return at >= 0 && at < dense.length ? dense[at] : NO_ROW;
  }

  nextOf(place: number): number {
    return this.#next === undefined ? NO_ROW : this.#next[place];
  }

  /** The values at one place of all rows. A text that repeats is one string, which is then compared by its address. */
  async columnAt(run: Run, place: number): Promise<readonly Value[]> {
    const texts = new Map<Value, Value>();
    this.#columns[place] ??= await run.map(this.rows, (row) => {
      const value = row[place];
      if (typeof value !== 'string' || texts.size > MAX_SHARED_TEXTS) return value;
      if (!texts.has(value)) texts.set(value, value);
      return texts.get(value) ?? value;
    });
    return this.#columns[place];
  }

  matchesOf(key: RowKey): Row[] {
    const matches: Row[] = [];
    for (let place = this.firstOf(key); place !== NO_ROW; place = this.nextOf(place)) matches.push(this.rows[place]);
    return matches;
  }
}

function isInt32(key: RowKey): key is number {
  return typeof key === 'number' && (key | 0) === key;
}

/** An empty range, unless all that are not NULL are small whole numbers. */
function wholeRangeOf(keys: readonly RowKey[]): { lowest: number; highest: number } {
  let [lowest, highest] = [2 ** 31 - 1, -(2 ** 31)];
  for (const key of keys) {
    if (key === null) continue;
    if (!isInt32(key)) return { lowest: 1, highest: 0 };
    lowest = Math.min(lowest, key);
    highest = Math.max(highest, key);
  }
  return { lowest, highest };
}
