/** Turns the tree of an expression into a typed one. */

import type {
  A_Const,
  A_Indirection,
  BooleanTest,
  CaseExpr,
  ColumnRef,
  Node,
  SQLValueFunction,
  TypeCast,
} from 'libpg-query';
import { ShardwellError } from '../../base/errors.js';
import { SECOND_DIGITS } from '../../types/arithmetic/calendar.js';
import {
  call,
  coalesce,
  condition,
  constant,
  converted,
  FALSE,
  functionCall,
  inCommonType,
  isNull,
  logical,
  NULL,
  not,
  operator,
  TRUE,
} from '../plan/expressions.js';
import type { Expression } from '../plan/plan.js';
import { invalidSql, unsupported } from '../text/errors.js';
import { locationOf, only, refuse, required, valueFunctionName } from '../text/tree.js';
import { comparerOf } from '../values/compare.js';
import { numberLiteral } from '../values/convert.js';
import { commonType } from '../values/type-names.js';
import { arrayOf, INTEGER, INTERVAL, UNKNOWN, type Value } from '../values/types.js';
import { bindCall } from './calls.js';
import { bindOperator } from './operators.js';
import { memberOf, type Scope } from './scope.js';
import { bindSubquery } from './subqueries.js';
import { castTypeOf, declaredTypeOf } from './types.js';

/** The masks by which the parser gives the unit of `INTERVAL '1' DAY`. */
const INTERVAL_UNITS = new Map(
  Object.entries({ 2: 'months', 4: 'years', 8: 'days', 1024: 'hours', 2048: 'minutes', 4096: 'seconds' }),
);

const NARROW_INTEGER_BITS = new Map(Object.entries({ tinyint: 8, int2: 16, int4: 32 }));

export function bindExpression(node: Node | undefined, scope: Scope): Expression {
  const given = required(node);
  return scope.binding.parsed.at(locationOf(given), () => bindNode(given, scope));
}

export function bindCondition(node: Node | undefined, scope: Scope): Expression | undefined {
  return node && scope.binding.parsed.at(locationOf(node), () => condition(bindExpression(node, scope)));
}

function bindNode(node: Node, scope: Scope): Expression {
  const bind = (part: Node | undefined): Expression => bindExpression(part, scope);
  if ('A_Const' in node) return literal(node.A_Const, scope);
  if ('ColumnRef' in node) return column(node.ColumnRef, scope);
  if ('ParamRef' in node) return parameter((node.ParamRef.number ?? 0) - 1, scope);
  if ('A_Expr' in node) return bindOperator(node.A_Expr, scope, bindExpression);
  if ('FuncCall' in node) return bindCall(node.FuncCall, scope, bindExpression);
  if ('TypeCast' in node) return cast(node.TypeCast, scope);
  if ('CaseExpr' in node) return cases(node.CaseExpr, scope);
  if ('SubLink' in node) return bindSubquery(node.SubLink, scope, bindExpression);
  if ('A_Indirection' in node) return subscripts(node.A_Indirection, scope);
  if ('BooleanTest' in node) return truthTest(node.BooleanTest, scope);
  if ('CoalesceExpr' in node) return coalesce(required(node.CoalesceExpr.args).map(bind));
  if ('MinMaxExpr' in node) {
    return extreme(node.MinMaxExpr.op === 'IS_GREATEST' ? 1 : -1, required(node.MinMaxExpr.args).map(bind));
  }
  if ('A_ArrayExpr' in node) return array((node.A_ArrayExpr.elements ?? []).map(bind));
  if ('BoolExpr' in node) {
    const { boolop, args } = node.BoolExpr;
    return logical(boolop === 'AND_EXPR' ? 'and' : boolop === 'OR_EXPR' ? 'or' : 'not', required(args).map(bind));
  }
  if ('NullTest' in node) {
    const test = isNull(bind(node.NullTest.arg));
    return node.NullTest.nulltesttype === 'IS_NULL' ? test : not(test);
  }
  if ('SQLValueFunction' in node) return valueFunction(node.SQLValueFunction);
  return refuse(node);
}

/** Such as `current_date`, or `current_timestamp(0)`. */
function valueFunction({ op, typmod = 0 }: SQLValueFunction): Expression {
  const value = functionCall(valueFunctionName(op), []);
  const { type } = value;
  if (!op?.endsWith('_N') || (type.kind !== 'timestamp' && type.kind !== 'time')) return value;
  return { ...converted(value, { ...type, precision: Math.min(typmod, SECOND_DIGITS) }, 'cast'), type };
}

function literal(given: A_Const, { binding }: Scope): Expression {
  const { ival, fval, sval, boolval } = only(given, 'ival', 'fval', 'sval', 'boolval', 'isnull');
  if (sval !== undefined) return constant(UNKNOWN, binding.parsed.string(sval.sval));
  if (boolval !== undefined) return boolval.boolval ? TRUE : FALSE;
  if (ival === undefined && fval === undefined) return NULL;
  const { type, value } = numberLiteral(fval?.fval ?? String(ival?.ival ?? 0));
  return constant(type, value);
}

