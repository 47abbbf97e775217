/** Values of any type as JSON. */
import { type Json, JsonNumber } from '../../base/json/json-reader.js';
import { printAny } from '../../types/json-values.js';
import { isList } from '../../types/narrow.js';
import { textPrinterOf } from './print.js';
import { JsonValue, type SqlType, type Value } from './types.js';

const NUMBER_KINDS: readonly SqlType['kind'][] = ['integer', 'decimal', 'double', 'any'];

export function jsonOfValue(type: SqlType, value: Value): Json {
  if (value === null || typeof value === 'boolean') return value;
  if (value instanceof JsonValue) return value.json;
  if (type.kind === 'array' && isList(value)) return value.map((item) => jsonOfValue(type.element, item));
  if (typeof value !== 'string' && NUMBER_KINDS.includes(type.kind)) return new JsonNumber(printAny(value));
  return textPrinterOf(type)(value);
}
