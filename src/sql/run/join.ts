/** Joins two inputs: it holds one in a hash table, and streams the other past it. */

import { describe } from '../plan/expressions.js';
import type { ColumnId, Expression } from '../plan/plan.js';
import { columnsIn } from '../plan/walk.js';
import type { Row, Value } from '../values/types.js';
import { compileKeys, type ForBatch } from './batch-values.js';
import { compile, compileConditions } from './compile.js';
import { type Equality, equalitiesOf, HashTable, NO_ROW } from './hash-table.js';
import type { RowKey } from './row-keys.js';
import { freshRows, type RowSupply, reusedRows } from './row-pool.js';
import { BATCH_ROWS, inBatches, Kept, type Operator, type Run } from './run.js';
import { TableScan } from './scan.js';

/** The held side's values narrow the other's scan if that has this many times as many rows. */
const MIN_NARROWING_RATIO = 20;
const MIN_NARROWED_ROWS = 2048;
const MAX_NARROWING_VALUES = 100_000;

export interface Side {
  readonly operator: Operator;
  readonly size: number;
  /** Its rows are given even without a match. */
  readonly isKept: boolean;
  /** The outer columns that it reads. */
  readonly free: ReadonlySet<ColumnId>;
}

export class Join implements Operator {
  readonly columns: readonly ColumnId[];
  readonly inputs: readonly Operator[];
  readonly #equalities: readonly Equality[];
  readonly #passes: ((row: Row) => boolean) | undefined;
  /** For each column: its place in the streamed row, or the complement (~) of that in the held one. */
  readonly #places: readonly number[];
  /** The streamed side's keys, if there is one equality. */
  readonly #onlyKeys: ForBatch<RowKey> | undefined;
  readonly #table: Kept<HashTable>;
  readonly #narrowing: Equality | undefined;

