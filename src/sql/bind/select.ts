/** Binds one SELECT, from FROM to its LIMIT. */

import type { Node, SelectStmt, WindowDef } from 'libpg-query';
import { excerpt } from '../../base/errors.js';
import { columnOf, converted, isSame, typed } from '../plan/expressions.js';
import type { AggregateCall, Expression, OrderKey, Plan, Query, WindowCall } from '../plan/plan.js';
import { filtered, limited, sorted } from '../plan/rewrite.js';
import { columnsIn, providedBy } from '../plan/walk.js';
import { invalidSql, unsupported } from '../text/errors.js';
import { allNamed } from '../text/names.js';
import { locationOf, refuse, required } from '../text/tree.js';
import { INTEGER } from '../values/types.js';
import { orderKeyOf, sortByOf } from './calls.js';
import { bindCondition, bindExpression } from './expressions.js';
import { bindFrom } from './from.js';
import { Grouping } from './grouping.js';
import { bindLocking, type Locking, lockingRefused } from './locking.js';
import { Scope } from './scope.js';
import { bindTargets, projected, type Target } from './targets.js';

/** A column that is only a quoted literal is left without a type. */
export function bindSelect(statement: SelectStmt, outer: Scope): Query {
  const { binding } = outer;
  const from = bindFrom(statement.fromClause, outer);
  const rowScope = outer.inner(from);
  const [aggregates, windows]: [AggregateCall[], WindowCall[]] = [[], []];
  const namedWindows = namedWindowsOf(statement, outer);
  const groupScope = rowScope.withCalls({ aggregates, isOwn: (id) => providedBy(from.plan).includes(id) });
  const scope = groupScope.withCalls({ ...groupScope.calls, windows, namedWindows });

  let plan = filtered(from.plan, bindCondition(statement.whereClause, rowScope));
  const targets = bindTargets(statement.targetList, scope);
  const keys = (statement.groupClause ?? []).map((node) =>
    groupKeyOf(node, targets, rowScope, [...aggregates, ...windows]),
  );
  const having = bindCondition(statement.havingClause, withAliases(groupScope, targets));
  const order = bindOrder(statement, targets, scope);
  const distinctOn = statement.distinctClause
    ?.filter((node) => Object.keys(node).length > 0)
    .map((node) => typed(targetOrExpression(node, targets, scope)));

  const grouping =
    keys.length + aggregates.length > 0 || having !== undefined ? new Grouping(binding, from, keys) : undefined;
  const locking = bindLocking(statement, from, rowScope);
  if (locking.length > 0 && (grouping !== undefined || distinctOn !== undefined || windows.length > 0)) {
    throw lockingRefused('DISTINCT, groups, aggregates or windows');
  }
  const hidden = [...order.map((key) => key.expression), ...(distinctOn ?? locking.map(({ key }) => key))];
  const all = [...targets, ...hidden.map((expression) => ({ name: '', expression }))];
  const restated = all.map((target) => ({
    ...target,
    expression: grouping?.restated(target.expression) ?? target.expression,
  }));
  const calls = windows.map((call) => grouping?.restatedWindow(call) ?? call);
  const groupCondition = having && grouping?.restated(having);
  if (grouping !== undefined) plan = filtered(grouping.plan(plan, aggregates), groupCondition);
  if (calls.length > 0) plan = { kind: 'window', input: plan, calls };
  return finish(statement, outer, plan, restated, {
    shown: targets.length,
    order,
    isDistinct: distinctOn !== undefined,
    locking,
  });
}

function namedWindowsOf({ windowClause = [] }: SelectStmt, { binding }: Scope): WindowDef[] {
  const windows = windowClause.map((node) => ('WindowDef' in node ? node.WindowDef : refuse(node)));
  const names = windows.map(({ name }) => binding.parsed.string(name));
  if (new Set(names).size < names.length) throw invalidSql('WINDOW gives two windows the same name');
  return windows;
}

interface Ending {
  /** After so many targets come the keys of `order`, and then those of DISTINCT ON or of `locking`. */
  readonly shown: number;
  readonly order: readonly OrderKey[];
  readonly isDistinct: boolean;
  readonly locking: readonly Locking[];
}

