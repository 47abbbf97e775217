/** Values as the cells of a field, held to all of its limits. Only a float is ever rounded. */
import { ByteWriter, toByteString } from '../../values/bytes.js';
import { parseCell, writeCellAsJson } from '../../values/cells.js';
import { ShardwellError } from '../../values/errors.js';
import { type Cell, checkLength, type Field } from '../../values/field.js';
import { SECOND_MS } from './calendar.js';
import { typeOfField } from './cell-readers.js';
import { cellOfDate, cellOfTime, cellOfTimestamp } from './clock-cells.js';
import { type Converter, converterOf } from './convert.js';
import { cellOfInterval } from './intervals.js';
import { asExact, asInterval, asList, asNumber, asText } from './narrow.js';
import { jsonPrinterOf, printAny } from './print.js';
import { ANY, arrayOf, JsonValue, type SqlType, type Value } from './types.js';

type Writer = (value: Value) => Cell;

const scratch = new ByteWriter();

/** Never given NULL. */
export function cellWriterOf(field: Field, from: SqlType): Writer {
  const convert = assignmentTo(field, from);
  const write = writerOf(field);
  return (given) => {
    try {
      const value = convert === undefined ? given : convert(given);
      return value === null ? null : checkedCell(field, write(value));
    } catch (error) {
      throw naming(field, error);
    }
  };
}

function naming(field: Field, error: unknown): unknown {
  if (!(error instanceof ShardwellError) || error.message.startsWith(`Field [${field.name}]`)) return error;
  return new ShardwellError(error.code, `Field [${field.name}]: ${error.message}`, error.hint);
}

function assignmentTo(field: Field, from: SqlType): Converter | undefined {
  // The JSON modes show a timestamp field as its epoch milliseconds, so it takes them back.
  const source = field.type === 'timestamp' && from.kind === 'integer' ? ANY : from;
  try {
    return converterOf(source, boundedTypeOf(field), 'assignment');
  } catch (error) {
    throw naming(field, error);
  }
}

function boundedTypeOf(field: Field): SqlType {
  const type = typeOfField(field);
  const { element, bound, scale, name } = field;
  if (element !== undefined) return arrayOf(boundedTypeOf({ ...element, name }));
  if (type.kind === 'decimal') return { kind: 'decimal', precision: bound, scale };
  return type.kind === 'text' ? { kind: 'text', length: bound } : type;
}

function checkedCell(field: Field, cell: Cell): Cell {
  if (typeof cell === 'string' && field.type !== 'variant') checkLength(field, cell.length);
  return cell;
}

function inWholeSeconds(value: Value): number {
  if (asNumber(value) % SECOND_MS === 0) return asNumber(value);
  throw new ShardwellError('invalid_value', 'it holds whole seconds', "Use date_trunc('second', x) to drop the rest");
}

function jsonWriterOf(field: Field): Writer {
  const print = jsonPrinterOf(typeOfField(field));
  return (value) => {
    if (field.isUntyped && value instanceof JsonValue) {
      throw new ShardwellError(
        'invalid_value',
        'it holds single values, not objects or arrays',
        'Declare the column as JSON',
      );
    }
    return parseCell(field, print(value));
  };
}

function arrayWriterOf({ name, dimensions }: Field, elementField: Field): Writer {
  const element = { ...elementField, name };
  const write = writerOf(element);
  return (value) => {
    const cells = asList(value).map((item) => (item === null ? null : checkedCell(element, write(item))));
    if (dimensions !== undefined && (cells.length !== dimensions || cells.includes(null))) {
      throw new ShardwellError('invalid_value', `Field [${name}] needs an array of ${dimensions} numbers`);
    }
    scratch.clear();
    for (const cell of cells) {
      if (scratch.length > 0) scratch.latin1(',');
      writeCellAsJson(scratch, element, cell);
    }
    return `[${scratch.bytes.toString('latin1', 0, scratch.length)}]`;
  };
}

/** For a value of the field's own type. */
function writerOf(field: Field): Writer {
  if (field.element !== undefined) return arrayWriterOf(field, field.element);
  switch (field.type) {
    case 'varchar':
    case 'text':
      return (value) => toByteString(asText(value));
    case 'bool':
      return Number;
    case 'byte':
    case 'tinyint':
    case 'short':
    case 'int':
    case 'numeric':
    case 'float':
      return (value) => parseCell(field, printAny(value));
    case 'double':
      return (value) => asNumber(value) + 0;
    case 'date':
      return (value) => cellOfDate(asNumber(value));
    case 'datetime':
      return (value) => cellOfTimestamp(inWholeSeconds(value));
    case 'time':
      return (value) => cellOfTime(inWholeSeconds(value));
    case 'interval':
      return (value) => cellOfInterval(asInterval(value));
    case 'json':
    case 'variant':
      return jsonWriterOf(field);
    default:
      return (value) => (typeof value === 'string' ? value : asExact(value));
  }
}
