/** What the values in criteria mean for the type of their field. */

import { type ByteString, toByteString } from '../../../base/bytes.js';
import { excerpt, ShardwellError } from '../../../base/errors.js';
import { type Json, scalarText } from '../../../base/json/json-reader.js';
import { stringifyJson } from '../../../base/json/json-text.js';
import {
  adjacentDouble,
  type Exact,
  parseDecimal,
  parseShortDecimal,
  scaleDecimal,
  toExact,
} from '../../../base/numbers.js';
import { foldCase } from '../../../base/text/case-folding.js';
import type { Schema } from '../../../catalog/schema.js';
import type { Operand } from '../../../catalog/table.js';
import type { Comparison, Filter, Test, TextBound } from '../../../plan/plan.js';
import { exactCell, parseCell } from '../../../types/cells.js';
import { isJsonNumber } from '../../../types/families/variant-type.js';
import type { Field } from '../../../types/field.js';
import { isBytes, isFloating, normalCell, TYPES } from '../../../types/types.js';

export interface Leaf {
  readonly schema: Schema;
  readonly operator: string;
  readonly operand: Operand;
  readonly field: Field;
  /** `undefined` if left out; `null` is the empty value. */
  readonly value: Json | undefined;
  readonly value2: Json | undefined;
  readonly ignoresCase: boolean;
}

export type Ordering = Exclude<Comparison, 'eq' | 'neq'>;

/** The stored values next to a literal. They are equal unless it falls between two, as 10.5 does for an int. */
interface Neighbours {
  readonly floor: Exact;
  readonly ceiling: Exact;
}

/** Beyond any stored value or sum; larger literals are brought down to it, which changes no comparison. */
const HUGE = 2n ** 126n;

/** A comparison with NULL: it holds for no record, and nor does its negation. Known by its identity. */
export const UNKNOWN: Filter = { kind: 'or', filters: [] };

export function badCriteria(problem: string, hint?: string): ShardwellError {
  return new ShardwellError('invalid_criteria', `bad criteria: ${problem}`, hint);
}

/** Null for a literal that stands for NULL. For the JSON types, and for a path, the text is JSON. */
export function literalText(leaf: Leaf, value: Json | undefined, name = 'value'): string | null {
  const { field, operator } = leaf;
  const { family, empty } = TYPES[field.type];
  if (value === undefined) throw badCriteria(`${operator} on [${field.name}] needs '${name}'`);
  const isJson = field.type === 'json' || family === 'variant' || (family === 'json' && typeof value !== 'string');
  const text = value === null ? '' : isJson ? stringifyJson(value) : scalarText(value);
  if (text === undefined) throw badCriteria(`'${name}' of ${operator} on [${field.name}] must be a single value`);
  if (text !== '' || (empty === '' && value !== null)) return leaf.ignoresCase ? foldCase(text) : text;
  if (field.presence === 'nullable' || empty === null) return null;
  return empty === '' ? '' : '0';
}

/** The stored forms that a literal can mean. For a path, `"5"` is the string and also the number. */
export function bytesOfLiteral(leaf: Leaf, value: Json | undefined, name?: string): ByteString[] {
  const text = literalText(leaf, value, name);
  if (text === null) return [];
  if (TYPES[leaf.field.type].codec === undefined) return [toByteString(text)];
  const alsoBare =
    leaf.field.type === 'variant' &&
    typeof value === 'string' &&
    (isJsonNumber(value) || value === 'true' || value === 'false');
  const field = unbounded(leaf.field);
  return (alsoBare ? [text, value] : [text]).map((spelled) => String(normalCell(field, parseCell(field, spelled))));
}

/** A literal may be finer or larger than what the field holds, and still be compared with it. */
function unbounded(field: Field): Field {
  return (field.bound ?? field.precision) === undefined ? field : { ...field, bound: undefined, precision: undefined };
}

/** One that does not can be stored in no float, but still compares with all of them. */
function fitsFloat(value: number): boolean {
  return Number.isFinite(Math.fround(value)) && Math.fround(value) !== 0;
}