function finish(
  statement: SelectStmt,
  outer: Scope,
  input: Plan,
  targets: readonly Target[],
  { shown, order, isDistinct, locking }: Ending,
): Query {
  const twins = targets.map(({ expression }, place) =>
    place < shown ? place : targets.findIndex((other) => isSame(typed(other.expression), expression)),
  );
  const kept = twins.filter((twin, place) => twin === place);
  const { plan, columns } = projected(
    outer.binding,
    input,
    kept.map((place) => targets[place]),
  );
  const values = twins.map((twin) => typed(columnOf(columns[kept.indexOf(twin)])));
  const keys = order.map((key, place) => ({ ...key, expression: values[shown + place] }));
  const lastKeys = values.slice(shown + order.length);
  const distinctOn = isDistinct ? lastKeys : [];
  if (isDistinct && distinctOn.length === 0 && kept.length > shown) {
    throw invalidSql('With DISTINCT, each key of ORDER BY must be among the columns');
  }
  checkLeading(distinctOn, values.slice(shown, shown + order.length));
  const ordered: Plan = !isDistinct
    ? sorted(plan, keys)
    : distinctOn.length > 0
      ? { kind: 'distinct', input: sorted(plan, keys), keys: distinctOn }
      : sorted({ kind: 'distinct', input: plan, keys: values.slice(0, shown) }, keys);
  const [count, offset] = limitsOf(statement, outer);
  const locked = locking.reduce(
    (input: Plan, terms, place): Plan => ({
      kind: 'lock',
      ...terms,
      input,
      key: lastKeys[place],
      limits: [offset, count],
    }),
    ordered,
  );
  return { plan: limited(locked, count, offset), columns: columns.slice(0, shown) };
}

/** A key before those of DISTINCT ON would say nothing about which row of a group is the first. */
function checkLeading(distinctOn: readonly Expression[], order: readonly Expression[]): void {
  const isAmong = (keys: readonly Expression[], key: Expression): boolean => keys.some((other) => isSame(key, other));
  const firstOther = order.findIndex((key) => !isAmong(distinctOn, key));
  if (firstOther >= 0 && !distinctOn.every((key) => isAmong(order.slice(0, firstOther), key))) {
    throw invalidSql('ORDER BY must start with the keys of DISTINCT ON');
  }
}

export function withLimit(plan: Plan, statement: SelectStmt, outer: Scope): Plan {
  const [count, offset] = limitsOf(statement, outer);
  return limited(plan, count, offset);
}

function limitsOf({ limitCount, limitOffset, limitOption }: SelectStmt, outer: Scope): (Expression | undefined)[] {
  if (limitOption === 'LIMIT_OPTION_WITH_TIES') throw unsupported('WITH TIES');
  return [limitCount, limitOffset].map(
    (node) => node && converted(bindExpression(node, outer.withCalls({})), INTEGER, 'assignment'),
  );
}

export function bindOrder({ sortClause = [] }: SelectStmt, targets: readonly Target[], scope: Scope): OrderKey[] {
  return sortClause.map(sortByOf).map((key) => orderKeyOf(key, targetOrExpression(required(key.node), targets, scope)));
}

/** A number, or a bare name that one of the columns has, means that column. */
function findTarget(node: Node, targets: readonly Target[], { binding: { parsed } }: Scope): Expression | undefined {
  return parsed.at(locationOf(node), () => {
    if ('A_Const' in node) {
      const position = node.A_Const.ival?.ival ?? 0;
      if (position < 1 || position > targets.length) {
        throw invalidSql(`A constant here must be a column's position, from 1 to ${targets.length}`);
      }
      return targets[position - 1].expression;
    }
    if (!('ColumnRef' in node) || node.ColumnRef.fields?.length !== 1) return undefined;
    const [name] = parsed.names(node.ColumnRef.fields, node.ColumnRef.location);
    const found = allNamed(targets, name, (target) => target.name).map(({ expression }) => expression);
    if (found.some((other) => !isSame(other, found[0]))) {
      throw invalidSql(`The name [${excerpt(name.text)}] is ambiguous`);
    }
    return found.at(0);
  });
}

function targetOrExpression(node: Node, targets: readonly Target[], scope: Scope): Expression {
  return findTarget(node, targets, scope) ?? bindExpression(node, scope);
}

/** Here a column of FROM comes before one of the result. */
function groupKeyOf(
  node: Node,
  targets: readonly Target[],
  scope: Scope,
  calls: readonly { readonly id: number }[],
): Expression {
  const isInput =
    'ColumnRef' in node &&
    scope.isDeclared(scope.binding.parsed.names(node.ColumnRef.fields, node.ColumnRef.location)[0]);
  const key = isInput ? bindExpression(node, scope) : targetOrExpression(node, targets, scope);
  const read = columnsIn([key]);
  if (calls.some(({ id }) => read.has(id))) throw invalidSql('An aggregate or window function cannot be in GROUP BY');
  return typed(key);
}

/** Lets HAVING name a column of the result, where nothing else has that name. */
function withAliases(scope: Scope, targets: readonly Target[]): Scope {
  const aliases = targets.filter(({ name, isRest }) => !isRest && !scope.isDeclared({ text: name, isQuoted: false }));
  const columns = [
    ...scope.relation.columns,
    ...aliases.map(({ name, expression }) => ({ name, use: () => expression })),
  ];
  return new Scope(scope.binding, scope.outer, { ...scope.relation, columns }, scope.calls);
}
