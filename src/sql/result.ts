/** What a statement gives. */

import type { OutputColumn } from './plan/plan.js';
import type { Row, SqlType } from './values/types.js';

export type ResultColumn = Omit<OutputColumn, 'id'>;

export interface Rows {
  readonly columns: readonly ResultColumn[];
  readonly batches: AsyncIterable<readonly Row[]> | Iterable<readonly Row[]>;
}

export interface Result {
  /** Of a statement that is no query. */
  readonly status?: { readonly count: number; readonly message: string };
  readonly rows?: Rows | undefined;
  readonly written?: Written;
}

/** What `return_record` adds to the reply to a write. */
export interface Written {
  readonly verb: 'insert' | 'update' | 'delete';
  readonly primaryKey: readonly string[];
  /** Gives the row as stored, if the statement has inserted just one. */
  readonly record: (() => Rows) | undefined;
}

export function done(message: string, count = 0): Result {
  return { status: { count, message } };
}

export function listing(columns: Readonly<Record<string, SqlType>>, rows: readonly Row[]): Result {
  return { rows: { columns: Object.entries(columns).map(([name, type]) => ({ name, type })), batches: [rows] } };
}
