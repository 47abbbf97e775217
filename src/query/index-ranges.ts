/**
 * Works out which parts of which indexes hold every record that can pass a filter. The result may hold more: each
 * candidate is judged again on its row, which is why an index can never change an answer.
 */

import { intersect, prefixRange, valueRange } from '../storage/index-key.js';
import type { KeyRange } from '../storage/tree-cursor.js';
import { ByteWriter, bytesOf } from '../values/bytes.js';
import { writeTextForm } from '../values/cells.js';
import type { Exact } from '../values/numbers.js';
import { type OrderKind, orderKindOf } from '../values/order.js';
import type { Schema } from '../values/schema.js';
import { type IndexDefinition, isJoined, type Operand, sameOperand } from '../values/table.js';
import type { Filter, Test } from './plan.js';

/** Beyond this many separate ranges, a scan is the simpler way. */
const MAX_RANGES = 4096;

export interface IndexRange {
  readonly indexId: number;
  readonly keys: KeyRange;
}

/** The filters that must all hold, with nested `and`s laid flat. */
export function conjuncts(filter: Filter): readonly Filter[] {
  if (filter.kind !== 'and' && (filter.kind !== 'or' || filter.filters.length !== 1)) return [filter];
  return filter.filters.flatMap(conjuncts);
}

/** The ranges of one index that the conjuncts confine a record to, if they confine it at all. */
export function rangesOf(index: IndexDefinition, required: readonly Filter[], schema: Schema): KeyRange[] | undefined {
  let ranges = isJoined(index.operand) ? rangesFromParts(index.operand, required, schema) : undefined;
  for (const test of testsOn(index.operand, required)) {
    const more = rangesOfTest(test, orderKindOf(schema.fieldOf(index.operand)));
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
  for (const index of schema.definition.indexes) {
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
      return [valueRange(kind, test.low?.text, test.high?.text)];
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
function rangesFromParts(
  parts: readonly number[],
  required: readonly Filter[],
  schema: Schema,
): KeyRange[] | undefined {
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
