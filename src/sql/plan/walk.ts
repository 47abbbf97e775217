/** What plans and expressions are made of, and which columns they need and provide. */

import type { ColumnId, Expression, FrameEdge, Plan } from './plan.js';

const NO_OPERANDS: readonly Expression[] = [];
const freeOfPlans = new WeakMap<Plan, ReadonlySet<ColumnId>>();

export function operandsOf(expression: Expression): readonly Expression[] {
  return 'operands' in expression ? expression.operands : NO_OPERANDS;
}

/** It does not look into subqueries. */
export function hasPart(expression: Expression, holds: (part: Expression) => boolean): boolean {
  return holds(expression) || operandsOf(expression).some((operand) => hasPart(operand, holds));
}

export function isVolatile(expression: Expression): boolean {
  return hasPart(expression, (part) => part.kind === 'call' && part.signature.varies === 'volatile');
}

export function isVolatilePlan(plan: Plan): boolean {
  const varies = (part: Expression): boolean => part.kind === 'subquery' && isVolatilePlan(part.plan);
  return (
    plan.kind === 'lock' ||
    expressionsOf(plan).some((part) => part !== undefined && (isVolatile(part) || hasPart(part, varies))) ||
    (plan.kind !== 'shared' && inputsOf(plan).some(isVolatilePlan))
  );
}

export function hasSubquery(expression: Expression): boolean {
  return hasPart(expression, ({ kind }) => kind === 'subquery');
}

/** The outermost parts for which `replacement` gives something are replaced. */
export function rewritten(
  expression: Expression,
  replacement: (part: Expression) => Expression | undefined,
): Expression {
  const replaced = replacement(expression);
  if (replaced !== undefined || !('operands' in expression)) return replaced ?? expression;
  return { ...expression, operands: expression.operands.map((operand) => rewritten(operand, replacement)) };
}

export function columnsIn(expressions: Iterable<Expression | undefined>, found = new Set<ColumnId>()): Set<ColumnId> {
  for (const expression of expressions) {
    if (expression?.kind === 'column') found.add(expression.id);
    else if (expression?.kind === 'subquery') for (const id of freeColumnsOf(expression.plan)) found.add(id);
    else if (expression !== undefined) columnsIn(operandsOf(expression), found);
  }
  return found;
}

export function inputsOf(plan: Plan): readonly Plan[] {
  if ('input' in plan) return [plan.input];
  if ('left' in plan) return [plan.left, plan.right];
  if (plan.kind === 'shared') return [plan.shared.plan];
  return plan.kind === 'joins' ? plan.inputs : [];
}

function expressionsOfEdge(edge: FrameEdge): Expression[] {
  if (edge.kind === 'value') return [edge.key, edge.limit];
  return edge.kind === 'steps' ? [edge.count] : [];
}

/** Its own, and not its inputs'. */
export function expressionsOf(plan: Plan): readonly (Expression | undefined)[] {
  const of = (items: readonly { readonly expression: Expression }[]): Expression[] =>
    items.map(({ expression }) => expression);
  switch (plan.kind) {
    case 'values':
      return plan.rows.flat();
    case 'function':
      return plan.operands;
    case 'project':
      return of(plan.outputs);
    case 'aggregate':
      return [
        ...of(plan.keys),
        ...plan.calls.flatMap(({ operands, filter, order }) => [...operands, filter, ...of(order)]),
      ];
    case 'window':
      return plan.calls.flatMap(({ operands, filter, partition, order, frame }) => [
        ...operands,
        filter,
        ...partition,
        ...of(order),
        ...[frame.start, frame.end].flatMap(expressionsOfEdge),
      ]);
    case 'sort':
      return of(plan.keys);
    case 'limit':
      return [plan.count, plan.offset];
    case 'lock':
      return [plan.key, ...plan.limits];
    case 'distinct':
      return plan.keys;
    default:
      return 'conditions' in plan ? plan.conditions : [];
  }
}

export function providedBy(plan: Plan): readonly ColumnId[] {
  const ids = (items: readonly { readonly id: ColumnId }[]): ColumnId[] => items.map(({ id }) => id);
  if (plan.kind === 'scan') return ids(plan.columns);
  if (plan.kind === 'project') return ids(plan.outputs);
  if (plan.kind === 'aggregate') return ids([...plan.keys, ...plan.calls]);
  if ('columns' in plan) return plan.columns;
  return [...inputsOf(plan).flatMap(providedBy), ...(plan.kind === 'window' ? ids(plan.calls) : [])];
}

/** The columns of outer queries that it reads; a recursion's last round counts as one. */
export function freeColumnsOf(plan: Plan): ReadonlySet<ColumnId> {
  const known = freeOfPlans.get(plan);
  if (known !== undefined) return known;
  const free = columnsIn(expressionsOf(plan));
  for (const input of inputsOf(plan)) for (const id of freeColumnsOf(input)) free.add(id);
  if (plan.kind === 'lastRound') free.add(plan.recursion);
  if (plan.kind === 'set' && plan.recursion !== undefined) free.delete(plan.recursion);
  for (const source of free.size === 0 ? [] : plan.kind === 'scan' ? [plan] : inputsOf(plan)) {
    for (const id of providedBy(source)) free.delete(id);
  }
  freeOfPlans.set(plan, free);
  return free;
}

export function conjunctsOf(expression: Expression): readonly Expression[] {
  return expression.kind === 'and' ? expression.operands.flatMap(conjunctsOf) : [expression];
}
