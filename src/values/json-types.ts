/** The types that are stored as JSON text. Each element of an array is checked, and written as its type prints it. */
import { checkCharacters, withinDigits } from './bounds.js';
import { ByteWriter } from './bytes.js';
import { ShardwellError } from './errors.js';
import { type Codec, checkLength, defineType, type Field, type FieldType, invalidValue } from './field.js';
import { JsonReader } from './json-reader.js';
import { writeCompactJson } from './json-text.js';
import { writeJsonString } from './quoting.js';

type TypeOf = (field: Field) => FieldType;
type Copy = (out: ByteWriter, field: Field, reader: JsonReader) => void;

const stored = new ByteWriter();
const shown = new ByteWriter();

function jsonType(copy: Copy): FieldType {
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
  const decode: Codec['decode'] = (out, bytes, start, end) => out.range(bytes, start, end);
  return defineType({ storage: 'bytes', family: 'json', size: 4, quoted: false, codec: { encode, decode } });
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
    type.codec.decode(shown, stored.bytes, 0, stored.length);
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

/** `typeOf` is the table that these types become part of. */
export function jsonTypes(typeOf: TypeOf): Record<'json' | 'array' | 'point' | 'vector', FieldType> {
  const list = jsonType((out, field, given) => {
    const reader = field.type === 'point' && given.peek() === 'object' ? asCoordinates(field, given) : given;
    if (reader.peek() !== 'array' || field.element === undefined) throw badElements(field);
    const element = { ...field.element, name: field.name };
    let count = 0;
    out.latin1('[');
    for (let more = reader.firstItem(); more; more = reader.nextItem()) {
      if (count++ > 0) out.latin1(',');
      copyElement(out, field, element, typeOf(element), reader);
    }
    out.latin1(']');
    if (count !== (field.dimensions ?? count)) throw badElements(field);
  });
  return {
    json: jsonType((out, _field, reader) => writeCompactJson(out, reader)),
    array: list,
    point: list,
    vector: list,
  };
}
