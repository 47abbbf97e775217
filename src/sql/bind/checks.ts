/** A CHECK is stored as its text, and bound where it is needed. */

import { withDetails } from '../../values/errors.js';
import { quotedName } from '../../values/names.js';
import type { Schema } from '../../values/schema.js';
import type { Check } from '../../values/table.js';
import { type Catalog, columnsOf } from '../catalog.js';
import type { ColumnId, Expression } from '../plan/plan.js';
import { columnsIn, hasSubquery } from '../plan/walk.js';
import { invalidSql } from '../text/errors.js';
import { type Token, tokensOf } from '../text/lexer.js';
import { parseWithPostgres } from '../text/postgres.js';
import { required } from '../text/tree.js';
import { typeOfField } from '../values/fields.js';
import { bindCondition } from './expressions.js';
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
  const parsed = await parseWithPostgres([...tokensOf(`SELECT WHERE ${check.sql}`)]);
  const binding = new Binding(parsed, catalog, [], bindQuery, new QuotedTexts(parsed, isStored));
  const own = check.columns.map(([name, id]) =>
    binding.newColumn({
      name,
      type: typeOfField(schema.fieldOf(id)),
      isRest: id === schema.definition.documents?.rest,
    }),
  );
  const columns = scopeColumnsOf(own);
  const scope = binding.top.inner({ columns, sources: [] });
  const result = {
    expression: required(bindCondition(selectOf(parsed.statement).whereClause, scope)),
    layout: own.map(({ id }) => id),
  };
  bound.set(check, result);
  return result;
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
  if (hasSubquery(expression)) throw invalidSql('A CHECK cannot hold a subquery');
  const read = columnsIn([expression]);
  return { name, sql, columns: all.filter((_, place) => read.has(layout[place])) };
}
