import { expect, test } from 'vitest';
import { toFailure } from '../../dist/base/errors.js';
import { parseFieldSpec } from '../../dist/catalog/field-spec.js';
import { averageOf, isAggregateName, resolveAggregate } from '../../dist/sql/functions/aggregates.js';
import { resolveFunction, resolveOperator, resolveTableFunction } from '../../dist/sql/functions/resolve.js';
import { canonicalNumberText, comparerOf, hashKeyOf } from '../../dist/sql/values/compare.js';
import { anyOfJson, type Conversion, converterOf, numberLiteral } from '../../dist/sql/values/convert.js';
import { cellBoundsOf, cellWriterOf, typeOfField, valueReaderOf } from '../../dist/sql/values/fields.js';
import { jsonPrinterOf } from '../../dist/sql/values/print.js';
import { commonType, typeName } from '../../dist/sql/values/type-names.js';
import * as types from '../../dist/sql/values/types.js';
import { cellAsText } from '../../dist/types/cells.js';
import type { Field } from '../../dist/types/field.js';
import { jsonOfText } from '../../dist/types/json-values.js';

interface Typed {
  readonly type: types.SqlType;
  readonly value: types.Value;
}

const SURROUNDINGS: types.Surroundings = {
  nowMs: 86_400_500,
  checkDeadline() {},
  database: 'shop',
  randomBytes: (count) => Buffer.alloc(count),
};
const NAMED_TYPES: Record<string, types.SqlType> = {
  ...Object.fromEntries(
    [
      types.BOOLEAN,
      types.INTEGER,
      types.DECIMAL,
      types.DOUBLE,
      types.TEXT,
      types.DATE,
      types.TIMESTAMP,
      types.TIME,
      types.INTERVAL,
      types.JSON_TYPE,
      types.ANY,
      types.UNKNOWN,
    ].map((type) => [type.kind, type]),
  ),
  instant: types.INSTANT,
  money: { kind: 'decimal', precision: 4, scale: 2 },
  code: { kind: 'text', length: 2 },
};

function typeNamed(name: string): types.SqlType {
  return name.endsWith('[]') ? types.arrayOf(typeNamed(name.slice(0, -2))) : NAMED_TYPES[name];
}

function converted({ type, value }: Typed, to: types.SqlType, how: Conversion = 'implicit'): types.Value {
  const convert = converterOf(type, to, how);
  return value === null || convert === undefined ? value : convert(value);
}

function print({ type, value }: Typed): string {
  return value === null ? 'NULL' : jsonPrinterOf(type)(value);
}

/** Each argument is a row. */
function aggregate(name: string, given: readonly Typed[]): Typed {
  const { parameters, result, start } = resolveAggregate(name, [given[0].type]);
  const state = start();
  for (const row of given) state.add([converted(row, parameters[0])]);
  return { type: result, value: state.result() };
}

/** `:type` casts, `=type` assigns, and `any` reads JSON. The rows of a table function come as one array. */
function call(name: string, given: readonly Typed[]): Typed {
  if (name === 'any') return { type: types.ANY, value: anyOfJson(jsonOfText(String(given[0].value))) };
  if (/^[:=]/.test(name)) {
    const type = typeNamed(name.slice(1));
    return { type, value: converted(given[0], type, name[0] === ':' ? 'cast' : 'assignment') };
  }
  if (isAggregateName(name)) return aggregate(name, given);
  const givenTypes = given.map(({ type }) => type);
  const table = resolveTableFunction(name, givenTypes);
  if (table !== undefined) {
    const rows = table.rows(given.map((item, index) => converted(item, table.parameters[index])));
    return { type: types.arrayOf(table.columns[0].type), value: Array.from(rows, (row) => row[0]) };
  }
  const signature = (/^[a-z]/.test(name) ? resolveFunction : resolveOperator)(name, givenTypes);
  const values = given.map((item, index) => converted(item, signature.parameters[index]));
  const isNull = !signature.takesNulls && values.includes(null);
  return { type: signature.result, value: isNull ? null : signature.apply(values, SURROUNDINGS) };
}

