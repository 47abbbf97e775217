/** Operators and functions of JSON. There is one JSON type, so the json_ and jsonb_ spellings mean the same. */
import { ShardwellError } from '../../base/errors.js';
import type { Json, JsonObject } from '../../base/json/json-reader.js';
import { anyOfJson } from '../../types/json-values.js';
import { asJson, asList, asText } from '../../types/narrow.js';
import { jsonKindOf } from '../values/json-order.js';
import { jsonOfValue } from '../values/json-values.js';
import { textPrinterOf } from '../values/print.js';
import { plainType } from '../values/type-names.js';
import {
  ANY,
  arrayOf,
  BOOLEAN,
  INTEGER,
  JSON_TYPE,
  JsonValue,
  type Signature,
  type SqlType,
  TEXT,
  type Value,
} from '../values/types.js';
import {
  binary,
  count,
  json,
  type Library,
  type OpenForm,
  open,
  type Parameter,
  text,
  unary,
  untyped,
  valueOfType,
} from './forms.js';
import {
  concatenateJson,
  containsJson,
  itemAt,
  itemsOf,
  jsonAt,
  memberAt,
  textOfJson,
  withJsonAt,
  withoutItem,
  withoutName,
  withoutNulls,
  wrongKind,
} from './json-edits.js';
import { checkedJson } from './limits.js';

type Finish = (found: Json | undefined) => Value;

const path: Parameter<(string | null)[]> = {
  type: arrayOf(TEXT),
  read: (value) => asList(value).map((step) => (step === null ? null : asText(step))),
};

const asJsonValue: Finish = (found) => (found === undefined ? null : new JsonValue(found));

/** Gives each name both of its prefixes. */
export function inBothSpellings<Chosen>(library: Library<Chosen>): Library<Chosen> {
  return Object.fromEntries(Object.entries(library).map(([name, forms]) => [`json_${name} jsonb_${name}`, forms]));
}

/** Prints a value as the name of a member. */
export function namePrinterOf(type: SqlType): (value: Value) => string {
  const print = textPrinterOf(type);
  return (value) => {
    if (value === null) throw new ShardwellError('invalid_value', 'The key of a JSON object may not be NULL');
    return print(value);
  };
}

function stepping(result: SqlType, finish: Finish): Signature[] {
  return [
    binary(json, text, result, (value, name) => finish(memberAt(value, name))),
    binary(json, count, result, (value, position) => finish(itemAt(value, position))),
  ];
}

function subscripting(whole: Parameter<Json>, finish: Finish): Signature[] {
  return [
    binary(whole, text, whole.type, (value, step) => finish(jsonAt(value, [step]))),
    binary(whole, count, whole.type, (value, step) => finish(jsonAt(value, [String(step)]))),
  ];
}

function extractingPath(result: SqlType, finish: Finish): OpenForm<Signature> {
  const apply = (values: readonly Value[]): Value => finish(jsonAt(asJson(values[0]), values.slice(1).map(asText)));
  return {
    shown: 'json, text, ...',
    choose: (types) =>
      types.length < 2
        ? undefined
        : { parameters: types.map((_, index) => (index === 0 ? JSON_TYPE : TEXT)), result, apply },
  };
}

function building(types: readonly SqlType[], build: (values: readonly Value[]) => Json): Signature {
  return {
    parameters: types.map(plainType),
    result: JSON_TYPE,
    takesNulls: true,
    apply: (values) => checkedJson(build(values)),
  };
}

function buildArray(types: readonly SqlType[]): Signature {
  return building(types, (values) => values.map((value, index) => jsonOfValue(types[index], value)));
}

function buildObject(types: readonly SqlType[]): Signature | undefined {
  if (types.length % 2 !== 0) return undefined;
  const printers = types.map(namePrinterOf);
  return building(types, (values) => {
    const members: JsonObject = new Map();
    for (let at = 0; at < values.length; at += 2) {
      members.set(printers[at](values[at]), jsonOfValue(types[at + 1], values[at + 1]));
    }
    return members;
  });
}

function set([target, steps, value, creates = true]: readonly Value[]): Value {
  const whole = asJson(target);
  if (!Array.isArray(whole) && !(whole instanceof Map)) throw wrongKind('object or array', whole);
  return checkedJson(withJsonAt(whole, asList(steps).map(namePrinterOf(TEXT)), asJson(value), creates === true));
}

const document: Parameter<Json> = { type: untyped.type, read: (value) => jsonOfValue(ANY, value) };

export const JSON_CONCATENATION: OpenForm<Signature> = open(['json', 'json'], (left, right) =>
  left.kind === 'json' || right.kind === 'json'
    ? binary(json, json, JSON_TYPE, (first, second) => checkedJson(concatenateJson(first, second)))
    : undefined,
);

export const JSON_OPERATORS: Library = {
  '->': stepping(JSON_TYPE, asJsonValue),
  '->>': stepping(TEXT, textOfJson),
  '#>': [binary(json, path, JSON_TYPE, (value, steps) => asJsonValue(jsonAt(value, steps)))],
  '#>>': [binary(json, path, TEXT, (value, steps) => textOfJson(jsonAt(value, steps)))],
  '[]': [...subscripting(json, asJsonValue), ...subscripting(document, (found) => anyOfJson(found ?? null))],
  '@>': [binary(json, json, BOOLEAN, containsJson)],
  '<@': [binary(json, json, BOOLEAN, (part, whole) => containsJson(whole, part))],
  '-': [
    open(['json', 'text or integer'], (whole, key) => {
      if (whole.kind !== 'json') return undefined;
      if (key.kind === 'integer') {
        return binary(json, count, JSON_TYPE, (value, position) => new JsonValue(withoutItem(value, position)));
      }
      return binary(json, text, JSON_TYPE, (value, name) => new JsonValue(withoutName(value, name)));
    }),
  ],
};

export const JSON_FUNCTIONS: Library = {
  'to_json to_jsonb': [
    open(['value'], (type) =>
      unary(valueOfType(plainType(type)), JSON_TYPE, (value) => checkedJson(jsonOfValue(type, value))),
    ),
  ],
  ...inBothSpellings<Signature>({
    build_object: [{ shown: 'key, value, ...', choose: buildObject }],
    build_array: [{ shown: 'value, ...', choose: buildArray }],
    typeof: [unary(json, TEXT, jsonKindOf)],
    array_length: [unary(json, INTEGER, (value) => itemsOf(value).length)],
    extract_path: [extractingPath(JSON_TYPE, asJsonValue)],
    extract_path_text: [extractingPath(TEXT, textOfJson)],
    set: [
      { parameters: [JSON_TYPE, path.type, JSON_TYPE], result: JSON_TYPE, apply: set },
      { parameters: [JSON_TYPE, path.type, JSON_TYPE, BOOLEAN], result: JSON_TYPE, apply: set },
    ],
    strip_nulls: [unary(json, JSON_TYPE, (value) => new JsonValue(withoutNulls(value)))],
  }),
};