  constructor(
    private readonly run: Run,
    private readonly streamed: Side,
    private readonly held: Side,
    private readonly conditions: readonly Expression[],
    wanted: ReadonlySet<ColumnId>,
    private readonly size: number,
  ) {
    const [probe, build] = [streamed.operator, held.operator];
    const { equalities, residual } = equalitiesOf(conditions, build.columns, probe.columns);
    const needed = columnsIn(residual, new Set(wanted));
    this.inputs = [probe, build];
    this.columns = [...probe.columns, ...build.columns].filter((id) => needed.has(id));
    this.#places = this.columns.map((id) =>
      probe.columns.includes(id) ? probe.columns.indexOf(id) : ~build.columns.indexOf(id),
    );
    this.#equalities = equalities;
    this.#passes = residual.length === 0 ? undefined : compileConditions(run, residual, this.columns);
    this.#onlyKeys = equalities.length === 1 ? compileKeys(run, equalities[0].other, probe.columns) : undefined;
    this.#table = new Kept(run, held.free);
    const pays = !streamed.isKept && streamed.size >= Math.max(MIN_NARROWED_ROWS, MIN_NARROWING_RATIO * held.size);
    this.#narrowing =
      pays && probe instanceof TableScan
        ? (equalities.find(({ other }) => probe.canLookUp(other)) ?? equalities.at(0))
        : undefined;
  }

  async estimate(): Promise<number> {
    return this.size;
  }

  describe(): string {
    const [{ operator }, narrowing] = [this.streamed, this.#narrowing];
    const isIndexed = narrowing !== undefined && operator instanceof TableScan && operator.canLookUp(narrowing.other);
    const method = isIndexed ? 'Index' : this.#equalities.length > 0 ? 'Hash' : 'Nested loop';
    const kind = ['', ' outer', ' full'][Number(this.streamed.isKept) + Number(this.held.isKept)];
    const conditions = this.conditions.length === 0 ? '' : ` on ${this.conditions.map(describe).join(' AND ')}`;
    return `${method}${kind} join${conditions}`;
  }

  fleetingRows(): AsyncIterable<readonly Row[]> {
    return this.rows(reusedRows());
  }

  async *rows(supply = freshRows): AsyncIterable<readonly Row[]> {
    const { run, held, streamed } = this;
    const table = await this.#table.get(async (holding) =>
      HashTable.of(
        run,
        await run.collect(run.rowsOf(held.operator), holding),
        this.#equalities,
        held.operator.columns,
        streamed.operator.columns,
        holding,
      ),
    );
    if (table.rows.length === 0 && !streamed.isKept) return;
    const heldMatched = new Uint8Array(held.isKept ? table.rows.length : 0);
    const heldColumns: (readonly Value[] | undefined)[] = [];
    for (const place of this.#places) heldColumns.push(place < 0 ? await table.columnAt(run, ~place) : undefined);
    const probe = new Probe(table, this.#places, heldColumns, supply);
    for await (const batch of await this.#streamedRows(table)) {
      probe.start(batch, await (this.#onlyKeys?.(batch) ?? run.map(batch, table.probeKey)));
      const matched = new Uint8Array(streamed.isKept ? batch.length : 0);
      while (!probe.isDone) yield await this.#matches(probe, matched, heldMatched);
      if (streamed.isKept) {
        yield batch.filter((_, place) => !matched[place]).map((row) => this.#combined(row, undefined));
      }
    }
    if (held.isKept) {
      yield* inBatches(
        table.rows.filter((_, place) => !heldMatched[place]).map((row) => this.#combined(undefined, row)),
      );
    }
  }

  async #streamedRows({ rows }: HashTable): Promise<AsyncIterable<readonly Row[]>> {
    const [{ run }, { operator }, narrowing] = [this, this.streamed, this.#narrowing];
    if (narrowing === undefined || !(operator instanceof TableScan) || rows.length > MAX_NARROWING_VALUES) {
      return run.fleetingRowsOf(operator);
    }
    const values = new Set(await run.map(rows, compile(run, narrowing.own, this.held.operator.columns)));
    return run.rowsOf(operator, operator.rows(undefined, { subject: narrowing.other, values: [...values] }));
  }

  async #matches(probe: Probe, matched: Uint8Array, heldMatched: Uint8Array): Promise<Row[]> {
    const candidates = probe.nextRows();
    const { streamedPlaces, heldPlaces } = probe;
    const passes = this.#passes;
    if (this.run.pace.due()) await this.run.pace.pause();
    if (passes === undefined && matched.length + heldMatched.length === 0) return candidates;
    const passing: Row[] = [];
    await this.run.forEach(candidates, (row, pair) => {
      if (passes !== undefined && !passes(row)) return;
      if (matched.length > 0) matched[streamedPlaces[pair]] = 1;
      if (heldMatched.length > 0) heldMatched[heldPlaces[pair]] = 1;
      passing.push(row);
    });
    return passing;
  }

  #combined(streamed: Row | undefined, held: Row | undefined): Row {
    const places = this.#places;
    const row: Row = new Array(places.length);
    for (let column = 0; column < places.length; column++) {
      const place = places[column];
      if (place >= 0) row[column] = streamed === undefined ? null : streamed[place];
      else row[column] = held === undefined ? null : held[~place];
    }
    return row;
  }
}

/** Makes the rows of the pairs with equal keys, for one streamed batch after another, a bounded number at a time. */
class Probe {
  /** Of the pairs that were last given. */
  readonly streamedPlaces = new Int32Array(BATCH_ROWS);
  readonly heldPlaces = new Int32Array(BATCH_ROWS);
  #batch: readonly Row[] = [];
  /** The first match of each row of the batch. */
  #firsts = new Int32Array(BATCH_ROWS);
  #place = -1;
  #match = NO_ROW;

  /** A column of the result is a held one, or else has that place in the streamed row. */
  constructor(
    private readonly table: HashTable,
    private readonly places: readonly number[],
    private readonly heldColumns: readonly (readonly Value[] | undefined)[],
    private readonly supply: RowSupply,
  ) {}

  start(batch: readonly Row[], keys: readonly RowKey[]): void {
    [this.#batch, this.#place] = [batch, -1];
    if (batch.length > this.#firsts.length) this.#firsts = new Int32Array(batch.length);
    for (let place = 0; place < batch.length; place++) this.#firsts[place] = this.table.firstOf(keys[place]);
  }

  get isDone(): boolean {
    return this.#match === NO_ROW && this.#place + 1 >= this.#batch.length;
  }

  nextRows(): Row[] {
    const { places, heldColumns, streamedPlaces, heldPlaces } = this;
    const batch = this.#batch;
    const rows = this.supply(this.#findPairs(), places.length);
    // A column at a time, so that the processor can wait for many of its cells at once.
    for (const [column, held] of heldColumns.entries()) {
      const place = places[column];
      if (held === undefined) {
        for (let pair = 0; pair < rows.length; pair++) rows[pair][column] = batch[streamedPlaces[pair]][place];
      } else for (let pair = 0; pair < rows.length; pair++) rows[pair][column] = held[heldPlaces[pair]];
    }
    return rows;
  }

  #findPairs(): number {
    const { table, streamedPlaces, heldPlaces } = this;
    const firsts = this.#firsts;
    let [count, place, match] = [0, this.#place, this.#match];
    while (count < BATCH_ROWS && (match !== NO_ROW || place + 1 < this.#batch.length)) {
      if (match === NO_ROW) match = firsts[++place];
      else {
        streamedPlaces[count] = place;
        heldPlaces[count++] = match;
        match = table.nextOf(match);
      }
    }
    [this.#place, this.#match] = [place, match];
    return count;
  }
}
