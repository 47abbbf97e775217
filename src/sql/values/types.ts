/** SQL's types, and the form that a value of each has while a statement runs. NULL is `null` in every type. */

import type { AdvisoryCall } from '../../engine/locks/advisory-locks.js';
import type { Field } from '../../values/field.js';
import type { Json } from '../../values/json-reader.js';
import type { Exact } from '../../values/numbers.js';

export type SqlType =
  /** A quoted literal or parameter, or NULL, whose place has yet to say what it is. A string. */
  | { readonly kind: 'unknown' }
  | { readonly kind: 'boolean' }
  /** An `Exact` within 64 bits. */
  | { readonly kind: 'integer' }
  /** A `Decimal`. The bounds are set only on the target of a cast or a column, and do not make another type. */
  | { readonly kind: 'decimal'; readonly precision?: number; readonly scale?: number }
  | { readonly kind: 'double' }
  /** A string. `length`, in characters, is set as a decimal's bounds are. */
  | { readonly kind: 'text'; readonly length?: number }
  /** Days since 1970-01-01. */
  | { readonly kind: 'date' }
  /** Milliseconds since 1970, in UTC. One that is zoned is printed with a `Z`; nothing else differs. */
  | { readonly kind: 'timestamp'; readonly isZoned: boolean }
  /** Milliseconds since midnight. */
  | { readonly kind: 'time' }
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
    readonly milliseconds: number,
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

/** What a function may know of the statement that calls it. */
export interface Surroundings {
  /** The same throughout the statement. */
  readonly nowMs: number;
  readonly database: string;
  randomBytes(count: number): Buffer;
  /** Throws once the statement's time is up. A function cannot pause, so one that may take long calls this. */
  checkDeadline(): void;
  /** Takes or releases an advisory lock, and returns whether that has succeeded. */
  advisory(call: AdvisoryCall): boolean;
}

/** A function or operator, chosen for the types of its arguments. */
export interface Signature {
  /** One for each argument, which is first converted to it implicitly. */
  readonly parameters: readonly SqlType[];
  readonly result: SqlType;
  /** Otherwise a NULL argument gives NULL, and `apply` never sees one. */
  readonly takesNulls?: boolean;
  /** `statement`: it reads the surroundings. `volatile`: each call may give another result. */
  readonly varies?: 'statement' | 'volatile';
  /** The list is reused, and must not be kept. Throws a `ShardwellError` for a bad value. */
  readonly apply: (values: readonly Value[], surroundings: Surroundings) => Value;
}

/** A function that stands in FROM, and gives rows. */
export interface TableFunction {
  readonly parameters: readonly SqlType[];
  readonly columns: readonly { readonly name: string; readonly type: SqlType }[];
  readonly rows: (values: readonly Value[]) => Iterable<Row>;
}

/** The running state of one aggregate, for one group. */
export interface Accumulator {
  /** The list is reused. Returns roughly how many more bytes the state holds now. */
  add(values: readonly Value[]): number;
  /** It may be asked again after more has been added. */
  result(): Value;
}

export interface AggregateSignature {
  readonly parameters: readonly SqlType[];
  readonly result: SqlType;
  /** Otherwise a row whose first argument is NULL is not added. */
  readonly takesNulls?: boolean;
  readonly start: () => Accumulator;
}
