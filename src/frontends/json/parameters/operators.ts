/** The table of criteria operators: each turns a leaf into a filter. */

import { type ByteString, bytesOf, toByteString } from '../../../base/bytes.js';
import { excerpt } from '../../../base/errors.js';
import { type Json, JsonReader, scalarText } from '../../../base/json/json-reader.js';
import { stringifyJson } from '../../../base/json/json-text.js';
import { globAsRegex } from '../../../base/text/glob.js';
import { checkPatternBytes, checkPatternCount } from '../../../base/text/pattern-limit.js';
import type { Schema } from '../../../catalog/schema.js';
import { isPath, type Operand } from '../../../catalog/table.js';
import type { Comparison, Filter, Test } from '../../../plan/plan.js';
import { OPPOSITES } from '../../../plan/plan.js';
import { parseCell } from '../../../types/cells.js';
import { parseCidr } from '../../../types/families/binary-types.js';
import type { Field } from '../../../types/field.js';
import { isText, normalCell, TYPES } from '../../../types/types.js';
import {
  amongLiterals,
  badCriteria,
  betweenTests,
  bytesOfLiteral,
  type Leaf,
  literalText,
  type Ordering,
  orderedTests,
  rangeOf,
  UNKNOWN,
} from './literals.js';

type Operator = (leaf: Leaf) => Filter;

const MAX_ELEMENTS = 4096;
const LENGTH: Field = { id: 0, name: 'length', type: 'long', length: 0, scale: 0, presence: 'not_null' };

/** Pushes the negation down to the tests, where NULL fails either way. */
export function negate(filter: Filter): Filter {
  if (filter === UNKNOWN) return filter;
  if (filter.kind === 'test' || filter.kind === 'exists') return { ...filter, negated: !filter.negated };
  if (filter.kind === 'fields') return { ...filter, comparison: OPPOSITES[filter.comparison] };
  return { kind: filter.kind === 'and' ? 'or' : 'and', filters: filter.filters.map(negate) };
}

function tested({ operand, ignoresCase }: Leaf, test: Test): Filter {
  const folds = ignoresCase && test.kind !== 'numberRange' && test.kind !== 'numberSet';
  return { kind: 'test', operand, test: folds ? { kind: 'folded', test } : test, negated: false };
}

function testedAny(
  leaf: Leaf,
  tests: readonly Test[],
  withoutTests: Filter = tested(leaf, { kind: 'textSet', values: [] }),
): Filter {
  if (tests.length <= 1) return tests.length === 0 ? withoutTests : tested(leaf, tests[0]);
  return { kind: 'or', filters: tests.map((test) => tested(leaf, test)) };
}

function wrongType({ operator, field }: Leaf, needed: string): Error {
  return badCriteria(`${operator} works on ${needed}, and [${field.name}] is ${field.type}`);
}

function textOperand(schema: Schema, given: Operand): { operand: Operand; field: Field } {
  const operand = isPath(given) ? { ...given, as: 'text' as const } : given;
  return { operand, field: schema.fieldOf(operand) };
}

/** On a path, only strings count as text. */
function asText(leaf: Leaf): Leaf {
  const onText = { ...leaf, ...textOperand(leaf.schema, leaf.operand) };
  if (!isText(onText.field)) throw wrongType(leaf, 'text');
  return onText;
}

/** For the operators that take any type, and can ignore case only in text. */
function typed(leaf: Leaf): Leaf {
  return leaf.ignoresCase ? asText({ ...leaf, operator: 'ignore_case' }) : leaf;
}

/** An array, or `"a,b"`. */
function listOf({ value }: Leaf): readonly (Json | undefined)[] {
  if (Array.isArray(value)) return value;
  return typeof value === 'string' ? value.split(',') : [value];
}

const alone = ({ value }: Leaf): readonly (Json | undefined)[] => [value];
const oneOrArray = ({ value }: Leaf): readonly (Json | undefined)[] => (Array.isArray(value) ? value : [value]);
type Values = typeof alone;

function among(values: Values): Operator {
  return (given) => {
    const leaf = typed(given);
    return tested(leaf, amongLiterals(leaf, values(leaf)));
  };
}

