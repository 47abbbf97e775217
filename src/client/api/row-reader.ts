/** Reads a table's values as the types that `RowOf` promises for its schema. */

import { JsonReader } from '../../base/json/json-reader.js';
import { isoOfMilliseconds } from '../../base/text/epoch-text.js';
import { parseFieldSpec } from '../../catalog/field-spec.js';
import { timestampDigits } from '../../types/families/time-types.js';
import type { Field } from '../../types/field.js';
import { TYPES } from '../../types/types.js';
import { arrayOf, converting, exactNumber, objectOf, type Read, readAny, readBlob, readDouble } from './decode.js';
import type { Schema } from './row-types.js';

/** The digits of a second that a Date holds. */
const DATE_DIGITS = 3;

export class RowReader {
  /** Absent without a schema. */
  readonly row: Read | undefined;
  readonly specs: readonly string[];
  readonly #fields: ReadonlyMap<string, Field>;

  constructor(schema: Schema | undefined) {
    this.specs = Object.entries(schema ?? {}).map(([name, spec]) => `${name}:${spec}`);
    const fields = this.specs.map(parseFieldSpec);
    this.#fields = new Map(fields.map((field) => [field.name, field]));
    const reads = new Map(fields.map((field) => [field.name, readOf(field)]));
    this.row = schema && objectOf(reads, Object.fromEntries(fields.map((field) => [field.name, emptyOf(field)])));
  }

  /** A group's value comes in its text form. */
  groupKey(name: string): Read {
    const field = this.#fields.get(name);
    if (field === undefined) return readAny;
    const read = readOf(field);
    const isBare = ['number', 'bool', 'json'].includes(TYPES[field.type].family) || field.type === 'timestamp';
    return converting('string', (text) =>
      text === '' && field.presence === 'plain' ? emptyOf(field) : reread(isBare ? text : JSON.stringify(text), read),
    );
  }

  aggregate(fn: string, name: string | undefined): Read {
    const field = fn === 'count' || name === undefined ? undefined : this.#fields.get(name);
    if (field === undefined) return readAny;
    if (fn === 'avg') return ['long', 'numeric', 'decimal'].includes(field.type) ? readDecimal(0) : readDouble;
    if (field.type === 'bool') return fn === 'sum' ? readAny : readBit;
    return field.type === 'date' || field.type === 'datetime' ? readMoment(field) : readOf(field);
  }
}

function reread(json: string, read: Read): unknown {
  const bytes = Buffer.from(json);
  return read(new JsonReader().reset(bytes, 0, bytes.length));
}

/** What a record means by leaving the field out. */
function emptyOf({ type, presence }: Field): unknown {
  if (presence !== 'plain') return null;
  if (type === 'varchar') return '';
  return type === 'long' ? 0n : type === 'double' ? 0 : null;
}

const readLong = converting('number', (text) => (/^-?\d+$/.test(text) ? BigInt(text) : exactNumber(text)));
const readBit = converting('number', (text) => text !== '0');
const readTimestamp = converting('number', (text) => new Date(Number(text)));

function readOf(field: Field): Read {
  const { type, scale, element } = field;
  if (element !== undefined) return arrayOf(readOf(element));
  switch (type) {
    case 'long':
      return readLong;
    case 'numeric':
    case 'decimal':
      return readDecimal(scale);
    case 'float':
    case 'double':
      return readDouble;
    case 'timestamp':
      return timestampDigits(field) > DATE_DIGITS ? converting('number', isoOfMilliseconds) : readTimestamp;
    case 'blob':
      return readBlob;
    default:
      return readAny;
  }
}

/** With at least so many decimals, which a record leaves out of a whole number. */
function readDecimal(scale: number): Read {
  return converting('number', (text) => {
    const [whole, fraction = ''] = text.split('.');
    return scale === 0 ? text : `${whole}.${fraction.padEnd(scale, '0')}`;
  });
}

/** The least or greatest date comes as a number, and 0 if there is none. */
function readMoment({ type }: Field): Read {
  return converting('number', (text) => (text === '0' ? null : text.padStart(type === 'date' ? 8 : 14, '0')));
}
