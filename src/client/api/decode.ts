/** Replies as a program's values, with every digit. A `Read` takes one value from the reader. */
import { type ErrorCode, ShardwellError } from '../../base/errors.js';
import { JsonReader } from '../../base/json/json-reader.js';

export type Read = (reader: JsonReader) => unknown;

/** A double holds any number of up to 15 digits without an exponent. */
const MAY_BE_INEXACT = /\d[\d.]{15}|\d[eE][-+]?\d{3}/;

/** Without `read`, values are as `readAny` gives them. Only the protocol vouches for the result's type. */
export function decode<Result>(body: Buffer, read?: Read): Result;
export function decode(body: Buffer, read?: Read): unknown {
  const text = read === undefined ? body.toString() : undefined;
  if (text !== undefined && !MAY_BE_INEXACT.test(text)) return JSON.parse(text);
  return (read ?? readAny)(new JsonReader().reset(body, 0, body.length));
}

export function decodeError(body: Buffer): ShardwellError {
  // A server of the same protocol may have no codes.
  const {
    error,
    code = 'invalid_request',
    hint,
    ...details
  } = decode<{ error: string; code?: ErrorCode; hint?: string }>(body);
  return new ShardwellError(code, error, hint, details);
}

/** A number that would change as a double becomes a bigint if it is whole, and otherwise stays its text. */
export function readAny(reader: JsonReader): unknown {
  switch (reader.readScalar()) {
    case 'string':
      return reader.textAsString();
    case 'number':
      return exactNumber(reader.textAsString());
    case 'boolean':
      return reader.textAsString() === 'true';
    case 'null':
      return null;
    case 'array':
      return readAnyArray(reader);
    case 'object':
      return readMembers(reader, {}, () => readAny);
  }
}

export function exactNumber(text: string): number | bigint | string {
  const value = Number(text);
  if (/^-?\d+$/.test(text)) return Number.isSafeInteger(value) ? value : BigInt(text);
  return Number.isFinite(value) && digitsOf(String(value)) === digitsOf(text) ? value : text;
}

function digitsOf(number: string): string {
  return number.replace(/[eE].*|[-.]/g, '').replace(/^0+|0+$/g, '');
}

export function arrayOf(readItem: Read): Read {
  return (reader) => {
    if (reader.peek() !== 'array') return readAny(reader);
    const items: unknown[] = [];
    for (let more = reader.firstItem(); more; more = reader.nextItem()) items.push(readItem(reader));
    return items;
  };
}

const readAnyArray = arrayOf(readAny);

/** `defaults` stand for the members that are left out. */
export function objectOf(reads: ReadonlyMap<string, Read>, defaults: object = {}): Read {
  const readOf = (name: string): Read => reads.get(name) ?? readAny;
  return (reader) => (reader.peek() === 'object' ? readMembers(reader, { ...defaults }, readOf) : readAny(reader));
}

export function readMembers(
  reader: JsonReader,
  into: Record<string, unknown>,
  readOf: (name: string) => Read,
): Record<string, unknown> {
  for (let more = reader.firstMember(); more; more = reader.nextMember()) {
    const name = reader.textAsString();
    setMember(into, name, readOf(name)(reader));
  }
  return into;
}

export function setMember(object: Record<string, unknown>, name: string, value: unknown): void {
  if (name !== '__proto__') object[name] = value;
  else Object.defineProperty(object, name, { value, enumerable: true, writable: true, configurable: true });
}

/** Converts the text of a value of one kind. Any other, such as null, is read as it is. */
export function converting(kind: 'number' | 'string', convert: (text: string) => unknown): Read {
  return (reader) => {
    if (reader.peek() !== kind) return readAny(reader);
    reader.readScalar();
    return convert(reader.textAsString());
  };
}

export const readDouble = converting('number', Number);
export const readBlob = converting('string', (text) => Buffer.from(text, 'base64'));
