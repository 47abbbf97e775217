/** Binds a whole query: WITH, and then a SELECT, VALUES or a set operation. */

import type { CommonTableExpr, SelectStmt, WithClause } from 'libpg-query';
import { columnOf, converted, inCommonType, typed } from '../plan/expressions.js';
import type { Expression, OutputColumn, Plan, Query, SetPlan, Shared } from '../plan/plan.js';
import { sorted } from '../plan/rewrite.js';
import { freeColumnsOf, inputsOf, isVolatilePlan } from '../plan/walk.js';
import { invalidSql } from '../text/errors.js';
import { is } from '../text/lexer.js';
import { itemsOf, only, refuse, required } from '../text/tree.js';
import { commonType } from '../values/type-names.js';
import type { SqlType } from '../values/types.js';
import { bindExpression } from './expressions.js';
import { NO_TABLES, withNames } from './from.js';
import { lockingRefused } from './locking.js';
import { type Binding, type NamedQuery, type Scope, scopeColumnsOf, selectOf } from './scope.js';
import { bindOrder, bindSelect, withLimit } from './select.js';
import { projected } from './targets.js';

const OPERATIONS = { SETOP_UNION: 'union', SETOP_INTERSECT: 'intersect', SETOP_EXCEPT: 'except' } as const;

export function bindQuery(statement: SelectStmt, outer: Scope): Query {
  const query = bindUntypedQuery(statement, outer);
  // A quoted literal is a text as it is.
  return { ...query, columns: query.columns.map((column) => ({ ...column, type: typed(columnOf(column)).type })) };
}

/** Leaves the type of a column of quoted literals to the caller. */
export function bindUntypedQuery(statement: SelectStmt, outer: Scope): Query {
  only(
    statement,
    'distinctClause',
    'targetList',
    'fromClause',
    'whereClause',
    'groupClause',
    'havingClause',
    'windowClause',
    'valuesLists',
    'sortClause',
    'limitOffset',
    'limitCount',
    'limitOption',
    'lockingClause',
    'withClause',
    'op',
    'all',
    'larg',
    'rarg',
  );
  const scope = bindWith(statement.withClause, outer);
  if (statement.valuesLists === undefined && statement.larg === undefined) return bindSelect(statement, scope);
  if (statement.lockingClause !== undefined) throw lockingRefused('VALUES or a set operation');
  const { plan, columns } = statement.larg === undefined ? bindValues(statement, scope) : bindSet(statement, scope);
  const targets = columns.map((column) => ({ name: column.name, expression: columnOf(column) }));
  const order = bindOrder(statement, targets, scope.inner({ sources: [], columns: scopeColumnsOf(columns) }));
  return { plan: withLimit(sorted(plan, order), statement, scope), columns };
}

function bindValues({ valuesLists = [] }: SelectStmt, scope: Scope): Query {
  const given = valuesLists.map((list) => itemsOf(list).map((node) => bindExpression(node, scope.withCalls({}))));
  if (given.some(({ length }) => length !== given[0].length)) {
    throw invalidSql('The rows of VALUES must all have as many values');
  }
  const byColumn = given[0].map((_, place) => inCommonType(given.map((row) => row[place])));
  const columns = byColumn.map(([{ type }], place) => scope.binding.newColumn({ name: `column${place + 1}`, type }));
  const rows = given.map((_, row) => byColumn.map((values): Expression => values[row]));
  return { plan: { kind: 'values', columns: columns.map(({ id }) => id), rows }, columns };
}

function bindSet(statement: SelectStmt, scope: Scope): Query {
  const sides = [statement.larg, statement.rarg].map((side) => bindUntypedQuery(required(side), scope));
  checkWidths(sides[0], sides[1]);
  const types = sides[0].columns.map(({ type }, place) => commonType([type, sides[1].columns[place].type]));
  return combined(statement, scope.binding, sides, types);
}

function checkWidths(left: Query, right: Query): void {
  if (left.columns.length === right.columns.length) return;
  throw invalidSql(
    `The two sides have ${left.columns.length} and ${right.columns.length} columns, and must have as many`,
  );
}

function combined(
  { op, all }: SelectStmt,
  binding: Binding,
  sides: readonly Query[],
  types: readonly SqlType[],
): Query & { plan: SetPlan } {
  const [left, right] = sides.map(({ plan, columns }) => {
    const targets = columns.map((column, place) => ({
      name: column.name,
      expression: converted(columnOf(column), types[place]),
    }));
    return projected(binding, plan, targets).plan;
  });
  const columns = sides[0].columns.map((column, place) => binding.newColumn({ ...column, type: types[place] }));
  const operation = OPERATIONS[op === undefined || op === 'SETOP_NONE' ? 'SETOP_UNION' : op];
  return {
    plan: { kind: 'set', operation, keepsDuplicates: all ?? false, left, right, columns: columns.map(({ id }) => id) },
    columns,
  };
}

