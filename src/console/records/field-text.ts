/** A field's value as people read and type it, and back. Either way it stays the same value. */
import { isoOfMilliseconds } from '../../base/text/epoch-text.js';
import type { Field } from '../api/catalog.js';
import { type Json, JsonNumber, parseJson, printJson } from '../api/json.js';
import { Problem, toProblem } from '../api/problem.js';

const NUMBER_TYPES = ['byte', 'tinyint', 'short', 'int', 'long', 'float', 'double', 'numeric', 'decimal'];
const PACKED_TIME = /^(\d{4})(\d\d)(\d\d)(?:(\d\d)(\d\d)(\d\d)(\d{3})?)?$/;
/** An input turns a carriage return into a line feed, and hides the other control characters. */
const UNTYPABLE = /[^\P{Cc}\n\t]/u;

/** What is in a field's input. Null is NULL. */
export type Draft = string | null;

export const isNumeric = ({ type }: Field): boolean => NUMBER_TYPES.includes(type);
export const isText = ({ type }: Field): boolean => type === 'text' || type === 'varchar';
export const isDate = ({ type }: Field): boolean => ['date', 'datetime', 'datetimems'].includes(type);
export const holdsJson = ({ type }: Field): boolean =>
  ['json', 'point', 'vector'].includes(type) || type.endsWith('[]');

/** A record leaves out a plain field that holds its empty value. */
export function storedValue(field: Field | undefined, value: Json | undefined): Json | undefined {
  if (field === undefined || value !== undefined) return value;
  if (!field.isPlain) return null;
  return isNumeric(field) ? new JsonNumber('0') : '';
}

/** Times are shown in a spelling that the server also takes, and whole decimals with their zeros. */
export function shownValue(field: Field | undefined, given: Json | undefined): Json | undefined {
  const value = storedValue(field, given);
  if (field?.type === 'timestamp' && value instanceof JsonNumber) return isoOfMilliseconds(value.text);
  if (field?.scale && value instanceof JsonNumber && !value.text.includes('.')) {
    return new JsonNumber(`${value.text}.${'0'.repeat(field.scale)}`);
  }
  const parts = field !== undefined && isDate(field) && typeof value === 'string' ? PACKED_TIME.exec(value) : null;
  if (parts === null) return value;
  const [, year, month, day, hour, minute, second, fraction] = parts;
  return `${year}-${month}-${day}${hour ? ` ${hour}:${minute}:${second}` : ''}${fraction ? `.${fraction}` : ''}`;
}

/** Whether the field is edited as JSON, given the value that the edit starts from. */
export function isEditedAsJson(field: Field, original: Json | undefined): boolean {
  return holdsJson(field) || (typeof original === 'string' && UNTYPABLE.test(original));
}

export function draftOf(field: Field, original: Json | undefined): Draft {
  const value = shownValue(field, original) ?? null;
  if (value === null) return null;
  return typeof value === 'string' && !isEditedAsJson(field, original) ? value : printJson(value);
}

/** The server takes any single value in quotes, so a number goes as the very digits that were typed. */
export function valueOfDraft(field: Field, draft: Draft, original: Json | undefined): Json {
  if (draft === null) return null;
  if (isEditedAsJson(field, original)) return parseFor(field, draft);
  checkKeptWhole(field, draft);
  return draft;
}

function parseFor({ name }: Field, draft: string): Json {
  try {
    return parseJson(draft);
  } catch (error) {
    const { message, details } = toProblem(error);
    throw new Problem(`${name}: ${message}`, details);
  }
}

/** The server would round or drop these digits without a word. */
function checkKeptWhole({ name, type, scale }: Field, draft: string): void {
  if (scale !== undefined && decimalsOf(draft) > scale) throw new Problem(`${name} holds ${scale} decimals, no more`);
  if (type === 'date' && /^(?:\d{8}|\S+[T ]).*[1-9]/.test(draft)) throw new Problem(`${name} holds no time of day`);
  if (type === 'datetime' && /\.\d*[1-9]/.test(draft)) throw new Problem(`${name} holds no fraction of a second`);
}

function decimalsOf(number: string): number {
  const [, whole = '', fraction = '', exponent = '0'] =
    /^\s*[+-]?(\d*)\.?(\d*)(?:e([+-]?\d+))?\s*$/i.exec(number) ?? [];
  const significant = (whole + fraction).replace(/0+$/, '');
  return significant === '' ? 0 : significant.length - whole.length - Number(exponent);
}
