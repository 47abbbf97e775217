/** JSON compares as PostgreSQL's jsonb does: by value, whatever the order of members or the spelling of numbers. */

import { type Json, JsonNumber, type JsonObject } from '../../base/json/json-reader.js';
import { compareDecimals, numberOfText, printDecimal, withoutTrailingZeros } from '../../types/arithmetic/decimals.js';
import { asDecimal } from '../../types/narrow.js';
import { compareTexts } from './characters.js';
import type { Decimal } from './types.js';

const KINDS_IN_ORDER = ['null', 'string', 'number', 'boolean', 'array', 'object'];

export function jsonKindOf(json: Json): string {
  if (json === null) return 'null';
  if (json instanceof JsonNumber) return 'number';
  return Array.isArray(json) ? 'array' : typeof json;
}

function decimalOf({ text }: JsonNumber): Decimal {
  return asDecimal(numberOfText(text));
}

/** Each name and then its value, shorter names first. */
function sortedMembers(object: JsonObject): Json[] {
  return [...object].sort(([left], [right]) => left.length - right.length || compareTexts(left, right)).flat();
}

function compareItems(left: readonly Json[], right: readonly Json[]): number {
  let order = left.length - right.length;
  for (let index = 0; order === 0 && index < left.length; index++) order = compareJson(left[index], right[index]);
  return order;
}

export function compareJson(left: Json, right: Json): number {
  if (typeof left === 'string' && typeof right === 'string') return compareTexts(left, right);
  if (typeof left === 'boolean' && typeof right === 'boolean') return Number(left) - Number(right);
  if (left instanceof JsonNumber && right instanceof JsonNumber) {
    return compareDecimals(decimalOf(left), decimalOf(right));
  }
  if (Array.isArray(left) && Array.isArray(right)) return compareItems(left, right);
  if (left instanceof Map && right instanceof Map) return compareItems(sortedMembers(left), sortedMembers(right));
  return KINDS_IN_ORDER.indexOf(jsonKindOf(left)) - KINDS_IN_ORDER.indexOf(jsonKindOf(right));
}

/** The same for values that compare as equal, and for no others. */
export function jsonKey(json: Json): string {
  if (json instanceof JsonNumber) return printDecimal(withoutTrailingZeros(decimalOf(json)));
  if (Array.isArray(json)) return `[${json.map(jsonKey).join()}]`;
  return json instanceof Map ? `{${sortedMembers(json).map(jsonKey).join()}}` : JSON.stringify(json);
}
