/** Dates are the numbers yyyyMMdd and datetimes yyyyMMddHHmmss, which order and print as they are. */
import { parseShortDecimal } from '../../base/numbers.js';

export const TIME_OF_DAY = 1_000_000;

const SPELLED = /^(\d{4})([-/]?)(\d\d)\2(\d\d)(?:[T ](\d\d):(\d\d)(?::(\d\d)(?:\.\d+)?)?Z?)?$/;
const MAX_SPELLED_BYTES = 40;
const DAYS_IN_MONTH = [0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];

/** Returns NaN for anything that is not a real moment in one of the accepted spellings. */
export function parseDatetime(bytes: Buffer, start: number, end: number): number {
  const length = end - start;
  if ((length === 8 || length === 14) && allDigits(bytes, start, end)) {
    const digits = parseShortDecimal(bytes, start, end, 0);
    return checked(length === 8 ? digits * TIME_OF_DAY : digits);
  }
  const match = length <= MAX_SPELLED_BYTES ? SPELLED.exec(bytes.toString('latin1', start, end)) : null;
  if (match === null) return Number.NaN;
  const [, year, , month, day, hour = '00', minute = '00', second = '00'] = match;
  return checked(Number(year + month + day + hour + minute + second));
}

export function dateOf(datetime: number): number {
  return Math.floor(datetime / TIME_OF_DAY);
}

/** The server's local time, as yyyyMMddHHmmss. */
export function localDatetime(epochMs: number): number {
  const now = new Date(epochMs);
  const date = now.getFullYear() * 10_000 + (now.getMonth() + 1) * 100 + now.getDate();
  return date * TIME_OF_DAY + now.getHours() * 10_000 + now.getMinutes() * 100 + now.getSeconds();
}

export function utcDatetime(epochMs: number): number {
  return Number(new Date(epochMs).toISOString().slice(0, 19).replace(/\D/g, ''));
}

function allDigits(bytes: Buffer, start: number, end: number): boolean {
  for (let at = start; at < end; at++) if (bytes[at] < 0x30 || bytes[at] > 0x39) return false;
  return true;
}

function checked(datetime: number): number {
  const date = dateOf(datetime) | 0;
  const time = (datetime - date * TIME_OF_DAY) | 0;
  const year = (date / 10_000) | 0;
  const month = ((date / 100) | 0) % 100;
  const day = date % 100;
  const leap = year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0);
  const realMonth = year >= 1 && month >= 1 && month <= 12;
  const realDay = realMonth && day >= 1 && day <= DAYS_IN_MONTH[month] + (leap && month === 2 ? 1 : 0);
  const realTime = time < 240_000 && time % 10_000 < 6000 && time % 100 < 60;
  return realDay && realTime ? datetime : Number.NaN;
}
