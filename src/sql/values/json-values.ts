/** Between JSON and the values of other types. */
import { ShardwellError } from '../../values/errors.js';
import { type Json, JsonNumber, JsonReader } from '../../values/json-reader.js';
import { numberOfText } from './decimals.js';
import { isList } from './narrow.js';
import { printAny, textPrinterOf } from './print.js';
import { notValid } from './problems.js';
import { JsonValue, type SqlType, type Value } from './types.js';

const NUMBER_KINDS: readonly SqlType['kind'][] = ['integer', 'decimal', 'double', 'any'];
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

export function jsonOfValue(type: SqlType, value: Value): Json {
  if (value === null || typeof value === 'boolean') return value;
  if (value instanceof JsonValue) return value.json;
  if (type.kind === 'array' && isList(value)) return value.map((item) => jsonOfValue(type.element, item));
  if (typeof value !== 'string' && NUMBER_KINDS.includes(type.kind)) return new JsonNumber(printAny(value));
  return textPrinterOf(type)(value);
}
