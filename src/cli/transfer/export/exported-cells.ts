/** A stored record as the cells that export writes: every column, dates in ISO 8601, and decimals at their scale. */

import { JsonReader } from '../../../base/json/json-reader.js';
import { isoOfMilliseconds } from '../../../base/text/epoch-text.js';
import { REST_COLUMN } from '../../../catalog/documents.js';
import type { Field } from '../../../types/field.js';
import { TYPES } from '../../../types/types.js';
import { isMoment, type Table } from '../table.js';

const JSON_NULLS = Buffer.from('json_nulls');

export interface ExportedColumn {
  readonly name: string;
  /** `text` and `untyped` may hold strings that would pass for another type; `json` is written as JSON everywhere. */
  readonly holds: 'text' | 'untyped' | 'json' | 'typed';
  readonly hasDefault?: boolean;
}

export class ExportedCells {
  readonly columns: readonly ExportedColumn[];
  readonly #places: ReadonlyMap<string, number>;
  readonly #reader = new JsonReader();
  readonly #show: readonly ((json: string | undefined) => string | null)[];

  constructor(private readonly table: Table) {
    const { fields, keyColumn, holdsDocuments } = table;
    const key: ExportedColumn[] = keyColumn === undefined ? [] : [{ name: keyColumn, holds: 'text' }];
    const rest: ExportedColumn[] = holdsDocuments ? [{ name: REST_COLUMN, holds: 'json' }] : [];
    this.columns = [
      ...key,
      ...fields.map((field) => ({ name: field.name, holds: holdingOf(field), hasDefault: field.fill !== undefined })),
      ...rest,
    ];
    this.#places = new Map(fields.map(({ name }, place) => [name, place]));
    this.#show = fields.map(showerOf);
  }

  /** The JSON of each column, or null for NULL. `record` is `{"key","json_nulls"?,"value"}`. */
  of(record: Buffer): (string | null)[] {
    const reader = this.#reader.reset(record, 0, record.length);
    const values: (string | undefined)[] = [];
    const rest: string[] = [];
    reader.firstMember();
    const key = this.#takeValue();
    reader.nextMember();
    const jsonNulls: string[] = reader.textIs(JSON_NULLS) ? JSON.parse(this.#takeValue()) : [];
    if (jsonNulls.length > 0) reader.nextMember();
    for (let more = reader.firstMember(); more; more = reader.nextMember()) {
      const name = reader.textAsString();
      const place = this.#places.get(name);
      if (place === undefined) rest.push(`${JSON.stringify(name)}:${this.#takeValue()}`);
      else values[place] = this.#takeValue();
    }
    const cells = this.#show.map((show, place) =>
      jsonNulls.includes(this.table.fields[place].name) ? 'null' : show(values[place]),
    );
    if (this.table.keyColumn !== undefined) cells.unshift(key);
    if (this.table.holdsDocuments) cells.push(rest.length === 0 ? null : `{${rest.join(',')}}`);
    return cells;
  }

  #takeValue(): string {
    const reader = this.#reader;
    const start = reader.position;
    reader.skip();
    return reader.bytes.toString('utf8', start, reader.position);
  }
}

function holdingOf(field: Field): ExportedColumn['holds'] {
  const { family } = TYPES[field.type];
  if (family === 'json') return field.isUntyped ? 'untyped' : 'json';
  return family === 'number' || family === 'bool' || family === 'time' || family === 'timeus' || isMoment(field)
    ? 'typed'
    : 'text';
}

/** A record leaves out the empty value of a base type. */
function showerOf(field: Field): (json: string | undefined) => string | null {
  const { empty } = TYPES[field.type];
  const absent = field.presence !== 'plain' || empty === null ? 'null' : JSON.stringify(empty);
  const show = spellerOf(field);
  return (json = absent) => (json === 'null' ? null : show(json));
}

function spellerOf({ type, scale }: Field): (json: string) => string {
  switch (type) {
    case 'numeric':
    case 'decimal':
      return (json) => (scale === 0 || json.includes('.') ? json : `${json}.${'0'.repeat(scale)}`);
    case 'timestamp':
      return (json) => `"${isoOfMilliseconds(json).replace('.000Z', 'Z')}"`;
    case 'date':
      return (json) => json.replace(/^"(....)(..)(..)/, '"$1-$2-$3');
    case 'datetime':
      return (json) => json.replace(/^"(....)(..)(..)(..)(..)(..)/, '"$1-$2-$3T$4:$5:$6');
    case 'datetimems':
      return (json) => json.replace(/^"(....)(..)(..)(..)(..)(..)/, '"$1-$2-$3T$4:$5:$6.');
    default:
      return (json) => json;
  }
}
