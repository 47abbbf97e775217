/**
 * What INSERT, UPDATE and DELETE have in common. Each becomes a query that gives the rows to write, as stored cells.
 */

import type { Node, RangeVar, ResTarget, ReturningClause } from 'libpg-query';
import type { Schema } from '../../catalog/schema.js';
import type { Field } from '../../types/field.js';
import { columnNamed, columnsOf, findColumn, type TableColumn } from '../catalog.js';
import { call, constant, converted, typed } from '../plan/expressions.js';
import type { ColumnId, Expression, Query } from '../plan/plan.js';
import { WHOLE_DOCUMENT } from '../text/dialects.js';
import { invalidSql, unsupported } from '../text/errors.js';
import type { Name } from '../text/names.js';
import { only, refuse, required } from '../text/tree.js';
import { jsonOfValue } from '../values/convert.js';
import { cellWriterOf, typeOfField } from '../values/fields.js';
import { ANY, JSON_TYPE, JsonValue, type SqlType } from '../values/types.js';
import { bindExpression } from './expressions.js';
import { tableNameOf } from './from.js';
import { type Binding, type Relation, type Scope, scopeColumnsOf } from './scope.js';
import { bindTargets, type Target } from './targets.js';

/** What a statement gives a value to: a field, or the members of a document. */
export type Destination = Field | 'document';

/** Stands for DEFAULT among cells, none of which is a boolean. */
export const USE_DEFAULT = false;

/** Expressions over the values of a table's row, which stand in the order of `columnsOf`. */
export interface OverRow<Part> {
  readonly layout: readonly ColumnId[];
  readonly part: Part;
}

export interface Assignments {
  readonly destinations: readonly Destination[];
  readonly values: readonly Expression[];
}

export interface OnConflict {
  /** The fields of each unique key that it applies to. */
  readonly keys: readonly (readonly number[])[];
  /** Over the stored row, and then the one that was to be inserted. */
  readonly update: OverRow<Assignments & { readonly condition: Expression | undefined }> | undefined;
}

export interface Write {
  readonly verb: 'insert' | 'update' | 'delete';
  readonly schema: Schema;
  /**
   * Except in an insert, its rows start with the stored row: its key, its expiry and its cells. Then comes a value for
   * each destination.
   */
  readonly query: Query;
  readonly destinations: readonly Destination[];
  readonly returning: OverRow<readonly Target[]> | undefined;
  readonly onConflict?: OnConflict | undefined;
  /** Otherwise the stored row is only its key. */
  readonly readsRows: boolean;
}

export interface Column {
  readonly name: Name;
  /** Absent for a document, or a member of one. */
  readonly declared: TableColumn | undefined;
}

const CELL: SqlType = { kind: 'unknown' };

export function columnsNamed(schema: Schema, names: readonly Name[]): Column[] {
  const { documents } = schema.definition;
  const columns = names.map((name) => ({
    name,
    declared: name.text === WHOLE_DOCUMENT ? undefined : (documents ? findColumn : columnNamed)(schema, name),
  }));
  for (const [place, { name, declared }] of columns.entries()) {
    if (
      columns
        .slice(0, place)
        .some((other) => (declared ? other.declared?.field.id === declared.field.id : other.name.text === name.text))
    ) {
      throw invalidSql(`Column [${name.text}] is given twice`);
    }
    if (documents !== undefined && (declared?.name === '_ver' || declared?.name === '_ts')) {
      throw invalidSql(`[${declared.name}] is set by the server`);
    }
  }
  return columns;
}

/** `undefined` is DEFAULT. The members of a document come last, as one. */
export function assignmentsOf(columns: readonly Column[], given: readonly (Expression | undefined)[]): Assignments {
  const [destinations, values]: [Destination[], Expression[]] = [[], []];
  const members = columns.flatMap(({ name, declared }, place) =>
    declared === undefined ? [{ name: name.text, value: given[place] ?? constant(ANY, null) }] : [],
  );
  for (const [place, { declared }] of columns.entries()) {
    if (declared === undefined) continue;
    destinations.push(declared.field);
    values.push(given[place] === undefined ? constant(CELL, USE_DEFAULT) : cellOf(declared.field, given[place]));
  }
  return members.length === 0
    ? { destinations, values }
    : { destinations: [...destinations, 'document'], values: [...values, documentOf(members)] };
}

