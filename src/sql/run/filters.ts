/**
 * Restates a scan's conditions as the filter that the shards run, as far as that gives exactly, or at least, the same
 * rows.
 */

import { toByteString } from '../../base/bytes.js';
import { stringifyJson } from '../../base/json/json-text.js';
import { adjacentDouble, type Exact, toExact } from '../../base/numbers.js';
import { foldCase } from '../../base/text/case-folding.js';
import { keyTextOf } from '../../catalog/primary-key.js';
import type { Schema } from '../../catalog/schema.js';
import { isPath, KEY_OPERAND, type Operand } from '../../catalog/table.js';
import { onlyNamesKeys } from '../../exec/paths/key-lookup.js';
import { conjuncts, onlyValuesOf } from '../../plan/index-ranges.js';
import { amongCells, type Comparison, type Filter, NOTHING, OPPOSITES, type Test } from '../../plan/plan.js';
import { parseCell } from '../../types/cells.js';
import { VariantTag } from '../../types/families/variant-type.js';
import type { Cell, Field } from '../../types/field.js';
import { isList } from '../../types/narrow.js';
import { isBytes, isFloating, isText, TYPES } from '../../types/types.js';
import { IMPLICIT } from '../plan/expressions.js';
import type { Expression, ScanPlan } from '../plan/plan.js';
import { canonicalNumberText } from '../values/compare.js';
import { jsonOfValue } from '../values/convert.js';
import { cellBoundsOf } from '../values/fields.js';
import { ANY, JsonValue, type SqlType, type Value } from '../values/types.js';

const MIRRORED: Record<Comparison, Comparison> = { eq: 'eq', neq: 'neq', lt: 'gt', gt: 'lt', lte: 'gte', gte: 'lte' };
const LIKES = new Map([
  ['~~', [false, false]],
  ['!~~', [true, false]],
  ['~~*', [false, true]],
]);
/** Beyond this many combinations, the parts of a primary key are not multiplied out. */
const MAX_COMBINED_KEYS = 4096;

export interface Pushed {
  readonly filter: Filter;
  /** Otherwise it lets more rows pass, and the condition must be tried on them. */
  readonly isExact: boolean;
}

export interface Stored {
  readonly operand: Operand;
  readonly field: Field;
}

/**
 * What the shards would read for an expression that is just a column of the scan, perhaps widened, or a member of one.
 */
export function storedOf(scan: ScanPlan, expression: Expression): Stored | undefined {
  if (expression.kind === 'call' && expression.name === IMPLICIT) {
    return expression.operands[0].type.kind === 'any' ? undefined : storedOf(scan, expression.operands[0]);
  }
  const holder = expression.kind === 'member' ? expression.operands[0] : expression;
  const column = holder.kind === 'column' ? scan.columns.find(({ id }) => id === holder.id) : undefined;
  if (column === undefined || (expression.kind !== 'member' && !column.field.isUntyped)) return column;
  const operand = { field: column.field.id, path: expression.kind === 'member' ? expression.path : [] };
  return { operand, field: scan.schema.fieldOf(operand) };
}

export class Pusher {
  /** `valueFor` gives nothing for an expression whose value depends on the scan's row. */
  constructor(
    private readonly scan: ScanPlan,
    private readonly valueFor: (expression: Expression) => Value | undefined,
  ) {}

