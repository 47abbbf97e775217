/**
 * Conversions between types. An implicit one widens, or reads a literal or an `any`; an assignment also does
 * whatever is exact for the value at hand; only a cast may lose anything.
 */

import { ShardwellError } from '../../base/errors.js';
import type { Json } from '../../base/json/json-reader.js';
import { stringifyJson } from '../../base/json/json-text.js';
import { SECOND_DIGITS, timeOf, timestampAt } from '../../types/arithmetic/calendar.js';
import { decimalOfDouble, decimalOfText, doubleOfDecimal, numberOfText } from '../../types/arithmetic/decimals.js';
import { anyOfJson, jsonOfText, printAny } from '../../types/json-values.js';
import { asDecimal, asExact, asJson, asList, asNumber, asText } from '../../types/narrow.js';
import { notValid } from '../../types/problems.js';
import { splitArrayText } from './array-text.js';
import {
  dateOfTimestamp,
  fitTime,
  fitTimestamp,
  parseDate,
  parseTime,
  parseTimestamp,
  timestampOfEpochMs,
} from './clocks.js';
import { parseInterval } from './intervals.js';
import { jsonOfValue } from './json-values.js';
import { textPrinterOf } from './print.js';
import {
  booleanOfInteger,
  booleanOfText,
  doubleOfText,
  fitDecimal,
  fitFloat,
  fitText,
  integerOfDecimal,
  storedOfText,
} from './scalar-conversions.js';
import { isAddress, isSameType, typeName, widensTo } from './type-names.js';
import {
  ANY,
  BOOLEAN,
  DECIMAL,
  Decimal,
  INTEGER,
  Interval,
  JSON_TYPE,
  JsonValue,
  type SqlType,
  TEXT,
  UNKNOWN,
  type Value,
} from './types.js';

export { numberLiteral } from '../../types/arithmetic/decimals.js';
export { anyOfJson } from '../../types/json-values.js';
export { jsonOfValue } from './json-values.js';

export type Conversion = 'implicit' | 'assignment' | 'cast';
export type Converter = (value: Value) => Value;

type Kind = SqlType['kind'];

const unchanged: Converter = (value) => value;

const BETWEEN_KINDS: Partial<Record<`${Kind} ${Kind}`, (value: Value, mayLose: boolean) => Value>> = {
  'boolean integer': (value) => Number(value),
  'integer boolean': (value, mayLose) => booleanOfInteger(asExact(value), mayLose),
  'integer decimal': asDecimal,
  'integer double': (value) => Number(value),
  'decimal integer': (value, mayLose) => integerOfDecimal(asDecimal(value), mayLose),
  'decimal double': (value) => doubleOfDecimal(asDecimal(value)),
  'double integer': (value, mayLose) => integerOfDouble(asNumber(value), mayLose),
  'double decimal': (value) => decimalOfDouble(asNumber(value)),
  'date timestamp': (value) => timestampAt(asNumber(value)),
  'timestamp date': (value, mayLose) => dateOfTimestamp(asExact(value), mayLose),
  'time interval': (value) => new Interval(0, 0, asNumber(value)),
};

/** Undefined if the value needs no change. A converter is never given NULL, but may return it. */
export function converterOf(from: SqlType, to: SqlType, how: Conversion): Converter | undefined {
  const convert = findConverter(from, to, how);
  if (convert !== undefined) return convert === unchanged ? undefined : convert;
  const hint = findConverter(from, to, 'cast') && `Write CAST(x AS ${typeName(to)})`;
  throw new ShardwellError('type_mismatch', `Expected ${typeName(to)}, got ${typeName(from)}`, hint);
}

export function isConvertible(from: SqlType, to: SqlType, how: Conversion): boolean {
  return findConverter(from, to, how) !== undefined;
}

function chain(first: Converter, second: Converter): Converter {
  if (first === unchanged) return second;
  if (second === unchanged) return first;
  return (value) => {
    const between = first(value);
    return between === null ? null : second(between);
  };
}

function findConverter(from: SqlType, to: SqlType, how: Conversion): Converter | undefined {
  const convert = unboundedConverter(from, to, how);
  return convert && chain(convert, boundsOf(to, how === 'cast'));
}

function boundsOf(type: SqlType, mayLose: boolean): Converter {
  switch (type.kind) {
    case 'text':
      return within(type.length, (value, length) => fitText(asText(value), length, mayLose));
    case 'decimal': {
      const scale = type.scale ?? (type.precision === undefined ? undefined : 0);
      return within(scale, (value, decimals) => fitDecimal(asDecimal(value), type.precision, decimals, mayLose));
    }
    case 'double':
      // A column rounds by itself.
      return type.isSingle && mayLose ? (value) => fitFloat(asNumber(value)) : unchanged;
    case 'timestamp':
      return within(coarse(type.precision), (value, digits) => fitTimestamp(asExact(value), digits, mayLose));
    case 'time':
      return within(coarse(type.precision), (value, digits) => fitTime(asNumber(value), digits, mayLose));
    default:
      return unchanged;
  }
}

function within(bound: number | undefined, hold: (value: Value, bound: number) => Value): Converter {
  return bound === undefined ? unchanged : (value) => hold(value, bound);
}

/** Nothing, for the precision that every value has. */
function coarse(precision: number | undefined): number | undefined {
  return precision === SECOND_DIGITS ? undefined : precision;
}

