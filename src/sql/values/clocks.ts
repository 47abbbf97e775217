/** SQL's literals for dates and times, and their rounding. */

import type { Exact } from '../../base/numbers.js';
import {
  checkedTimestamp,
  DAY_US,
  dayOf,
  daysOf,
  expandCompact,
  HOUR_US,
  MINUTE_US,
  microsecondsOf,
  pastStep,
  printTime,
  printTimestamp,
  readIso,
  SECOND_US,
  stepOf,
  timeOf,
  timestampAt,
} from '../../types/arithmetic/calendar.js';
import { addExact } from '../../types/arithmetic/integers.js';
import { notValid, outOfRange } from '../../types/problems.js';
import { fitDecimal } from './scalar-conversions.js';
import type { Decimal } from './types.js';

const CLOCK = /^(\d\d?):([0-5]\d)(?::([0-5]\d)(?:\.(\d{1,6})0*)?)? ?([ap]m)?$/i;
const BEYOND_MICROSECONDS = /(?<=\.\d{6})\d+/;
/** PostgreSQL counts from here, and rounds a half away from it. */
const YEAR_2000 = timestampAt(daysOf(2000, 1, 1));

/** The text without the digits that no type holds, which only a cast may drop, and 1 if they round up. */
function cut(text: string, mayLose: boolean): [string, number] {
  const beyond = mayLose ? BEYOND_MICROSECONDS.exec(text)?.[0] : undefined;
  return beyond === undefined ? [text, 0] : [text.replace(BEYOND_MICROSECONDS, ''), Number(beyond >= '5')];
}

/** ISO 8601, or the digits that the JSON modes show. A zone is applied, never dropped. */
function readTimestamp(text: string, expected: string): Exact {
  const padded = text
    .trim()
    .replace(/ ?(UTC|GMT)$/i, 'Z')
    .replace(/(?<=[-/T ])\d(?=[-/T :]|$)/g, '0$&');
  const moment = readIso(expandCompact(padded));
  if (moment === undefined) throw notValid(expected, text);
  return checkedTimestamp(moment.timestamp);
}

export function parseTimestamp(given: string, mayLose: boolean): Exact {
  const [text, carry] = cut(given, mayLose);
  return checkedTimestamp(addExact(readTimestamp(text, 'a timestamp, such as 2026-01-31 23:59:00.250'), carry));
}

export function parseDate(given: string, mayLose: boolean): number {
  return dateOfTimestamp(readTimestamp(cut(given, mayLose)[0], 'a date, such as 2026-01-31'), mayLose);
}

export function parseTime(given: string, mayLose: boolean): number {
  const [text, carry] = cut(given, mayLose);
  const [, hours, minutes, seconds = '0', fraction, half] = CLOCK.exec(text.trim()) ?? [];
  const written = Number(hours);
  if (!(written <= (half === undefined ? 23 : 12))) throw notValid('a time of day, such as 23:59:00.250', given);
  const hour = half === undefined ? written : (written % 12) + (half.toLowerCase() === 'pm' ? 12 : 0);
  const whole = hour * HOUR_US + Number(minutes) * MINUTE_US + Number(seconds) * SECOND_US;
  return checkedTime(whole + microsecondsOf(fraction) + carry);
}

export function timestampOfEpochMs(milliseconds: Decimal, mayLose: boolean): Exact {
  return checkedTimestamp(fitDecimal(milliseconds, undefined, 3, mayLose).digits);
}

function checkedTime(time: number): number {
  if (time < DAY_US) return time;
  throw outOfRange('A time that rounds to 24:00');
}

export function dateOfTimestamp(timestamp: Exact, mayLose: boolean): number {
  if (mayLose || timeOf(timestamp) === 0) return dayOf(timestamp);
  throw notValid('a date without a time', printTimestamp(timestamp, false), 'Use CAST to drop the time');
}

function tooFine(type: string, precision: number, text: string): Error {
  const expected = precision === 0 ? 'in whole seconds' : `a ${type} with at most ${precision} decimals`;
  return notValid(expected, text, `Round it with CAST(x AS ${type}(${precision}))`);
}

export function fitTimestamp(timestamp: Exact, precision: number, mayLose: boolean): Exact {
  const step = stepOf(precision);
  const past = pastStep(timestamp, step);
  if (past === 0) return timestamp;
  if (!mayLose) throw tooFine('timestamp', precision, printTimestamp(timestamp, false));
  const roundsUp = 2 * past === step ? timestamp >= YEAR_2000 : 2 * past > step;
  return checkedTimestamp(addExact(timestamp, roundsUp ? step - past : -past));
}

export function fitTime(time: number, precision: number, mayLose: boolean): number {
  const step = stepOf(precision);
  if (!mayLose && time % step !== 0) throw tooFine('time', precision, printTime(time));
  return checkedTime(Math.round(time / step) * step);
}
