/** Turns an expression, once, into a function of a row. */

import { ShardwellError } from '../../base/errors.js';
import { stringifyJson } from '../../base/json/json-text.js';
import type { Comparison } from '../../plan/plan.js';
import { isList } from '../../types/narrow.js';
import type { ColumnId, Expression } from '../plan/plan.js';
import { freeColumnsOf, hasPart } from '../plan/walk.js';
import { bytesOfValue, comparerOf, type HashKey, HOLDS, hashKeyOf } from '../values/compare.js';
import { anyOfJson } from '../values/convert.js';
import { JsonValue, type Row, type SqlType, type Value } from '../values/types.js';
import type { Operator, Run } from './run.js';

export type Evaluate = (row: Row) => Value;

/** A subquery's results are kept, by the outer values that they depend on, up to about this much. */
const MAX_MEMO_BYTES = 2 ** 20;
const MEMO_ENTRY_BYTES = 96;
/** Searching a shorter array costs less than making a set of it. */
const MIN_HASHED_ELEMENTS = 8;

/** `layout` says what stands at each place of the row. */
export function compile(run: Run, expression: Expression, layout: readonly ColumnId[]): Evaluate {
  const evaluate = compileAfresh(run, expression, layout);
  if (expression.kind !== 'call' || !isFixed(expression)) return evaluate;
  let value: Value | undefined;
  return (row) => {
    if (value === undefined) value = evaluate(row);
    return value;
  };
}

/** Whether it has one value throughout the statement. */
function isFixed(expression: Expression): boolean {
  return !hasPart(
    expression,
    (part) =>
      part.kind === 'column' ||
      part.kind === 'subquery' ||
      (part.kind === 'call' && part.signature.varies === 'volatile'),
  );
}

export function compileColumn(run: Run, id: ColumnId, layout: readonly ColumnId[]): Evaluate {
  const [place, { outer }] = [layout.indexOf(id), run];
  return place < 0 ? () => outer[id] : (row) => row[place];
}

function compileAfresh(run: Run, expression: Expression, layout: readonly ColumnId[]): Evaluate {
  const operands = 'operands' in expression ? expression.operands.map((operand) => compile(run, operand, layout)) : [];
  const [first, second] = operands;
  switch (expression.kind) {
    case 'constant':
    case 'parameter': {
      const value = expression.kind === 'constant' ? expression.value : run.parts.parameters[expression.index];
      return () => value;
    }
    case 'column':
      return compileColumn(run, expression.id, layout);
    case 'call':
      return compileCall(run, expression, operands);
    case 'compare':
      return compileComparison(expression.comparison, expression.operands[0].type, first, second);
    case 'and':
    case 'or':
      return compileLogic(operands, expression.kind === 'or');
    case 'not':
      return (row) => {
        const value = first(row);
        return value === null ? null : !value;
      };
    case 'isNull':
      return (row) => first(row) === null;
    case 'coalesce':
      return (row) => operands.reduce((found: Value, operand) => found ?? operand(row), null);
    case 'case':
      return (row) => {
        let place = 0;
        while (place + 1 < operands.length && operands[place](row) !== true) place += 2;
        return operands[Math.min(place + 1, operands.length - 1)](row);
      };
    case 'in':
      return compileSome(
        'eq',
        expression.operands[0].type,
        first,
        compileList(expression.operands.slice(1), operands.slice(1)),
      );
    case 'some':
      return compileSome(expression.comparison, expression.operands[0].type, first, second);
    case 'member':
      return (row) => memberAt(first(row), expression.path);
    case 'subquery':
      return compileSubquery(run, expression, layout);
  }
}

function compileCall(
  run: Run,
  { signature: { apply, takesNulls } }: Expression & { kind: 'call' },
  operands: readonly Evaluate[],
): Evaluate {
  const values: Value[] = operands.map(() => null);
  const [first, second] = operands;
  if (operands.length === 1 && !takesNulls) {
    return (row) => {
      values[0] = first(row);
      return values[0] === null ? null : apply(values, run);
    };
  }
  if (operands.length === 2 && !takesNulls) {
    return (row) => {
      const left = first(row);
      values[1] = second(row);
      values[0] = left;
      return left === null || values[1] === null ? null : apply(values, run);
    };
  }
  return (row) => {
    let hasNull = false;
    for (let place = 0; place < operands.length; place++) {
      values[place] = operands[place](row);
      hasNull ||= values[place] === null;
    }
    return hasNull && !takesNulls ? null : apply(values, run);
  };
}

function compileComparison(comparison: Comparison, type: SqlType, left: Evaluate, right: Evaluate): Evaluate {
  const [compare, holds] = [comparerOf(type), HOLDS[comparison]];
  return (row) => {
    const one = left(row);
    const other = right(row);
    return one === null || other === null ? null : holds(compare(one, other));
  };
}

/** `decisive` is the value of an operand that settles the result. */
function compileLogic(operands: readonly Evaluate[], decisive: boolean): Evaluate {
  return (row) => {
    let result: Value = !decisive;
    for (let place = 0; place < operands.length; place++) {
      const value = operands[place](row);
      if (value === decisive) return decisive;
      if (value === null) result = null;
    }
    return result;
  };
}

