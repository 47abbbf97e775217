/** Binds INSERT. */

import type { InsertStmt, Node } from 'libpg-query';
import { counted } from '../../base/text/counted.js';
import { columnsOf } from '../catalog.js';
import { columnOf } from '../plan/expressions.js';
import type { Query } from '../plan/plan.js';
import { invalidSql, unsupported } from '../text/errors.js';
import { builtInName, itemsOf, locationOf, only } from '../text/tree.js';
import { bindOnConflict } from './on-conflict.js';
import { bindUntypedQuery, bindWith } from './query.js';
import { type Binding, type Scope, selectOf } from './scope.js';
import { projected } from './targets.js';
import {
  assignmentsOf,
  bindReturning,
  type Column,
  columnsNamed,
  givenValueOf,
  nameOf,
  tableOf,
  targetOf,
  type Write,
} from './writes.js';

export function bindInsert(
  binding: Binding,
  statement: InsertStmt,
  schema = tableOf(binding, statement.relation),
): Write {
  if (schema.definition.documents === undefined) binding.quotedTexts.forbid();
  const { cols, selectStmt, onConflictClause, returningClause, withClause, relation } = only(
    statement,
    'relation',
    'cols',
    'selectStmt',
    'onConflictClause',
    'returningClause',
    'withClause',
    'override',
  );
  const [scope, name] = [bindWith(withClause, binding.top), nameOf(binding, schema, relation)];
  const named = cols
    ?.map(targetOf)
    .map((target) =>
      binding.parsed.at(
        target.location,
        () => columnsNamed(schema, [binding.parsed.name(target.name, target.location)])[0].name,
      ),
    );
  const all = columnsOf(schema).filter(
    ({ isRest, name }) => !isRest && !(schema.definition.documents && ['_id', '_ver', '_ts'].includes(name)),
  );
  const columns = columnsNamed(schema, named ?? all.map(({ name }) => ({ text: name, isQuoted: true })));
  const select = selectStmt && selectOf(selectStmt);
  const isPlainList =
    select?.valuesLists !== undefined &&
    Object.keys(select).every((key) => ['valuesLists', 'limitOption', 'op'].includes(key));
  const source =
    select === undefined || isPlainList
      ? insertedValues(select?.valuesLists?.map(itemsOf), select === undefined ? [] : columns, scope)
      : insertedQuery(bindUntypedQuery(select, scope), columns, binding);
  const onConflict = onConflictClause && bindOnConflict(onConflictClause, schema, name, scope);
  return {
    verb: 'insert',
    schema,
    ...source,
    onConflict,
    returning: bindReturning(returningClause, schema, name, scope),
    readsRows: false,
  };
}

function checkCount(columns: readonly Column[], count: number): void {
  if (count === columns.length) return;
  const names = columns.map(({ name }) => name.text).join(', ');
  throw invalidSql(
    `The INSERT has ${counted(count, 'value')} for ${counted(columns.length, 'column')}`,
    columns.length === 0
      ? 'Insert a document: INSERT INTO t {a: 1, b: 2}'
      : `Give one for each of: ${names}. Or list the columns: INSERT INTO t (a, b) VALUES (1, 2)`,
  );
}

/** `(1|'a')` is two values, where there are two columns. */
function splitAtBars(node: Node): Node[] {
  const { kind, name, lexpr, rexpr } = 'A_Expr' in node ? node.A_Expr : {};
  return kind === 'AEXPR_OP' && lexpr && rexpr && builtInName(name) === '|' ? [...splitAtBars(lexpr), rexpr] : [node];
}

function insertedValues(
  lists: readonly Node[][] = [[]],
  columns: readonly Column[],
  scope: Scope,
): Pick<Write, 'query' | 'destinations'> {
  const { binding } = scope;
  const rows = lists.map((list) =>
    binding.parsed.at(list.length === 0 ? undefined : locationOf(list[0]), () => {
      const nodes = list.length === 1 && columns.length > 1 ? splitAtBars(list[0]) : list;
      checkCount(columns, nodes.length);
      return assignmentsOf(
        columns,
        nodes.map((node) => givenValueOf(node, scope)),
      );
    }),
  );
  const outputs = rows[0].values.map(({ type }) => binding.newColumn({ name: '', type }));
  return {
    destinations: rows[0].destinations,
    query: {
      columns: outputs,
      plan: { kind: 'values', columns: outputs.map(({ id }) => id), rows: rows.map(({ values }) => values) },
    },
  };
}

function insertedQuery(
  query: Query,
  columns: readonly Column[],
  binding: Binding,
): Pick<Write, 'query' | 'destinations'> {
  if (query.columns.some(({ isRest }) => isRest)) {
    throw unsupported('INSERT from SELECT * of a document table', 'List the columns.');
  }
  checkCount(columns, query.columns.length);
  const { destinations, values } = assignmentsOf(columns, query.columns.map(columnOf));
  return {
    destinations,
    query: projected(
      binding,
      query.plan,
      values.map((expression) => ({ name: '', expression })),
    ),
  };
}
