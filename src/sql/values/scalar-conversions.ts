/** The steps that conversions between single values are made of. Each is exact or fails, unless it `mayLose`. */

import { excerpt, ShardwellError } from '../../base/errors.js';
import { type Exact, parseDecimal } from '../../base/numbers.js';
import { compareDecimals, printDecimal, roundDecimal } from '../../types/arithmetic/decimals.js';
import { checkedInteger, powerOfTen } from '../../types/arithmetic/integers.js';
import { parseCell } from '../../types/cells.js';
import { nearestFloat } from '../../types/families/number-types.js';
import type { Field } from '../../types/field.js';
import { checkedDouble, notValid, outOfRange } from '../../types/problems.js';
import { characterCount, sliceCharacters } from './characters.js';
import type { Decimal, Value } from './types.js';

const ROUNDING_HINT = 'Use CAST or round() to drop digits';
const TRUE_WORDS = /^(t|tr|tru|true|y|ye|yes|on|1)$/i;
const FALSE_WORDS = /^(f|fa|fal|fals|false|n|no|of|off|0)$/i;
const HEX_BLOB = /^\\x[0-9a-f]*$/i;

export function booleanOfText(text: string): boolean {
  const word = text.trim();
  if (TRUE_WORDS.test(word)) return true;
  if (FALSE_WORDS.test(word)) return false;
  throw notValid('true or false', text);
}

export function booleanOfInteger(value: Exact, mayLose: boolean): boolean {
  if (mayLose || value === 0 || value === 1) return value !== 0;
  throw notValid('true or false', String(value), 'Use CAST to make every number but 0 true');
}

export function doubleOfText(text: string): number {
  const decimal = parseDecimal(text.trim());
  if (decimal === undefined) throw notValid('a number', text);
  const value = Number(text);
  return checkedDouble(value === 0 && decimal.digits !== 0n ? Number.NaN : value);
}

export function integerOfDecimal(value: Decimal, mayLose: boolean): Exact {
  const whole = roundDecimal(value, 0, 'truncate');
  if (mayLose || compareDecimals(whole, value) === 0) return checkedInteger(whole.digits);
  throw notValid('a whole number', printDecimal(value), ROUNDING_HINT);
}

export function fitFloat(value: number): number {
  const float = nearestFloat(value);
  if (float === undefined) throw outOfRange(`The real ${value}`);
  return float;
}

export function storedOfText(field: Field, text: string): Value {
  const isHex = field.type === 'blob' && text.length % 2 === 0 && HEX_BLOB.test(text);
  return isHex ? Buffer.from(text.slice(2), 'hex').toString('latin1') : parseCell(field, text);
}

export function fitDecimal(value: Decimal, precision: number | undefined, scale: number, mayLose: boolean): Decimal {
  const fitted = roundDecimal(value, scale, 'nearest');
  if (!mayLose && compareDecimals(fitted, value) !== 0) {
    throw notValid(`a number with at most ${scale} decimals`, printDecimal(value), ROUNDING_HINT);
  }
  if (precision === undefined || (fitted.digits < powerOfTen(precision) && -fitted.digits < powerOfTen(precision))) {
    return fitted;
  }
  throw new ShardwellError(
    'value_out_of_range',
    `${excerpt(printDecimal(value))} does not fit decimal(${precision},${scale})`,
  );
}

export function fitText(text: string, length: number, mayLose: boolean): string {
  if (text.length <= length || characterCount(text) <= length) return text;
  if (mayLose) return sliceCharacters(text, 0, length);
  throw new ShardwellError(
    'value_too_long',
    `"${excerpt(text)}" is longer than ${length} characters`,
    'Use CAST or left() to cut it',
  );
}
