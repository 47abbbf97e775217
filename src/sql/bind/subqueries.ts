/** Binds a subquery that stands in an expression. */

import type { SubLink } from 'libpg-query';
import { OPPOSITES } from '../../plan/plan.js';
import { someRowSignature } from '../functions/row-comparisons.js';
import { COMPARISONS, call, columnOf, inCommonType, not } from '../plan/expressions.js';
import type { Expression, Plan, Query } from '../plan/plan.js';
import { freeColumnsOf } from '../plan/walk.js';
import { invalidSql, unsupported } from '../text/errors.js';
import { builtInName } from '../text/tree.js';
import { ANY, arrayOf, BOOLEAN, type Value } from '../values/types.js';
import { type Bind, quantified } from './operators.js';
import { type Binding, type Scope, selectOf } from './scope.js';

type Subquery = Query & { readonly spelling: string };

export function bindSubquery(given: SubLink, scope: Scope, bind: Bind): Expression {
  const [{ subLinkType, testexpr, operName, subselect }, { binding }] = [given, scope];
  const bound = binding.bindQuery(selectOf(subselect), scope);
  const query = { ...bound, spelling: binding.parsed.bracketsAt(given.location) + [...freeColumnsOf(bound.plan)] };
  if (testexpr === undefined) return standingAlone(given, query, binding);
  const subjects = ('RowExpr' in testexpr ? (testexpr.RowExpr.args ?? []) : [testexpr]).map((node) =>
    bind(node, scope),
  );
  checkWidth(query, subjects.length);
  const pairs = subjects.map((subject, place) => inCommonType([subject, columnOf(query.columns[place])]));
  const [name, isAll] = [operName === undefined ? '=' : builtInName(operName), subLinkType === 'ALL_SUBLINK'];
  return pairs.length === 1
    ? quantified(name, isAll, pairs[0][0], listOf(query, pairs[0][1], binding))
    : quantifiedRows(name, isAll, pairs, query, binding);
}

function standingAlone(given: SubLink, query: Subquery, binding: Binding): Expression {
  const { plan, columns, spelling } = query;
  const gives =
    given.subLinkType === 'EXISTS_SUBLINK' ? 'exists' : given.subLinkType === 'EXPR_SUBLINK' ? 'value' : 'array';
  const [{ id, name, type }] = columns;
  binding.subqueryNames.set(given, gives === 'value' ? name : gives);
  if (gives === 'exists') return { kind: 'subquery', gives, type: BOOLEAN, plan, column: 0, spelling };
  checkWidth(query, 1);
  return { kind: 'subquery', gives, type: gives === 'value' ? type : arrayOf(type), plan, column: id, spelling };
}

function checkWidth({ columns }: Query, width: number): void {
  if (columns.length === width) return;
  const wanted = width === 1 ? 'one column' : `${width} columns`;
  throw invalidSql(`A subquery here must have ${wanted}, and this has ${columns.length}`);
}

function listOf({ plan: input, spelling }: Subquery, expression: Expression, binding: Binding): Expression {
  const id = binding.newId();
  const plan: Plan = { kind: 'project', input, outputs: [{ id, expression }] };
  return { kind: 'subquery', gives: 'array', type: arrayOf(expression.type), plan, column: id, spelling };
}

/** Each pair is a value of the row, and the subquery's column that it is compared with. */
function quantifiedRows(
  name: string,
  isAll: boolean,
  pairs: readonly Expression[][],
  query: Subquery,
  binding: Binding,
): Expression {
  const comparison = COMPARISONS.get(name);
  if (comparison === undefined) throw unsupported(`${name} with ANY or ALL`);
  const [subjects, elements] = [0, 1].map((side) => pairs.map((pair) => pair[side]));
  const parameters = elements.map(({ type }) => type);
  const apply = (values: readonly Value[]): Value => [...values];
  const rows = listOf(query, call('row', { parameters, result: ANY, takesNulls: true, apply }, elements), binding);
  const signature = someRowSignature(isAll ? OPPOSITES[comparison] : comparison, parameters, rows.type);
  const some = call(`row ${name} ${isAll ? 'all' : 'any'}`, signature, [...subjects, rows]);
  return isAll ? not(some) : some;
}
