/** What the operators of one running statement share. */

import { ShardwellError } from '../../base/errors.js';
import type { AdvisoryCall } from '../../engine/locks/advisory-locks.js';
import type { Budget } from '../../exec/budget.js';
import type { Host } from '../../storage/host.js';
import type { Pace } from '../../storage/pacer.js';
import type { Catalog } from '../catalog.js';
import type { ColumnId, Plan } from '../plan/plan.js';
import type { Rpc } from '../rpc.js';
import { bytesOfValue } from '../values/compare.js';
import type { Row, Surroundings, Value } from '../values/types.js';

export const BATCH_ROWS = 1024;
const ROWS_PER_CHECK = 64;
const ROW_BYTES = 48;

export interface Operator {
  /** What stands at each place of its rows. */
  readonly columns: readonly ColumnId[];
  readonly inputs: readonly Operator[];
  /** In batches, which the reader must not change. It may be asked again, with other values of the outer columns. */
  rows(): AsyncIterable<readonly Row[]>;
  /** The same, for a reader that keeps no row: the next batch may overwrite them. */
  fleetingRows?(): AsyncIterable<readonly Row[]>;
  estimate(): Promise<number>;
  describe(): Promise<string> | string;
}

export interface RunParts {
  readonly rpc: Rpc;
  readonly catalog: Catalog;
  readonly pace: Pace;
  readonly budget: Budget;
  readonly host: Host;
  readonly workers: number;
  readonly spillFolder: string;
  /** Whether it runs in the client's own serializable transaction. */
  readonly isSerializable: boolean;
  readonly parameters: readonly Value[];
  /** Makes the operator of a plan. Its rows hold at least the columns that are wanted. */
  readonly prepare: (run: Run, plan: Plan, wanted: ReadonlySet<ColumnId>) => Promise<Operator>;
}

/**
 * Expressions are plain functions, which cannot wait. One that needs a subquery's result or a lock, and lacks it, throws
 * this; the loop over the rows then has the result worked out, and evaluates that row again.
 */
const WAITING = new Error('a subquery must run first');

export class Run implements Surroundings {
  readonly rpc: Rpc;
  readonly catalog: Catalog;
  readonly pace: Pace;
  readonly nowMs: number;
  readonly database: string;
  /** By id: the values of the columns that a subquery reads from the queries around it. */
  readonly outer: Value[] = [];
  /** By recursion. */
  readonly lastRounds = new Map<ColumnId, readonly Row[]>();
  /** For EXPLAIN: those of all subqueries, and with ANALYZE the rows that each operator has given. */
  readonly subqueries: (() => Promise<Operator>)[] = [];
  counts: Map<Operator, number> | undefined;
  #scope: Holding[] | undefined;
  #awaited: (() => Promise<unknown>) | undefined;
  /** Of the item that is being visited: the outcomes of its effects so far, and how many this try has used. */
  #effects: { readonly outcomes: boolean[]; used: number } = { outcomes: [], used: 0 };

  constructor(readonly parts: RunParts) {
    this.rpc = parts.rpc;
    this.catalog = parts.catalog;
    this.pace = parts.pace;
    this.nowMs = parts.host.clock.now();
    this.database = parts.catalog.database;
  }

  randomBytes(count: number): Buffer {
    return this.parts.host.randomBytes(count);
  }

  checkDeadline(): void {
    const { deadlineMs = Number.POSITIVE_INFINITY } = this.pace;
    if (this.parts.host.clock.elapsed() > deadlineMs) throw new ShardwellError('query_timeout', 'query_timeout');
  }

  prepare(plan: Plan, wanted: Iterable<ColumnId>): Promise<Operator> {
    return this.parts.prepare(this, plan, new Set(wanted));
  }

  rowsOf(operator: Operator, rows = operator.rows()): AsyncIterable<readonly Row[]> {
    return this.counts === undefined ? rows : counted(rows, operator, this.counts);
  }

  fleetingRowsOf(operator: Operator): AsyncIterable<readonly Row[]> {
    return this.rowsOf(operator, operator.fleetingRows?.() ?? operator.rows());
  }

  advisory(call: AdvisoryCall): boolean {
    const effects = this.#effects;
    if (effects.used < effects.outcomes.length) return effects.outcomes[effects.used++];
    return this.waitFor(async () => effects.outcomes.push(await this.rpc('advisory', call)));
  }

  waitFor(work: () => Promise<unknown>): never {
    this.#awaited = work;
    throw WAITING;
  }

  /** `visit` must evaluate all its expressions before it changes anything. */
  async forEach<Item>(items: readonly Item[], visit: (item: Item, place: number) => void): Promise<void> {
    const effects = { outcomes: [], used: 0 };
    for (let next = 0; next < items.length; ) {
      const first = next;
      this.#effects = effects;
      effects.used = 0;
      next = this.#visitSome(items, first, visit);
      if (next > first && effects.outcomes.length > 0) effects.outcomes.length = 0;
      const awaited = this.#awaited;
      this.#awaited = undefined;
      if (awaited !== undefined) await awaited();
      if (this.pace.due()) await this.pace.pause();
    }
  }

