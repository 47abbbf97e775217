/** Reads a table, leaving to the shards whatever they can do of its conditions, order and limit. */

import type { Schema } from '../../catalog/schema.js';
import { isJoined, isPath, PRIMARY_INDEX_ID, type StoredIndex, sameOperand } from '../../catalog/table.js';
import type { ColumnsPlan } from '../../exec/columns.js';
import { findsOfExtremes } from '../../exec/paths/extremes.js';
import { type AggregatePlan, EVERYTHING, type Filter, isEverything, type SortKey } from '../../plan/plan.js';
import { keyFieldsOf } from '../catalog.js';
import { constant, describe, isNull, logical, operator } from '../plan/expressions.js';
import type { ColumnId, Expression, OrderKey, ScanColumn, ScanPlan } from '../plan/plan.js';
import { columnsIn, isVolatile, operandsOf } from '../plan/walk.js';
import type { ColumnsRequest } from '../rpc.js';
import type { Row, Value } from '../values/types.js';
import { compile, compileConditions, type Evaluate } from './compile.js';
import { Pusher, storedOf, withKeys } from './filters.js';
import { type Equality, equalitiesOf, HashTable } from './hash-table.js';
import { freshRows, reusedRows } from './row-pool.js';
import { inBatches, type Operator, type Run } from './run.js';
import { readRows, wholeTable } from './shard-reads.js';

/** Asking the shards costs as much as reading this many rows from them, and they scan this many in the time of one. */
const ROWS_PER_REQUEST = 1000;
const SCANNED_PER_ROW = 50;
/** More rows than these come in pages, rather than at once. */
const MAX_TOP_ROWS = 20_000;
const MAX_HELD_ROWS = 2_000_000;
/** The types whose cells sort, and are equal, as their values do. */
const ORDERED_KINDS = ['boolean', 'integer', 'decimal', 'double', 'text', 'date', 'timestamp', 'time', 'stored'];

export interface Top {
  readonly count: number;
  readonly order: readonly OrderKey[];
  /** Set if the reader will say by `noteReadUpTo` how far it has read. */
  readonly isNotedLater?: boolean;
}

interface Division {
  readonly filter: Filter;
  readonly residual: readonly Expression[];
}

/**
 * A scan in a subquery may run for each outer row. It asks the shards each time, until that has cost as much as reading
 * all its rows would; then it does that once, and looks them up by hash.
 */
export class TableScan implements Operator {
  readonly inputs = [];
  readonly columns: readonly ColumnId[];
  readonly tableId: number;
  /** Set if the shards aggregate its rows, and send none. */
  aggregatePlan: AggregatePlan | undefined;
  /** How many records the shards have judged for it, if they have said. */
  rowsRead: number | undefined;
  readonly #read: readonly ScanColumn[];
  /** The conditions that read no outer column, and the others. */
  readonly #fixed: Division;
  readonly #correlated: readonly Expression[];
  readonly #evaluators = new Map<Expression, Evaluate>();
  readonly #tests = new Map<Expression, (row: Row) => boolean>();
  readonly #equalities: readonly Equality[];
  #size: Promise<number> | undefined;
  /** The rows that pass the fixed filter, once they are held here. */
  #held: readonly Row[] | undefined;
  #hashed: HashTable | undefined;
  #spentRows = 0;

  static async of(run: Run, plan: ScanPlan, wanted: ReadonlySet<ColumnId>): Promise<TableScan> {
    const { fixed, independent } = analysisOf(plan);
    return new TableScan(run, plan, wanted, fixed, await divide(run, plan, fixed, independent, new Map()));
  }

