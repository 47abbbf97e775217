/** The table of criteria operators: each turns a leaf into a filter. */
import { type Comparison, type Filter, NOTHING, type Test } from '../query/plan.js';
import { compileRegex } from '../query/text-matchers.js';
import { type ByteString, toByteString } from '../values/bytes.js';
import { excerpt, ShardwellError } from '../values/errors.js';
import { type Json, scalarText } from '../values/json-reader.js';
import {
  adjacentDouble,
  type Exact,
  parseDecimal,
  parseShortDecimal,
  scaleDecimal,
  toExact,
} from '../values/numbers.js';
import type { Schema } from '../values/schema.js';
import type { Operand } from '../values/table.js';
import { type Field, isText, TYPES } from '../values/types.js';

export interface Leaf {
  readonly schema: Schema;
  readonly operator: string;
  readonly operand: Operand;
  readonly field: Field;
  /** `undefined` if left out; `null` is the empty value. */
  readonly value: Json | undefined;
  readonly value2: Json | undefined;
}

type Operator = (leaf: Leaf) => Filter;

/** The stored values next to a literal. They are equal unless it falls between two, as 10.5 does for an int. */
interface Neighbours {
  readonly floor: Exact;
  readonly ceiling: Exact;
}

/** Beyond any stored value or sum; larger literals are brought down to it, which changes no comparison. */
const HUGE = 2n ** 126n;
const LENGTH: Field = { id: 0, name: 'length', type: 'long', length: 0, scale: 0, presence: 'not_null' };

export function badCriteria(problem: string, hint?: string): ShardwellError {
  return new ShardwellError('invalid_criteria', `bad criteria: ${problem}`, hint);
}

/** Null for a literal that stands for NULL. */
function literalText(leaf: Leaf, value: Json | undefined, name = 'value'): string | null {
  if (value === undefined) throw badCriteria(`${leaf.operator} on [${leaf.field.name}] needs '${name}'`);
  const text = value === null ? '' : scalarText(value);
  if (text === undefined) {
    throw badCriteria(`'${name}' of ${leaf.operator} on [${leaf.field.name}] must be a single value`);
  }
  if (text !== '' || (isText(leaf.field) && value !== null)) return text;
  if (leaf.field.presence === 'nullable' || TYPES[leaf.field.type].empty === null) return null;
  return isText(leaf.field) ? '' : '0';
}

function neighboursOf(field: Field, text: string): Neighbours {
  const type = TYPES[field.type];
  const bytes = Buffer.from(text);
  const scaled = type.family === 'number' && type.storage !== 'float64';
  const exact = scaled
    ? parseShortDecimal(bytes, 0, bytes.length, field.scale)
    : type.parse(field, bytes, 0, bytes.length);
  if (!Number.isNaN(exact)) return { floor: exact, ceiling: exact };
  const decimal = parseDecimal(text);
  if (decimal === undefined) {
    throw new ShardwellError('invalid_value', `Field [${field.name}] needs a number, got "${excerpt(text)}"`);
  }
  const { floor, ceiling } = scaleDecimal(decimal, field.scale);
  const within = (value: bigint): Exact => toExact(value > HUGE ? HUGE : value < -HUGE ? -HUGE : value);
  return { floor: within(floor), ceiling: within(ceiling) };
}

function step(field: Field, value: Exact, by: 1 | -1): Exact {
  return field.type === 'double' ? adjacentDouble(Number(value), by) : toExact(BigInt(value) + BigInt(by));
}

/** The inclusive range of stored values that satisfy a comparison with a literal. */
function rangeOf(field: Field, comparison: Exclude<Comparison, 'neq'>, text: string): { low: Exact; high: Exact } {
  const { floor, ceiling } = neighboursOf(field, text);
  switch (comparison) {
    case 'eq':
      return { low: ceiling, high: floor };
    case 'lt':
      return { low: Number.NEGATIVE_INFINITY, high: step(field, ceiling, -1) };
    case 'lte':
      return { low: Number.NEGATIVE_INFINITY, high: floor };
    case 'gt':
      return { low: step(field, floor, 1), high: Number.POSITIVE_INFINITY };
    case 'gte':
      return { low: ceiling, high: Number.POSITIVE_INFINITY };
  }
}

