/**
 * Queries that differ only in the values that their WHERE compares with share one plan, in which those are parameters.
 * Parsing and binding cost several times as much as a query by key or index does.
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
const BEFORE_VALUE = new Set(['=', '<>', '!=', '<', '<=', '>', '>=', 'LIKE', 'ILIKE', 'BETWEEN', 'AND']);
const AFTER_WHERE = new Set([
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
  ';',
]);

export interface Shape {
  readonly text: string;
  readonly parameters: readonly Parameter[];
  /** What each of them stands for. */
  readonly literals: readonly Token[];
}

/** Nothing, unless the text is one short SELECT with no subquery, and with some such values. */
export function shapeOf(text: string): Shape | undefined {
  if (text.length > MAX_CHARACTERS || !/^\s*select\b/i.test(text)) return undefined;
  const literals: Token[] = [];
  let [shape, copied, previous, depth, selects] = ['', 0, '', 0, 0];
  let [isInWhere, isInList] = [false, false];
  for (const token of tokensOf(text)) {
    const { kind } = token;
    const word = kind === 'word' ? token.text.toUpperCase() : kind === 'symbol' ? token.text : '';
    if (kind === 'parameter' || (word === 'SELECT' && ++selects > 1)) return undefined;
    if (word === '(' || word === ')') {
      [depth, isInList] = [depth + (word === '(' ? 1 : -1), word === '(' && previous === 'IN'];
    }
    if (depth === 0) isInWhere = word === 'WHERE' || (isInWhere && !AFTER_WHERE.has(word));
    const takesValue = BEFORE_VALUE.has(previous) || (isInList && (previous === '(' || previous === ','));
    if (isInWhere && takesValue && (kind === 'number' || kind === 'string')) {
      shape += `${text.slice(copied, token.start)} $${literals.push(token)} `;
      copied = token.end;
    }
    previous = word;
  }
  if (literals.length === 0) return undefined;
  return { text: shape + text.slice(copied), parameters: literals.map(parameterOf), literals };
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
