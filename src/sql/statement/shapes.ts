/**
 * Statements that differ only in the values that their WHERE compares with, or that they store, share one plan, in which
 * those are parameters. Parsing and binding cost several times as much as a read or a write by key does.
 */

import type { Expression, Plan } from '../plan/plan.js';
import { columnsIn, expressionsOf, inputsOf, isVolatile, operandsOf } from '../plan/walk.js';
import { compile } from '../run/compile.js';
import type { Run } from '../run/run.js';
import { type Token, tokensOf } from '../text/lexer.js';
import { numberLiteral } from '../values/convert.js';
import { UNKNOWN } from '../values/types.js';
import type { Parameter } from './parameters.js';

const MAX_CHARACTERS = 2048;
const MAX_LITERALS = 256;
const BEFORE_VALUE = new Set(['=', '<>', '!=', '<', '<=', '>', '>=', 'LIKE', 'ILIKE', 'BETWEEN', 'AND']);
const CLAUSES = new Set([
  'SELECT',
  'INSERT',
  'UPDATE',
  'DELETE',
  'VALUES',
  'SET',
  'FROM',
  'WHERE',
  'GROUP',
  'HAVING',
  'WINDOW',
  'ORDER',
  'LIMIT',
  'OFFSET',
  'FETCH',
  'UNION',
  'INTERSECT',
  'EXCEPT',
  'RETURNING',
  'CONFLICT',
  ';',
]);

export interface Shape {
  readonly text: string;
  readonly parameters: readonly Parameter[];
  /** What each of them stands for. */
  readonly literals: readonly Token[];
}

/** Nothing, unless the text is one short SELECT or write with no subquery, and with some such values. */
export function shapeOf(text: string): Shape | undefined {
  if (text.length > MAX_CHARACTERS || !/^\s*(select|insert|update|delete)\b/i.test(text)) return undefined;
  const literals: Token[] = [];
  let [shape, copied, previous, depth, clause] = ['', 0, '', 0, ''];
  let isInList = false;
  for (const token of tokensOf(text)) {
    const { kind } = token;
    const word = kind === 'word' ? token.text.toUpperCase() : kind === 'symbol' ? token.text : '';
    if (kind === 'parameter' || kind === 'document' || (word === 'SELECT' && clause !== '')) return undefined;
    if (word === '(' || word === ')') {
      [depth, isInList] = [depth + (word === '(' ? 1 : -1), word === '(' && previous === 'IN'];
    }
    if (depth === 0 && CLAUSES.has(word) && previous !== 'DISTINCT' && clause !== 'CONFLICT') clause = word;
    if (
      takesValue(clause, previous, isInList || (clause === 'VALUES' && depth === 1)) &&
      (kind === 'number' || kind === 'string')
    ) {
      shape += `${text.slice(copied, token.start)} $${literals.push(token)} `;
      copied = token.end;
    }
    previous = word;
  }
  if (literals.length === 0 || literals.length > MAX_LITERALS) return undefined;
  return { text: shape + text.slice(copied), parameters: literals.map(parameterOf), literals };
}

function takesValue(clause: string, previous: string, isInList: boolean): boolean {
  if (clause === 'SET') return previous === '=' || previous === '+' || previous === '-';
  const beginsItem = isInList && (previous === '(' || previous === ',');
  return clause === 'VALUES' ? beginsItem : clause === 'WHERE' && (beginsItem || BEFORE_VALUE.has(previous));
}

function parameterOf({ kind, text }: Token): Parameter {
  const { type, value } = kind === 'number' ? numberLiteral(text) : { type: UNKNOWN, value: text };
  return { type, value, isList: false, json: text };
}

const conversionsOfPlans = new WeakMap<Plan, readonly Expression[]>();

/** Throws if a value does not suit its place. For a literal, that is an error even if no row gets to it. */
export function checkValues(run: Run, plan: Plan): void {
  const conversions = conversionsOfPlans.get(plan) ?? conversionsIn(plan);
  conversionsOfPlans.set(plan, conversions);
  for (const conversion of conversions) compile(run, conversion, [])([]);
}

function conversionsIn(plan: Plan): Expression[] {
  const within = (part: Expression | undefined): Expression[] => {
    if (part === undefined) return [];
    const isFixed = part.kind === 'call' && columnsIn([part]).size === 0 && !isVolatile(part);
    return isFixed ? [part] : operandsOf(part).flatMap(within);
  };
  return [...expressionsOf(plan).flatMap(within), ...inputsOf(plan).flatMap(conversionsIn)];
}
