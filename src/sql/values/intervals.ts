/** Intervals: their spellings and their arithmetic. Each part is a whole number. */

import { type Exact, toExact } from '../../base/numbers.js';
import { parseFieldSpec } from '../../catalog/field-spec.js';
import {
  calendarDateOf,
  checkedTimestamp,
  DAY_US,
  dayOf,
  daysInMonth,
  daysOf,
  HOUR_US,
  MILLISECOND_US,
  MINUTE_US,
  SECOND_US,
  timeOf,
  timestampAt,
} from '../../types/arithmetic/calendar.js';
import { decimalOfText, multiplyDecimals, withoutTrailingZeros } from '../../types/arithmetic/decimals.js';
import { addExact, multiplyExact, negateExact } from '../../types/arithmetic/integers.js';
import { MAX_INTERVAL_DAYS, MONTH_DAYS, parseIsoInterval } from '../../types/families/interval-type.js';
import { asDecimal } from '../../types/narrow.js';
import { notValid, outOfRange } from '../../types/problems.js';
import { Interval } from './types.js';

const FIELD = parseFieldSpec('interval:interval', 0);
const MAX_SPELLED_CHARACTERS = 256;
const EXPECTED = "an interval in whole microseconds, such as '1 day 2 hours' or 'P1DT2H'";
const YEARS_AND_MONTHS = /^([+-]?)(\d+)-(\d|1[01])(?= |$)/;
const PART = /\s*(?:([+-]?)(\d+):([0-5]?\d)(?::([0-5]?\d(?:\.\d+)?))?|([+-]?(?:\d+(?:\.\d*)?|\.\d+))\s*([a-z]*)),?/gy;

const UNIT_SPELLINGS: readonly (readonly [string, Interval])[] = [
  ['millennium millennia millenniums', new Interval(12_000, 0, 0)],
  ['century centuries', new Interval(1200, 0, 0)],
  ['decade decades', new Interval(120, 0, 0)],
  ['year years y yr yrs', new Interval(12, 0, 0)],
  ['quarter quarters', new Interval(3, 0, 0)],
  ['month months mon mons', new Interval(1, 0, 0)],
  ['week weeks w', new Interval(0, 7, 0)],
  ['day days d', new Interval(0, 1, 0)],
  ['hour hours h hr hrs', new Interval(0, 0, HOUR_US)],
  ['minute minutes m min mins', new Interval(0, 0, MINUTE_US)],
  ['second seconds s sec secs', new Interval(0, 0, SECOND_US)],
  ['millisecond milliseconds ms msec msecs', new Interval(0, 0, MILLISECOND_US)],
  ['microsecond microseconds us usec usecs', new Interval(0, 0, 1)],
];

/** By each spelling, the usual name of a unit and its length. */
export const TIME_UNITS: ReadonlyMap<string, { readonly name: string; readonly length: Interval }> = new Map(
  UNIT_SPELLINGS.flatMap(([spellings, length]) => {
    const names = spellings.split(' ');
    return names.map((spelling) => [spelling, { name: names[0], length }]);
  }),
);

export const NO_TIME = new Interval(0, 0, 0);

export function checkedInterval(months: number, days: number, microseconds: Exact): Interval {
  const longest = Math.max(Math.abs(months) * MONTH_DAYS, Math.abs(days), Math.abs(Number(microseconds)) / DAY_US);
  if (longest <= MAX_INTERVAL_DAYS) return new Interval(months + 0, days + 0, microseconds);
  throw outOfRange('An interval of more than 10000 years');
}

export function addIntervals(left: Interval, right: Interval): Interval {
  const clock = addExact(left.microseconds, right.microseconds);
  return checkedInterval(left.months + right.months, left.days + right.days, clock);
}

export function negateInterval({ months, days, microseconds }: Interval): Interval {
  return checkedInterval(-months, -days, negateExact(microseconds));
}

/** Removes the noise that doubles leave in a product such as 0.1 * 30. */
function settled(value: number): number {
  const whole = Math.round(value);
  return Math.abs(value - whole) < 1e-6 ? whole : value;
}

