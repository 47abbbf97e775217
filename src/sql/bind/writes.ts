/** Binds INSERT, UPDATE and DELETE. Each becomes a query that gives the rows to write, already as stored cells. */

import type {
  DeleteStmt,
  InferClause,
  InsertStmt,
  Node,
  OnConflictClause,
  RangeVar,
  ResTarget,
  ReturningClause,
  UpdateStmt,
} from 'libpg-query';
import { excerpt } from '../../values/errors.js';
import type { Field } from '../../values/field.js';
import type { Schema } from '../../values/schema.js';
import { EXPIRY_OPERAND, isJoined, isPath, KEY_OPERAND } from '../../values/table.js';
import { columnNamed, columnsOf, findColumn, keyFieldsOf, type TableColumn } from '../catalog.js';
import { call, columnOf, constant, converted, typed } from '../plan/expressions.js';
import type { ColumnId, Expression, Query } from '../plan/plan.js';
import { filtered } from '../plan/rewrite.js';
import { counted } from '../result.js';
import { namedIndexesOf } from '../schema/index-names.js';
import type { WhereRule } from '../text/commands.js';
import { WHOLE_DOCUMENT } from '../text/dialects.js';
import { invalidSql, unsupported } from '../text/errors.js';
import { hintOf, type Name, oneNamed } from '../text/names.js';
import { builtInName, itemsOf, locationOf, only, refuse, required } from '../text/tree.js';
import { jsonOfValue } from '../values/convert.js';
import { cellWriterOf, typeOfField } from '../values/fields.js';
import { ANY, JSON_TYPE, JsonValue, type SqlType } from '../values/types.js';
import { uniqueKeysOf } from '../write/stored-rows.js';
import { bindCondition, bindExpression } from './expressions.js';
import { bindFrom, scanOf, tableNameOf, useField } from './from.js';
import { bindUntypedQuery, bindWith } from './query.js';
import { type Binding, type Relation, type Scope, scopeColumnsOf, selectOf } from './scope.js';
import { bindTargets, projected, type Target } from './targets.js';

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
  /** Except in an insert, its rows start with the stored row: its key, its expiry and its cells. Then comes a value for each destination. */
  readonly query: Query;
  readonly destinations: readonly Destination[];
  readonly returning: OverRow<readonly Target[]> | undefined;
  readonly onConflict?: OnConflict | undefined;
  /** Otherwise the stored row is only its key. */
  readonly readsRows: boolean;
}

interface Column {
  readonly name: Name;
  /** Absent for a document, or a member of one. */
  readonly declared: TableColumn | undefined;
}

const CELL: SqlType = { kind: 'unknown' };

