/** Makes plan nodes, each as far down as it can go, so that filters, sorts and limits end up at the scans. */

import type { ColumnId, Computed, Expression, OrderKey, Plan } from './plan.js';
import { columnsIn, conjunctsOf, hasSubquery, isVolatile, providedBy, rewritten } from './walk.js';

/** Substituting a large expression again and again could make it grow without bound. */
function isCheapToCopy(expression: Expression): boolean {
  return (
    expression.kind === 'column' ||
    expression.kind === 'constant' ||
    (expression.kind === 'member' && isCheapToCopy(expression.operands[0]))
  );
}

/** The expression in terms of the outputs' own input, if it can be. */
function substituted(expression: Expression, outputs: readonly Computed[]): Expression | undefined {
  const byId = new Map(outputs.map(({ id, expression }) => [id, expression]));
  const fits = [...columnsIn([expression])].every((id) =>
    isCheapToCopy(byId.get(id) ?? { kind: 'constant', type: expression.type, value: null }),
  );
  if (!fits || hasSubquery(expression)) return undefined;
  return rewritten(expression, (part) => (part.kind === 'column' ? byId.get(part.id) : undefined));
}

export function filtered(plan: Plan, condition: Expression | undefined): Plan {
  return condition === undefined ? plan : withConditions(plan, conjunctsOf(condition));
}

function withConditions(plan: Plan, conditions: readonly Expression[]): Plan {
  const [steady, volatile] = divided(conditions, (condition) => !isVolatile(condition));
  return onTop(steady.length === 0 ? plan : pushedInto(plan, steady), volatile);
}

function divided<Item>(items: readonly Item[], holds: (item: Item) => boolean): [Item[], Item[]] {
  const groups: [Item[], Item[]] = [[], []];
  for (const item of items) groups[holds(item) ? 0 : 1].push(item);
  return groups;
}

function onTop(input: Plan, conditions: readonly Expression[]): Plan {
  return conditions.length === 0 ? input : { kind: 'filter', input, conditions };
}

function readsNone(ids: Iterable<ColumnId>): (condition: Expression) => boolean {
  const avoided = new Set(ids);
  return (condition) => [...columnsIn([condition])].every((id) => !avoided.has(id));
}

function pushedInto(plan: Plan, conditions: readonly Expression[]): Plan {
  switch (plan.kind) {
    case 'scan':
      return { ...plan, conditions: [...plan.conditions, ...conditions] };
    case 'filter':
    case 'sort':
      return { ...plan, input: pushedInto(plan.input, conditions) };
    case 'joins':
      return innerJoins(plan.inputs, [...plan.conditions, ...conditions]);
    case 'outerJoin':
    case 'lateral': {
      const [below, above] = divided(
        conditions,
        plan.kind === 'outerJoin' && plan.isFull ? () => false : readsNone(providedBy(plan.right)),
      );
      return onTop({ ...plan, left: withConditions(plan.left, below) }, above);
    }
    case 'project':
      return pushedThrough(plan, plan.outputs, conditions, () => true);
    case 'aggregate':
      return plan.keys.length === 0
        ? onTop(plan, conditions)
        : pushedThrough(plan, plan.keys, conditions, readsNone(plan.calls.map(({ id }) => id)));
    default:
      return onTop(plan, conditions);
  }
}

function pushedThrough(
  plan: Plan & { kind: 'project' | 'aggregate' },
  outputs: readonly Computed[],
  conditions: readonly Expression[],
  mayPass: (condition: Expression) => boolean,
): Plan {
  const lowered = conditions.map((condition) => (mayPass(condition) ? substituted(condition, outputs) : undefined));
  const input = withConditions(
    plan.input,
    lowered.filter((condition) => condition !== undefined),
  );
  return onTop(
    { ...plan, input },
    conditions.filter((_, place) => lowered[place] === undefined),
  );
}

/** A condition on one input goes to that input. */
export function innerJoins(parts: readonly Plan[], given: readonly Expression[] = []): Plan {
  const inputs = parts.flatMap((part) => (part.kind === 'joins' ? part.inputs : [part]));
  const owners = new Map(inputs.flatMap((input, place) => providedBy(input).map((id) => [id, place])));
  const own = inputs.map((): Expression[] => []);
  const conditions = parts.flatMap((part) => (part.kind === 'joins' ? part.conditions : []));
  for (const condition of given) {
    const places = new Set([...columnsIn([condition])].flatMap((id) => owners.get(id) ?? []));
    (places.size > 1 ? conditions : own[[...places].at(0) ?? 0]).push(condition);
  }
  const narrowed = inputs.map((input, place) => withConditions(input, own[place]));
  return narrowed.length === 1 ? narrowed[0] : { kind: 'joins', inputs: narrowed, conditions };
}

export function outerJoin(left: Plan, right: Plan, isFull: boolean, condition: Expression | undefined): Plan {
  const readsOnlyRight = readsNone(providedBy(left));
  const [below, conditions] = divided(
    condition === undefined ? [] : conjunctsOf(condition),
    (part) => !isFull && !isVolatile(part) && readsOnlyRight(part),
  );
  return { kind: 'outerJoin', left, right: withConditions(right, below), isFull, conditions };
}

export function sorted(plan: Plan, keys: readonly OrderKey[]): Plan {
  if (keys.length === 0) return plan;
  const lowered = keys.flatMap((key) => {
    const expression = plan.kind === 'project' ? substituted(key.expression, plan.outputs) : undefined;
    return expression === undefined ? [] : [{ ...key, expression }];
  });
  return plan.kind === 'project' && lowered.length === keys.length
    ? { ...plan, input: sorted(plan.input, lowered) }
    : { kind: 'sort', input: plan, keys };
}

export function limited(plan: Plan, count: Expression | undefined, offset: Expression | undefined): Plan {
  if (count === undefined && offset === undefined) return plan;
  return plan.kind === 'project'
    ? { ...plan, input: limited(plan.input, count, offset) }
    : { kind: 'limit', input: plan, count, offset };
}
