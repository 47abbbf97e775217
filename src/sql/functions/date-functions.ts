/** Operators and functions of dates, times and intervals. Every clock is in UTC. */
import {
  calendarDateOf,
  checkedDate,
  checkedTimestamp,
  DAY_MS,
  dayOf,
  daysInMonth,
  HOUR_MS,
  MINUTE_MS,
  realDate,
  SECOND_MS,
  timeOf,
} from '../values/calendar.js';
import { doubleOfDecimal } from '../values/decimals.js';
import { addIntervals, addToTimestamp, checkedInterval, negateInterval, scaleInterval } from '../values/intervals.js';
import { asNumber } from '../values/narrow.js';
import { notValid } from '../values/problems.js';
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

function difference(end: number, start: number): Interval {
  return checkedInterval(0, Math.trunc((end - start) / DAY_MS), (end - start) % DAY_MS);
}

/** In years, months and days, borrowing the days of the earlier month. */
function age(end: number, start: number): Interval {
  if (end < start) return negateInterval(age(start, end));
  const [later, earlier] = [calendarDateOf(dayOf(end)), calendarDateOf(dayOf(start))];
  const days = later.day - earlier.day - Number(timeOf(end) < timeOf(start));
  const months = 12 * (later.year - earlier.year) + later.month - earlier.month - Number(days < 0);
  return checkedInterval(
    months,
    days < 0 ? days + daysInMonth(earlier.year, earlier.month) : days,
    timeOf(end - start),
  );
}

function makeTime(hour: number, minute: number, second: number): number {
  const milliseconds = Math.round(second * SECOND_MS);
  const isReal = hour >= 0 && hour < 24 && minute >= 0 && minute < 60 && second >= 0 && milliseconds < MINUTE_MS;
  if (isReal) return hour * HOUR_MS + minute * MINUTE_MS + milliseconds;
  throw notValid('a time of day', `${hour}:${minute}:${second}`);
}

function makeTimestamp(values: readonly Value[]): number {
  const [year, month, day, hour, minute, second] = values.map(Number);
  return realDate(year, month, day) * DAY_MS + makeTime(hour, minute, second);
}

function ofNow(result: SqlType, apply: (nowMs: number) => Value): Signature[] {
  return [{ parameters: [], result, varies: 'statement', apply: (_values, { nowMs }) => apply(nowMs) }];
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
    ...eitherWay(binary(date, time, TIMESTAMP, (days, clock) => days * DAY_MS + clock)),
    ...eitherWay(binary(time, interval, TIME, (clock, { milliseconds }) => timeOf(clock + milliseconds))),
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
    binary(time, interval, TIME, (clock, { milliseconds }) => timeOf(clock - milliseconds)),
    binary(interval, interval, INTERVAL, (left, right) => addIntervals(left, negateInterval(right))),
    unary(interval, INTERVAL, negateInterval),
  ],
  '*': eitherWay(binary(interval, double, INTERVAL, scaleInterval)),
  '/': [binary(interval, double, INTERVAL, (span, parts) => scaleInterval(span, 1, divisor(parts)))],
};

export const DATE_FUNCTIONS: Library = {
  'now current_timestamp statement_timestamp': ofNow(INSTANT, (nowMs) => nowMs),
  localtimestamp: ofNow(TIMESTAMP, (nowMs) => nowMs),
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
      apply: (values, { nowMs }) => age(dayOf(nowMs) * DAY_MS, asNumber(values[0])),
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
  to_timestamp: [
    unary(double, INSTANT, (seconds) => checkedTimestamp(Math.round(seconds * SECOND_MS) + 0)),
    binary(text, text, INSTANT, parseWithPattern),
  ],
};
