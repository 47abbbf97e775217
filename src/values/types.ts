/** The table of field types: how each is stored, parsed and printed. */
import type { ByteString, ByteWriter } from './bytes.js';
import { dateOf, parseDatetime } from './dates.js';
import { excerpt, ShardwellError } from './errors.js';
import {
  type Exact,
  formatScaled,
  parseDecimal,
  parseShortDecimal,
  scaleDecimal,
  toExact,
  writeDigits,
  writeScaled,
} from './numbers.js';

export type TypeName =
  'varchar' | 'int' | 'short' | 'byte' | 'long' | 'double' | 'bool' | 'numeric' | 'date' | 'datetime';

export type Storage = 'uint8' | 'int16' | 'int32' | 'int64' | 'float64' | 'bytes';

/** A stored value outside of a row: NULL, a number (a decimal times 10^scale), or the bytes of a text. */
export type Cell = null | Exact | ByteString;

/** What fills a field that an insert leaves out. */
export type Fill =
  | { readonly kind: 'literal'; readonly text: string }
  | { readonly kind: 'sequence'; readonly name: string }
  | { readonly kind: 'uuid' }
  | { readonly kind: 'random'; readonly bytes: number }
  | { readonly kind: 'auto_create' }
  | { readonly kind: 'auto_update' };

export interface Field {
  /** Stable through renames and never reused, so stored rows and plans refer to it. */
  readonly id: number;
  readonly name: string;
  readonly type: TypeName;
  /** The most bytes of a text, or the declared precision of a decimal. */
  readonly length: number;
  readonly scale: number;
  /** A `plain` field has no NULL of its own: it holds its type's empty value instead. */
  readonly presence: 'plain' | 'nullable' | 'not_null';
  readonly fill?: Fill | undefined;
}

export interface FieldType {
  readonly storage: Storage;
  /** Types of one family can be compared with each other. */
  readonly family: 'number' | 'bool' | 'date' | 'datetime' | 'text';
  /** The size that the protocol reports, not counting a text's own bytes. */
  readonly size: number;
  /** Whether records leave out a plain field that holds the empty value. */
  readonly omitsEmpty: boolean;
  /** The empty value. A date has none but NULL. */
  readonly empty: Cell;
  readonly quoted: boolean;
  /** For all but text. The range is not empty. */
  readonly parse: (field: Field, bytes: Buffer, start: number, end: number) => Exact;
  readonly print: (out: ByteWriter, field: Field, value: Exact) => void;
}

function invalid(field: Field, expected: string, bytes: Buffer, start: number, end: number): ShardwellError {
  const given = excerpt(bytes.toString('utf8', start, Math.min(end, start + 256)));
  return new ShardwellError('invalid_value', `Field [${field.name}] needs ${expected}, got "${given}"`);
}

function integerType(storage: Storage, size: number, lowest: Exact, highest: Exact): FieldType {
  function parseLong(field: Field, bytes: Buffer, start: number, end: number): Exact {
    const decimal = parseDecimal(bytes.toString('latin1', start, end));
    if (decimal === undefined) throw invalid(field, 'a number', bytes, start, end);
    const { floor, ceiling, nearest } = scaleDecimal(decimal, field.scale);
    if (floor !== ceiling && field.type !== 'numeric') throw invalid(field, 'a whole number', bytes, start, end);
    return toExact(nearest);
  }
  // Comparing a number with a bigint is slow, and the 64-bit bounds cannot matter to a safe integer.
  const [lowestNumber, highestNumber] = [Number(lowest), Number(highest)];
  function parse(field: Field, bytes: Buffer, start: number, end: number): Exact {
    const short = parseShortDecimal(bytes, start, end, field.scale);
    if (short >= lowestNumber && short <= highestNumber) return short;
    const value = parseLong(field, bytes, start, end);
    if (value >= lowest && value <= highest) return value;
    const range = `${formatScaled(lowest, field.scale)} to ${formatScaled(highest, field.scale)}`;
    throw new ShardwellError('value_out_of_range', invalid(field, `a value from ${range}`, bytes, start, end).message);
  }
  return { storage, family: 'number', size, omitsEmpty: false, empty: 0, quoted: false, parse, print: printScaled };
}

function printScaled(out: ByteWriter, field: Field, value: Exact): void {
  writeScaled(out, value, field.scale);
}

