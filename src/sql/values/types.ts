/** What SQL's functions look like, beside the types and values that they work on. */

import type { AdvisoryCall } from '../../engine/locks/advisory-locks.js';
import type { Row, SqlType, Value } from '../../types/value.js';

export * from '../../types/value.js';

/** What a function may know of the statement that calls it. */
export interface Surroundings {
  /** The same throughout the statement. */
  readonly nowMs: number;
  readonly database: string;
  randomBytes(count: number): Buffer;
  /** Throws once the statement's time is up. A function cannot pause, so one that may take long calls this. */
  checkDeadline(): void;
  /** Takes or releases an advisory lock, and returns whether that has succeeded. */
  advisory(call: AdvisoryCall): boolean;
}

/** A function or operator, chosen for the types of its arguments. */
export interface Signature {
  /** One for each argument, which is first converted to it implicitly. */
  readonly parameters: readonly SqlType[];
  readonly result: SqlType;
  /** Otherwise a NULL argument gives NULL, and `apply` never sees one. */
  readonly takesNulls?: boolean;
  /** `statement`: it reads the surroundings. `volatile`: each call may give another result. */
  readonly varies?: 'statement' | 'volatile';
  /** The list is reused, and must not be kept. Throws a `ShardwellError` for a bad value. */
  readonly apply: (values: readonly Value[], surroundings: Surroundings) => Value;
}

/** A function that stands in FROM, and gives rows. */
export interface TableFunction {
  readonly parameters: readonly SqlType[];
  readonly columns: readonly { readonly name: string; readonly type: SqlType }[];
  readonly rows: (values: readonly Value[]) => Iterable<Row>;
}

/** The running state of one aggregate, for one group. */
export interface Accumulator {
  /** The list is reused. Returns roughly how many more bytes the state holds now. */
  add(values: readonly Value[]): number;
  /** It may be asked again after more has been added. */
  result(): Value;
}

export interface AggregateSignature {
  readonly parameters: readonly SqlType[];
  readonly result: SqlType;
  /** Otherwise a row whose first argument is NULL is not added. */
  readonly takesNulls?: boolean;
  readonly start: () => Accumulator;
}
