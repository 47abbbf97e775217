/** The types that are stored as JSON text. Each element of an array is checked, and written as its type prints it. */

import { type ByteString, ByteWriter, bytesOf, textOfBytes } from '../../base/bytes.js';
import { ShardwellError } from '../../base/errors.js';
import { JsonReader } from '../../base/json/json-reader.js';
import { normalizeJson, writeCompactJson } from '../../base/json/json-text.js';
import { writeJsonString } from '../../base/json/quoting.js';
import { numberOfText } from '../arithmetic/decimals.js';
import { checkCharacters, withinDigits } from '../bounds.js';
import { type Cell, checkLength, type Field, invalidValue, MAX_VALUE_BYTES } from '../field.js';
import {
  type CellReader,
  type CellWriter,
  type Codec,
  defineType,
  type FieldType,
  type Normalizer,
  parseWith,
  printWith,
  type Sizing,
  type TypeDefinition,
} from '../field-type.js';
import { anyOfJson, jsonOfBytes, printAnyAsJson } from '../json-values.js';
import { asList, asText } from '../narrow.js';
import { ANY, arrayOf, JSON_TYPE, JsonValue, type Value } from '../value.js';

const MAX_DIMENSIONS = 65_535;

type TypeOf = (field: Field) => FieldType;
type Copy = (out: ByteWriter, field: Field, reader: JsonReader) => void;

const stored = new ByteWriter();
const shown = new ByteWriter();
const listed = new ByteWriter();

function jsonType(copy: Copy, more: Pick<TypeDefinition, 'normalizerOf' | 'sizing' | 'sql'>): FieldType {
  const encode: Codec['encode'] = (out, field, bytes, start, end) => {
    const reader = new JsonReader().reset(bytes, start, end);
    try {
      copy(out, field, reader);
      reader.expectEnd();
    } catch (error) {
      const isSyntax = error instanceof ShardwellError && error.code === 'invalid_json';
      throw isSyntax
        ? invalidValue(field, field.element === undefined ? 'JSON' : 'an array', bytes, start, end)
        : error;
    }
  };
  const decode: Codec['decode'] = (out, _field, bytes, start, end) => out.range(bytes, start, end);
  return defineType({
    storage: 'bytes',
    family: 'json',
    size: 4,
    maxBytes: MAX_VALUE_BYTES,
    quoted: false,
    codec: { encode, decode },
    ...more,
  });
}

function badElements({ name, dimensions, type }: Field): ShardwellError {
  const expected = dimensions === undefined ? 'an array of single values' : `an array of ${dimensions} numbers`;
  return new ShardwellError(
    'invalid_value',
    `Field [${name}] needs ${expected}${type === 'point' ? ', or {"x":...,"y":...}' : ''}`,
  );
}

function copyElement(out: ByteWriter, field: Field, element: Field, type: FieldType, reader: JsonReader): void {
  const kind = reader.readScalar();
  const { text, textStart, textEnd } = reader;
  if (kind === 'object' || kind === 'array' || (kind === 'null' && field.dimensions !== undefined)) {
    throw badElements(field);
  }
  shown.clear();
  if (kind === 'null') shown.latin1('null');
  else if (type.storage !== 'bytes') {
    type.print(shown, element, withinDigits(element, type.parse(element, text, textStart, textEnd)));
  } else if (type.codec === undefined) {
    checkCharacters(element, text, textStart, textEnd);
    checkLength(element, textEnd - textStart);
    shown.range(text, textStart, textEnd);
  } else {
    type.codec.encode(stored.clear(), element, text, textStart, textEnd);
    checkLength(element, stored.length);
    type.codec.decode(shown, element, stored.bytes, 0, stored.length);
  }
  if (type.quoted && kind !== 'null') writeJsonString(out, shown.bytes, 0, shown.length);
  else out.range(shown.bytes, 0, shown.length);
}

/** `{"x":1,"y":2}` as a reader of `[1,2]`. */
function asCoordinates(field: Field, reader: JsonReader): JsonReader {
  const parts = new Map<string, string>();
  for (let more = reader.firstMember(); more; more = reader.nextMember()) {
    const [name, start] = [reader.textAsString(), reader.position];
    reader.skip();
    if (parts.has(name) || (name !== 'x' && name !== 'y')) throw badElements(field);
    parts.set(name, reader.bytes.toString('utf8', start, reader.position));
  }
  const bytes = Buffer.from(`[${parts.get('x') ?? null},${parts.get('y') ?? null}]`);
  return new JsonReader().reset(bytes, 0, bytes.length);
}

function readUntyped(json: ByteString): Value {
  if (json[0] === '"' && !json.includes('\\')) return textOfBytes(json.slice(1, -1));
  return json[0] >= '-' && json[0] <= '9' ? numberOfText(json) : anyOfJson(jsonOfBytes(bytesOf(json)));
}

function singleValue(value: Value): Value {
  if (!(value instanceof JsonValue)) return value;
  const problem = 'it holds single values, not objects or arrays';
  throw new ShardwellError('invalid_value', problem, 'Declare the column as JSON');
}

