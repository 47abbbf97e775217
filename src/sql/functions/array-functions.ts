/** Operators and functions of arrays, points and vectors. Places count from 1. */
import { ShardwellError } from '../../base/errors.js';
import { asList, asNumber, asText } from '../../types/narrow.js';
import { checkedDouble } from '../../types/problems.js';
import { comparerOf, hashKeyOf } from '../values/compare.js';
import { textPrinterOf } from '../values/print.js';
import { commonType } from '../values/type-names.js';
import {
  ANY,
  arrayOf,
  BOOLEAN,
  DOUBLE,
  INTEGER,
  type Signature,
  type SqlType,
  TEXT,
  UNKNOWN,
  type Value,
} from '../values/types.js';
import { binary, count, double, type Library, listOf, type OpenForm, open, unary } from './forms.js';
import { checkedList, joinTexts } from './limits.js';

type List = readonly Value[];

/** The type of the elements of an argument, if it can be an array. */
export function elementOf(type: SqlType): SqlType | undefined {
  if (type.kind === 'array') return type.element;
  if (type.kind === 'unknown') return UNKNOWN;
  return type.kind === 'any' ? ANY : undefined;
}

/** A form whose first argument is an array, and whose others have types of their own. */
function ofArray(others: readonly string[], make: (element: SqlType) => Signature): OpenForm<Signature> {
  return open(['array', ...others], (type) => {
    const element = elementOf(type);
    return element && make(commonType([element]));
  });
}

function ofTwoArrays(make: (element: SqlType) => Signature): OpenForm<Signature> {
  return open(['array', 'array'], (left, right) => {
    const [first, second] = [elementOf(left), elementOf(right)];
    return first && second && make(commonType([first, second]));
  });
}

function ofArrayAndElement(make: (element: SqlType) => Pick<Signature, 'result' | 'apply'>): OpenForm<Signature> {
  return open(['array', 'element'], (list, item) => {
    const held = elementOf(list);
    const element = held && commonType([held, item]);
    return element && { ...make(element), parameters: [arrayOf(element), element], takesNulls: true };
  });
}

function itemsOrNone(value: Value): List {
  return value === null ? [] : asList(value);
}

function concatenate([left, right]: List): Value {
  return left === null && right === null ? null : checkedList([...itemsOrNone(left), ...itemsOrNone(right)]);
}

const CONCATENATE = ofTwoArrays((element) => {
  const type = arrayOf(element);
  return { parameters: [type, type], result: type, takesNulls: true, apply: concatenate };
});

const APPEND = ofArrayAndElement((element) => ({
  result: arrayOf(element),
  apply: ([list, item]) => concatenate([list, [item]]),
}));

const PREPEND = open(['element', 'array'], (item, list): Signature | undefined => {
  const append = APPEND.choose([list, item]);
  return (
    append && {
      ...append,
      parameters: append.parameters.toReversed(),
      apply: ([first, rest]) => concatenate([[first], rest]),
    }
  );
});

export const ARRAY_CONCATENATION = open(['array', 'array or element'], (left, right) => {
  if (left.kind !== 'array' && right.kind !== 'array') return undefined;
  const isWhole = ({ kind }: SqlType): boolean => kind === 'array' || kind === 'unknown';
  if (isWhole(left) && isWhole(right)) return CONCATENATE.choose([left, right]);
  return (isWhole(left) ? APPEND : PREPEND).choose([left, right]);
});

/** Here NULL matches NULL. */
function searching(
  resultOf: (element: SqlType) => SqlType,
  apply: (list: List, isSought: (item: Value) => boolean) => Value,
): OpenForm<Signature> {
  return ofArrayAndElement((element) => {
    const compare = comparerOf(element);
    const isSame = (left: Value, right: Value): boolean =>
      left === null || right === null ? left === right : compare(left, right) === 0;
    return {
      result: resultOf(element),
      apply: ([list, sought]) => (list === null ? null : apply(asList(list), (item) => isSame(item, sought))),
    };
  });
}

/** Here NULL matches nothing. */
function testing(
  test: (left: List, right: List, isIn: (list: List) => (item: Value) => boolean) => boolean,
): OpenForm<Signature> {
  return ofTwoArrays((element) => {
    const keyOf = hashKeyOf(element);
    const isIn = (list: List): ((item: Value) => boolean) => {
      const keys = new Set(list.filter((item) => item !== null).map(keyOf));
      return (item) => item !== null && keys.has(keyOf(item));
    };
    return binary(listOf(element), listOf(element), BOOLEAN, (left, right) => test(left, right, isIn));
  });
}

function joining(texts: readonly SqlType[]): OpenForm<Signature> {
  return ofArray(
    texts.map(() => 'text'),
    (element) => {
      const print = textPrinterOf(element);
      const apply = ([list, separator, nullText = null]: List): Value => {
        if (list === null || separator === null) return null;
        const parts = asList(list).map((item) => (item === null ? nullText : print(item)));
        return joinTexts(parts.filter((part) => part !== null).map(asText), asText(separator));
      };
      return { parameters: [arrayOf(element), ...texts], result: TEXT, takesNulls: true, apply };
    },
  );
}

function distance(left: List, right: List): number {
  if (left.length !== right.length || left.includes(null) || right.includes(null)) {
    throw new ShardwellError(
      'invalid_value',
      `A distance needs two lists of as many numbers, without NULL; got ${left.length} and ${right.length} elements`,
    );
  }
  let squares = 0;
  for (let index = 0; index < left.length; index++) squares += (asNumber(left[index]) - asNumber(right[index])) ** 2;
  return checkedDouble(Math.sqrt(squares));
}

export const ARRAY_OPERATORS: Library = {
  '[]': [
    ofArray(['integer'], (element) =>
      binary(listOf(element), count, element, (list, place) => list[place - 1] ?? null),
    ),
  ],
  '@>': [testing((whole, part, isIn) => part.every(isIn(whole)))],
  '<@': [testing((part, whole, isIn) => part.every(isIn(whole)))],
  '&&': [testing((left, right, isIn) => left.some(isIn(right)))],
  '<->': [binary(listOf(DOUBLE), listOf(DOUBLE), DOUBLE, distance)],
};

export const ARRAY_FUNCTIONS: Library = {
  cardinality: [ofArray([], (element) => unary(listOf(element), INTEGER, (list) => list.length))],
  array_length: [
    ofArray(['integer'], (element) =>
      binary(listOf(element), count, INTEGER, (list, dimension) =>
        dimension === 1 && list.length > 0 ? list.length : null,
      ),
    ),
  ],
  array_append: [APPEND],
  array_prepend: [PREPEND],
  array_cat: [CONCATENATE],
  array_position: [
    searching(
      () => INTEGER,
      (list, isSought) => list.findIndex(isSought) + 1 || null,
    ),
  ],
  array_remove: [searching(arrayOf, (list, isSought) => list.filter((item) => !isSought(item)))],
  array_to_string: [joining([TEXT]), joining([TEXT, TEXT])],
  point: [binary(double, double, arrayOf(DOUBLE), (x, y) => [x, y])],
};
