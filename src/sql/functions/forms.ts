/** The forms that a function or operator takes, and the means to declare them. */
import type { Json } from '../../base/json/json-reader.js';
import type { Exact } from '../../base/numbers.js';
import { asDecimal, asExact, asInterval, asJson, asList, asNumber, asText } from '../../types/narrow.js';
import {
  ANY,
  arrayOf,
  DATE,
  DECIMAL,
  type Decimal,
  DOUBLE,
  INSTANT,
  INTEGER,
  INTERVAL,
  type Interval,
  JSON_TYPE,
  type Signature,
  type SqlType,
  TEXT,
  TIME,
  TIMESTAMP,
  type Value,
} from '../values/types.js';

/** A form whose parameters depend on the arguments. It is tried when no fixed form fits. */
export interface OpenForm<Chosen> {
  /** Its parameters, as an error lists them. */
  readonly shown: string;
  readonly choose: (types: readonly SqlType[]) => Chosen | undefined;
}

export type Form<Chosen = Signature> = Chosen | OpenForm<Chosen>;

/** Forms by name. A key may hold several names, with spaces between them. */
export type Library<Chosen = Signature> = Readonly<Record<string, readonly Form<Chosen>[]>>;

export interface Parameter<Given> {
  readonly type: SqlType;
  readonly read: (value: Value) => Given;
}

export const text: Parameter<string> = { type: TEXT, read: asText };
export const integer: Parameter<Exact> = { type: INTEGER, read: asExact };
/** An integer that counts or places something, and so need not be exact when it is huge. */
export const count: Parameter<number> = { type: INTEGER, read: Number };
export const decimal: Parameter<Decimal> = { type: DECIMAL, read: asDecimal };
export const double: Parameter<number> = { type: DOUBLE, read: asNumber };
export const date: Parameter<number> = { type: DATE, read: asNumber };
export const timestamp: Parameter<Exact> = { type: TIMESTAMP, read: asExact };
export const instant: Parameter<Exact> = { type: INSTANT, read: asExact };
export const time: Parameter<number> = { type: TIME, read: asNumber };
export const interval: Parameter<Interval> = { type: INTERVAL, read: asInterval };
export const json: Parameter<Json> = { type: JSON_TYPE, read: asJson };
export const untyped: Parameter<Value> = valueOfType(ANY);

export function valueOfType(type: SqlType): Parameter<Value> {
  return { type, read: (value) => value };
}

export function listOf(element: SqlType): Parameter<readonly Value[]> {
  return { type: arrayOf(element), read: asList };
}

export function unary<First>(first: Parameter<First>, result: SqlType, apply: (first: First) => Value): Signature {
  return { parameters: [first.type], result, apply: (values) => apply(first.read(values[0])) };
}

export function binary<First, Second>(
  first: Parameter<First>,
  second: Parameter<Second>,
  result: SqlType,
  apply: (first: First, second: Second) => Value,
): Signature {
  return {
    parameters: [first.type, second.type],
    result,
    apply: (values) => apply(first.read(values[0]), second.read(values[1])),
  };
}

export function ternary<First, Second, Third>(
  first: Parameter<First>,
  second: Parameter<Second>,
  third: Parameter<Third>,
  result: SqlType,
  apply: (first: First, second: Second, third: Third) => Value,
): Signature {
  return {
    parameters: [first.type, second.type, third.type],
    result,
    apply: (values) => apply(first.read(values[0]), second.read(values[1]), third.read(values[2])),
  };
}

/** The form, and the same with its two arguments swapped. */
export function eitherWay(form: Signature): Signature[] {
  const apply: Signature['apply'] = (values, surroundings) => form.apply([values[1], values[0]], surroundings);
  return [form, { ...form, parameters: form.parameters.toReversed(), apply }];
}

/** An open form for a fixed number of arguments. */
export function open<Chosen>(
  parameters: readonly string[],
  choose: (...types: SqlType[]) => Chosen | undefined,
): OpenForm<Chosen> {
  return {
    shown: parameters.join(', '),
    choose: (types) => (types.length === parameters.length ? choose(...types) : undefined),
  };
}
