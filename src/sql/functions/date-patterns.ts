/** The patterns of `to_char`, `to_date` and `to_timestamp`. Letters that are no pattern must be in double quotes. */

import type { Exact } from '../../base/numbers.js';
import {
  dayOf,
  HOUR_US,
  MINUTE_US,
  microsecondsOf,
  realDate,
  SECOND_US,
  timeOf,
  timestampAt,
} from '../../types/arithmetic/calendar.js';
import { doubleOfDecimal } from '../../types/arithmetic/decimals.js';
import { notValid } from '../../types/problems.js';
import { partOfTimestamp, weekdayOf } from './date-parts.js';
import { joinTexts } from './limits.js';

const MONTHS = 'January February March April May June July August September October November December'.split(' ');
const WEEKDAYS = 'Monday Tuesday Wednesday Thursday Friday Saturday Sunday'.split(' ');
const NAME_WIDTH = 9;
const MAX_PATTERN_CHARACTERS = 1024;
const PATTERN_NAMES = 'YYYY|IYYY|YY|MONTH|MON|MM|MI|MS|US|DDD|DD|DAY|DY|D|ID|IW|HH24|HH12|HH|SS|Q|AM|PM|TZ|OF';
const TOKEN = new RegExp(`(FM)?(${PATTERN_NAMES})|"([^"]*)"|[^a-z"]|T`, 'giy');
const PATTERNS_HINT =
  'Patterns are YYYY, MM, Mon, Month, DD, Dy, Day, HH24, HH12, MI, SS, MS, US and AM; put other letters in double quotes';

interface Token {
  /** In upper case, or undefined for literal text. */
  readonly code: string | undefined;
  readonly written: string;
  readonly isPadded: boolean;
}

interface NumberCode {
  readonly part: string;
  readonly width: number;
  readonly adjust?: (part: number) => number;
}

const TWELVE_HOURS: NumberCode = { part: 'hour', width: 2, adjust: (hour) => hour % 12 || 12 };
const NUMBER_CODES: Partial<Record<string, NumberCode>> = {
  YYYY: { part: 'year', width: 4 },
  IYYY: { part: 'isoyear', width: 4 },
  YY: { part: 'year', width: 2, adjust: (year) => year % 100 },
  Q: { part: 'quarter', width: 1 },
  MM: { part: 'month', width: 2 },
  IW: { part: 'week', width: 2 },
  DDD: { part: 'doy', width: 3 },
  DD: { part: 'day', width: 2 },
  D: { part: 'dow', width: 1, adjust: (day) => day + 1 },
  ID: { part: 'isodow', width: 1 },
  HH24: { part: 'hour', width: 2 },
  HH12: TWELVE_HOURS,
  HH: TWELVE_HOURS,
  MI: { part: 'minute', width: 2 },
  SS: { part: 'second', width: 2, adjust: Math.floor },
  MS: { part: 'millisecond', width: 3, adjust: (part) => Math.floor(part) % 1000 },
  US: { part: 'microsecond', width: 6, adjust: (part) => part % 1_000_000 },
};
const READ_NUMBERS = ['YYYY', 'YY', 'MM', 'DD', 'HH24', 'HH12', 'HH', 'MI', 'SS', 'MS', 'US'];
const READ_NAMES: Partial<Record<string, readonly string[]>> = {
  MONTH: MONTHS,
  MON: MONTHS.map((name) => name.slice(0, 3)),
  DAY: WEEKDAYS,
  DY: WEEKDAYS.map((name) => name.slice(0, 3)),
  AM: ['AM', 'PM'],
  PM: ['AM', 'PM'],
};

function tokensOf(pattern: string): Token[] {
  const matches = [...pattern.slice(0, MAX_PATTERN_CHARACTERS).matchAll(TOKEN)];
  if (matches.map(([whole]) => whole).join('') !== pattern) {
    throw notValid('a pattern for dates', pattern, PATTERNS_HINT);
  }
  return matches.map(([whole, unpadded, code, quoted]) => ({
    code: code?.toUpperCase(),
    written: code ?? quoted ?? whole,
    isPadded: unpadded === undefined,
  }));
}

