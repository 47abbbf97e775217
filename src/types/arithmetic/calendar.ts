/** Dates, timestamps and times of day: the Gregorian calendar in UTC, for the years 1 to 9999. */

import { type Exact, POWERS_OF_TEN } from '../../base/numbers.js';
import { notValid, outOfRange } from '../problems.js';
import { dateOf, parseDatetime, TIME_OF_DAY } from './dates.js';
import { addExact, multiplyExact, remainderExact } from './integers.js';

export const MILLISECOND_US = 1000;
export const SECOND_US = 1_000_000;
export const MINUTE_US = 60 * SECOND_US;
export const HOUR_US = 60 * MINUTE_US;
export const DAY_US = 24 * HOUR_US;
/** The most digits of a second that a value has. */
export const SECOND_DIGITS = 6;

const DAY_MS = 86_400_000;
const DAYS_IN_400_YEARS = 146_097;
const FIRST_DAY = daysOf(1, 1, 1);
const LAST_DAY = daysOf(9999, 12, 31);
const SPELLED =
  /^(\d{4}[-/]\d\d[-/]\d\d)(?:[T ](\d\d:\d\d)(?:(:\d\d)(?:[.,](\d{1,6})0*)?)? ?(Z|[+-]\d\d(?::?\d\d)?)?)?$/i;
const COMPACT = /^(\d{4})(\d\d)(\d\d)(?:(\d\d)(\d\d)(\d\d)(\d{3})?)?$/;

export interface CalendarDate {
  readonly year: number;
  readonly month: number;
  readonly day: number;
}

/** A month or day beyond its range carries over. */
export function daysOf(year: number, month: number, day: number): number {
  // `Date.UTC` would read the years below 100 as 19xx, and the calendar repeats after 400.
  return Date.UTC(year + 400, month - 1, day) / DAY_MS - DAYS_IN_400_YEARS;
}

export function calendarDateOf(days: number): CalendarDate {
  const date = new Date(days * DAY_MS);
  return { year: date.getUTCFullYear(), month: date.getUTCMonth() + 1, day: date.getUTCDate() };
}

export function daysInMonth(year: number, month: number): number {
  return daysOf(year, month + 1, 1) - daysOf(year, month, 1);
}

export function realDate(year: number, month: number, day: number): number {
  if (month >= 1 && month <= 12 && day >= 1 && day <= daysInMonth(year, month)) {
    return checkedDate(daysOf(year, month, day));
  }
  throw notValid('a real date', `${year}-${month}-${day}`);
}

export function timestampAt(days: number, time: Exact = 0): Exact {
  return addExact(multiplyExact(days, DAY_US), time);
}

export function timestampOfMs(epochMs: Exact): Exact {
  return multiplyExact(epochMs, MILLISECOND_US);
}

/** How far the value is past a multiple of `step`. It is never negative. */
export function pastStep(value: Exact, step: number): number {
  return (Number(remainderExact(value, step)) + step) % step;
}

/** The whole steps up to the value, rounded down. */
export function stepsIn(value: Exact, step: number): number {
  if (typeof value === 'number') return Math.floor(value / step);
  return Number((value - BigInt(pastStep(value, step))) / BigInt(step));
}

/** The microseconds between the values that have so many digits of a second. */
export function stepOf(precision: number): number {
  return POWERS_OF_TEN[SECOND_DIGITS - precision];
}

export function dayOf(timestamp: Exact): number {
  return stepsIn(timestamp, DAY_US);
}

export function timeOf(timestamp: Exact): number {
  return pastStep(timestamp, DAY_US);
}

export function isInCalendar(days: number): boolean {
  return days >= FIRST_DAY && days <= LAST_DAY;
}

export function checkedDate(days: number): number {
  if (isInCalendar(days)) return days;
  throw outOfRange('A date outside the years 1 to 9999');
}

