import { isSame } from '../plan/expressions.js';
import type { AggregateCall, ColumnId, Computed, Expression, FrameEdge, Plan, WindowCall } from '../plan/plan.js';
import { freeColumnsOf, providedBy, rewritten } from '../plan/walk.js';
import { invalidSql } from '../text/errors.js';
import type { Binding, Relation } from './scope.js';

/** Restates the expressions of a SELECT with groups in terms of its keys and aggregates. */
export class Grouping {
  /** A key that is just a column keeps its id, so that subqueries can read it. */
  readonly #keys: Computed[] = [];

  constructor(
    binding: Binding,
    private readonly from: Relation,
    keys: readonly Expression[],
  ) {
    for (const expression of keys) {
      if (this.#keyFor(expression) === undefined) {
        this.#keys.push({
          id: expression.kind === 'column' && this.#isOwn(expression.id) ? expression.id : binding.newId(),
          expression,
        });
      }
    }
  }

  plan(input: Plan, calls: readonly AggregateCall[]): Plan {
    return { kind: 'aggregate', input, keys: this.#keys, calls };
  }

  readonly restated = (expression: Expression): Expression =>
    rewritten(expression, (part) => {
      const key = part.kind === 'constant' ? undefined : this.#keyFor(part);
      if (key !== undefined) {
        return part.kind === 'column' && part.id === key.id
          ? part
          : { kind: 'column', id: key.id, name: 'group', type: part.type };
      }
      if (part.kind === 'column') this.#needColumn(part.id, part);
      if (part.kind === 'subquery') for (const id of freeColumnsOf(part.plan)) this.#needColumn(id, undefined);
      return undefined;
    });

  restatedWindow(call: WindowCall): WindowCall {
    const { restated } = this;
    const edge = (given: FrameEdge): FrameEdge =>
      given.kind === 'value' ? { ...given, key: restated(given.key), limit: restated(given.limit) } : given;
    return {
      ...call,
      operands: call.operands.map(restated),
      filter: call.filter && restated(call.filter),
      partition: call.partition.map(restated),
      order: call.order.map((key) => ({ ...key, expression: restated(key.expression) })),
      frame: { ...call.frame, start: edge(call.frame.start), end: edge(call.frame.end) },
    };
  }

  #keyFor(expression: Expression): Computed | undefined {
    return this.#keys.find((key) => isSame(key.expression, expression));
  }

  #isOwn(id: ColumnId): boolean {
    return providedBy(this.from.plan).includes(id);
  }

  /** A table that is grouped by its primary key is as good as grouped by all its columns. */
  #needColumn(id: ColumnId, named: Expression | undefined): void {
    if (!this.#isOwn(id) || this.#keys.some((key) => key.id === id)) return;
    const determined = this.from.sources.filter(
      ({ key = [] }) => key.length > 0 && key.every(({ use }) => this.#keyFor(use()) !== undefined),
    );
    const expression = determined
      .flatMap(({ columns }) => columns.map(({ use }) => use()))
      .find((column) => column.kind === 'column' && column.id === id);
    if (expression === undefined) {
      const subject = named?.kind === 'column' && !named.name.startsWith(':') ? `Column [${named.name}]` : 'A column';
      throw invalidSql(
        `${subject} must be in GROUP BY, or within an aggregate`,
        'For example: SELECT kind, max(kg) FROM pets GROUP BY kind',
      );
    }
    this.#keys.push({ id, expression });
  }
}