function neighboursOf(field: Field, text: string): Neighbours {
  const type = TYPES[field.type];
  const bytes = Buffer.from(text);
  if (field.isStrict && (field.type === 'date' || field.type === 'datetime')) return momentNeighbours(field, bytes);
  const scaled = type.family === 'number' && type.storage !== 'float64';
  const exact = scaled
    ? parseShortDecimal(bytes, 0, bytes.length, field.scale)
    : (field.type === 'float' && !fitsFloat(Number(text)) ? TYPES.double : type).parse(
        unbounded(field),
        bytes,
        0,
        bytes.length,
      );
  if (!Number.isNaN(exact)) return { floor: exact, ceiling: exact };
  const decimal = parseDecimal(text);
  if (decimal === undefined) {
    throw new ShardwellError('invalid_value', `Field [${field.name}] needs a number, got "${excerpt(text)}"`);
  }
  const { floor, ceiling } = scaleDecimal(decimal, field.scale);
  const within = (value: bigint): Exact => toExact(value > HUGE ? HUGE : value < -HUGE ? -HUGE : value);
  return { floor: within(floor), ceiling: within(ceiling) };
}

/** A strict field does not cut a literal either: noon lies between two dates. */
function momentNeighbours(field: Field, bytes: Buffer): Neighbours {
  const floor = TYPES[field.type].parse({ ...field, isStrict: false }, bytes, 0, bytes.length);
  return { floor, ceiling: exactCell(field, bytes.toString()) === undefined ? step(field, floor, 1) : floor };
}

function step(field: Field, value: Exact, by: 1 | -1): Exact {
  return isFloating(field) ? adjacentDouble(Number(value), by) : toExact(BigInt(value) + BigInt(by));
}

/** The inclusive range of stored numbers that satisfy a comparison with a literal. */
export function rangeOf(field: Field, comparison: Ordering | 'eq', text: string): { low: Exact; high: Exact } {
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

export function amongLiterals(leaf: Leaf, values: readonly (Json | undefined)[]): Test {
  if (isBytes(leaf.field)) return { kind: 'textSet', values: values.flatMap((value) => bytesOfLiteral(leaf, value)) };
  const exact = values
    .map((value) => literalText(leaf, value))
    .filter((text) => text !== null)
    .map((text) => neighboursOf(leaf.field, text))
    .filter(({ floor, ceiling }) => floor === ceiling);
  if (exact.length === 1) return { kind: 'numberRange', low: exact[0].floor, high: exact[0].floor };
  return { kind: 'numberSet', values: exact.map(({ floor }) => floor) };
}

/** Any of the tests may hold. There are none if a literal is NULL. */
export function orderedTests(leaf: Leaf, comparison: Ordering): Test[] {
  if (!isBytes(leaf.field)) {
    const text = literalText(leaf, leaf.value);
    return text === null ? [] : [{ kind: 'numberRange', ...rangeOf(leaf.field, comparison, text) }];
  }
  return bytesOfLiteral(leaf, leaf.value).map((text) => {
    const bound = { text, inclusive: comparison.endsWith('e') };
    return {
      kind: 'textRange',
      ...boundsOfKind(leaf.field, text),
      [comparison.startsWith('g') ? 'low' : 'high']: bound,
    };
  });
}

export function betweenTests(leaf: Leaf): Test[] {
  const { field } = leaf;
  if (!isBytes(field)) {
    const [low, high] = [literalText(leaf, leaf.value), literalText(leaf, leaf.value2, 'value2')];
    if (low === null || high === null) return [];
    return [{ kind: 'numberRange', low: neighboursOf(field, low).ceiling, high: neighboursOf(field, high).floor }];
  }
  const [lows, highs] = [bytesOfLiteral(leaf, leaf.value), bytesOfLiteral(leaf, leaf.value2, 'value2')];
  return lows.flatMap((low) =>
    highs
      .filter((high) => field.type !== 'variant' || high[0] === low[0])
      .map(
        (high): Test => ({
          kind: 'textRange',
          low: { text: low, inclusive: true },
          high: { text: high, inclusive: true },
        }),
      ),
  );
}

/** A path's value is compared only with a literal of its own kind, which its first byte gives. */
function boundsOfKind(field: Field, text: ByteString): { low?: TextBound; high?: TextBound } {
  if (field.type !== 'variant') return {};
  return {
    low: { text: text[0], inclusive: true },
    high: { text: String.fromCharCode(text.charCodeAt(0) + 1), inclusive: false },
  };
}
