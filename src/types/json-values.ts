/** Between JSON and the values of SQL's types `json` and `any`. */

import { ShardwellError } from '../base/errors.js';
import { type Json, JsonNumber, JsonReader } from '../base/json/json-reader.js';
import { stringifyJson } from '../base/json/json-text.js';
import { numberOfText, printDecimal } from './arithmetic/decimals.js';
import { notValid } from './problems.js';
import { Decimal, JsonValue, type Value } from './value.js';

const reader = new JsonReader();

export function jsonOfBytes(bytes: Buffer): Json {
  try {
    const json = reader.reset(bytes, 0, bytes.length).readValue();
    reader.expectEnd();
    return json;
  } catch (error) {
    if (!(error instanceof ShardwellError)) throw error;
    if (error.code === 'invalid_json') throw notValid('JSON', bytes.toString('utf8', 0, 256), error.message);
    throw new ShardwellError(error.code, 'The JSON holds too many values for SQL to work on');
  }
}

export function jsonOfText(text: string): Json {
  return jsonOfBytes(Buffer.from(text));
}

export function anyOfJson(json: Json): Value {
  if (json instanceof JsonNumber) return numberOfText(json.text);
  return json === null || typeof json !== 'object' ? json : new JsonValue(json);
}

export function printAny(value: Value): string {
  if (value instanceof Decimal) return printDecimal(value);
  return value instanceof JsonValue ? stringifyJson(value.json) : String(value);
}

export function printAnyAsJson(value: Value): string {
  return typeof value === 'string' ? JSON.stringify(value) : printAny(value);
}
