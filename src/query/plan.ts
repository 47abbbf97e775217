/** Plans are plain data: front ends make them, they cross threads, and each worker runs them on its own shards. */
import type { ByteString } from '../values/bytes.js';
import type { Exact } from '../values/numbers.js';
import type { Operand } from '../values/table.js';
import type { Cell } from '../values/types.js';

export type Comparison = 'eq' | 'neq' | 'lt' | 'gt' | 'lte' | 'gte';

export interface TextBound {
  readonly text: ByteString;
  readonly inclusive: boolean;
}

/** A test of one value. Numbers are in stored units, and their bounds inclusive. */
export type Test =
  | { readonly kind: 'numberRange'; readonly low: Exact; readonly high: Exact }
  | { readonly kind: 'numberSet'; readonly values: readonly Exact[] }
  | { readonly kind: 'textRange'; readonly low?: TextBound | undefined; readonly high?: TextBound | undefined }
  | { readonly kind: 'textSet'; readonly values: readonly ByteString[] }
  /** The whole text is these parts in order, with anything between them. */
  | { readonly kind: 'pattern'; readonly parts: readonly ByteString[]; readonly foldCase: boolean }
  | { readonly kind: 'regex'; readonly source: string }
  | { readonly kind: 'length'; readonly low: number; readonly high: number };

export type Filter =
  /** `and` of nothing is true; `or` of nothing is false. */
  | { readonly kind: 'and' | 'or'; readonly filters: readonly Filter[] }
  /** NULL fails a test, negated or not. */
  | { readonly kind: 'test'; readonly operand: Operand; readonly test: Test; readonly negated: boolean }
  | { readonly kind: 'exists'; readonly operand: Operand; readonly negated: boolean }
  | { readonly kind: 'fields'; readonly left: Operand; readonly right: Operand; readonly comparison: Comparison };

export const EVERYTHING: Filter = { kind: 'and', filters: [] };
export const NOTHING: Filter = { kind: 'or', filters: [] };

export function isEverything(filter: Filter): boolean {
  return filter.kind === 'and' && filter.filters.length === 0;
}

/** How a worker prints one record. */
export interface RowFormat {
  /**
   * pair `{"key":k,"value":v}`, member `k:v`, value `v`, array `[k,...]`, csv, key `k`;
   * and, for lookups by key: presence `k:true`, csvPresence `k,true`, absentKey `k` only if there is no record.
   */
  readonly shape: 'pair' | 'member' | 'value' | 'array' | 'csv' | 'key' | 'presence' | 'csvPresence' | 'absentKey';
  /** Field ids, whose values are shown in their text forms; null stands for a name that is no field. */
  readonly projection?: readonly (number | null)[] | undefined;
  readonly delimiter?: number | undefined;
}

export interface SortKey {
  readonly operand: Operand;
  readonly descending: boolean;
}

/** A place in a sorted result: one value for each sort key, and a record's key. */
export interface Position {
  readonly cells: readonly Cell[];
  readonly key: ByteString;
}

export interface FindPlan {
  readonly filter: Filter;
  /** Ties, and everything if there is no sort key, keep one fixed order. */
  readonly order: readonly SortKey[];
  readonly after?: Position | undefined;
  /** The caller's offset plus its limit. */
  readonly count: number;
  readonly format: RowFormat;
}

export interface LookupPlan {
  /** For each key: hash u32 | length u16 | key. */
  readonly keys: Uint8Array;
  readonly format: RowFormat;
}

export type AggregateFunction = 'count' | 'sum' | 'avg' | 'min' | 'max';

export interface Aggregate {
  readonly function: AggregateFunction;
  readonly operand?: Operand | undefined;
}

export interface AggregatePlan {
  readonly filter: Filter;
  readonly groupBy: readonly Operand[];
  readonly aggregates: readonly Aggregate[];
}

/** One worker's printed rows, in order. Ranks compare across workers as the rows do. */
export interface RankedRows {
  readonly ranks: readonly ByteString[];
  readonly text: Uint8Array;
  /** Where each row ends in `text`. */
  readonly ends: readonly number[];
}
