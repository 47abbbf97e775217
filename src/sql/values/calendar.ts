/** Dates, timestamps and times of day: the Gregorian calendar in UTC, for the years 1 to 9999. */
import { parseInstant } from '../../values/time-types.js';
import { notValid, outOfRange } from './problems.js';

export const SECOND_MS = 1000;
export const MINUTE_MS = 60_000;
export const HOUR_MS = 3_600_000;
export const DAY_MS = 86_400_000;

const DAYS_IN_400_YEARS = 146_097;
const FIRST_DAY = daysOf(1, 1, 1);
const LAST_DAY = daysOf(9999, 12, 31);
const COMPACT = /^(\d{4})(\d\d)(\d\d)(?:(\d\d)(\d\d)(\d\d)(\d{3})?)?$/;
const CLOCK = /^(\d\d?):([0-5]\d)(?::([0-5]\d)(?:\.(\d{1,3})0*)?)? ?([ap]m)?$/i;
const BEYOND_MILLISECONDS = /(?<=\.\d{3})\d+/;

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

export function dayOf(timestamp: number): number {
  return Math.floor(timestamp / DAY_MS);
}

export function timeOf(timestamp: number): number {
  return timestamp - dayOf(timestamp) * DAY_MS;
}

export function isInCalendar(days: number): boolean {
  return days >= FIRST_DAY && days <= LAST_DAY;
}

export function checkedDate(days: number): number {
  if (isInCalendar(days)) return days;
  throw outOfRange('A date outside the years 1 to 9999');
}

export function checkedTimestamp(timestamp: number): number {
  checkedDate(dayOf(timestamp));
  return timestamp;
}

/** Drops the digits of a second that no type holds, as only a cast may. */
export function cutToMilliseconds(text: string): string {
  return text.replace(BEYOND_MILLISECONDS, '');
}

function asIso(text: string): string {
  const compact = COMPACT.exec(text);
  if (compact === null) return text.replace(/ ?(UTC|GMT)$/i, 'Z').replace(/(?<=[-/T ])\d(?=[-/T :]|$)/g, '0$&');
  const [, year, month, day, hour = '00', minute = '00', second = '00', fraction = '0'] = compact;
  return `${year}-${month}-${day} ${hour}:${minute}:${second}.${fraction}`;
}

/** ISO 8601, or the digits that the JSON modes show. A zone is applied, never dropped. */
export function parseTimestamp(text: string, expected = 'a timestamp, such as 2026-01-31 23:59:00.250'): number {
  const iso = asIso(text.trim());
  const timestamp = /^\d{4}[-/]/.test(iso) ? parseInstant(iso) : Number.NaN;
  if (Number.isNaN(timestamp)) throw notValid(expected, text);
  return checkedTimestamp(timestamp);
}

export function parseTime(text: string): number {
  const [, hours, minutes, seconds = '0', fraction = '', half] = CLOCK.exec(text.trim()) ?? [];
  const written = Number(hours);
  if (!(written <= (half === undefined ? 23 : 12))) throw notValid('a time of day, such as 23:59:00.250', text);
  const hour = half === undefined ? written : (written % 12) + (half.toLowerCase() === 'pm' ? 12 : 0);
  return hour * HOUR_MS + Number(minutes) * MINUTE_MS + Number(seconds) * SECOND_MS + Number(fraction.padEnd(3, '0'));
}

export function printDate(days: number): string {
  return new Date(days * DAY_MS).toISOString().slice(0, 10);
}

export function printTimestamp(timestamp: number, isZoned: boolean): string {
  const text = new Date(timestamp).toISOString();
  return isZoned ? text : text.slice(0, timestamp % SECOND_MS === 0 ? -5 : -1);
}

export function printTime(time: number): string {
  return printTimestamp(time, false).slice(11);
}
