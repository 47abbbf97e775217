/** The order and equality of each type. Neither a comparer nor a key is given NULL. */

import { type Json, JsonNumber } from '../../base/json/json-reader.js';
import { type Exact, toExact } from '../../base/numbers.js';
import type { Comparison } from '../../plan/plan.js';
import { compareDecimals, MAX_DIGITS, printDecimal, withoutTrailingZeros } from '../../types/arithmetic/decimals.js';
import { lengthOf } from '../../types/families/interval-type.js';
import {
  asBoolean,
  asDecimal,
  asExact,
  asInterval,
  asJson,
  asList,
  asNumber,
  asText,
  isExact,
  isList,
} from '../../types/narrow.js';
import { compareTexts } from './characters.js';
import { compareJson, jsonKey } from './json-order.js';
import { Decimal, JsonValue, type SqlType, type Value } from './types.js';

export type Comparer = (left: Value, right: Value) => number;
export type HashKey = string | number | bigint | boolean;

const CANONICAL_NUMBER = /^(?!-0$)-?(?:0|[1-9]\d*)(?:\.\d*[1-9])?$/;
const MAX_NUMBER_CHARACTERS = MAX_DIGITS + '-0.'.length;
/** No text holds half of a surrogate pair, so a key that starts with one is not that of a text. */
const CONTAINER_MARK = '\ud800';
const WORD_BYTES = 8;
const OBJECT_BYTES = 32;

function compareNumbers(left: Value, right: Value): number {
  if (typeof left === 'number' && typeof right === 'number') return left < right ? -1 : Number(left > right);
  return asExact(left) < asExact(right) ? -1 : Number(left !== right);
}

function compareStrings(left: Value, right: Value): number {
  return compareTexts(asText(left), asText(right));
}

function isCanonicalNumber(text: string): boolean {
  return text.charCodeAt(0) <= 0x39 && text.length <= MAX_NUMBER_CHARACTERS && CANONICAL_NUMBER.test(text);
}

/** An `any` value, with a string that counts as a number made into one. */
function counted(value: Value): Value {
  if (typeof value !== 'string' || !isCanonicalNumber(value)) return value;
  const point = value.indexOf('.');
  const digits = toExact(BigInt(value.replace('.', '')));
  return point < 0 ? digits : new Decimal(digits, value.length - point - 1);
}

/** The text of an `any` value that counts as a number. */
export function canonicalNumberText(value: Value): string | undefined {
  if (typeof value === 'string') return isCanonicalNumber(value) ? value : undefined;
  if (value instanceof Decimal) return printDecimal(withoutTrailingZeros(value));
  return isExact(value) ? String(value) : undefined;
}

function rankOfAny(value: Value): number {
  if (typeof value === 'boolean') return 0;
  if (typeof value === 'string') return 2;
  return value instanceof JsonValue ? 3 : 1;
}

function compareAny(leftValue: Value, rightValue: Value): number {
  const left = counted(leftValue);
  const right = counted(rightValue);
  if (isExact(left) && isExact(right)) return compareNumbers(left, right);
  const order = rankOfAny(left) - rankOfAny(right);
  if (order !== 0) return order;
  if (typeof left === 'string') return compareStrings(left, right);
  if (typeof left === 'boolean') return Number(left) - Number(right);
  return left instanceof JsonValue
    ? compareJson(left.json, asJson(right))
    : compareDecimals(asDecimal(left), asDecimal(right));
}

/** As in PostgreSQL, a NULL element is above all others. */
function compareLists(left: readonly Value[], right: readonly Value[], compare: Comparer): number {
  for (let index = 0; index < left.length && index < right.length; index++) {
    const first = left[index];
    const second = right[index];
    const order =
      first === null || second === null ? Number(first === null) - Number(second === null) : compare(first, second);
    if (order !== 0) return order;
  }
  return left.length - right.length;
}

export function comparerOf(type: SqlType): Comparer {
  switch (type.kind) {
    case 'integer':
    case 'double':
    case 'date':
    case 'timestamp':
    case 'time':
      return compareNumbers;
    case 'unknown':
    case 'text':
      return compareStrings;
    case 'boolean':
      return (left, right) => Number(left) - Number(right);
    case 'decimal':
      return (left, right) => compareDecimals(asDecimal(left), asDecimal(right));
    case 'interval':
      return (left, right) => compareNumbers(lengthOf(asInterval(left)), lengthOf(asInterval(right)));
    case 'json':
      return (left, right) => compareJson(asJson(left), asJson(right));
    case 'array': {
      const compare = comparerOf(type.element);
      return (left, right) => compareLists(asList(left), asList(right), compare);
    }
    case 'any':
      return compareAny;
    case 'stored':
      return type.field.type === 'enum' ? compareNumbers : compareStrings;
  }
}

function decimalKey(value: Value): Exact | string {
  const decimal = withoutTrailingZeros(asDecimal(value));
  return decimal.scale === 0 ? decimal.digits : printDecimal(decimal);
}

function anyKey(given: Value): HashKey {
  const value = counted(given);
  if (typeof value !== 'object') return value;
  return value instanceof Decimal ? decimalKey(value) : CONTAINER_MARK + jsonKey(asJson(value));
}

function listKey(items: readonly Value[], keyOf: (value: Value) => HashKey): string {
  let joined = '';
  for (const item of items) {
    const key = item === null ? null : keyOf(item);
    joined += typeof key === 'string' ? `${key.length}:${key},` : `${key},`;
  }
  return joined;
}

/** Keys are equal in a Map exactly when their values compare as equal. */
export function hashKeyOf(type: SqlType): (value: Value) => HashKey {
  switch (type.kind) {
    case 'integer':
    case 'timestamp':
      return asExact;
    case 'double':
    case 'date':
    case 'time':
      return (value) => asNumber(value) + 0;
    case 'unknown':
    case 'text':
      return asText;
    case 'boolean':
      return asBoolean;
    case 'decimal':
      return decimalKey;
    case 'interval':
      return (value) => lengthOf(asInterval(value));
    case 'json':
      return (value) => jsonKey(asJson(value));
    case 'array': {
      const keyOf = hashKeyOf(type.element);
      return (value) => listKey(asList(value), keyOf);
    }
    case 'any':
      return anyKey;
    case 'stored':
      return type.field.type === 'enum' ? asExact : asText;
  }
}

export function bytesOfJson(json: Json): number {
  if (json instanceof JsonNumber) return OBJECT_BYTES + json.text.length;
  if (json === null || typeof json !== 'object') return bytesOfValue(json);
  let bytes = OBJECT_BYTES;
  if (Array.isArray(json)) for (const item of json) bytes += bytesOfJson(item);
  else for (const [name, member] of json) bytes += OBJECT_BYTES + name.length + bytesOfJson(member);
  return bytes;
}

/** Roughly what the value takes on the heap. */
export function bytesOfValue(value: Value): number {
  if (typeof value === 'string') return 2 * WORD_BYTES + value.length;
  if (value === null || typeof value !== 'object') return WORD_BYTES;
  if (value instanceof JsonValue) return bytesOfJson(value.json);
  let bytes = OBJECT_BYTES + WORD_BYTES;
  if (isList(value)) for (const item of value) bytes += bytesOfValue(item);
  return bytes;
}

/** Whether a comparison is true, given what a comparer has said. */
export const HOLDS: Record<Comparison, (order: number) => boolean> = {
  eq: (order) => order === 0,
  neq: (order) => order !== 0,
  lt: (order) => order < 0,
  gt: (order) => order > 0,
  lte: (order) => order <= 0,
  gte: (order) => order >= 0,
};
