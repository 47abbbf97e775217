/**
 * A query whose only condition is that a column equals one value, as in `SELECT * FROM users WHERE email = ?`. Once a
 * worker has planned one, the main thread can fill in another value by itself, with no parser; the trip to the worker
 * and back costs several times what the read does.
 */

import type { Filter } from '../../query/plan.js';
import { asBuffer, toByteString } from '../../values/bytes.js';
import type { Cell } from '../../values/field.js';
import type { Schema } from '../../values/schema.js';
import { TYPES } from '../../values/types.js';
import { IMPLICIT } from '../plan/expressions.js';
import type { Expression, Plan } from '../plan/plan.js';
import { expressionsOf, hasPart, inputsOf } from '../plan/walk.js';
import type { DirectRead } from '../run/direct.js';
import { amongCells, storedOf, withKeys } from '../run/filters.js';
import type { Span } from '../text/script.js';
import { typeOfField } from '../values/cell-readers.js';

const MAX_CHARACTERS = 2048;
/** Only the plainest spellings, which every reader of SQL or JSON takes alike. */
const LITERALS = { text: /^'([^'\p{Cc}]*)'$/u, integer: /^(\d{1,15})$/ };
const PARAMETERS = { text: /^\[ ?"([^"\\]*)" ?\]$/, integer: /^\[ ?(\d{1,15}) ?\]$/ };

export interface Lookup {
  /** The text around the literal. Without `after`, the text is all of `before`, and the value is in `params`. */
  readonly before: string;
  readonly after: string | undefined;
  readonly kind: keyof typeof LITERALS;
  /** A field's id, or the key's operand. */
  readonly operand: number;
  readonly read: DirectRead;
  readonly heading: string;
}

export interface Spelled {
  readonly text: string;
  readonly parameters: Uint8Array | undefined;
}

/** For a plan with just one parameter, which stands for `literal` if that is given. */
export function lookupOf(
  spelled: Spelled,
  literal: Pick<Span, 'start' | 'end'> | undefined,
  plan: Plan,
  { read, heading }: Pick<Lookup, 'read' | 'heading'>,
): Lookup | undefined {
  const { text } = spelled;
  const compared = comparedIn(plan);
  if (compared === undefined) return undefined;
  const [before, after] = literal === undefined ? [text] : [text.slice(0, literal.start), text.slice(literal.end)];
  const lookup = { before, after, ...compared, read, heading };
  return valueIn(lookup, spelled) === undefined ? undefined : lookup;
}

/** Nothing, unless the statement is the lookup's own with some plain value. */
export function valueIn({ before, after, kind }: Lookup, { text, parameters }: Spelled): Cell | undefined {
  if (text.length + (parameters?.length ?? 0) > MAX_CHARACTERS) return undefined;
  let found: RegExpExecArray | null = null;
  if (parameters !== undefined) {
    if (after === undefined && text === before) found = PARAMETERS[kind].exec(asBuffer(parameters).toString());
  } else if (after !== undefined && text.startsWith(before) && text.endsWith(after)) {
    found = LITERALS[kind].exec(text.slice(before.length, text.length - after.length));
  }
  if (found === null) return undefined;
  return kind === 'text' ? toByteString(found[1]) : Number(found[1]);
}

export function readOf({ read, operand }: Lookup, schema: Schema, value: Cell): DirectRead {
  const test = amongCells(schema.fieldOf(operand), [value]);
  const filter: Filter = withKeys(schema, { kind: 'test', operand, test, negated: false });
  return read.kind === 'count' ? { ...read, filter } : { ...read, plan: { ...read.plan, filter } };
}

function comparedIn(plan: Plan): Pick<Lookup, 'kind' | 'operand'> | undefined {
  if (plan.kind !== 'scan') {
    const isFixed = expressionsOf(plan).every((part) => part === undefined || !hasPart(part, mayVary));
    return isFixed && inputsOf(plan).length === 1 ? comparedIn(inputsOf(plan)[0]) : undefined;
  }
  const [condition] = plan.conditions;
  if (plan.conditions.length !== 1 || condition.kind !== 'compare' || condition.comparison !== 'eq') return undefined;
  const [subject, value] = condition.operands;
  const stored = subject.kind === 'column' && isParameter(value) ? storedOf(plan, subject) : undefined;
  if (typeof stored?.operand !== 'number') return undefined;
  const { kind } = typeOfField(stored.field);
  const { family } = TYPES[stored.field.type];
  const isPlain = (kind === 'integer' && family === 'number') || (kind === 'text' && family === 'text');
  return isPlain ? { kind, operand: stored.operand } : undefined;
}

function isParameter(value: Expression): boolean {
  return value.kind === 'call' && value.name === IMPLICIT ? isParameter(value.operands[0]) : value.kind === 'parameter';
}

function mayVary(part: Expression): boolean {
  return part.kind === 'parameter' || (part.kind === 'call' && part.name !== IMPLICIT);
}
