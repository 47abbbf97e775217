import type { Schema } from '../../catalog/schema.js';
import type { Check } from '../../catalog/table.js';
import { textOf } from '../bind/checks.js';
import { columnsOf } from '../catalog.js';
import { is, tokensOf } from '../text/lexer.js';
import { oneNamed } from '../text/names.js';

/** A check as it would be declared, with the names that its columns have today. */
export function checkText(schema: Schema, { sql, columns }: Check): string {
  const tokens = [...tokensOf(sql)];
  const renamed = tokens.map((token, place) => {
    const isColumn =
      (token.kind === 'word' || token.kind === 'name') &&
      !is(tokens[place + 1], '(') &&
      !is(tokens[place - 1], '.', '::');
    const column = isColumn
      ? oneNamed(columns, { text: token.text, isQuoted: token.kind === 'name' }, ([name]) => name)
      : undefined;
    // A stored check may have a text in double quotes, which beside quoted names would be read as one.
    const isText = isColumn && token.isDoubleQuoted && column === undefined && !schema.definition.documents;
    if (isText) return { ...token, kind: 'string' as const };
    const name = columnsOf(schema).find(({ field }) => field.id === column?.[1])?.name;
    return name === undefined || name === column?.[0] ? token : { ...token, kind: 'name' as const, text: name };
  });
  return `CHECK (${textOf(renamed)})`;
}
