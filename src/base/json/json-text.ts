/** JSON as it is stored: without spaces, with only the escapes that it needs, and with every number as it was given. */
import { type ByteString, ByteWriter, bytesOf, toByteString } from '../bytes.js';
import { excerpt, ShardwellError } from '../errors.js';
import { printOrderedNumber, readOrderedNumber, writeOrderedNumberText } from '../ordered-number.js';
import { type Json, JsonNumber, JsonReader } from './json-reader.js';
import { writeJsonString } from './quoting.js';

/** Leaves room for the request, or the reply, around the value. */
const MAX_STORED_DEPTH = 100;

const scratch = new ByteWriter();

/** Copies the reader's next value. */
export function writeCompactJson(out: ByteWriter, reader: JsonReader, depth = 0): void {
  if (depth > MAX_STORED_DEPTH) {
    throw new ShardwellError('limit_exceeded', `JSON may be nested ${MAX_STORED_DEPTH} levels deep`);
  }
  const kind = reader.readScalar();
  if (kind === 'string') writeJsonString(out, reader.text, reader.textStart, reader.textEnd);
  else if (kind === 'object') writeMembers(out, reader, depth);
  else if (kind !== 'array') out.range(reader.text, reader.textStart, reader.textEnd);
  else {
    out.latin1('[');
    for (let more = reader.firstItem(), count = 0; more; more = reader.nextItem()) {
      if (count++ > 0) out.latin1(',');
      writeCompactJson(out, reader, depth + 1);
    }
    out.latin1(']');
  }
}

function writeMembers(out: ByteWriter, reader: JsonReader, depth: number): void {
  const names = new Set<string>();
  out.latin1('{');
  for (let more = reader.firstMember(); more; more = reader.nextMember()) {
    const name = reader.textAsString();
    if (names.has(name)) throw new ShardwellError('invalid_value', `The key "${excerpt(name)}" is given twice`);
    if (names.add(name).size > 1) out.latin1(',');
    writeJsonString(out, reader.text, reader.textStart, reader.textEnd);
    out.latin1(':');
    writeCompactJson(out, reader, depth + 1);
  }
  out.latin1('}');
}

/** Stored JSON, with its members in the order of their names, and one spelling for each number. */
export function normalizeJson(cell: ByteString): ByteString {
  return toByteString(normalText(new JsonReader().reset(bytesOf(cell), 0, cell.length)));
}

/** It builds no tree, since an index must take every value that a row holds, however many parts it has. */
function normalText(reader: JsonReader): string {
  const kind = reader.readScalar();
  const parts: string[] = [];
  switch (kind) {
    case 'array':
      for (let more = reader.firstItem(); more; more = reader.nextItem()) parts.push(normalText(reader));
      return `[${parts.join()}]`;
    case 'object':
      for (let more = reader.firstMember(); more; more = reader.nextMember()) {
        parts.push(`${JSON.stringify(reader.textAsString())}:${normalText(reader)}`);
      }
      return `{${parts.sort().join()}}`;
    case 'number':
      writeOrderedNumberText(scratch.clear(), reader.textAsString());
      return printOrderedNumber(readOrderedNumber(scratch.bytes.toString('latin1', 0, scratch.length), 0));
    default:
      return kind === 'string' ? JSON.stringify(reader.textAsString()) : reader.textAsString();
  }
}

export function stringifyJson(value: Json): string {
  if (value instanceof JsonNumber) return value.text;
  if (Array.isArray(value)) return `[${value.map(stringifyJson).join(',')}]`;
  if (!(value instanceof Map)) return JSON.stringify(value);
  return `{${[...value].map(([name, member]) => `${JSON.stringify(name)}:${stringifyJson(member)}`).join(',')}}`;
}

/** One step of a path: a member's name, which in an array is read as a position. */
export interface PathStep {
  readonly name: Buffer;
  readonly position: number;
}

export function pathSteps(path: readonly string[]): PathStep[] {
  return path.map((name) => ({ name: Buffer.from(name), position: /^\d+$/.test(name) ? Number(name) : -1 }));
}

/** Leaves the reader before the value at the path. Returns false if there is none. */
export function seekPath(reader: JsonReader, steps: readonly PathStep[]): boolean {
  for (const { name, position } of steps) {
    const kind = reader.peek();
    let more = kind === 'object' ? reader.firstMember() : kind === 'array' && position >= 0 && reader.firstItem();
    for (let index = 0; more; index++) {
      if (kind === 'array' ? index === position : reader.textIs(name)) break;
      reader.skip();
      more = kind === 'array' ? reader.nextItem() : reader.nextMember();
    }
    if (!more) return false;
  }
  return true;
}
