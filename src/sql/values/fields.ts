/** The bridge between SQL's values and stored cells. What is particular to a type is in its row of `TYPES`. */

import { ShardwellError } from '../../base/errors.js';
import type { Exact } from '../../base/numbers.js';
import { DAY_US, dayOf, isInCalendar, pastStep, SECOND_DIGITS, stepOf } from '../../types/arithmetic/calendar.js';
import { printDecimal, roundDecimal } from '../../types/arithmetic/decimals.js';
import { addExact, fitsInt64 } from '../../types/arithmetic/integers.js';
import { exactCell } from '../../types/cells.js';
import { normalCellOfDecimal } from '../../types/families/decimal-type.js';
import { type Cell, checkLength, type Field } from '../../types/field.js';
import type { CellReader, SqlForm } from '../../types/field-type.js';
import { asDecimal, asExact } from '../../types/narrow.js';
import { isBytes, normalCell, normalizerOf, TYPES } from '../../types/types.js';
import { type Converter, converterOf } from './convert.js';
import { isAddress, isSameType, plainType } from './type-names.js';
import { ANY, type Decimal, type SqlType, type Value } from './types.js';

export interface CellBounds {
  readonly floor: Cell;
  readonly ceiling: Cell;
}

/** A document's `_ts` is a number of milliseconds, as it is in the JSON modes. */
export function isDocumentTime({ name, type, fill }: Field): boolean {
  return name === '_ts' && type === 'timestamp' && fill?.kind === 'auto_update';
}

function formOf(field: Field): SqlForm {
  return TYPES[isDocumentTime(field) ? 'long' : field.type].sql;
}

export function boundedTypeOf(field: Field): SqlType {
  return formOf(field).typeOf(field);
}

export function typeOfField(field: Field): SqlType {
  return plainType(boundedTypeOf(field));
}

/** Undefined where the cell is the value. */
export function valueReaderOf(field: Field): CellReader | undefined {
  return formOf(field).readerOf(field);
}

/** Holds a value to all of the field's limits. Only a float is ever rounded. It is never given NULL. */
export function cellWriterOf(field: Field, from: SqlType): (value: Value) => Cell {
  const convert = assignmentTo(field, from);
  const write = formOf(field).writerOf(field);
  return (given) => {
    try {
      const value = convert === undefined ? given : convert(given);
      const cell = value === null ? null : write(value);
      if (typeof cell === 'string' && field.type !== 'variant') checkLength(field, cell.length);
      return cell;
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
  const source = field.type === 'timestamp' && isExactType(from) ? ANY : from;
  try {
    return converterOf(source, boundedTypeOf(field), 'assignment');
  } catch (error) {
    throw naming(field, error);
  }
}

/**
 * The greatest cell at or below a value and the least at or above it, when the field is compared with it in `type`.
 * Undefined wherever comparing cells would not give just what comparing values does.
 */
export function cellBoundsOf(field: Field, type: SqlType, value: Value): CellBounds | undefined {
  const own = boundedTypeOf(field);
  if (isExactType(own) && isExactType(type)) return numberBounds(field, asDecimal(value));
  const write = formOf(field).writerOf(field);
  if (own.kind === 'date' && type.kind === 'timestamp') {
    return clockBounds(asExact(value), DAY_US, (timestamp) => write(dayOf(timestamp)));
  }
  if (!isSameType(own, type) && !(isAddress(own) && isAddress(type))) return undefined;
  switch (own.kind) {
    case 'double':
      return exactly(Number(value) + 0);
    case 'timestamp':
    case 'time': {
      const step = stepOf(own.precision ?? SECOND_DIGITS);
      return own.kind === 'time' && asExact(value) > DAY_US - step
        ? undefined
        : clockBounds(asExact(value), step, write);
    }
    case 'interval':
      return normalizerOf(field) && exactly(normalCell(field, write(value)));
    case 'boolean':
    case 'text':
    case 'date':
    case 'stored':
      return exactly(write(value));
    default:
      return undefined;
  }
}

function isExactType({ kind }: SqlType): boolean {
  return kind === 'integer' || kind === 'decimal';
}

function exactly(cell: Cell): CellBounds {
  return { floor: cell, ceiling: cell };
}

function numberBounds(field: Field, value: Decimal): CellBounds | undefined {
  if (isBytes(field)) return exactly(normalCellOfDecimal(value));
  if (!fitsInt64(roundDecimal(value, 0, 'truncate').digits)) return undefined;
  const floor = exactCell(field, printDecimal(roundDecimal(value, field.scale, 'floor')));
  const ceiling = exactCell(field, printDecimal(roundDecimal(value, field.scale, 'ceiling')));
  return floor === undefined || ceiling === undefined ? undefined : { floor, ceiling };
}

function clockBounds(value: Exact, step: number, cellOf: (value: Exact) => Cell): CellBounds | undefined {
  const past = pastStep(value, step);
  const [floor, ceiling] = [addExact(value, 0 - past), past === 0 ? value : addExact(value, step - past)];
  return isInCalendar(dayOf(ceiling)) ? { floor: cellOf(floor), ceiling: cellOf(ceiling) } : undefined;
}
