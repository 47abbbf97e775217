/** Functions of text. Places count characters, from 1. */
import { createHash } from 'node:crypto';
import { ShardwellError } from '../../base/errors.js';
import { asText } from '../../types/narrow.js';
import { notValid } from '../../types/problems.js';
import { characterCount, sliceCharacters } from '../values/characters.js';
import { textPrinterOf } from '../values/print.js';
import { plainType } from '../values/type-names.js';
import { arrayOf, BOOLEAN, INTEGER, type Signature, type SqlType, TEXT, type Value } from '../values/types.js';
import {
  binary,
  count,
  integer,
  type Library,
  type OpenForm,
  open,
  ternary,
  text,
  unary,
  valueOfType,
} from './forms.js';
import { checkedList, checkedText, checkSize, joinTexts } from './limits.js';

const TO_THE_END = Number.POSITIVE_INFINITY;

function substring(value: string, start: number, length: number): string {
  if (length < 0) throw new ShardwellError('invalid_value', 'The length of a substring may not be negative');
  return sliceCharacters(value, Math.max(start - 1, 0), Math.max(start - 1 + length, 0));
}

function left(value: string, length: number): string {
  return sliceCharacters(value, 0, length < 0 ? Math.max(characterCount(value) + length, 0) : length);
}

function right(value: string, length: number): string {
  return sliceCharacters(value, length < 0 ? -length : Math.max(characterCount(value) - length, 0), TO_THE_END);
}

function placeOf(value: string, sought: string): number {
  const at = value.indexOf(sought);
  return at < 0 ? 0 : characterCount(value.slice(0, at)) + 1;
}

function trimming(trimsStart: boolean, trimsEnd: boolean): Signature[] {
  const trim = (value: string, unwanted = ' '): string => {
    const [characters, dropped] = [[...value], new Set(unwanted)];
    const isKept = (character: string): boolean => !dropped.has(character);
    const first = characters.findIndex(isKept);
    if (first < 0) return '';
    return characters
      .slice(trimsStart ? first : 0, trimsEnd ? characters.findLastIndex(isKept) + 1 : undefined)
      .join('');
  };
  return [unary(text, TEXT, trim), binary(text, text, TEXT, trim)];
}

function repeat(value: string, times: number): string {
  if (times <= 0 || value === '') return '';
  checkSize(value.length * times);
  return value.repeat(times);
}

function padding(join: (value: string, filling: string) => string): Signature[] {
  const pad = (value: string, length: number, fill = ' '): string => {
    const missing = length - characterCount(value);
    if (missing <= 0 || fill === '') return sliceCharacters(value, 0, Math.max(length, 0));
    return join(value, sliceCharacters(repeat(fill, Math.ceil(missing / characterCount(fill))), 0, missing));
  };
  return [binary(text, count, TEXT, pad), ternary(text, count, text, TEXT, pad)];
}

function split(value: string, separator: string): string[] {
  return separator === '' ? [value] : value.split(separator);
}

function splitPart(value: string, separator: string, place: number): string {
  if (place === 0) throw new ShardwellError('invalid_value', 'Parts count from 1, or back from -1');
  return split(value, separator).at(place > 0 ? place - 1 : place) ?? '';
}

function splitToArray([value, separator, nullText]: readonly Value[]): Value {
  if (value === null || value === '') return value === null ? null : [];
  const parts = separator === null ? [...asText(value)] : split(asText(value), asText(separator));
  return checkedList(parts.map((part) => (part === nullText ? null : part)));
}

function translate(value: string, from: string, to: string): string {
  const targets = [...to];
  const replacements = new Map(
    [...from].map((character, index): [string, string] => [character, targets[index] ?? '']).reverse(),
  );
  return Array.from(value, (character) => replacements.get(character) ?? character).join('');
}

function characterOf(code: number): string {
  if (code > 0 && code <= 0x10ffff && (code < 0xd800 || code > 0xdfff)) return String.fromCodePoint(code);
  throw notValid('the code of a character', String(code));
}

function capitalised(value: string): string {
  return value.toLowerCase().replace(/(?<![\p{L}\p{N}\p{M}])\p{L}/gu, (letter) => letter.toUpperCase());
}

