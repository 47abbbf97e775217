/** Makes expressions, converting their operands to the types that they need. */

import type { Comparison } from '../../plan/plan.js';
import { resolveFunction, resolveOperator } from '../functions/resolve.js';
import { type Conversion, converterOf } from '../values/convert.js';
import { textPrinterOf } from '../values/print.js';
import { commonType, isSameType, typeName } from '../values/type-names.js';
import { BOOLEAN, JSON_TYPE, type Signature, type SqlType, TEXT, UNKNOWN, type Value } from '../values/types.js';
import type { Expression, OutputColumn } from './plan.js';

export const NULL = constant(UNKNOWN, null);
export const TRUE = constant(BOOLEAN, true);
export const FALSE = constant(BOOLEAN, false);

/** The name of a call that only widens a value, or gives a literal its type. */
export const IMPLICIT = 'implicit';

export const COMPARISONS = new Map<string, Comparison>([
  ['=', 'eq'],
  ['<>', 'neq'],
  ['<', 'lt'],
  ['>', 'gt'],
  ['<=', 'lte'],
  ['>=', 'gte'],
]);

export function constant(type: SqlType, value: Value): Expression {
  return { kind: 'constant', type, value };
}

export function columnOf({ id, name, type }: OutputColumn): Expression {
  return { kind: 'column', id, name, type };
}

export function converted(expression: Expression, type: SqlType, how: Conversion = 'implicit'): Expression {
  if (expression.kind === 'constant' && expression.value === null) return constant(type, null);
  const viaJson = expression.kind === 'parameter' && expression.isList && type.kind === 'any';
  const operand = viaJson ? converted(expression, JSON_TYPE) : expression;
  const convert = converterOf(operand.type, type, how);
  if (operand.kind === 'constant' && (operand.type.kind === 'unknown' || how === 'implicit')) {
    return constant(type, convert === undefined ? operand.value : convert(operand.value));
  }
  if (convert === undefined) return { ...operand, type };
  const name =
    how === 'implicit'
      ? IMPLICIT
      : `cast to ${typeName(type)}${JSON.stringify({ ...type, kind: undefined, field: undefined }).replace('{}', '')}`;
  return {
    kind: 'call',
    name,
    type,
    operands: [operand],
    signature: { parameters: [operand.type], result: type, apply: (values) => convert(values[0]) },
  };
}

/** For a place that takes any type. */
export function typed(expression: Expression): Expression {
  return expression.type.kind === 'unknown' ? converted(expression, TEXT) : expression;
}

export function condition(expression: Expression): Expression {
  return converted(expression, BOOLEAN);
}

export function inCommonType(expressions: readonly Expression[]): Expression[] {
  const isBoolean = expressions.some(({ type }) => type.kind === 'boolean');
  const isBit = (part: Expression): boolean =>
    part.type.kind === 'integer' && (part.kind === 'constant' || part.kind === 'parameter');
  const given = expressions.map((part) => (isBoolean && isBit(part) ? converted(part, BOOLEAN, 'assignment') : part));
  const type = commonType(given.map((part) => part.type));
  return given.map((part) => converted(part, type));
}

export function call(name: string, signature: Signature, operands: readonly Expression[]): Expression {
  return {
    kind: 'call',
    name,
    signature,
    type: signature.result,
    operands: operands.map((operand, place) => converted(operand, signature.parameters[place])),
  };
}

export function operator(name: string, operands: readonly Expression[]): Expression {
  const comparison = COMPARISONS.get(name);
  if (comparison !== undefined) return { kind: 'compare', type: BOOLEAN, comparison, operands: inCommonType(operands) };
  return call(
    name,
    resolveOperator(
      name,
      operands.map(({ type }) => type),
    ),
    operands,
  );
}

export function functionCall(name: string, operands: readonly Expression[]): Expression {
  return call(
    name,
    resolveFunction(
      name,
      operands.map(({ type }) => type),
    ),
    operands,
  );
}

export function logical(kind: 'and' | 'or' | 'not', operands: readonly Expression[]): Expression {
  return { kind, type: BOOLEAN, operands: operands.map(condition) };
}

export function not(operand: Expression): Expression {
  return logical('not', [operand]);
}

export function isNull(operand: Expression): Expression {
  return { kind: 'isNull', type: BOOLEAN, operands: [operand] };
}

export function coalesce(given: readonly Expression[]): Expression {
  const operands = inCommonType(given);
  return { kind: 'coalesce', type: operands[0].type, operands };
}

/** For EXPLAIN. */
export function describe(expression: Expression): string {
  const parts = 'operands' in expression ? expression.operands.map(describe) : [];
  switch (expression.kind) {
    case 'constant': {
      const text = expression.value === null ? 'NULL' : textPrinterOf(expression.type)(expression.value);
      return expression.value === null || ['integer', 'decimal', 'double', 'boolean'].includes(expression.type.kind)
        ? text
        : `'${text}'`;
    }
    case 'parameter':
      return `$${expression.index + 1}`;
    case 'column':
      return expression.name;
    case 'subquery':
      return '(subquery)';
    case 'member':
      return [...parts.filter((part) => !part.startsWith(':')), ...expression.path].join('.');
    case 'compare':
    case 'some':
      return parts.join(
        ` ${[...COMPARISONS].find(([, known]) => known === expression.comparison)?.[0]} ` +
          (expression.kind === 'some' ? 'ANY ' : ''),
      );
    case 'call':
      if (expression.name === IMPLICIT) return parts[0];
      return /^\w/.test(expression.name) || parts.length === 1
        ? `${expression.name}(${parts.join(', ')})`
        : `(${parts.join(` ${expression.name} `)})`;
    case 'and':
    case 'or':
      return `(${parts.join(` ${expression.kind.toUpperCase()} `)})`;
    case 'isNull':
      return `${parts[0]} IS NULL`;
    case 'in':
      return `${parts[0]} IN (${parts.slice(1).join(', ')})`;
    default:
      return `${expression.kind.toUpperCase()}(${parts.join(', ')})`;
  }
}

/** Whether two expressions surely have the same value. */
export function isSame(left: Expression, right: Expression): boolean {
  if (left === right) return true;
  if (left.kind !== right.kind || !isSameType(left.type, right.type)) return false;
  if (left.kind === 'subquery') {
    return right.kind === 'subquery' && left.gives === right.gives && left.spelling === right.spelling;
  }
  if (left.kind === 'column') return right.kind === 'column' && left.id === right.id;
  if (!('operands' in left && 'operands' in right)) return describe(left) === describe(right);
  const headOf = (part: Expression): string =>
    JSON.stringify(['name' in part && part.name, 'comparison' in part && part.comparison, 'path' in part && part.path]);
  return (
    headOf(left) === headOf(right) &&
    left.operands.length === right.operands.length &&
    left.operands.every((operand, place) => isSame(operand, right.operands[place]))
  );
}
