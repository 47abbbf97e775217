/** The parts of timestamps, times and intervals, for `extract` and `date_trunc`. */

import { didYouMean } from '../../base/errors.js';
import type { Exact } from '../../base/numbers.js';
import {
  calendarDateOf,
  checkedTimestamp,
  DAY_US,
  dayOf,
  daysOf,
  HOUR_US,
  MINUTE_US,
  timeOf,
  timestampAt,
} from '../../types/arithmetic/calendar.js';
import { addExact, divideExact, multiplyExact, remainderExact } from '../../types/arithmetic/integers.js';
import { notValid } from '../../types/problems.js';
import { TIME_UNITS } from '../values/intervals.js';
import { Decimal, type Interval } from '../values/types.js';

type Parts<Whole> = ReadonlyMap<string, (whole: Whole) => number | Decimal>;

const YEAR_US = 365.25 * DAY_US;

/** With the six decimals that PostgreSQL shows. */
function seconds(microseconds: Exact): Decimal {
  return new Decimal(microseconds, 6);
}

/** From 1 for Monday. */
export function weekdayOf(days: number): number {
  return ((((days + 3) % 7) + 7) % 7) + 1;
}

function dayOfYear(days: number): number {
  return days - daysOf(calendarDateOf(days).year, 1, 0);
}

/** An ISO week belongs to the year of its Thursday. */
function thursdayOf(days: number): number {
  return days + 4 - weekdayOf(days);
}

const CLOCK_PARTS: Parts<Exact> = new Map(
  Object.entries({
    hour: (time: Exact) => Number(divideExact(time, HOUR_US)),
    minute: (time: Exact) => Number(divideExact(time, MINUTE_US)) % 60,
    second: (time: Exact) => seconds(remainderExact(time, MINUTE_US)),
    millisecond: (time: Exact) => new Decimal(remainderExact(time, MINUTE_US), 3),
    microsecond: (time: Exact) => Number(remainderExact(time, MINUTE_US)),
  }),
);

const DATE_PARTS: Parts<number> = new Map(
  Object.entries({
    millennium: (days: number) => Math.ceil(calendarDateOf(days).year / 1000),
    century: (days: number) => Math.ceil(calendarDateOf(days).year / 100),
    decade: (days: number) => Math.floor(calendarDateOf(days).year / 10),
    year: (days: number) => calendarDateOf(days).year,
    isoyear: (days: number) => calendarDateOf(thursdayOf(days)).year,
    quarter: (days: number) => Math.ceil(calendarDateOf(days).month / 3),
    month: (days: number) => calendarDateOf(days).month,
    week: (days: number) => Math.ceil(dayOfYear(thursdayOf(days)) / 7),
    day: (days: number) => calendarDateOf(days).day,
    doy: dayOfYear,
    dow: (days: number) => weekdayOf(days) % 7,
    isodow: weekdayOf,
  }),
);

const INTERVAL_PARTS: Parts<Interval> = new Map(
  Object.entries({
    year: ({ months }: Interval) => Math.trunc(months / 12),
    quarter: ({ months }: Interval) => Math.trunc((months % 12) / 3) + 1,
    month: ({ months }: Interval) => months % 12,
    day: ({ days }: Interval) => days,
    epoch: ({ months, days, microseconds }: Interval) =>
      seconds(
        addExact(multiplyExact(Math.trunc(months / 12), YEAR_US), timestampAt((months % 12) * 30 + days, microseconds)),
      ),
  }),
);

function unitName(unit: string): string {
  const spelling = unit.toLowerCase();
  return TIME_UNITS.get(spelling)?.name ?? spelling;
}

function clockPart(name: string, time: Exact): number | Decimal {
  const part = CLOCK_PARTS.get(name);
  if (part !== undefined) return part(time);
  throw notValid(
    'a part that this type has',
    name,
    didYouMean(
      name,
      [...CLOCK_PARTS.keys(), ...DATE_PARTS.keys(), 'epoch'].filter((other) => other !== name),
    ),
  );
}

function asPart(part: number | Decimal): Decimal {
  return typeof part === 'number' ? new Decimal(part + 0, 0) : part;
}

export function partOfTimestamp(unit: string, timestamp: Exact): Decimal {
  const name = unitName(unit);
  if (name === 'epoch') return seconds(timestamp);
  return asPart(DATE_PARTS.get(name)?.(dayOf(timestamp)) ?? clockPart(name, timeOf(timestamp)));
}

export function partOfDate(unit: string, days: number): Decimal {
  return unitName(unit) === 'epoch' ? asPart(days * 86_400) : partOfTimestamp(unit, timestampAt(days));
}

export function partOfTime(unit: string, time: number): Decimal {
  const name = unitName(unit);
  return name === 'epoch' ? seconds(time) : asPart(clockPart(name, time));
}

export function partOfInterval(unit: string, interval: Interval): Decimal {
  const name = unitName(unit);
  return asPart(INTERVAL_PARTS.get(name)?.(interval) ?? clockPart(name, interval.microseconds));
}

export function truncateTimestamp(unit: string, timestamp: Exact): Exact {
  const length = TIME_UNITS.get(unit.toLowerCase())?.length;
  if (length === undefined) throw notValid('a unit of time', unit, didYouMean(unit, TIME_UNITS.keys()));
  if (length.microseconds > 0) return addExact(timestamp, 0 - (timeOf(timestamp) % Number(length.microseconds)));
  const days = dayOf(timestamp);
  if (length.days > 0) return timestampAt(length.days === 1 ? days : days + 1 - weekdayOf(days));
  const { year, month } = calendarDateOf(days);
  // Centuries and millennia start with the year 1, decades with the year 0.
  const firstYear = length.months >= 1200 ? 1 : 0;
  const months = (year - firstYear) * 12 + month - 1;
  return checkedTimestamp(timestampAt(daysOf(firstYear, 1 + months - (months % length.months), 1)));
}