function nameFor(code: string, timestamp: Exact): string {
  if (code === 'TZ' || code === 'OF') return code === 'TZ' ? 'UTC' : '+00';
  if (code === 'AM' || code === 'PM') return timeOf(timestamp) < 12 * HOUR_US ? 'AM' : 'PM';
  const place = code.startsWith('M') ? Number(partOfTimestamp('month', timestamp).digits) : weekdayOf(dayOf(timestamp));
  return READ_NAMES[code]?.[place - 1] ?? '';
}

function printToken({ code, written, isPadded }: Token, timestamp: Exact): string {
  if (code === undefined) return written;
  const number = NUMBER_CODES[code];
  if (number !== undefined) {
    const part = doubleOfDecimal(partOfTimestamp(number.part, timestamp));
    return String(number.adjust?.(part) ?? part).padStart(isPadded ? number.width : 0, '0');
  }
  const name = nameFor(code, timestamp).padEnd(isPadded && (code === 'MONTH' || code === 'DAY') ? NAME_WIDTH : 0);
  if (written === code) return name.toUpperCase();
  return written[0] === code[0] ? name : name.toLowerCase();
}

export function formatTimestamp(timestamp: Exact, pattern: string): string {
  return joinTexts(
    tokensOf(pattern).map((token) => printToken(token, timestamp)),
    '',
  );
}

/** What a token reads at the start of the text, as a number, and how many characters that takes. */
function readToken({ code, written }: Token, text: string): { value: number; length: number } | undefined {
  if (code === undefined) {
    if (text.startsWith(written.trim())) return { value: 0, length: written.trim().length };
    return /^\W$/.test(written) && /^\W/.test(text) ? { value: 0, length: 1 } : undefined;
  }
  const names = READ_NAMES[code];
  if (names !== undefined) {
    const index = names.findIndex((name) => text.slice(0, name.length).toLowerCase() === name.toLowerCase());
    return index < 0 ? undefined : { value: index + 1, length: names[index].length };
  }
  if (!READ_NUMBERS.includes(code)) throw notValid('a pattern that can be read', written, PATTERNS_HINT);
  const digits = /^\d+/.exec(text.slice(0, NUMBER_CODES[code]?.width))?.[0];
  return digits === undefined
    ? undefined
    : { value: code === 'MS' || code === 'US' ? microsecondsOf(digits) : Number(digits), length: digits.length };
}

function timestampOf(read: Partial<Record<string, number>>): Exact | undefined {
  const { YY, MI = 0, SS = 0, MS = 0, US = 0 } = read;
  const year = read.YYYY ?? (YY === undefined ? 1 : YY + (YY < 70 ? 2000 : 1900));
  const twelveHours = read.HH12 ?? read.HH ?? 12;
  const hour = read.HH24 ?? (twelveHours % 12) + ((read.AM ?? read.PM) === 2 ? 12 : 0);
  if (hour > 23 || twelveHours > 12 || MI > 59 || SS > 59) return undefined;
  const days = realDate(year, read.MM ?? read.MON ?? read.MONTH ?? 1, read.DD ?? 1);
  return timestampAt(days, hour * HOUR_US + MI * MINUTE_US + SS * SECOND_US + MS + US);
}

export function parseWithPattern(text: string, pattern: string): Exact {
  const refuse = (): Error => notValid('a real moment in the pattern given', text);
  const read: Partial<Record<string, number>> = {};
  let rest = text.trim();
  for (const token of tokensOf(pattern)) {
    const found = readToken(token, rest);
    if (found === undefined) throw refuse();
    if (token.code !== undefined) read[token.code] = found.value;
    rest = rest.slice(found.length).trimStart();
  }
  const timestamp = timestampOf(read);
  if (timestamp === undefined || rest !== '') throw refuse();
  return timestamp;
}
