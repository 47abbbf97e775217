/**
 * The table of types. A row says all that the JSON modes, SQL and the storage know of a type: see `FieldType`. A new
 * type needs its name in `TypeName`, and a row here.
 */
import { BINARY_TYPES } from './families/binary-types.js';
import { DECIMAL_TYPE } from './families/decimal-type.js';
import { INTERVAL_TYPE } from './families/interval-type.js';
import { jsonTypes } from './families/json-types.js';
import { NUMBER_TYPES } from './families/number-types.js';
import { TEXT_TYPES } from './families/text-types.js';
import { TIME_TYPES } from './families/time-types.js';
import { VARIANT_TYPE } from './families/variant-type.js';
import type { Cell, Field, TypeName } from './field.js';
import type { FieldType, Normalizer } from './field-type.js';

export const TYPES: Readonly<Record<TypeName, FieldType>> = {
  ...TEXT_TYPES,
  decimal: DECIMAL_TYPE,
  ...NUMBER_TYPES,
  ...TIME_TYPES,
  interval: INTERVAL_TYPE,
  ...BINARY_TYPES,
  ...jsonTypes((field) => TYPES[field.type]),
  variant: VARIANT_TYPE,
};

export function isTypeName(name: string): name is TypeName {
  return Object.hasOwn(TYPES, name);
}

export function normalizerOf(field: Field): Normalizer | undefined {
  return TYPES[field.type].normalizerOf(field);
}

/** The form in which a cell is compared. */
export function normalCell<Given extends Cell | undefined>(field: Field, cell: Given): Given | string {
  return typeof cell === 'string' ? (normalizerOf(field)?.(cell) ?? cell) : cell;
}

export function isBytes(field: Field): boolean {
  return TYPES[field.type].storage === 'bytes';
}

export function isText(field: Field): boolean {
  return TYPES[field.type].family === 'text';
}

export function isFloating(field: Field): boolean {
  return TYPES[field.type].storage === 'float64';
}

/** What a field holds when nothing was stored in it. */
export function absentValue(field: Field): Cell {
  return field.presence === 'nullable' ? null : TYPES[field.type].empty;
}

/** Whether the rows that are older than the field hold NULL in it, or else the empty value. This never changes. */
export function startsAsNull(field: Field): boolean {
  return field.startsNull ?? absentValue(field) === null;
}

/** A `not_null` field that was once nullable may: in its past, to which format 1 could also revert. */
export function mayShowNull({ presence, startsNull }: Field): boolean {
  return presence === 'nullable' || (presence === 'not_null' && startsNull !== undefined);
}

export function reportedSize(field: Field): number {
  const { size, maxBytes } = TYPES[field.type];
  const isVariable = maxBytes > size + 1;
  return size + (isVariable ? field.length : 0);
}

export function isNumeric(field: Field): boolean {
  const { family } = TYPES[field.type];
  return family === 'number' || family === 'timestamp';
}
