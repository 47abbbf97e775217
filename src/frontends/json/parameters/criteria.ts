/** Turns a request's criteria into a filter, checking every name and value against the schema. */

import { didYouMean, excerpt, ShardwellError } from '../../../base/errors.js';
import { type Json, type JsonObject, scalarText } from '../../../base/json/json-reader.js';
import { checkPatternCount } from '../../../base/text/pattern-limit.js';
import type { Schema } from '../../../catalog/schema.js';
import { compileRegex, MAX_CLASS_STEPS, MAX_REGEX_INSTRUCTIONS } from '../../../exec/filter/text-matchers.js';
import { EVERYTHING, type Filter, isEverything, leavesOf } from '../../../plan/plan.js';
import { costOfRegex } from '../../../plan/regex-cost.js';
import { FLAG_WORDS } from '../request.js';
import { badCriteria, type Leaf } from './literals.js';
import { negate, OPERATORS } from './operators.js';

const MAX_DEPTH = 16;

const MAX_LEAVES = 1024;
/** They are compiled on the main thread, to refuse a bad one. */
const LEAF_KEYS = ['field', 'op', 'value', 'value2', 'ignore_case'];

/** An array (all must hold), one leaf, one node, or `{"field":value,...}`. Left out, it holds for every record. */
export function parseCriteria(criteria: Json | undefined, schema: Schema): Filter {
  const filter = criteria === undefined ? EVERYTHING : parseTop(criteria, schema, 0);
  const leaves = leavesOf(filter);
  if (leaves.length > MAX_LEAVES) {
    throw badCriteria(`more than ${MAX_LEAVES} conditions`, 'Use "in" for a list of values.');
  }
  checkRegexes(leaves.flatMap((leaf) => (leaf.kind === 'test' && leaf.test.kind === 'regex' ? [leaf.test] : [])));
  return filter;
}

function checkRegexes(patterns: readonly { source: string; ignoresCase: boolean }[]): void {
  checkPatternCount(patterns.length);
  const tooComplex = (): ShardwellError => badCriteria('the regexes and globs together are too complex');
  let [instructions, classSteps] = [0, 0];
  for (const { source, ignoresCase } of patterns) {
    classSteps += costOfRegex(source, ignoresCase).classSteps;
    if (classSteps > MAX_CLASS_STEPS) throw tooComplex();
    instructions += compileRegex(source, ignoresCase).programSize();
    if (instructions > MAX_REGEX_INSTRUCTIONS) throw tooComplex();
  }
}

function parseTop(criteria: Json, schema: Schema, depth: number): Filter {
  if (Array.isArray(criteria)) return parseList('and', criteria, schema, depth + 1);
  if (!(criteria instanceof Map)) throw badCriteria('criteria must be array or object');
  if (!isShorthand(criteria, schema)) return parseItem(criteria, schema, depth);
  return {
    kind: 'and',
    filters: [...criteria].map(([name, value]) =>
      bindLeaf(schema, name, { operator: 'eq', value, value2: undefined, ignoresCase: false }),
    ),
  };
}

/**
 * A field may itself be called `field`, `op` or `and`; the shorthand wins only where the other reading has no sense.
 */
function isShorthand(criteria: JsonObject, schema: Schema): boolean {
  if (Array.isArray(criteria.get('and')) || Array.isArray(criteria.get('or'))) return false;
  if (criteria.has('not') && scalarText(criteria.get('not')) === undefined && schema.findField('not') === undefined) {
    return false;
  }
  const names = [...criteria.keys()];
  if (!names.every((name) => schema.findField(name) !== undefined)) {
    return !criteria.has('field') && !criteria.has('op');
  }
  const leafField = scalarText(criteria.get('field'));
  return (
    criteria.size < 2 ||
    !names.every((name) => LEAF_KEYS.includes(name)) ||
    schema.findField(leafField ?? '') === undefined
  );
}

function checkDepth(depth: number): void {
  if (depth > MAX_DEPTH) throw badCriteria(`nesting too deep (max ${MAX_DEPTH})`);
}

function parseList(kind: 'and' | 'or', items: readonly Json[], schema: Schema, depth: number): Filter {
  checkDepth(depth);
  return { kind, filters: items.map((item) => parseItem(item, schema, depth)) };
}

function parseItem(item: Json, schema: Schema, depth: number): Filter {
  if (!(item instanceof Map)) throw badCriteria('expected object in criteria array');
  if (item.has('not')) return parseNot(item, schema, depth + 1);
  const kind = item.has('and') ? 'and' : 'or';
  const items = item.get(kind);
  if (items === undefined) return parseLeaf(item, schema);
  if (!Array.isArray(items) || item.size > 1) {
    throw badCriteria(`'${kind}' takes an array, and stands alone in its object`);
  }
  if (items.length === 0) throw badCriteria('empty or/and');
  return parseList(kind, items, schema, depth + 1);
}

function parseNot(node: JsonObject, schema: Schema, depth: number): Filter {
  checkDepth(depth);
  if (node.size > 1) throw badCriteria("'not' stands alone in its object");
  const inner = parseTop(node.get('not') ?? null, schema, depth);
  if (isEverything(inner)) throw badCriteria('empty not');
  return negate(inner);
}

function parseLeaf(leaf: JsonObject, schema: Schema): Filter {
  const name = scalarText(leaf.get('field'));
  if (name === undefined) throw badCriteria("leaf missing 'field'");
  for (const key of leaf.keys()) {
    if (!LEAF_KEYS.includes(key)) throw badCriteria(`a leaf has no '${excerpt(key)}'`, didYouMean(key, LEAF_KEYS));
  }
  const operator = scalarText(leaf.get('op') ?? 'eq');
  if (operator === undefined) throw badCriteria("'op' must be a string");
  const ignoresCase = FLAG_WORDS.get(scalarText(leaf.get('ignore_case') ?? false)?.toLowerCase() ?? '');
  if (ignoresCase === undefined) throw badCriteria("'ignore_case' must be true or false");
  return bindLeaf(schema, name, { operator, value: leaf.get('value'), value2: leaf.get('value2'), ignoresCase });
}

function bindLeaf(
  schema: Schema,
  name: string,
  { operator, value, value2, ignoresCase }: Omit<Leaf, 'schema' | 'operand' | 'field'>,
): Filter {
  const operand = schema.operand(name);
  const bind = OPERATORS.get(operator);
  if (bind === undefined) {
    throw new ShardwellError(
      'unknown_operator',
      `bad criteria: unknown operator "${excerpt(operator)}"`,
      didYouMean(operator, OPERATORS.keys()),
    );
  }
  return bind({ schema, operator, operand, field: schema.fieldOf(operand), value, value2, ignoresCase });
}
