/** Reading, testing and changing JSON trees. A change copies what it touches, since trees are shared. */
import { ShardwellError } from '../../base/errors.js';
import type { Json, JsonObject } from '../../base/json/json-reader.js';
import { stringifyJson } from '../../base/json/json-text.js';
import { notValid } from '../../types/problems.js';
import { compareJson, jsonKey, jsonKindOf } from '../values/json-order.js';

const POSITION = /^[+-]?\d+$/;

function isContainer(json: Json): json is Json[] | JsonObject {
  return Array.isArray(json) || json instanceof Map;
}

export function wrongKind(expected: string, json: Json): ShardwellError {
  return new ShardwellError('invalid_value', `Expected a JSON ${expected}, got a JSON ${jsonKindOf(json)}`);
}

export function itemsOf(json: Json): Json[] {
  if (Array.isArray(json)) return json;
  throw wrongKind('array', json);
}

export function membersOf(json: Json): JsonObject {
  if (json instanceof Map) return json;
  throw wrongKind('object', json);
}

/** A string without its quotes, and JSON's null as NULL. */
export function textOfJson(json: Json | undefined): string | null {
  if (json === undefined || json === null) return null;
  return typeof json === 'string' ? json : stringifyJson(json);
}

export function memberAt(json: Json, name: string): Json | undefined {
  return json instanceof Map ? json.get(name) : undefined;
}

/** From 0, or back from -1. */
export function itemAt(json: Json, position: number): Json | undefined {
  return Array.isArray(json) ? json.at(position) : undefined;
}

export function jsonAt(json: Json, path: readonly (string | null)[]): Json | undefined {
  let found: Json | undefined = json;
  for (const step of path) {
    if (found === undefined || step === null) return undefined;
    found = Array.isArray(found) && POSITION.test(step) ? found.at(Number(step)) : memberAt(found, step);
  }
  return found;
}

function holds(whole: Json | undefined, part: Json): boolean {
  if (whole === undefined) return false;
  if (part instanceof Map) {
    return whole instanceof Map && [...part].every(([name, member]) => holds(whole.get(name), member));
  }
  if (!Array.isArray(part)) return compareJson(whole, part) === 0;
  if (!Array.isArray(whole)) return false;
  const scalars = new Set(whole.filter((item) => !isContainer(item)).map(jsonKey));
  return part.every((sought) =>
    isContainer(sought) ? whole.some((item) => holds(item, sought)) : scalars.has(jsonKey(sought)),
  );
}

/** Only at the top does an array contain a bare scalar. */
export function containsJson(whole: Json, part: Json): boolean {
  return holds(whole, Array.isArray(whole) && !isContainer(part) ? [part] : part);
}

export function concatenateJson(left: Json, right: Json): Json {
  if (left instanceof Map && right instanceof Map) return new Map([...left, ...right]);
  return [left, right].flat();
}

export function withoutName(json: Json, name: string): Json {
  if (Array.isArray(json)) return json.filter((item) => item !== name);
  return new Map([...membersOf(json)].filter(([other]) => other !== name));
}

export function withoutItem(json: Json, position: number): Json {
  return itemAt(itemsOf(json), position) === undefined ? json : itemsOf(json).toSpliced(position, 1);
}

export function withoutNulls(json: Json): Json {
  if (Array.isArray(json)) return json.map(withoutNulls);
  if (!(json instanceof Map)) return json;
  const kept: JsonObject = new Map();
  for (const [name, member] of json) if (member !== null) kept.set(name, withoutNulls(member));
  return kept;
}

/** Only the last step of the path may be created. */
export function withJsonAt(json: Json, path: readonly string[], value: Json, creates: boolean): Json {
  if (path.length === 0 || !isContainer(json)) return json;
  const [step, ...rest] = path;
  if (Array.isArray(json) && !POSITION.test(step)) throw notValid('a position in an array', step);
  const old = jsonAt(json, [step]);
  if (old === undefined && (rest.length > 0 || !creates)) return json;
  const changed = old === undefined || rest.length === 0 ? value : withJsonAt(old, rest, value, creates);
  if (json instanceof Map) return new Map(json).set(step, changed);
  if (old !== undefined) return json.with(Number(step), changed);
  return Number(step) < 0 ? [changed, ...json] : [...json, changed];
}
