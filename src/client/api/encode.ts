/** A program's values as JSON. What JSON.stringify would drop or spoil in silence is an error here. */

import { ShardwellError } from '../../base/errors.js';
import { RawJson } from '../messages.js';
import { rawMembers, rawText } from '../raw-json.js';
import type { Request } from './types.js';

const MAX_DEPTH = 128;

/** `place` names the value in an error. A member that is `undefined` is left out. */
export function encode(value: unknown, place: string, depth = 0): string {
  switch (typeof value) {
    case 'string':
    case 'boolean':
      return JSON.stringify(value);
    case 'bigint':
      return String(value);
    case 'number':
      if (Number.isFinite(value)) return String(value);
      throw unfit(place, String(value));
    case 'object':
      if (depth > MAX_DEPTH) throw unfit(place, 'an object that holds itself, or is nested too deeply');
      return value === null ? 'null' : encodeObject(value, place, depth + 1);
    default:
      throw unfit(place, value === undefined ? 'undefined' : `a ${typeof value}`);
  }
}

function encodeObject(value: object, place: string, depth: number): string {
  if (Object.getPrototypeOf(value) === Object.prototype && !('toJSON' in value)) return encodeMembers(value, depth);
  if (value instanceof RawJson) return value.text;
  if (Array.isArray(value)) return `[${Array.from(value, (item) => encode(item, place, depth)).join()}]`;
  if (value instanceof Uint8Array) {
    return `"${Buffer.from(value.buffer, value.byteOffset, value.length).toString('base64')}"`;
  }
  if (value instanceof Float32Array || value instanceof Float64Array) return encode([...value], place, depth);
  if (value instanceof Date && Number.isNaN(value.getTime())) throw unfit(place, 'an invalid Date');
  if ('toJSON' in value && typeof value.toJSON === 'function') return encode(value.toJSON(), place, depth);
  const kind = Object.prototype.toString.call(value).slice('[object '.length, -1);
  if (kind !== 'Object') throw unfit(place, `a ${kind}`);
  return encodeMembers(value, depth);
}

function encodeMembers(value: object, depth: number): string {
  let members = '';
  for (const [name, member] of Object.entries(value)) {
    if (member !== undefined) members += `${members && ','}${JSON.stringify(name)}:${encode(member, name, depth)}`;
  }
  return `{${members}}`;
}

/** Only its texts are parsed, so that its numbers are sent with every digit. */
export function requestOfText(json: string): Request {
  const members = [...rawMembers(Buffer.from(json))].map(([name, value]): [string, unknown] => {
    const text = value.toString();
    return [name, text.startsWith('"') ? rawText(value) : new RawJson(text.replace(/[\r\n]/g, ' '))];
  });
  const request = Object.fromEntries(members);
  return { ...request, mode: String(request.mode ?? '') };
}

function unfit(place: string, what: string): ShardwellError {
  return new ShardwellError('invalid_value', `Cannot send ${what}, in ${place}`);
}
