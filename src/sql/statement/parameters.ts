/** The values of `params`. They stay values, and only their types bear on a plan. */

import { type ByteString, bytesOf } from '../../base/bytes.js';
import { ShardwellError } from '../../base/errors.js';
import { type Json, JsonNumber, JsonReader, scalarText } from '../../base/json/json-reader.js';
import { stringifyJson } from '../../base/json/json-text.js';
import type { ParameterType } from '../bind/scope.js';
import type { Given } from '../text/commands.js';
import { numberLiteral } from '../values/convert.js';
import { BOOLEAN, JSON_TYPE, JsonValue, UNKNOWN, type Value } from '../values/types.js';

export interface Parameter extends ParameterType {
  readonly value: Value;
  readonly json: Json;
}

/** The bytes are a JSON array. */
export function parametersOf(bytes: ByteString | undefined): Parameter[] {
  const list = bytes === undefined ? [] : new JsonReader().reset(bytesOf(bytes), 0, bytes.length).readValue();
  return (Array.isArray(list) ? list : []).map((json) => {
    const { type, value } = typedValueOf(json);
    return { type, value, isList: Array.isArray(json), json };
  });
}

function typedValueOf(json: Json): Pick<Parameter, 'type' | 'value'> {
  if (json instanceof JsonNumber) return numberLiteral(json.text);
  if (json instanceof Map) return { type: JSON_TYPE, value: new JsonValue(json) };
  if (typeof json === 'boolean') return { type: BOOLEAN, value: json };
  return { type: UNKNOWN, value: Array.isArray(json) ? stringifyJson(json) : json };
}

export function textOfGiven(given: Given, parameters: readonly Parameter[]): string {
  const text = typeof given === 'string' ? given : scalarText(parameters[given.parameter]?.json ?? undefined);
  if (text === undefined) {
    throw new ShardwellError(
      'missing_parameter',
      'A parameter is missing, or is no text or number',
      'Send its value in "params".',
    );
  }
  return text;
}