function column({ fields = [], location }: ColumnRef, scope: Scope): Expression {
  if (fields.some((field) => 'A_Star' in field)) throw invalidSql('* can stand only by itself in a list of columns');
  return scope.resolve(scope.binding.parsed.names(fields, location));
}

function parameter(index: number, { binding }: Scope): Expression {
  const given = index < 0 ? undefined : binding.parameters.at(index);
  if (given !== undefined) return { kind: 'parameter', index, ...given };
  throw new ShardwellError(
    'missing_parameter',
    `Parameter ${index + 1} is not among the ${binding.parameters.length} given`,
    'Send its value in "params".',
  );
}

function cast({ arg, typeName }: TypeCast, scope: Scope): Expression {
  const [operand, declared] = [bindExpression(arg, scope), declaredTypeOf(scope.binding.parsed, required(typeName))];
  const unit = declared.name === 'interval' ? INTERVAL_UNITS.get(declared.modifiers.join()) : undefined;
  if (unit !== undefined && operand.kind === 'constant' && typeof operand.value === 'string') {
    return converted(constant(UNKNOWN, `${operand.value} ${unit}`), INTERVAL);
  }
  const type = castTypeOf(declared);
  // The elements of ARRAY[...] are cast one by one, so that quoted ones are not first taken for text.
  if (type.kind === 'array' && arg !== undefined && 'A_ArrayExpr' in arg) {
    return {
      ...array(
        (arg.A_ArrayExpr.elements ?? []).map((element) =>
          converted(bindExpression(element, scope), type.element, 'cast'),
        ),
      ),
      type,
    };
  }
  const result = { ...converted(operand, type, 'cast'), type: commonType([type]) };
  const bits = declared.isArray ? undefined : NARROW_INTEGER_BITS.get(declared.name);
  return bits === undefined ? result : fitted(result, bits);
}

function fitted(operand: Expression, bits: number): Expression {
  const apply = ([value]: readonly Value[]): Value => {
    if (typeof value === 'number' && value >= -(2 ** (bits - 1)) && value < 2 ** (bits - 1)) return value;
    throw new ShardwellError('value_out_of_range', `The integer does not fit ${bits} bits`, 'Cast it to BIGINT.');
  };
  if (operand.kind === 'constant') return constant(INTEGER, operand.value === null ? null : apply([operand.value]));
  return call(`cast to int${bits / 8}`, { parameters: [INTEGER], result: INTEGER, apply }, [operand]);
}

function cases({ arg, args = [], defresult }: CaseExpr, scope: Scope): Expression {
  const subject = arg && bindExpression(arg, scope);
  const branches = args.map((branch) => ('CaseWhen' in branch ? branch.CaseWhen : refuse(branch)));
  const tests = branches
    .map(({ expr }) => bindExpression(expr, scope))
    .map((test) => (subject === undefined ? condition(test) : operator('=', [subject, test])));
  const results = inCommonType([
    ...branches.map(({ result }) => bindExpression(result, scope)),
    defresult === undefined ? NULL : bindExpression(defresult, scope),
  ]);
  return {
    kind: 'case',
    type: results[0].type,
    operands: results.flatMap((result, place) => (place < tests.length ? [tests[place], result] : [result])),
  };
}

function truthTest({ arg, booltesttype = 'IS_TRUE' }: BooleanTest, scope: Scope): Expression {
  const operand = condition(bindExpression(arg, scope));
  const test = booltesttype.endsWith('UNKNOWN')
    ? isNull(operand)
    : coalesce([booltesttype.endsWith('TRUE') ? operand : not(operand), FALSE]);
  return booltesttype.includes('NOT') ? not(test) : test;
}

function extreme(sign: number, given: readonly Expression[]): Expression {
  const parameters = inCommonType(given).map(({ type }) => type);
  const compare = comparerOf(parameters[0]);
  const apply = (values: readonly Value[]): Value =>
    values.reduce(
      (best, value) => (value !== null && (best === null || sign * compare(value, best) > 0) ? value : best),
      null,
    );
  return call(sign > 0 ? 'greatest' : 'least', { parameters, result: parameters[0], takesNulls: true, apply }, given);
}

function array(elements: readonly Expression[]): Expression {
  const element = commonType([UNKNOWN, ...elements.map(({ type }) => type)]);
  if (element.kind === 'array') throw unsupported('An array of arrays', 'Use JSON.');
  return call(
    'array',
    {
      parameters: elements.map(() => element),
      result: arrayOf(element),
      takesNulls: true,
      apply: (values) => [...values],
    },
    elements,
  );
}

function subscripts({ arg, indirection = [] }: A_Indirection, scope: Scope): Expression {
  return indirection.reduce(
    (holder: Expression, step) => {
      if ('A_Indices' in step) {
        return operator('[]', [holder, bindExpression(only(step.A_Indices, 'uidx').uidx, scope)]);
      }
      return memberOf(holder, scope.binding.parsed.names([step], arg && locationOf(arg)));
    },
    bindExpression(arg, scope),
  );
}
