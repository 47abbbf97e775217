/** Operators and functions of dates, times and intervals. Every clock is in UTC. */

import { type Exact, toExact } from '../../base/numbers.js';
import {
  calendarDateOf,
  checkedDate,
  checkedTimestamp,
  DAY_US,
  dayOf,
  daysInMonth,
  HOUR_US,
  MINUTE_US,
  realDate,
  SECOND_US,
  timeOf,
  timestampAt,
  timestampOfMs,
} from '../../types/arithmetic/calendar.js';
import { doubleOfDecimal } from '../../types/arithmetic/decimals.js';
import { addExact, divideExact, multiplyExact, negateExact, remainderExact } from '../../types/arithmetic/integers.js';
import { asExact } from '../../types/narrow.js';
import { notValid } from '../../types/problems.js';
import {
  addIntervals,
  addToTimestamp,
  checkedInterval,
  nearestMicrosecond,
  negateInterval,
  scaleInterval,
} from '../values/intervals.js';
import {
  DATE,
  DECIMAL,
  type Decimal,
  DOUBLE,
  INSTANT,
  INTEGER,
  INTERVAL,
  type Interval,
  type Signature,
  type SqlType,
  TEXT,
  TIME,
  TIMESTAMP,
  type Value,
} from '../values/types.js';
import { divisor } from './arithmetic.js';
import { partOfDate, partOfInterval, partOfTime, partOfTimestamp, truncateTimestamp } from './date-parts.js';
import { formatTimestamp, parseWithPattern } from './date-patterns.js';
import {
  binary,
  count,
  date,
  double,
  eitherWay,
  instant,
  interval,
  type Library,
  ternary,
  text,
  time,
  timestamp,
  unary,
} from './forms.js';

const MOMENTS = [timestamp, instant];

function difference(end: Exact, start: Exact): Interval {
  const length = addExact(end, negateExact(start));
  return checkedInterval(0, Number(divideExact(length, DAY_US)), remainderExact(length, DAY_US));
}

/** In years, months and days, borrowing the days of the earlier month. */
function age(end: Exact, start: Exact): Interval {
  if (end < start) return negateInterval(age(start, end));
  const [later, earlier] = [calendarDateOf(dayOf(end)), calendarDateOf(dayOf(start))];
  const days = later.day - earlier.day - Number(timeOf(end) < timeOf(start));
  const months = 12 * (later.year - earlier.year) + later.month - earlier.month - Number(days < 0);
  return checkedInterval(
    months,
    days < 0 ? days + daysInMonth(earlier.year, earlier.month) : days,
    timeOf(timeOf(end) - timeOf(start)),
  );
}

function makeTime(hour: number, minute: number, second: number): number {
  const microseconds = Math.round(second * SECOND_US) + 0;
  const isReal = hour >= 0 && hour < 24 && minute >= 0 && minute < 60 && second >= 0 && microseconds < MINUTE_US;
  if (isReal) return hour * HOUR_US + minute * MINUTE_US + microseconds;
  throw notValid('a time of day', `${hour}:${minute}:${second}`);
}

function makeTimestamp(values: readonly Value[]): Exact {
  const [year, month, day, hour, minute, second] = values.map(Number);
  return timestampAt(realDate(year, month, day), makeTime(hour, minute, second));
}

/** The whole seconds are kept apart, since a double has too few digits for the microseconds of a distant year. */
function timestampOfSeconds(seconds: number): Exact {
  const whole = multiplyExact(toExact(BigInt(Math.trunc(seconds))), SECOND_US);
  return checkedTimestamp(addExact(whole, nearestMicrosecond((seconds % 1) * SECOND_US)));
}

function ofNow(result: SqlType, apply: (now: Exact) => Value): Signature[] {
  return [{ parameters: [], result, varies: 'statement', apply: (_values, { nowMs }) => apply(timestampOfMs(nowMs)) }];
}

function extracting(result: SqlType, finish: (part: Decimal) => Value): Signature[] {
  return [
    binary(text, timestamp, result, (unit, value) => finish(partOfTimestamp(unit, value))),
    binary(text, date, result, (unit, value) => finish(partOfDate(unit, value))),
    binary(text, time, result, (unit, value) => finish(partOfTime(unit, value))),
    binary(text, interval, result, (unit, value) => finish(partOfInterval(unit, value))),
  ];
}

export const DATE_OPERATORS: Library = {
  '+': [
    ...MOMENTS.flatMap((moment) => eitherWay(binary(moment, interval, moment.type, addToTimestamp))),
    ...eitherWay(binary(date, count, DATE, (days, more) => checkedDate(days + more))),
    ...eitherWay(binary(date, time, TIMESTAMP, timestampAt)),
    ...eitherWay(binary(time, interval, TIME, (clock, { microseconds }) => timeOf(addExact(clock, microseconds)))),
    binary(interval, interval, INTERVAL, addIntervals),
  ],
  '-': [
    binary(date, date, INTEGER, (end, start) => end - start),
    binary(date, count, DATE, (days, fewer) => checkedDate(days - fewer)),
    ...MOMENTS.flatMap((moment) => [
      binary(moment, moment, INTERVAL, difference),
      binary(moment, interval, moment.type, (value, span) => addToTimestamp(value, negateInterval(span))),
    ]),
    binary(time, time, INTERVAL, (end, start) => checkedInterval(0, 0, end - start)),
    binary(time, interval, TIME, (clock, span) => timeOf(addExact(clock, negateExact(span.microseconds)))),
    binary(interval, interval, INTERVAL, (left, right) => addIntervals(left, negateInterval(right))),
    unary(interval, INTERVAL, negateInterval),
  ],
  '*': eitherWay(binary(interval, double, INTERVAL, scaleInterval)),
  '/': [binary(interval, double, INTERVAL, (span, parts) => scaleInterval(span, 1, divisor(parts)))],
};

export const DATE_FUNCTIONS: Library = {
  'now current_timestamp statement_timestamp': ofNow(INSTANT, (now) => now),
  localtimestamp: ofNow(TIMESTAMP, (now) => now),
  current_date: ofNow(DATE, dayOf),
  'current_time localtime': ofNow(TIME, timeOf),
  extract: extracting(DECIMAL, (part) => part),
  date_part: extracting(DOUBLE, doubleOfDecimal),
  date_trunc: MOMENTS.map((moment) => binary(text, moment, moment.type, truncateTimestamp)),
  age: [
    binary(timestamp, timestamp, INTERVAL, age),
    {
      parameters: [TIMESTAMP],
      result: INTERVAL,
      varies: 'statement',
      apply: (values, { nowMs }) => age(timestampAt(dayOf(timestampOfMs(nowMs))), asExact(values[0])),
    },
  ],
  date: [unary(timestamp, DATE, dayOf)],
  make_date: [ternary(count, count, count, DATE, realDate)],
  make_time: [ternary(count, count, double, TIME, makeTime)],
  make_timestamp: [
    { parameters: [INTEGER, INTEGER, INTEGER, INTEGER, INTEGER, DOUBLE], result: TIMESTAMP, apply: makeTimestamp },
  ],
  to_char: [binary(timestamp, text, TEXT, formatTimestamp), binary(time, text, TEXT, formatTimestamp)],
  to_date: [binary(text, text, DATE, (value, pattern) => dayOf(parseWithPattern(value, pattern)))],
  to_timestamp: [unary(double, INSTANT, timestampOfSeconds), binary(text, text, INSTANT, parseWithPattern)],
};
