/** SQL's names for types: what each means in a cast, and which field it makes in a table. */

import type { Node, TypeName } from 'libpg-query';
import { didYouMean, excerpt, ShardwellError } from '../../values/errors.js';
import type { Field } from '../../values/field.js';
import { parseFieldSpec } from '../../values/field-spec.js';
import { NO_TYPE } from '../text/dialects.js';
import { invalidSql, unsupported } from '../text/errors.js';
import type { Parsed } from '../text/postgres.js';
import { builtInName, only, refuse } from '../text/tree.js';
import { isDocumentTime } from '../values/cell-readers.js';
import { typeOfField } from '../values/fields.js';
import { arrayOf, type SqlType } from '../values/types.js';

/** By the field's own type: its names in SQL, as the parser gives them. The first is the one that is shown. */
const NAMES: Readonly<Record<string, string>> = {
  tinyint: 'tinyint int1',
  short: 'smallint int2 short smallserial',
  int: 'integer int4 int serial',
  long: 'bigint int8 long bigserial',
  byte: 'byte',
  float: 'real float4',
  double: 'double float8 float number',
  numeric: 'decimal numeric',
  currency: 'currency money',
  bool: 'boolean bool',
  varchar: 'varchar bpchar nvarchar',
  text: 'text string clob',
  blob: 'blob bytea binary varbinary',
  date: 'date',
  datetime: 'datetime',
  datetimems: 'datetimems',
  timestamp: 'timestamp timestamptz',
  time: 'time',
  interval: 'interval',
  uuid: 'uuid',
  ip: 'inet ip',
  ipv4: 'ipv4',
  ipv6: 'ipv6',
  json: 'json jsonb struct object',
  enum: 'enum',
  point: 'point',
  vector: 'vector',
};
const FIELD_TYPES = new Map(
  Object.entries(NAMES).flatMap(([type, names]) => names.split(' ').map((name) => [name, type])),
);
const SIZED = ['varchar', 'blob', 'numeric', 'vector', 'enum'];

/** A stored decimal is a 64-bit integer, so one without bounds needs a scale. */
const PLAIN_DECIMAL = 'numeric:19,6';
const MAX_BYTES_PER_CHARACTER = 4;
const MAX_VARCHAR_BYTES = 65_535;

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
  // Times are kept to the millisecond.
  if (modifiers.length > 0 && !SIZED.includes(type) && (type !== 'timestamp' || Number(modifiers[0]) < 3)) {
    throw unsupported(`${name} with a size or unit`);
  }
  if (type === 'enum' && modifiers.some((label) => /[,)]|^\s|\s$/.test(label))) {
    throw invalidSql('A label cannot hold "," or ")", or have outer spaces');
  }
  const bound =
    !isArray && modifiers.length > 0 && (type === 'varchar' || type === 'numeric') ? Number(modifiers[0]) : undefined;
  return { ...parseFieldSpec(`${column}:${specOf(type, modifiers)}${isArray ? '[]' : ''}:nullable`, id), bound };
}

function specOf(type: string, modifiers: readonly string[]): string {
  const [size, scale = '0'] = modifiers;
  if (type === 'vector' && size === undefined) return 'double[]';
  if (type === 'enum') return `enum(${modifiers.join()})`;
  if (type === 'numeric') return size === undefined ? PLAIN_DECIMAL : `numeric:${size},${scale}`;
  if (type === 'varchar') {
    const bytes = MAX_BYTES_PER_CHARACTER * Number(size);
    return bytes <= MAX_VARCHAR_BYTES ? `varchar:${bytes}` : 'text';
  }
  return size === undefined || type === 'timestamp' ? type : `${type}:${size}`;
}

export function castTypeOf(declared: DeclaredType): SqlType {
  const { name, modifiers, isArray } = declared;
  const [size, scale = 0] = modifiers.map(Number);
  const stored = FIELD_TYPES.get(name);
  if (isArray) return arrayOf(castTypeOf({ ...declared, isArray: false }));
  if (stored === 'numeric') {
    return size === undefined ? { kind: 'decimal' } : { kind: 'decimal', precision: size, scale };
  }
  if (stored === 'varchar' && size !== undefined) return { kind: 'text', length: size };
  if (stored === 'vector' && size === undefined) return arrayOf({ kind: 'double' });
  return name === 'timestamp' ? { kind: 'timestamp', isZoned: false } : typeOfField(fieldOfType(declared, 'value', 0));
}

export function quoted(text: string): string {
  return `'${text.replaceAll("'", "''")}'`;
}

/** As CREATE TABLE would declare it. */
export function sqlTypeOf(field: Field): string {
  const { type, length, scale, bound, element, labels, dimensions, isUntyped } = field;
  if (isUntyped) return 'any';
  if (isDocumentTime(field)) return 'bigint';
  if (type === 'array' && element !== undefined) {
    const item =
      element.type === 'varchar' ? { ...element, bound: Math.ceil(element.length / MAX_BYTES_PER_CHARACTER) } : element;
    return `${sqlTypeOf(item)}[]`;
  }
  if (bound !== undefined && type !== 'numeric') return `varchar(${bound})`;
  const name = NAMES[type].split(' ')[0];
  if (type === 'numeric') {
    return bound === undefined && `numeric:${length},${scale}` === PLAIN_DECIMAL ? name : `decimal(${length},${scale})`;
  }
  if (type === 'varchar' || (type === 'blob' && length < 2 ** 22)) return `${name}(${length})`;
  return labels === undefined
    ? name + (type === 'vector' ? `(${dimensions})` : '')
    : `enum(${labels.map(quoted).join(',')})`;
}
