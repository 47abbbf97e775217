/**
 * A value of any JSON kind, as bytes that sort by kind and then by value. Equal numbers have equal bytes.
 *   boolean  01, then 0 or 1
 *   number   02, then 01 for zero; or 02, exponent u32, digits, 00 for a positive; or 00 and the inverse of those
 *   string   03, then its bytes
 *   array or object   04, then its stored text
 */
import type { ByteWriter } from './bytes.js';
import { defineType } from './field.js';
import { JsonReader } from './json-reader.js';
import { writeCompactJson } from './json-text.js';

export const VariantTag = { boolean: 1, number: 2, string: 3, container: 4 } as const;

const NUMBER = /^(-?)(\d+)(?:\.(\d+))?(?:[eE]([+-]?\d+))?$/;
const EXPONENT_BIAS = 2 ** 31;
const MAX_EXPONENT = 2 ** 30;
const ZERO = 1;

export function isJsonNumber(text: string): boolean {
  return /^-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?$/.test(text);
}

/** Encodes the reader's next value. Returns false for null, which has no bytes. */
export function writeVariant(out: ByteWriter, reader: JsonReader): boolean {
  const kind = reader.readScalar();
  if (kind === 'null') return false;
  out.byte(kind === 'object' || kind === 'array' ? VariantTag.container : VariantTag[kind]);
  if (kind === 'string') out.range(reader.text, reader.textStart, reader.textEnd);
  else if (kind === 'boolean') out.byte(Number(reader.textEnd - reader.textStart === 'true'.length));
  else if (kind === 'number') writeNumber(out, reader.textAsString());
  else writeCompactJson(out, reader);
  return true;
}

/** The value is 0.digits * 10^exponent. */
function writeNumber(out: ByteWriter, text: string): void {
  const [, sign, whole = '', fraction = '', exponent = '0'] = NUMBER.exec(text) ?? [];
  const digits = whole + fraction;
  const first = digits.search(/[1-9]/);
  out.byte(first < 0 ? ZERO : ZERO + (sign === '-' ? -1 : 1));
  if (first < 0) return;
  let end = digits.length;
  while (digits[end - 1] === '0') end--;
  const start = out.reserve(4);
  const power = Math.max(-MAX_EXPONENT, Math.min(MAX_EXPONENT, Number(exponent) + whole.length - first));
  out.bytes.writeUInt32BE(power + EXPONENT_BIAS, start);
  out.latin1(`${digits.slice(first, end)}\0`);
  if (sign === '-') for (let at = start; at < out.length; at++) out.bytes[at] ^= 0xff;
}

/** In the notation that JavaScript would choose. */
function numberText(bytes: Buffer, start: number, end: number): string {
  if (bytes[start] === ZERO) return '0';
  const sign = bytes[start] < ZERO ? '-' : '';
  const magnitude = Buffer.from(bytes.subarray(start + 1, end - 1).map((byte) => (sign === '' ? byte : ~byte)));
  const power = magnitude.readUInt32BE(0) - EXPONENT_BIAS;
  const digits = magnitude.toString('latin1', 4);
  const pointed = (at: number): string =>
    digits.length > at ? `${digits.slice(0, at)}.${digits.slice(at)}` : digits.padEnd(at, '0');
  if (power > 21 || power < -5) return `${sign}${pointed(1)}e${power > 0 ? '+' : ''}${power - 1}`;
  return sign + (power > 0 ? pointed(power) : `0.${'0'.repeat(-power)}${digits}`);
}

export const VARIANT_TYPE = defineType({
  storage: 'bytes',
  family: 'variant',
  size: 0,
  quoted: false,
  codec: {
    encode: (out, _field, bytes, start, end) => void writeVariant(out, new JsonReader().reset(bytes, start, end)),
    decode(out, bytes, start, end) {
      if (bytes[start] === VariantTag.boolean) out.latin1(bytes[start + 1] ? 'true' : 'false');
      else if (bytes[start] === VariantTag.number) out.latin1(numberText(bytes, start + 1, end));
      else out.range(bytes, start + 1, end);
    },
  },
});