  /** The rows for which the condition is true; or with `negated`, false. */
  push(condition: Expression, negated = false): Pushed | undefined {
    const known = this.valueFor(condition);
    if (known !== undefined) return exact({ kind: known === !negated ? 'and' : 'or', filters: [] });
    const [first, ...others] = 'operands' in condition ? condition.operands : [];
    switch (condition.kind) {
      case 'not':
        return this.push(first, !negated);
      case 'and':
      case 'or':
        return combined(
          (condition.kind === 'and') !== negated ? 'and' : 'or',
          condition.operands.map((part) => this.push(part, negated)),
        );
      case 'compare': {
        const comparison = negated ? OPPOSITES[condition.comparison] : condition.comparison;
        return this.#compared(first, comparison, others[0]) ?? this.#compared(others[0], MIRRORED[comparison], first);
      }
      case 'in':
        return this.among(first, others.map(this.valueFor), negated);
      case 'some': {
        const list = condition.comparison === 'eq' ? this.valueFor(others[0]) : undefined;
        return list !== undefined && isList(list) && list.length > 0 ? this.among(first, list, negated) : undefined;
      }
      case 'isNull':
        return this.#nullTest(first, negated);
      case 'call':
        return this.#like(condition, negated);
      default:
        return condition.type.kind === 'boolean' ? this.among(condition, [!negated], false) : undefined;
    }
  }

  among(subject: Expression, values: readonly (Value | undefined)[], negated: boolean): Pushed | undefined {
    const stored = storedOf(this.scan, subject);
    const cells: Cell[] = [];
    for (const value of values) {
      const equal =
        stored === undefined || value === undefined
          ? undefined
          : value === null
            ? []
            : cellsEqualTo(stored, subject.type, value);
      if (equal === undefined) return undefined;
      cells.push(...equal);
    }
    if (stored === undefined) return undefined;
    return exact(
      negated && values.includes(null)
        ? NOTHING
        : { kind: 'test', operand: stored.operand, test: amongCells(stored.field, cells), negated },
    );
  }

  #compared(subject: Expression, comparison: Comparison, other: Expression): Pushed | undefined {
    const [stored, value] = [storedOf(this.scan, subject), this.valueFor(other)];
    if (stored === undefined || value === undefined) return undefined;
    if (value === null) return exact(NOTHING);
    if (comparison === 'eq' || comparison === 'neq') return this.among(subject, [value], comparison === 'neq');
    if (isPath(stored.operand)) return variantRange(stored, comparison, value);
    const bounds = cellBoundsOf(stored.field, subject.type, value);
    const test = bounds && rangeOf(stored.field, comparison, bounds);
    return test && exact({ kind: 'test', operand: stored.operand, test, negated: false });
  }

  #nullTest(subject: Expression, negated: boolean): Pushed | undefined {
    const { operand, field } = storedOf(this.scan, subject) ?? {};
    if (operand === undefined || field === undefined) return undefined;
    // To the shards, an empty plain text does not exist; to SQL it is a value.
    if (field.presence === 'plain' && isBytes(field)) return exact({ kind: negated ? 'and' : 'or', filters: [] });
    return exact({ kind: 'exists', operand, negated: !negated });
  }

  #like({ name, operands }: Expression & { kind: 'call' }, negated: boolean): Pushed | undefined {
    const [isOpposite, ignoresCase] = LIKES.get(name) ?? [];
    const [stored, pattern] =
      isOpposite === undefined ? [] : [storedOf(this.scan, operands[0]), this.valueFor(operands[1])];
    if (stored === undefined || !isText(stored.field) || typeof pattern !== 'string' || pattern.includes('\\')) {
      return undefined;
    }
    const isExact = !ignoresCase && !pattern.includes('_');
    const parts: Test = {
      kind: 'pattern',
      parts: toByteString(ignoresCase ? foldCase(pattern) : pattern).split(/[%_]/),
    };
    const filter: Filter = {
      kind: 'test',
      operand: stored.operand,
      test: ignoresCase ? { kind: 'folded', test: parts } : parts,
      negated: negated !== isOpposite,
    };
    return isExact || !filter.negated ? { filter, isExact } : undefined;
  }
}

function exact(filter: Filter): Pushed {
  return { filter, isExact: true };
}

function combined(kind: 'and' | 'or', parts: readonly (Pushed | undefined)[]): Pushed | undefined {
  const known = parts.filter((part) => part !== undefined);
  if (kind === 'or' && known.length < parts.length) return undefined;
  return {
    filter: { kind, filters: known.map(({ filter }) => filter) },
    isExact: known.length === parts.length && known.every(({ isExact }) => isExact),
  };
}

