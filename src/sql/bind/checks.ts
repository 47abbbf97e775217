/** A CHECK is stored as its text, and bound where it is needed. */

import { withDetails } from '../../base/errors.js';
import { quotedName } from '../../base/names.js';
import type { Schema } from '../../catalog/schema.js';
import type { Check } from '../../catalog/table.js';
import { type Catalog, columnsOf } from '../catalog.js';
import { condition } from '../plan/expressions.js';
import type { ColumnId, Expression } from '../plan/plan.js';
import { columnsIn, hasPart } from '../plan/walk.js';
import { invalidSql } from '../text/errors.js';
import { type Token, tokensOf } from '../text/lexer.js';
import { parseWithPostgres } from '../text/postgres.js';
import { required } from '../text/tree.js';
import { typeOfField } from '../values/fields.js';
import { bindExpression } from './expressions.js';
import { bindQuery } from './query.js';
import { QuotedTexts } from './quoted-texts.js';
import { Binding, scopeColumnsOf, selectOf } from './scope.js';
import { quoted } from './types.js';

interface BoundCheck {
  readonly expression: Expression;
  /** One for each of the check's columns. */
  readonly layout: readonly ColumnId[];
}

const bound = new WeakMap<Check, BoundCheck>();

export function textOf(tokens: readonly Token[]): string {
  const spell = ({ kind, text }: Token): string =>
    kind === 'string' ? quoted(text) : kind === 'name' ? quotedName(text) : text;
  return tokens
    .map((token, place) => (place > 0 && token.start > tokens[place - 1].end ? ' ' : '') + spell(token))
    .join('');
}

export async function bindCheck(catalog: Catalog, schema: Schema, check: Check, isStored = true): Promise<BoundCheck> {
  const known = bound.get(check);
  if (known !== undefined) return known;
  const { expression, layout } = await bindOnRow(catalog, schema, check, isStored);
  const result = { expression: condition(expression), layout };
  bound.set(check, result);
  return result;
}

/** Any expression on some of a table's columns. */
export async function bindOnRow(
  catalog: Catalog,
  schema: Schema,
  { sql, columns }: Pick<Check, 'sql' | 'columns'>,
  isStored = false,
): Promise<BoundCheck> {
  const parsed = await parseWithPostgres([...tokensOf(`SELECT WHERE ${sql}`)]);
  const binding = new Binding(parsed, catalog, [], bindQuery, new QuotedTexts(parsed, isStored));
  const own = columns.map(([name, id]) =>
    binding.newColumn({
      name,
      type: typeOfField(schema.fieldOf(id)),
      isRest: id === schema.definition.documents?.rest,
    }),
  );
  const scope = binding.top.inner({ columns: scopeColumnsOf(own), sources: [] });
  return {
    expression: bindExpression(required(selectOf(parsed.statement).whereClause), scope),
    layout: own.map(({ id }) => id),
  };
}

/** Whether it reads a table or takes a lock, which nothing that is worked out for each stored row may. */
export function reachesOut(expression: Expression): boolean {
  return hasPart(
    expression,
    (part) => part.kind === 'subquery' || (part.kind === 'call' && part.name.includes('advisory_')),
  );
}

export async function makeCheck(
  catalog: Catalog,
  schema: Schema,
  name: string,
  tokens: readonly Token[],
): Promise<Check> {
  const sql = textOf(tokens);
  const all = columnsOf(schema).map((column) => [column.name, column.field.id] as const);
  // A place in the stored text is none in the statement.
  const { expression, layout } = await bindCheck(catalog, schema, { name, sql, columns: all }, false).catch((error) =>
    Promise.reject(withDetails(error, { offset: tokens[0].start })),
  );
  if (reachesOut(expression)) throw invalidSql('A CHECK cannot hold a subquery or take a lock');
  const read = columnsIn([expression]);
  return { name, sql, columns: all.filter((_, place) => read.has(layout[place])) };
}