export function bindWith(clause: WithClause | undefined, outer: Scope): Scope {
  const { binding } = outer;
  const queries: NamedQuery[] = [];
  for (const node of clause?.ctes ?? []) {
    const given =
      'CommonTableExpr' in node
        ? only(node.CommonTableExpr, 'ctename', 'aliascolnames', 'ctematerialized', 'ctequery')
        : refuse(node);
    const name = binding.parsed.name(given.ctename, given.location).text;
    if (queries.some((other) => other.name === name)) throw invalidSql(`WITH names [${name}] twice`);
    const scope = outer.inner(NO_TABLES, [...queries]);
    const statement = selectOf(given.ctequery);
    const query =
      clause?.recursive && statement.op === 'SETOP_UNION'
        ? bindRecursion(name, given, scope)
        : bindQuery(statement, scope);
    queries.push(
      namedQuery(binding, name, {
        ...query,
        columns: withNames(query.columns, { colnames: given.aliascolnames }, binding),
      }),
    );
  }
  return queries.length === 0 ? outer : outer.inner(NO_TABLES, queries);
}

function renewed(binding: Binding, columns: readonly OutputColumn[]): { columns: OutputColumn[]; ids: number[] } {
  const own = columns.map((column) => binding.newColumn(column));
  return { columns: own, ids: own.map(({ id }) => id) };
}

/**
 * One that the statement reads just once stands in that place, where filters can reach its scans and a LIMIT can end
 * its recursion. Not so one with `random()`, since that place may be run many times.
 */
function namedQuery(binding: Binding, name: string, query: Query): NamedQuery {
  const shared: Shared = { name, plan: query.plan, columns: query.columns.map(({ id }) => id) };
  const { tokens } = binding.parsed;
  const mentions = tokens.filter(
    ({ text }, place) => text.toLowerCase() === name.toLowerCase() && !is(tokens.at(place + 1), '.'),
  );
  const ownMentions = query.plan.kind === 'set' && query.plan.recursion !== undefined ? 2 : 1;
  const standsInPlace = mentions.length <= ownMentions + 1 && !isVolatilePlan(query.plan);
  const use = (): Query => {
    if (standsInPlace) return query;
    const { columns, ids } = renewed(binding, query.columns);
    return { plan: { kind: 'shared', shared, columns: ids }, columns };
  };
  return { name, use };
}

function bindRecursion(name: string, { ctequery, aliascolnames }: CommonTableExpr, outer: Scope): Query {
  const { binding } = outer;
  const statement = selectOf(ctequery);
  const scope = bindWith(statement.withClause, outer);
  const first = bindQuery(required(statement.larg), scope);
  const recursion = binding.newId();
  let uses = 0;
  const use = (): Query => {
    if (++uses > 1) throw invalidSql(`[${name}] may read itself only once`);
    const { columns, ids } = renewed(binding, withNames(first.columns, { colnames: aliascolnames }, binding));
    const plan: Plan = { kind: 'lastRound', recursion, columns: ids };
    return { plan, columns };
  };
  const step = bindUntypedQuery(required(statement.rarg), scope.inner(NO_TABLES, [{ name, use }]));
  if (uses === 0) return bindQuery(statement, outer);
  if (statement.sortClause ?? statement.limitCount ?? statement.limitOffset) {
    throw invalidSql('A recursion cannot have ORDER BY or LIMIT', 'Put them on the query that reads it.');
  }
  if (aggregatesLastRound(step.plan, recursion))
    throw invalidSql(`An aggregate cannot read [${name}] within [${name}]`);
  checkWidths(first, step);
  const { plan, columns } = combined(
    statement,
    binding,
    [first, step],
    first.columns.map(({ type }) => type),
  );
  return { plan: { ...plan, recursion }, columns };
}

/** It would see one round at a time, and give a row for an empty one too, so that the recursion never ends. */
function aggregatesLastRound(plan: Plan, recursion: number): boolean {
  if (plan.kind === 'aggregate' && plan.calls.length > 0) return freeColumnsOf(plan).has(recursion);
  return inputsOf(plan).some((input) => aggregatesLastRound(input, recursion));
}
