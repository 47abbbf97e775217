/** CREATE TABLE ... AS: an empty table, and then an INSERT of the query's rows. */

import type { CreateTableAsStmt } from 'libpg-query';
import { checkFieldName, quotedName } from '../../base/names.js';
import { counted } from '../../base/text/counted.js';
import { madeStrict } from '../../catalog/field-spec.js';
import type { Field } from '../../types/field.js';
import { textOf } from '../bind/checks.js';
import { tableNameOf, withNames } from '../bind/from.js';
import { selectOf } from '../bind/scope.js';
import { type DeclaredType, fieldOfType } from '../bind/types.js';
import type { ColumnId, OutputColumn, Plan } from '../plan/plan.js';
import { inputsOf } from '../plan/walk.js';
import { done, type Result } from '../result.js';
import { unsupported } from '../text/errors.js';
import { is, type Token } from '../text/lexer.js';
import { only, required } from '../text/tree.js';
import { isDocumentTime } from '../values/fields.js';
import type { SqlType } from '../values/types.js';
import type { Definer } from './columns.js';
import { emptyTable, HIDDEN_KEY, tableExists } from './create-table.js';

const TYPE_NAMES: Partial<Record<SqlType['kind'], string>> = { integer: 'bigint', unknown: 'text' };

export async function createTableAs({ run, binding }: Definer, statement: CreateTableAsStmt): Promise<Result> {
  const { query, into, objtype, if_not_exists } = only(statement, 'query', 'into', 'objtype', 'if_not_exists');
  if (objtype !== 'OBJECT_TABLE') throw unsupported('CREATE MATERIALIZED VIEW');
  const { rel, colNames, skipData } = only(required(into), 'rel', 'colNames', 'onCommit', 'skipData');
  const [name, sql] = [tableNameOf(binding, rel), queryTextOf(binding.parsed.tokens)];
  const { plan, columns } = binding.bindQuery(selectOf(required(query)), binding.top);
  const fields = withNames(columns, { colnames: colNames }, binding).map((column, id) => fieldFor(column, plan, id));
  const known = run.catalog.find(name)?.definition.name;
  if (known !== undefined || !(await run.rpc('create', { ...emptyTable(name.text, fields), ...HIDDEN_KEY }))) {
    if (if_not_exists) return done(`Table ${known ?? name.text} exists already`);
    throw tableExists(known ?? name.text);
  }
  const count = skipData ? 0 : await run.rpc('statement', `INSERT INTO ${quotedName(name.text)} ${sql};`);
  return done(`Table ${name.text} created with ${counted(count, 'row')}`, count);
}

function queryTextOf(tokens: readonly Token[]): string {
  if (tokens.some(({ kind }) => kind === 'parameter')) {
    throw unsupported('A parameter in CREATE TABLE ... AS', 'Use CREATE TABLE, and then INSERT ... SELECT.');
  }
  const saysData = is(tokens.at(-1), 'DATA') && is(tokens.at(-2), 'WITH');
  return textOf(tokens.slice(tokens.findIndex((token) => is(token, 'AS')) + 1, saysData ? -2 : undefined));
}

/** A column that is only copied keeps its type, but not its default or constraints. */
function fieldFor(column: OutputColumn, plan: Plan, id: number): Field {
  const { name, type, isRest } = column;
  if (isRest) throw unsupported('CREATE TABLE ... AS SELECT * of a document table', 'List the columns.');
  checkFieldName(name);
  const source = sourceOf(plan, column.id) ?? (type.kind === 'stored' ? type.field : undefined);
  return source === undefined || source.id < 0 || isDocumentTime(source)
    ? fieldOfType(declarationOf(type), name, id)
    : madeStrict({ ...source, id, name, presence: 'nullable', fill: undefined, missing: undefined });
}

function sourceOf(plan: Plan, id: ColumnId): Field | undefined {
  if (plan.kind === 'scan') {
    return plan.columns.find((column) => column.id === id && column.operand === column.field.id)?.field;
  }
  const outputs = plan.kind === 'project' ? plan.outputs : plan.kind === 'aggregate' ? plan.keys : [];
  const expression = outputs.find((output) => output.id === id)?.expression;
  if (expression !== undefined && expression.kind !== 'column') return undefined;
  return inputsOf(plan)
    .map((input) => sourceOf(input, expression?.id ?? id))
    .find((field) => field !== undefined);
}

function declarationOf(type: SqlType): DeclaredType {
  if (type.kind === 'array') return { ...declarationOf(type.element), isArray: true };
  return {
    name: type.kind === 'stored' ? type.field.type : (TYPE_NAMES[type.kind] ?? type.kind),
    modifiers: [],
    isArray: false,
  };
}