function ordered(comparison: Ordering): Operator {
  return (given) => {
    const leaf = typed(given);
    return testedAny(leaf, orderedTests(leaf, comparison), UNKNOWN);
  };
}

/** The bounds may also come as `"value":[low,high]`. */
function withBounds(leaf: Leaf): Leaf {
  if (!Array.isArray(leaf.value) || leaf.value2 !== undefined) return leaf;
  if (leaf.value.length !== 2) throw badCriteria(`${leaf.operator} on [${leaf.field.name}] needs two values`);
  return { ...leaf, value: leaf.value[0], value2: leaf.value[1] };
}

const between: Operator = (given) => {
  const leaf = typed(withBounds(given));
  return testedAny(leaf, betweenTests(leaf), UNKNOWN);
};

function textArguments(leaf: Leaf, values: Values): string[] {
  return values(leaf).map((value) => {
    const text = literalText(leaf, value);
    if (text === null) throw badCriteria(`${leaf.operator} on [${leaf.field.name}] needs a text, not null`);
    return text;
  });
}

function pattern(partsOf: (text: ByteString) => ByteString[], ignoresCase: boolean, values: Values = alone): Operator {
  return (given) => {
    const leaf = asText({ ...given, ignoresCase: ignoresCase || given.ignoresCase });
    return testedAny(
      leaf,
      textArguments(leaf, values).map((text) => ({ kind: 'pattern', parts: partsOf(toByteString(text)) })),
    );
  };
}

const like = (text: ByteString): ByteString[] => text.split(/[%*]/);
const contains = (text: ByteString): ByteString[] => ['', text, ''];
const starts = (text: ByteString): ByteString[] => [text, ''];
const ends = (text: ByteString): ByteString[] => ['', text];

function regex(sourceOf: (text: string) => string, values: Values): Operator {
  return (given) => {
    const { ignoresCase } = given;
    const leaf = { ...asText(given), ignoresCase: false };
    const patterns = textArguments(leaf, values);
    checkPatternCount(patterns.length);
    const sources = patterns.map(sourceOf);
    return testedAny(
      leaf,
      sources.map((source) => ({ kind: 'regex', source, ignoresCase })),
    );
  };
}

function length(comparison: Ordering | 'eq' | 'between'): Operator {
  return (given) => {
    const bounded = comparison === 'between' ? withBounds(given) : given;
    const leaf = { ...(given.field.type === 'blob' ? bounded : asText(bounded)), ignoresCase: false };
    const field = { ...LENGTH, name: `length of ${leaf.field.name}` };
    const side = (of: Ordering | 'eq', value: Json | undefined, name: string) =>
      rangeOf(field, of, literalText({ ...leaf, field }, value, name) ?? '0');
    const first = side(comparison === 'between' ? 'gte' : comparison, leaf.value, 'value');
    const { high } = comparison === 'between' ? side('lte', leaf.value2, 'value2') : first;
    return tested(leaf, { kind: 'length', low: Number(first.low), high: Number(high) });
  };
}

/** A path is read as what the other side is, where that is a text or a number. */
function toMatch(
  schema: Schema,
  operand: Operand,
  other: Field,
  ignoresCase: boolean,
): { operand: Operand; field: Field } {
  if (ignoresCase || isText(other)) return textOperand(schema, operand);
  const read =
    isPath(operand) && TYPES[other.type].family === 'number' ? { ...operand, as: 'number' as const } : operand;
  return { operand: read, field: schema.fieldOf(read) };
}

function againstField(comparison: Comparison): Operator {
  return (leaf) => {
    const { schema, ignoresCase } = typed(leaf);
    const name = scalarText(leaf.value);
    if (name === undefined) {
      throw badCriteria(`${leaf.operator} on [${leaf.field.name}] needs a field's name as 'value'`);
    }
    const right = toMatch(schema, schema.operand(name), leaf.field, ignoresCase);
    const left = toMatch(schema, leaf.operand, right.field, ignoresCase);
    const [one, other] = [left.field, right.field];
    if (TYPES[one.type].family !== TYPES[other.type].family || String(one.labels) !== String(other.labels)) {
      throw badCriteria(
        `[${one.name}] is ${one.type}, and cannot be compared with [${other.name}], which is ${other.type}`,
      );
    }
    return { kind: 'fields', left: left.operand, right: right.operand, comparison, ignoresCase };
  };
}

