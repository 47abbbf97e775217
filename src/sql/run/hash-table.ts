import type { ColumnId, Expression } from '../plan/plan.js';
import { columnsIn, isVolatile } from '../plan/walk.js';
import type { Row } from '../values/types.js';
import { compileKey, type HashKey } from './compile.js';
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

/** Rows by the values of their side of some equalities. With none, every row matches. */
export class HashTable {
  readonly #first = new Map<HashKey, number>();
  readonly #next: Int32Array;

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
    const table = new HashTable(
      rows,
      compileKey(
        run,
        equalities.map(({ other }) => other),
        probeLayout,
        false,
      ),
    );
    const keyOf = compileKey(
      run,
      equalities.map(({ own }) => own),
      layout,
      false,
    );
    // From the last, so that each chain is in the order of the rows.
    await run.forEach(rows, (_, done) => {
      const place = rows.length - 1 - done;
      const key = keyOf(rows[place]);
      table.#next[place] = table.firstOf(key);
      if (key !== null) table.#first.set(key, place);
    });
    return table;
  }

  private constructor(
    readonly rows: readonly Row[],
    readonly probeKey: (row: Row) => HashKey,
  ) {
    this.#next = new Int32Array(rows.length);
  }

  firstOf(key: HashKey): number {
    return this.#first.get(key) ?? NO_ROW;
  }

  nextOf(place: number): number {
    return this.#next[place];
  }

  matchesOf(key: HashKey): Row[] {
    const matches: Row[] = [];
    for (let place = this.firstOf(key); place !== NO_ROW; place = this.#next[place]) matches.push(this.rows[place]);
    return matches;
  }
}
