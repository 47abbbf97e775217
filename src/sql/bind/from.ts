/** Binds FROM: tables, subqueries, functions and joins. */

import type { Alias, JoinExpr, Node, RangeFunction, RangeVar } from 'libpg-query';
import { excerpt, ShardwellError } from '../../base/errors.js';
import type { Schema } from '../../catalog/schema.js';
import { KEY_OPERAND } from '../../catalog/table.js';
import type { Field } from '../../types/field.js';
import { columnsOf, keyFieldsOf, unknownColumn } from '../catalog.js';
import { resolveTableFunction } from '../functions/resolve.js';
import { coalesce, converted, inCommonType, logical, operator } from '../plan/expressions.js';
import type { Expression, OutputColumn, Plan, Query, ScanPlan } from '../plan/plan.js';
import { filtered, innerJoins, outerJoin } from '../plan/rewrite.js';
import { freeColumnsOf, providedBy } from '../plan/walk.js';
import { invalidSql, unsupported } from '../text/errors.js';
import { allNamed, type Name, oneNamed } from '../text/names.js';
import { builtInName, itemsOf, locationOf, only, refuse, required } from '../text/tree.js';
import { typeOfField } from '../values/fields.js';
import { INTEGER } from '../values/types.js';
import { bindCondition, bindExpression } from './expressions.js';
import {
  type Binding,
  memberOf,
  type Relation,
  type Scope,
  type ScopeColumn,
  scopeColumnsOf,
  selectOf,
} from './scope.js';

const MAX_TABLES = 128;

export const NO_TABLES: Relation = { plan: { kind: 'values', columns: [], rows: [[]] }, sources: [], columns: [] };

/** `first` is the table that a write changes. */
export function bindFrom(nodes: readonly Node[] | undefined, scope: Scope, first?: Relation): Relation {
  let relation = first;
  for (const node of nodes ?? []) {
    const next = bindItem(node, scope, relation ?? NO_TABLES);
    relation =
      relation === undefined ? next : { ...sideBySide(relation, next), plan: crossed(relation.plan, next.plan) };
  }
  return relation ?? NO_TABLES;
}

function sideBySide(left: Omit<Relation, 'plan'>, right: Omit<Relation, 'plan'>): Omit<Relation, 'plan'> {
  const repeated = right.sources.find(({ name }) => name !== '' && left.sources.some((other) => other.name === name));
  if (repeated !== undefined) {
    throw invalidSql(`Table [${repeated.name}] is named twice`, 'Give one of them another name with AS.');
  }
  if (left.sources.length + right.sources.length > MAX_TABLES) {
    throw new ShardwellError('limit_exceeded', `FROM may have ${MAX_TABLES} tables`);
  }
  return { sources: [...left.sources, ...right.sources], columns: [...left.columns, ...right.columns] };
}

function dependsOn(right: Plan, left: Plan): boolean {
  const free = freeColumnsOf(right);
  return free.size > 0 && providedBy(left).some((id) => free.has(id));
}

function crossed(left: Plan, right: Plan): Plan {
  return dependsOn(right, left) ? { kind: 'lateral', left, right, keepsLeft: false } : innerJoins([left, right]);
}

/** `before` is what a LATERAL subquery, or a function, may read. */
function bindItem(node: Node, scope: Scope, before: Omit<Relation, 'plan'>): Relation {
  return scope.binding.parsed.at(locationOf(node), () => {
    if ('RangeVar' in node) return named(node.RangeVar, scope);
    if ('JoinExpr' in node) return join(node.JoinExpr, scope, before);
    if ('RangeFunction' in node) return tableFunction(node.RangeFunction, scope.inner(before));
    if (!('RangeSubselect' in node)) return refuse(node);
    const { lateral, subquery, alias } = node.RangeSubselect;
    return aliased(
      derived(scope.binding.bindQuery(selectOf(subquery), lateral ? scope.inner(before) : scope), '', true),
      alias,
      scope.binding,
    );
  });
}