function tested({ operand }: Leaf, test: Test): Filter {
  return { kind: 'test', operand, test, negated: false };
}

const OPPOSITES: Record<Comparison, Comparison> = { eq: 'neq', neq: 'eq', lt: 'gte', gte: 'lt', gt: 'lte', lte: 'gt' };

/** Pushes the negation down to the tests, where NULL fails either way. */
function negate(filter: Filter): Filter {
  if (filter.kind === 'test' || filter.kind === 'exists') return { ...filter, negated: !filter.negated };
  if (filter.kind === 'fields') return { ...filter, comparison: OPPOSITES[filter.comparison] };
  return { kind: filter.kind === 'and' ? 'or' : 'and', filters: filter.filters.map(negate) };
}

function oneOf(leaf: Leaf, values: readonly (Json | undefined)[]): Filter {
  const texts = values.map((value) => literalText(leaf, value)).filter((text) => text !== null);
  if (isText(leaf.field)) return tested(leaf, { kind: 'textSet', values: texts.map(toByteString) });
  const exact = texts.map((text) => neighboursOf(leaf.field, text)).filter(({ floor, ceiling }) => floor === ceiling);
  if (exact.length === 1) return tested(leaf, { kind: 'numberRange', low: exact[0].floor, high: exact[0].floor });
  return tested(leaf, { kind: 'numberSet', values: exact.map(({ floor }) => floor) });
}

const equal: Operator = (leaf) => oneOf(leaf, [leaf.value]);

const among: Operator = (leaf) => {
  if (Array.isArray(leaf.value)) return oneOf(leaf, leaf.value);
  return oneOf(leaf, typeof leaf.value === 'string' ? leaf.value.split(',') : [leaf.value]);
};

function ordered(comparison: 'lt' | 'lte' | 'gt' | 'gte'): Operator {
  return (leaf) => {
    const text = literalText(leaf, leaf.value);
    if (text === null) return NOTHING;
    if (!isText(leaf.field)) return tested(leaf, { kind: 'numberRange', ...rangeOf(leaf.field, comparison, text) });
    const bound = { text: toByteString(text), inclusive: comparison.endsWith('e') };
    return tested(leaf, { kind: 'textRange', [comparison.startsWith('g') ? 'low' : 'high']: bound });
  };
}

const between: Operator = (leaf) => {
  const [low, high] = [literalText(leaf, leaf.value), literalText(leaf, leaf.value2, 'value2')];
  if (low === null || high === null) return NOTHING;
  if (!isText(leaf.field)) {
    return tested(leaf, {
      kind: 'numberRange',
      low: neighboursOf(leaf.field, low).ceiling,
      high: neighboursOf(leaf.field, high).floor,
    });
  }
  const bound = (text: string) => ({ text: toByteString(text), inclusive: true });
  return tested(leaf, { kind: 'textRange', low: bound(low), high: bound(high) });
};

function requireText(leaf: Leaf): void {
  if (!isText(leaf.field)) {
    throw badCriteria(`${leaf.operator} works on text, and [${leaf.field.name}] is ${leaf.field.type}`);
  }
}

function textArgument(leaf: Leaf): string {
  requireText(leaf);
  const text = literalText(leaf, leaf.value);
  if (text === null) throw badCriteria(`${leaf.operator} on [${leaf.field.name}] needs a text, not null`);
  return text;
}

function pattern(partsOf: (text: ByteString) => ByteString[], foldCase: boolean): Operator {
  return (leaf) => tested(leaf, { kind: 'pattern', parts: partsOf(toByteString(textArgument(leaf))), foldCase });
}