export function cellOf(field: Field, given: Expression): Expression {
  if (given.kind === 'constant' && given.value === null) return constant(CELL, null);
  const write = cellWriterOf(field, given.type);
  if (given.kind === 'constant') return constant(CELL, write(given.value));
  return call(
    `store in ${field.name}`,
    { parameters: [given.type], result: CELL, apply: (values) => write(values[0]) },
    [given],
  );
}

function documentOf(members: readonly { name: string; value: Expression }[]): Expression {
  if (members[0].name === WHOLE_DOCUMENT) return converted(members[0].value, JSON_TYPE);
  const operands = members.map(({ value }) =>
    value.kind === 'parameter' && value.isList ? converted(value, JSON_TYPE) : typed(value),
  );
  const parameters = operands.map(({ type }) => type);
  return call(
    'document',
    {
      parameters,
      result: JSON_TYPE,
      takesNulls: true,
      apply: (values) =>
        new JsonValue(
          new Map(
            values.map((value, place) => [
              members[place].name,
              value === null ? null : jsonOfValue(parameters[place], value),
            ]),
          ),
        ),
    },
    operands,
  );
}

export function givenValueOf(node: Node, scope: Scope): Expression | undefined {
  return 'SetToDefault' in node ? undefined : bindExpression(node, scope);
}

export function targetOf(node: Node): ResTarget {
  return 'ResTarget' in node ? only(node.ResTarget, 'name', 'val') : refuse(node);
}

/** A row of the table under a name, whose values are handed in rather than scanned. */
export function rowOf(binding: Binding, schema: Schema, name: string): Omit<Relation, 'plan'> & { layout: ColumnId[] } {
  const own = columnsOf(schema).map(({ name, field, isRest }) =>
    binding.newColumn({ name, isRest, type: typeOfField(field) }),
  );
  const columns = scopeColumnsOf(own);
  return { layout: own.map(({ id }) => id), columns, sources: [{ name, columns }] };
}

export function nameOf({ parsed }: Binding, schema: Schema, relation: RangeVar | undefined): string {
  return relation?.alias === undefined ? schema.definition.name : parsed.name(relation.alias.aliasname).text;
}

export function bindReturning(
  clause: ReturningClause | undefined,
  schema: Schema,
  name: string,
  scope: Scope,
): Write['returning'] {
  if (clause === undefined) return undefined;
  const row = rowOf(scope.binding, schema, name);
  const targets = bindTargets(only(clause, 'exprs').exprs, scope.inner(row));
  return { layout: row.layout, part: targets.map((target) => ({ ...target, expression: typed(target.expression) })) };
}

export function tableOf(binding: Binding, relation: RangeVar | undefined): Schema {
  return binding.parsed.at(relation?.location, () => binding.catalog.table(tableNameOf(binding, relation)));
}

export function bindSet(nodes: readonly Node[] | undefined, schema: Schema, scope: Scope): Assignments {
  const { parsed } = scope.binding;
  const targets = (nodes ?? []).map(targetOf);
  const names = targets.map(({ name, location }) =>
    parsed.at(location, () => columnsNamed(schema, [parsed.name(name, location)])[0].name),
  );
  const values = targets.map(({ val }) => {
    const node = required(val);
    if (!('MultiAssignRef' in node)) return givenValueOf(node, scope);
    const { source, colno = 1, ncolumns } = node.MultiAssignRef;
    if (source === undefined || !('RowExpr' in source) || source.RowExpr.args?.length !== ncolumns) {
      throw unsupported('SET (a, b) with anything but a list of as many values');
    }
    return givenValueOf(required(source.RowExpr.args)[colno - 1], scope);
  });
  return parsed.at(targets[0].location, () => assignmentsOf(columnsNamed(schema, names), values));
}