/** Takes arguments of any types, each as its text or NULL. */
function ofTexts(shown: string, apply: (texts: readonly (string | null)[]) => Value): OpenForm<Signature> {
  const choose = (types: readonly SqlType[]): Signature => {
    const printers = types.map(textPrinterOf);
    const textOf = (value: Value, index: number): string | null => (value === null ? null : printers[index](value));
    return {
      parameters: types.map(plainType),
      result: TEXT,
      takesNulls: true,
      apply: (values) => apply(values.map(textOf)),
    };
  };
  return { shown, choose: (types) => (types.length > 0 ? choose(types) : undefined) };
}

function joinPresent(texts: readonly (string | null)[], separator: string): string {
  return joinTexts(
    texts.filter((part) => part !== null),
    separator,
  );
}

function isTextual({ kind }: SqlType): boolean {
  return kind === 'text' || kind === 'unknown' || kind === 'any';
}

export const TEXT_CONCATENATION: OpenForm<Signature> = open(['text', 'value'], (first, second) => {
  if (!isTextual(first) && !isTextual(second)) return undefined;
  const [printFirst, printSecond] = [first, second].map(textPrinterOf);
  return binary(valueOfType(plainType(first)), valueOfType(plainType(second)), TEXT, (start, end) =>
    checkedText(printFirst(start) + printSecond(end)),
  );
});

const BLOB_LENGTH = open(['blob'], (type) =>
  type.kind === 'stored' && type.field.type === 'blob'
    ? unary(valueOfType(type), INTEGER, (cell) => asText(cell).length)
    : undefined,
);

export const TEXT_FUNCTIONS: Library = {
  'length char_length character_length': [unary(text, INTEGER, characterCount)],
  octet_length: [unary(text, INTEGER, (value) => Buffer.byteLength(value))],
  'length octet_length': [BLOB_LENGTH],
  lower: [unary(text, TEXT, (value) => value.toLowerCase())],
  upper: [unary(text, TEXT, (value) => checkedText(value.toUpperCase()))],
  initcap: [unary(text, TEXT, capitalised)],
  'substr substring': [
    binary(text, count, TEXT, (value, start) => substring(value, start, TO_THE_END)),
    ternary(text, count, count, TEXT, substring),
  ],
  left: [binary(text, count, TEXT, left)],
  right: [binary(text, count, TEXT, right)],
  'strpos position': [binary(text, text, INTEGER, placeOf)],
  'btrim trim': trimming(true, true),
  ltrim: trimming(true, false),
  rtrim: trimming(false, true),
  lpad: padding((value, filling) => checkedText(filling + value)),
  rpad: padding((value, filling) => checkedText(value + filling)),
  replace: [ternary(text, text, text, TEXT, (value, from, to) => joinTexts(split(value, from), to))],
  translate: [ternary(text, text, text, TEXT, translate)],
  reverse: [unary(text, TEXT, (value) => [...value].reverse().join(''))],
  repeat: [binary(text, count, TEXT, repeat)],
  concat: [ofTexts('value, ...', (texts) => joinPresent(texts, ''))],
  concat_ws: [
    ofTexts('text, value, ...', ([separator, ...texts]) => (separator === null ? null : joinPresent(texts, separator))),
  ],
  split_part: [ternary(text, text, count, TEXT, splitPart)],
  string_to_array: [
    [TEXT, TEXT],
    [TEXT, TEXT, TEXT],
  ].map((parameters) => ({ parameters, result: arrayOf(TEXT), takesNulls: true, apply: splitToArray })),
  starts_with: [binary(text, text, BOOLEAN, (value, start) => value.startsWith(start))],
  ascii: [unary(text, INTEGER, (value) => value.codePointAt(0) ?? 0)],
  chr: [unary(count, TEXT, characterOf)],
  md5: [unary(text, TEXT, (value) => createHash('md5').update(value).digest('hex'))],
  to_hex: [unary(integer, TEXT, (value) => BigInt.asUintN(64, BigInt(value)).toString(16))],
};