function evaluateNext(tokens: string[]): Typed {
  const token = tokens.shift() ?? '';
  if (token === 'null' || token[0] === "'") {
    return { type: types.UNKNOWN, value: token === 'null' ? null : token.slice(1, -1) };
  }
  if (token !== '(') return numberLiteral(token);
  const name = tokens.shift() ?? '';
  const given: Typed[] = [];
  while (tokens[0] !== ')') given.push(evaluateNext(tokens));
  tokens.shift();
  return call(name, given);
}

/** Of an expression in prefix form, such as `(+ 1 (abs -2))`. */
function evaluate(expression: string): Typed {
  return evaluateNext([...(expression.match(/'[^']*'|[()]|[^\s()]+/g) ?? [])]);
}

/** Each line is `input => outcome`. */
function check(script: string, run = (input: string): string => print(evaluate(input))): void {
  const outcomeOf = (input: string): string => {
    try {
      return run(input);
    } catch (error) {
      return `error ${toFailure(error).code}`;
    }
  };
  const lines = script.trim().split(/\n\s*/);
  expect(lines.map((line) => line.split(' => ')[0]).map((input) => `${input} => ${outcomeOf(input)}`)).toEqual(lines);
}

const FIELDS: Record<string, Field> = {
  untyped: { ...parseFieldSpec('f:json', 1), isUntyped: true },
  variant: { ...parseFieldSpec('f:json', 1), type: 'variant', length: 0 },
  money: { ...parseFieldSpec('f:numeric:4,2', 1), bound: 4 },
  code: { ...parseFieldSpec('f:text', 1), bound: 2 },
};

function fieldAndValue(input: string): [Field, Typed] {
  const [spec, ...rest] = input.split(' ');
  return [FIELDS[spec] ?? parseFieldSpec(`f:${spec}`, 1), evaluate(rest.join(' '))];
}

test('operators and functions give the values that PostgreSQL 15 does, and fail where it does', () => {
  check(String.raw`
    (+ 9223372036854775807 1) => error value_out_of_range
    (- -9223372036854775807 1) => -9223372036854775808
    (/ -9223372036854775808 -1) => error value_out_of_range
    (abs -9223372036854775808) => error value_out_of_range
    (/ -7 2) => -3
    (% -7 2) => -1
    (/ 1 0) => error division_by_zero
    (/ 1.0 3) => 0.33333333333333333333
    (* 1.50 2.0) => 3.000
    (+ 1 '2') => 3
    (+ 1 null) => NULL
    (^ 2 10) => 1024
    (^ 2.5 2) => 6.2500000000000000
    (^ 2.0 -2) => 0.2500000000000000
    (^ 1.05 30) => 4.3219423751506620
    (^ -8 0.5) => error invalid_value
    (power '2' '3') => 8
    (<< (:integer 1) 62) => 4611686018427387904
    (# 5 3) => 6
    (~ 5) => -6
    (round 2.5) => 3
    (round (:double 2.5)) => 2
    (round (:double -3.5)) => -4
    (round 1234.567 -2) => 1200
    (round 5 2) => 5.00
    (round '1.55' 1) => 1.6
    (trunc -1.59 1) => -1.5
    (ceil -0.5) => 0
    (floor -0.5) => -1
    (sign -2.5) => -1
    (div 9.5 2) => 4
    (mod 9.5 2) => 1.5
    (sqrt 2) => 1.4142135623730951
    (sqrt -1) => error invalid_value
    (ln 0) => error invalid_value
    (log 1000) => 3
    (exp 1000) => error value_out_of_range
    (degrees 1) => 57.29577951308232
    (length 'a😀é') => 3
    (octet_length 'a😀é') => 7
    (initcap 'hello wORLD-x1y é') => "Hello World-X1y É"
    (substr 'a😀bcd' 2 2) => "😀b"
    (substr 'abc' -1 3) => "a"
    (substr 'abc' 2 -1) => error invalid_value
    (substring 'abc123' '[0-9]+') => "123"
    (substring 'abc' 2) => "bc"
    (left 'a😀b' -1) => "a😀"
    (right 'a😀b' -1) => "😀b"
    (right 'abc' 0) => ""
    (right 'abc' 9) => "abc"
    (strpos 'a😀b' 'b') => 3
    (btrim 'xxaxy' 'xy') => "a"
    (ltrim '  a ') => "a "
    (rtrim '  a ') => "  a"
    (lpad 'a' 4 'xy') => "xyxa"
    (rpad 'abc' 2) => "ab"
    (lpad 'a' -1) => ""
    (replace 'aaa' '' 'b') => "aaa"
    (replace 'aba' 'a' '$&') => "$&b$&"
    (translate 'abca' 'aac' 'xy') => "xbx"
    (reverse 'a😀') => "😀a"
    (repeat 'ab' -1) => ""
    (concat 'a' null 1 2.50) => "a12.50"
    (concat_ws ',' 'a' null 1) => "a,1"
    (split_part 'a,b,c' ',' -1) => "c"
    (split_part 'a,b,c' ',' 7) => ""
    (string_to_array 'a,,c' ',' '') => ["a",null,"c"]
    (string_to_array 'abc' null) => ["a","b","c"]
    (ascii '😀') => 128512
    (chr 0) => error invalid_value
    (md5 'é') => "66ddcd97cfdeabb2f6fb8a999b4bc76f"
    (regexp_replace 'abcabc' '(a)(b)' '\2\1\&\\' 'g') => "baab\\cbaab\\c"
    (regexp_replace 'a😀c' 'x*' '-' 'g') => "-a-😀-c-"
    (regexp_replace 'ABC' 'b' '' 'i') => "AC"
    (regexp_match 'ab' '(a)(x)?') => ["a",null]
    (like_escape 'a!%\!!' '!') => "a\\%\\\\\\!"
    (~~ 'a%' 'a\%') => true
    (~~* 'ÉA' 'é_') => true
    (!~* 'A' 'a') => false
    (~ 'a' '(') => error invalid_value
    (|| 'a' 1) => "a1"
    (|| 1 2) => error type_mismatch
    (|| 'a' null) => NULL
    (|| (:integer[] '{1}') 2) => [1,2]
    (|| 0 (:integer[] '{1}')) => [0,1]
    (|| (:integer[] '{1}') '{2,NULL}') => [1,2,null]
    (|| (:integer[] '{1}') null) => [1]
    (|| (:json '{"a":1}') '{"a":2,"b":3}') => {"a":2,"b":3}
    (|| (:json '[[1]]') '2') => [[1],2]
    (:text[] '{ a b ,"c,\"d",NULL,"NULL",""}') => ["a b","c,\"d",null,"NULL",""]
    (:text[] '{a,}') => error invalid_value
    (:integer[] '{}') => []
    (:boolean 'of') => false
    (:date '2026-1-5') => "2026-01-05"
    (:date '2026-02-30') => error invalid_value
    (:date '20260105') => "2026-01-05"
    (:date '0001-01-01') => "0001-01-01"
    (:timestamp '2026-01-05 1:02:03.5') => "2026-01-05T01:02:03.500"
    (:timestamp '2026-01-05T01:02') => "2026-01-05T01:02:00"
    (:instant '2026-01-05 01:02:03+05:30') => "2026-01-04T19:32:03.000Z"
    (:instant '2026-01-05 01:02:03-5') => "2026-01-05T06:02:03.000Z"
    (:instant '2026-01-05 01:02:03 UTC') => "2026-01-05T01:02:03.000Z"
    (:time '1:02 pm') => "13:02:00"
    (:interval '1 year 2 mons 3 days 04:05:06.5') => "P1Y2M3DT4H5M6.5S"
    (:interval '1.5 months') => "P1M15D"
    (:interval '1.5 weeks') => "P10DT12H"
    (:interval '0.1 day') => "PT2H24M"
    (:interval '@ 2 hours ago') => "-PT2H"
    (:interval '1 02:03') => "P1DT2H3M"
    (:interval '90') => "PT1M30S"
    (:interval '1-2') => "P1Y2M"
    (:interval '1h30m') => "PT1H30M"
    (:interval '-1 day +2 hours') => "P-1DT2H"
    (:interval 'P1Y2M3DT4H') => "P1Y2M3DT4H"
    (:interval '1 fortnight') => error invalid_value
    (+ (:date '2026-01-31') (:interval '1 month')) => "2026-02-28T00:00:00"
    (+ (:date '2026-01-31') 1) => "2026-02-01"
    (+ 1 (:date '2026-01-31')) => "2026-02-01"
    (+ (:date '2026-01-31') (:time '10:00')) => "2026-01-31T10:00:00"
    (- (:date '2026-01-31') '2025-01-01') => 395
    (- (:date '2026-03-31') (:interval '1 month 1 day')) => "2026-02-27T00:00:00"
    (+ (:timestamp '2026-01-31') '1 day') => "2026-02-01T00:00:00"
    (- (:timestamp '2026-01-31') '2026-02-02 01:00') => "-P2DT1H"
    (- (:instant '2026-01-31') (:date '2026-01-01')) => "P30D"
    (+ (:time '23:00') (:interval '2 hours')) => "01:00:00"
    (- (:time '01:00') (:time '02:00')) => "-PT1H"
    (* (:interval '1 month 1 day 1 hour') 1.5) => "P1M16DT13H30M"
    (* 2 (:interval '1 hour')) => "PT2H"
    (/ (:interval '1 month 1 day') 4) => "P7DT18H"
    (- (:interval '1 day')) => "-P1D"
    (age (:date '2026-03-01') (:date '2024-01-31')) => "P2Y1M1D"
    (extract 'epoch' (:interval '1 year 1 month 1 second')) => 34149601.000000
    (extract 'second' (:time '01:02:03.5')) => 3.500000
    (extract 'epoch' (:date '2026-01-01')) => 1767225600
    (extract 'year' (:time '01:02')) => error invalid_value
    (extract 'quarter' (:interval '7 months')) => 3
    (date_part 'hour' (:interval '-50 hours')) => -50
    (make_date 2026 2 29) => error invalid_value
    (make_timestamp 2026 2 28 1 2 3.5) => "2026-02-28T01:02:03.500"
    (to_char (:timestamp '2026-03-05 13:04:05.06') 'YYYY-MM-DD"T"HH24:MI:SS.MS Dy DAY FMMonth mon HH12 am Q DDD D IW') => "2026-03-05T13:04:05.060 Thu THURSDAY  March mar 01 pm 1 064 5 10"
    (to_char (:date '2026-03-05') 'FMDD/FMMM/YY') => "5/3/26"
    (to_date '05 Mar 2026' 'DD Mon YYYY') => "2026-03-05"
    (to_date '20260305' 'YYYYMMDD') => "2026-03-05"
    (to_timestamp '2026/3/5 1:04 PM' 'YYYY-MM-DD HH12:MI AM') => "2026-03-05T13:04:00.000Z"
    (to_timestamp 1.5) => "1970-01-01T00:00:01.500Z"
    (date (:timestamp '2026-03-05 13:04')) => "2026-03-05"
    (-> (:json '{"a":[1,2]}') 'a') => [1,2]
    (-> (:json '[1,2]') -1) => 2
    (-> (:json '[1,2]') '0') => NULL
    (->> (:json '{"a":null}') 'a') => NULL
    (#> (:json '{"a":[1,2]}') '{a,1}') => 2
    (#>> (:json '{"a":["x"]}') '{a,0}') => "x"
    (@> (:json '{"a":[1,2,{"b":1.0}]}') '{"a":[{"b":1},2]}') => true
    (@> (:json '["a"]') '"a"') => true
    (@> (:json '{"a":["a"]}') '{"a":"a"}') => false
    (- (:json '{"a":1,"b":2}') 'a') => {"b":2}
    (- (:json '[1,2]') -1) => [1]
    (jsonb_set '{"a":[1]}' '{a,5}' '2') => {"a":[1,2]}
    (jsonb_set '{"a":[1]}' '{b,c}' '2') => {"a":[1]}
    (jsonb_set '{"a":[1]}' '{b}' '2' (:boolean 'f')) => {"a":[1]}
    (jsonb_strip_nulls '{"a":null,"b":[null,{"c":null}]}') => {"b":[null,{}]}
    (jsonb_build_object 'a' 1.50 'b' null 'c' (:date '2026-01-01')) => {"a":1.50,"b":null,"c":"2026-01-01"}
    (jsonb_build_object null 1) => error invalid_value
    (jsonb_build_array) => []
    (jsonb_typeof '{}') => "object"
    (jsonb_array_length '{}') => error invalid_value
    (jsonb_extract_path_text '{"a":{"b":1}}' 'a' 'b') => "1"
    (to_jsonb (:text 'a')) => "a"
    ([] (:integer[] '{5,6}') 2) => 6
    ([] (:integer[] '{5,6}') 0) => NULL
    ([] (:json '{"a":1}') 'a') => 1
    (@> (:integer[] '{1,2,NULL}') '{NULL}') => false
    (<@ '{1}' (:integer[] '{1,2}')) => true
    (&& (:text[] '{a,b}') '{b,c}') => true
    (<-> (point 0 0) '(3,4)') => 5
    (array_length (:integer[] '{}') 1) => NULL
    (array_position (:integer[] '{1,NULL}') null) => 2
    (array_remove (:integer[] '{1,2,1}') 1) => [2]
    (array_append (:integer[] null) 1) => [1]
    (array_prepend 1.5 (:decimal[] '{2}')) => [1.5,2]
    (array_to_string (:integer[] '{1,NULL,2}') ',' '*') => "1,*,2"
  `);
});

test('only a cast loses anything', () => {
  check(`
    (=integer 1.0) => 1
    (=integer 1.5) => error invalid_value
    (:integer -1.9) => -1
    (:integer (:double 1e19)) => error value_out_of_range
    (=boolean 1) => true
    (=boolean 2) => error invalid_value
    (=money 1.005) => error invalid_value
    (:money -1.005) => -1.01
    (:money 99.995) => error value_out_of_range
    (=code '😀😀') => "😀😀"
    (=code 'abc') => error value_too_long
    (:code 123) => "12"
    (=date '2026-01-01 10:00') => error invalid_value
    (:date '1969-12-31 10:00') => "1969-12-31"
    (=timestamp '2026-01-01 10:00:00.1234567') => error invalid_value
    (:timestamp '2026-01-01 10:00:00.1234567') => "2026-01-01T10:00:00.123457"
    (=timestamp '2026') => error invalid_value
    (=double 'NaN') => error invalid_value
    (=double '1e999') => error value_out_of_range
    (=integer[] (:json '[1,null,"2"]')) => [1,null,2]
    (=json (:date[] '{2026-01-01}')) => ["2026-01-01"]
    (=any (:json 'null')) => NULL
    (:date 1) => error type_mismatch
  `);
});

test('untyped values are judged one by one', () => {
  check(`
    (+ (any '"2"') 1) => 3
    (/ (any '5') 2) => 2
    (* (any '1.50') (any '2')) => 3.00
    (+ (any '1') (:double 0.5)) => 1.5
    (+ (any '"x"') 1) => error invalid_value
    (+ (any 'true') 1) => error invalid_value
    (+ (:text '1') 1) => error type_mismatch
    (+ (any '"2026-01-01"') (:interval '1 day')) => "2026-01-02T00:00:00"
    (round (any '1.25') 1) => 1.3
    (~~ (any '123') '1%') => true
    ([] (any '{"a":"b"}') 'a') => "b"
    ([] (any '[5,6]') 0) => 5
    ([] (:integer[] '{5,6}') (any '1')) => 5
    (@> (any '["a",1]') '[1]') => true
    (&& (any '["a",1]') (:text[] '{a}')) => true
    (<-> (any '[3,4]') '[0,0]') => 5
    (sum (any '1') (any '"2"') (any '0.50') (any '1')) => 4.50
  `);
});

test('aggregates, series and the surroundings', () => {
  check(`
    (sum 9223372036854775807 1 -2) => 9223372036854775806
    (sum 9223372036854775807 1) => error value_out_of_range
    (sum (:double 1e16) (:double 1) (:double -1e16)) => 1
    (avg 1 2) => 1.5000000000000000
    (avg (:interval '1 day') (:interval '0')) => "PT12H"
    (stddev 1 2 3 4) => 1.2909944487358056
    (variance 1) => NULL
    (max 'a' '😀' 'ｚ') => "😀"
    (every (:boolean 't') (:boolean 'f')) => false
    (array_agg 1 null) => [1,null]
    (json_agg 1.50 null) => [1.50,null]
    (generate_series 5 1 -2) => [5,3,1]
    (generate_series 9223372036854775806 9223372036854775807) => [9223372036854775806,9223372036854775807]
    (generate_series 1 2 0) => error invalid_value
    (generate_series (:date '2026-01-31') '2026-03-01' '1 month') => ["2026-01-31T00:00:00","2026-02-28T00:00:00"]
    (unnest (any '[1,"a"]')) => [1,"a"]
    (jsonb_each '{"a":1,"b":2}') => ["a","b"]
    (now) => "1970-01-02T00:00:00.500Z"
    (gen_random_uuid) => "00000000-0000-4000-8000-000000000000"
  `);
  expect(print({ type: types.DECIMAL, value: averageOf(2n ** 64n, 2, types.INTEGER) })).toBe('9223372036854775808');
});

test('what a function makes is bounded, and no pattern takes exponential time', () => {
  check(`
    (repeat 'ab' 9999999999) => error limit_exceeded
    (lpad 'a' 9223372036854775807) => error limit_exceeded
    (replace (repeat 'a' 9999) 'a' (repeat 'b' 9999)) => error limit_exceeded
    (^ 9.5 999999999) => error limit_exceeded
    (* 1e999 1e999) => error limit_exceeded
    (round 1.5 999999999) => error limit_exceeded
    1e999999999 => error limit_exceeded
    (+ (:date '9999-12-31') 1) => error value_out_of_range
    (~~ (repeat 'a' 9999) (|| (repeat '%a' 99) '%b%')) => false
    (~ (repeat 'a' 999) '(a*)*b') => false
  `);
  expect(() => resolveFunction('lenght', [])).toThrow(expect.objectContaining({ hint: 'Did you mean "length"?' }));
});

test('types in common', () => {
  const script = `
    integer unknown decimal => decimal
    unknown => text
    date instant => timestamp
    integer text any => any
    any double => double
    integer[] double[] => double[]
    integer text => error type_mismatch
  `;
  check(script, (input) => typeName(commonType(input.split(' ').map(typeNamed))));
});

test('values order as listed, and have equal keys just when they are equal', () => {
  const orders: Record<string, string[][]> = {
    any: [
      ['false'],
      ['true'],
      ['-2.5', '"-2.5"'],
      ['0', '-0.0', '"0"'],
      ['1', '1.00', '"1"'],
      ['1e19', '"10000000000000000000"'],
      ['"-0"'],
      ['"01"'],
      ['"1.0"'],
      ['"[1]"'],
      ['[1]', '[1.0]'],
      ['{"a":1,"b":2}', '{"b":2,"a":1}'],
    ],
    text: [['""'], ['"a"'], ['"ｚ"'], ['"😀"']],
    integer: [['-9223372036854775808'], ['0'], ['9007199254740992'], ['9007199254740993']],
    decimal: [
      ['-1.5', '-1.50'],
      ['0', '0.00'],
      ['10', '1e1'],
    ],
    interval: [
      ['"1 day"', '"24 hours"'],
      ['"1 month"', '"30 days"'],
    ],
    'text[]': [['[]'], ['["a","b"]'], ['["a",null]'], ['["a,b"]'], ['["null"]'], ['[null]']],
  };
  for (const [name, groups] of Object.entries(orders)) {
    const type = typeNamed(name);
    const ranked = groups.flatMap((group, rank) =>
      group.map((json) => ({ rank, json, value: converted(evaluate(`(any '${json}')`), type) })),
    );
    for (const left of ranked) {
      for (const right of ranked) {
        const pair = `${left.json} and ${right.json}`;
        expect(Math.sign(comparerOf(type)(left.value, right.value)), pair).toBe(Math.sign(left.rank - right.rank));
        expect(hashKeyOf(type)(left.value) === hashKeyOf(type)(right.value), pair).toBe(left.rank === right.rank);
      }
    }
  }
  expect(['1.50', "'1.50'", "'-2'"].map((text) => canonicalNumberText(evaluate(text).value))).toEqual([
    '1.5',
    undefined,
    '-2',
  ]);
});

test('a value comes back from its cell, or the field refuses it', () => {
  const script = String.raw`
    int '20' => 20
    int 2147483648 => error value_out_of_range
    int (:date '2026-01-01') => error type_mismatch
    long -9223372036854775808 => -9223372036854775808
    money 1.5 => 1.50
    money 1.555 => error invalid_value
    money 100 => error value_out_of_range
    float 0.123456789 => 0.12345679
    bool 1 => true
    varchar:4 '😀' => "😀"
    varchar:3 '😀' => error value_too_long
    code 'abc' => error value_too_long
    date '0001-01-01' => "0001-01-01"
    datetime '1969-12-31 23:59:59' => "1969-12-31T23:59:59"
    datetime '1969-12-31 23:59:59.5' => error invalid_value
    datetimems '1969-12-31 23:59:59.5' => "1969-12-31T23:59:59.500"
    timestamp 1000 => "1970-01-01T00:00:01.000Z"
    time '23:59:01' => "23:59:01"
    interval '1 month -0.5 seconds' => "P1MT-0.5S"
    ip '::1' => "::1"
    ipv4 '::1' => error invalid_value
    blob '\x00ff' => "AP8="
    blob:1 'AP8=' => error value_too_long
    enum(a,b) (:text 'b') => "b"
    enum(a,b)[] '{b,NULL}' => ["b",null]
    datetime[] '{2026-01-01 10:00}' => ["2026-01-01T10:00:00"]
    numeric:9,2[] '[1,2.5]' => [1.00,2.50]
    text[] '{é}' => ["é"]
    point '(1,2.5)' => [1,2.5]
    vector:3 '[1,2]' => error invalid_value
    json '{"é": 1.0}' => {"é":1.0}
    untyped '1' => "1"
    untyped 'é"' => "é\""
    untyped -1.50 => -1.50
    untyped (:json '[]') => error invalid_value
    variant (any '{"a":1}') => {"a":1}
    variant -1.50 => -1.5
    variant 'é' => "é"
  `;
  check(script, (input) => {
    const [field, { type, value }] = fieldAndValue(input);
    const cell = cellWriterOf(field, type)(value);
    const read = valueReaderOf(field);
    return print({ type: typeOfField(field), value: cell === null || read === undefined ? cell : read(cell) });
  });
  expect(() => cellWriterOf(FIELDS.money, types.UNKNOWN)('x')).toThrow('Field [f]');
});

test('the cells around a constant', () => {
  const script = `
    int -1.5 => -2 to -1
    int 1e30 => none
    int (:double 1) => none
    byte 255.5 => none
    money 1.005 => 1 to 1.01
    double 0.1 => 0.1 to 0.1
    date (:timestamp '2026-01-31 10:00') => 20260131 to 20260201
    date (:timestamp '9999-12-31 10:00') => none
    datetime '2026-01-31 23:59:59.5' => 20260131235959 to 20260201000000
    time '23:59:59.5' => none
    varchar:1 'éé' => éé to éé
    enum(a,b) 'b' => b to b
    interval '1 day' => none
    untyped 1 => none
  `;
  check(script, (input) => {
    const [field, given] = fieldAndValue(input);
    const type = commonType([typeOfField(field), given.type]);
    const bounds = cellBoundsOf(field, type, converted(given, type));
    return bounds === undefined ? 'none' : `${cellAsText(field, bounds.floor)} to ${cellAsText(field, bounds.ceiling)}`;
  });
});
