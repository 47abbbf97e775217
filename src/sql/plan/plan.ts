/**
 * A bound statement. Every column, wherever it is made, has an id that is unique in the statement; so an expression can
 * be moved to any place where its columns are at hand, and one that no input provides is a column of an outer query.
 */

import type { Schema } from '../../catalog/schema.js';
import type { Operand } from '../../catalog/table.js';
import type { RowsToLock } from '../../engine/transactions/statement.js';
import type { Comparison } from '../../plan/plan.js';
import type { Field } from '../../types/field.js';
import type { AggregateSignature, Signature, SqlType, TableFunction, Value } from '../values/types.js';

export type ColumnId = number;

export type Expression = { readonly type: SqlType } & (
  | { readonly kind: 'constant'; readonly value: Value }
  /** `isList` marks an array, which is held as its JSON text until its place says what it is. */
  | { readonly kind: 'parameter'; readonly index: number; readonly isList: boolean }
  | { readonly kind: 'column'; readonly id: ColumnId; readonly name: string }
  | {
      readonly kind: 'call';
      readonly name: string;
      readonly signature: Signature;
      readonly operands: readonly Expression[];
    }
  /** Both operands have one type. */
  | { readonly kind: 'compare'; readonly comparison: Comparison; readonly operands: readonly Expression[] }
  /**
   * `in` looks for its first operand among the others. `case` has conditions and results by turns, and then the last
   * resort.
   */
  | {
      readonly kind: 'and' | 'or' | 'not' | 'isNull' | 'in' | 'coalesce' | 'case';
      readonly operands: readonly Expression[];
    }
  | { readonly kind: 'member'; readonly path: readonly string[]; readonly operands: readonly Expression[] }
  | {
      readonly kind: 'subquery';
      readonly gives: 'value' | 'exists' | 'array';
      readonly plan: Plan;
      readonly column: ColumnId;
      /** Equal for two that are written alike and read the same outer columns. */
      readonly spelling: string;
    }
  /** Whether the comparison holds between the first operand and some element of the second, an array. */
  | { readonly kind: 'some'; readonly comparison: Comparison; readonly operands: readonly Expression[] }
);

export interface Computed {
  readonly id: ColumnId;
  readonly expression: Expression;
}

export interface OrderKey {
  readonly expression: Expression;
  readonly descending: boolean;
  readonly nullsFirst: boolean;
}

export interface ScanColumn {
  readonly id: ColumnId;
  readonly operand: Operand;
  readonly field: Field;
  /** It is the stored cell, and not a value. */
  readonly isCell: boolean;
  /** Set on the key by which SKIP LOCKED locks the scan's rows. Such a scan promises no consistent view. */
  readonly skipsLocked?: boolean;
}

export interface AggregateCall {
  readonly id: ColumnId;
  readonly name: string;
  readonly signature: AggregateSignature;
  readonly operands: readonly Expression[];
  readonly isDistinct: boolean;
  readonly filter: Expression | undefined;
  readonly order: readonly OrderKey[];
}

export type FrameEdge =
  | { readonly kind: 'unbounded' | 'current' }
  /** So many rows or groups of peers away. */
  | { readonly kind: 'steps'; readonly count: Expression; readonly sign: 1 | -1 }
  /** Where `key`, by which the rows are sorted, passes the current row's `limit`. */
  | { readonly kind: 'value'; readonly key: Expression; readonly limit: Expression; readonly sign: 1 | -1 };

export interface WindowCall {
  readonly id: ColumnId;
  readonly name: string;
  readonly operands: readonly Expression[];
  readonly aggregate: AggregateSignature | undefined;
  readonly filter: Expression | undefined;
  readonly partition: readonly Expression[];
  readonly order: readonly OrderKey[];
  readonly frame: { readonly countsRows: boolean; readonly start: FrameEdge; readonly end: FrameEdge };
}

