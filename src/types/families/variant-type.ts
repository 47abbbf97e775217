/**
 * A value of any JSON kind, as bytes that sort by kind and then by value. Equal numbers have equal bytes.
 *   boolean  01, then 0 or 1
 *   number   02, then the bytes of `ordered-number.ts`
 *   string   03, then its bytes
 *   array or object   04, then its stored text
 */
import { type ByteString, type ByteWriter, bytesOf, textOfBytes } from '../../base/bytes.js';
import { JsonReader } from '../../base/json/json-reader.js';
import { writeCompactJson } from '../../base/json/json-text.js';
import { printOrderedNumber, readOrderedNumber, writeOrderedNumberText } from '../../base/ordered-number.js';
import { numberOfText } from '../arithmetic/decimals.js';
import type { Field } from '../field.js';
import { defineType, type FieldType, parseWith } from '../field-type.js';
import { jsonOfBytes, printAnyAsJson } from '../json-values.js';
import { asText } from '../narrow.js';
import { ANY, JsonValue, type Value } from '../value.js';

export const VariantTag = { boolean: 1, number: 2, string: 3, container: 4 } as const;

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
  else if (kind === 'number') writeOrderedNumberText(out, reader.textAsString());
  else writeCompactJson(out, reader);
  return true;
}

function decode(out: ByteWriter, _field: Field, bytes: Buffer, start: number, end: number): void {
  if (bytes[start] === VariantTag.boolean) out.latin1(bytes[start + 1] ? 'true' : 'false');
  else if (bytes[start] === VariantTag.number) out.latin1(numberText(bytes.toString('latin1', start, end)));
  else out.range(bytes, start + 1, end);
}

function numberText(cell: ByteString): string {
  return printOrderedNumber(readOrderedNumber(cell, 1));
}

function readVariant(cell: ByteString): Value {
  switch (cell.charCodeAt(0)) {
    case VariantTag.boolean:
      return cell.charCodeAt(1) === 1;
    case VariantTag.number:
      return numberOfText(numberText(cell));
    case VariantTag.string:
      return textOfBytes(cell.slice(1));
    default:
      return new JsonValue(jsonOfBytes(bytesOf(cell.slice(1))));
  }
}

export const VARIANT_TYPE: FieldType = defineType({
  storage: 'bytes',
  family: 'variant',
  size: 0,
  quoted: false,
  codec: {
    encode: (out, _field, bytes, start, end) => void writeVariant(out, new JsonReader().reset(bytes, start, end)),
    decode,
  },
  sql: {
    typeOf: () => ANY,
    readerOf: () => (cell) => readVariant(asText(cell)),
    writerOf: (field) => (value) => parseWith(VARIANT_TYPE, field, printAnyAsJson(value)),
  },
});