export function checkedTimestamp(timestamp: Exact): Exact {
  checkedDate(dayOf(timestamp));
  return timestamp;
}

/** From the number yyyyMMdd. */
export function dateOfDigits(digits: number): number {
  return daysOf(Math.floor(digits / 10_000), Math.floor(digits / 100) % 100, digits % 100);
}

export function digitsOfDate(days: number): number {
  const { year, month, day } = calendarDateOf(days);
  return year * 10_000 + month * 100 + day;
}

/** From the number HHmmss. */
export function timeOfDigits(digits: number): number {
  const [hours, minutes] = [Math.floor(digits / 10_000), Math.floor(digits / 100) % 100];
  return hours * HOUR_US + minutes * MINUTE_US + (digits % 100) * SECOND_US;
}

/** The time is in whole seconds. */
export function digitsOfTime(time: number): number {
  return Math.floor(time / HOUR_US) * 10_000 + (Math.floor(time / MINUTE_US) % 60) * 100 + ((time / SECOND_US) % 60);
}

/** From the number yyyyMMddHHmmss. */
export function timestampOfDigits(digits: number): Exact {
  return timestampAt(dateOfDigits(dateOf(digits)), timeOfDigits(digits % TIME_OF_DAY));
}

export function digitsOfTimestamp(timestamp: Exact): number {
  return digitsOfDate(dayOf(timestamp)) * TIME_OF_DAY + digitsOfTime(timeOf(timestamp));
}

/** The digits after a second's point. */
export function microsecondsOf(fraction = ''): number {
  return Number(fraction.padEnd(SECOND_DIGITS, '0'));
}

/** Spells yyyyMMdd[HHmmss[fff]] as ISO 8601, and leaves any other text as it is. */
export function expandCompact(text: string): string {
  const [, year, month, day, hour = '00', minute = '00', second = '00', fraction = '0'] = COMPACT.exec(text) ?? [];
  return year === undefined ? text : `${year}-${month}-${day} ${hour}:${minute}:${second}.${fraction}`;
}

/** A real moment in ISO 8601, which is in UTC unless it has an offset. That may take it out of the calendar. */
export function readIso(text: string): { timestamp: Exact; hasOffset: boolean } | undefined {
  const [, date = '', minutes = '00:00', seconds = '', fraction, zone = 'Z'] = SPELLED.exec(text) ?? [];
  const bytes = Buffer.from(`${date} ${minutes}${seconds}`);
  const hasOffset = zone.length > 1;
  const [digits, offset] = [parseDatetime(bytes, 0, bytes.length), hasOffset ? offsetOf(zone) : 0];
  if (Number.isNaN(digits + offset)) return undefined;
  return { timestamp: addExact(timestampOfDigits(digits), microsecondsOf(fraction) - offset), hasOffset };
}

function offsetOf(zone: string): number {
  const [hours, minutes] = [Number(zone.slice(1, 3)), zone.length > 3 ? Number(zone.slice(-2)) : 0];
  return hours > 23 || minutes > 59 ? Number.NaN : (zone[0] === '-' ? -1 : 1) * (hours * HOUR_US + minutes * MINUTE_US);
}

export function printDate(days: number): string {
  return new Date(days * DAY_MS).toISOString().slice(0, 10);
}

/** With six decimals if it needs them, and otherwise with three; or with none, if it is whole and has no zone. */
export function printTimestamp(timestamp: Exact, isZoned: boolean): string {
  const rest = pastStep(timestamp, MILLISECOND_US);
  const toMilliseconds = new Date(stepsIn(timestamp, MILLISECOND_US)).toISOString().slice(0, -1);
  const text = rest === 0 ? toMilliseconds : toMilliseconds + String(rest).padStart(3, '0');
  if (isZoned) return `${text}Z`;
  return text.endsWith('.000') ? text.slice(0, -'.000'.length) : text;
}

export function printTime(time: number): string {
  return printTimestamp(time, false).slice(11);
}