/** A query of WITH. Its rows are worked out once, however many read them. */
export interface Shared {
  readonly name: string;
  readonly plan: Plan;
  readonly columns: readonly ColumnId[];
}

export interface ScanPlan {
  readonly kind: 'scan';
  readonly schema: Schema;
  readonly alias: string;
  /** Those that the statement names; it grows while that is being bound. */
  readonly columns: ScanColumn[];
  readonly conditions: readonly Expression[];
}

export type Plan =
  | ScanPlan
  | {
      readonly kind: 'values';
      readonly columns: readonly ColumnId[];
      readonly rows: readonly (readonly Expression[])[];
    }
  /** A column beyond the function's own numbers its rows. */
  | {
      readonly kind: 'function';
      readonly name: string;
      readonly source: TableFunction;
      readonly operands: readonly Expression[];
      readonly columns: readonly ColumnId[];
    }
  | { readonly kind: 'filter'; readonly input: Plan; readonly conditions: readonly Expression[] }
  | { readonly kind: 'project'; readonly input: Plan; readonly outputs: readonly Computed[] }
  /** Inner joins, in whatever order turns out cheapest. */
  | { readonly kind: 'joins'; readonly inputs: readonly Plan[]; readonly conditions: readonly Expression[] }
  | {
      readonly kind: 'outerJoin';
      readonly left: Plan;
      readonly right: Plan;
      readonly isFull: boolean;
      readonly conditions: readonly Expression[];
    }
  /** `right` runs once for each row of `left`. */
  | { readonly kind: 'lateral'; readonly left: Plan; readonly right: Plan; readonly keepsLeft: boolean }
  | {
      readonly kind: 'aggregate';
      readonly input: Plan;
      readonly keys: readonly Computed[];
      readonly calls: readonly AggregateCall[];
    }
  | { readonly kind: 'window'; readonly input: Plan; readonly calls: readonly WindowCall[] }
  | { readonly kind: 'sort'; readonly input: Plan; readonly keys: readonly OrderKey[] }
  | {
      readonly kind: 'limit';
      readonly input: Plan;
      readonly count: Expression | undefined;
      readonly offset: Expression | undefined;
    }
  | LockPlan
  /** The first row of each value. */
  | { readonly kind: 'distinct'; readonly input: Plan; readonly keys: readonly Expression[] }
  | SetPlan
  | { readonly kind: 'shared'; readonly shared: Shared; readonly columns: readonly ColumnId[] }
  /** The rows that the last round of a recursion has added. */
  | { readonly kind: 'lastRound'; readonly recursion: ColumnId; readonly columns: readonly ColumnId[] };

/** Locks the stored rows that its input's rows come from, in that order. */
export interface LockPlan extends Pick<RowsToLock, 'mode' | 'ifLocked'> {
  readonly kind: 'lock';
  readonly input: Plan;
  readonly schema: Schema;
  /** The record's key, or NULL where an outer join has none. */
  readonly key: Expression;
  /** The offset and the count of the limit above it, beyond which it locks nothing. */
  readonly limits: readonly (Expression | undefined)[];
}

/** Its two inputs are projections, whose outputs line up with its columns. */
export interface SetPlan {
  readonly kind: 'set';
  readonly operation: 'union' | 'intersect' | 'except';
  readonly keepsDuplicates: boolean;
  readonly left: Plan & { kind: 'project' };
  readonly right: Plan & { kind: 'project' };
  readonly columns: readonly ColumnId[];
  /** Set if `right` runs again on the rows that it has added, until there are none. */
  readonly recursion?: ColumnId | undefined;
}

export interface OutputColumn {
  readonly id: ColumnId;
  readonly name: string;
  readonly type: SqlType;
  /** It holds a document's undeclared members, which are shown as columns of their own. */
  readonly isRest?: boolean | undefined;
}

export interface Query {
  readonly plan: Plan;
  readonly columns: readonly OutputColumn[];
}
