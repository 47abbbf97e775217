/** Turns cells into the JSON that the server takes. What a field would round or cut is refused here. */

import { ShardwellError } from '../../base/errors.js';
import { checkCharacters, withinDigits } from '../../types/bounds.js';
import { cellAsText, parseCell } from '../../types/cells.js';
import { timestampDigits } from '../../types/families/time-types.js';
import { checkLength, type Field } from '../../types/field.js';
import { isFloating, isText, TYPES } from '../../types/types.js';
import { isJsonLiteral } from './inference/cell-meanings.js';
import { type DateOrder, fractionDigits, readMoment, readTime } from './inference/date-spellings.js';
import { type DecimalMark, readNumber } from './inference/number-spellings.js';
import { isDateInSomeOrder } from './inference/profile.js';
import { type CellKind, shown } from './rows/row.js';
import { isMoment } from './table.js';

/** For a cell that is not NULL. It throws if the field cannot hold it. */
export type Encode = (text: string, kind: CellKind) => string;

export interface Spelling {
  readonly mark: DecimalMark;
  readonly order: DateOrder;
  readonly takesShortYear: boolean;
}

const TRUTHS = new Map([
  ...['true', 't', 'yes', 'y', '1'].map((word): [string, string] => [word, 'true']),
  ...['false', 'f', 'no', 'n', '0'].map((word): [string, string] => [word, 'false']),
]);
/** The characters of a number that surely fits, which spares parsing it twice. */
const SAFE_CHARACTERS: Readonly<Partial<Record<Field['type'], number>>> = { short: 4, int: 9, long: 18, double: 30 };
const WHOLE_UNITS: Partial<Record<number, string>> = {
  0: 'whole seconds',
  3: 'whole milliseconds',
  6: 'whole microseconds',
};
const NEEDS_ESCAPE = /[^ !#-[\]-\ud7ff]/;

export function jsonString(text: string): string {
  return NEEDS_ESCAPE.test(text) ? JSON.stringify(text) : `"${text}"`;
}

export function encoderOf(field: Field, spelling: Spelling): Encode {
  const { family } = TYPES[field.type];
  if (family === 'json') return jsonEncoder(field);
  const encode = scalarEncoder(field, spelling);
  const keepsSpaces = isText(field) || family === 'enum';
  return (text, kind) => {
    if (kind === 'nested') throw refusal(field, 'a single value', text);
    return encode(keepsSpaces ? text : text.trim(), kind);
  };
}

function scalarEncoder(field: Field, spelling: Spelling): Encode {
  if (isText(field)) return textEncoder(field);
  if (isMoment(field)) return momentEncoder(field, spelling);
  if (TYPES[field.type].family === 'number') return numberEncoder(field, spelling.mark);
  if (field.type === 'bool') return (text) => TRUTHS.get(text.toLowerCase()) ?? refuse(field, 'true or false', text);
  return (given) => {
    const text = field.type === 'time' || field.type === 'timeus' ? (readTime(given) ?? given) : given;
    const cell = parseCell(field, text);
    if (typeof cell === 'string') checkLength(field, cell.length);
    return jsonString(text);
  };
}

/** A text of so many characters fits the field, whichever they are. */
export function safeTextLength(field: Field): number {
  return Math.min(field.length / 3, field.bound ?? field.length);
}

/** A number of so many characters fits the field, unless it has an exponent or too many decimals. */
export function safeNumberLength(field: Field): number {
  return SAFE_CHARACTERS[field.type] ?? (field.type === 'numeric' ? Math.min(field.bound ?? 18, 18) - field.scale : 0);
}

function textEncoder(field: Field): Encode {
  const safeLength = safeTextLength(field);
  return (text) => {
    if (text.length > safeLength) {
      const bytes = Buffer.from(text);
      checkCharacters(field, bytes, 0, bytes.length);
      checkLength(field, bytes.length);
    }
    return jsonString(text);
  };
}

function numberEncoder(field: Field, mark: DecimalMark): Encode {
  const hasScale = !isFloating(field) && (field.type !== 'decimal' || field.bound !== undefined);
  const safeCharacters = safeNumberLength(field);
  return (text, kind) => {
    const number = readNumber(text, kind === 'number' ? '.' : mark, true);
    if (number === undefined) {
      throw refusal(
        field,
        mark === ',' ? 'a number with a decimal comma' : 'a number',
        text,
        remedyForNumber(text, mark),
      );
    }
    if (hasScale && hasDigitsBeyond(number, field.scale)) {
      throw refusal(field, field.scale === 0 ? 'a whole number' : `at most ${field.scale} decimals`, text);
    }
    if (number.length > safeCharacters || number.includes('e')) {
      const value = parseCell(field, number);
      if (typeof value !== 'string') withinDigits(field, value);
    }
    return number;
  };
}

function hasDigitsBeyond(number: string, scale: number): boolean {
  const point = number.indexOf('.');
  return (
    number.includes('e-') ||
    (point >= 0 && number.length - point - 1 > scale && /[1-9]/.test(number.slice(point + 1 + scale)))
  );
}

function remedyForNumber(text: string, mark: DecimalMark): string | undefined {
  if (readNumber(text, mark === '.' ? ',' : '.', true) !== undefined) return '--decimal names the decimal mark';
  return /\d/.test(text) ? undefined : 'if that means NULL, give --null';
}

function momentEncoder(field: Field, { order, takesShortYear }: Spelling): Encode {
  return (text, kind) => {
    const moment = readMoment(text, order, takesShortYear) ?? compactMoment(text, kind, field);
    if (moment !== undefined) return `"${fitted(field, moment, text)}"`;
    // Other counts of digits are likelier to be a spreadsheet's days, or seconds.
    if (field.type === 'timestamp' && (kind === 'number' || isMilliseconds(text))) {
      return cellAsText(field, parseCell(field, text));
    }
    throw refusal(field, 'a real date', text, remedyForMoment(text));
  };
}

/** Twelve digits that spell yyyyMMddHHmm are not. */
function isMilliseconds(text: string): boolean {
  return /^-?\d{12,13}$/.test(text) && !/^(?:19|20)\d\d[01]\d[0-3]\d[0-2]\d[0-5]\d$/.test(text);
}

/** The protocol's own yyyyMMdd[HHmmss[fff]]. In JSON, a number for a timestamp is milliseconds instead. */
function compactMoment(text: string, kind: CellKind, field: Field): string | undefined {
  const match = /^(\d{4})(\d\d)(\d\d)(?:(\d\d)(\d\d)(\d\d)(\d{3})?)?$/.exec(text);
  if (match === null || (kind === 'number' && field.type === 'timestamp')) return undefined;
  const [, year, month, day, hours = '00', minutes = '00', seconds = '00', fraction = '0'] = match;
  return readMoment(`${year}-${month}-${day}T${hours}:${minutes}:${seconds}.${fraction}`, 'ymd', false);
}

function remedyForMoment(text: string): string | undefined {
  if (/^\d{5}(?:[.,]\d+)?$/.test(text))
    return "if that is a spreadsheet's serial number, format the cells as dates there";
  return isDateInSomeOrder(text) ? '--date-order names the order of day, month and year' : undefined;
}

/** The server would drop the time of a date, and the fraction of a datetime. */
function fitted(field: Field, moment: string, text: string): string {
  if (moment.length === 10) return moment;
  if (field.type === 'date') {
    return /[1-9]/.test(moment.slice(10)) ? refuse(field, 'a date without a time', text) : moment.slice(0, 10);
  }
  const digits = field.type === 'datetime' ? 0 : timestampDigits(field);
  if (fractionDigits(moment) > digits) {
    throw refusal(field, WHOLE_UNITS[digits] ?? `at most ${digits} decimals of a second`, text);
  }
  if (field.type === 'timestamp') return moment;
  const local = moment.replace(/[+-]00:00$/, '');
  return /[+-]\d\d:\d\d$/.test(local) ? refuse(field, 'a time without a zone', text) : local;
}

/** In delimited text a cell is JSON, unless the column has no type: there a text needs no quotes of JSON's. */
function jsonEncoder(field: Field): Encode {
  return (text, kind) => {
    const isString = field.isUntyped
      ? kind === 'string' || kind === 'quoted' || (kind === 'bare' && !isJsonLiteral(text))
      : kind === 'string' && field.type === 'json';
    const json = isString ? jsonString(text) : text;
    const stored = parseCell(field, json);
    if (typeof stored === 'string') checkLength(field, stored.length);
    return withoutLineBreaks(json);
  };
}

/** In valid JSON a line break is never part of a string. */
export function withoutLineBreaks(json: string): string {
  return json.replace(/[\r\n]/g, ' ');
}

function refusal(field: Field, expected: string, text: string, remedy?: string): ShardwellError {
  return new ShardwellError('invalid_value', `Field [${field.name}] needs ${expected}, got ${shown(text)}`, remedy);
}

function refuse(field: Field, expected: string, text: string): never {
  throw refusal(field, expected, text);
}
