/**
 * SQL's types, and the form that a value of each has while a statement runs. NULL is `null` in every type. Bounds, such
 * as a precision or a length, are set only on the target of a cast or a column, and do not make another type.
 */

import type { Json } from '../base/json/json-reader.js';
import type { Exact } from '../base/numbers.js';
import type { Field } from './field.js';

export type SqlType =
  /** A quoted literal or parameter, or NULL, whose place has yet to say what it is. A string. */
  | { readonly kind: 'unknown' }
  | { readonly kind: 'boolean' }
  /** An `Exact` within 64 bits. */
  | { readonly kind: 'integer' }
  /** A `Decimal`. */
  | { readonly kind: 'decimal'; readonly precision?: number; readonly scale?: number }
  /** `isSingle` bounds it to a 32-bit float. */
  | { readonly kind: 'double'; readonly isSingle?: boolean }
  /** A string. `length` is in characters. */
  | { readonly kind: 'text'; readonly length?: number }
  /** Days since 1970-01-01. */
  | { readonly kind: 'date' }
  /**
   * An `Exact` of microseconds since 1970, in UTC. One that is zoned is printed with a `Z`; nothing else differs.
   * `precision` is in digits of a second.
   */
  | { readonly kind: 'timestamp'; readonly isZoned: boolean; readonly precision?: number }
  /** Microseconds since midnight. */
  | { readonly kind: 'time'; readonly precision?: number }
  | { readonly kind: 'interval' }
  /** A `JsonValue`. */
  | { readonly kind: 'json' }
  /** A list of values. Points and vectors are arrays of doubles. */
  | { readonly kind: 'array'; readonly element: SqlType }
  /**
   * Of an untyped column or a document's member: a boolean, an `Exact`, a `Decimal`, a string, or a `JsonValue` that
   * holds an object or array.
   */
  | { readonly kind: 'any' }
  /** A UUID, address, blob or label, as the cell that the field stores. Cells compare as the values do. */
  | { readonly kind: 'stored'; readonly field: Field };

export type Value = null | boolean | Exact | string | Decimal | Interval | JsonValue | readonly Value[];
export type Row = Value[];

/** The value digits / 10^scale. */
export class Decimal {
  constructor(
    readonly digits: Exact,
    readonly scale: number,
  ) {}
}

export class Interval {
  constructor(
    readonly months: number,
    readonly days: number,
    readonly microseconds: Exact,
  ) {}
}

export class JsonValue {
  constructor(readonly json: Json) {}
}

export const UNKNOWN: SqlType = { kind: 'unknown' };
export const BOOLEAN: SqlType = { kind: 'boolean' };
export const INTEGER: SqlType = { kind: 'integer' };
export const DECIMAL: SqlType = { kind: 'decimal' };
export const DOUBLE: SqlType = { kind: 'double' };
export const TEXT: SqlType = { kind: 'text' };
export const DATE: SqlType = { kind: 'date' };
export const TIMESTAMP: SqlType = { kind: 'timestamp', isZoned: false };
export const INSTANT: SqlType = { kind: 'timestamp', isZoned: true };
export const TIME: SqlType = { kind: 'time' };
export const INTERVAL: SqlType = { kind: 'interval' };
export const JSON_TYPE: SqlType = { kind: 'json' };
export const ANY: SqlType = { kind: 'any' };

export function arrayOf(element: SqlType): SqlType {
  return { kind: 'array', element };
}
