/** The bridge between SQL's values and stored cells. */
import { toByteString } from '../../values/bytes.js';
import { exactCell } from '../../values/cells.js';
import type { Cell, Field } from '../../values/field.js';
import { DAY_MS, dayOf, isInCalendar, SECOND_MS } from './calendar.js';
import { typeOfField } from './cell-readers.js';
import { cellOfDate, cellOfTime, cellOfTimestamp } from './clock-cells.js';
import { printDecimal, roundDecimal } from './decimals.js';
import { fitsInt64 } from './integers.js';
import { asDecimal, asExact, asNumber, asText } from './narrow.js';
import { isAddress, isSameType } from './type-names.js';
import type { Decimal, SqlType, Value } from './types.js';

export { typeOfField, valueReaderOf } from './cell-readers.js';
export { cellWriterOf } from './cell-writers.js';

export interface CellBounds {
  readonly floor: Cell;
  readonly ceiling: Cell;
}

/**
 * The greatest cell at or below a value and the least at or above it, when the field is compared with it in `type`.
 * Undefined wherever comparing cells would not give just what comparing values does.
 */
export function cellBoundsOf(field: Field, type: SqlType, value: Value): CellBounds | undefined {
  const own = typeOfField(field);
  if (isExactType(own) && isExactType(type)) return numberBounds(field, asDecimal(value));
  if (own.kind === 'date' && type.kind === 'timestamp') {
    return clockBounds(asNumber(value), DAY_MS, (timestamp) => cellOfDate(dayOf(timestamp)));
  }
  if (!isSameType(own, type) && !(isAddress(own) && isAddress(type))) return undefined;
  switch (own.kind) {
    case 'boolean':
    case 'double':
      return exactly(Number(value) + 0);
    case 'text':
      return exactly(toByteString(asText(value)));
    case 'date':
      return exactly(cellOfDate(asNumber(value)));
    case 'timestamp':
      return field.type === 'datetime'
        ? clockBounds(asNumber(value), SECOND_MS, cellOfTimestamp)
        : exactly(asNumber(value));
    case 'time':
      return asNumber(value) > DAY_MS - SECOND_MS ? undefined : clockBounds(asNumber(value), SECOND_MS, cellOfTime);
    case 'stored':
      return exactly(typeof value === 'string' ? value : asExact(value));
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
  if (!fitsInt64(roundDecimal(value, 0, 'truncate').digits)) return undefined;
  const floor = exactCell(field, printDecimal(roundDecimal(value, field.scale, 'floor')));
  const ceiling = exactCell(field, printDecimal(roundDecimal(value, field.scale, 'ceiling')));
  return floor === undefined || ceiling === undefined ? undefined : { floor, ceiling };
}

function clockBounds(value: number, stepMs: number, cellOf: (value: number) => Cell): CellBounds | undefined {
  const ceiling = Math.ceil(value / stepMs) * stepMs;
  if (!isInCalendar(dayOf(ceiling))) return undefined;
  return { floor: cellOf(Math.floor(value / stepMs) * stepMs), ceiling: cellOf(ceiling) };
}
