/** Turns `{ price: { gt: 5 }, kind: 'lamp' }` into the protocol's criteria. An array is those already. */
import { ShardwellError } from '../../base/errors.js';

export function criteriaOf(where: unknown = {}): readonly unknown[] {
  if (Array.isArray(where)) return where;
  if (!isPlainObject(where)) throw badCriteria('Criteria are an object of fields, or an array of criteria');
  return Object.entries(where).flatMap(([field, condition]) => criteriaOn(field, condition));
}

/** A condition that went missing would widen a query, or let a guarded write through. */
function criteriaOn(field: string, condition: unknown): unknown[] {
  if (condition === undefined) throw badCriteria(`The condition on [${field}] is undefined`);
  if (field === '$not') return [{ not: allOf(condition) }];
  if (field === '$and' || field === '$or') {
    if (!Array.isArray(condition) || condition.length === 0)
      throw badCriteria(`${field} takes an array of criteria, and not an empty one`);
    return [{ [field.slice(1)]: Array.from(condition, allOf) }];
  }
  const tests = isPlainObject(condition) ? Object.entries(condition) : [['eq', condition] as const];
  if (tests.length === 0) throw badCriteria(`The condition on [${field}] is empty`);
  return tests.map(([op, value]) => leafOf(field, op, value));
}

function allOf(where: unknown): object {
  return { and: criteriaOf(where ?? null) };
}

function leafOf(field: string, op: string, value: unknown): object {
  if (value === undefined) throw badCriteria(`The value for "${op}" on [${field}] is undefined`);
  if (value === null && (op === 'eq' || op === 'neq')) return { field, op: op === 'eq' ? 'nexists' : 'exists' };
  return { field, op, value };
}

function isPlainObject(value: unknown): value is object {
  return Object.prototype.toString.call(value) === '[object Object]' && !(value instanceof Object && 'toJSON' in value);
}

function badCriteria(message: string): ShardwellError {
  return new ShardwellError('invalid_criteria', message);
}
