/** Binds the operators, among which the parser counts IN, BETWEEN, LIKE and NULLIF. */

import type { A_Expr, Node } from 'libpg-query';
import { OPPOSITES } from '../../plan/plan.js';
import {
  COMPARISONS,
  call,
  constant,
  converted,
  inCommonType,
  logical,
  NULL,
  not,
  operator,
} from '../plan/expressions.js';
import type { Expression } from '../plan/plan.js';
import { invalidSql, unsupported } from '../text/errors.js';
import { builtInName, itemsOf } from '../text/tree.js';
import { comparerOf } from '../values/compare.js';
import { commonType } from '../values/type-names.js';
import { arrayOf, BOOLEAN, UNKNOWN, type Value } from '../values/types.js';
import type { Scope } from './scope.js';

export type Bind = (node: Node | undefined, scope: Scope) => Expression;

export function bindOperator({ kind, name: names, lexpr, rexpr }: A_Expr, scope: Scope, bind: Bind): Expression {
  const name = builtInName(names);
  const left = (): Expression => bind(lexpr, scope);
  const compared = (node: Node | undefined): Expression => quotedAsString(node, scope) ?? bind(node, scope);
  const rowOf = (node: Node | undefined, bindItem: (item: Node) => Expression): Expression[] | undefined =>
    node !== undefined && 'RowExpr' in node ? (node.RowExpr.args ?? []).map(bindItem) : undefined;
  const row = rowOf(lexpr, (item) => bind(item, scope));
  switch (kind) {
    case 'AEXPR_OP':
      if (lexpr === undefined) return operator(name, [bind(rexpr, scope)]);
      if (!COMPARISONS.has(name)) return operator(name, [left(), bind(rexpr, scope)]);
      return row === undefined
        ? operator(name, [left(), compared(rexpr)])
        : compareRows(name, row, rowOf(rexpr, compared));
    case 'AEXPR_LIKE':
    case 'AEXPR_ILIKE':
      return operator(name, [left(), compared(rexpr)]);
    case 'AEXPR_IN': {
      const test: Expression =
        row === undefined
          ? { kind: 'in', type: BOOLEAN, operands: inCommonType([left(), ...itemsOf(rexpr).map(compared)]) }
          : logical(
              'or',
              itemsOf(rexpr).map((item) => compareRows('=', row, rowOf(item, compared))),
            );
      return name === '=' ? test : not(test);
    }
    case 'AEXPR_OP_ANY':
    case 'AEXPR_OP_ALL':
      return withArray(name, kind === 'AEXPR_OP_ALL', left(), bind(rexpr, scope));
    case 'AEXPR_DISTINCT':
      return not(isSameValue(left(), compared(rexpr)));
    case 'AEXPR_NOT_DISTINCT':
      return isSameValue(left(), compared(rexpr));
    case 'AEXPR_NULLIF': {
      const [value, other] = inCommonType([left(), bind(rexpr, scope)]);
      return { kind: 'case', type: value.type, operands: [operator('=', [value, other]), NULL, value] };
    }
    case 'AEXPR_SIMILAR':
      throw unsupported('SIMILAR TO', 'Use LIKE, or ~ with a regex.');
    default:
      return between(name, left(), itemsOf(rexpr).map(compared));
  }
}

function quotedAsString(node: Node | undefined, scope: Scope): Expression | undefined {
  const text = scope.binding.quotedTexts.textOf(node, (name) => scope.isDeclared({ text: name, isQuoted: true }));
  return text === undefined ? undefined : constant(UNKNOWN, text);
}

function between(name: string, subject: Expression, [low, high]: readonly Expression[]): Expression {
  const within = (from: Expression, to: Expression): Expression =>
    logical('and', [operator('>=', [subject, from]), operator('<=', [subject, to])]);
  const test = name.endsWith('SYMMETRIC') ? logical('or', [within(low, high), within(high, low)]) : within(low, high);
  return name.startsWith('NOT') ? not(test) : test;
}

function compareRows(name: string, left: readonly Expression[], right: readonly Expression[] | undefined): Expression {
  if (right === undefined)
    throw unsupported('Comparing a row with what is not written as a row', 'For a subquery, use IN.');
  if (right.length !== left.length || left.length === 0) {
    throw invalidSql('A row can be compared only with a row of as many values');
  }
  const pairwise = (symbol: string, place: number): Expression => operator(symbol, [left[place], right[place]]);
  if (name === '=' || name === '<>') {
    return logical(
      name === '=' ? 'and' : 'or',
      left.map((_, place) => pairwise(name, place)),
    );
  }
  const from = (place: number): Expression =>
    place === left.length - 1
      ? pairwise(name, place)
      : logical('or', [pairwise(name[0], place), logical('and', [pairwise('=', place), from(place + 1)])]);
  return from(0);
}

function isSameValue(left: Expression, right: Expression): Expression {
  const operands = inCommonType([left, right]);
  const compare = comparerOf(operands[0].type);
  const apply = ([one, other]: readonly Value[]): boolean =>
    one === null || other === null ? one === other : compare(one, other) === 0;
  return call(
    'is not distinct',
    { parameters: operands.map(({ type }) => type), result: BOOLEAN, takesNulls: true, apply },
    operands,
  );
}

function withArray(name: string, isAll: boolean, subject: Expression, list: Expression): Expression {
  const element = commonType([subject.type, list.type.kind === 'array' ? list.type.element : UNKNOWN]);
  return quantified(name, isAll, converted(subject, element), converted(list, arrayOf(element), 'assignment'));
}

/** `subject op ANY (list)`, or ALL. The list's elements have the subject's type. */
export function quantified(name: string, isAll: boolean, subject: Expression, list: Expression): Expression {
  const comparison = COMPARISONS.get(name);
  if (comparison === undefined) throw unsupported(`${name} with ANY or ALL`);
  const some: Expression = {
    kind: 'some',
    type: BOOLEAN,
    comparison: isAll ? OPPOSITES[comparison] : comparison,
    operands: [subject, list],
  };
  return isAll ? not(some) : some;
}