/** An element of an array, spelled as the field's column holds it. */
function storedElement(field: Field, value: Json): Json {
  const cell = parseCell({ ...field, dimensions: undefined }, stringifyJson([value]));
  const bytes = bytesOf(String(normalCell(field, cell)));
  return new JsonReader().reset(bytes, 1, bytes.length - 1).readValue();
}

function has(all: boolean, values: Values): Operator {
  return (leaf) => {
    const { field } = leaf;
    if (!['json', 'variant'].includes(TYPES[field.type].family)) throw wrongType(leaf, 'arrays');
    if (values(leaf).length > MAX_ELEMENTS) throw badCriteria(`${leaf.operator} takes at most ${MAX_ELEMENTS} values`);
    const variants: Leaf = { ...leaf, field: { ...field, type: 'variant', presence: 'nullable' } };
    const wanted = values(leaf).map((value) =>
      bytesOfLiteral(
        variants,
        (field.element || field.isStrict) && value !== undefined ? storedElement(field, value) : value,
      ),
    );
    return tested(leaf, { kind: 'elements', wanted, all });
  };
}

const inCidr: Operator = (given) => {
  const leaf = { ...given, ignoresCase: false };
  if (TYPES[leaf.field.type].family !== 'ip') throw wrongType(leaf, 'ip, ipv4 and ipv6');
  const tests = textArguments(leaf, listOf).map((text): Test => {
    const range = parseCidr(text.trim());
    if (range === undefined) throw badCriteria(`"${excerpt(text)}" is not a range such as 10.0.0.0/8`);
    return { kind: 'textRange', low: { text: range[0], inclusive: true }, high: { text: range[1], inclusive: true } };
  });
  return testedAny(leaf, tests);
};

const exists: Operator = ({ operand }) => ({ kind: 'exists', operand, negated: false });

/** Each row: an operator, its names, and the names of its negation beside those that `not_` makes. */
const TABLE: readonly [Operator, string, string?][] = [
  [among(alone), 'eq equal =', 'neq != <>'],
  [ordered('lt'), 'lt less <'],
  [ordered('gt'), 'gt greater >'],
  [ordered('lte'), 'lte less_eq <='],
  [ordered('gte'), 'gte greater_eq >='],
  [between, 'between'],
  [among(listOf), 'in', 'nin'],
  [exists, 'exists', 'nexists'],
  [pattern(like, false), 'like', 'nlike'],
  [pattern(contains, false), 'contains', 'ncontains'],
  [pattern(starts, false), 'starts starts_with'],
  [pattern(ends, false), 'ends ends_with'],
  [pattern(like, true), 'ilike', 'inlike inot_like'],
  [pattern(contains, true), 'icontains', 'incontains inot_contains'],
  [pattern(starts, true), 'istarts istarts_with'],
  [pattern(ends, true), 'iends iends_with'],
  [pattern(contains, false, listOf), 'contains_any'],
  [pattern(starts, false, listOf), 'starts_any'],
  [pattern(ends, false, listOf), 'ends_any'],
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
  [regex(checkPatternBytes, alone), 'regex', 'nregex'],
  [regex(globAsRegex, oneOrArray), 'glob'],
  [has(true, oneOrArray), 'has'],
  [has(false, listOf), 'has_any'],
  [inCidr, 'in_cidr'],
];

export const OPERATORS: ReadonlyMap<string, Operator> = new Map(
  TABLE.flatMap(([operator, names, negatedNames]) => {
    const negation: Operator = (leaf) => negate(operator(leaf));
    const rows = [
      ...names.split(' ').map((name) => ({ name, operator, negation })),
      ...(negatedNames?.split(' ') ?? []).map((name) => ({ name, operator: negation, negation: operator })),
    ];
    return rows.flatMap((row): [string, Operator][] => [
      [row.name, row.operator],
      [`not_${row.name}`, row.negation],
    ]);
  }),
);
