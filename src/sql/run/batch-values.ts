/** Works out an expression for a whole batch of rows. The result holds until the next batch is given. */

import type { ColumnId, Expression } from '../plan/plan.js';
import { hashKeyOf } from '../values/compare.js';
import type { Row, SqlType, Value } from '../values/types.js';
import { compile } from './compile.js';
import type { RowKey } from './row-keys.js';
import type { Run } from './run.js';

/** It may be longer than the batch. */
export type ForBatch<Result> = (batch: readonly Row[]) => Promise<readonly Result[]>;

/** The types whose values are their own hash keys. */
const OWN_KEY_KINDS: readonly SqlType['kind'][] = ['integer', 'text', 'boolean'];

export function compileValues(run: Run, expression: Expression, layout: readonly ColumnId[]): ForBatch<Value> {
  const place = placeOf(expression, layout);
  const evaluate = compile(run, expression, layout);
  if (place < 0) return (batch) => run.map(batch, evaluate);
  const values: Value[] = [null];
  return async (batch) => gatherValues(batch, place, values);
}

/** NULL has the key null. */
export function compileKeys(run: Run, expression: Expression, layout: readonly ColumnId[]): ForBatch<RowKey> {
  const place = OWN_KEY_KINDS.includes(expression.type.kind) ? placeOf(expression, layout) : -1;
  if (place < 0) {
    const [evaluate, keyOf] = [compile(run, expression, layout), hashKeyOf(expression.type)];
    return (batch) =>
      run.map(batch, (row) => {
        const value = evaluate(row);
        return value === null ? null : keyOf(value);
      });
  }
  const keys: RowKey[] = [null];
  return async (batch) => gatherKeys(batch, place, keys);
}

function gatherValues(batch: readonly Row[], place: number, values: Value[]): Value[] {
  for (let row = 0; row < batch.length; row++) values[row] = batch[row][place];
  return values;
}

function gatherKeys(batch: readonly Row[], place: number, keys: RowKey[]): RowKey[] {
  for (let row = 0; row < batch.length; row++) {
    const value = batch[row][place];
    keys[row] = typeof value === 'object' ? null : value;
  }
  return keys;
}

function placeOf(expression: Expression, layout: readonly ColumnId[]): number {
  return expression.kind === 'column' ? layout.indexOf(expression.id) : -1;
}
