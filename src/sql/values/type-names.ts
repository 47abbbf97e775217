/** What types are called, and which one several have in common. */
import { ShardwellError } from '../../base/errors.js';
import { TYPES } from '../../types/types.js';
import { ANY, arrayOf, DECIMAL, DOUBLE, INSTANT, type SqlType, TEXT, TIME, TIMESTAMP } from './types.js';

type Kind = SqlType['kind'];

const WIDER_KINDS: Partial<Record<Kind, readonly Kind[]>> = {
  integer: ['decimal', 'double'],
  decimal: ['double'],
  date: ['timestamp'],
};
const UNBOUNDED: Partial<Record<Kind, SqlType>> = {
  unknown: TEXT,
  text: TEXT,
  decimal: DECIMAL,
  double: DOUBLE,
  time: TIME,
};
const HELD_BY_ANY: readonly Kind[] = ['boolean', 'integer', 'decimal', 'text', 'json', 'array'];

export function typeName(type: SqlType): string {
  if (type.kind === 'array') return `${typeName(type.element)}[]`;
  if (type.kind === 'stored') return type.field.type;
  return type.kind === 'unknown' ? 'text' : type.kind;
}

export function isSameType(left: SqlType, right: SqlType): boolean {
  if (left.kind === 'array' && right.kind === 'array') return isSameType(left.element, right.element);
  if (left.kind !== 'stored' || right.kind !== 'stored') return left.kind === right.kind;
  return left.field.type === right.field.type && String(left.field.labels) === String(right.field.labels);
}

export function isAddress(type: SqlType): boolean {
  return type.kind === 'stored' && TYPES[type.field.type].family === 'ip';
}

/** Whether every value of one type is also a value of the other, a different type. */
export function widensTo(from: SqlType, to: SqlType): boolean {
  if (to.kind === 'stored') return to.field.type === 'ip' && isAddress(from);
  return WIDER_KINDS[from.kind]?.includes(to.kind) ?? false;
}

/** Whether a value of the type keeps its meaning as an `any`. */
export function isHeldByAny(type: SqlType): boolean {
  return HELD_BY_ANY.includes(type.kind);
}

function commonOfTwo(left: SqlType, right: SqlType): SqlType | undefined {
  if (left.kind === 'unknown') return right;
  if (right.kind === 'unknown') return left;
  if (left.kind === 'array' && right.kind === 'array') {
    const element = commonOfTwo(left.element, right.element);
    return element && arrayOf(element);
  }
  if (left.kind === 'timestamp' && right.kind === 'timestamp') return left.isZoned ? INSTANT : right;
  if (isSameType(left, right) || widensTo(right, left)) return left;
  if (widensTo(left, right)) return right;
  if (left.kind === 'any') return isHeldByAny(right) ? ANY : right;
  if (right.kind === 'any') return commonOfTwo(right, left);
  if (left.kind === 'stored' && isAddress(left) && isAddress(right)) {
    return { kind: 'stored', field: { ...left.field, type: 'ip' } };
  }
  return undefined;
}

/** The type of a result: without bounds, and text if nothing has said otherwise. */
export function plainType(type: SqlType): SqlType {
  if (type.kind === 'array') return arrayOf(plainType(type.element));
  if (type.kind === 'timestamp') return type.isZoned ? INSTANT : TIMESTAMP;
  return UNBOUNDED[type.kind] ?? type;
}

export function commonType(types: readonly SqlType[]): SqlType {
  // Starting with `any` lets it join types, such as integer and text, that have nothing else in common.
  let common = types.find(({ kind }) => kind === 'any') ?? types[0] ?? TEXT;
  for (const type of types) {
    const next = commonOfTwo(common, type);
    if (next === undefined) {
      const problem = `The types ${typeName(common)} and ${typeName(type)} do not match`;
      throw new ShardwellError('type_mismatch', problem, `Convert one, as in CAST(x AS ${typeName(common)})`);
    }
    common = next;
  }
  return plainType(common);
}