export function tableNameOf({ parsed }: Binding, given: RangeVar | undefined): Name {
  const { relname, location, relpersistence } = only(required(given), 'relname', 'inh', 'relpersistence', 'alias');
  if (relpersistence !== 'p') throw unsupported('A temporary or unlogged table');
  return parsed.name(relname, location);
}

function named(given: RangeVar, scope: Scope): Relation {
  const { binding } = scope;
  const name = tableNameOf(binding, given);
  const query = scope.query(name);
  return query === undefined
    ? scanOf(binding, binding.catalog.table(name), given.alias)
    : aliased(derived(query.use(), query.name), given.alias, binding);
}

export function useField(binding: Binding, scan: ScanPlan, field: Field, isCell = false): Expression {
  const known = scan.columns.find((column) => column.operand === field.id && column.isCell === isCell);
  const column = known ?? { id: binding.newId(), operand: field.id, field, isCell };
  if (known === undefined) scan.columns.push(column);
  return { kind: 'column', id: column.id, name: field.name, type: typeOfField(field) };
}

export function scanOf(binding: Binding, schema: Schema, alias: Alias | undefined): Relation & { plan: ScanPlan } {
  const { definition } = schema;
  const name = alias === undefined ? definition.name : binding.parsed.name(alias.aliasname).text;
  const plan: ScanPlan = { kind: 'scan', schema, alias: name, columns: [], conditions: [] };
  const columnOf = (field: Field): ScopeColumn => ({ name: field.name, use: () => useField(binding, plan, field) });
  const columns = columnsOf(schema).map(({ field, ...column }) => ({ ...columnOf(field), ...column }));
  const key = keyFieldsOf(definition).map((id) => columnOf(schema.fieldOf(id)));
  const recordKey = key.length > 1 ? columnOf(schema.fieldOf(KEY_OPERAND)) : key.at(0);
  const renamed = withNames(columns, alias, binding);
  return { plan, columns: renamed, sources: [{ name, columns: renamed, key, recordKey, scan: plan }] };
}

function derived({ plan, columns }: Query, name: string, isSubquery = false): Relation {
  const own = scopeColumnsOf(columns);
  return { plan, columns: own, sources: [{ name, columns: own, isSubquery }] };
}

export function withNames<Column extends { readonly name: string }>(
  columns: readonly Column[],
  alias: Alias | undefined,
  { parsed }: Binding,
): Column[] {
  const names = parsed.names(alias?.colnames);
  if (names.length > columns.length) throw invalidSql(`${names.length} names are given for ${columns.length} columns`);
  return columns.map((column, place) => ({ ...column, name: names.at(place)?.text ?? column.name }));
}

function aliased(relation: Relation, alias: Alias | undefined, binding: Binding): Relation {
  if (alias === undefined) return relation;
  const columns = withNames(relation.columns, alias, binding);
  const isSubquery = relation.sources.some((source) => source.isSubquery || source.scan !== undefined);
  const name = binding.parsed.name(alias.aliasname).text;
  return { plan: relation.plan, columns, sources: [{ name, columns, isSubquery }] };
}

function tableFunction(given: RangeFunction, scope: Scope): Relation {
  const { binding } = scope;
  const { functions, ordinality, alias } = only(given, 'functions', 'lateral', 'ordinality', 'alias');
  const [node] = itemsOf(required(functions)[0]);
  const { funcname, args = [] } =
    'FuncCall' in node ? only(node.FuncCall, 'funcname', 'args', 'funcformat') : refuse(node);
  const [name, operands] = [
    binding.parsed.string(builtInName(funcname)),
    args.map((argument) => bindExpression(argument, scope)),
  ];
  const source = resolveTableFunction(
    name,
    operands.map(({ type }) => type),
  );
  if (source === undefined) throw unsupported(`${excerpt(name)} in FROM`);
  // The one column of a function like generate_series goes by the alias.
  const nameOf = (own: string): string =>
    alias !== undefined && own === name ? binding.parsed.name(alias.aliasname).text : own;
  const declared = [...source.columns, ...(ordinality ? [{ name: 'ordinality', type: INTEGER }] : [])];
  const columns: OutputColumn[] = declared.map((column) => binding.newColumn({ ...column, name: nameOf(column.name) }));
  const plan: Plan = {
    kind: 'function',
    name,
    source,
    operands: operands.map((operand, place) => converted(operand, source.parameters[place])),
    columns: columns.map(({ id }) => id),
  };
  return aliased(derived({ plan, columns }, name), alias, binding);
}

