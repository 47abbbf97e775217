/** Intervals: their spellings, their stored cells and their arithmetic. Each part is a whole number. */
import { type ByteString, bytesOf } from '../../values/bytes.js';
import { cellAsText, parseCell } from '../../values/cells.js';
import { parseFieldSpec } from '../../values/field-spec.js';
import {
  calendarDateOf,
  checkedTimestamp,
  DAY_MS,
  dayOf,
  daysInMonth,
  daysOf,
  HOUR_MS,
  MINUTE_MS,
  SECOND_MS,
  timeOf,
} from './calendar.js';
import { asText } from './narrow.js';
import { notValid, outOfRange } from './problems.js';
import { Interval } from './types.js';

const FIELD = parseFieldSpec('interval:interval', 0);
const CELL_BIAS = 2n ** 63n;
const MONTH_DAYS = 30;
/** What the stored type holds in each part. */
const MAX_DAYS = 3_660_000;
const MAX_SPELLED_CHARACTERS = 256;
const EXPECTED = "an interval in whole milliseconds, such as '1 day 2 hours' or 'P1DT2H'";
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
  ['hour hours h hr hrs', new Interval(0, 0, HOUR_MS)],
  ['minute minutes m min mins', new Interval(0, 0, MINUTE_MS)],
  ['second seconds s sec secs', new Interval(0, 0, SECOND_MS)],
  ['millisecond milliseconds ms msec msecs', new Interval(0, 0, 1)],
  ['microsecond microseconds us usec usecs', new Interval(0, 0, 0.001)],
];

/** By each spelling, the usual name of a unit and its length. */
export const TIME_UNITS: ReadonlyMap<string, { readonly name: string; readonly length: Interval }> = new Map(
  UNIT_SPELLINGS.flatMap(([spellings, length]) => {
    const names = spellings.split(' ');
    return names.map((spelling) => [spelling, { name: names[0], length }]);
  }),
);

export const NO_TIME = new Interval(0, 0, 0);

export function checkedInterval(months: number, days: number, milliseconds: number): Interval {
  const longest = Math.max(Math.abs(months) * MONTH_DAYS, Math.abs(days), Math.abs(milliseconds) / DAY_MS);
  if (longest <= MAX_DAYS) return new Interval(months + 0, days + 0, milliseconds + 0);
  throw outOfRange('An interval of more than 10000 years');
}

/** What intervals are compared by. */
export function lengthMsOf({ months, days, milliseconds }: Interval): number {
  return (months * MONTH_DAYS + days) * DAY_MS + milliseconds;
}

export function addIntervals(left: Interval, right: Interval): Interval {
  return checkedInterval(left.months + right.months, left.days + right.days, left.milliseconds + right.milliseconds);
}

export function negateInterval({ months, days, milliseconds }: Interval): Interval {
  return checkedInterval(-months, -days, -milliseconds);
}

/** Removes the noise that doubles leave in a product such as 0.1 * 30. */
function settled(value: number): number {
  const whole = Math.round(value);
  return Math.abs(value - whole) < 1e-6 ? whole : value;
}

/** A fraction of a month becomes days, and one of a day becomes time, which may keep a fraction. */
function spill(months: number, days: number, milliseconds: number): Interval {
  const spareDays = settled((months % 1) * MONTH_DAYS);
  const spareMs = settled(((spareDays % 1) + (days % 1)) * DAY_MS);
  const allDays = Math.trunc(days) + Math.trunc(spareDays) + Math.trunc(spareMs / DAY_MS);
  return checkedInterval(Math.trunc(months), allDays, settled(milliseconds + (spareMs % DAY_MS)));
}

/** To the nearest millisecond. */
export function scaleInterval(interval: Interval, factor: number, divisor = 1): Interval {
  const scale = (part: number): number => (part * factor) / divisor;
  const { months, days, milliseconds } = spill(
    scale(interval.months),
    scale(interval.days),
    scale(interval.milliseconds),
  );
  return checkedInterval(months, days, Math.sign(milliseconds) * Math.round(Math.abs(milliseconds)));
}

/**
 * Months first, keeping to the last day of a shorter one; then days and time. Not checked against the calendar's range.
 */
export function shiftedTimestamp(timestamp: number, { months, days, milliseconds }: Interval): number {
  if (months === 0) return timestamp + days * DAY_MS + milliseconds;
  const { year, month, day } = calendarDateOf(dayOf(timestamp));
  const date = daysOf(year, month + months, Math.min(day, daysInMonth(year, month + months)));
  return (date + days) * DAY_MS + timeOf(timestamp) + milliseconds;
}

export function addToTimestamp(timestamp: number, interval: Interval): number {
  return checkedTimestamp(shiftedTimestamp(timestamp, interval));
}

function partOf([, sign, hours, minutes, seconds = '0', amount, unit]: RegExpMatchArray): Interval | undefined {
  if (hours !== undefined) {
    const time = Number(hours) * HOUR_MS + Number(minutes) * MINUTE_MS + settled(Number(seconds) * SECOND_MS);
    return checkedInterval(0, 0, sign === '-' ? -time : time);
  }
  const length = TIME_UNITS.get(unit)?.length;
  const count = Number(amount);
  return length && spill(settled(count * length.months), count * length.days, count * length.milliseconds);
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
  return read > 0 && read === words.length && Number.isInteger(total.milliseconds) ? total : undefined;
}

export function parseInterval(text: string): Interval {
  if (text.length > MAX_SPELLED_CHARACTERS) throw notValid(EXPECTED, text);
  const trimmed = text.trim().toLowerCase();
  if (/^[+-]?p/.test(trimmed)) return intervalOfCell(asText(parseCell(FIELD, text.trim())));
  const interval = parseWords(trimmed.replace(/^@| +ago$/g, '').replace(YEARS_AND_MONTHS, '$1$2y $1$3mon'));
  if (interval === undefined) throw notValid(EXPECTED, text);
  return trimmed.endsWith(' ago') ? negateInterval(interval) : interval;
}

export function intervalOfCell(cell: ByteString): Interval {
  const bytes = bytesOf(cell);
  const part = (offset: number): number => Number(bytes.readBigUInt64BE(offset) - CELL_BIAS);
  return new Interval(part(8), part(16), part(24));
}

export function cellOfInterval({ months, days, milliseconds }: Interval): ByteString {
  return asText(parseCell(FIELD, `P${months}M${days}DT${milliseconds / SECOND_MS}S`));
}

export function printInterval(interval: Interval): string {
  return cellAsText(FIELD, cellOfInterval(interval));
}
