/**
 * A query whose conditions only compare columns with values, as in `SELECT * FROM users WHERE email = ?`. Once a worker
 * has planned one, the main thread can fill in other values by itself, with no parser; the trip to the worker and back
 * costs several times what a read by key or index does.
 */

import type { ByteString } from '../../base/bytes.js';
import { toByteString } from '../../base/bytes.js';
import { type Json, JsonNumber } from '../../base/json/json-reader.js';
import type { Schema } from '../../catalog/schema.js';
import type { Comparison, Filter } from '../../plan/plan.js';
import type { Field } from '../../types/field.js';
import { TYPES } from '../../types/types.js';
import { IMPLICIT } from '../plan/expressions.js';
import type { Expression, Plan, ScanPlan } from '../plan/plan.js';
import { conjunctsOf, expressionsOf, hasPart, inputsOf } from '../plan/walk.js';
import type { DirectRead } from '../run/direct.js';
import { comparedWithCell, Pusher, storedOf, withKeys } from '../run/filters.js';
import type { Token } from '../text/lexer.js';
import { typeOfField } from '../values/fields.js';
import { parametersOf } from './parameters.js';

const MAX_CHARACTERS = 2048;
const MAX_CONDITIONS = 8;
/** Only the plainest spellings, which every reader of SQL or JSON takes alike. */
const LITERALS = { text: /'([^'\p{Cc}]*)'/uy, whole: /(\d{1,15})/y };

type Kind = keyof typeof LITERALS;
type Value = string | number;

interface Varying {
  /** A field's id, or the key's operand. */
  readonly operand: number;
  readonly comparison: Comparison;
  readonly parameter: number;
  readonly kind: Kind;
}

export interface Lookup {
  /** The text around the literals; or all of it, if the values are in `params`. */
  readonly pieces: readonly string[];
  /** One for each value, in their order. */
  readonly varying: readonly Varying[];
  readonly fixed: readonly Filter[];
  readonly read: DirectRead;
  readonly heading: string;
}

export interface Spelled {
  readonly text: string;
  readonly parameters: ByteString | undefined;
}

/** The plan's parameters stand for `literals`, if there are any. */
export function lookupOf(
  spelled: Spelled,
  literals: readonly Token[],
  plan: Plan,
  direct: Pick<Lookup, 'read' | 'heading'>,
): Lookup | undefined {
  const scan = scanOf(plan);
  const conditions = scan?.conditions.flatMap(conjunctsOf) ?? [];
  if (scan === undefined || conditions.length > MAX_CONDITIONS) return undefined;
  const varying = conditions.flatMap((condition) => varyingOf(scan, condition) ?? []);
  const fixed = conditions.flatMap((condition) => fixedOf(scan, condition) ?? []);
  varying.sort((left, right) => left.parameter - right.parameter);
  if (
    varying.length + fixed.length < conditions.length ||
    varying.some(({ parameter }, place) => parameter !== place)
  ) {
    return undefined;
  }
  const pieces = [...literals, undefined].map((next, place) =>
    spelled.text.slice(place === 0 ? 0 : literals[place - 1].end, next?.start),
  );
  const lookup = { pieces, varying, fixed, ...direct };
  return valuesIn(lookup, spelled) === undefined ? undefined : lookup;
}

/** Nothing, unless the statement is the lookup's own with some plain values. */
export function valuesIn({ pieces, varying }: Lookup, { text, parameters }: Spelled): Value[] | undefined {
  if (!text.startsWith(pieces[0]) || text.length + (parameters?.length ?? 0) > MAX_CHARACTERS) return undefined;
  if (parameters === undefined)
    return pieces.length === varying.length + 1 ? literalsIn(text, pieces, varying) : undefined;
  const given = pieces.length === 1 && text === pieces[0] ? parametersOf(parameters) : undefined;
  if (given?.length !== varying.length) return undefined;
  const values = given.flatMap(({ json }, place) => valueOfJson(json, varying[place].kind) ?? []);
  return values.length === varying.length ? values : undefined;
}

export function readOf({ read, varying, fixed }: Lookup, schema: Schema, values: readonly Value[]): DirectRead {
  const filters = varying.map(({ operand, comparison }, place) =>
    comparedWithCell({ operand, field: schema.fieldOf(operand) }, comparison, values[place]),
  );
  const filter = withKeys(schema, { kind: 'and', filters: [...filters, ...fixed] });
  switch (read.kind) {
    case 'count':
      return { ...read, filter };
    case 'find':
      return { ...read, plan: { ...read.plan, filter } };
    case 'aggregate':
      return { ...read, plan: { ...read.plan, filter } };
  }
}

function literalsIn(text: string, pieces: readonly string[], varying: readonly Varying[]): Value[] | undefined {
  const values: Value[] = [];
  let at = pieces[0].length;
  for (const [place, { kind }] of varying.entries()) {
    const pattern = LITERALS[kind];
    pattern.lastIndex = at;
    const found = pattern.exec(text);
    if (found === null || !text.startsWith(pieces[place + 1], pattern.lastIndex)) return undefined;
    values.push(kind === 'text' ? toByteString(found[1]) : Number(found[1]));
    at = pattern.lastIndex + pieces[place + 1].length;
  }
  return at === text.length ? values : undefined;
}

function valueOfJson(json: Json, kind: Kind): Value | undefined {
  if (kind === 'text') return typeof json === 'string' && !/\p{Cc}/u.test(json) ? toByteString(json) : undefined;
  return json instanceof JsonNumber && /^\d{1,15}$/.test(json.text) ? Number(json.text) : undefined;
}

/** The scan at the bottom, if nothing above it depends on a value. */
function scanOf(plan: Plan): ScanPlan | undefined {
  if (plan.kind === 'scan') return plan;
  const isFixed = expressionsOf(plan).every((part) => part === undefined || !hasPart(part, mayVary));
  return isFixed && inputsOf(plan).length === 1 ? scanOf(inputsOf(plan)[0]) : undefined;
}

function varyingOf(scan: ScanPlan, condition: Expression): Varying | undefined {
  if (condition.kind !== 'compare') return undefined;
  const [subject, value] = condition.operands;
  const [stored, parameter] = [subject.kind === 'column' ? storedOf(scan, subject) : undefined, parameterIn(value)];
  const kind = stored && kindOf(stored.field);
  if (typeof stored?.operand !== 'number' || parameter === undefined || kind === undefined) return undefined;
  return { operand: stored.operand, comparison: condition.comparison, parameter, kind };
}

function fixedOf(scan: ScanPlan, condition: Expression): Filter | undefined {
  if (hasPart(condition, mayVary)) return undefined;
  const pushed = new Pusher(scan, (part) => (part.kind === 'constant' ? part.value : undefined)).push(condition);
  return pushed?.isExact ? pushed.filter : undefined;
}

/** The kind of value that is the field's cell as it stands. */
function kindOf(field: Field): Kind | undefined {
  const [{ kind }, { family }] = [typeOfField(field), TYPES[field.type]];
  if (kind === 'text' && family === 'text') return 'text';
  return (kind === 'integer' || kind === 'double') && family === 'number' ? 'whole' : undefined;
}

function parameterIn(value: Expression): number | undefined {
  if (value.kind === 'call' && value.name === IMPLICIT) return parameterIn(value.operands[0]);
  return value.kind === 'parameter' ? value.index : undefined;
}

function mayVary(part: Expression): boolean {
  return part.kind === 'parameter' || (part.kind === 'call' && part.name !== IMPLICIT);
}
