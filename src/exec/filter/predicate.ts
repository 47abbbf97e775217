/** Compiles a filter, once per query, into a function that narrows a selection with the kernels that fit it. */

import { bytesOf, compareBytes, toByteString } from '../../base/bytes.js';
import { assert } from '../../base/errors.js';
import { type Decimal, type Exact, parseDecimal, restOf } from '../../base/numbers.js';
import { foldCase } from '../../base/text/case-folding.js';
import type { OperandReader } from '../../catalog/operand-reader.js';
import type { Schema } from '../../catalog/schema.js';
import type { Comparison, Filter, Test } from '../../plan/plan.js';
import { NULL_CODE, VECTOR_ROWS, type Vector } from '../../storage/columns/vector.js';
import { decimalOfCell } from '../../types/families/decimal-type.js';
import type { Cell } from '../../types/field.js';
import { compareCells } from '../../types/order.js';
import type { RowView } from '../../types/row.js';
import { RowVectors, type Selection } from '../batch.js';
import { Inputs } from '../context.js';
import {
  type ExactRange,
  keepInExactRange,
  keepInRange,
  keepInSet,
  keepNumbersPresent,
  keepOutOfRange,
  keepTextsPresent,
  keepWhere,
  selectByMark,
} from './kernels.js';
import { TextFilter } from './text-filter.js';

/** `count` is above 0. */
export type Predicate = (vectors: readonly Vector[], selection: Selection, count: number) => number;

/** Adds the operands that the filter reads to `inputs`. */
export function compileFilter(filter: Filter, inputs: Inputs, depth = 0): Predicate {
  switch (filter.kind) {
    case 'and':
    case 'or': {
      const cheapFirst = (filter.kind === 'and' ? withRangesJoined(filter.filters) : filter.filters).toSorted(
        (left, right) => costOf(left) - costOf(right),
      );
      const parts = cheapFirst.map((part) => compileFilter(part, inputs, depth + 1));
      if (parts.length === 1) return parts[0];
      return filter.kind === 'and' ? allOf(parts) : anyOf(parts, depth);
    }
    case 'test':
      return compileTest(filter.test, filter.negated, inputs.add(filter.operand));
    case 'exists':
      return compileExists(inputs.add(filter.operand), filter.negated, inputs);
    case 'fields':
      return compileFieldComparison(filter, inputs);
  }
}

/** `a >= 1 and a <= 9` is one pass over the column, as `between` is. */
export function withRangesJoined(filters: readonly Filter[]): Filter[] {
  const joined: Filter[] = [];
  for (const filter of filters.flatMap((part) => (part.kind === 'and' ? part.filters : [part]))) {
    const both = joined.length === 0 ? undefined : overlapOf(joined[joined.length - 1], filter);
    joined.splice(both === undefined ? joined.length : -1, 1, both ?? filter);
  }
  return joined;
}

function overlapOf(left: Filter, right: Filter): Filter | undefined {
  if (left.kind !== 'test' || right.kind !== 'test' || left.negated || right.negated) return undefined;
  const [one, other] = [left.test, right.test];
  if (one.kind !== 'numberRange' || other.kind !== 'numberRange' || left.operand !== right.operand) return undefined;
  const [low, high] = [(one.low > other.low ? one : other).low, (one.high < other.high ? one : other).high];
  return low <= high ? { ...left, test: { kind: 'numberRange', low, high } } : undefined;
}

const oneRow = new RowVectors();
const firstRow = new Uint16Array(1);

/** For judging single rows, with the same kernels as a scan. */
export function compileRowTest(filter: Filter, schema: Schema): (row: RowView) => boolean {
  const inputs = new Inputs(schema);
  const predicate = compileFilter(filter, inputs);
  return (row) => {
    oneRow.start(inputs.readers);
    oneRow.addRow(row);
    oneRow.finish();
    return predicate(oneRow.vectors, firstRow, 1) === 1;
  };
}

function costOf(filter: Filter): number {
  if (filter.kind !== 'test') return filter.kind === 'exists' ? 0 : 2;
  if (filter.test.kind === 'numberRange') return 0;
  return filter.test.kind === 'regex' ? 3 : 1;
}

function allOf(parts: readonly Predicate[]): Predicate {
  return (vectors, selection, count) => {
    let left = count;
    for (let i = 0; i < parts.length && left > 0; i++) left = parts[i](vectors, selection, left);
    return left;
  };
}

/** For each level of nesting, the rows that an `or` was given and which have passed; all of a level take turns. */
const orScratch: [Selection, Uint8Array][] = [];

/** Each alternative sees only the rows that the ones before it turned down. */
function anyOf(parts: readonly Predicate[], depth: number): Predicate {
  orScratch[depth] ??= [new Uint16Array(VECTOR_ROWS), new Uint8Array(VECTOR_ROWS)];
  const [given, passed] = orScratch[depth];
  return (vectors, selection, count) => {
    given.set(selection.subarray(0, count));
    passed.fill(0, 0, selection[count - 1] + 1);
    for (let part = 0; part < parts.length; part++) {
      const left = part === 0 ? count : selectByMark(given, passed, 1, selection, count);
      if (left === 0) break;
      const kept = parts[part](vectors, selection, left);
      for (let i = 0; i < kept; i++) passed[selection[i]] = 1;
    }
    return selectByMark(given, passed, 0, selection, count);
  };
}

