import type { ColumnId, Expression, OrderKey } from '../plan/plan.js';
import { comparerOf, type HashKey, hashKeyOf } from '../values/compare.js';
import type { Row, Value } from '../values/types.js';
import { compile } from './compile.js';
import type { Run } from './run.js';

export type RowKey = HashKey | null;

/**
 * Equal for rows whose values are all equal. With `nullsMatch` NULL is a value like any other; without, it makes the
 * key null.
 */
export function compileKey(
  run: Run,
  expressions: readonly Expression[],
  layout: readonly ColumnId[],
  nullsMatch: boolean,
): (row: Row) => RowKey {
  const parts = expressions.map((expression) => {
    const [evaluate, keyOf] = [compile(run, expression, layout), hashKeyOf(expression.type)];
    return (row: Row): RowKey => {
      const value = evaluate(row);
      return value === null ? null : keyOf(value);
    };
  });
  if (parts.length === 1) return parts[0];
  return (row) => {
    let key = '';
    for (let place = 0; place < parts.length; place++) {
      const part = parts[place](row);
      if (part === null && !nullsMatch) return null;
      key += typeof part === 'string' ? `${part.length}:${part},` : `${part},`;
    }
    return key;
  };
}

/** Compares lists of the keys' values. */
export function orderOf(
  keys: readonly (Omit<OrderKey, 'expression'> & { readonly expression: Pick<Expression, 'type'> })[],
): (left: readonly Value[], right: readonly Value[]) => number {
  const comparers = keys.map(({ expression }) => comparerOf(expression.type));
  return (left, right) => {
    for (let place = 0; place < comparers.length; place++) {
      const one = left[place];
      const other = right[place];
      if (one === other) continue;
      if (one === null || other === null) return (one === null) === keys[place].nullsFirst ? -1 : 1;
      const order = comparers[place](one, other);
      if (order !== 0) return keys[place].descending ? -order : order;
    }
    return 0;
  };
}