function unboundedConverter(from: SqlType, to: SqlType, how: Conversion): Converter | undefined {
  const mayLose = how === 'cast';
  if (from.kind === 'array' && to.kind === 'array') return eachElement(findConverter(from.element, to.element, how));
  if (isSameType(from, to)) return unchanged;
  if (from.kind === 'unknown') return parserOf(to, how);
  if (to.kind === 'any') return toAny(from);
  if (from.kind === 'any') return fromAny(to, how);
  if (how === 'implicit' && !widensTo(from, to)) return undefined;
  if (from.kind === 'text') return parserOf(to, how);
  if (to.kind === 'text') return textPrinterOf(from);
  if (to.kind === 'json') return (value) => new JsonValue(jsonOfValue(from, value));
  if (from.kind === 'json') return chain(toAny(from), fromAny(to, how));
  if (isAddress(from) && isAddress(to)) {
    return widensTo(from, to) ? unchanged : chain(textPrinterOf(from), parserOf(to, how));
  }
  if (from.kind === 'timestamp' && to.kind === 'time' && mayLose) return (value) => timeOf(asExact(value));
  const convert = BETWEEN_KINDS[`${from.kind} ${to.kind}`];
  return convert && ((value) => convert(value, mayLose));
}

function integerOfDouble(value: number, mayLose: boolean): Value {
  if (Number.isSafeInteger(value)) return value + 0;
  return integerOfDecimal(Number.isInteger(value) ? new Decimal(BigInt(value), 0) : decimalOfDouble(value), mayLose);
}

function eachElement(convert: Converter | undefined): Converter | undefined {
  if (convert === undefined || convert === unchanged) return convert;
  return (value) => asList(value).map((item) => (item === null ? null : convert(item)));
}

function parserOf(to: SqlType, how: Conversion): Converter {
  const mayLose = how === 'cast';
  switch (to.kind) {
    case 'unknown':
    case 'text':
    case 'any':
      return unchanged;
    case 'boolean':
      return (value) => booleanOfText(asText(value));
    case 'integer':
      return (value) => integerOfDecimal(asDecimal(numberOfText(asText(value))), mayLose);
    case 'decimal':
      return (value) => decimalOfText(asText(value));
    case 'double':
      return (value) => doubleOfText(asText(value));
    case 'date':
      return (value) => parseDate(asText(value), mayLose);
    case 'timestamp':
      return (value) => parseTimestamp(asText(value), mayLose);
    case 'time':
      return (value) => parseTime(asText(value), mayLose);
    case 'interval':
      return (value) => parseInterval(asText(value));
    case 'json':
      return (value) => new JsonValue(jsonOfText(asText(value)));
    case 'array':
      return arrayParserOf(to.element, how);
    case 'stored':
      return (value) => storedOfText(to.field, asText(value));
  }
}

function arrayParserOf(element: SqlType, how: Conversion): Converter {
  const ofJson = arrayReaderOf(element, how);
  const parse = converterOf(UNKNOWN, element, how) ?? unchanged;
  return (value) => {
    const text = asText(value);
    if (text.trimStart().startsWith('[')) return ofJson(jsonOfText(text));
    return splitArrayText(text).map((item) => (item === null ? null : parse(item)));
  };
}

function arrayReaderOf(element: SqlType, how: Conversion): (json: Json) => Value {
  const convert = converterOf(ANY, element, how) ?? unchanged;
  return (json) => {
    if (!Array.isArray(json)) throw notValid('an array', stringifyJson(json));
    return json.map((item) => (item === null ? null : convert(anyOfJson(item))));
  };
}

function toAny(from: SqlType): Converter {
  if (['boolean', 'integer', 'decimal', 'text'].includes(from.kind)) return unchanged;
  if (from.kind === 'json') return (value) => anyOfJson(asJson(value));
  return (value) => anyOfJson(jsonOfValue(from, value));
}

function containerConverter(to: SqlType, how: Conversion): Converter | undefined {
  if (to.kind !== 'array') return undefined;
  const read = arrayReaderOf(to.element, how);
  return (value) => read(asJson(value));
}

/** Each value is converted as one of its own type would be. In JSON, a timestamp may be its epoch milliseconds. */
function fromAny(to: SqlType, how: Conversion): Converter {
  if (to.kind === 'text' || to.kind === 'unknown') return printAny;
  if (isSameType(to, JSON_TYPE)) return (value) => new JsonValue(jsonOfValue(ANY, value));
  const refuse: Converter = (value) => {
    throw notValid(`a value of type ${typeName(to)}`, printAny(value));
  };
  const [ofText, ofBoolean, ofDecimal, ofInteger] = [TEXT, BOOLEAN, DECIMAL, INTEGER].map(
    (from) => unboundedConverter(from, to, how === 'cast' ? how : 'assignment') ?? refuse,
  );
  const ofContainer = containerConverter(to, how) ?? refuse;
  return (value) => {
    if (typeof value === 'string') return ofText(value);
    if (typeof value === 'boolean') return ofBoolean(value);
    if (typeof value === 'object' && !(value instanceof Decimal)) return ofContainer(value);
    if (to.kind === 'timestamp') return timestampOfEpochMs(asDecimal(value), how === 'cast');
    return value instanceof Decimal ? ofDecimal(value) : ofInteger(value);
  };
}
