/** A value as the form that its type promises. Another form is a bug in the binder, not bad input. */
import { assert } from '../base/errors.js';
import type { Json } from '../base/json/json-reader.js';
import type { Exact } from '../base/numbers.js';
import { Decimal, Interval, JsonValue, type Value } from './value.js';

export function isExact(value: Value): value is Exact {
  return typeof value === 'number' || typeof value === 'bigint';
}

export function isList(value: Value): value is readonly Value[] {
  return Array.isArray(value);
}

export function asBoolean(value: Value): boolean {
  assert(typeof value === 'boolean', 'the value is a boolean');
  return value;
}

export function asExact(value: Value): Exact {
  assert(isExact(value), 'the value is an integer');
  return value;
}

export function asNumber(value: Value): number {
  assert(typeof value === 'number', 'the value is a number');
  return value;
}

export function asText(value: Value): string {
  assert(typeof value === 'string', 'the value is a text');
  return value;
}

/** An integer is taken as a decimal with no fraction. */
export function asDecimal(value: Value): Decimal {
  return value instanceof Decimal ? value : new Decimal(asExact(value), 0);
}

export function asInterval(value: Value): Interval {
  assert(value instanceof Interval, 'the value is an interval');
  return value;
}

export function asJson(value: Value): Json {
  assert(value instanceof JsonValue, 'the value is JSON');
  return value.json;
}

export function asList(value: Value): readonly Value[] {
  assert(isList(value), 'the value is an array');
  return value;
}
