/** Bounds on what a function may make, so that a short statement cannot fill the memory. */
import { ShardwellError } from '../../base/errors.js';
import { type Json, JsonNumber } from '../../base/json/json-reader.js';
import { bytesOfValue } from '../values/compare.js';
import { JsonValue, type Value } from '../values/types.js';

const MAX_RESULT_BYTES = 16 * 2 ** 20;
const MAX_JSON_DEPTH = 100;
const JSON_ITEM_BYTES = 8;

export function checkSize(bytes: number): void {
  if (bytes > MAX_RESULT_BYTES) throw new ShardwellError('limit_exceeded', 'A value may be at most 16 MB');
}

export function checkedText(text: string): string {
  checkSize(text.length);
  return text;
}

export function joinTexts(texts: readonly string[], separator: string): string {
  checkSize(texts.reduce((length, text) => length + text.length + separator.length, -separator.length));
  return texts.join(separator);
}

export function checkedList(items: readonly Value[]): readonly Value[] {
  checkSize(bytesOfValue(items));
  return items;
}

/** Roughly the length of its text. Stops early, since parts that are shared can make that huge. */
export function measureJson(json: Json, depth = 0): number {
  if (depth > MAX_JSON_DEPTH) {
    throw new ShardwellError('limit_exceeded', `JSON may be nested ${MAX_JSON_DEPTH} levels deep`);
  }
  if (typeof json === 'string') return JSON_ITEM_BYTES + json.length;
  if (json instanceof JsonNumber) return JSON_ITEM_BYTES + json.text.length;
  let bytes = JSON_ITEM_BYTES;
  if (json === null || typeof json === 'boolean') return bytes;
  for (const [name, member] of json.entries()) {
    bytes += (typeof name === 'string' ? name.length : 0) + measureJson(member, depth + 1);
    checkSize(bytes);
  }
  return bytes;
}

export function checkedJson(json: Json): JsonValue {
  checkSize(measureJson(json));
  return new JsonValue(json);
}
