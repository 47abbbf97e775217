/** The running states of sums, averages and variances. */

import type { Exact } from '../../base/numbers.js';
import {
  addDecimals,
  checkedDecimal,
  digitsAt,
  divideDecimals,
  multiplyDecimals,
  squareRootOfDecimal,
  subtractDecimals,
} from '../../types/arithmetic/decimals.js';
import { addExact, checkedInteger } from '../../types/arithmetic/integers.js';
import { asDecimal, asInterval, asNumber } from '../../types/narrow.js';
import { checkedDouble } from '../../types/problems.js';
import { addIntervals, NO_TIME, scaleInterval } from '../values/intervals.js';
import { type Accumulator, Decimal, Interval, type SqlType, type Value } from '../values/types.js';
import { numberOfAny } from './arithmetic.js';

export interface Sum {
  add(value: Value): void;
  /** An integer may be beyond 64 bits. */
  total(): Value;
}

/** Of integers, decimals and untyped numbers. It is an integer for as long as all that was added is. */
export class ExactSum implements Sum {
  /** The digits are split, so that most additions are of safe integers however large the total is. */
  #recent = 0;
  #earlier: Exact = 0;
  #scale = 0;
  #isDecimal = false;

  add(given: Value): void {
    const value = numberOfAny(given);
    if (!(value instanceof Decimal)) {
      this.#addDigits(this.#scale === 0 ? value : digitsAt(asDecimal(value), this.#scale));
      return;
    }
    this.#isDecimal = true;
    if (value.scale > this.#scale) {
      this.#earlier = digitsAt(asDecimal(this.total()), value.scale);
      this.#recent = 0;
      this.#scale = value.scale;
    }
    this.#addDigits(digitsAt(value, this.#scale));
  }

  total(): Value {
    const digits = addExact(this.#earlier, this.#recent);
    return this.#isDecimal ? checkedDecimal(digits, this.#scale) : digits;
  }

  #addDigits(digits: Exact): void {
    if (typeof digits === 'number' && Number.isSafeInteger(this.#recent + digits)) this.#recent += digits;
    else {
      this.#earlier = addExact(addExact(this.#earlier, this.#recent), digits);
      this.#recent = 0;
    }
  }
}

/** Keeps what each addition rounds away (Neumaier), so that the order of rows hardly matters. */
export class DoubleSum implements Sum {
  #sum = 0;
  #lost = 0;

  add(given: Value): void {
    const value = asNumber(given);
    const sum = this.#sum + value;
    this.#lost += Math.abs(this.#sum) >= Math.abs(value) ? this.#sum - sum + value : value - sum + this.#sum;
    this.#sum = sum;
  }

  total(): Value {
    return checkedDouble(this.#sum + this.#lost);
  }
}

export class IntervalSum implements Sum {
  #sum = NO_TIME;

  add(value: Value): void {
    this.#sum = addIntervals(this.#sum, asInterval(value));
  }

  total(): Value {
    return this.#sum;
  }
}

/** A sum and its count, finished as `sum` or as `avg`. */
export class Summing implements Accumulator {
  #count = 0;

  constructor(
    private readonly sum: Sum,
    private readonly finish: (total: Value, count: number) => Value,
  ) {}

  add(values: readonly Value[]): number {
    this.sum.add(values[0]);
    this.#count++;
    return 0;
  }

  result(): Value {
    return this.#count === 0 ? null : this.finish(this.sum.total(), this.#count);
  }
}

export function checkedTotal(total: Value): Value {
  return typeof total === 'bigint' ? checkedInteger(total) : total;
}

/** What `avg` gives for values of the type with this sum. */
export function averageOf(sum: Value, count: number, argumentType: SqlType): Value {
  if (sum === null || count === 0) return null;
  if (sum instanceof Interval) return scaleInterval(sum, 1, count);
  if (argumentType.kind === 'double') return checkedDouble(asNumber(sum) / count);
  return divideDecimals(asDecimal(sum), asDecimal(count));
}

export interface Spread {
  readonly isSample: boolean;
  /** The standard deviation, not the variance. */
  readonly takesRoot: boolean;
}

export class ExactVariance implements Accumulator {
  #count = 0;
  #sum = asDecimal(0);
  #squares = asDecimal(0);

  constructor(private readonly spread: Spread) {}

  add(values: readonly Value[]): number {
    const value = asDecimal(values[0]);
    this.#count++;
    this.#sum = addDecimals(this.#sum, value);
    this.#squares = addDecimals(this.#squares, multiplyDecimals(value, value));
    return 0;
  }

  result(): Value {
    const freedom = this.#count - Number(this.spread.isSample);
    if (freedom <= 0) return null;
    const count = asDecimal(this.#count);
    const scatter = subtractDecimals(multiplyDecimals(count, this.#squares), multiplyDecimals(this.#sum, this.#sum));
    if (scatter.digits === 0) return asDecimal(0);
    const variance = divideDecimals(scatter, multiplyDecimals(count, asDecimal(freedom)));
    return this.spread.takesRoot ? squareRootOfDecimal(variance) : variance;
  }
}

/** Works from the running mean (Welford), which does not lose a small spread around a large value. */
export class DoubleVariance implements Accumulator {
  #count = 0;
  #mean = 0;
  #scatter = 0;

  constructor(private readonly spread: Spread) {}

  add(values: readonly Value[]): number {
    const value = asNumber(values[0]);
    const offset = value - this.#mean;
    this.#mean += offset / ++this.#count;
    this.#scatter += offset * (value - this.#mean);
    return 0;
  }

  result(): Value {
    const freedom = this.#count - Number(this.spread.isSample);
    if (freedom <= 0) return null;
    const variance = checkedDouble(this.#scatter / freedom);
    return this.spread.takesRoot ? Math.sqrt(variance) : variance;
  }
}