  async map<Item, Result>(items: readonly Item[], evaluate: (item: Item, place: number) => Result): Promise<Result[]> {
    const results: Result[] = new Array(items.length);
    await this.forEach(items, (item, place) => {
      results[place] = evaluate(item, place);
    });
    return results;
  }

  async filter(rows: readonly Row[], passes: (row: Row) => boolean): Promise<Row[]> {
    const passing: Row[] = [];
    await this.forEach(rows, (row) => void (passes(row) && passing.push(row)));
    return passing;
  }

  /** For what reads no row. */
  async evaluate<Result>(evaluate: (row: Row) => Result): Promise<Result> {
    return (await this.map([[]], evaluate))[0];
  }

  async collect(batches: AsyncIterable<readonly Row[]>, holding: Holding): Promise<Row[]> {
    const rows: Row[] = [];
    for await (const batch of batches) {
      holding.addRows(batch);
      for (const row of batch) rows.push(row);
    }
    return rows;
  }

  holding(): Holding {
    const holding = new Holding(this.parts.budget);
    this.#scope?.push(holding);
    return holding;
  }

  /** Gives back all the memory that `work` has come to hold. */
  async releasingAfter(work: () => Promise<void>): Promise<void> {
    const scope: Holding[] = [];
    this.#scope = scope;
    await work();
    this.#scope = undefined;
    for (const holding of scope) holding.release();
  }

  #visitSome<Item>(items: readonly Item[], first: number, visit: (item: Item, place: number) => void): number {
    let next = first;
    try {
      do visit(items[next], next);
      while (++next < items.length && (next % ROWS_PER_CHECK !== 0 || !this.pace.due()));
    } catch (error) {
      if (error !== WAITING) throw error;
    }
    return next;
  }
}

async function* counted(
  rows: AsyncIterable<readonly Row[]>,
  operator: Operator,
  counts: Map<Operator, number>,
): AsyncIterable<readonly Row[]> {
  counts.set(operator, counts.get(operator) ?? 0);
  for await (const batch of rows) {
    counts.set(operator, (counts.get(operator) ?? 0) + batch.length);
    yield batch;
  }
}

/** Memory that an operator holds for a while, against QUERY_BUFFER_MB. */
export class Holding {
  bytes = 0;

  constructor(private readonly budget: Budget) {}

  add(bytes: number): void {
    this.bytes += bytes;
    this.budget.spend(bytes);
  }

  addRows(rows: readonly (readonly Value[])[]): void {
    this.add(bytesOfRows(rows));
  }

  /** For rows that the holder can do without. Returns whether there was room. */
  tryAddRows(rows: readonly (readonly Value[])[]): boolean {
    const bytes = bytesOfRows(rows);
    const fits = this.budget.trySpend(bytes);
    if (fits) this.bytes += bytes;
    return fits;
  }

  release(): void {
    this.budget.giveBack(this.bytes);
    this.bytes = 0;
  }
}

function bytesOfRows(rows: readonly (readonly Value[])[]): number {
  let bytes = ROW_BYTES * rows.length;
  for (const row of rows) for (const value of row) bytes += bytesOfValue(value);
  return bytes;
}

/** A generator that is declared inside a function gets a prototype of its own at each call, which costs microseconds. */
export async function* mapBatches(
  batches: AsyncIterable<readonly Row[]>,
  change: (batch: readonly Row[]) => readonly Row[] | Promise<readonly Row[]>,
): AsyncIterable<readonly Row[]> {
  for await (const batch of batches) yield change(batch);
}

export async function* inBatches(rows: readonly Row[]): AsyncIterable<readonly Row[]> {
  if (rows.length <= BATCH_ROWS) yield rows;
  else for (let first = 0; first < rows.length; first += BATCH_ROWS) yield rows.slice(first, first + BATCH_ROWS);
}

/** A result that holds for as long as some outer columns keep their values. */
export class Kept<Result> {
  #last: { readonly values: readonly Value[]; readonly result: Result; readonly holding: Holding } | undefined;
  readonly #free: readonly ColumnId[];

  constructor(
    private readonly run: Run,
    free: Iterable<ColumnId>,
  ) {
    this.#free = [...free];
  }

  async get(make: (holding: Holding) => Promise<Result>): Promise<Result> {
    const values = this.#free.map((id) => this.run.outer[id]);
    if (this.#last?.values.every((value, place) => value === values[place])) return this.#last.result;
    this.#last?.holding.release();
    this.#last = undefined;
    const holding = this.run.holding();
    const result = await make(holding);
    this.#last = { values, result, holding };
    return result;
  }
}

/** For LIMIT and the like. */
export function checkedCount(value: Value, what: string): number {
  if ((typeof value === 'number' || typeof value === 'bigint') && value >= 0) return Number(value);
  throw new ShardwellError('invalid_value', `${what} must be a whole number, 0 or more`);
}