  private constructor(
    private readonly run: Run,
    readonly plan: ScanPlan,
    wanted: ReadonlySet<ColumnId>,
    fixed: readonly Expression[],
    division: Division,
  ) {
    this.tableId = plan.schema.definition.id;
    this.#fixed = division;
    this.#correlated = plan.conditions.filter((condition) => !fixed.includes(condition));
    const needed = columnsIn([...division.residual, ...this.#correlated], new Set(wanted));
    this.#read = plan.columns.filter(({ id }) => needed.has(id));
    this.columns = this.#read.map(({ id }) => id);
    this.#equalities = equalitiesOf(this.#correlated, this.columns, undefined).equalities;
  }

  /** The filter that gives exactly its rows, if there is one. */
  get exactFilter(): Filter | undefined {
    return this.#fixed.residual.length + this.#correlated.length === 0 ? this.#fixed.filter : undefined;
  }

  /** What the shards sort and group by for a column, if they do that as SQL does. */
  operandOf(expression: Expression): SortKey['operand'] | undefined {
    return expression.kind === 'column' && ORDERED_KINDS.includes(expression.type.kind)
      ? storedOf(this.plan, expression)?.operand
      : undefined;
  }

  /** The same order for the shards, if they can keep it. */
  sortKeysOf(order: readonly OrderKey[]): SortKey[] | undefined {
    const keys = order.flatMap(({ expression, descending, nullsFirst }) => {
      const operand = this.operandOf(expression);
      const field = storedOf(this.plan, expression)?.field;
      const hasNoNull = field !== undefined && this.plan.schema.isNeverNull(field);
      return operand !== undefined && (nullsFirst !== descending || hasNoNull) ? [{ operand, descending }] : [];
    });
    return keys.length === order.length ? keys : undefined;
  }

  /** Whether the shards can find a value of the expression without a scan. */
  canLookUp(expression: Expression): boolean {
    const { operand } = storedOf(this.plan, expression) ?? {};
    return (
      this.isUniqueIn([expression]) ||
      this.plan.schema.indexes.some(({ parts }) => operand !== undefined && sameOperand(parts[0], operand))
    );
  }

  isUniqueIn(expressions: readonly Expression[]): boolean {
    const { definition } = this.plan.schema;
    const operands = expressions.map((expression) => storedOf(this.plan, expression)?.operand);
    const uniques = definition.indexes
      .filter(({ unique }) => unique)
      .map(({ operand }) => (isJoined(operand) ? operand : [operand]));
    return [keyFieldsOf(definition), ...uniques].some(
      (parts) => parts.length > 0 && parts.every((part) => !isPath(part) && operands.includes(part)),
    );
  }

  /** Exact, for the conditions that the shards can judge. A small table's rows come with the answer. */
  estimate(): Promise<number> {
    this.#size ??= this.run.rpc('columns', this.#request(this.#fixed.filter, { count: 0, order: [] })).then((pages) => {
      this.#held = wholeTable(pages, this.#read);
      this.run.holding().addRows(this.#held ?? []);
      return pages.reduce((total, { count }) => total + count, 0);
    });
    return this.#size;
  }

  /**
   * It may give more than `top` asks for, in any order. `among` narrows it to rows where an expression has one of some
   * values.
   */
  async *rows(
    top?: Top,
    among?: { subject: Expression; values: readonly Value[] },
    supply = freshRows,
  ): AsyncIterable<readonly Row[]> {
    const held = await this.#heldRows();
    const { filter, residual } =
      held === undefined && this.#correlated.length > 0
        ? await divide(
            this.run,
            this.plan,
            this.#correlated,
            independentParts(this.plan, this.#correlated),
            this.#evaluators,
          )
        : { filter: EVERYTHING, residual: this.#correlated };
    const conditions = [...this.#fixed.residual, ...residual];
    const narrowed =
      held === undefined && among && new Pusher(this.plan, () => undefined).among(among.subject, among.values, false);
    const whole = allOf([this.#fixed.filter, filter, narrowed ? narrowed.filter : EVERYTHING]);
    let request = this.#request(whole, conditions.length === 0 && top !== undefined ? this.#topFor(top) : undefined);
    if (top?.isNotedLater) request = { ...request, purpose: 'unnoted' };
    const tests = conditions.map((condition) => this.#testOf(condition));
    const batches =
      held === undefined ? readRows(this.run, request, this.#read, supply, this.noteRowsRead) : inBatches(held);
    const passes = (row: Row): boolean => tests.every((test) => test(row));
    for await (const batch of batches) yield tests.length > 0 ? this.run.filter(batch, passes) : batch;
  }

  readonly noteRowsRead = ({ rowsRead }: { readonly rowsRead: number }): void => {
    this.rowsRead = (this.rowsRead ?? 0) + rowsRead;
  };

  /** Whether a serializable transaction would gain by saying how far it has read. */
  get mayNoteLater(): boolean {
    return this.run.parts.isSerializable && this.#correlated.length === 0 && !this.#skipsLocked;
  }

  /** Rows that sort after the `last` value of this key cannot have changed the answer. */
  async noteReadUpTo({ expression, descending, nullsFirst }: OrderKey, last: Value): Promise<void> {
    const within = operator(descending ? '>=' : '<=', [expression, constant(expression.type, last)]);
    const condition = nullsFirst ? logical('or', [within, isNull(expression)]) : within;
    const pusher = new Pusher(this.plan, (part) => (part.kind === 'constant' ? part.value : undefined));
    const bound = last === null ? undefined : pusher.push(condition)?.filter;
    await this.run.rpc('noteRead', { tableId: this.tableId, filter: allOf([this.#fixed.filter, bound ?? EVERYTHING]) });
  }

  get #skipsLocked(): boolean {
    return this.plan.columns.some(({ skipsLocked }) => skipsLocked);
  }

  fleetingRows(): AsyncIterable<readonly Row[]> {
    return this.rows(undefined, undefined, reusedRows());
  }

  async describe(top?: Top): Promise<string> {
    const { schema, alias, conditions } = this.plan;
    const { name } = schema.definition;
    const extreme = this.aggregatePlan && findsOfExtremes(schema, this.aggregatePlan).at(0);
    const first = this.exactFilter && top && this.#topFor(top);
    const { order = [], count = 0 } = extreme ?? first ?? {};
    const plan = { filter: withKeys(schema, this.#fixed.filter), order, count, operands: [] };
    const parts = await this.run.rpc('explain', { tableId: this.tableId, plan });
    const { access } = parts.find((part) => part.access !== 'scan') ?? parts[0];
    const used = schema.indexes.filter(({ id }) => parts.some(({ indexIds }) => indexIds.includes(id)));
    const listed = (label: string, texts: readonly string[]): string =>
      texts.length === 0 ? '' : `; ${label}: ${texts.join(' AND ')}`;
    const local = [...this.#fixed.residual, ...this.#correlated];
    return [
      `${access[0].toUpperCase()}${access.slice(1).replace('_', ' ')} on ${name}${alias === name ? '' : ` ${alias}`}`,
      used.length === 0 ? '' : ` using ${used.map((index) => labelOf(schema, index)).join(', ')}`,
      first === undefined ? '' : `; first ${first.count} in the shards`,
      listed('in the shards', conditions.filter((condition) => !local.includes(condition)).map(describe)),
      listed('filter', local.map(describe)),
    ].join('');
  }

  #request(filter: Filter, top: ColumnsPlan['top']): ColumnsRequest {
    return {
      tableId: this.tableId,
      purpose: this.#skipsLocked ? 'unnoted' : undefined,
      plan: { filter: withKeys(this.plan.schema, filter), operands: this.#read.map(({ operand }) => operand), top },
    };
  }

  #topFor({ count, order }: Top): ColumnsPlan['top'] {
    const keys = this.sortKeysOf(order);
    return keys !== undefined && count > 0 && count <= MAX_TOP_ROWS ? { count, order: keys } : undefined;
  }

  #testOf(condition: Expression): (row: Row) => boolean {
    const test = this.#tests.get(condition) ?? compileConditions(this.run, [condition], this.columns);
    this.#tests.set(condition, test);
    return test;
  }

  /** The candidates for the present outer values, unless the shards are to be asked. */
  async #heldRows(): Promise<readonly Row[] | undefined> {
    const { run } = this;
    if (this.#held === undefined) {
      const isFirst = this.#spentRows === 0;
      const size = isFirst ? 0 : await this.estimate();
      this.#spentRows +=
        ROWS_PER_REQUEST +
        (this.#equalities.some(({ own }) => this.canLookUp(own))
          ? 0
          : size / (this.#equalities.length > 0 ? SCANNED_PER_ROW : 2));
      if (isFirst || this.#spentRows < size || size > MAX_HELD_ROWS) return undefined;
      this.#held ??= await run.collect(
        readRows(run, this.#request(this.#fixed.filter, undefined), this.#read, freshRows, this.noteRowsRead),
        run.holding(),
      );
    }
    if (this.#equalities.length === 0) return this.#held;
    this.#hashed ??= await HashTable.of(run, this.#held, this.#equalities, this.columns, [], run.holding());
    return this.#hashed.matchesOf(await run.evaluate(this.#hashed.probeKey));
  }
}

function labelOf(schema: Schema, { id, parts }: StoredIndex): string {
  if (id === PRIMARY_INDEX_ID) return 'the primary key';
  return schema.definition.indexes.find((index) => index.id === id)?.names?.[0] ?? schema.fieldOf(parts[0]).name;
}

function allOf(filters: readonly Filter[]): Filter {
  return { kind: 'and', filters: filters.filter((filter) => !isEverything(filter)) };
}

/** What is the same at every run of a plan. */
interface Analysis {
  /** The conditions that read no outer column, and their parts that do not depend on the scan's row. */
  readonly fixed: readonly Expression[];
  readonly independent: readonly Expression[];
}

const analyses = new WeakMap<ScanPlan, Analysis>();

function analysisOf(plan: ScanPlan): Analysis {
  const known = analyses.get(plan);
  if (known !== undefined) return known;
  const own = new Set(plan.columns.map(({ id }) => id));
  const fixed = plan.conditions.filter((condition) => [...columnsIn([condition])].every((id) => own.has(id)));
  const analysis = { fixed, independent: independentParts(plan, fixed) };
  analyses.set(plan, analysis);
  return analysis;
}

function independentParts(plan: ScanPlan, conditions: readonly Expression[]): Expression[] {
  const own = new Set(plan.columns.map(({ id }) => id));
  const independent = (part: Expression): Expression[] => {
    if (part.kind === 'constant') return [];
    return isVolatile(part) || [...columnsIn([part])].some((id) => own.has(id))
      ? operandsOf(part).flatMap(independent)
      : [part];
  };
  return conditions.flatMap(independent);
}

/** Works out the parts of the conditions that do not depend on the scan's row, and then what the shards can do. */
async function divide(
  run: Run,
  plan: ScanPlan,
  conditions: readonly Expression[],
  independent: readonly Expression[],
  evaluators: Map<Expression, Evaluate>,
): Promise<Division> {
  const values = new Map<Expression, Value>();
  for (const part of independent) {
    const evaluate = evaluators.get(part) ?? compile(run, part, []);
    evaluators.set(part, evaluate);
    try {
      values.set(part, part.kind === 'parameter' ? evaluate([]) : await run.evaluate(evaluate));
    } catch {
      // A part that fails is left to the rows, which may never get to it.
    }
  }
  const pusher = new Pusher(plan, (part) => (part.kind === 'constant' ? part.value : values.get(part)));
  const pushed = conditions.map((condition) => pusher.push(condition));
  return {
    filter: allOf(pushed.map((part) => part?.filter ?? EVERYTHING)),
    residual: conditions.filter((_, place) => !pushed[place]?.isExact),
  };
}
