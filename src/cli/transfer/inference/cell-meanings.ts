/** What a bare cell may mean besides its text. Import reads by these rules, and export quotes what they would catch. */
import { isJsonNumber } from '../../../types/families/variant-type.js';
import { readMoment } from './date-spellings.js';
import { readNumber } from './number-spellings.js';

/** NULL, as MySQL and PostgreSQL write it. Export uses it to keep a row of NULLs from passing for an empty line. */
export const NULL_MARK = '\\N';
/** In a row of JSON, where null is NULL: the members whose null is JSON's own. No column can have this name. */
export const JSON_NULLS_MEMBER = ':json_nulls';
export const UNIT = /^(?:\(.+\)|\[.+\])$/;
const BOOLEAN = /^(?:true|false)$/i;
export const TIME_OF_DAY = /^(?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d(?:\.\d{1,6})?$/;
export const TOTAL_LABEL = /^(?:(?:grand )?totals?|sum|summe|gesamt|totale|totaal|合計|合计|итого):?$/i;

/** Any usual delimiter, so that none is mistaken for the file's; outer spaces; the start of JSON, or of a unit. */
export const BREAKS_A_CELL = /^$|^[\s([{]|\s$|[",;|\t\r\n]/;

/** A quick test that every number, date and time passes. */
const MAY_BE_TYPED =
  /^(?:[-+−.,]*\d|(?:mon|tue|wed|thu|fri|sat|sun|jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec).*\d)/i;

const NINE = 0x39;

export function isBoolean(text: string): boolean {
  return (text.length === 4 || text.length === 5) && text.charCodeAt(0) > NINE && BOOLEAN.test(text);
}

export function looksTyped(text: string): boolean {
  if (!MAY_BE_TYPED.test(text)) return isBoolean(text);
  const number = readNumber(text, '.', false) ?? readNumber(text, ',', false);
  return (
    (number ?? readMoment(text, 'dmy', false) ?? readMoment(text, 'mdy', false)) !== undefined || TIME_OF_DAY.test(text)
  );
}

export function isJsonLiteral(text: string): boolean {
  return isJsonNumber(text) || text === 'true' || text === 'false';
}

/** Whether a bare cell would be read as anything but this text. */
export function needsQuotes(text: string): boolean {
  return (
    BREAKS_A_CELL.test(text) || text === NULL_MARK || looksTyped(text) || isJsonNumber(text) || TOTAL_LABEL.test(text)
  );
}
