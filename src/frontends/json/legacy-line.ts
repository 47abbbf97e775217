/**
 * The legacy line, `command,dir,object,arguments...` joined by the byte 0x1F, is rewritten as the JSON request it
 * means.
 */

import { ShardwellError } from '../../base/errors.js';
import { JsonReader } from '../../base/json/json-reader.js';

/** Each command's arguments after the tenant and the object. */
const ARGUMENTS = new Map<string, readonly string[]>([
  ['insert', ['key', 'value']],
  ['get', ['key']],
  ['delete', ['key']],
  ['exists', ['key']],
  ...['size', 'orphaned', 'vacuum', 'recount', 'truncate', 'backup'].map((name): [string, string[]] => [name, []]),
  ['fetch', ['offset', 'limit', 'fields']],
  ['get-file-path', ['filename']],
  ['keys', ['offset', 'limit']],
  ['find', ['criteria', 'offset', 'limit', 'fields']],
  ['add-index', ['field', 'force']],
  ['remove-index', ['field']],
  ['bulk-insert', ['file']],
  ['bulk-delete', ['file']],
  ['sequence', ['name', 'action', 'batch']],
]);

export function commandOfLegacyLine(line: string): string {
  return line.split('\x1f', 1)[0];
}

/** Nothing, for an unknown command. */
export function translateLegacyLine(line: string): Buffer | undefined {
  const values = line.split('\x1f');
  const names = ARGUMENTS.get(values[0]);
  if (names === undefined) return undefined;
  const allNames = ['mode', 'dir', 'object', ...names];
  if (values.slice(allNames.length).some((value) => value !== '')) {
    throw new ShardwellError('invalid_request', `${values[0]} takes only: ${allNames.slice(1).join(', ')}`);
  }
  const members = allNames.flatMap((name, index) => {
    const value = values.at(index) || (name === 'criteria' ? '[]' : '');
    return value === '' ? [] : [`"${name}":${argumentAsJson(name, value)}`];
  });
  return Buffer.from(`{${members.join(',')}}`);
}

function argumentAsJson(name: string, value: string): string {
  if (name === 'force' && value === '-f') return 'true';
  if (name !== 'value' && name !== 'criteria') return JSON.stringify(value);
  // It must be one whole value, or it could add members of its own to the request.
  const bytes = Buffer.from(value);
  const reader = new JsonReader().reset(bytes, 0, bytes.length);
  reader.skip();
  reader.expectEnd();
  return value;
}