const like = (text: ByteString): ByteString[] => text.split(/[%*]/);
const contains = (text: ByteString): ByteString[] => ['', text, ''];
const starts = (text: ByteString): ByteString[] => [text, ''];
const ends = (text: ByteString): ByteString[] => ['', text];

const regex: Operator = (leaf) => {
  const source = textArgument(leaf);
  compileRegex(source);
  return tested(leaf, { kind: 'regex', source });
};

function length(comparison: Exclude<Comparison, 'neq'> | 'between'): Operator {
  return (leaf) => {
    requireText(leaf);
    const field = { ...LENGTH, name: `length of ${leaf.field.name}` };
    const side = (of: Exclude<Comparison, 'neq'>, value: Json | undefined, name: string) =>
      rangeOf(field, of, literalText({ ...leaf, field }, value, name) ?? '0');
    const first = side(comparison === 'between' ? 'gte' : comparison, leaf.value, 'value');
    const { high } = comparison === 'between' ? side('lte', leaf.value2, 'value2') : first;
    return tested(leaf, { kind: 'length', low: Number(first.low), high: Number(high) });
  };
}

function againstField(comparison: Comparison): Operator {
  return (leaf) => {
    const name = scalarText(leaf.value);
    if (name === undefined) {
      throw badCriteria(`${leaf.operator} on [${leaf.field.name}] needs a field's name as 'value'`);
    }
    const right = leaf.schema.operand(name);
    const other = leaf.schema.fieldOf(right);
    if (TYPES[other.type].family !== TYPES[leaf.field.type].family) {
      throw badCriteria(
        `[${leaf.field.name}] is ${leaf.field.type}, and cannot be compared with [${other.name}], which is ${other.type}`,
      );
    }
    return { kind: 'fields', left: leaf.operand, right, comparison };
  };
}

const exists: Operator = ({ operand }) => ({ kind: 'exists', operand, negated: false });

/** Each row: an operator, its names, and the names of its negation. */
const TABLE: readonly [Operator, string, string?][] = [
  [equal, 'eq equal', 'neq not_equal'],
  [ordered('lt'), 'lt less'],
  [ordered('gt'), 'gt greater'],
  [ordered('lte'), 'lte less_eq'],
  [ordered('gte'), 'gte greater_eq'],
  [between, 'between'],
  [among, 'in', 'nin not_in'],
  [exists, 'exists', 'nexists not_exists'],
  [pattern(like, false), 'like', 'nlike not_like'],
  [pattern(contains, false), 'contains', 'ncontains not_contains'],
  [pattern(starts, false), 'starts starts_with'],
  [pattern(ends, false), 'ends ends_with'],
  [pattern(like, true), 'ilike', 'not_ilike inlike inot_like'],
  [pattern(contains, true), 'icontains', 'not_icontains incontains inot_contains'],
  [pattern(starts, true), 'istarts istarts_with'],
  [pattern(ends, true), 'iends iends_with'],
  [length('eq'), 'len_eq', 'len_neq'],
  [length('lt'), 'len_lt'],
  [length('gt'), 'len_gt'],
  [length('lte'), 'len_lte'],
  [length('gte'), 'len_gte'],
  [length('between'), 'len_between'],
  [againstField('eq'), 'eq_field', 'neq_field'],
  [againstField('lt'), 'lt_field'],
  [againstField('gt'), 'gt_field'],
  [againstField('lte'), 'lte_field'],
  [againstField('gte'), 'gte_field'],
  [regex, 'regex', 'not_regex nregex'],
];

export const OPERATORS: ReadonlyMap<string, Operator> = new Map(
  TABLE.flatMap(([operator, names, negatedNames]): [string, Operator][] => [
    ...names.split(' ').map((name): [string, Operator] => [name, operator]),
    ...(negatedNames?.split(' ') ?? []).map((name): [string, Operator] => [name, (leaf) => negate(operator(leaf))]),
  ]),
);