function parseDouble(field: Field, bytes: Buffer, start: number, end: number): number {
  const short = parseShortDecimal(bytes, start, end, undefined);
  if (!Number.isNaN(short)) return short;
  const text = bytes.toString('latin1', start, end);
  const decimal = parseDecimal(text);
  if (decimal === undefined) throw invalid(field, 'a number', bytes, start, end);
  const value = Number(text) + 0;
  if (Number.isFinite(value) && (value !== 0 || decimal.digits === 0n)) return value;
  throw new ShardwellError(
    'value_out_of_range',
    invalid(field, 'a number that fits a double', bytes, start, end).message,
  );
}

const BOOLEAN_WORDS = ['false', 'true', '0', '1', 'f', 't'];

function parseBool(field: Field, bytes: Buffer, start: number, end: number): number {
  for (let index = 0; index < BOOLEAN_WORDS.length; index++) {
    if (spells(BOOLEAN_WORDS[index], bytes, start, end)) return index & 1;
  }
  throw invalid(field, 'true or false', bytes, start, end);
}

function spells(word: string, bytes: Buffer, start: number, end: number): boolean {
  if (end - start !== word.length) return false;
  for (let i = 0; i < word.length; i++) if (lowerCase(bytes[start + i]) !== word.charCodeAt(i)) return false;
  return true;
}

/** Folds ASCII letters only. */
export function lowerCase(byte: number): number {
  return byte >= 0x41 && byte <= 0x5a ? byte | 0x20 : byte;
}

function parseMoment(field: Field, bytes: Buffer, start: number, end: number): number {
  const datetime = parseDatetime(bytes, start, end);
  if (!Number.isNaN(datetime)) return field.type === 'date' ? dateOf(datetime) : datetime;
  const example = field.type === 'date' ? '2026-01-31' : '2026-01-31 23:59:00';
  throw invalid(field, `a real ${field.type}, such as ${example}`, bytes, start, end);
}

function momentType(family: 'date' | 'datetime', storage: Storage, size: number, digits: number): FieldType {
  const print = (out: ByteWriter, _field: Field, value: Exact): void => writeDigits(out, Number(value), digits);
  return { storage, family, size, omitsEmpty: true, empty: null, quoted: true, parse: parseMoment, print };
}

function notANumber(): never {
  throw new ShardwellError('internal_error', 'text is stored as it is given');
}

const INT64 = integerType('int64', 8, -(2n ** 63n), 2n ** 63n - 1n);
const BYTE = integerType('uint8', 1, 0, 255);

export const TYPES: Readonly<Record<TypeName, FieldType>> = {
  varchar: {
    storage: 'bytes',
    family: 'text',
    size: 2,
    omitsEmpty: true,
    empty: '',
    quoted: true,
    parse: notANumber,
    print: notANumber,
  },
  int: integerType('int32', 4, -(2 ** 31), 2 ** 31 - 1),
  short: integerType('int16', 2, -32768, 32767),
  byte: BYTE,
  long: { ...INT64, omitsEmpty: true },
  numeric: INT64,
  double: {
    ...INT64,
    storage: 'float64',
    omitsEmpty: true,
    parse: parseDouble,
    print: (out, _field, value) => out.latin1(String(value)),
  },
  bool: {
    ...BYTE,
    family: 'bool',
    parse: parseBool,
    print: (out, _field, value) => out.latin1(value ? 'true' : 'false'),
  },
  date: momentType('date', 'int32', 4, 8),
  datetime: momentType('datetime', 'int64', 6, 14),
};

export function isTypeName(name: string): name is TypeName {
  return Object.hasOwn(TYPES, name);
}

export function isText(field: Field): boolean {
  return TYPES[field.type].storage === 'bytes';
}

/** What a field holds when nothing was stored in it. */
export function absentValue(field: Field): Cell {
  return field.presence === 'nullable' ? null : TYPES[field.type].empty;
}

export function reportedSize(field: Field): number {
  return TYPES[field.type].size + (isText(field) ? field.length : 0);
}

export function checkTextLength(field: Field, bytes: number): void {
  if (bytes <= field.length) return;
  throw new ShardwellError('value_too_long', `Field [${field.name}] holds ${field.length} bytes, got ${bytes}`);
}
