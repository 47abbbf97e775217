/**
 * Works out which parts of which indexes hold every record that can pass a filter. The result may hold more: each
 * candidate is judged again on its row, which is why an index can never change an answer.
 */

import { ByteWriter, bytesOf } from '../base/bytes.js';
import type { Exact } from '../base/numbers.js';
import type { Schema } from '../catalog/schema.js';
import { isJoined, type Operand, type StoredIndex, sameOperand } from '../catalog/table.js';
import {
  ALL_KEYS,
  cutTupleRange,
  hullOf,
  intersect,
  prefixRange,
  rangeAfterValue,
  textRange,
  valueRange,
} from '../storage/btree/index-key.js';
import type { KeyRange } from '../storage/btree/tree-cursor.js';
import { writeTextForm } from '../types/cells.js';
import { type OrderKind, orderKindOf } from '../types/order.js';
import type { Filter, Test } from './plan.js';

/** Beyond this many separate ranges, a scan is the simpler way. */
export const MAX_RANGES = 4096;
const MAX_SPANNED_BRANCHES = 32;

export interface IndexRange {
  readonly indexId: number;
  readonly keys: KeyRange;
}

/** The filters that must all hold, with nested `and`s laid flat. */
export function conjuncts(filter: Filter, found: Filter[] = []): readonly Filter[] {
  if (filter.kind !== 'and' && (filter.kind !== 'or' || filter.filters.length !== 1)) found.push(filter);
  else for (const part of filter.filters) conjuncts(part, found);
  return found;
}

/** The ranges of one index that the conjuncts confine a record to, if they confine it at all. */
export function rangesOf({ parts }: StoredIndex, required: readonly Filter[], schema: Schema): KeyRange[] | undefined {
  const ranges = rangesOfParts(parts, required, schema);
  return parts.length === 1 ? ranges : ranges?.map(cutTupleRange);
}

/** One range that holds them all. It heeds an `or` too, which is how `(a, b) > (x, y)` arrives. */
export function spanOf(index: StoredIndex, required: readonly Filter[], schema: Schema): KeyRange {
  const ranges = rangesOf(index, required, schema);
  let span = ranges === undefined ? ALL_KEYS : hullOf(ranges);
  for (const conjunct of required) {
    if (conjunct.kind !== 'or' || conjunct.filters.length > MAX_SPANNED_BRANCHES) continue;
    const others = required.filter(({ kind }) => kind !== 'or');
    const spans = conjunct.filters.map((branch) => spanOf(index, [...others, ...conjuncts(branch)], schema));
    span = intersect(span, hullOf(spans));
  }
  return span;
}

/** A later part narrows the ranges only if the values of all before it are listed. */
function rangesOfParts(parts: readonly Operand[], required: readonly Filter[], schema: Schema): KeyRange[] | undefined {
  const values = parts.length > 1 ? onlyValuesOf(parts[0], required) : undefined;
  const later = values && rangesOfParts(parts.slice(1), required, schema);
  if (values === undefined || later === undefined || values.length * later.length > MAX_RANGES) {
    return rangesOfOperand(parts[0], required, schema);
  }
  const kind = orderKindOf(schema.fieldOf(parts[0]));
  return values.flatMap((value) => later.map((range) => rangeAfterValue(kind, value, range)));
}

function rangesOfOperand(operand: Operand, required: readonly Filter[], schema: Schema): KeyRange[] | undefined {
  let ranges = isJoined(operand) ? rangesOfJoined(operand, required, schema) : undefined;
  for (const test of testsOn(operand, required)) {
    const more = rangesOfTest(test, orderKindOf(schema.fieldOf(operand)));
    if (more === undefined || (ranges?.length ?? 1) * more.length > MAX_RANGES) continue;
    ranges = ranges === undefined ? more : ranges.flatMap((range) => more.map((other) => intersect(range, other)));
  }
  return ranges?.filter(({ low, high }) => low.compare(high) < 0);
}

