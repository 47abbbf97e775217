/** Functions that give rows, each made only when it is asked for. A lone column has the name of its function. */

import { ShardwellError } from '../../base/errors.js';
import type { Json } from '../../base/json/json-reader.js';
import { addDecimals, compareDecimals } from '../../types/arithmetic/decimals.js';
import { addExact } from '../../types/arithmetic/integers.js';
import { lengthOf } from '../../types/families/interval-type.js';
import { asDecimal, asExact, asInterval, asJson, asList } from '../../types/narrow.js';
import { compareCells } from '../../types/order.js';
import { shiftedTimestamp } from '../values/intervals.js';
import { commonType } from '../values/type-names.js';
import {
  arrayOf,
  DECIMAL,
  INSTANT,
  INTEGER,
  INTERVAL,
  JSON_TYPE,
  JsonValue,
  type Row,
  type SqlType,
  type TableFunction,
  TEXT,
  TIMESTAMP,
  type Value,
} from '../values/types.js';
import { elementOf } from './array-functions.js';
import { type Library, open } from './forms.js';
import { itemsOf, membersOf, textOfJson } from './json-edits.js';
import { inBothSpellings } from './json-functions.js';

function directionOf(step: number): number {
  if (step === 0) throw new ShardwellError('invalid_value', 'The step of a series may not be zero');
  return Math.sign(step);
}

function* integerSeries([start, stop, step = 1]: readonly Value[]): Iterable<Row> {
  const [last, stride] = [asExact(stop), asExact(step)];
  const rises = directionOf(Number(stride)) > 0;
  for (let value = asExact(start); rises ? value <= last : value >= last; value = addExact(value, stride)) {
    yield [value];
  }
}

function* decimalSeries([start, stop, step = 1]: readonly Value[]): Iterable<Row> {
  const [last, stride] = [asDecimal(stop), asDecimal(step)];
  const direction = directionOf(Number(stride.digits));
  for (let value = asDecimal(start); compareDecimals(value, last) !== direction; value = addDecimals(value, stride)) {
    yield [value];
  }
}

function* timestampSeries([start, stop, step]: readonly Value[]): Iterable<Row> {
  const stride = asInterval(step);
  const direction = directionOf(Number(lengthOf(stride)));
  for (let value = asExact(start); compareCells(value, asExact(stop)) !== direction; ) {
    yield [value];
    const next = shiftedTimestamp(value, stride);
    if (compareCells(next, value) !== direction) {
      throw new ShardwellError('invalid_value', 'The step of a series must keep to one direction');
    }
    value = next;
  }
}

function series(parameters: readonly SqlType[], rows: TableFunction['rows']): TableFunction {
  // A generator starts late, by when the caller may have reused the list.
  return {
    parameters,
    columns: [{ name: 'generate_series', type: parameters[0] }],
    rows: (values) => rows([...values]),
  };
}

function* rowsOf<Item>(items: Iterable<Item>, rowOf: (item: Item) => Row): Iterable<Row> {
  for (const item of items) yield rowOf(item);
}

function unnest(type: SqlType): TableFunction | undefined {
  const held = elementOf(type);
  if (held === undefined) return undefined;
  const element = commonType([held]);
  return {
    parameters: [arrayOf(element)],
    columns: [{ name: 'unnest', type: element }],
    rows: ([list]) => rowsOf(asList(list), (item) => [item]),
  };
}

function elements(type: SqlType, finish: (json: Json) => Value): TableFunction {
  return {
    parameters: [JSON_TYPE],
    columns: [{ name: 'value', type }],
    rows: ([json]) => rowsOf(itemsOf(asJson(json)), (item) => [finish(item)]),
  };
}

function members(type: SqlType, finish: (json: Json) => Value): TableFunction {
  return {
    parameters: [JSON_TYPE],
    columns: [
      { name: 'key', type: TEXT },
      { name: 'value', type },
    ],
    rows: ([json]) => rowsOf(membersOf(asJson(json)), ([name, member]) => [name, finish(member)]),
  };
}

function keys(name: string): TableFunction {
  return {
    parameters: [JSON_TYPE],
    columns: [{ name, type: TEXT }],
    rows: ([json]) => rowsOf(membersOf(asJson(json)).keys(), (key) => [key]),
  };
}

export const TABLE_FUNCTIONS: Library<TableFunction> = {
  generate_series: [
    series([INTEGER, INTEGER], integerSeries),
    series([INTEGER, INTEGER, INTEGER], integerSeries),
    series([DECIMAL, DECIMAL], decimalSeries),
    series([DECIMAL, DECIMAL, DECIMAL], decimalSeries),
    ...[TIMESTAMP, INSTANT].map((type) => series([type, type, INTERVAL], timestampSeries)),
  ],
  unnest: [open(['array'], unnest)],
  json_object_keys: [keys('json_object_keys')],
  jsonb_object_keys: [keys('jsonb_object_keys')],
  ...inBothSpellings<TableFunction>({
    array_elements: [elements(JSON_TYPE, (json) => new JsonValue(json))],
    array_elements_text: [elements(TEXT, textOfJson)],
    each: [members(JSON_TYPE, (json) => new JsonValue(json))],
    each_text: [members(TEXT, textOfJson)],
  }),
};