function columnsNamed(schema: Schema, names: readonly Name[]): Column[] {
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
function assignmentsOf(columns: readonly Column[], given: readonly (Expression | undefined)[]): Assignments {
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

function givenValueOf(node: Node, scope: Scope): Expression | undefined {
  return 'SetToDefault' in node ? undefined : bindExpression(node, scope);
}

function targetOf(node: Node): ResTarget {
  return 'ResTarget' in node ? only(node.ResTarget, 'name', 'val') : refuse(node);
}

/** A row of the table under a name, whose values are handed in rather than scanned. */
function rowOf(binding: Binding, schema: Schema, name: string): Omit<Relation, 'plan'> & { layout: ColumnId[] } {
  const own = columnsOf(schema).map(({ name, field, isRest }) =>
    binding.newColumn({ name, isRest, type: typeOfField(field) }),
  );
  const columns = scopeColumnsOf(own);
  return { layout: own.map(({ id }) => id), columns, sources: [{ name, columns }] };
}

function nameOf({ parsed }: Binding, schema: Schema, relation: RangeVar | undefined): string {
  return relation?.alias === undefined ? schema.definition.name : parsed.name(relation.alias.aliasname).text;
}

function bindReturning(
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

export function bindInsert(
  binding: Binding,
  statement: InsertStmt,
  schema = tableOf(binding, statement.relation),
): Write {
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

function bindSet(nodes: readonly Node[] | undefined, schema: Schema, scope: Scope): Assignments {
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

function conflictOnPath(): Error {
  return unsupported(
    'ON CONFLICT with a member that is not declared',
    'Name declared columns, as in ON CONFLICT (_id).',
  );
}

function conflictingFields({ parsed }: Binding, schema: Schema, infer: InferClause): readonly number[] {
  const { indexElems = [], conname, location } = only(infer, 'indexElems', 'conname');
  if (conname !== undefined) return fieldsOfUnique(schema, parsed.name(conname, location));
  return indexElems.map((node) => {
    const element = 'IndexElem' in node ? only(node.IndexElem, 'name', 'ordering', 'nulls_ordering') : refuse(node);
    const name = parsed.name(element.name, location);
    if (schema.definition.documents !== undefined && findColumn(schema, name) === undefined) throw conflictOnPath();
    return columnNamed(schema, name).field.id;
  });
}

function fieldsOfUnique(schema: Schema, name: Name): readonly number[] {
  const { definition } = schema;
  const uniques = [
    ...namedIndexesOf(schema).flatMap(({ name, index, isUnique }) =>
      isUnique ? [{ name, operand: index.operand }] : [],
    ),
    ...(definition.hidesKey ? [] : [{ name: `${definition.name}_pkey`, operand: keyFieldsOf(definition) }]),
  ];
  const operand = oneNamed(uniques, name, (unique) => unique.name)?.operand;
  if (operand === undefined) {
    const hint = hintOf(
      name,
      'unique constraints',
      uniques.map((unique) => unique.name),
    );
    throw invalidSql(`There is no unique constraint [${excerpt(name.text)}]`, hint);
  }
  if (isPath(operand)) throw conflictOnPath();
  return isJoined(operand) ? operand : [operand];
}

function bindOnConflict(
  { action, infer, targetList, whereClause }: OnConflictClause,
  schema: Schema,
  name: string,
  outer: Scope,
): OnConflict {
  const { binding } = outer;
  const named = infer && conflictingFields(binding, schema, infer);
  if (named === undefined && schema.definition.indexes.some(({ unique, operand }) => unique && isPath(operand))) {
    throw conflictOnPath();
  }
  const keys = uniqueKeysOf(schema).filter(
    (key) => named === undefined || (key.length === named.length && key.every((id) => named.includes(id))),
  );
  if (named !== undefined && keys.length === 0) {
    throw invalidSql('ON CONFLICT must name the columns of the primary key, or of a unique index');
  }
  if (action !== 'ONCONFLICT_UPDATE') return { keys, update: undefined };
  if (named === undefined) {
    throw invalidSql(
      'DO UPDATE needs the columns that conflict',
      'For example: ON CONFLICT (id) DO UPDATE SET n = excluded.n',
    );
  }
  const [stored, excluded] = [rowOf(binding, schema, name), rowOf(binding, schema, 'excluded')];
  const scope = outer.inner({ columns: stored.columns, sources: [...stored.sources, ...excluded.sources] });
  return {
    keys,
    update: {
      layout: [...stored.layout, ...excluded.layout],
      part: { ...bindSet(targetList, schema, scope), condition: bindCondition(whereClause, scope) },
    },
  };
}

export function bindChange(
  binding: Binding,
  statement: UpdateStmt & DeleteStmt,
  verb: 'update' | 'delete',
  whereRule: WhereRule,
): Write {
  const { relation, targetList, whereClause, fromClause, usingClause, returningClause, withClause } = statement;
  const schema = tableOf(binding, relation);
  if (whereClause === undefined && (whereRule === 'both' || whereRule === verb)) {
    throw invalidSql(`${verb.toUpperCase()} needs a WHERE`, `To ${verb} every row, write WHERE true.`);
  }
  const outer = bindWith(withClause, binding.top);
  const target = scanOf(binding, schema, relation?.alias);
  const from = bindFrom(fromClause ?? usingClause, outer, target);
  const scope = outer.inner(from);
  const plan = filtered(from.plan, bindCondition(whereClause, scope));
  const { destinations, values } =
    verb === 'update' ? bindSet(targetList, schema, scope) : { destinations: [], values: [] };
  const readsRows =
    verb === 'update' ||
    returningClause !== undefined ||
    binding.catalog.referrersOf(schema.definition.name).length > 0;
  const fields = readsRows ? [schema.fieldOf(EXPIRY_OPERAND), ...schema.layout.places.map(({ field }) => field)] : [];
  const stored = [schema.fieldOf(KEY_OPERAND), ...fields].map((field) => useField(binding, target.plan, field, true));
  const query = projected(
    binding,
    plan,
    [...stored, ...values].map((expression) => ({ name: '', expression })),
  );
  return {
    verb,
    schema,
    query,
    destinations,
    readsRows,
    returning: bindReturning(returningClause, schema, nameOf(binding, schema, relation), outer),
  };
}