/** Each element is one way to reach all the candidates. `cheapest` picks among the ways for a branch of an `or`. */
export function waysToReach(
  filter: Filter,
  schema: Schema,
  cheapest: (ways: IndexRange[][]) => IndexRange[] | undefined,
): IndexRange[][] {
  const required = conjuncts(filter);
  const ways: IndexRange[][] = [];
  for (const index of schema.indexes) {
    const ranges = rangesOf(index, required, schema);
    if (ranges !== undefined) ways.push(ranges.map((keys) => ({ indexId: index.id, keys })));
  }
  for (const conjunct of required) {
    if (conjunct.kind !== 'or' || conjunct.filters.length > MAX_RANGES) continue;
    const branches = conjunct.filters.map((branch) => cheapest(waysToReach(branch, schema, cheapest)));
    if (branches.every((branch) => branch !== undefined)) ways.push(branches.flat());
  }
  return ways;
}

function testsOn(operand: Operand, required: readonly Filter[]): Test[] {
  const tests: Test[] = [];
  for (const filter of required) {
    if (filter.kind === 'test' && !filter.negated && sameOperand(filter.operand, operand)) tests.push(filter.test);
  }
  return tests;
}

function rangesOfTest(test: Test, kind: OrderKind): KeyRange[] | undefined {
  switch (test.kind) {
    case 'numberRange':
      return test.low > test.high ? [] : [valueRange(kind, finite(test.low), finite(test.high))];
    case 'numberSet':
    case 'textSet':
      return test.values.length > MAX_RANGES ? undefined : test.values.map((value) => valueRange(kind, value, value));
    case 'textRange':
      return [textRange(test.low?.text, test.high?.text, { low: !test.low?.inclusive, high: !test.high?.inclusive })];
    case 'pattern':
      return test.parts[0] === '' ? undefined : [prefixRange(bytesOf(test.parts[0]))];
    default:
      return undefined;
  }
}

function finite(bound: Exact): Exact | undefined {
  return typeof bound === 'bigint' || Number.isFinite(bound) ? bound : undefined;
}

/** An index on `a+b` serves `a = x`, and `a = x and b = y`: the joined text starts with the known text forms. */
function rangesOfJoined(parts: readonly number[], required: readonly Filter[], schema: Schema): KeyRange[] | undefined {
  const known = new ByteWriter();
  for (const part of parts) {
    const value = testsOn(part, required)
      .map(onlyValue)
      .find((only) => only !== undefined);
    if (value === undefined) return known.length === 0 ? undefined : [prefixRange(known.view())];
    writeTextForm(known, schema.fieldById(part), value);
  }
  const joined = known.view().toString('latin1');
  return [valueRange('text', joined, joined)];
}

function onlyValue(test: Test): Exact | string | undefined {
  if (test.kind === 'numberRange') return test.low === test.high ? finite(test.low) : undefined;
  return (test.kind === 'numberSet' || test.kind === 'textSet') && test.values.length === 1
    ? test.values[0]
    : undefined;
}

/** The values that the conjuncts confine an operand to, if they list them. */
export function onlyValuesOf(operand: Operand, required: readonly Filter[]): readonly (Exact | string)[] | undefined {
  for (const test of testsOn(operand, required)) {
    if (test.kind === 'numberSet' || test.kind === 'textSet') return test.values;
    const value = onlyValue(test);
    if (value !== undefined) return [value];
  }
  return undefined;
}

/** The same for every operand that they list values of. */
export function listedValuesOf(
  required: readonly Filter[],
): { operand: Operand; values: readonly (Exact | string)[] }[] {
  return required.flatMap((filter) => {
    if (filter.kind !== 'test') return [];
    const values = onlyValuesOf(filter.operand, [filter]);
    return values === undefined ? [] : [{ operand: filter.operand, values }];
  });
}
