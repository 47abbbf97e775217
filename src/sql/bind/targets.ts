/** Binds the list of columns of a SELECT, or of RETURNING. */

import type { Node } from 'libpg-query';
import { ShardwellError } from '../../base/errors.js';
import type { Expression, OutputColumn, Plan, Query } from '../plan/plan.js';
import { invalidSql } from '../text/errors.js';
import { builtInName, only, refuse, required, valueFunctionName } from '../text/tree.js';
import { bindExpression } from './expressions.js';
import type { Binding, Scope } from './scope.js';

const MAX_COLUMNS = 1664;

export interface Target {
  readonly name: string;
  readonly expression: Expression;
  readonly isRest?: boolean | undefined;
}

export function bindTargets(nodes: readonly Node[] | undefined, scope: Scope): Target[] {
  const { parsed } = scope.binding;
  const targets = (nodes ?? []).flatMap((node): Target[] => {
    const { name, val, location } = 'ResTarget' in node ? only(node.ResTarget, 'name', 'val') : refuse(node);
    const value = required(val);
    const fields = ('ColumnRef' in value && value.ColumnRef.fields) || [];
    if (fields.some((field) => 'A_Star' in field)) {
      return parsed.at(location, () => everyColumn(fields.slice(0, -1), scope, location));
    }
    const expression = bindExpression(value, scope);
    return [
      {
        name:
          name === undefined
            ? (nameOf(value, expression, scope.binding) ?? lastResortOf(value))
            : parsed.name(name, location, true).text,
        expression,
      },
    ];
  });
  if (targets.length === 0) throw invalidSql('SELECT needs at least one column', 'For example: SELECT * FROM pets');
  if (targets.length > MAX_COLUMNS) {
    throw new ShardwellError('limit_exceeded', `A result may have ${MAX_COLUMNS} columns`);
  }
  return targets;
}

function everyColumn(qualifiers: readonly Node[], scope: Scope, location: number | undefined): Target[] {
  const [table, ...more] = scope.binding.parsed.names(qualifiers, location);
  if (more.length > 0 || (table === undefined && scope.relation.sources.length === 0)) {
    throw invalidSql('* needs a table in FROM');
  }
  const { columns } = table === undefined ? scope.relation : scope.source(table);
  return columns.map(({ name, isRest, use }) => ({ name, isRest, expression: use() }));
}

function lastResortOf(node: Node): string {
  if ('TypeCast' in node) return builtInName(node.TypeCast.typeName?.names);
  if ('A_Indirection' in node) return lastResortOf(required(node.A_Indirection.arg));
  return 'CaseExpr' in node ? 'case' : '?column?';
}

/**
 * A name that shows through a cast, a subscript or the ELSE of a CASE. A column keeps the case that it was declared in.
 */
function nameOf(node: Node | undefined, expression: Expression, binding: Binding): string | undefined {
  const { parsed } = binding;
  if (node === undefined) return undefined;
  if ('ColumnRef' in node) {
    const written = parsed.names(node.ColumnRef.fields, node.ColumnRef.location).at(-1)?.text;
    return expression.kind === 'column' && expression.name.toLowerCase() === written?.toLowerCase()
      ? expression.name
      : written;
  }
  if ('FuncCall' in node) return parsed.string(builtInName(node.FuncCall.funcname));
  if ('TypeCast' in node) return nameOf(node.TypeCast.arg, expression, binding);
  if ('CaseExpr' in node) return nameOf(node.CaseExpr.defresult, expression, binding);
  if ('A_Indirection' in node) return nameOf(node.A_Indirection.arg, expression, binding);
  if ('SubLink' in node) return binding.subqueryNames.get(node.SubLink);
  if ('SQLValueFunction' in node) return valueFunctionName(node.SQLValueFunction.op);
  if ('MinMaxExpr' in node) return node.MinMaxExpr.op === 'IS_GREATEST' ? 'greatest' : 'least';
  if ('A_Expr' in node) return node.A_Expr.kind === 'AEXPR_NULLIF' ? 'nullif' : undefined;
  if ('A_ArrayExpr' in node) return 'array';
  return 'CoalesceExpr' in node ? 'coalesce' : undefined;
}

export function projected(
  binding: Binding,
  input: Plan,
  targets: readonly Target[],
): Query & { plan: Plan & { kind: 'project' } } {
  const columns = targets.map(
    ({ name, isRest, expression }): OutputColumn => binding.newColumn({ name, isRest, type: expression.type }),
  );
  return {
    columns,
    plan: {
      kind: 'project',
      input,
      outputs: targets.map(({ expression }, place) => ({ id: columns[place].id, expression })),
    },
  };
}
