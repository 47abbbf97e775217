/** The errors that values of many types share. */
import { excerpt, ShardwellError } from '../base/errors.js';

export function notValid(expected: string, text: string, hint?: string): ShardwellError {
  return new ShardwellError('invalid_value', `"${excerpt(text)}" is not ${expected}`, hint);
}

export function outOfRange(what: string): ShardwellError {
  return new ShardwellError('value_out_of_range', `${what} is out of range`);
}

export function divisionByZero(): ShardwellError {
  return new ShardwellError('division_by_zero', 'Division by zero', 'NULLIF(divisor, 0) gives NULL instead');
}

/** No double is ever infinite or NaN, so doubles order totally and print as JSON. */
export function checkedDouble(value: number): number {
  if (Number.isFinite(value)) return value;
  throw outOfRange('The double');
}