function join(given: JoinExpr, scope: Scope, before: Omit<Relation, 'plan'>): Relation {
  const { jointype, isNatural, larg, rarg, usingClause, quals, alias } = only(
    given,
    'jointype',
    'isNatural',
    'larg',
    'rarg',
    'usingClause',
    'quals',
    'alias',
  );
  const left = bindItem(required(larg), scope, before);
  const right = bindItem(required(rarg), scope, {
    sources: [...before.sources, ...left.sources],
    columns: [...before.columns, ...left.columns],
  });
  const both = sideBySide(left, right);
  const names = isNatural ? commonNames(left, right) : scope.binding.parsed.names(usingClause);
  const repeated = names.find((name) => allNamed(names, name, ({ text }) => text).length > 1);
  if (repeated !== undefined) throw invalidSql(`The join names [${excerpt(repeated.text)}] twice`);
  const pairs = names.map((name) => [left, right].map((side) => joinColumn(side, name)));
  const on =
    pairs.length === 0
      ? bindCondition(quals, scope.inner(both))
      : logical(
          'and',
          pairs.map((pair) =>
            operator(
              '=',
              pair.map(({ use }) => use()),
            ),
          ),
        );
  const merged = pairs.map((pair): ScopeColumn => ({ name: pair[0].name, use: () => mergedColumn(jointype, pair) }));
  const columns = [...merged, ...both.columns.filter((column) => !pairs.flat().includes(column))];
  return aliased(
    { plan: joined(jointype, left.plan, right.plan, on), sources: both.sources, columns },
    alias,
    scope.binding,
  );
}

/** An inner join shows the side that needs no conversion. */
function mergedColumn(type: JoinExpr['jointype'], pair: readonly ScopeColumn[]): Expression {
  const given = pair.map(({ use }) => use());
  const [left, right] = inCommonType(given);
  if (type === 'JOIN_FULL') return coalesce([left, right]);
  return type === 'JOIN_RIGHT' || (type === 'JOIN_INNER' && given[0].type.kind !== left.type.kind) ? right : left;
}

function commonNames(left: Relation, right: Relation): Name[] {
  const names = left.columns.filter(({ isRest }) => !isRest).map(({ name }) => ({ text: name, isQuoted: false }));
  return names.filter((name) => allNamed(right.columns, name, (column) => column.name).length > 0);
}

function joinColumn({ columns }: Relation, name: Name): ScopeColumn {
  const column = oneNamed(columns, name, (known) => known.name);
  const rest = columns.filter(({ isRest }) => isRest);
  if (column === undefined && rest.length !== 1) {
    throw unknownColumn(
      name,
      columns.map((known) => known.name),
    );
  }
  return column ?? { name: name.text, use: () => memberOf(rest[0].use(), [name]) };
}

function joined(type: JoinExpr['jointype'], left: Plan, right: Plan, on: Expression | undefined): Plan {
  if (type === 'JOIN_INNER') return filtered(crossed(left, right), on);
  if (!dependsOn(right, left)) {
    return type === 'JOIN_RIGHT' ? outerJoin(right, left, false, on) : outerJoin(left, right, type === 'JOIN_FULL', on);
  }
  if (type !== 'JOIN_LEFT') throw invalidSql('The right side of a RIGHT or FULL join cannot read the left');
  return { kind: 'lateral', left, right: filtered(right, on), keepsLeft: true };
}
