/** `(a, b) op ANY (subquery)`. */

import type { Comparison } from '../../plan/plan.js';
import { comparerOf, HOLDS, hashKeyOf } from '../values/compare.js';
import { BOOLEAN, type Signature, type SqlType, type Value } from '../values/types.js';

type Values = readonly Value[];

/** The rows without NULL by their keys, and the others. */
interface Hashed {
  readonly keys: ReadonlySet<string>;
  readonly partial: readonly Values[];
}

/** Its arguments are the row's values, and then the list of rows. */
export function someRowSignature(comparison: Comparison, types: readonly SqlType[], listType: SqlType): Signature {
  const [compare, hashers] = [rowComparisonOf(comparison, types), types.map(hashKeyOf)];
  const keyOf = (row: Values): string => JSON.stringify(hashers.map((hash, place) => String(hash(row[place]))));
  const hashedLists = new WeakMap<readonly Values[], Hashed>();
  const candidatesFor = (subject: Values, rows: readonly Values[]): readonly Values[] => {
    if (comparison !== 'eq' || subject.includes(null)) return rows;
    const hashed = hashedLists.get(rows) ?? {
      keys: new Set(rows.filter((row) => !row.includes(null)).map(keyOf)),
      partial: rows.filter((row) => row.includes(null)),
    };
    hashedLists.set(rows, hashed);
    return hashed.keys.has(keyOf(subject)) ? [subject] : hashed.partial;
  };
  const apply = (values: Values): Value => {
    const [subject, rows] = [values.slice(0, -1), values.at(-1)];
    let result: Value = false;
    for (const row of Array.isArray(rows) ? candidatesFor(subject, rows) : []) {
      const outcome = compare(subject, row);
      if (outcome === true) return true;
      if (outcome === null) result = null;
    }
    return result;
  };
  return { parameters: [...types, listType], result: BOOLEAN, takesNulls: true, apply };
}

/** Any unequal pair settles an equality; an order is settled by the first pair that is not equal, or has a NULL. */
function rowComparisonOf(comparison: Comparison, types: readonly SqlType[]): (left: Values, right: Values) => Value {
  const [comparers, holds] = [types.map(comparerOf), HOLDS[comparison]];
  const isEquality = comparison === 'eq' || comparison === 'neq';
  return (left, right) => {
    let hasNull = false;
    for (const [place, compare] of comparers.entries()) {
      const order = left[place] === null || right[place] === null ? null : compare(left[place], right[place]);
      if (order === null && !isEquality) return null;
      if (order === null) hasNull = true;
      else if (order !== 0) return holds(order);
    }
    return hasNull ? null : holds(0);
  };
}