function compileList(elements: readonly Expression[], compiled: readonly Evaluate[]): Evaluate {
  const isConstant = elements.every(isFixed);
  let list: Value[] | undefined;
  return (row) => {
    if (list === undefined || !isConstant) list = compiled.map((element) => element(row));
    return list;
  };
}

/** A list that comes again, as a subquery's or a constant one does, is searched by hash. */
function compileSome(comparison: Comparison, type: SqlType, subject: Evaluate, elements: Evaluate): Evaluate {
  const [compare, keyOf, holds] = [comparerOf(type), hashKeyOf(type), HOLDS[comparison]];
  let [last, hashed]: [Value, Set<HashKey | null> | undefined] = [null, undefined];
  return (row) => {
    const value = subject(row);
    const list = elements(row);
    if (!isList(list) || (value === null && list.length > 0)) return null;
    if (list !== last) hashed = undefined;
    else if (comparison === 'eq' && list.length >= MIN_HASHED_ELEMENTS) {
      hashed ??= new Set(list.map((element) => (element === null ? null : keyOf(element))));
    }
    last = list;
    if (hashed !== undefined) return hashed.has(keyOf(value)) || (hashed.has(null) ? null : false);
    return (
      list.some((element) => element !== null && holds(compare(value, element))) || (list.includes(null) ? null : false)
    );
  };
}

function memberAt(holder: Value, path: readonly string[]): Value {
  let json = holder instanceof JsonValue ? holder.json : undefined;
  for (const name of path) {
    if (json instanceof Map) json = json.get(name);
    else json = Array.isArray(json) && /^\d+$/.test(name) ? json.at(Number(name)) : undefined;
  }
  return json === undefined ? null : anyOfJson(json);
}

/** Tells apart all values that could give different results, such as 1.5 and 1.50. */
function identityOf(value: Value): string {
  if (value instanceof JsonValue) return `j${stringifyJson(value.json)}`;
  if (typeof value === 'string') return JSON.stringify(value);
  return typeof value === 'object' && value !== null ? `[${Object.values(value).map(identityOf)}]` : String(value);
}

function compileSubquery(run: Run, subquery: Expression & { kind: 'subquery' }, layout: readonly ColumnId[]): Evaluate {
  const free = [...freeColumnsOf(subquery.plan)];
  const readers = free.map((id) => compileColumn(run, id, layout));
  const [memo, holding] = [new Map<Value, Value>(), run.holding()];
  let preparing: Promise<Operator> | undefined;
  const prepared = (): Promise<Operator> => {
    preparing ??= run.prepare(subquery.plan, [subquery.column]);
    return preparing;
  };
  run.subqueries.push(prepared);
  return (row) => {
    const only = readers.length === 1 ? readers[0](row) : null;
    const key =
      typeof only === 'number' || readers.length === 0 ? only : readers.map((read) => identityOf(read(row))).join();
    const known = memo.get(key);
    if (known !== undefined) return known;
    return run.waitFor(async () => {
      for (const [place, value] of readers.map((read) => read(row)).entries()) run.outer[free[place]] = value;
      if (holding.bytes > MAX_MEMO_BYTES) {
        memo.clear();
        holding.release();
      }
      memo.set(key, await resultOf(run, subquery, await prepared(), (value) => holding.add(bytesOfValue(value))));
      holding.add(MEMO_ENTRY_BYTES + bytesOfValue(key));
    });
  };
}

async function resultOf(
  run: Run,
  { gives, column }: Expression & { kind: 'subquery' },
  operator: Operator,
  hold: (value: Value) => void,
): Promise<Value> {
  const read = compileColumn(run, column, operator.columns);
  const values: Value[] = [];
  for await (const batch of run.rowsOf(operator)) {
    if (gives === 'exists' && batch.length > 0) return true;
    if (gives === 'value' && values.length + batch.length > 1) {
      throw new ShardwellError(
        'invalid_sql',
        'A subquery that stands for one value has given several rows',
        'Add LIMIT 1, or use IN.',
      );
    }
    for (const row of batch) hold(values[values.push(read(row)) - 1]);
  }
  return gives === 'array' ? values : gives === 'value' && (values.at(0) ?? null);
}

/** Holds only for a row where every condition is true. */
export function compileConditions(
  run: Run,
  conditions: readonly Expression[],
  layout: readonly ColumnId[],
): (row: Row) => boolean {
  const tests = conditions.map((condition) => compile(run, condition, layout));
  return (row) => {
    for (let place = 0; place < tests.length; place++) if (tests[place](row) !== true) return false;
    return true;
  };
}

export function compileAll(
  run: Run,
  expressions: readonly Expression[],
  layout: readonly ColumnId[],
): (row: Row) => Row {
  const compiled = expressions.map((expression) => compile(run, expression, layout));
  return (row) => {
    const values: Row = new Array(compiled.length);
    for (let place = 0; place < compiled.length; place++) values[place] = compiled[place](row);
    return values;
  };
}
