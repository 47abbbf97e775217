/** Takes JSON apart without interpreting its values, so that each can be sent on exactly as it came. */
import { isUtf8 } from 'node:buffer';
import { excerpt, ShardwellError } from '../base/errors.js';
import { JsonReader } from '../base/json/json-reader.js';

function readerOf(bytes: Buffer): JsonReader {
  if (!isUtf8(bytes)) {
    throw new ShardwellError('invalid_json', 'Invalid JSON: the text is not UTF-8');
  }
  return new JsonReader().reset(bytes, 0, bytes.length);
}

function takeValue(reader: JsonReader): Buffer {
  reader.peek();
  const start = reader.position;
  reader.skip();
  return reader.bytes.subarray(start, reader.position);
}

/** Throws unless `bytes` is one valid array. */
export function rawItems(bytes: Buffer): Buffer[] {
  const reader = readerOf(bytes);
  const items: Buffer[] = [];
  for (let more = reader.firstItem(); more; more = reader.nextItem()) {
    items.push(takeValue(reader));
  }
  reader.expectEnd();
  return items;
}

/** Throws unless `bytes` is one valid object. */
export function rawMembers(bytes: Buffer): Map<string, Buffer> {
  const reader = readerOf(bytes);
  const members = new Map<string, Buffer>();
  for (let more = reader.firstMember(); more; more = reader.nextMember()) {
    members.set(reader.textAsString(), takeValue(reader));
  }
  reader.expectEnd();
  return members;
}

/** The text of a string, or the digits of a number. */
export function rawText(bytes: Buffer): string {
  const reader = readerOf(bytes);
  reader.readScalar();
  return reader.textAsString();
}

/** The key of a bulk record, `"k":{...}` if `keyed` and otherwise `{"key":"k",...}`, as a message shows it. */
export function keyOfRecord(record: string, keyed: boolean): string | null {
  const bytes = Buffer.from(record);
  if (keyed) {
    return excerpt(rawText(bytes));
  }
  const members = readerOf(bytes).peek() === 'object' ? rawMembers(bytes) : undefined;
  const key = members?.get('key') ?? members?.get('id');
  return key === undefined ? null : excerpt(rawText(key));
}
