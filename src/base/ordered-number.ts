/**
 * A number of any size as bytes that sort by value. Equal numbers have equal bytes. The value is 0.digits * 10^power.
 *   zero      01
 *   positive  02 | power + 2^31, u32 big-endian | the digits, without zeros at either end | 00
 *   negative  00, then the inverse of what follows for a positive
 */
import type { ByteString, ByteWriter } from './bytes.js';

const NUMBER = /^(-?)(\d+)(?:\.(\d+))?(?:[eE]([+-]?\d+))?$/;
const POWER_BIAS = 2 ** 31;
const MAX_POWER = 2 ** 30;
const ZERO = 1;

export interface OrderedNumber {
  readonly sign: '' | '-';
  /** None for zero. */
  readonly digits: string;
  readonly power: number;
  /** Where its bytes end. */
  readonly end: number;
}

/** The text is a number as JSON spells it. */
export function writeOrderedNumberText(out: ByteWriter, text: string): void {
  const [, sign, whole = '', fraction = '', exponent = '0'] = NUMBER.exec(text) ?? [];
  const digits = whole + fraction;
  const first = digits.search(/[1-9]/);
  out.byte(first < 0 ? ZERO : ZERO + (sign === '-' ? -1 : 1));
  if (first < 0) return;
  let end = digits.length;
  while (digits[end - 1] === '0') end--;
  const start = out.reserve(4);
  const power = Math.max(-MAX_POWER, Math.min(MAX_POWER, Number(exponent) + whole.length - first));
  out.bytes.writeUInt32BE(power + POWER_BIAS, start);
  out.latin1(`${digits.slice(first, end)}\0`);
  if (sign === '-') for (let at = start; at < out.length; at++) out.bytes[at] ^= 0xff;
}

export function readOrderedNumber(cell: ByteString, start: number): OrderedNumber {
  const tag = cell.charCodeAt(start);
  if (tag === ZERO) return { sign: '', digits: '', power: 0, end: start + 1 };
  const mask = tag < ZERO ? 0xff : 0;
  let [power, digits, at] = [0, '', start + 1];
  for (; at < start + 5; at++) power = 256 * power + (cell.charCodeAt(at) ^ mask);
  for (; at < cell.length && cell.charCodeAt(at) !== mask; at++) {
    digits += String.fromCharCode(cell.charCodeAt(at) ^ mask);
  }
  return { sign: tag < ZERO ? '-' : '', digits, power: power - POWER_BIAS, end: at + 1 };
}

/** In the notation that JavaScript would choose. */
export function printOrderedNumber({ sign, digits, power }: OrderedNumber): string {
  if (digits === '') return '0';
  const pointed = (at: number): string =>
    digits.length > at ? `${digits.slice(0, at)}.${digits.slice(at)}` : digits.padEnd(at, '0');
  if (power > 21 || power < -5) return `${sign}${pointed(1)}e${power > 0 ? '+' : ''}${power - 1}`;
  return sign + (power > 0 ? pointed(power) : `0.${'0'.repeat(-power)}${digits}`);
}
