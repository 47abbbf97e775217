/** Plans are plain data: front ends make them, they cross threads, and each worker runs them on its own shards. */

import type { ByteString } from '../base/bytes.js';
import type { Exact } from '../base/numbers.js';
import type { Operand } from '../catalog/table.js';
import type { CsvStyle } from '../types/csv-writer.js';
import type { Cell, Field } from '../types/field.js';
import { isBytes, normalizerOf } from '../types/types.js';

export type Comparison = 'eq' | 'neq' | 'lt' | 'gt' | 'lte' | 'gte';

export const OPPOSITES: Readonly<Record<Comparison, Comparison>> = {
  eq: 'neq',
  neq: 'eq',
  lt: 'gte',
  gte: 'lt',
  gt: 'lte',
  lte: 'gt',
};

export interface TextBound {
  readonly text: ByteString;
  readonly inclusive: boolean;
}

/** A test of one value. Numbers are in stored units, and their bounds inclusive. */
export type Test =
  | { readonly kind: 'numberRange'; readonly low: Exact; readonly high: Exact }
  | { readonly kind: 'numberSet'; readonly values: readonly Exact[] }
  | TextTest;

export type TextTest =
  | { readonly kind: 'textRange'; readonly low?: TextBound | undefined; readonly high?: TextBound | undefined }
  | { readonly kind: 'textSet'; readonly values: readonly ByteString[] }
  /** The whole text is these parts in order, with anything between them. */
  | { readonly kind: 'pattern'; readonly parts: readonly ByteString[] }
  | { readonly kind: 'regex'; readonly source: string; readonly ignoresCase: boolean }
  /** The inner test, whose texts are folded already, on the value with its case folded by Unicode's rules. */
  | { readonly kind: 'folded'; readonly test: TextTest }
  /** The value is a JSON array that holds all, or any, of these. Each is given as the variants that count as it. */
  | { readonly kind: 'elements'; readonly wanted: readonly (readonly ByteString[])[]; readonly all: boolean }
  | { readonly kind: 'length'; readonly low: number; readonly high: number };

export type Filter =
  /** `and` of nothing is true; `or` of nothing is false. */
  | { readonly kind: 'and' | 'or'; readonly filters: readonly Filter[] }
  /** NULL fails a test, negated or not. */
  | { readonly kind: 'test'; readonly operand: Operand; readonly test: Test; readonly negated: boolean }
  | { readonly kind: 'exists'; readonly operand: Operand; readonly negated: boolean }
  | {
      readonly kind: 'fields';
      readonly left: Operand;
      readonly right: Operand;
      readonly comparison: Comparison;
      readonly ignoresCase: boolean;
    };

export const EVERYTHING: Filter = { kind: 'and', filters: [] };
export const NOTHING: Filter = { kind: 'or', filters: [] };

export function amongCells(field: Field, cells: readonly Cell[]): Test {
  if (isBytes(field)) {
    const [texts, normalize] = [cells.filter((cell) => typeof cell === 'string'), normalizerOf(field)];
    return { kind: 'textSet', values: normalize === undefined ? texts : texts.map(normalize) };
  }
  const values = cells.filter((cell) => typeof cell === 'number' || typeof cell === 'bigint');
  return values.length === 1 ? { kind: 'numberRange', low: values[0], high: values[0] } : { kind: 'numberSet', values };
}

export function isEverything(filter: Filter): boolean {
  return filter.kind === 'and' && filter.filters.length === 0;
}

export function leavesOf(filter: Filter): readonly Filter[] {
  return filter.kind === 'and' || filter.kind === 'or' ? filter.filters.flatMap(leavesOf) : [filter];
}

/** How a worker prints one record. */
export interface RowFormat {
  /**
   * pair `{"key":k,"value":v}`, member `k:v`, value `v`, array `[k,...]`, csv, key `k`, typed `[...]` as SQL has it;
   * and, for lookups by key: presence `k:true`, csvPresence `k,true`, absentKey `k` only if there is no record.
   */
  readonly shape:
    | 'pair'
    | 'member'
    | 'value'
    | 'array'
    | 'csv'
    | 'key'
    | 'typed'
    | 'presence'
    | 'csvPresence'
    | 'absentKey';
  /** Operands, whose values are shown in their text forms; null stands for a name that is no field. */
  readonly projection?: readonly (Operand | null)[] | undefined;
  readonly csv?: CsvStyle | undefined;
  /** A pair names, as `json_nulls`, the fields that hold JSON's null rather than NULL. */
  readonly listsJsonNulls?: boolean;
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

export interface SlotPosition {
  readonly shard: number;
  readonly slot: number;
}

export interface FindPlan {
  readonly filter: Filter;
  /** Ties, and everything if there is no sort key, keep one fixed order. */
  readonly order: readonly SortKey[];
  readonly after?: Position | undefined;
  /** Where an unsorted find resumes. A slot means nothing outside of one snapshot. */
  readonly afterSlot?: SlotPosition | undefined;
  /** The caller's offset plus its limit. */
  readonly count: number;
  readonly format: RowFormat;
}

/** Every record, in the order of the keys' hashes, which no write, compaction or resharding changes. */
export interface FetchPlan {
  readonly filter: Filter;
  readonly afterKey: ByteString | undefined;
  readonly count: number;
  readonly format: RowFormat;
}

/** Some columns of a joined row. Null stands for a name that is no field. */
export interface JoinColumns {
  readonly operands: readonly (Operand | null)[];
  readonly csv: CsvStyle | undefined;
}

/** How a driver record names the remote record that it joins. */
export interface JoinLink {
  readonly local: Operand;
  /** One field for the whole of `local`, or one for each of its parts. */
  readonly remoteFields: readonly Field[];
}

/** A find whose rows are packed: the identity that each link asks for, and then the printed columns. */
export interface DriverPlan extends Omit<FindPlan, 'format'> {
  readonly links: readonly JoinLink[];
  readonly columns: JoinColumns;
}

export interface RemotePlan {
  readonly remote: Operand;
  readonly byParts: boolean;
  /** Packed. */
  readonly identities: Uint8Array;
  readonly columns: JoinColumns;
}

export interface LookupPlan {
  /** For each key: hash u32 | length u16 | key. */
  readonly keys: Uint8Array;
  readonly format: RowFormat;
}

export const AGGREGATE_FUNCTIONS = ['count', 'sum', 'avg', 'min', 'max'] as const;
export type AggregateFunction = (typeof AGGREGATE_FUNCTIONS)[number];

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
  /** One after the other, since a thread receives one long string far faster than many short ones. */
  readonly ranks: ByteString;
  readonly rankEnds: readonly number[];
  readonly text: Uint8Array;
  /** Where each row ends in `text`. */
  readonly ends: readonly number[];
}