/** An untyped value that counts as a number may be stored as that, or as its text. */
function cellsEqualTo({ operand, field }: Stored, type: SqlType, value: Value): Cell[] | undefined {
  if (!isPath(operand)) {
    const bounds = cellBoundsOf(field, type, value);
    return bounds && (bounds.floor === bounds.ceiling ? [bounds.floor] : []);
  }
  if (value instanceof JsonValue) return undefined;
  const number = canonicalNumberText(value);
  return (number === undefined ? [stringifyJson(jsonOfValue(ANY, value))] : [number, `"${number}"`]).map((json) =>
    parseCell(field, json),
  );
}

/** For a field whose cells compare as their values do. */
export function comparedWithCell(
  { operand, field }: Stored,
  comparison: Comparison,
  cell: Exclude<Cell, null>,
): Filter {
  const isEquality = comparison === 'eq' || comparison === 'neq';
  const test = isEquality ? amongCells(field, [cell]) : rangeOf(field, comparison, { floor: cell, ceiling: cell });
  return test === undefined ? NOTHING : { kind: 'test', operand, test, negated: comparison === 'neq' };
}

function rangeOf(
  field: Field,
  comparison: Comparison,
  { floor, ceiling }: { floor: Cell; ceiling: Cell },
): Test | undefined {
  const [isUpper, inclusive] = [comparison.startsWith('l'), comparison.endsWith('e')];
  const cell = isUpper === inclusive ? floor : ceiling;
  if (cell === null) return undefined;
  if (typeof cell === 'string') return { kind: 'textRange', [isUpper ? 'high' : 'low']: { text: cell, inclusive } };
  const step = isUpper ? -1 : 1;
  const bound: Exact = inclusive
    ? cell
    : isFloating(field)
      ? adjacentDouble(Number(cell), step)
      : toExact(BigInt(cell) + BigInt(step));
  return isUpper
    ? { kind: 'numberRange', low: Number.NEGATIVE_INFINITY, high: bound }
    : { kind: 'numberRange', low: bound, high: Number.POSITIVE_INFINITY };
}

/** Any stored string may count as a number, so all of those pass too. */
function variantRange({ operand, field }: Stored, comparison: Comparison, value: Value): Pushed | undefined {
  const number = canonicalNumberText(value);
  if (number === undefined) return undefined;
  const bound = { text: String(parseCell(field, number)), inclusive: true };
  const strings = { text: String.fromCharCode(VariantTag.string), inclusive: true };
  const tests: Test[] = comparison.startsWith('g')
    ? [{ kind: 'textRange', low: bound }]
    : [
        { kind: 'textRange', high: bound },
        { kind: 'textRange', low: strings },
      ];
  return {
    filter: { kind: 'or', filters: tests.map((test) => ({ kind: 'test', operand, test, negated: false })) },
    isExact: false,
  };
}

/** Where a filter fixes the whole primary key, it names the records' keys too, which the shards look up. */
export function withKeys(schema: Schema, filter: Filter): Filter {
  if (onlyNamesKeys(filter, schema)) return filter;
  const fields = (schema.definition.primaryKey ?? []).map((id) => schema.fieldById(id));
  if (fields.length === 0 || fields.some((field) => ['json', 'interval'].includes(TYPES[field.type].family))) {
    return filter;
  }
  const required = conjuncts(filter);
  let tuples: Cell[][] = [[]];
  for (const { id } of fields) {
    const cells = onlyValuesOf(id, required);
    if (cells === undefined || (fields.length > 1 && tuples.length * cells.length > MAX_COMBINED_KEYS)) return filter;
    tuples = tuples.flatMap((tuple) => cells.map((cell) => [...tuple, cell]));
  }
  const values = tuples.map((tuple) => toByteString(keyTextOf(fields, tuple)));
  return {
    kind: 'and',
    filters: [{ kind: 'test', operand: KEY_OPERAND, test: { kind: 'textSet', values }, negated: false }, filter],
  };
}
