/** The parts of timestamps, times and intervals, for `extract` and `date_trunc`. */
import { didYouMean } from '../../values/errors.js';
import {
  calendarDateOf,
  checkedTimestamp,
  DAY_MS,
  dayOf,
  daysOf,
  HOUR_MS,
  MINUTE_MS,
  timeOf,
} from '../values/calendar.js';
import { multiplyExact } from '../values/integers.js';
import { TIME_UNITS } from '../values/intervals.js';
import { notValid } from '../values/problems.js';
import { Decimal, type Interval } from '../values/types.js';

type Parts<Whole> = ReadonlyMap<string, (whole: Whole) => number | Decimal>;

const YEAR_MS = 365.25 * DAY_MS;

/** With the six decimals that PostgreSQL shows. */
function seconds(milliseconds: number): Decimal {
  return new Decimal(multiplyExact(milliseconds, 1000), 6);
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

const CLOCK_PARTS: Parts<number> = new Map(
  Object.entries({
    hour: (time: number) => Math.trunc(time / HOUR_MS),
    minute: (time: number) => Math.trunc(time / MINUTE_MS) % 60,
    second: (time: number) => seconds(time % MINUTE_MS),
    millisecond: (time: number) => new Decimal((time % MINUTE_MS) * 1000 + 0, 3),
    microsecond: (time: number) => (time % MINUTE_MS) * 1000,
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
    epoch: ({ months, days, milliseconds }: Interval) =>
      seconds(Math.trunc(months / 12) * YEAR_MS + ((months % 12) * 30 + days) * DAY_MS + milliseconds),
  }),
);

function unitName(unit: string): string {
  const spelling = unit.toLowerCase();
  return TIME_UNITS.get(spelling)?.name ?? spelling;
}

function clockPart(name: string, time: number): number | Decimal {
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

export function partOfTimestamp(unit: string, timestamp: number): Decimal {
  const name = unitName(unit);
  if (name === 'epoch') return seconds(timestamp);
  return asPart(DATE_PARTS.get(name)?.(dayOf(timestamp)) ?? clockPart(name, timeOf(timestamp)));
}

export function partOfDate(unit: string, days: number): Decimal {
  return unitName(unit) === 'epoch' ? asPart(days * 86_400) : partOfTimestamp(unit, days * DAY_MS);
}

export function partOfTime(unit: string, time: number): Decimal {
  const name = unitName(unit);
  return name === 'epoch' ? seconds(time) : asPart(clockPart(name, time));
}

export function partOfInterval(unit: string, interval: Interval): Decimal {
  const name = unitName(unit);
  return asPart(INTERVAL_PARTS.get(name)?.(interval) ?? clockPart(name, interval.milliseconds));
}

export function truncateTimestamp(unit: string, timestamp: number): number {
  const length = TIME_UNITS.get(unit.toLowerCase())?.length;
  if (length === undefined) throw notValid('a unit of time', unit, didYouMean(unit, TIME_UNITS.keys()));
  if (length.milliseconds > 0) return timestamp - (timeOf(timestamp) % Math.max(length.milliseconds, 1));
  const days = dayOf(timestamp);
  if (length.days > 0) return (length.days === 1 ? days : days + 1 - weekdayOf(days)) * DAY_MS;
  const { year, month } = calendarDateOf(days);
  // Centuries and millennia start with the year 1, decades with the year 0.
  const firstYear = length.months >= 1200 ? 1 : 0;
  const months = (year - firstYear) * 12 + month - 1;
  return checkedTimestamp(daysOf(firstYear, 1 + months - (months % length.months), 1) * DAY_MS);
}