const json: FieldType = jsonType((out, _field, reader) => writeCompactJson(out, reader), {
  normalizerOf: ({ isStrict }) => (isStrict ? normalizeJson : undefined),
  sql: {
    names: ['json', 'jsonb', 'struct', 'object'],
    typeOf: ({ isUntyped }) => (isUntyped ? ANY : JSON_TYPE),
    readerOf: ({ isUntyped }) =>
      isUntyped ? (cell) => readUntyped(asText(cell)) : (cell) => new JsonValue(jsonOfBytes(bytesOf(asText(cell)))),
    writerOf: (field) => (value) =>
      parseWith(json, field, printAnyAsJson(field.isUntyped ? singleValue(value) : value)),
  },
});

/** The elements of one field that is a list. */
class Elements {
  readonly field: Field;
  readonly type: FieldType;

  constructor(
    private readonly list: Field,
    typeOf: TypeOf,
  ) {
    if (list.element === undefined) throw badElements(list);
    this.field = { ...list.element, name: list.name };
    this.type = typeOf(this.field);
  }

  get reader(): CellReader {
    if (this.type.storage === 'float64') return (cell) => JSON.parse(asText(cell));
    const read = this.type.sql.readerOf(this.field);
    return (cell) => this.#split(asText(cell)).map((item) => (item === null || read === undefined ? item : read(item)));
  }

  get writer(): CellWriter {
    const [write, { dimensions }] = [this.type.sql.writerOf(this.field), this.list];
    return (value) => {
      const cells = asList(value).map((item) => (item === null ? null : write(item)));
      if (dimensions !== undefined && (cells.length !== dimensions || cells.includes(null))) {
        throw new ShardwellError('invalid_value', `Field [${this.list.name}] needs an array of ${dimensions} numbers`);
      }
      return this.#join(cells);
    };
  }

  get normalizer(): Normalizer | undefined {
    const normalize = this.type.normalizerOf(this.field);
    if (normalize === undefined) return undefined;
    return (cell) => this.#join(this.#split(cell).map((item) => (typeof item === 'string' ? normalize(item) : item)));
  }

  #split(cell: ByteString): Cell[] {
    const reader = new JsonReader().reset(bytesOf(cell), 0, cell.length);
    const cells: Cell[] = [];
    for (let more = reader.firstItem(); more; more = reader.nextItem()) {
      cells.push(reader.readScalar() === 'null' ? null : parseWith(this.type, this.field, reader.textAsString()));
    }
    return cells;
  }

  #join(cells: readonly Cell[]): ByteString {
    const { field, type } = this;
    listed.clear();
    for (const cell of cells) {
      if (listed.length > 0) listed.latin1(',');
      if (typeof cell === 'string') checkLength(field, cell.length);
      if (cell === null) listed.latin1('null');
      else printWith(type, type.quoted ? shown.clear() : listed, field, cell);
      if (cell !== null && type.quoted) writeJsonString(listed, shown.bytes, 0, shown.length);
    }
    return `[${listed.bytes.toString('latin1', 0, listed.length)}]`;
  }
}

function listType(typeOf: TypeOf, sql: TypeDefinition['sql'], sizing?: Sizing): FieldType {
  const copy: Copy = (out, field, given) => {
    const reader = field.type === 'point' && given.peek() === 'object' ? asCoordinates(field, given) : given;
    if (reader.peek() !== 'array') throw badElements(field);
    const elements = new Elements(field, typeOf);
    let count = 0;
    out.latin1('[');
    for (let more = reader.firstItem(); more; more = reader.nextItem()) {
      if (count++ > 0) out.latin1(',');
      copyElement(out, field, elements.field, elements.type, reader);
    }
    out.latin1(']');
    if (count !== (field.dimensions ?? count)) throw badElements(field);
  };
  return jsonType(copy, {
    normalizerOf: (field) => new Elements(field, typeOf).normalizer,
    sizing,
    sql: {
      ...sql,
      typeOf(list) {
        const { type, field } = new Elements(list, typeOf);
        return arrayOf(type.sql.typeOf(field));
      },
      readerOf: (field) => new Elements(field, typeOf).reader,
      writerOf: (field) => new Elements(field, typeOf).writer,
    },
  });
}

function coordinates(type: 'float' | 'double', dimensions: number): Pick<Field, 'element' | 'dimensions'> {
  return { element: { type, length: 0, scale: 0, id: 0, name: '', presence: 'nullable' }, dimensions };
}

const pointSizing: Sizing = {
  usage: 'point takes no size',
  shapeOf: (sizes) => (sizes.length === 0 ? coordinates('double', 2) : undefined),
  sizesOf: () => [],
};

const vectorSizing: Sizing = {
  usage: `write vector:N, N from 1 to ${MAX_DIMENSIONS}`,
  shapeOf: ([size, ...more]) =>
    size >= 1 && size <= MAX_DIMENSIONS && more.length === 0 ? coordinates('float', size) : undefined,
  sizesOf: ({ dimensions = 0 }) => [dimensions],
};

/** `typeOf` is the table that these types become part of. */
export function jsonTypes(typeOf: TypeOf): Record<'json' | 'array' | 'point' | 'vector', FieldType> {
  const specOf = (sizes: readonly number[]): string => (sizes.length === 0 ? 'double[]' : `vector:${sizes}`);
  return {
    json,
    array: listType(typeOf, {}),
    point: listType(typeOf, { names: ['point'] }, pointSizing),
    vector: listType(typeOf, { names: ['vector'], specOf }, vectorSizing),
  };
}
