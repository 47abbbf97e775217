/** SQL's names for types: what each means in a cast, and which field it makes in a table. */

import type { Node, TypeName } from 'libpg-query';
import { didYouMean, excerpt, ShardwellError } from '../../base/errors.js';
import { parseFieldSpec } from '../../catalog/field-spec.js';
import { MAX_CHARACTER_BYTES } from '../../types/families/text-types.js';
import type { Field, TypeName as StoredType } from '../../types/field.js';
import { isText, isTypeName, TYPES } from '../../types/types.js';
import { NO_TYPE } from '../text/dialects.js';
import { invalidSql, unsupported } from '../text/errors.js';
import type { Parsed } from '../text/postgres.js';
import { builtInName, only, refuse } from '../text/tree.js';
import { boundedTypeOf, isDocumentTime } from '../values/fields.js';
import { arrayOf, type SqlType } from '../values/types.js';

/** Of two types with one name, the first is the one that it declares. */
const FIELD_TYPES = new Map(
  Object.keys(TYPES)
    .filter(isTypeName)
    .flatMap((type) => TYPES[type].sql.names.map((name) => [name, type] as const))
    .toReversed(),
);

export interface DeclaredType {
  readonly name: string;
  readonly modifiers: readonly string[];
  readonly isArray: boolean;
}

export function declaredTypeOf(parsed: Parsed, given: TypeName): DeclaredType {
  const { names, typmods = [], arrayBounds = [] } = only(given, 'names', 'typmods', 'typemod', 'arrayBounds');
  if (arrayBounds.length > 1) throw unsupported('An array of arrays', 'Use JSON.');
  const modifierOf = (node: Node): string => {
    if ('ColumnRef' in node) return parsed.names(node.ColumnRef.fields, node.ColumnRef.location)[0].text;
    if (!('A_Const' in node)) return refuse(node);
    return node.A_Const.sval === undefined
      ? String(node.A_Const.ival?.ival ?? 0)
      : parsed.string(node.A_Const.sval.sval);
  };
  return {
    name: parsed.string(builtInName(names)).toLowerCase(),
    modifiers: typmods.map(modifierOf),
    isArray: arrayBounds.length > 0,
  };
}

/** It is nullable, and has no default. */
export function fieldOfType({ name, modifiers, isArray }: DeclaredType, column: string, id: number): Field {
  if (name === NO_TYPE || name === 'any') return { ...parseFieldSpec(`${column}:json`, id), isUntyped: true };
  const type = FIELD_TYPES.get(name);
  if (type === undefined) {
    throw new ShardwellError(
      'unsupported',
      `The type ${excerpt(name)} is not supported`,
      didYouMean(name, FIELD_TYPES.keys()),
    );
  }
  const field = parseFieldSpec(`${column}:${specOf(name, type, modifiers)}${isArray ? '[]' : ''}:strict:nullable`, id);
  return type === 'varchar' && !isArray && modifiers.length > 0 ? { ...field, bound: Number(modifiers[0]) } : field;
}

function specOf(name: string, type: StoredType, modifiers: readonly string[]): string {
  if (type === 'enum') {
    if (!modifiers.some((label) => /[,)]|^\s|\s$/.test(label))) return `enum(${modifiers.join()})`;
    throw invalidSql('A label cannot hold "," or ")", or have outer spaces');
  }
  const { sizing, sql } = TYPES[type];
  if (modifiers.length > 0 && sizing === undefined) throw unsupported(`${name} with a size or unit`);
  return sql.specOf?.(modifiers.map(Number)) ?? [type, ...modifiers].join(':');
}

export function castTypeOf(declared: DeclaredType): SqlType {
  const { name, modifiers, isArray } = declared;
  if (isArray) return arrayOf(castTypeOf({ ...declared, isArray: false }));
  // Unlike a column, a cast may round to tens or hundreds.
  if (FIELD_TYPES.get(name) === 'decimal' && modifiers.length > 0) {
    const [precision, scale = 0] = modifiers.map(Number);
    return { kind: 'decimal', precision, scale };
  }
  const type = boundedTypeOf(fieldOfType(declared, 'value', 0));
  return name === 'timestamp' && type.kind === 'timestamp' ? { ...type, isZoned: false } : type;
}

export function quoted(text: string): string {
  return `'${text.replaceAll("'", "''")}'`;
}

/** As CREATE TABLE would declare it. */
export function sqlTypeOf(field: Field): string {
  const { type, bound, element, labels, isUntyped } = field;
  if (isUntyped) return 'any';
  if (isDocumentTime(field)) return 'bigint';
  if (type === 'array' && element !== undefined) {
    const item =
      element.type === 'varchar' ? { ...element, bound: Math.ceil(element.length / MAX_CHARACTER_BYTES) } : element;
    return `${sqlTypeOf(item)}[]`;
  }
  if (bound !== undefined && isText(field)) return `varchar(${bound})`;
  const { sql, sizing } = TYPES[type];
  const modifiers = labels?.map(quoted) ?? (sql.sizesOf ?? sizing?.sizesOf)?.(field) ?? [];
  return modifiers.length === 0 ? sql.names[0] : `${sql.names[0]}(${modifiers})`;
}
