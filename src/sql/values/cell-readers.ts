/** The SQL type of a field, and the values of its cells. */
import { type ByteString, bytesOf } from '../../values/bytes.js';
import { cellAsText, parseCell } from '../../values/cells.js';
import { assert } from '../../values/errors.js';
import type { Field, TypeName } from '../../values/field.js';
import { scalarText } from '../../values/json-reader.js';
import type { Exact } from '../../values/numbers.js';
import { isFloating } from '../../values/types.js';
import { VariantTag } from '../../values/variant-type.js';
import { dateOfCell, timeOfCell, timestampOfCell } from './clock-cells.js';
import { numberOfText } from './decimals.js';
import { intervalOfCell } from './intervals.js';
import { anyOfJson, jsonOfBytes } from './json-values.js';
import { asExact, asNumber, asText } from './narrow.js';
import {
  ANY,
  arrayOf,
  BOOLEAN,
  DATE,
  DECIMAL,
  Decimal,
  DOUBLE,
  INSTANT,
  INTEGER,
  INTERVAL,
  JSON_TYPE,
  JsonValue,
  type SqlType,
  TEXT,
  TIME,
  TIMESTAMP,
  type Value,
} from './types.js';

type Reader = (cell: Exact | ByteString) => Value;

const BEYOND_ASCII = /[\x80-\xff]/;

const SQL_TYPES: Partial<Record<TypeName, SqlType>> = {
  varchar: TEXT,
  text: TEXT,
  byte: INTEGER,
  tinyint: INTEGER,
  short: INTEGER,
  int: INTEGER,
  long: INTEGER,
  numeric: DECIMAL,
  float: DOUBLE,
  double: DOUBLE,
  bool: BOOLEAN,
  date: DATE,
  datetime: TIMESTAMP,
  datetimems: TIMESTAMP,
  timestamp: INSTANT,
  time: TIME,
  interval: INTERVAL,
  json: JSON_TYPE,
  variant: ANY,
};

/** A document's `_ts` is a number of milliseconds, as it is in the JSON modes. */
export function isDocumentTime({ name, type, fill }: Field): boolean {
  return name === '_ts' && type === 'timestamp' && fill?.kind === 'auto_update';
}

export function typeOfField(field: Field): SqlType {
  if (field.isUntyped) return ANY;
  if (isDocumentTime(field)) return INTEGER;
  if (field.element !== undefined) return arrayOf(typeOfField({ ...field.element, name: field.name }));
  return SQL_TYPES[field.type] ?? { kind: 'stored', field };
}

function readText(cell: Exact | ByteString): string {
  const bytes = asText(cell);
  return BEYOND_ASCII.test(bytes) ? bytesOf(bytes).toString() : bytes;
}

function readUntyped(cell: Exact | ByteString): Value {
  const json = asText(cell);
  if (json[0] === '"' && !json.includes('\\')) return readText(json.slice(1, -1));
  return json[0] >= '-' && json[0] <= '9' ? numberOfText(json) : anyOfJson(jsonOfBytes(bytesOf(json)));
}

function readVariant(field: Field, cell: ByteString): Value {
  switch (cell.charCodeAt(0)) {
    case VariantTag.boolean:
      return cell.charCodeAt(1) === 1;
    case VariantTag.number:
      return numberOfText(cellAsText(field, cell));
    case VariantTag.string:
      return readText(cell.slice(1));
    default:
      return new JsonValue(jsonOfBytes(bytesOf(cell.slice(1))));
  }
}

function arrayReaderOf(element: Field): Reader {
  if (isFloating(element)) return (cell) => JSON.parse(asText(cell));
  const read = valueReaderOf(element) ?? ((cell): Value => cell);
  return (cell) => {
    const items = jsonOfBytes(bytesOf(asText(cell)));
    assert(Array.isArray(items), 'an array field holds an array');
    return items.map(scalarText).map((text) => (text === undefined ? null : read(parseCell(element, text))));
  };
}

/** Undefined where the cell is the value. */
export function valueReaderOf(field: Field): Reader | undefined {
  const { scale, element } = field;
  switch (field.type) {
    case 'varchar':
    case 'text':
      return readText;
    case 'bool':
      return (cell) => cell !== 0;
    case 'numeric':
      return (cell) => new Decimal(asExact(cell), scale);
    case 'date':
      return (cell) => (cell === 0 ? null : dateOfCell(asNumber(cell)));
    case 'datetime':
      return (cell) => (cell === 0 ? null : timestampOfCell(asNumber(cell)));
    case 'time':
      return (cell) => timeOfCell(asNumber(cell));
    case 'interval':
      return (cell) => intervalOfCell(asText(cell));
    case 'json':
      return field.isUntyped ? readUntyped : (cell) => new JsonValue(jsonOfBytes(bytesOf(asText(cell))));
    case 'variant':
      return (cell) => readVariant(field, asText(cell));
    default:
      return element && arrayReaderOf(element);
  }
}