function compileTest(test: Test, negated: boolean, input: number): Predicate {
  if (test.kind === 'numberRange') {
    const { low, high } = test;
    // Rounding keeps order, so against a bound that a double holds exactly, the nearest double decides.
    if (typeof low === 'bigint' || typeof high === 'bigint') {
      const range: ExactRange = [Number(low), restOf(low), Number(high), restOf(high)];
      return (vectors, selection, count) => keepInExactRange(vectors[input], range, negated, selection, count);
    }
    const keep = negated ? keepOutOfRange : keepInRange;
    return (vectors, selection, count) => keep(vectors[input], low, high, selection, count);
  }
  if (test.kind === 'numberSet') {
    const { values } = test;
    if (!values.every((value) => typeof value === 'number')) return inExactSet(input, negated, values);
    const set = new Set(values);
    return (vectors, selection, count) => keepInSet(vectors[input], set, negated, selection, count);
  }
  const filter = new TextFilter(test, negated);
  return (vectors, selection, count) => filter.keep(vectors[input], selection, count);
}

/** Only a value whose nearest double is a member's is worked out exactly. */
function inExactSet(input: number, negated: boolean, values: readonly Exact[]): Predicate {
  const [exact, nearest] = [new Set<Cell>(values), new Set(values.map(Number))];
  return (vectors, selection, count) => {
    const vector = vectors[input];
    const left = negated
      ? keepNumbersPresent(vector, false, selection, count)
      : keepInSet(vector, nearest, false, selection, count);
    const isMember = (row: number): boolean =>
      nearest.has(vector.number(row)) && exact.has(vector.cell('integer', row));
    return keepWhere((row) => isMember(row) !== negated, selection, left);
  };
}

/** A plain text field has no NULL; for it, "exists" means "is not empty". */
export function compileExists(input: number, negated: boolean, inputs: Inputs): Predicate {
  const { kind, field } = inputs.readers[input];
  if (kind !== 'text') {
    return (vectors, selection, count) => keepNumbersPresent(vectors[input], negated, selection, count);
  }
  const minBytes = field.presence === 'plain' ? 1 : 0;
  return (vectors, selection, count) => keepTextsPresent(vectors[input], minBytes, negated, selection, count);
}

/** NaN is no order at all, and satisfies none of these. */
const SATISFIES: Record<Comparison, (order: number) => boolean> = {
  eq: (order) => order === 0,
  neq: (order) => order < 0 || order > 0,
  lt: (order) => order < 0,
  gt: (order) => order > 0,
  lte: (order) => order <= 0,
  gte: (order) => order >= 0,
};

function compileFieldComparison(filter: Filter & { kind: 'fields' }, inputs: Inputs): Predicate {
  const [left, right] = [inputs.add(filter.left), inputs.add(filter.right)];
  const [leftReader, rightReader] = [inputs.readers[left], inputs.readers[right]];
  const compare =
    leftReader.kind !== 'text' || rightReader.kind !== 'text'
      ? numberComparer(leftReader, rightReader)
      : filter.ignoresCase
        ? compareFoldedTexts
        : compareTexts;
  const satisfies = SATISFIES[filter.comparison];
  return (vectors, selection, count) =>
    keepWhere((row) => satisfies(compare(vectors[left], vectors[right], row)), selection, count);
}

function compareTexts(left: Vector, right: Vector, row: number): number {
  const leftCode = left.codes[row];
  const rightCode = right.codes[row];
  if (leftCode === NULL_CODE || rightCode === NULL_CODE) return Number.NaN;
  const { starts } = right;
  return compareBytes(
    left.bytes,
    left.starts[leftCode],
    left.starts[leftCode + 1],
    right.bytes,
    starts[rightCode],
    starts[rightCode + 1],
  );
}

function compareFoldedTexts(left: Vector, right: Vector, row: number): number {
  const [one, other] = [left, right].map((vector) => {
    const text = vector.text(vector.codes[row]);
    return typeof text === 'string' ? toByteString(foldCase(bytesOf(text).toString())) : null;
  });
  return one === null || other === null ? Number.NaN : compareCells(one, other);
}

function numberComparer(left: OperandReader, right: OperandReader): typeof compareTexts {
  const sameUnits = left.field.scale === right.field.scale && left.kind !== 'text' && right.kind !== 'text';
  return (leftVector, rightVector, row) => {
    const difference = sameUnits ? leftVector.number(row) - rightVector.number(row) : 0;
    if (difference < 0 || difference > 0) return difference;
    const leftValue = leftVector.cell(left.kind, row);
    const rightValue = rightVector.cell(right.kind, row);
    // The empty date of a plain field is the lowest date; a real NULL is not comparable.
    if (leftValue === null && left.field.presence !== 'plain') return Number.NaN;
    if (rightValue === null && right.field.presence !== 'plain') return Number.NaN;
    if (sameUnits || leftValue === null || rightValue === null) return compareCells(leftValue, rightValue);
    return compareDecimals(toDecimal(leftValue, left), toDecimal(rightValue, right));
  };
}

/** A fractional double counts as the decimal that it prints as, so 0.1 equals the numeric 0.10. */
function toDecimal(value: Exact | string, reader: OperandReader): Decimal {
  if (typeof value === 'string') {
    const { digits, scale } = decimalOfCell(reader.field, value);
    return { digits: BigInt(digits), exponent: -scale };
  }
  if (reader.kind === 'integer' || Number.isInteger(value)) {
    return { digits: BigInt(value), exponent: -reader.field.scale };
  }
  const decimal = parseDecimal(String(value));
  assert(decimal !== undefined, 'a stored double is finite');
  return decimal;
}

function compareDecimals(left: Decimal, right: Decimal): number {
  const exponent = Math.min(left.exponent, right.exponent);
  const align = (decimal: Decimal): bigint => decimal.digits * 10n ** BigInt(decimal.exponent - exponent);
  return compareCells(align(left), align(right));
}
