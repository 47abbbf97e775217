/** The table of field types: how each is stored, parsed and printed. */
import { BINARY_TYPES } from './binary-types.js';
import { type Cell, defineType, type Field, type FieldType, type TypeName } from './field.js';
import { INTERVAL_TYPE } from './interval-type.js';
import { jsonTypes } from './json-types.js';
import { NUMBER_TYPES } from './number-types.js';
import { TIME_TYPES } from './time-types.js';
import { VARIANT_TYPE } from './variant-type.js';

const varchar = defineType({ storage: 'bytes', family: 'text', size: 2, omitsEmpty: true, empty: '' });

export const TYPES: Readonly<Record<TypeName, FieldType>> = {
  varchar,
  text: defineType({ ...varchar, size: 4 }),
  ...NUMBER_TYPES,
  ...TIME_TYPES,
  interval: INTERVAL_TYPE,
  ...BINARY_TYPES,
  ...jsonTypes((field) => TYPES[field.type]),
  variant: VARIANT_TYPE,
};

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
  const { size, family } = TYPES[field.type];
  return size + (family === 'text' || family === 'blob' || family === 'json' ? field.length : 0);
}

export function isNumeric(field: Field): boolean {
  const { family } = TYPES[field.type];
  return family === 'number' || family === 'timestamp';
}