/** A half goes to the even side, as it does in PostgreSQL. */
export function nearestMicrosecond(value: number): Exact {
  if (!Number.isFinite(value)) throw outOfRange('The time');
  const nearest = Math.round(value);
  return toExact(BigInt(nearest - value === 0.5 && nearest % 2 !== 0 ? nearest - 1 : nearest));
}

/** A fraction of a month becomes days, and one of a day becomes time. */
function spill(months: number, days: number, microseconds: number, settle = settled): Interval {
  const spareDays = settle((months % 1) * MONTH_DAYS);
  const spareTime = Math.round(((spareDays % 1) + (days % 1)) * DAY_US);
  const allDays = Math.trunc(days) + Math.trunc(spareDays) + Math.trunc(spareTime / DAY_US);
  return checkedInterval(Math.trunc(months), allDays, nearestMicrosecond(microseconds + (spareTime % DAY_US)));
}

/** To the nearest microsecond. */
export function scaleInterval({ months, days, microseconds }: Interval, factor: number, divisor = 1): Interval {
  const scale = (part: Exact): number => (Number(part) * factor) / divisor;
  // PostgreSQL keeps six decimals of the days that a month leaves.
  return spill(scale(months), scale(days), scale(microseconds), (spare) => Math.round(spare * 1e6) / 1e6);
}

/**
 * Months first, keeping to the last day of a shorter one; then days and time. Not checked against the calendar's range.
 */
export function shiftedTimestamp(timestamp: Exact, { months, days, microseconds }: Interval): Exact {
  if (months === 0) return addExact(timestamp, timestampAt(days, microseconds));
  const { year, month, day } = calendarDateOf(dayOf(timestamp));
  const date = daysOf(year, month + months, Math.min(day, daysInMonth(year, month + months)));
  return timestampAt(date + days, addExact(timeOf(timestamp), microseconds));
}

export function addToTimestamp(timestamp: Exact, interval: Interval): Exact {
  return checkedTimestamp(shiftedTimestamp(timestamp, interval));
}

/** Nothing, unless so many of the unit are whole microseconds. */
function exactTime(amount: string, unit: Exact): Interval | undefined {
  const { digits, scale } = withoutTrailingZeros(multiplyDecimals(decimalOfText(amount), asDecimal(unit)));
  return scale === 0 ? checkedInterval(0, 0, digits) : undefined;
}

function partOf([, sign, hours, minutes, seconds = '0', amount, unit]: RegExpMatchArray): Interval | undefined {
  if (hours !== undefined) {
    const whole = addExact(multiplyExact(toExact(BigInt(hours)), HOUR_US), Number(minutes) * MINUTE_US);
    const rest = exactTime(seconds, SECOND_US);
    const time = rest && addIntervals(checkedInterval(0, 0, whole), rest);
    return time && sign === '-' ? negateInterval(time) : time;
  }
  const length = TIME_UNITS.get(unit)?.length;
  if (length === undefined) return undefined;
  if (length.microseconds > 0) return exactTime(amount, length.microseconds);
  return spill(settled(Number(amount) * length.months), Number(amount) * length.days, 0);
}

function parseWords(text: string): Interval | undefined {
  // A number without a unit counts days before a time of day, and seconds at the end.
  const words = text.replace(/(?<![:.\d])([\d.]+) +(?=[+-]?\d+:)/, '$1d ').replace(/(?<![:.\d])[\d.]+$/, '$&s');
  let total = NO_TIME;
  let read = 0;
  for (const match of words.matchAll(PART)) {
    const part = partOf(match);
    if (part === undefined) return undefined;
    total = addIntervals(total, part);
    read += match[0].length;
  }
  return read > 0 && read === words.length ? total : undefined;
}

export function parseInterval(text: string): Interval {
  if (text.length > MAX_SPELLED_CHARACTERS) throw notValid(EXPECTED, text);
  const trimmed = text.trim().toLowerCase();
  if (/^[+-]?p/.test(trimmed)) return parseIsoInterval(FIELD, text.trim());
  const interval = parseWords(trimmed.replace(/^@| +ago$/g, '').replace(YEARS_AND_MONTHS, '$1$2y $1$3mon'));
  if (interval === undefined) throw notValid(EXPECTED, text);
  return trimmed.endsWith(' ago') ? negateInterval(interval) : interval;
}
