/** ORDER BY and LIMIT. Together they keep only the first rows, and ask a scan's shards for no more. */

import { sortInSlices } from '../../storage/pacer.js';
import { describe } from '../plan/expressions.js';
import type { ColumnId, Expression, OrderKey, Plan } from '../plan/plan.js';
import { columnsIn } from '../plan/walk.js';
import type { Row } from '../values/types.js';
import { compile, compileAll } from './compile.js';
import { orderOf } from './row-keys.js';
import { BATCH_ROWS, checkedCount, inBatches, type Operator, type Run } from './run.js';
import { TableScan, type Top } from './scan.js';

export async function prepareOrdering(
  run: Run,
  plan: Plan & { kind: 'sort' | 'limit' },
  wanted: ReadonlySet<ColumnId>,
): Promise<Operator> {
  const sort = plan.kind === 'sort' ? plan : plan.input.kind === 'sort' ? plan.input : undefined;
  const keys = sort?.keys ?? [];
  const input = await run.prepare(
    (sort ?? plan).input,
    columnsIn(
      keys.map(({ expression }) => expression),
      new Set(wanted),
    ),
  );
  return new Ordering(run, input, keys, plan.kind === 'limit' ? [plan.offset, plan.count] : []);
}

interface Range {
  readonly start: number;
  readonly end: number;
}

export function compileRange(run: Run, limits: readonly (Expression | undefined)[]): () => Promise<Range> {
  const bounds = [limits[0], limits[1]].map((limit) => (limit === undefined ? () => null : compile(run, limit, [])));
  return async () => {
    const [offset, count] = await run.evaluate((row) => bounds.map((bound) => bound(row)));
    const start = checkedCount(offset ?? 0, 'OFFSET');
    return { start, end: count === null ? Number.POSITIVE_INFINITY : start + checkedCount(count, 'LIMIT') };
  };
}

export class Ordering implements Operator {
  readonly columns: readonly ColumnId[];
  readonly inputs: readonly Operator[];
  readonly #keysOf: (row: Row) => Row;
  readonly #range: () => Promise<Range>;

  /** `limits` are the offset and the count. */
  constructor(
    private readonly run: Run,
    private readonly input: Operator,
    private readonly keys: readonly OrderKey[],
    private readonly limits: readonly (Expression | undefined)[],
  ) {
    this.columns = input.columns;
    this.inputs = [input];
    this.#keysOf = compileAll(
      run,
      keys.map(({ expression }) => expression),
      input.columns,
    );
    this.#range = compileRange(run, limits);
  }

  async estimate(): Promise<number> {
    return Math.min(await this.input.estimate(), (await this.top())?.count ?? Number.POSITIVE_INFINITY);
  }

  /** What its input need give, where the statement says so in plain numbers. */
  async top(): Promise<Top | undefined> {
    const isPlain = columnsIn(this.limits).size === 0 && this.limits[1] !== undefined;
    return isPlain ? { count: (await this.#range()).end, order: this.keys } : undefined;
  }

  describe(): string {
    const [offset, count] = this.limits.map((limit) => limit && describe(limit));
    const keys = this.keys
      .map(({ expression, descending }) => describe(expression) + (descending ? ' DESC' : ''))
      .join(', ');
    return [keys && `Sort by ${keys}`, count && `Limit ${count}`, offset && `Offset ${offset}`]
      .filter(Boolean)
      .join('; ');
  }

  async *rows(): AsyncIterable<readonly Row[]> {
    const { run, input, keys } = this;
    const { start, end } = await this.#range();
    if (start === end) return;
    const scan = input instanceof TableScan ? input : undefined;
    const isNotedLater = keys.length > 0 && Number.isFinite(end) && scan?.mayNoteLater === true;
    const batches = run.rowsOf(input, scan?.rows({ count: end, order: keys, isNotedLater }) ?? input.rows());
    let seen = 0;
    for await (const batch of keys.length === 0
      ? batches
      : this.#sorted(batches, end, isNotedLater ? scan : undefined)) {
      yield seen >= start && seen + batch.length <= end ? batch : batch.slice(Math.max(0, start - seen), end - seen);
      seen += batch.length;
      if (seen >= end) return;
    }
  }

  /** `unnoted` is the scan that gives the batches, if it has left the noting of its read to this. */
  async *#sorted(
    batches: AsyncIterable<readonly Row[]>,
    most: number,
    unnoted?: TableScan,
  ): AsyncIterable<readonly Row[]> {
    const { run } = this;
    const [order, holding] = [orderOf(this.keys), run.holding()];
    let entries: { keys: Row; row: Row }[] = [];
    let cutoff: Row | undefined;
    const prune = async (): Promise<void> => {
      entries = (await sortInSlices(entries, (left, right) => order(left.keys, right.keys), run.pace)).slice(0, most);
    };
    try {
      for await (const batch of batches) {
        const before = entries.length;
        await run.forEach(batch, (row) => {
          const keys = this.#keysOf(row);
          if (cutoff === undefined || order(keys, cutoff) < 0) entries.push({ keys, row });
        });
        const isCut = entries.length >= 2 * most + BATCH_ROWS;
        if (isCut) {
          await prune();
          cutoff = entries[most - 1].keys;
          holding.release();
        }
        holding.addRows(entries.slice(isCut ? 0 : before).flatMap(({ keys, row }) => [keys, row]));
      }
      await prune();
      await unnoted?.noteReadUpTo(this.keys[0], entries.at(most - 1)?.keys[0] ?? null);
      yield* inBatches(entries.map(({ row }) => row));
    } finally {
      holding.release();
    }
  }
}
